"""Turn anything that can read a block of values into a Dask array."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from scipy.sparse import issparse

from oocore.arrays import Box
from oocore.chunking import read_chunks
from oocore.errors import InputError
from oocore.io.base.files import File, RemoteFile
from oocore.redaction import described
from oocore.stamps import Stamp

#: The place of a chunk in the grid of chunks.
Index = tuple[int, ...]


class BlockReader(ABC):
    """An array that is read a box at a time. Readers travel to workers, so they hold no open files.

    `stored` is the shape of the smallest piece that can be read alone, and `files` must stay as they are.
    """

    def __init__(
        self,
        source: str,
        shape: Sequence[int],
        dtype: Any,
        stored: Sequence[int] | None = None,
        files: Sequence[File] = (),
    ) -> None:
        # A remote file checks each reply itself.
        self.stamps = [Stamp.of(file) for file in files if not isinstance(file, RemoteFile)]
        #: The files and the arrays in memory that it reads from, for `within_reach`.
        self.sources: list[Any] = list(files)
        self.source = source
        self.shape = tuple(int(size) for size in shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.stored = stored

    @abstractmethod
    def read(self, box: Box) -> np.ndarray:
        """The values in a box that is not empty, given as a slice with a start and a stop for each axis."""

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        # Dask folds later indexing into the read, so steps and single positions arrive here too.
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        box: list[slice] = []
        within: list[slice | int] = []
        for index, size in zip(key, self.shape, strict=True):
            picked = range(size)[index]
            ends = [picked] if isinstance(picked, int) else [*picked[:1], *picked[-1:]]
            box.append(slice(min(ends, default=0), max(ends, default=-1) + 1))
            within.append(0 if isinstance(picked, int) else slice(None, None, picked.step))
        if 0 in extent(box):
            return np.empty(extent(box), self.dtype)[tuple(within)]
        try:
            block = self.read(tuple(box))
            # Sparse chunks are only ever asked for whole.
            return block if issparse(block) else np.asarray(block, self.dtype)[tuple(within)]
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each codec and file system has its own kinds of error.
            place = ", ".join(f"{part.start}:{part.stop}" for part in box)
            raise InputError(
                f"{self.source}: the values at [{place}] cannot be read ({described(error)}). "
                "If the data is damaged or cut short, copy or write it again."
            ) from error
        finally:
            for stamp in self.stamps:
                stamp.check(self.source)

    def to_dask(self, sample_axis: int = 0, itemsize: int | None = None) -> da.Array:
        """The whole array, lazily, in chunks that are made of whole stored chunks.

        `itemsize` is the size of a value, if it will grow beyond the stored one.
        """
        chunks = read_chunks(self.shape, itemsize or self.dtype.itemsize, sample_axis, self.stored)
        meta = np.empty((0,) * self.ndim, self.dtype)
        # A fresh name each time: a cluster must not serve cached chunks of a file that has changed.
        return da.from_array(self, chunks, name=False, asarray=False, fancy=False, meta=meta)


def extent(box: Sequence[slice]) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(part.stop - part.start for part in box)


def chunks_in(box: Box, chunk_shape: Sequence[int]) -> list[Index]:
    """The stored chunks that a box touches, in C order."""
    sides = zip(box, chunk_shape, strict=True)
    return list(product(*(range(side.start // size, -(-side.stop // size)) for side, size in sides)))
