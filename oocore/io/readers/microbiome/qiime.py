"""QIIME 2's artifacts: zip files with one folder, which holds `metadata.yaml` and the data under `data/`."""

import os
import re
import zipfile
import zlib

import xarray as xr

from oocore.io.base.request import TABLE_OPTIONS, Request
from oocore.io.base.scratch import Scratch, copy_to_scratch
from oocore.io.readers.microbiome.biom import read_biom
from oocore.io.tables.decoding import Text
from oocore.io.tables.header import text_table
from oocore.io.tables.reading import read_any

_FEATURE_TABLE = "feature-table.biom"
_DISTANCES = "distance-matrix.tsv"


def read_artifact(path: os.PathLike[str], request: Request) -> xr.DataArray:
    """The feature table or the distance matrix in a .qza."""
    try:
        with zipfile.ZipFile(path) as archive:
            name, copy = _unpack(archive, request)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise request.error(f"this is not a whole QIIME 2 artifact ({error}). Copy it again.") from error
    if name == _FEATURE_TABLE:
        return read_biom(copy, request)
    request.accept("a table", *TABLE_OPTIONS)
    return read_any(text_table(Text(copy, request), request), request, default="rows")


def _unpack(archive: zipfile.ZipFile, request: Request) -> tuple[str, Scratch]:
    """The name of the artifact's table, and a temporary copy of it."""
    members = archive.namelist()
    # The provenance has further files of this name, one for each earlier step.
    described = [member for member in members if re.fullmatch(r"[^/]+/metadata\.yaml", member)]
    if len(described) != 1:
        raise request.error("this zip file is not a QIIME 2 artifact. Unpack it, and open the table inside.")
    declared = re.search(r"(?m)^type: *(.+?)\s*$", archive.read(described[0]).decode(errors="replace"))
    kind = declared[1] if declared else "unknown"
    root = described[0].partition("/")[0]
    for name in (_FEATURE_TABLE, _DISTANCES):
        if f"{root}/data/{name}" in members:
            request.note(f"Read a QIIME 2 artifact of the type {kind}.")
            with archive.open(f"{root}/data/{name}") as stream:
                return name, copy_to_scratch(stream, request.name)
    raise request.error(
        f"this QIIME 2 artifact is of the type {kind}. Give one of the type FeatureTable, such as the "
        "table.qza of DADA2, or DistanceMatrix."
    )
