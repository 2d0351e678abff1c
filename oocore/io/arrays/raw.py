"""Uncompressed arrays in files, and a place to collect rows until their number is known."""

import os
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import dask.array as da
import numpy as np

from oocore.arrays import Box, as_dask
from oocore.chunking import chunk_limit, chunk_target
from oocore.io.arrays.lazy import BlockReader, extent
from oocore.io.base.files import File, RemoteFile
from oocore.io.base.scratch import new_scratch

_MAPPED_BYTES = 2**25
_SHORTEST_RUN = 2**18


class _MappedReader(BlockReader):
    """Reads an array in C order through short-lived memory maps, whose pages do not pile up as resident."""

    def __init__(
        self, source: str, path: os.PathLike[str], shape: Sequence[int], dtype: Any, offset: int = 0
    ) -> None:
        super().__init__(source, shape, dtype, files=[path])
        self.path, self.stored_dtype, self.offset = path, np.dtype(dtype), offset

    def read(self, box: Box) -> np.ndarray:
        block = np.empty(extent(box), self.dtype)
        row_bytes = prod(self.shape[1:]) * self.dtype.itemsize
        step = max(1, _MAPPED_BYTES // row_bytes)
        with open(self.path, "rb") as file:
            for start in range(box[0].start, box[0].stop, step):
                shape = (min(step, box[0].stop - start), *self.shape[1:])
                rows = np.memmap(file, self.stored_dtype, "r", self.offset + start * row_bytes, shape)
                block[start - box[0].start :][: shape[0]] = rows[(slice(None), *box[1:])]
        return block


class _RangeReader(BlockReader):
    """Reads an array in C order at a URL, with a range of bytes for each run of values in a box."""

    def __init__(self, source: str, file: RemoteFile, shape: Sequence[int], dtype: Any, offset: int) -> None:
        super().__init__(source, shape, dtype, files=[file])
        self.file = file
        self.stored_dtype = np.dtype(dtype)
        self.offset = offset

    def read(self, box: Box) -> np.ndarray:
        partial_axes = [axis for axis, size in enumerate(extent(box)) if size < self.shape[axis]]
        # A run takes in the last axis that the box cuts, and all axes after it.
        last = max(partial_axes, default=0)
        strides = [prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(self.ndim)]
        starts = np.array(self.offset + box[last].start * strides[last], np.int64)
        for side, stride in zip(box[:last], strides, strict=False):
            starts = np.add.outer(starts, np.arange(side.start, side.stop, dtype=np.int64) * stride)
        block = np.empty(extent(box), self.stored_dtype)
        runs = block.reshape(starts.size, -1).view(np.uint8)
        self.file.read_into(starts.ravel().tolist(), runs)
        return block

    def to_dask(self, sample_axis: int = 0, itemsize: int | None = None) -> da.Array:
        self.stored = self._worth_a_request(sample_axis)
        return super().to_dask(sample_axis, itemsize)

    def _worth_a_request(self, sample_axis: int) -> list[int]:
        """The shape of the shortest run to read.

        A chunk that spans the samples needs a request for each of them. Where they are too many for those to
        be long, chunks hold whole rows of a few samples instead.
        """
        wanted = _SHORTEST_RUN
        if sample_axis == 0 and self.shape[0] * _SHORTEST_RUN > chunk_limit():
            wanted = chunk_target()
        count = max(1, min(wanted, chunk_target()) // self.dtype.itemsize)
        run = []
        for size in reversed(self.shape):
            run.append(max(1, min(size, count)))
            count //= max(1, size)
        return run[::-1]


def raw_reader(source: str, file: File, shape: Sequence[int], dtype: Any, offset: int = 0) -> BlockReader:
    """A reader for the array in C order that starts at byte `offset` of a file."""
    if isinstance(file, RemoteFile):
        return _RangeReader(source, file, shape, dtype, offset)
    return _MappedReader(source, file, shape, dtype, offset)


def collect_rows(blocks: Iterable[np.ndarray], width: int, sample_axis: int, source: str) -> da.Array:
    """Stack float64 blocks of rows: in memory while they are few, and else in a temporary file."""
    blocks, held, size = iter(blocks), [np.empty((0, width))], 0
    for block in blocks:
        held.append(block)
        if (size := size + block.nbytes) > chunk_target():
            break
    else:
        return as_dask(np.concatenate(held), sample_axis)
    with new_scratch(source, ".values") as (scratch, file):
        while held:
            file.write(np.ascontiguousarray(held.pop(0)).data)
        for block in blocks:
            file.write(np.ascontiguousarray(block).data)
        count = file.tell() // (8 * width)
    return raw_reader(source, scratch, (count, width), np.float64).to_dask(sample_axis)
