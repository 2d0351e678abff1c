"""Tail probabilities of the exact distributions and the fitted curves."""

from itertools import accumulate
from math import comb, sqrt

import numpy as np
from scipy import special


def normal_tail(z: float) -> float:
    return float(special.ndtr(-z))


def pearson3_tails(z: float | np.ndarray, skewness: float) -> np.ndarray:
    """Return `pearson3_tail` at each z."""
    if abs(skewness) < 1e-4:
        return special.ndtr(-z)
    shape = 4 / skewness**2
    x = np.maximum(shape + 2 * z / skewness, 0)
    return special.gammaincc(shape, x) if skewness > 0 else special.gammainc(shape, x)


def pearson3_tail(z: float, skewness: float) -> float:
    """Return P(Z >= z) for the shifted chi-square with mean 0, variance 1 and the given skewness."""
    return float(pearson3_tails(z, skewness))


def spiked_tail(z: float, skewness: float, spike: float) -> float:
    """Return P(Z >= z) for Z = spike (X² - 1) + R, with X standard normal and R of Pearson's type III.

    Z has mean 0, variance 1 and the given skewness. The spike is cut to what those leave room for.
    """
    spike = min(spike, max(skewness / 8, 0) ** (1 / 3), 0.7)
    if not spike:
        return normal_tail(z)
    # The trapezoid rule converges very fast on a smooth function that dies away.
    x = np.linspace(0, min(sqrt(max(z, 0) / spike + 50), 38), 120)
    weights = np.exp(-(x**2) / 2) * np.where(x, 2, 1)
    rest = sqrt(1 - 2 * spike**2)
    tails = pearson3_tails((z - spike * (x**2 - 1)) / rest, (skewness - 8 * spike**3) / rest**3)
    return float(weights @ tails / weights.sum())


def pearson_tail(z: float, skewness: float) -> float:
    """Return P(Z >= z) for the standard Pearson curve with kurtosis 2 (skewness² + 1), for skewness >= 0.

    The density f has f'/f = -(x + c1) / (c0 + c1 x + c2 x²). With this kurtosis the roots are always real, so
    the curve is a beta (type I) or a beta prime (type VI), and a gamma where the two meet.
    """
    b1 = skewness**2
    if abs(b1 - 2) < 1e-6:
        return pearson3_tail(z, skewness)
    c0, c1, c2 = np.array([5 * b1 + 8, skewness * (2 * b1 + 5), b1 - 2]) / (8 * b1 + 2)
    root = sqrt(c1**2 - 4 * c0 * c2)
    near = (-c1 + root) / (2 * c2)
    far = (-c1 - root) / (2 * c2)
    near_power = -(near + c1) / root
    far_power = (far + c1) / root
    if z <= near:
        return 1.0
    if c2 < 0:
        return float(special.betainc(far_power + 1, near_power + 1, max(far - z, 0) / (far - near)))
    return float(special.betainc(-near_power - far_power - 1, near_power + 1, (near - far) / (z - far)))


def runs_tail(runs: int, m: int, n: int) -> float:
    """Return the chance of at most this many runs in a random row of m of one kind and n of another."""

    def splits(size: int) -> list[int]:
        """Count the ways to cut a row of this size into 0, 1, 2... runs."""
        return [0, *accumulate(range(1, runs), lambda ways, cuts: ways * (size - cuts) // cuts, initial=1)]

    a = splits(m)
    b = splits(n)
    count = sum(a[r // 2] * b[r - r // 2] + a[r - r // 2] * b[r // 2] for r in range(2, runs + 1))
    return count / comb(m + n, m)


def cross_match_tail(mixed: int, m: int, n: int) -> float:
    """Return the chance of at most this many mixed pairs, when groups of m and n are paired at random.

    If m + n is odd, the sample that is left out may be of either group.
    """
    pairs = (m + n) // 2
    count = sum(
        2**a * comb(pairs, a) * comb(pairs - a, (paired - a) // 2)
        for paired in ([m, m - 1] if (m + n) % 2 else [m])
        for a in range(paired % 2, min(mixed, paired) + 1, 2)
    )
    return count / comb(m + n, m)
