"""The far tail of a quadratic statistic, from permutations that are tilted along its leading direction.

A cluster of like samples can fall wholly into the smaller group. That is too rare to show in three moments,
and yet it makes up the far tail.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from oocore.inference.distributions import pearson3_tails
from oocore.kernels.permuted.tails import condition, conditional_moments, tilt_chances

# The tilts, in deviations, are finest near 0 and reach a chance of about 1e-70.
_STEPS = np.linspace(-3.2, 3.2, 81)
_TILTS = 1.5 * np.sinh(_STEPS)


def tilted_tail(
    square: np.ndarray, line: np.ndarray, share: float, direction: np.ndarray, skewness: float
) -> Callable[[float], float]:
    """Return the function P(Z >= z), for Z = x'Ux + l'x standardised.

    Here x marks a random `share` of the samples, l is `line`, and U is `square`, whose rows sum to 0. The
    projection of x on the `direction` gets its saddlepoint density. Given that, Z has the mean and variance
    of independent x with the tilted chances, and whatever skewness is left.
    """
    direction = direction - direction.mean()
    direction /= np.linalg.norm(direction) * sqrt(share * (1 - share))
    chances = np.empty((len(square), len(_TILTS)))
    divergence = np.empty(len(_TILTS))
    tilt_chances(direction, _TILTS, share, chances, divergence)

    # The group's size and the projection are given, so x varies only at right angles to these two.
    variances = np.empty_like(chances)
    vectors = np.empty((len(square), 3, len(_TILTS)))
    spreads = np.zeros((2, len(_TILTS)))
    condition(chances, share, direction, variances, vectors, spreads)
    images = (square @ vectors.reshape(len(square), -1)).reshape(vectors.shape)
    moments = np.empty((2, len(_TILTS)))
    conditional_moments(line, variances, vectors, images, np.square(square) @ variances, moments)
    mean, variance = moments

    # A tilt's saddlepoint density falls with its Kullback–Leibler divergence from no tilt.
    weights = np.exp(-divergence) * np.sqrt(spreads[1] / spreads[0]) * np.cosh(_STEPS)
    weights /= weights.sum()
    mean = mean - weights @ mean
    variance = np.maximum(variance, 1e-9)
    total = weights @ (mean**2 + variance)
    mean = mean / sqrt(total)
    deviation = np.sqrt(variance / total)
    skewness_left = (skewness - weights @ (mean**3 + 3 * mean * deviation**2)) / (weights @ deviation**3)
    skewness_left = float(np.clip(skewness_left, 0, 2.8))
    return lambda z: float(weights @ pearson3_tails((z - mean) / deviation, skewness_left))
