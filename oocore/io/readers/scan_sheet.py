"""A sample sheet that lists a NIfTI file for each subject, and so stands for the data as well."""

import os
import posixpath
import re
from dataclasses import replace

import xarray as xr

from oocore.errors import listing
from oocore.io.base.paths import NIFTI, has_suffix, is_url, public_name
from oocore.io.base.request import Request, option
from oocore.io.metadata.annotations import distinct_names, parse_annotation
from oocore.io.metadata.keys import id_rank
from oocore.io.readers.nifti import read_scans
from oocore.io.readers.sample_sheet import read_sheet
from oocore.io.tables.annotation_cells import annotation_values


def may_list_scans(lines: list[str], request: Request) -> bool:
    """Whether most of a table's first lines name a NIfTI file."""
    naming = sum(re.search(r"(?i)\.nii(\.gz)?\b", line[:10_000]) is not None for line in lines)
    return request.orientation is None and naming > 1 and naming > len(lines) / 4


def read_scan_sheet(path: os.PathLike[str], request: Request) -> xr.DataArray:
    """The scans in a sheet's column of paths, which are relative to the sheet."""
    sheet = read_sheet(path, request.name, request)
    frame = sheet.frame
    columns = [
        name for name in frame if sum(has_suffix(cell, NIFTI) for cell in frame[name]) > len(frame) / 2
    ]
    column = request.variable or (columns[0] if len(columns) == 1 else None)
    numeric = [name for name in frame if parse_annotation(frame[name]).dtype.kind == "f"]
    if column not in columns or (request.variable is None and len(numeric) > 5):
        raise request.error(
            f"the table names scans in {listing(columns)}. To read the scans, name the column, as in "
            f"{option('variable', (columns or ['path'])[0])}. To read the table's own numbers, pass "
            f"{option('orientation', 'rows')}."
        )
    paths = [_beside_sheet(cell, request) for cell in frame[column]]
    if not all(frame[column]):
        row = list(frame[column]).index("") + 1
        raise request.error(f"row {row} below the header has no scan in {column!r}. Fill it in or remove it.")
    data = read_scans(paths, replace(request, variable=None)).drop_vars("file_id", errors="ignore")
    request.note(f"Read the scans that the column {column!r} lists.")
    others = [name for name in frame if name != column]
    # Another column of scans becomes an annotation, which results would store with its signatures.
    frame = frame.assign(**{name: frame[name].map(public_name) for name in columns})
    ids = [name for name in others if id_rank(name) and frame[name].is_unique]
    if ids:
        data.coords["sample"] = frame[max(ids, key=id_rank)].to_numpy()
    others = [name for name in others if name != "sample"]
    for key, name in zip(distinct_names(others, [*data.dims, *data.coords]), others, strict=True):
        values = annotation_values(frame[name], request.missing_value, sheet.decimal, sheet.delimiter)
        data.coords[key] = ("sample", values)
    return data


def _beside_sheet(cell: str, request: Request) -> str:
    """The path or URL of a scan. One beside a remote sheet gets the sheet's password or signature."""
    if is_url(cell):
        return cell
    if request.url is None or os.path.isabs(os.path.expanduser(cell)):
        return os.path.join(os.path.dirname(request.name), os.path.expanduser(cell))
    address, mark, query = request.url.partition("?")
    protocol, _, path = address.partition("://")
    return f"{protocol}://{posixpath.normpath(posixpath.join(posixpath.dirname(path), cell))}{mark}{query}"
