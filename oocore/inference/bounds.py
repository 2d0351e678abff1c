"""An upper bound on a permutation p-value, which reaches where too few permutations were drawn."""

import numpy as np
from scipy.special import digamma

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.relabellings import observed


def correlation_bound(design: Design, correlation: float) -> float:
    """Bound the share of permutations whose multiple correlation with a fixed residual is this large.

    For n exchangeable X in [-1, 1], the sum of w (X - mean X) is sub-Gaussian with variance (1 + e) |w|²,
    where e = (H - 1) / (n - H) and H is the n-th harmonic number (Barber 2024). Strata multiply their
    generating functions, and some column of the tested basis must carry its share of the correlation.
    """
    sizes = np.bincount(design.scheme.strata)
    harmonic = digamma(sizes + 1) + np.euler_gamma
    excess = (harmonic - 1) / np.where(sizes > 1, sizes - harmonic, 1)
    order = np.argsort(design.scheme.strata, kind="stable")
    starts = np.cumsum(sizes) - sizes
    tested_basis = observed(design).tested_basis[..., 0]
    chance = 0.0
    for column in tested_basis:
        spans = np.maximum.reduceat(column[order], starts) - np.minimum.reduceat(column[order], starts)
        # Permutation within strata leaves the strata's own means where they are.
        fixed = np.linalg.norm(column - LinearModel.of(design.scheme.strata).centred(column))
        beyond = max(correlation / np.sqrt(len(tested_basis)) - fixed, 0)
        variance = float(np.max((spans / 2) ** 2 * (1 + excess)))
        if variance:
            chance += 2 * np.exp(-(beyond**2) / (2 * variance))
        elif column.any():
            # No permutation changes this column, so nothing can be said.
            chance += 1.0
    return float(min(chance, 1))
