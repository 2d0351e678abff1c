"""Compressed sparse matrices, read in sparse chunks and made dense only for those who need that."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse

from oocore.arrays import Box, Compact
from oocore.chunking import chunk_limit, chunk_target
from oocore.errors import InputError
from oocore.io.arrays.lazy import BlockReader
from oocore.io.base.files import RemoteFile


class SparseReader(BlockReader):
    """Reads a CSR or CSC matrix from its three vectors, which may be arrays or readers.

    `kept` selects columns of the first kind, or rows of the second. `large_chunks` is for a matrix that will
    not be made dense: its chunks then fill Dask's limit, and are read in much less time.
    """

    def __init__(
        self,
        source: str,
        shape: Sequence[int],
        by_rows: bool,
        vectors: Sequence[Any],
        kept: np.ndarray | None = None,
        large_chunks: bool = False,
    ) -> None:
        self.by_rows = by_rows
        self.kept = kept
        self.values, self.indices, self.pointers = vectors
        # A line is a row of a CSR matrix, or a column of a CSC matrix.
        n_lines, self.length = map(int, shape if by_rows else shape[::-1])
        if self.pointers.shape != (n_lines + 1,):
            raise InputError(f"{source}: the sparse matrix does not fit its shape. Write it again.")
        self.fill = self.values.shape[0] / max(1, n_lines * self.length)
        length = self.length if kept is None else len(kept)
        piece = min(length, max(1, chunk_target() // self.values.dtype.itemsize))
        together = 1
        if large_chunks:
            together = max(1, chunk_limit() // max(1, piece * self.values.dtype.itemsize))
        if by_rows:
            super().__init__(source, (n_lines, length), self.values.dtype, (together, piece))
        else:
            super().__init__(source, (length, n_lines), self.values.dtype, (piece, together))
        self.sources = [source for vector in vectors for source in getattr(vector, "sources", [vector])]

    @cached_property
    def line_starts(self) -> np.ndarray:
        """Where each line's entries start, and where the last ends. Every chunk needs these."""
        return self.pointers[(slice(None),)]

    def read(self, box: Box) -> Any:
        lines, within = box if self.by_rows else box[::-1]
        pointers = self.line_starts[lines.start : lines.stop + 1].astype(np.int64)
        entries = (slice(int(pointers[0]), int(pointers[-1])),)
        starts = pointers - pointers[0]
        # SciPy would copy 32-bit indices to match 64-bit starts.
        if np.abs(starts).max() <= np.iinfo(np.int32).max:
            starts = starts.astype(np.int32)
        values, indices = self._entries(entries)
        vectors = (np.asarray(values, self.dtype), indices, starts)
        matrix = sparse.csr_array(vectors, shape=(lines.stop - lines.start, self.length))
        # A damaged index would otherwise be written out of bounds.
        matrix.check_format(full_check=True)
        if self.kept is not None:
            matrix = matrix[:, self.kept[within]]
        elif within != slice(0, self.length):
            matrix = matrix[:, within]
        return matrix if self.by_rows else matrix.T

    def _entries(self, entries: Box) -> tuple[np.ndarray, np.ndarray]:
        """The values and their indices. From a URL they are fetched side by side, to wait only once."""
        if not any(isinstance(source, RemoteFile) for source in self.sources):
            return self.values[entries], self.indices[entries]
        with ThreadPoolExecutor(1) as thread:
            indices = thread.submit(self.indices.__getitem__, entries)
            return self.values[entries], indices.result()

    def to_dask(self, sample_axis: int = 0, itemsize: int | None = None) -> da.Array:
        return Compact(super().to_dask(sample_axis, itemsize), sparse=True, fill=self.fill).expanded()


def sparse_in_memory(matrix: Any, sample_axis: int) -> da.Array:
    """A SciPy matrix as a dense Dask array, whose chunks span the samples."""
    matrix = matrix.tocsc() if sample_axis == 0 else matrix.tocsr()
    vectors = (matrix.data, matrix.indices, matrix.indptr)
    return SparseReader("The sparse matrix", matrix.shape, sample_axis == 1, vectors).to_dask(sample_axis)
