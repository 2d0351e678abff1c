"""Statistics that weight the block sums of a matrix, and their exact permutation moments."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from math import comb, inf, perm, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.inference.distributions import pearson3_tail, spiked_tail
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings
from oocore.inference.tilting import tilted_tail
from oocore.kernels.permuted.tails import leading_vector, power_sums, u_centre

# Down to this p-value, three moments are enough.
_FAR = 1e-3


@dataclass(frozen=True)
class Moments:
    """Describes a statistic's null distribution by its exact moments over all permutations."""

    mean: float
    variance: float = 0.0
    skewness: float = 0.0
    #: The standardised statistic is near a weighted sum of chi-squares, and this is the largest weight.
    spike: float = 0.0
    #: About how many samples, and pairs, carry the variance. With few, no smooth curve fits.
    effective_samples: float = 0.0
    effective_pairs: float = 0.0
    #: The weight of each sample in the chi-square of the spike.
    direction: np.ndarray | None = field(default=None, compare=False)

    @property
    def deviation(self) -> float:
        return sqrt(self.variance)

    def standardize(self, value: float) -> float:
        return (value - self.mean) / self.deviation

    def negated(self) -> "Moments":
        """Return the moments of the statistic's negative, for a test that looks at the lower tail."""
        return replace(self, mean=-self.mean, skewness=-self.skewness)

    def tail(self, z: float) -> float:
        """Return P(Z >= z) by Pearson's type III curve, as in Mielke's MRPP.

        One weak factor that many features share lengthens the far tail and barely shows in the skewness. So
        the result is at least 0.8 times the tail of a second curve, which has the same moments and includes
        the spike.
        """
        return max(pearson3_tail(z, self.skewness), 0.8 * spiked_tail(z, self.skewness, self.spike))

    def both_tails(self, z: float) -> float:
        """Return P(|Z| >= z)."""
        return self.tail(z) + pearson3_tail(z, -self.skewness)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Evaluates offset + the sum of weights[g, h] x matrix[i, j], over rows i in group g and j in h."""

    matrix: Any
    weights: np.ndarray
    sizes: np.ndarray
    offset: float = 0.0

    def __call__(self, batch: Relabellings) -> np.ndarray:
        return self.offset + np.einsum("gh,ghb->b", self.weights, batch.block_sums(self.matrix))

    @cached_property
    def noise(self) -> float:
        """How far rounding may move the statistic."""
        total = np.linalg.norm(self.matrix.data if sparse.issparse(self.matrix) else self.matrix)
        return float(ROUNDING * total / self.sizes.sum() * (self.sizes @ abs(self.weights) @ self.sizes))

    def statistic(self, lower_tail: bool = False) -> Statistic:
        return Statistic(self, self.noise, np.negative if lower_tail else np.positive)

    def moments(self) -> Moments:
        """Return three moments over all permutations of two groups, for a matrix with a zero diagonal.

        With z marking the first group, the statistic less its mean is z'Uz + l'z, where every row of U sums
        to 0 and so does l. For independent z with mean p, each moment is a short polynomial in p. It holds
        for permutations too, once pᵈ is read as the chance that d given samples are all in the first group.
        """
        mean, u, l = self._parts()  # noqa: E741
        m = int(self.sizes[0])
        n = len(u)
        shares = 2 * _chance(m, n, 2) * np.einsum("ij,ij->i", u, u) + _chance(m, n, 1) * l**2
        deviation = sqrt(shares.sum())
        if deviation <= self.noise:
            return Moments(mean)
        # Standardised, the higher powers neither overflow nor underflow.
        u *= 1 / deviation
        l /= deviation  # noqa: E741
        u_squared = u @ u.T
        u2 = u_squared.diagonal()
        cubes, fourth, trace, form = power_sums(u, u_squared, l)
        skewness = (
            4 * _chance(m, n, 2, 2) * cubes
            + 8 * _chance(m, n, 3) * trace
            + 12 * _chance(m, n, 2, 1) * (u2 @ l)
            + 6 * _chance(m, n, 2) * form
            + _chance(m, n, 1, 1) * (l**2 @ l)
        )
        direction = u_squared[u2.argmax()].copy()
        leading_vector(u_squared, direction)
        spike = _chance(m, n, 1) * sqrt(np.linalg.norm(direction))
        pairs = u2.sum() ** 2 / (2 * fourth) if fourth else inf
        samples = 1 / np.sum((shares / shares.sum()) ** 2)
        return Moments(mean, deviation**2, float(skewness), spike, samples, pairs, direction)

    def tail(self, moments: Moments, value: float) -> float:
        """Return the chance of at least this value. Far out, it allows for a cluster falling in one group."""
        z = moments.standardize(value)
        pvalue = moments.tail(z)
        if pvalue >= _FAR or not moments.spike or moments.direction is None:
            return pvalue
        _, u, l = self._parts(1 / moments.deviation)  # noqa: E741
        share = self.sizes[0] / len(u)
        tilted = tilted_tail(u, l, share, moments.direction, moments.skewness)(z)
        # Within a quarter the two agree, and the curve stands. From there the tilted tail takes over.
        weight = min(0.64 * tilted, pvalue) / pvalue if pvalue else 1.0
        return max(pvalue, min(weight * tilted, _FAR))

    def _parts(self, scale: float = 1.0) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the mean, and `scale` times the matrix U and the vector l that `moments` describes."""
        matrix = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        m = int(self.sizes[0])
        n = len(matrix)
        (first, between), (_, second) = self.weights.tolist()
        square = first + second - 2 * between
        line = 2 * (between - second)
        row_sums = matrix.sum(axis=1)
        total = float(row_sums.sum())
        level = total / (n * (n - 1))
        rows = (row_sums - total / n) / (n - 2)
        mean = self.offset + square * level * m * (m - 1) + line * total * m / n + second * total
        matrix = np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix, float)
        # The dense copy of a sparse matrix can be written over.
        u = matrix if sparse.issparse(self.matrix) else np.empty_like(matrix)
        u_centre(matrix, rows, level, square * scale, u)
        l = (2 * square * (m - 1) + line * (n - 2)) * scale * rows  # noqa: E741
        return mean, u, l


@lru_cache(maxsize=64)
def _chance(m: int, n: int, spreads: int, skews: int = 0) -> float:
    """Expand (p(1 - p))^spreads (1 - 2p)^skews in powers of p, and evaluate it for permutations.

    There pᵈ stands for the chance that d given samples of n are all among the m of the first group.
    """
    terms = [
        (comb(spreads, i) * comb(skews, j) * (-1) ** i * (-2) ** j, spreads + i + j)
        for i in range(spreads + 1)
        for j in range(skews + 1)
    ]
    return float(sum(Fraction(factor * perm(m, d), perm(n, d)) for factor, d in terms if d <= m))


def pair_contrast(sizes: np.ndarray, factors: Any = 1.0, diagonal: bool = False) -> np.ndarray:
    """Return the weights, (groups, groups), that contrast the blocks between groups with those within.

    Each pair of groups adds its factor x (2 x the mean between them - the mean within each). The means within
    run over pairs of distinct rows, or with `diagonal` over all pairs.
    """
    factors = factors * (1 - np.eye(len(sizes)))
    weights = factors / np.outer(sizes, sizes)
    np.fill_diagonal(weights, -factors.sum(axis=1) / (sizes * (sizes if diagonal else sizes - 1)))
    return weights


def harmonic_sizes(sizes: np.ndarray) -> np.ndarray:
    """Return mn / (m + n) for each pair of groups, whose sizes are m and n."""
    return np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
