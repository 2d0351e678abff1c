"""Choose the reader for a source. A reader's module is imported only when its format is met."""

import os
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from zarr.abc.store import Store

from oocore.io.atomic import ZARR_MARKERS
from oocore.io.remote import download, is_url
from oocore.io.request import Request
from oocore.io.zarr_data import read_zarr

NIFTI = r"nii(\.gz)?"
EXCEL = r"xlsx|xlsm|xlsb|xls|ods"
PARQUET = r"parquet|pq"
_READERS = {
    r"zip": ("zarr_data", "read_zarr"),
    r"h5ad": ("anndata", "read_h5ad"),
    NIFTI: ("nifti", "read_nifti"),
    r"nc|nc4|cdf|netcdf": ("netcdf", "read_netcdf"),
    r"npy": ("numpy_files", "read_npy"),
    r"npz": ("numpy_files", "read_npz"),
    r"mat": ("matlab", "read_mat"),
    EXCEL: ("excel", "read_excel"),
    PARQUET: ("parquet", "read_parquet"),
    r"(csv|tsv|tab|txt|dat|gct|soft|counts)(\.(gz|bz2|xz))?|gz|bz2|xz": ("text_formats", "read_text"),
}
_REFUSED = {
    r"pkl|pickle|joblib|pt": "pickles are never read, since they can run any code. Save it as .npz",
    r"rds|rda|rdata": "R's own files are not read. In R, save the table with write.csv",
    r"h5|hdf5|loom|mtx(\.gz)?": "this layout is not read. Load it with scanpy, and save it as .h5ad",
}


def has_suffix(name: object, pattern: str) -> bool:
    """Whether the name ends in one of the suffixes, in any case."""
    return re.search(rf"\.({pattern})$", str(name), re.IGNORECASE) is not None


def is_pattern(source: Any) -> bool:
    """Whether the source has wildcards, and is not simply a file with an odd name."""
    return not is_url(source) and re.search(r"[*?[]", str(source)) is not None and not os.path.exists(source)


def local_file(source: Any, request: Request) -> os.PathLike[str]:
    """The absolute path of a file that exists and is not empty, downloaded first if it is remote."""
    path = (
        download(source, request.storage_options) if is_url(source) else Path(source).expanduser().resolve()
    )
    if not os.path.isfile(path):
        raise request.error("there is no such file. Check the path.")
    if not os.access(path, os.R_OK):
        raise request.error("there is no permission to read this file. Change that, or copy it.")
    if os.path.getsize(path) == 0:
        raise request.error("the file is empty. Export or download it again.")
    return path


def read_source(source: Any, request: Request) -> xr.DataArray | xr.Dataset:
    """Read one file, store or object in memory."""
    if isinstance(source, Store | zarr.Group | zarr.Array):
        return read_zarr(source, request)
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, list) or (is_path and is_pattern(source) and ".nii" in str(source).lower()):
        return import_module("oocore.io.nifti").read_scans(source, request)
    if not is_path:
        return import_module("oocore.io.memory").read_object(source, request)
    reader = next((found for suffix, found in _READERS.items() if has_suffix(request.name, suffix)), None)
    if is_url(source) and reader is None:
        return read_zarr(source, request)
    if not is_url(source) and (folder := Path(source).expanduser()).is_dir():
        if not any((folder / marker).exists() for marker in ZARR_MARKERS):
            raise request.error(
                "this folder is not a Zarr store, or its writing was interrupted. For a folder of scans, "
                f"give a pattern such as '{folder / '*.nii.gz'}'."
            )
        return read_zarr(source, request)
    for suffix, reason in _REFUSED.items():
        if has_suffix(request.name, suffix):
            raise request.error(f"{reason}.")
    module, function = reader or ("text_formats", "read_text")
    return getattr(import_module(f"oocore.io.{module}"), function)(local_file(source, request), request)
