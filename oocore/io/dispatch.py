"""Choose the reader for a source. A reader's module is imported only when its format is met."""

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from oocore.io.arrays.hdf5 import open_hdf5
from oocore.io.base.files import File
from oocore.io.base.paths import (
    CIFTI,
    EXCEL,
    NIFTI,
    PARQUET,
    ZARR_MARKERS,
    has_suffix,
    is_pattern,
    is_url,
    is_zarr_object,
)
from oocore.io.base.request import Request
from oocore.io.stores.opened import with_stores_checked
from oocore.io.stores.remote import find_file, is_plain_file, local_copy, local_file, matrix_in_folder

_ZARR, _TEXT, _TENX = "zarr_data.read_zarr", "text.read_text", "tenx.read_matrix_market"
_MATRIX_MARKET = r"mtx(\.gz)?"
# These readers take the source itself, since they read files beside it too.
_WITH_SIBLINGS = {_MATRIX_MARKET: _TENX, r"bed": "plink.read_bed"}
_READERS = {
    r"zip": _ZARR,
    r"h5ad": "anndata.read_h5ad",
    CIFTI: "surfaces.read_cifti",
    r"gii(\.gz)?": "surfaces.read_gifti",
    NIFTI: "nifti.read_nifti",
    r"biom(\.gz)?": "microbiome.biom.read_biom",
    r"qza": "microbiome.qiime.read_artifact",
    r"nc|nc4|cdf|netcdf": "array_files.netcdf.read_netcdf",
    r"npy": "array_files.numpy_files.read_npy",
    r"npz": "array_files.numpy_files.read_npz",
    r"mat": "array_files.matlab.read_mat",
    EXCEL: "excel.read_excel",
    PARQUET: "parquet.read_parquet",
    r"(csv|tsv|tab|txt|dat|gct|soft|counts)(\.(gz|bz2|xz))?|gz|bz2|xz": _TEXT,
}
# These readers fetch ranges of a remote file. The others need all of it, and get a temporary copy.
_IN_PARTS = {
    "anndata.read_h5ad",
    "array_files.matlab.read_mat",
    "array_files.netcdf.read_netcdf",
    "array_files.numpy_files.read_npy",
    "array_files.numpy_files.read_npz",
    "nifti.read_nifti",
    "surfaces.read_cifti",
    "tenx.read_tenx_hdf5",
}
_REFUSED = {
    r"pkl|pickle|joblib|pt": "pickles are never read, since they can run any code. Save it as .npz",
    r"rds|rda|rdata": "R's own files are not read. In R, save the table with write.csv",
    r"qzv": "this is a QIIME 2 visualization. Give the .qza of the feature table or the distances behind it",
    r"loom": "this layout is not read. Load it with scanpy, and save it as .h5ad",
    r"vcf(\.b?gz)?|bcf": "VCF is read once it is VCF Zarr. Convert it with vcf2zarr, or plink --make-bed",
    r"pgen|bgen|ped": "these genotypes are read once they are a .bed. Convert them with plink --make-bed",
    r"bim|fam": "this file only describes genotypes. Give the .bed beside it",
}


def read_source(source: Any, request: Request) -> xr.DataArray | xr.Dataset:
    """Read one file, store or object in memory."""
    if is_zarr_object(source):
        return _reader(_ZARR)(source, request)
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, list) or (is_path and is_pattern(source) and ".nii" in str(source).lower()):
        return _reader("nifti.read_scans")(source, request)
    if not is_path:
        return with_stores_checked(_reader("memory.read_object")(source, request))
    if not is_url(source) and (folder := Path(source).expanduser()).is_dir():
        return _read_folder(folder, request)
    if reason := _by_suffix(_REFUSED, request):
        raise request.error(f"{reason}.")
    if (name := _by_suffix(_WITH_SIBLINGS, request)) and not _is_text_bed(source, request):
        return _reader(name)(source, request)
    if has_suffix(request.name, "h5|hdf5"):
        file = find_file(source, request)
        return _read_file(_hdf5_reader(file, request), file, request)
    name = _by_suffix(_READERS, request)
    if name is None and is_url(source) and not is_plain_file(source, request):
        matrix = matrix_in_folder(source, _MATRIX_MARKET, request)
        return _reader(_ZARR)(source, request) if matrix is None else _reader(_TENX)(matrix, request)
    request.url = source if is_url(source) else None
    return _read_file(name or _TEXT, find_file(source, request), request)


def _read_file(name: str, file: File, request: Request) -> xr.DataArray | xr.Dataset:
    return _reader(name)(file if name in _IN_PARTS else local_copy(file), request)


def _reader(name: str) -> Callable[[Any, Request], xr.DataArray | xr.Dataset]:
    module, function = name.rsplit(".", 1)
    return getattr(import_module(f"oocore.io.readers.{module}"), function)


def _by_suffix(table: dict[str, str], request: Request) -> str | None:
    return next((entry for suffix, entry in table.items() if has_suffix(request.name, suffix)), None)


def _read_folder(folder: Path, request: Request) -> xr.DataArray | xr.Dataset:
    if any((folder / marker).exists() for marker in ZARR_MARKERS):
        return _reader(_ZARR)(folder, request)
    # Cell Ranger 2 puts the matrix in a folder named after the genome.
    for pattern in ("[!.]*.mtx*", "*/[!.]*.mtx*"):
        matrices = sorted(path for path in folder.glob(pattern) if has_suffix(path, _MATRIX_MARKET))
        distinct = {str(path).removesuffix(".gz") for path in matrices}
        if len(distinct) == 1:
            return _reader(_TENX)(matrices[0], request)
        if distinct:
            raise request.error(
                f"this folder holds {len(distinct)} matrices. Give one, such as '{matrices[0]}', or a "
                "pattern for several."
            )
    raise request.error(
        "this folder is neither a Zarr store nor a 10x matrix, or its writing was interrupted. For a file "
        f"for each sample, give a pattern such as '{folder / '*.nii.gz'}'."
    )


def _is_text_bed(source: Any, request: Request) -> bool:
    """Whether a .bed is a table of genomic intervals, which has nothing to do with PLINK."""
    if not has_suffix(request.name, "bed") or is_url(source):
        return False
    with open(local_file(source, request), "rb") as file:
        start = file.read(4096)
    return b"\t" in start and start.translate(None, b"\t\r\n").decode("latin-1").isprintable()


def _hdf5_reader(path: File, request: Request) -> str:
    """Many programs call their files .h5, so the content decides."""
    with open_hdf5(path, request) as file:
        if "obs" in file and "var" in file:
            return _READERS["h5ad"]
        if "observation/matrix" in file:
            return "microbiome.biom.read_biom"
        if any(f"{name}/barcodes" in file for name in file):
            return "tenx.read_tenx_hdf5"
    raise request.error(
        "this HDF5 file is not a 10x matrix, AnnData or BIOM. Load it with the program that wrote it, and "
        "save it as .h5ad or Zarr."
    )
