"""Uncompressed arrays in files, and a place to collect rows until their number is known."""

import os
from collections.abc import Iterable, Sequence
from math import prod
from mmap import mmap
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from oocore.chunking import chunk_target, read_chunks
from oocore.io.lazy import BlockReader, Box, extent
from oocore.io.scratch import Scratch

_MAPPED_BYTES = 2**25


class RawReader(BlockReader):
    """Reads an array in C order through short-lived memory maps, whose pages do not pile up as resident."""

    def __init__(
        self, source: str, path: os.PathLike[str], shape: Sequence[int], dtype: Any, offset: int = 0
    ) -> None:
        super().__init__(source, shape, dtype)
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


def in_chunks(values: Any, sample_axis: int = 0) -> da.Array:
    """An array in memory, or mapped from a file, as a Dask array. `da.from_array` would copy all of it."""
    whole_map = isinstance(values, np.memmap) and isinstance(values.base, mmap) and values.mode != "c"
    if whole_map and values.flags.c_contiguous and values.filename and os.path.exists(values.filename):
        name = str(values.filename)
        return RawReader(name, Path(name), values.shape, values.dtype, values.offset).to_dask(sample_axis)
    values, name = np.asarray(values), f"array-{uuid4().hex}"
    chunks = normalize_chunks(read_chunks(values.shape, values.dtype.itemsize, sample_axis), values.shape)
    keys = ((name, *index) for index in np.ndindex(*map(len, chunks)))
    views = {key: values[box] for key, box in zip(keys, slices_from_chunks(chunks), strict=True)}
    return da.Array(views, name, chunks, values.dtype)


def collect_rows(blocks: Iterable[np.ndarray], width: int, sample_axis: int, source: str) -> da.Array:
    """Stack float64 blocks of rows: in memory while they are few, and else in a temporary file."""
    blocks, held, size = iter(blocks), [np.empty((0, width))], 0
    for block in blocks:
        held.append(block)
        if (size := size + block.nbytes) > chunk_target():
            break
    else:
        return in_chunks(np.concatenate(held), sample_axis)
    scratch = Scratch(".values")
    with scratch.writing(source) as file:
        while held:
            file.write(np.ascontiguousarray(held.pop(0)).data)
        for block in blocks:
            file.write(np.ascontiguousarray(block).data)
        count = file.tell() // (8 * width)
    return RawReader(source, scratch, (count, width), np.float64).to_dask(sample_axis)
