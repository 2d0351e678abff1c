"""An upper bound on a permutation p-value, which reaches where too few permutations were drawn."""

import numpy as np
from scipy.special import digamma

from oocore.design.design import Design
from oocore.design.linear_model import LinearModel
from oocore.inference.relabellings import observed


def correlation_bound(design: Design, correlation: float) -> float:
    """At most this share of the permutations has such a multiple correlation with a fixed residual.

    For n exchangeable X in [-1, 1], the sum of w (X - mean X) is sub-Gaussian with variance (1 + e) |w|²,
    where e = (H - 1) / (n - H) and H is the n-th harmonic number (Barber 2024). Strata multiply their
    generating functions, and some contrast must carry its share of the correlation.
    """
    sizes = np.bincount(design.scheme.strata)
    harmonic = digamma(sizes + 1) + np.euler_gamma
    excess = (harmonic - 1) / np.where(sizes > 1, sizes - harmonic, 1)
    order = np.argsort(design.scheme.strata, kind="stable")
    starts = np.cumsum(sizes) - sizes
    contrasts = observed(design).tested_basis[..., 0]
    chance = 0.0
    for contrast in contrasts:
        spans = np.maximum.reduceat(contrast[order], starts) - np.minimum.reduceat(contrast[order], starts)
        # Permutation within strata leaves the strata's own means where they are.
        fixed = np.linalg.norm(contrast - LinearModel.of(design.scheme.strata).centred(contrast))
        beyond = max(correlation / np.sqrt(len(contrasts)) - fixed, 0)
        variance = float(np.max((spans / 2) ** 2 * (1 + excess)))
        chance += 2 * np.exp(-(beyond**2) / (2 * variance)) if variance else float(contrast.any())
    return float(min(chance, 1))
