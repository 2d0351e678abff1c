"""Some positions along one axis of a lazy array, which stays sparse or packed if it was."""

from dataclasses import replace
from itertools import pairwise
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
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


def _join(axis: int, *parts: Any) -> Any:
    if len(parts) == 1:
        return parts[0]
    if sparse.issparse(parts[0]):
        stack = sparse.hstack if axis else sparse.vstack
        return stack(parts, parts[0].format)
    return np.concatenate(parts, axis)
