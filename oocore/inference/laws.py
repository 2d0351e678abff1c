"""Tail probabilities of the exact laws and the fitted curves."""

from math import comb, sqrt

import numpy as np
from scipy import special


def normal_tail(z: float) -> float:
    return float(special.ndtr(-z))


def pearson3_tail(z: float, skewness: float) -> float:
    """P(Z >= z) for the shifted chi-square with mean 0, variance 1 and the given skewness."""
    if abs(skewness) < 1e-4:
        return normal_tail(z)
    shape = 4 / skewness**2
    x = max(shape + 2 * z / skewness, 0)
    return float(special.gammaincc(shape, x) if skewness > 0 else special.gammainc(shape, x))


def pearson_tail(z: float, skewness: float) -> float:
    """P(Z >= z) for the standard Pearson curve with kurtosis 2 (skewness² + 1), for skewness >= 0.

    The density f has f'/f = -(x + c1) / (c0 + c1 x + c2 x²). With this kurtosis the roots are always real, so
    the curve is a beta (type I) or a beta prime (type VI), and a gamma where the two meet.
    """
    b1 = skewness**2
    if abs(b1 - 2) < 1e-6:
        return pearson3_tail(z, skewness)
    c0, c1, c2 = np.array([5 * b1 + 8, skewness * (2 * b1 + 5), b1 - 2]) / (8 * b1 + 2)
    root = sqrt(c1**2 - 4 * c0 * c2)
    near, far = (-c1 + root) / (2 * c2), (-c1 - root) / (2 * c2)
    near_power, far_power = -(near + c1) / root, (far + c1) / root
    if z <= near:
        return 1.0
    if c2 < 0:
        return float(special.betainc(far_power + 1, near_power + 1, max(far - z, 0) / (far - near)))
    return float(special.betainc(-near_power - far_power - 1, near_power + 1, (near - far) / (z - far)))


def runs_tail(runs: int, m: int, n: int) -> float:
    """The chance of at most this many runs in a random row of m of one kind and n of another."""

    def ways(first: int, second: int) -> int:
        return comb(m - 1, first - 1) * comb(n - 1, second - 1)

    count = sum(ways(r // 2, r - r // 2) + ways(r - r // 2, r // 2) for r in range(2, runs + 1))
    return count / comb(m + n, m)


def cross_match_tail(mixed: int, m: int, n: int) -> float:
    """The chance of at most this many mixed pairs. With odd m + n, either group may have one left out."""
    pairs = (m + n) // 2
    count = sum(
        2**a * comb(pairs, a) * comb(pairs - a, (paired - a) // 2)
        for paired in ([m, m - 1] if (m + n) % 2 else [m])
        for a in range(paired % 2, min(mixed, paired) + 1, 2)
    )
    return count / comb(m + n, m)
