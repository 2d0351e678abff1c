"""Sum the samples of a lazy array into fewer, in one read of each chunk.

The sums are made in bands that fit in a chunk. For a band, each task adds a batch of chunks into one
dense array, and those arrays are added in a tree.
"""

from math import prod
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef
from scipy import sparse

from oocore.arrays import Compact, dense
from oocore.chunking import chunk_limit, read_chunks
from oocore.io.arrays.taking import chunk_columns, chunk_key, derived_array, take

# A batch is also bounded in chunks, since some may be much fuller than the average.
_MOST_CHUNKS = 32
# Sums that are fuller than this are smaller, and quicker to test, as dense arrays.
_FULLEST_SPARSE = 0.5
_INDEX_BYTES = 4
# With cells in random order, adding to this much at a time takes half as long as adding to a whole band.
_CACHE_BYTES = 4 * 2**20


def summed(values: da.Array, axis: int, sum_of_sample: np.ndarray) -> da.Array:
    """The sums along an axis, given each sample's sum as a number from 0 up, with none unused.

    Whole numbers are summed as 64-bit integers and all others as float64. A NaN makes its sum NaN.
    """
    compact = Compact.behind(values)
    if not compact.sparse:
        # The code of a gap must become NaN before anything is added to it.
        compact = Compact(values)
    dtype = _sum_dtype(values.dtype)
    sizes = np.bincount(sum_of_sample)
    width = prod(values.chunksize) // values.chunksize[axis]
    height = max(1, _task_bytes() // (int(width) * dtype.itemsize))
    bands = []
    for first in range(0, len(sizes), height):
        members = np.flatnonzero((sum_of_sample >= first) & (sum_of_sample < first + height))
        bands.append(_band(take(compact, axis, members), axis, sum_of_sample[members] - first, dtype))
    sums = da.concatenate(bands, axis)
    # Chunks that were tall and narrow have become tiny.
    sums = sums.rechunk(read_chunks(sums.shape, dtype.itemsize, axis, sums.chunksize))
    # This is the fill that the sums would have if the entries fell at random.
    fill = float(np.mean(1 - (1 - min(compact.fill, 1)) ** sizes))
    if compact.sparse and fill <= _FULLEST_SPARSE:
        return Compact(sums.map_blocks(sparse.csr_array, meta=sums._meta), sparse=True, fill=fill).expanded()
    return sums


def _sum_dtype(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "f":
        return np.dtype(np.float64)
    return np.dtype(np.uint64 if dtype == np.uint64 else np.int64)


def _task_bytes() -> int:
    """A task holds a batch of chunks and a band of sums, and each may take half of the limit."""
    return chunk_limit() // 2


def _band(members: Compact, axis: int, sum_of_sample: np.ndarray, dtype: np.dtype) -> da.Array:
    """The sums of one band, as one chunk along the axis."""
    values = members.values
    n_sums = int(sum_of_sample.max()) + 1
    targets = np.split(sum_of_sample, np.cumsum(values.chunks[axis])[:-1])
    batch_size = _batch_size(members)
    name = f"sums-{uuid4().hex}"
    graph: dict[Any, Task] = {}

    def add_task(function: Any, *arguments: Any) -> TaskRef:
        key = (f"partial-{name}", len(graph))
        graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    for column in chunk_columns(values, axis):
        chunks = [TaskRef(chunk_key(values.name, column, axis, number)) for number in range(len(targets))]
        partials = []
        for start in range(0, len(chunks), batch_size):
            batch = slice(start, start + batch_size)
            partials.append(add_task(_sum_batch, axis, n_sums, dtype, targets[batch], *chunks[batch]))
        # Adding them in pairs leaves the fewest waiting in memory.
        while len(partials) > 2:
            partials = [add_task(_add, *partials[start : start + 2]) for start in range(0, len(partials), 2)]
        key = chunk_key(name, column, axis, 0)
        graph[key] = Task(key, _add, *partials)
    return derived_array(values, name, graph, axis, (n_sums,), dtype)


def _batch_size(members: Compact) -> int:
    """How many chunks one task sums."""
    value_bytes: float = members.values.dtype.itemsize
    if members.sparse:
        value_bytes = members.fill * (value_bytes + _INDEX_BYTES)
    chunk_bytes = max(1, prod(members.values.chunksize) * value_bytes)
    return int(np.clip(_task_bytes() // chunk_bytes, 1, _MOST_CHUNKS))


def _sum_batch(
    axis: int, n_sums: int, dtype: np.dtype, targets: list[np.ndarray], *chunks: Any
) -> np.ndarray:
    """The sums over some chunks of the same features. `targets` has each sample's sum, chunk by chunk."""
    features = [size for other, size in enumerate(chunks[0].shape) if other != axis]
    sums = np.zeros((n_sums, *features), dtype)
    by_rows = []
    for chunk, sum_of_row in zip(chunks, targets, strict=True):
        if not sparse.issparse(chunk):
            _add_dense_rows(np.moveaxis(dense(chunk), axis, 0), sum_of_row, sums)
            continue
        rows = chunk.T if axis else chunk
        if rows.format == "csc":
            _add_csc(rows, sum_of_row, sums)
        else:
            by_rows.append((rows.tocsr(), sum_of_row))
    if by_rows:
        _add_csr(by_rows, sums)
    return np.moveaxis(sums, 0, axis)


def _add_csc(rows: Any, sum_of_row: np.ndarray, sums: np.ndarray) -> None:
    # numba takes half a second to import, which no other way of opening data should pay.
    from oocore.kernels.row_sums import add_csc_rows

    add_csc_rows(rows.data, rows.indices, rows.indptr, sum_of_row, sums)


def _add_csr(chunks: list[tuple[Any, np.ndarray]], sums: np.ndarray) -> None:
    """Add CSR chunks to a few sums at a time, which then stay in the processor's cache."""
    from oocore.kernels.row_sums import add_csr_rows

    step = max(1, _CACHE_BYTES // sums[0].nbytes)
    for first in range(0, len(sums), step):
        for rows, sum_of_row in chunks:
            add_csr_rows(rows.data, rows.indices, rows.indptr, sum_of_row - first, sums[first : first + step])


def _add_dense_rows(rows: np.ndarray, sum_of_row: np.ndarray, sums: np.ndarray) -> None:
    order = np.argsort(sum_of_row, kind="stable")
    present, starts = np.unique(sum_of_row[order], return_index=True)
    for number, members in zip(present, np.split(order, starts[1:]), strict=False):
        sums[number] += rows[members].sum(axis=0, dtype=sums.dtype)


def _add(first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
    return first if second is None else first + second
