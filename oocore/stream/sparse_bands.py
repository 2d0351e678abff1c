"""Sparse chunks of some samples are turned by feature once, cut up, and stacked again with little copying."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Band(NamedTuple):
    """Some samples by some features, as the vectors of a CSC matrix. They are far cheaper to cut and send."""

    values: np.ndarray
    rows: np.ndarray
    pointers: np.ndarray
    n_rows: int

    def columns(self, columns: slice) -> "Band":
        """Neighbouring columns, whose entries are not copied."""
        pointers = self.pointers[columns.start : columns.stop + 1]
        entries = slice(pointers[0], pointers[-1])
        return Band(self.values[entries], self.rows[entries], pointers - pointers[0], self.n_rows)

    def as_matrix(self) -> sparse.csc_array:
        shape = (self.n_rows, len(self.pointers) - 1)
        return sparse.csc_array((self.values, self.rows, self.pointers), shape=shape)


def shared_columns(matrix: Any, columns: slice) -> sparse.csc_array:
    """Neighbouring columns of a CSC matrix, without the search that SciPy's slicing makes."""
    return Band(matrix.data, matrix.indices, matrix.indptr, matrix.shape[0]).columns(columns).as_matrix()


def band_of(chunks: Sequence[Any], kept_rows: Sequence[np.ndarray | None]) -> Band:
    """Stack the rows to keep of sparse chunks, which are samples by features. None keeps all of a chunk."""
    parts = [
        chunk if rows is None else chunk.tocsr()[rows] for chunk, rows in zip(chunks, kept_rows, strict=True)
    ]
    matrix = (parts[0] if len(parts) == 1 else sparse.vstack(parts)).tocsc()
    n_rows = matrix.shape[0]
    return Band(matrix.data, matrix.indices.astype(np.min_scalar_type(n_rows)), matrix.indptr, n_rows)


def stacked_bands(bands: Sequence[Band]) -> sparse.csc_array:
    """The matrix of bands of the same features, one below another."""
    lengths = np.array([np.diff(band.pointers) for band in bands], np.int64)
    n_rows = sum(band.n_rows for band in bands)
    n_entries = int(lengths.sum())
    index = np.int32 if max(n_rows, n_entries) < 2**31 else np.int64
    pointers = np.append(0, np.cumsum(lengths.sum(axis=0)))
    starts = pointers[:-1] + np.cumsum(lengths, axis=0) - lengths

    values = np.empty(n_entries, bands[0].values.dtype)
    rows = np.empty(n_entries, index)
    first_row = 0
    for band, own_starts, own_lengths in zip(bands, starts, lengths, strict=True):
        places = np.repeat(own_starts - band.pointers[:-1], own_lengths) + np.arange(len(band.values))
        values[places] = band.values
        rows[places] = band.rows.astype(index) + first_row
        first_row += band.n_rows
    return Band(values, rows, pointers.astype(index), n_rows).as_matrix()
