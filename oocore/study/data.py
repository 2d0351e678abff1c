"""Brings every kind of input to one form: a lazy DataArray of real numbers with a dimension `sample`."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sized
from contextlib import suppress
from typing import Any, cast

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from oocore.arrays import as_dask
from oocore.chunking import read_chunks
from oocore.errors import InputError, listing, warn
from oocore.io import open_data, stack_groups
from oocore.io.arrays.labelled import as_declared, sample_dimension
from oocore.io.arrays.sparse import sparse_in_memory
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text
from oocore.io.readers.memory import is_other_frame
from oocore.io.stores.opened import with_stores_checked


def holds_groups(data: Any, groups: Any) -> bool:
    """Whether the input is an array for each group, and not one matrix written as nested lists."""
    if isinstance(data, xr.Dataset):
        return False
    if isinstance(data, list | tuple) and data:
        return groups is None or _is_source(data[0]) or np.ndim(data[0]) > 1
    return isinstance(data, Mapping)


def as_data(data: Any, sample_dim: str, groups: Any = (), *labels: Any) -> Any:
    """The input as a checked DataArray, or as it is if it holds distances.

    `groups` and the other `labels`, such as strata and covariates, matter where they name columns of a table,
    which are then not features.
    """
    others = [each for given in labels for each in _one_by_one(given)]
    columns = [name for name in (groups, *others) if isinstance(name, str)]
    if isinstance(data, pd.DataFrame):
        data = _without_label_columns(data, [groups, *others])
    if holds_groups(data, groups):
        return _stacked(data, sample_dim, columns)
    if isinstance(data, pd.DataFrame) and _labels_rows(groups, data):
        labelled = open_data(data, groups=columns, orientation="rows")
    else:
        labelled = _labelled(data, sample_dim, columns)
    table = data if isinstance(data, pd.DataFrame) else getattr(data, "obs", None)
    if isinstance(table, pd.DataFrame):
        labelled = _with_factors(labelled, table, [name for name in others if isinstance(name, str)])
    return labelled if is_distances(labelled) else _checked(labelled)


def _one_by_one(given: Any) -> list[Any]:
    """The columns or names that one argument holds. A list that repeats itself is one column of labels."""
    if isinstance(given, pd.DataFrame):
        return [column for _, column in given.items()]
    if isinstance(given, list | tuple) and len(set(map(str, given))) == len(given):
        return list(given)
    return [given]


def _without_label_columns(frame: pd.DataFrame, labels: list[Any]) -> pd.DataFrame:
    """The frame less its own columns that were passed as labels, which would else be tested as features."""
    named = [each for each in labels if isinstance(each, pd.Series) and each.name in frame.columns]
    return frame.drop(columns=[each.name for each in named if each.equals(frame[each.name])])


def _stacked(groups: Any, sample_dim: str, columns: list[str]) -> xr.DataArray:
    """One array with the coordinate ``group``, from a list or mapping with the samples of each group."""
    parts: dict[Any, Any] = dict(groups) if isinstance(groups, Mapping) else dict(enumerate(groups))
    if parts and all(isinstance(part, str | os.PathLike) for part in parts.values()):
        return _checked(open_data(groups, groups=columns))
    labelled = {label: _labelled(part, sample_dim, columns) for label, part in parts.items()}
    if any(map(is_distances, labelled.values())):
        raise InputError("Distances cannot be given group by group. Give one matrix, and the labels.")
    n_samples = sum(part.sizes["sample"] for part in labelled.values())
    return stack_groups({label: _checked(part, n_samples) for label, part in labelled.items()})


def _labels_rows(groups: Any, frame: pd.DataFrame) -> bool:
    """Whether there is a label for each row of a frame of numbers, whose rows are then the samples."""
    has_labels = isinstance(groups, Sized) and not isinstance(groups, str) and len(groups) == len(frame)
    return has_labels and all(dtype.kind in "biuf" for dtype in frame.dtypes)


def _with_factors(data: Any, table: pd.DataFrame, names: list[str]) -> Any:
    """The data with text for the named columns of numbered categories, which are no quantities."""
    for name in names:
        is_category = name in table and isinstance(table[name].dtype, pd.CategoricalDtype)
        if is_category and name in data.coords and data[name].dtype.kind in "iuf":
            texts = np.array([id_text(value) for value in data[name].values], object)
            data = data.assign_coords({name: ("sample", texts)})
    return data


def is_distances(data: xr.DataArray | xr.Dataset) -> bool:
    return "other_sample" in data.dims


def as_measurements(data: Any, sample_dim: str, groups: Any = (), *labels: Any) -> xr.DataArray:
    """As `as_data`, for work that needs the features themselves."""
    return with_features(as_data(data, sample_dim, groups, *labels))


def with_features(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """The data, unless it is distances."""
    if is_distances(data):
        raise InputError("These are distances, which no longer hold the features. Give the data itself.")
    return cast(xr.DataArray, data)


def feature_dims(data: xr.DataArray) -> tuple[Hashable, ...]:
    return tuple(dim for dim in data.dims if dim != "sample")


def count_features(data: xr.DataArray) -> int:
    return data.size // data.sizes["sample"]


def _is_source(data: Any) -> bool:
    """Whether it is something for `open_data`."""
    is_table = isinstance(data, pd.DataFrame | pd.Series) or is_other_frame(data)
    library = type(data).__module__.partition(".")[0]
    return is_table or isinstance(data, str | os.PathLike) or library in ("anndata", "zarr")


def _labelled(data: Any, sample_dim: str, columns: Iterable[str]) -> Any:
    if _is_source(data) or (isinstance(data, xr.Dataset) and "call_genotype" in data):
        return open_data(
            data, sample_dim=None if sample_dim == "sample" else sample_dim, groups=list(columns)
        )
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return _from_array(data)
    if isinstance(data, xr.Dataset):
        data = data.set_coords([name for name, item in data.data_vars.items() if item.ndim < 2])
    if is_distances(data):
        return data
    if isinstance(data, xr.Dataset):
        if len(data.data_vars) != 1:
            raise InputError(
                f"The Dataset must have one variable of samples by features, and it has "
                f"{listing(data.data_vars) or 'none'}. Pick one, as in dataset[name]."
            )
        known = {"source": data.encoding["source"]} if "source" in data.encoding else {}
        (variable,) = data.data_vars.values()
        data = variable.assign_attrs(known | variable.attrs)
    if sample_dim == "sample" and "sample" not in data.dims and data.ndim > 1:
        # The groups' own dimension, or one called `subject`, runs over the samples.
        with suppress(InputError):
            sample_dim = sample_dimension(data, Request("", groups=tuple(columns)))
    if sample_dim not in data.dims:
        raise InputError(
            f"The data has no dimension {sample_dim!r}, only {listing(data.dims)}. "
            "Name the one that runs over the samples with sample_dim."
        )
    if isinstance(data.indexes.get(sample_dim), pd.MultiIndex):
        data = data.reset_index(sample_dim)
    if sample_dim != "sample":
        if "sample" in data.dims or "sample" in data.coords:
            data = data.rename(sample="sample_")
        data = data.rename({sample_dim: "sample"})
    return data if data.ndim > 1 else data.expand_dims("feature", axis=1)


def _from_array(values: Any) -> xr.DataArray:
    if isinstance(values, np.matrix) or not isinstance(getattr(values, "dtype", None), np.dtype):
        try:
            values = np.asarray(values)
        except ValueError as error:
            raise InputError("The rows differ in length. Give every sample the same features.") from error
    if not values.ndim:
        raise InputError(f"The data must be an array of samples by features, not {values.item()!r:.60}.")
    if np.isnan(values.shape).any():
        raise InputError("The Dask array's chunk sizes are unknown. Call its compute_chunk_sizes() first.")
    if values.ndim == 1:
        values = values.reshape(-1, 1) if sparse.issparse(values) else values[:, None]
    if isinstance(values, np.ndarray) and _looks_like_distances(values):
        warn(
            "The array is symmetric with a zero diagonal, and was taken as samples by features. If it holds "
            "distances, give oocore.precomputed(array)."
        )
    _check_values(values.dtype, values.shape, 0)
    if sparse.issparse(values):
        values = sparse_in_memory(values, 0)
    elif np.ma.isMaskedArray(values):
        values = as_dask(values, 0, values.shape[0])
    elif not isinstance(values, np.ndarray | da.Array):
        chunks = read_chunks(values.shape, values.dtype.itemsize, 0, getattr(values, "chunks", None))
        values = da.from_array(values, chunks, name=False)
    dims = ["feature"] if values.ndim == 2 else [f"feature_{axis}" for axis in range(values.ndim - 1)]
    return xr.DataArray(values, dims=["sample", *dims])


def _looks_like_distances(values: np.ndarray) -> bool:
    if values.ndim != 2 or not 2 < len(values) == values.shape[1] or values.dtype.kind not in "iuf":
        return False
    corner = values[:100, :100]
    return bool(corner.any() and not corner.diagonal().any() and np.allclose(corner, corner.T))


def _check_values(dtype: Any, shape: tuple[int, ...], axis: int) -> None:
    if dtype.kind not in "biuf":
        kind = {"c": "complex", "M": "dates", "m": "durations"}.get(dtype.kind, "text or other objects")
        way_out = "Take the absolute value, or both parts." if kind == "complex" else "Convert them to float."
        raise InputError(f"The values are {kind} ({dtype}), and real numbers are needed. {way_out}")
    if 0 in shape:
        absent = "samples" if shape[axis] == 0 else "features"
        raise InputError(f"The data has no {absent}: its shape is {shape}. Check how it was selected.")


def _checked(data: xr.DataArray, n_samples: int | None = None) -> xr.DataArray:
    axis = data.dims.index("sample")
    _check_values(data.dtype, data.shape, axis)
    if data.encoding.get("_FillValue") == 0:
        warn(
            "xarray reads every zero in this data as missing, because its fill value is 0, which is also "
            "Zarr v2's default. If the zeros are measurements, open the store with oocore.open_data."
        )
    source = data.attrs.get("source") or data.encoding.get("source")
    if data.chunks is not None:
        values = data.data
        source = source or _zarr_path(values)
    elif data.variable._in_memory:
        values = as_dask(data.data, axis, n_samples or data.sizes["sample"])
    else:
        stored = [data.encoding.get("preferred_chunks", {}).get(dim, 1) for dim in data.dims]
        chunks = read_chunks(data.shape, data.dtype.itemsize, axis, stored)
        values = data.variable.chunk(dict(zip(data.dims, chunks, strict=True))).data
    data = data.copy(deep=False, data=values)
    data = with_stores_checked(as_declared(data, Request(str(source or "The data"))))
    return data.assign_attrs(source=str(source)) if source else data


def _zarr_path(values: da.Array) -> str | None:
    """The store behind an array that xarray or Dask opened, which neither records anywhere else."""
    for name, layer in getattr(values.dask, "layers", {}).items():
        if str(name).startswith("original-"):
            node = layer.get(name)
            while node is not None and not hasattr(node, "store_path"):
                node = next(
                    (getattr(node, at) for at in ("array", "_array", "value") if hasattr(node, at)), None
                )
            if node is not None:
                return str(node.store_path).removeprefix("file://")
    return None
