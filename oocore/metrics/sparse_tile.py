"""All samples by some features that are mostly zeros, for the kernels that can skip the zeros."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.kernels.feature_fits import sparse_ranges, sparse_sums
from oocore.metrics.tile import TILE_WIDTH, Tile, aligned_copy

_MOST_DENSE = 2**22


def canonical(values: Any) -> sparse.csc_array:
    """Return a sparse matrix as CSC, with its rows in order and without repeated entries or stored zeros.

    It is copied only if it must change.
    """
    matrix = sparse.csc_array(values)
    if matrix.has_canonical_format and not (matrix.data == 0).any():
        return matrix
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def finite_columns(matrix: sparse.csc_array) -> np.ndarray:
    """Mark the columns that have no missing value."""
    finite = np.ones(matrix.shape[1], bool)
    gaps = np.flatnonzero(~np.isfinite(matrix.data))
    finite[np.searchsorted(matrix.indptr, gaps, side="right") - 1] = False
    return finite


def worth_keeping_sparse(matrix: sparse.csc_array) -> np.ndarray:
    """Mark the columns that are so empty that the sparse kernels for pairs of samples are the quicker."""
    n_samples = matrix.shape[0]
    entries = np.diff(matrix.indptr).astype(float)
    # Both costs are in processor cycles: so many for each value, and so many for each pair of values.
    sparse_cost = 40 * entries + 0.75 * entries**2
    dense_cost = 4 * n_samples + n_samples**2 / 24
    return np.asarray((sparse_cost < dense_cost) & (entries < n_samples / 2))


def dense_runs(columns: np.ndarray, n_samples: int) -> list[np.ndarray]:
    """Cut the columns into runs that are small enough to be made dense."""
    width = int(np.clip(_MOST_DENSE // n_samples, 1, TILE_WIDTH))
    return [columns[start : start + width] for start in range(0, len(columns), width)]


@dataclass(frozen=True, eq=False)
class SparseTile:
    """Holds finite values, without repeated entries or stored zeros, and their `positions`."""

    #: The values in float32 or float64. Sorting and counting them needs no wider copy.
    stored: sparse.csc_array
    positions: np.ndarray
    standardize: bool = False

    @classmethod
    def of(cls, matrix: sparse.csc_array, positions: np.ndarray) -> "SparseTile":
        """Make the tile of a `canonical` matrix of any type, whose indices it shares."""
        dtype = np.float32 if np.can_cast(matrix.dtype, np.float32) else np.float64
        vectors = (matrix.data.astype(dtype, copy=False), matrix.indices, matrix.indptr)
        return cls(sparse.csc_array(vectors, shape=matrix.shape), positions)

    @cached_property
    def values(self) -> sparse.csc_array:
        """The values in float64."""
        return self._with_entries(self.stored.data.astype(float, copy=False))

    def dense(self) -> Iterator[Tile]:
        """Yield the same features as ordinary tiles."""
        for columns in dense_runs(np.arange(len(self.positions)), self.values.shape[0]):
            tile = Tile(aligned_copy(self.values[:, columns].toarray(), np.float64), self.positions[columns])
            yield tile.standardized() if self.standardize else tile

    @cached_property
    def scale(self) -> np.ndarray | None:
        """If standardized, one over each feature's standard deviation, or 0 if it is all zeros."""
        if not self.standardize:
            return None
        n_samples, width = self.values.shape
        data = self.values.data
        columns = self._columns
        means = np.bincount(columns, data, width) / n_samples
        squares = np.bincount(columns, np.square(data - means[columns]), width)
        n_zeros = n_samples - np.diff(self.values.indptr)
        deviations = np.sqrt((squares + n_zeros * means**2) / (n_samples - 1))
        return np.asarray(np.divide(1, deviations, out=np.zeros(width), where=deviations > 0))

    @cached_property
    def scaled(self) -> sparse.csc_array:
        """The values times their `scale`. They are not shifted, since zeros must stay zeros."""
        if self.scale is None:
            return self.values
        return self._with_entries(self.values.data * self.scale[self._columns])

    @cached_property
    def ranks(self) -> sparse.csc_array:
        """For each entry, the number of smaller values in its column, less that number for 0."""
        n_samples, width = self.values.shape
        starts = self.values.indptr
        columns = self._columns
        order = np.lexsort((self.values.data, columns))
        ordered = self.values.data[order]
        places = np.arange(len(order))
        first_of_run = np.ones(len(order), bool)
        first_of_run[1:] = (ordered[1:] != ordered[:-1]) | (columns[1:] != columns[:-1])
        smaller = np.maximum.accumulate(np.where(first_of_run, places, 0)) - starts[columns]
        negatives = np.bincount(columns[ordered < 0], minlength=width)
        zeros = n_samples - np.diff(starts)
        ranks = np.empty(len(order))
        ranks[order] = smaller - negatives[columns] + (ordered > 0) * zeros[columns]
        return self._with_entries(ranks)

    def select(self, wanted: np.ndarray) -> "SparseTile":
        """Return a tile of the features that are marked."""
        if wanted.all():
            return self
        return SparseTile(self.stored[:, wanted], self.positions[wanted], self.standardize)

    @property
    def origins(self) -> np.ndarray:
        """One of each feature's values: 0 if it has any. The sums below are of the values less this."""
        return np.asarray(self._ranges[0])

    @property
    def spans(self) -> np.ndarray:
        """Each feature's largest value less its smallest."""
        return np.asarray(self._ranges[1])

    @property
    def squares(self) -> np.ndarray:
        """Each feature's sum of squares."""
        return np.asarray(self._ranges[2])

    def sums_by(self, codes: np.ndarray) -> np.ndarray:
        """Return the sums over the samples with each code from 0, with shape (codes, features)."""
        sums = np.zeros((len(self.positions), codes.max() + 1))
        sparse_sums(self.values.data, self.values.indices, self.values.indptr, self.origins, codes, sums)
        return sums.T

    def products(self, weights: np.ndarray) -> np.ndarray:
        """Return the products with each row of weights over the samples, with shape (rows, features)."""
        shifted = self.values
        if self.origins.any():
            shifted = self._with_entries(shifted.data - self.origins[self._columns])
        return np.asarray(shifted.T @ weights.T).T

    @cached_property
    def _ranges(self) -> np.ndarray:
        return sparse_ranges(self.values.data, self.values.indptr, self.values.shape[0])

    @cached_property
    def _columns(self) -> np.ndarray:
        """The column of each stored entry."""
        return np.repeat(np.arange(self.values.shape[1]), np.diff(self.values.indptr))

    def _with_entries(self, data: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((data, self.stored.indices, self.stored.indptr), shape=self.stored.shape)
