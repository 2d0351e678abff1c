"""Recognise a matrix of distances between samples that was given in place of data."""

import numpy as np
import pandas as pd
import xarray as xr

from oocore.io.base.reach import scheduler_for
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text
from oocore.io.metadata.ids import match_ids

_WAY_OUT = "If its columns are features after all, pass distances=False (--no-distances)."


def as_distances(data: xr.DataArray, asked: bool | None, request: Request) -> xr.DataArray | None:
    """The matrix over `sample` and `other_sample`, if it is asked for or is plainly one of distances."""
    count = data.sizes["sample"]
    if data.shape != (count, count) or (count < 3 and not asked):
        if asked:
            raise request.error(
                f"distances must be square, and the shape is {data.shape}. Name any further columns in "
                "annotations (--annotations)."
            )
        return None
    data = data.transpose("sample", ...)
    order = _column_order(data)
    if order is None and asked and data.dims[1] in data.coords and "sample" in data.coords:
        raise request.error("the rows of the distances are other samples than the columns. Label both alike.")
    # An array without labels is lazy, and opening it must not read it.
    if order is None and not (asked or request.parsed):
        return None
    if order is None and not asked and np.diagonal(data[:20, :20].values).any():
        return None
    loaded = data.compute(scheduler=scheduler_for(data))
    values = np.asarray(loaded.values, float)[:, slice(None) if order is None else order]
    values = values if order is None and not asked else _mirrored(values)
    np.fill_diagonal(values := values.copy(), np.nan_to_num(values.diagonal(), posinf=np.inf))
    symmetric = np.allclose(values, values.T, rtol=1e-4, atol=0, equal_nan=True)
    hollow = np.abs(values.diagonal()).max() <= 1e-7 * np.nanmax(np.abs(values), initial=0)
    if not (symmetric and hollow and np.nanmin(values, initial=0) >= 0):
        if asked or (symmetric and order is not None):
            raise request.error(
                "this square matrix is not one of distances, which are symmetric and not negative, with "
                f"zeros on the diagonal. Turn similarities into distances, as 1 - r does. {_WAY_OUT}"
            )
        if order is not None:
            request.warn(
                "the rows and the columns have the same ids, as distances do, but the matrix is not "
                "symmetric. It was read as data; distances=False (--no-distances) confirms that."
            )
        return None
    if not asked and not values.any():
        return None
    request.note(f"The matrix is symmetric with a zero diagonal, so it was read as distances. {_WAY_OUT}")
    coordinates = {name: item.variable for name, item in data.coords.items() if item.dims == ("sample",)}
    if "sample" in coordinates:
        coordinates["other_sample"] = xr.Variable("other_sample", data["sample"].values)
    return xr.DataArray((values + values.T) / 2, coordinates, ("sample", "other_sample"))


def _column_order(data: xr.DataArray) -> np.ndarray | None:
    """The column of each sample, if the columns are labelled by the samples' ids."""
    if not all(dim in data.coords for dim in data.dims):
        return None
    rows, columns = ([id_text(label) for label in data[dim].values] for dim in data.dims)
    partners = match_ids(rows, columns).partners
    if len(partners) < len(rows) or rows == list(map(str, range(len(rows)))):
        return None
    return pd.Index(columns).get_indexer([partners[label] for label in rows])


def _mirrored(values: np.ndarray) -> np.ndarray:
    """The whole matrix, if only one triangle is filled in."""
    for half in (values, values.T):
        upper = half[np.triu_indices(len(half), 1)]
        if np.isnan(upper).all() or not upper.any():
            lower = np.tril(half, -1)
            return lower + lower.T + np.diag(half.diagonal())
    return values
