"""voom (Law et al. 2014): log counts per million, weighted by the trend of their variance with their size.

The genes are filtered as by edgeR's filterByExpr (Chen, Lun and Smyth 2016), and normalised by TMM.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from oocore.design.matrix import ModelMatrix
from oocore.errors import InputError, listing, warn
from oocore.methods.features.lowess import lowess
from oocore.methods.features.tmm import tmm_factors
from oocore.methods.features.weighted import Weighted, Weighting
from oocore.metrics import Summary, Tile

# A gene is kept if enough samples have the CPM of so many reads in a typical library, and it has so many in
# all.
_LEAST_COUNT = 10
_LEAST_TOTAL = 15
# Enough samples are those of the smallest group, of which only a share is needed beyond this many.
_LARGE_GROUP = 10
_SHARE_OF_LARGE_GROUP = 0.7
# TMM holds the kept counts in memory. Past so many, it rests on evenly spaced genes, but on no fewer than
# these.
_MOST_HELD = 2**25
_FEWEST_HELD = 2000
# Past so many kept genes, the trend too rests on only some, so that no task needs them all.
_MOST_IN_TREND = 2**20
# Its multiples pick those evenly, and unlike a stride they cannot fall in step with the order of the genes.
_GOLDEN = (5**0.5 - 1) / 2
_SPAN = 0.5
_FEWEST_GENES = 2
# Estimated counts are whole wherever no read is shared. Normalised values hardly ever are.
_LEAST_WHOLE = 0.15
_LOG_MILLION = np.log2(1e6)


@dataclass(frozen=True, eq=False)
class _Filter:
    """Keeps the genes that enough samples express. Each pass applies it anew, since a list could be huge."""

    library_sizes: np.ndarray
    least_cpm: float
    least_samples: float

    def keeps(self, counts: np.ndarray) -> np.ndarray:
        """Mark the genes that pass, given their counts as samples by genes."""
        n_expressing = np.count_nonzero(counts / self.library_sizes[:, None] * 1e6 >= self.least_cpm, axis=0)
        is_expressed = n_expressing >= self.least_samples - 1e-8
        return np.asarray(is_expressed & (counts.sum(axis=0) >= _LEAST_TOTAL - 1e-8))


@dataclass(frozen=True, eq=False)
class Voom(Weighting):
    """Gives the log2 CPM of the kept genes, each with the inverse of its predicted variance."""

    matrix: ModelMatrix
    filter: _Filter
    n_kept: int
    #: The library sizes, times their normalisation factors.
    library_sizes: np.ndarray
    #: Log2 counts, and the square root of the standard deviation that the trend gives each.
    trend: tuple[np.ndarray, np.ndarray] | None = None
    assumption = "whose variance follows a trend with the count"

    def apply(self, tile: Tile) -> Weighted:
        assert self.trend is not None
        positions, log_cpm = self.log_cpm(tile)
        fitted_log_counts = log_cpm - self.matrix.residuals(log_cpm) + self.log_millions[:, None]
        deviations = np.square(np.interp(fitted_log_counts, *self.trend))
        return Weighted(positions, log_cpm, 1 / np.square(deviations))

    @property
    def log_millions(self) -> np.ndarray:
        """The log2 of each library's size in millions."""
        return np.log2(self.library_sizes + 1) - _LOG_MILLION

    def log_cpm(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the tile's kept genes, and their values as samples by genes."""
        kept = self.filter.keeps(tile.double)
        counts = tile.double.compress(kept, axis=1)
        return tile.positions[kept], np.log2(counts + 0.5) - self.log_millions[:, None]


def calibrate(matrix: ModelMatrix, ids: Sequence[Any], n_genes: int) -> Generator[Summary, Any, Voom]:
    """Filter, normalise and fit the trend. Each step yields a summary, and is sent its result."""
    totals = yield _Totals()
    _check_counts(totals, ids)

    step = ceil(n_genes / max(_MOST_HELD // len(ids), _FEWEST_HELD))
    least_cpm = _LEAST_COUNT / np.median(totals.library_sizes) * 1e6
    genes = _Filter(totals.library_sizes, least_cpm, _enough_samples(matrix))
    n_kept, library_sizes, held = yield _Expressed(genes, step)
    if n_kept < _FEWEST_GENES:
        raise InputError(
            f"Only {n_kept} of {n_genes:,} features have about {_LEAST_COUNT} reads in enough samples, "
            "which voom needs. If the samples are single cells, give the donor of each as units (--units), "
            "so that they are summed."
        )
    _check_libraries(library_sizes, ids, "no reads in the genes that are expressed")
    factors = tmm_factors(held, library_sizes) if held.size else 1
    voom = Voom(matrix, genes, n_kept, library_sizes * factors)

    means, deviations = yield _MeansAndDeviations(voom, _MOST_IN_TREND / n_kept)
    log_counts, roots = lowess(means + voom.log_millions.mean(), np.sqrt(deviations), _SPAN)
    # The curve can dip to zero or below where genes fit perfectly, which would give them all the weight.
    return replace(voom, trend=(log_counts, np.maximum(roots, 1e-3 * (roots.max() or 1))))


@dataclass
class _CountTotals:
    library_sizes: np.ndarray
    #: The numbers of values that are negative, positive, and positive and whole.
    n_values: np.ndarray


@dataclass(frozen=True, eq=False)
class _Totals(Summary):
    name = "library sizes"

    def start(self, n_samples: int) -> _CountTotals:
        return _CountTotals(np.zeros(n_samples), np.zeros(3))

    def add(self, total: _CountTotals, tile: Tile) -> None:
        values = tile.values
        total.library_sizes += values.sum(axis=1, dtype=float)
        n_positive = np.count_nonzero(values > 0)
        n_fractions = np.count_nonzero(values != np.rint(values))
        total.n_values += np.count_nonzero(tile.extremes[0] < 0), n_positive, n_positive - n_fractions

    def combine(self, first: _CountTotals, second: _CountTotals) -> _CountTotals:
        return _CountTotals(first.library_sizes + second.library_sizes, first.n_values + second.n_values)

    def nbytes(self, n_samples: int) -> int:
        return 8 * n_samples


class _Kept(NamedTuple):
    """What is gathered of some genes that pass the filter."""

    #: Their number, followed by their totals in each sample.
    sums: np.ndarray
    held: list[np.ndarray]


@dataclass(frozen=True, eq=False)
class _Expressed(Summary):
    """Gives the number of the genes that pass the filter, their totals by sample, and their counts."""

    filter: _Filter
    #: Only the counts of every so-manyth gene are gathered.
    step: int
    name = "expressed genes"

    def start(self, n_samples: int) -> _Kept:
        return _Kept(np.zeros(1 + n_samples), [])

    def add(self, total: _Kept, tile: Tile) -> None:
        counts = tile.double
        kept = self.filter.keeps(counts)
        total.sums[0] += np.count_nonzero(kept)
        total.sums[1:] += counts @ kept
        total.held.append(
            counts.compress(kept & (tile.positions % self.step == 0), axis=1).astype(np.float32)
        )

    def combine(self, first: _Kept, second: _Kept) -> _Kept:
        return _Kept(first.sums + second.sums, first.held + second.held)

    def finalise(self, total: _Kept, n_features: int) -> tuple[int, np.ndarray, np.ndarray]:
        return int(total.sums[0]), total.sums[1:], np.hstack(total.held)

    def nbytes(self, n_samples: int) -> int:
        return 8 * n_samples


@dataclass(frozen=True, eq=False)
class _MeansAndDeviations(Summary):
    """Gives two rows over the kept genes: the mean log2 CPM, and its residual standard deviation."""

    voom: Voom
    #: The share of the genes that is taken.
    share: float
    name = "means and deviations of the genes"

    def start(self, n_samples: int) -> list[np.ndarray]:
        return []

    def add(self, total: list[np.ndarray], tile: Tile) -> None:
        matrix = self.voom.matrix
        positions, log_cpm = self.voom.log_cpm(tile)
        log_cpm = log_cpm.compress(positions * _GOLDEN % 1 < self.share, axis=1)
        variances = np.square(matrix.residuals(log_cpm)).sum(axis=0) / matrix.residual_df
        total.append(np.array([log_cpm.mean(axis=0), np.sqrt(variances)]))

    def finalise(self, total: list[np.ndarray], n_features: int) -> np.ndarray:
        return np.hstack(total)

    def nbytes(self, n_samples: int) -> int:
        return 0


def _enough_samples(matrix: ModelMatrix) -> float:
    """The size of the smallest group, which in any linear model is one over the largest leverage."""
    size = 1 / matrix.leverages.max()
    return float(min(size, _LARGE_GROUP + (size - _LARGE_GROUP) * _SHARE_OF_LARGE_GROUP))


def _check_counts(totals: _CountTotals, ids: Sequence[Any]) -> None:
    n_negative, n_positive, n_whole = totals.n_values
    way_out = 'Give the raw counts, or for values on a log scale use test="moderated-t" (--test moderated-t).'
    if n_negative:
        raise InputError(f"voom takes raw counts, and the data has negative values. {way_out}")
    _check_libraries(totals.library_sizes, ids, "no reads")
    if n_whole < _LEAST_WHOLE * n_positive:
        warn(
            f"voom takes raw counts, and {1 - n_whole / n_positive:.0%} of the values above zero are "
            "fractions. If they are normalised (TPM, FPKM, CPM) or logarithms, its weights and p-values are "
            f"wrong. {way_out}"
        )


def _check_libraries(sizes: np.ndarray, ids: Sequence[Any], fault: str) -> None:
    if not sizes.all():
        empty = [sample for sample, size in zip(ids, sizes, strict=True) if not size]
        raise InputError(f"The samples {listing(empty)} have {fault}. Leave them out (where, --where).")
