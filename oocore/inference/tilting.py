"""The far tail of a quadratic statistic, from permutations that are tilted along its leading direction.

A cluster of like samples can fall wholly into the smaller group. That is too rare to show in three moments,
and yet it makes up the far tail.
"""

from collections.abc import Callable
from math import sqrt

import numpy as np

from oocore.inference.distributions import pearson3_tails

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
    direction = direction[:, None] / (np.linalg.norm(direction) * sqrt(share * (1 - share)))
    chances = _chances(direction * _TILTS, share)
    variances = chances * (1 - chances) + 1e-12
    shifts = chances - share

    # The group's size and the projection are given, so x varies only at right angles to these two.
    centred = direction - _dot(variances, direction) / variances.sum(axis=0)
    spreads = variances.sum(axis=0), _dot(variances, centred**2)
    given = variances / np.sqrt(spreads[0]), variances * centred / np.sqrt(spreads[1])
    moved = square @ shifts
    images = [square @ each for each in given]
    slopes = 2 * moved + line[:, None]
    mean = _dot(shifts, moved + line[:, None])
    variance = _dot(variances, slopes**2) + 2 * _dot(variances, np.square(square) @ variances)
    for each, image in zip(given, images, strict=True):
        mean -= _dot(each, image)
        variance -= _dot(each, slopes) ** 2 + 4 * _dot(variances, image**2)
        variance += 2 * (_dot(given[0], image) ** 2 + _dot(given[1], image) ** 2)

    # A tilt's saddlepoint density falls with its Kullback–Leibler divergence from no tilt.
    outcomes = (chances, share), (1 - chances, 1 - share)
    divergence = sum(_dot(tilted, np.log(tilted / plain + 1e-300)) for tilted, plain in outcomes)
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


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the inner product over samples for each tilt, of arrays with shape (samples, tilts)."""
    return np.einsum("it,it->t", first, second)


def _chances(logits: np.ndarray, share: float) -> np.ndarray:
    """Turn logits, (samples, tilts), into chances. Newton's method shifts each column to the mean `share`."""
    odds_against = np.exp(-np.clip(logits, -300, 300)) * (1 - share) / share
    chances = 1 / (1 + odds_against)
    for _ in range(12):
        total = chances.sum(axis=0)
        steps = np.clip((total - share * len(logits)) / (total - _dot(chances, chances) + 1e-9), -2, 2)
        if abs(steps).max() < 1e-7:
            break
        odds_against *= np.exp(steps)
        np.reciprocal(np.add(odds_against, 1, out=chances), out=chances)
    return chances
