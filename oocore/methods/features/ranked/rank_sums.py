"""The rank-sum tests of Wilcoxon, of Kruskal and Wallis, and of van Elteren, from tables of ties.

A feature's figures are its statistic, its effect, its p-value, and that p-value corrected for skewness. The
statistic is NaN if there is nothing to test.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from oocore.kernels.ties import rank_sums
from oocore.kernels.ties.table import TieTable
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile

# The correction only raises a p-value, so one that is above this already is left as it is.
_WORTH_CORRECTING = 0.05


class _RankSums(NamedTuple):
    """Each group's weighted sum of ranks over the strata. The first three have shape (features, groups)."""

    #: The sum less its expectation, and its second and third cumulants under permutation.
    deviations: np.ndarray
    variances: np.ndarray
    thirds: np.ndarray
    #: The variance of one sample's weighted rank, with shape (features, strata, groups).
    spreads: np.ndarray


def two_group_figures(groups: Groups, tile: Tile | SparseTile) -> np.ndarray:
    """Test each group against the reference or the rest. The result has shape (groups, 4, features)."""
    batches = [_rank_sums(groups, table)[:3] for table in groups.tables(tile)]
    deviations, variances, thirds = np.concatenate(batches, axis=1)
    distances = np.abs(deviations)
    if len(groups.sizes) == 1:
        # The continuity correction suits sums that move in whole steps, which those of several strata do not.
        distances = np.maximum(distances - 0.5, 0)
    scores = distances / np.sqrt(np.where(variances > 0, variances, np.nan))
    pvalues = special.erfc(scores / np.sqrt(2))

    corrected = pvalues.copy()
    small = pvalues < _WORTH_CORRECTING
    shrinkage = _shrinkage(deviations[small], variances[small], thirds[small])
    corrected[small] = special.erfc(scores[small] * np.sqrt(shrinkage / 2))
    n_pairs = (_weights(groups) * groups.sizes * (groups.ranked_with - groups.sizes)).sum(axis=0)
    effects = deviations / np.where(n_pairs > 0, n_pairs, np.nan)
    return np.array([np.copysign(scores, deviations), effects, pvalues, corrected]).transpose(2, 0, 1)


def overall_figures(groups: Groups, tile: Tile | SparseTile) -> np.ndarray:
    """Test whether all groups are alike. The result has shape (4, features)."""
    if groups.sizes.shape[1] == 2:
        return two_group_figures(groups, tile)[1]
    return np.hstack([_of_more_groups(groups, table) for table in groups.tables(tile)])


def _of_more_groups(groups: Groups, table: TieTable) -> np.ndarray:
    sums = _rank_sums(groups, table)
    statistics, df = _quadratic_form(groups.sizes, sums)
    statistics[df == 0] = np.nan
    pvalues = special.chdtrc(df, statistics)

    corrected = pvalues.copy()
    small = pvalues < _WORTH_CORRECTING
    deviations = sums.deviations[small]
    # The statistic is about a sum of these terms, each of which shrinks by its own factor.
    terms = np.square(deviations) / groups.sizes.sum(axis=0)
    shrinkage = _shrinkage(deviations, sums.variances[small], sums.thirds[small])
    shrunk_terms = (terms * shrinkage).sum(axis=1)
    shrunk = statistics[small] * shrunk_terms / terms.sum(axis=1)
    corrected[small] = special.chdtrc(df[small], shrunk)
    return np.array([statistics, np.zeros(len(statistics)), pvalues, corrected])


def _quadratic_form(sizes: np.ndarray, sums: _RankSums) -> tuple[np.ndarray, np.ndarray]:
    """Return the deviations' squared length in the metric of their covariance, and its degrees of freedom."""
    n_strata, n_groups = sizes.shape
    spreads = sums.spreads[..., 0]
    if n_strata == 1:
        varies = spreads[:, 0] > 0
        squares = np.square(sums.deviations) @ (1 / sizes[0])
        return squares / np.where(varies, spreads[:, 0], 1), np.where(varies, n_groups - 1, 0)
    by_stratum = np.array([np.diag(row) - np.outer(row, row) / row.sum() for row in sizes])
    # A feature that is constant in some strata may tell nothing of some groups, which lowers the rank.
    variances, axes = np.linalg.eigh(np.tensordot(spreads, by_stratum, 1))
    informative = variances > 1e-12 * variances[:, -1:]
    along_axes = np.einsum("fg,fga->fa", sums.deviations, axes)
    squares = np.square(along_axes) / np.where(informative, variances, np.inf)
    return squares.sum(axis=1), informative.sum(axis=1)


def _rank_sums(groups: Groups, table: TieTable) -> _RankSums:
    n_strata, n_groups = groups.sizes.shape
    sums = np.empty((3, len(table.starts) - 1, n_groups))
    if groups.reference is None:
        rank_sums.among_all(*table, sums)
    else:
        rank_sums.with_reference(*table, groups.reference, sums)
    own, squares, cubes = sums.reshape(3, -1, n_strata, n_groups)

    weights = _weights(groups)
    m = groups.sizes.astype(float)
    n = groups.ranked_with.astype(float)
    spreads = squares * (weights**2 / np.maximum(n - 1, 1))
    second = m * (n - m) / n
    third = weights**3 * second * (n - 2 * m) / np.maximum((n - 1) * (n - 2), 1)
    return _RankSums(
        (own * weights).sum(axis=1), (spreads * second).sum(axis=1), (cubes * third).sum(axis=1), spreads
    )


def _weights(groups: Groups) -> np.ndarray:
    """Van Elteren's weight of each stratum's ranks, with shape (strata, groups). One stratum needs none."""
    if len(groups.sizes) == 1:
        return np.ones(groups.sizes.shape)
    return 1 / (groups.ranked_with + 1)


def _shrinkage(deviations: np.ndarray, variances: np.ndarray, thirds: np.ndarray) -> np.ndarray:
    """The factor by which a squared normal deviate overstates the evidence in a skewed sum's longer tail.

    The sum is taken for a multiple of a Poisson count with the same cumulants, which is what it is for a rare
    feature and a small group. The factor is that count's deviance over its Pearson statistic.
    """
    # This is the count's excess over its mean, as a share of the mean.
    excess = deviations * thirds / np.square(np.where(variances > 0, variances, 1))
    excess = np.maximum(excess, 1e-6)
    return np.asarray(2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2)
