"""BIOM tables of microbial abundance, as JSON (version 1) or HDF5 (version 2)."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from oocore.errors import import_extra
from oocore.io.arrays.labelled import labelled_array
from oocore.io.arrays.sparse import sparse_in_memory
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import distinct_names, id_text, parse_annotation


def read_biom(path: os.PathLike[str], request: Request) -> xr.DataArray:
    """The table, with the metadata of its samples and observations as coordinates."""
    request.accept("a BIOM table")
    biom = import_extra("biom", "formats", f"Reading {request.name}")
    try:
        table = biom.load_table(os.fspath(path))
    except MemoryError:
        raise
    except Exception as error:  # Its three parsers each have their own kinds of error.
        raise request.error(f"this is not a whole BIOM table ({error}). Copy or export it again.") from error
    axes = {"sample": "sample", "feature": "observation"}
    coordinates = {dim: xr.Variable(dim, np.array(table.ids(axis), object)) for dim, axis in axes.items()}
    for dim, axis in axes.items():
        columns = _columns(table.metadata(axis=axis) or ())
        for key, cells in zip(distinct_names(columns, coordinates), columns.values(), strict=True):
            coordinates[key] = xr.Variable(dim, parse_annotation(cells))
    values = sparse_in_memory(table.matrix_data.T, 0)
    return labelled_array(values, tuple(axes), coordinates)


def _columns(records: Sequence[Mapping[str, Any] | None]) -> dict[str, list[Any]]:
    """Metadata by column. A list, as a taxonomy is, becomes one text."""
    names = dict.fromkeys(name for record in records for name in record or ())
    return {str(name): [_cell((record or {}).get(name)) for record in records] for name in names}


def _cell(value: Any) -> Any:
    return "; ".join(map(id_text, value)) if isinstance(value, list | tuple | np.ndarray) else value
