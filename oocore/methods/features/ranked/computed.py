"""Cramér–von Mises tests of many samples, whose p-values are computed from each feature's ties."""

from functools import lru_cache
from math import ceil, floor, log, log2, sqrt

import numpy as np

from oocore.kernels.ties import cramer_von_mises, tails
from oocore.kernels.ties.table import TieTable
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile

_N_MOMENTS = len(cramer_von_mises.MOMENTS)
# Where every group expects this many of the marked samples, nearby numbers of them share one distribution.
_WELL_FILLED = 8
_NEARBY = 1.1


def two_group_figures(groups: Groups, tile: Tile | SparseTile) -> np.ndarray:
    """Test each group against the reference or the rest. The result has shape (groups, 4, features).

    The figures are those of `CramerVonMises`, but the number of distinct values is counted only up to 2.
    """
    batches = [_of_two_groups(groups, table) for table in groups.tables(tile)]
    return np.concatenate(batches, axis=1).transpose(2, 0, 1)


def overall_figures(groups: Groups, tile: Tile | SparseTile) -> np.ndarray:
    """Test whether all groups are alike. The result has shape (4, features), as one group's above."""
    (sizes,) = groups.sizes
    if len(sizes) == 2:
        batches = [_of_two_groups(groups, table, slice(1, 2))[..., 0] for table in groups.tables(tile)]
    else:
        batches = [_of_more_groups(sizes, table) for table in groups.tables(tile)]
    return np.concatenate(batches, axis=1)


def _among_all(sizes: np.ndarray, table: TieTable) -> tuple[np.ndarray, np.ndarray]:
    width = len(table.starts) - 1
    sums = np.empty((3, width, len(sizes)))
    moments = np.empty((width, 2, _N_MOMENTS))
    cramer_von_mises.among_all(*table, sizes, sums, moments)
    return sums, moments


def _of_two_groups(groups: Groups, table: TieTable, tested: slice = slice(None)) -> np.ndarray:
    """Return the figures of the `tested` groups, with shape (4, features, groups)."""
    (sizes,) = groups.sizes
    width = len(table.starts) - 1
    if groups.reference is None:
        sums, shared = _among_all(sizes, table)
        moments = np.broadcast_to(shared[:, None], (width, len(sizes), 2, _N_MOMENTS))
    else:
        sums = np.zeros((3, width, len(sizes)))
        moments = np.zeros((width, len(sizes), 2, _N_MOMENTS))
        cramer_von_mises.with_reference(*table, sizes, groups.reference, sums, moments)

    squares, rank_sums, _ = sums[..., tested]
    moments = np.ascontiguousarray(moments[:, tested])
    own_sizes = sizes[tested]
    n_pairs = own_sizes * (groups.ranked_with[0, tested] - own_sizes)
    pvalues = np.empty(squares.shape)
    tails.of_two_groups(
        squares.flatten(), np.tile(own_sizes, width), moments.reshape(-1, 2, _N_MOMENTS), pvalues.ravel()
    )
    n_distinct = np.where(moments[..., 0, 0] > 0, 2, 1)
    return np.array([squares / n_pairs, n_distinct, rank_sums / n_pairs, pvalues])


def _of_more_groups(sizes: np.ndarray, table: TieTable) -> np.ndarray:
    (squares, _, counts), moments = _among_all(sizes, table)
    n_samples = int(sizes.sum())
    totals = squares @ (1 / sizes)
    varies = moments[:, 0, 0] > 0
    pvalues = np.ones(len(totals))
    ordered_sizes = tuple(sorted(sizes.tolist()))
    for feature in np.flatnonzero(varies):
        own = moments[feature]
        n_marked = int(own[:, 0].min())
        # On this scale, the spread of the counts at the pivot is Pearson's chi-square.
        unit = _variance(n_marked, n_samples)
        enough = max(1.25 * totals[feature] / own[:, 1].sum() / unit, 2 * len(sizes) + 24)
        reach = 2 ** ceil(log2(enough))
        chances = _pearson_distribution(_rounded_down(n_marked, ordered_sizes), ordered_sizes, reach)
        step = unit * reach / len(chances)
        pvalues[feature] = tails.of_more_groups(totals[feature], counts[feature], sizes, own, chances, step)
    return np.array([totals / n_samples, np.where(varies, 2, 1), np.zeros(len(totals)), pvalues])


def _variance(n_marked: int, n_samples: int) -> float:
    return n_marked * (n_samples - n_marked) / n_samples / (n_samples - 1)


def _rounded_down(n_marked: int, sizes: tuple[int, ...]) -> int:
    """A nearby number of marked samples, whose distribution serves for this one's."""
    least = ceil(_WELL_FILLED * sum(sizes) / sizes[0])
    if n_marked <= least:
        return n_marked
    return int(least * _NEARBY ** floor(log(n_marked / least, _NEARBY)))


@lru_cache(maxsize=2048)
def _pearson_distribution(n_marked: int, sizes: tuple[int, ...], reach: int) -> np.ndarray:
    """The distribution of Pearson's chi-square for marked samples by group, on a grid from 0 to `reach`."""
    chances = np.empty(256 * ceil(sqrt(len(sizes))))
    step = _variance(n_marked, sum(sizes)) * reach / len(chances)
    tails.spread_of_counts(n_marked, np.array(sizes), step, chances)
    return chances
