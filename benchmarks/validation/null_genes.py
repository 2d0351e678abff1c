"""Simulated genes under the null hypothesis, drawn so that the far tail comes up often (importance sampling).

A gene's values are split at its median, and the fewer are called marked. The numbers of marked cells in the
groups are drawn with far more spread than permutations give them, and each draw is weighted by its exact
chance over its chance here. Given those numbers, the values are permuted as usual.
"""

import numpy as np
from scipy import sparse, special, stats

from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile

# One group's count is drawn in proportion to this power of its hypergeometric chance.
_FLATTENING = 0.2


def simulated_gene(rng: np.random.Generator, n_cells: int, n_seen: int, logged: bool) -> np.ndarray:
    """Negative binomial counts that about `n_seen` cells have, or their logarithms after scaling by depth."""
    mean = 2 * ((1 - n_seen / n_cells) ** -0.5 - 1)
    depths = rng.lognormal(0, 0.4, n_cells)
    counts = rng.poisson(mean * depths * rng.gamma(2, 0.5, n_cells))
    counts[0] = max(counts[0], 1)
    return np.log1p(counts / depths) if logged else counts.astype(float)


def weighted_permutations(
    values: np.ndarray, sizes: np.ndarray, n_draws: int, rng: np.random.Generator
) -> tuple[Tile | SparseTile, np.ndarray]:
    """Permutations of a gene over groups that lie one after another, and the chance that each stands for."""
    ordered = np.sort(values)
    cuts = np.flatnonzero(np.diff(ordered)) + 1
    cut = cuts[np.abs(cuts - len(values) / 2).argmin()]
    marked, others = sorted(np.split(ordered, [cut]), key=len)
    counts, weights = _weighted_counts(len(marked), sizes, n_draws, rng)

    n_kept = len(counts)
    firsts = np.cumsum(sizes) - sizes
    # The marked cells take the first rows of their groups.
    offsets = firsts - np.cumsum(counts, axis=1) + counts
    rows = np.repeat(offsets, counts.ravel()) + np.tile(np.arange(len(marked)), n_kept)
    shuffled = rng.permuted(np.tile(marked, (n_kept, 1)), axis=1).ravel()
    pointers = len(marked) * np.arange(n_kept + 1)
    if not others.any():
        matrix = sparse.csc_array((shuffled, rows, pointers), shape=(len(values), n_kept))
        return SparseTile(matrix, np.arange(n_kept)), weights
    is_marked = np.zeros((n_kept, len(values)), bool)
    is_marked[np.arange(n_kept).repeat(len(marked)), rows] = True
    genes = np.empty(is_marked.shape)
    genes[is_marked] = shuffled
    genes[~is_marked] = rng.permuted(np.tile(others, (n_kept, 1)), axis=1).ravel()
    return Tile(genes.T, np.arange(n_kept)), weights


def _weighted_counts(
    n_marked: int, sizes: np.ndarray, n_draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Half of the draws make one group extreme, and half spread all groups about four times as widely."""
    n_cells = sizes.sum()
    n_groups = len(sizes)
    chances = stats.hypergeom.pmf(np.arange(n_marked + 1), n_cells, n_marked, sizes[:, None])
    flattened = chances**_FLATTENING
    flattened /= flattened.sum(axis=1, keepdims=True)
    counts = []
    for group, n_own in enumerate(rng.multinomial(n_draws // 2, np.full(n_groups, 1 / n_groups))):
        for own in rng.choice(n_marked + 1, n_own, p=flattened[group]):
            rest = rng.multivariate_hypergeometric(np.delete(sizes, group), n_marked - own)
            counts.append([*rest[:group], own, *rest[group:]])
    concentrations = sizes / n_cells * max(n_marked / 3, n_groups / 2)
    counts = np.vstack([counts, rng.multinomial(n_marked, rng.dirichlet(concentrations, n_draws // 2))])
    # A draw that does not fit the groups has no chance, and so no weight.
    counts = counts[(counts <= sizes).all(axis=1)]

    groups = np.arange(n_groups)
    log_exact = _log_choose(sizes, counts).sum(axis=1) - _log_choose(n_cells, n_marked)
    log_spread = stats.dirichlet_multinomial.logpmf(counts, concentrations, n_marked)
    by_one_group = (flattened[groups, counts] / chances[groups, counts]).mean(axis=1)
    return counts, 2 / (by_one_group + np.exp(log_spread - log_exact)) / n_draws


def _log_choose(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)
