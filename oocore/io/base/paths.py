"""What a path or URL says about its source."""

import os
import re
import sys
from typing import Any

StrPath = str | os.PathLike[str]

NIFTI = r"nii(\.gz)?"
CIFTI = r"(d|p|pd|dp)(scalar|label|tseries|conn)\.nii"
EXCEL = r"xlsx|xlsm|xlsb|xls|ods"
PARQUET = r"parquet|pq"
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def is_url(source: object) -> bool:
    """Whether the source names a protocol, as `s3://bucket/study.zarr` does."""
    return isinstance(source, str) and "://" in source


def public_name(source: str) -> str:
    """A path or URL without the password or signed query, which must not reach results and reports."""
    # pathlib leaves one slash of a URL's two.
    if source.startswith(("http:/", "https:/")) and not is_url(source):
        return public_name(source.replace(":/", "://", 1)).replace("://", ":/", 1)
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", source) if is_url(source) else source


def has_suffix(name: object, pattern: str) -> bool:
    """Whether the name ends in one of the suffixes, in any case."""
    return re.search(rf"\.({pattern})$", public_name(str(name)), re.IGNORECASE) is not None


def is_nifti(name: object) -> bool:
    """Whether the name is that of a volume. CIFTI's names end in .nii too."""
    return has_suffix(name, NIFTI) and not has_suffix(name, CIFTI)


def is_zarr_object(source: object) -> bool:
    """Whether the source is a Zarr store, group or array. If zarr is not even imported, it cannot be."""
    zarr = sys.modules.get("zarr")
    return zarr is not None and isinstance(source, zarr.abc.store.Store | zarr.Group | zarr.Array)


def is_pattern(source: Any) -> bool:
    """Whether the source has wildcards, and is not simply a file with an odd name."""
    if is_url(source):
        # Question marks and brackets have other meanings in a URL.
        return "*" in public_name(source)
    return re.search(r"[*?[]", str(source)) is not None and not os.path.exists(source)


def real_name(source: StrPath) -> str:
    """One name for all the ways to write a path or a URL, which shows when a file is given twice."""
    name = os.fspath(source)
    return public_name(name) if is_url(name) else os.path.realpath(os.path.expanduser(name))


def file_stem(path: str) -> str:
    """A file's name without its folders and the endings that tools add."""
    name = re.split(r"[/\\]", path.rstrip("/\\"))[-1]
    name = re.sub(r"(?i)\.(gz|bz2|xz|zip)$", "", name)
    return re.sub(r"(?i)([._]?Aligned\..*|(\.sorted)?\.[a-z][a-z0-9]{1,6})$", "", name) or name
