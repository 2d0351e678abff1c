"""From the user's kinship matrix to that of the samples that take part."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError
from oocore.io import open_data
from oocore.study.labels import per_sample

_FORMS = (
    "a square matrix: a DataFrame or a file with the samples' ids on both sides, or an array in their order"
)


def kinship_of(data: xr.DataArray, rows: np.ndarray, given: Any) -> np.ndarray:
    """The kinship among these rows of the data. A labelled matrix is matched by id, and may hold others."""
    if isinstance(given, str | os.PathLike):
        given = _read(given)
    if isinstance(given, xr.DataArray) and given.ndim == 2:
        given = given.to_pandas() if given.dims[0] in given.coords else given.values
    matrix = np.asarray(given)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"relatedness must be True, or {_FORMS}. This has the shape {matrix.shape}.")

    if isinstance(given, pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        # The labels of a file's header are text, even where its first column has numbers.
        columns = given.columns.astype(str)
        if set(columns) == set(given.index.astype(str)) and columns.is_unique:
            matrix = matrix[:, columns.get_indexer(given.index.astype(str))]
        chosen = data.isel(sample=rows)
        places = per_sample(chosen, pd.Series(np.arange(len(matrix)), given.index), "relatedness").to_numpy(
            int
        )
    elif len(matrix) == data.sizes["sample"]:
        places = rows
    else:
        raise InputError(
            f"The kinship matrix has {len(matrix):,} rows and no ids, and the data has "
            f"{data.sizes['sample']:,} samples. Give {_FORMS}."
        )
    matrix = matrix[np.ix_(places, places)].astype(float)
    if not np.isfinite(matrix).all() or abs(matrix - matrix.T).max() > 1e-4 * abs(matrix).max():
        raise InputError(
            "The kinship matrix must be symmetric and have no gaps. Put its rows and columns in the same "
            "order."
        )
    return (matrix + matrix.T) / 2


def _read(path: str | os.PathLike[str]) -> Any:
    """A table with ids, or plain numbers as GEMMA and PLINK write them."""
    try:
        return np.load(path) if str(path).endswith(".npy") else np.loadtxt(path)
    except (OSError, ValueError):
        return open_data(path, orientation="rows", distances=False).compute(scheduler="threads")
