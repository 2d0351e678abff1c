"""Each sample's depth and share of gaps, tallied during the pass for the warnings about a study."""

from dataclasses import dataclass, field, fields

import numpy as np
from scipy import sparse

from oocore.kernels import row_sums
from oocore.kernels.vectors import aligned_empty
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile
from oocore.value_range import LARGEST_LOG

#: The sample coordinates in which saved distances keep the two rows of the result.
DEPTH = "oocore_depth"
GAPS = "oocore_gaps"

# The first features show what kind of values these are, at a cost that does not grow.
_FEATURES_IN_DETAIL = 2**15
_FEWEST_FEATURES = 50


@dataclass
class _Sums:
    """Holds sums over features, with a value for each sample in every field."""

    n_features: np.ndarray
    n_gaps: np.ndarray
    n_negative: np.ndarray
    total: np.ndarray
    # The rest cover the first features only.
    n_zero: np.ndarray
    n_positive: np.ndarray
    #: Only its sum over the samples is used, so a sparse tile adds all of its count to the first.
    n_whole: np.ndarray
    total_unlogged: np.ndarray


@dataclass
class _Extremes:
    """Holds each sample's largest value, its smallest above zero, and how often that occurs."""

    #: Only the largest of all is used, so a sparse tile gives that to every sample.
    largest: np.ndarray
    smallest: np.ndarray
    n_smallest: np.ndarray

    def merged(self, other: "_Extremes") -> "_Extremes":
        smallest = np.minimum(self.smallest, other.smallest)
        count = sum(np.where(part.smallest == smallest, part.n_smallest, 0) for part in (self, other))
        return _Extremes(np.maximum(self.largest, other.largest), smallest, np.asarray(count))


@dataclass
class _Total:
    sums: _Sums
    extremes: _Extremes


