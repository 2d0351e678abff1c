"""Some positions along one axis of a lazy array, which stays sparse or packed if it was."""

from dataclasses import replace
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from scipy import sparse

from oocore.arrays import Compact, dense


def take_along(data: xr.DataArray, dim: str, positions: np.ndarray) -> xr.DataArray:
    """The same as ``data.isel({dim: positions})`` for increasing positions, in the same compact form."""
    if not isinstance(data.data, da.Array):
        return data.isel({dim: positions})
    compact = Compact.behind(data.data)
    values = take(compact, data.get_axis_num(dim), positions).expanded()
    # Indexing a stand-in without memory selects the labels, and spares Dask a graph that is not used.
    stand_in = da.empty(data.shape, dtype=data.dtype, chunks=-1)
    labelled = data.copy(deep=False, data=stand_in).isel({dim: positions})
    return labelled.copy(deep=False, data=values)


def take(compact: Compact, axis: int, positions: np.ndarray) -> Compact:
    """The values at increasing positions, of which there is at least one.

    Chunks that hold none of them are never read. What is left of neighbouring chunks is joined, up to the
    size that the chunks had.
    """
    values = compact.values
    if len(positions) == values.shape[axis]:
        return compact
    runs = _runs(values.chunks[axis], positions)
    name = f"take-{uuid4().hex}"
    graph = {}
    for column in chunk_columns(values, axis):
        for number, run in enumerate(runs):
            parts = []
            for chunk, kept in run.items():
                key = chunk_key(f"part-{name}", column, axis, chunk)
                whole = TaskRef(chunk_key(values.name, column, axis, chunk))
                graph[key] = Task(key, _take_from_chunk, whole, axis, kept, compact.sparse)
                parts.append(TaskRef(key))
            key = chunk_key(name, column, axis, number)
            graph[key] = Task(key, _join, axis, *parts)
    sizes = tuple(sum(map(len, run.values())) for run in runs)
    return replace(compact, values=derived_array(values, name, graph, axis, sizes, values.dtype))


def with_features(
    data: xr.DataArray, dim: str, positions: np.ndarray, labelled: xr.DataArray
) -> xr.DataArray:
    """A matrix's features at any positions, or zeros for -1, labelled as the vector `labelled` is."""
    axis = data.get_axis_num(dim)
    values: Any
    if isinstance(data.data, da.Array):
        values = rearrange(Compact.behind(data.data), axis, positions).expanded()
    else:
        values = data.values.take(positions, axis)
        np.moveaxis(values, axis, 0)[positions < 0] = 0
    dims = [labelled.dims[0] if name == dim else name for name in data.dims]
    coordinates = {name: item for name, item in data.coords.variables.items() if dim not in item.dims}
    coordinates |= {name: item.to_base_variable() for name, item in labelled.coords.variables.items()}
    result = xr.DataArray(values, dims=dims, attrs=data.attrs).rename(data.name)
    result = result.assign_coords(xr.Coordinates(coordinates, indexes={}))
    return result.assign_coords({name: labelled[name].variable for name in labelled.indexes})


def rearrange(
    compact: Compact, axis: int, positions: np.ndarray, sizes: tuple[int, ...] | None = None
) -> Compact:
    """A matrix's values at positions in any order, or zeros for -1, in chunks of the given sizes."""
    values = compact.values
    own_sizes = values.chunks[axis]
    if sizes in (None, own_sizes) and np.array_equal(positions, np.arange(values.shape[axis])):
        return compact
    if sizes is None:
        # One chunk stays one, however many zeros are added.
        largest = max(own_sizes) if len(own_sizes) > 1 else len(positions)
        (sizes,) = normalize_chunks(largest, (len(positions),))
    starts = np.cumsum([0, *own_sizes])
    name = f"rearrange-{uuid4().hex}"
    graph = {}
    for number, wanted in enumerate(np.split(positions, np.cumsum(sizes)[:-1])):
        order = np.argsort(wanted, kind="stable")
        places = np.argsort(order)
        absent, *by_chunk = np.split(wanted[order], np.searchsorted(wanted[order], starts[:-1]))
        pieces = {chunk: kept - starts[chunk] for chunk, kept in enumerate(by_chunk) if len(kept)}
        for column in chunk_columns(values, axis):
            parts: list[Any] = []
            if len(absent):
                shape = [values.chunks[1 - axis][column[0]]]
                shape.insert(axis, len(absent))
                zeros = sparse.csr_array if compact.sparse else np.zeros
                parts.append(Task(None, zeros, tuple(shape), dtype=values.dtype))
            for chunk, kept in pieces.items():
                key = (*chunk_key(f"part-{name}", column, axis, chunk), number)
                whole = TaskRef(chunk_key(values.name, column, axis, chunk))
                graph[key] = Task(key, _take_from_chunk, whole, axis, kept, compact.sparse)
                parts.append(TaskRef(key))
            key = chunk_key(name, column, axis, number)
            graph[key] = Task(key, _join_in_order, axis, places, *parts)
    return replace(compact, values=derived_array(values, name, graph, axis, sizes, values.dtype))


def chunk_columns(values: da.Array, axis: int) -> list[tuple[int, ...]]:
    """The places in the grid of chunks, over every axis but one."""
    counts = [count for other, count in enumerate(values.numblocks) if other != axis]
    return list(np.ndindex(*counts))


def chunk_key(name: str, column: tuple[int, ...], axis: int, number: int) -> tuple[Any, ...]:
    """Dask's key for the chunk that has this number along the axis, in one of `chunk_columns`."""
    return (name, *column[:axis], number, *column[axis:])


def derived_array(
    values: da.Array, name: str, graph: dict[Any, Any], axis: int, sizes: tuple[int, ...], dtype: Any
) -> da.Array:
    """The array that a graph makes from `values`, whose chunks have new sizes along one axis."""
    chunks = (*values.chunks[:axis], sizes, *values.chunks[axis + 1 :])
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[values])  # type: ignore[list-item]
    return da.Array(layers, name, chunks, meta=np.empty((0,) * values.ndim, dtype))


def _runs(sizes: tuple[int, ...], positions: np.ndarray) -> list[dict[int, np.ndarray]]:
    """For each new chunk, the numbers of the old chunks that make it, and the positions within each."""
    starts = np.cumsum([0, *sizes])
    largest = max(sizes)
    runs: list[dict[int, np.ndarray]] = []
    room = 0
    for chunk, (first, last) in enumerate(pairwise(np.searchsorted(positions, starts))):
        kept = positions[first:last] - starts[chunk]
        if not len(kept):
            continue
        if len(kept) > room:
            runs.append({})
            room = largest
        runs[-1][chunk] = kept
        room -= len(kept)
    return runs


def _take_from_chunk(chunk: Any, axis: int, kept: np.ndarray, is_sparse: bool) -> Any:
    if not is_sparse:
        chunk = dense(chunk)
    if len(kept) == chunk.shape[axis]:
        return chunk
    if not is_sparse:
        return chunk.take(kept, axis)
    if chunk.format not in ("csr", "csc"):
        chunk = chunk.tocsr()
    return chunk[:, kept] if axis else chunk[kept]


def _join_in_order(axis: int, places: np.ndarray, *parts: Any) -> Any:
    joined = _join(axis, *parts)
    if (np.diff(places) > 0).all():
        return joined
    return joined[:, places] if axis else joined[places]


def _join(axis: int, *parts: Any) -> Any:
    if len(parts) == 1:
        return parts[0]
    if sparse.issparse(parts[0]):
        stack = sparse.hstack if axis else sparse.vstack
        return stack(parts, parts[0].format)
    return np.concatenate(parts, axis)
