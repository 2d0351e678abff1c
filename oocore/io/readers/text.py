"""Text files: tell plain tables and the formats of some tools apart by their first lines."""

import os
import re

import numpy as np
import xarray as xr

from oocore.io.base.paths import file_stem
from oocore.io.base.request import TABLE_OPTIONS, Request
from oocore.io.metadata.annotations import add_replicate_groups
from oocore.io.readers import gct, geo, somascan
from oocore.io.readers.microbiome import kraken
from oocore.io.readers.scan_sheet import may_list_scans, read_scan_sheet
from oocore.io.tables.decoding import Text
from oocore.io.tables.header import text_table
from oocore.io.tables.parsing import MOST_ROWS, too_many_rows
from oocore.io.tables.reading import read_any


def read_text(path: os.PathLike[str], request: Request) -> xr.DataArray:
    """Read a delimited table, a GEO series matrix or dataset, a GCT file, a Kraken report or an ADAT."""
    text = Text(path, request)
    lines = text.peek(1000)
    if len(lines) == 1000 and os.path.getsize(path) > 2 * MOST_ROWS * (max(map(len, lines)) + 2):
        raise too_many_rows(request)
    first = next((line[:100] for line in lines if line.strip()), "")
    lists_scans = may_list_scans(lines[:100], request)
    is_report = kraken.is_report(lines)
    is_adat = somascan.is_adat(lines)
    del lines
    kraken.refuse_list_of_reads(first, request)
    if is_report:
        return kraken.read_report(text, request)
    if is_adat:
        return somascan.read_adat(text, request)
    if geo.is_series(first):
        return geo.read_series(text, request)
    if geo.is_soft(first):
        return geo.read_dataset(text, request)
    if gct.is_gct(first):
        return gct.read_gct(text, request)
    if lists_scans:
        return read_scan_sheet(path, request)
    request.accept("a table", *TABLE_OPTIONS)
    table = text_table(text, request)
    return _with_short_names(read_any(table, request), request)


def _with_short_names(data: xr.DataArray, request: Request) -> xr.DataArray:
    """featureCounts and DIA-NN name each sample by a path, which is kept as `file`."""
    paths = data["sample"].values
    if not all(
        re.search(r"(?i)\.(bam|sam|cram)$|[/\\].*\.(raw|d|wiff|mzml|dia)$", str(path)) for path in paths
    ):
        return data
    stems = [file_stem(path) for path in paths]
    if len(set(stems)) == len(stems) and "file" not in data.coords:
        data = data.assign_coords(sample=np.array(stems, object), file=("sample", paths))
        if request.sheet is None:
            add_replicate_groups(data, "sample", request)
    return data