@dataclass(frozen=True)
class SampleTallies(Summary):
    """Tallies each sample's relative depth and its share of missing values, giving shape (2, samples).

    The depths are NaN unless the values look like counts. Counts are recognised even after they were scaled
    or transformed by log(1 + x), because a sample's smallest value above zero is then one read, and occurs
    again and again.
    """

    depth: bool = True
    gaps: bool = True
    #: Whether the values are known to be ln(1 + counts).
    logged: bool = False
    name: str = field(default="tallies of each sample", init=False)
    raw = True
    likes_genotypes = True
    sample_axes = (1,)

    @property
    def coordinates(self) -> dict[str, int]:
        """The rows that were asked for, by the name under which they are saved."""
        rows = {}
        if self.depth:
            rows[DEPTH] = 0
        if self.gaps:
            rows[GAPS] = 1
        return rows

    def start(self, n_samples: int) -> _Total:
        extremes = _Extremes(np.zeros(n_samples), np.full(n_samples, np.inf), np.zeros(n_samples))
        return _Total(_Sums(*np.zeros((len(fields(_Sums)), n_samples))), extremes)

    def add(self, total: _Total, tile: Tile) -> None:
        sums = total.sums
        values = tile.values
        low, high = tile.extremes
        sums.n_features += values.shape[1]
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            gaps = ~np.isfinite(values)
            # A feature that has no value at all is dropped, not imputed.
            sums.n_gaps += gaps.sum(axis=1, dtype=np.int32) - np.count_nonzero(gaps.all(axis=0))
            if self.depth:
                values = np.where(gaps, 0, values)
                low = values.min(axis=0)
        if not self.depth:
            return
        if low.min() < 0:
            sums.n_negative += 1
            return
        with np.errstate(over="ignore"):
            sums.total += values.sum(axis=1)
        in_detail = tile.positions < _FEATURES_IN_DETAIL
        if in_detail.any():
            self._add_details(total, values if in_detail.all() else values[:, in_detail])

    def add_genotypes(self, total: _Total, tile: GenotypeTile) -> None:
        sums = total.sums
        n_samples, width = tile.halves.shape
        ones, twos, gaps = tile.sample_counts
        sums.n_features += width
        sums.n_gaps += gaps - np.count_nonzero(tile.n_gaps == n_samples)
        if not self.depth:
            return
        sums.total += ones + 2 * twos
        in_detail = tile.positions < _FEATURES_IN_DETAIL
        if not in_detail.any():
            return
        if not in_detail.all():
            ones, twos, _ = tile.select(in_detail).sample_counts
        n_positive = ones + twos
        sums.n_positive += n_positive
        sums.n_zero += np.count_nonzero(in_detail) - n_positive
        sums.n_whole += n_positive
        sums.total_unlogged += ones * np.expm1(1) + twos * np.expm1(2)
        largest = np.select([twos > 0, ones > 0], [2.0, 1.0], 0)
        smallest = np.select([ones > 0, twos > 0], [1.0, 2.0], np.inf)
        found = _Extremes(largest, smallest, np.asarray(np.where(ones > 0, ones, twos)))
        total.extremes = total.extremes.merged(found)

    @staticmethod
    def _add_details(total: _Total, values: np.ndarray) -> None:
        """Add the tallies that show what kind of values these are. None of them is negative or missing."""
        sums = total.sums
        positive = values > 0
        n_positive = np.count_nonzero(positive, axis=1)
        n_zero = values.shape[1] - n_positive
        sums.n_positive += n_positive
        sums.n_zero += n_zero
        sums.n_whole += np.count_nonzero(values == np.rint(values), axis=1) - n_zero
        largest = values.max(axis=1)
        if largest.max() < LARGEST_LOG:
            sums.total_unlogged += np.exp(values).sum(axis=1, dtype=float) - values.shape[1]
        smallest = np.where(positive, values, np.inf).min(axis=1)
        found = _Extremes(largest, smallest, np.count_nonzero(values == smallest[:, None], axis=1))
        total.extremes = total.extremes.merged(found)

    def add_sparse(self, total: _Total, tile: SparseTile) -> None:
        sums = total.sums
        entries = tile.stored
        n_samples, width = entries.shape
        sums.n_features += width
        if not self.depth:
            return
        if entries.data.min(initial=0) < 0:
            sums.n_negative += 1
            return
        in_detail = tile.positions < _FEATURES_IN_DETAIL
        if not in_detail.all():
            later = entries[:, ~in_detail]
            sums.total += np.bincount(later.indices, later.data, n_samples)
            entries = entries[:, in_detail]
        self._add_sparse_details(total, entries)

    @staticmethod
    def _add_sparse_details(total: _Total, entries: sparse.csc_array) -> None:
        """As `_add_details`, for entries above zero. It also adds them to the samples' totals."""
        sums = total.sums
        n_samples, width = entries.shape
        values = entries.data
        tallies = aligned_empty((n_samples, 4), np.float64)
        tallies[:] = 0
        tallies[:, row_sums.SMALLEST] = np.inf
        row_sums.tally_rows(values, entries.indices, entries.indptr, tallies)
        row_totals, n_positive, smallest, n_smallest = tallies.T
        sums.total += row_totals
        sums.n_positive += n_positive
        sums.n_zero += width - n_positive
        n_whole = row_sums.count_whole(values)
        sums.n_whole[0] += n_whole
        largest = values.max(initial=0)
        # Logarithms of counts are not all whole.
        if largest < LARGEST_LOG and n_whole < len(values):
            # NumPy has vector instructions for this only in float32, which is as precise as a depth needs.
            unlogged = np.exp(values, dtype=np.float32)
            matrix = sparse.csc_array((unlogged, entries.indices, entries.indptr), shape=entries.shape)
            sums.total_unlogged += matrix @ np.ones(width, np.float32) - n_positive
        total.extremes = total.extremes.merged(_Extremes(np.full(n_samples, largest), smallest, n_smallest))

    def combine(self, first: _Total, second: _Total) -> _Total:
        sums = (getattr(first.sums, item.name) + getattr(second.sums, item.name) for item in fields(_Sums))
        return _Total(_Sums(*sums), first.extremes.merged(second.extremes))

    def finalise(self, total: _Total, n_features: int) -> np.ndarray:
        depths = self._depths(total.sums, total.extremes)
        shares = total.sums.n_gaps / total.sums.n_features
        if not self.gaps:
            shares = np.zeros_like(shares)
        if depths is None:
            depths = np.full(len(shares), np.nan)
        return np.array([depths, shares])

    def nbytes(self, n_samples: int) -> int:
        return 8 * n_samples * (len(fields(_Sums)) + len(fields(_Extremes)))

    def _depths(self, sums: _Sums, extremes: _Extremes) -> np.ndarray | None:
        """Return each sample's depth up to a common factor, or None unless the values look like counts."""
        if sums.n_negative.any() or not sums.n_positive.any() or np.isinf(sums.total).any():
            return None
        if sums.n_features[0] < _FEWEST_FEATURES:
            return None
        one_read = extremes.smallest
        largest = extremes.largest.max()
        if largest < LARGEST_LOG and (self.logged or np.mean(np.isclose(one_read, np.log(2))) > 0.5):
            return sums.total_unlogged
        # Counts that have zeros have ones. An instrument's zeros are what fell below its threshold.
        has_ones = extremes.n_smallest.sum() >= sums.n_zero.sum() / 20
        # Estimated counts are whole wherever no read is shared. Codes, such as genotypes, stay small.
        if sums.n_whole.sum() >= 0.25 * sums.n_positive.sum() and largest >= 10:
            skewed = largest >= 50 * sums.total.sum() / sums.n_features.sum()
            logs = largest < LARGEST_LOG and sums.n_whole.sum() < sums.n_positive.sum()
            return sums.total if (has_ones or skewed) and not logs else None
        smallest_repeats = np.mean((extremes.n_smallest >= 3) & (sums.n_zero > 0)) >= 0.8
        # Values that were only rounded have the same smallest one in most samples.
        _, n_sharing = np.unique(one_read, return_counts=True)
        if not smallest_repeats or n_sharing.max() > len(one_read) / 2:
            return None
        if largest >= LARGEST_LOG:
            return np.asarray(sums.total / one_read)
        # Undoing the right logarithm gives all samples the total that they were scaled to.
        natural_logs = np.ptp(sums.total_unlogged) < 0.01 * sums.total_unlogged.mean()
        log_of_base = 1 if natural_logs else np.log(2)
        return np.asarray(1 / np.expm1(one_read * log_of_base))
