"""Statistics that weight the block sums of a matrix, and their exact permutation moments."""

from dataclasses import dataclass
from fractions import Fraction
from math import comb, perm, sqrt
from typing import Any

import numpy as np
from scipy import sparse

from oocore.inference.design import Relabellings
from oocore.inference.permutation import ROUNDING, Statistic


@dataclass(frozen=True)
class Moments:
    mean: float
    variance: float
    third: float
    #: About how many samples carry the variance. With few, the law is lumpy and no curve fits it.
    effective_samples: float

    @property
    def skewness(self) -> float:
        return self.third / self.variance**1.5 if self.variance > 0 else 0.0

    def standardize(self, value: float) -> float:
        return (value - self.mean) / sqrt(self.variance)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """offset + the sum of weights[g, h] x matrix[i, j] over samples i in g and j in h."""

    matrix: Any
    weights: np.ndarray
    sizes: np.ndarray
    offset: float = 0.0

    def __call__(self, batch: Relabellings) -> np.ndarray:
        return self.offset + np.einsum("gh,ghb->b", self.weights, batch.block_sums(self.matrix))

    @property
    def noise(self) -> float:
        total = np.linalg.norm(self.matrix.data if sparse.issparse(self.matrix) else self.matrix)
        return float(ROUNDING * total / self.sizes.sum() * (self.sizes @ abs(self.weights) @ self.sizes))

    def statistic(self, lower_tail: bool = False) -> Statistic:
        return Statistic(self, self.noise, np.negative if lower_tail else np.positive)

    def moments(self) -> Moments:
        """The first three moments over all relabellings of two groups, for a matrix with a zero diagonal.

        With z marking the first group, the statistic less its mean is z'Uz + l'z, where every row of U sums
        to 0 and so does l. For independent z with mean p, each moment is a short polynomial in p. It holds
        for relabellings too, once pᵈ is read as the chance that d given samples are all in the first group.
        """
        matrix = self.matrix.toarray() if sparse.issparse(self.matrix) else self.matrix
        m, n = int(self.sizes[0]), len(matrix)
        (first, between), (_, second) = self.weights
        square, line = first + second - 2 * between, 2 * (between - second)
        total = matrix.sum()
        level, rows = total / (n * (n - 1)), (matrix.sum(axis=1) - total / n) / (n - 2)
        mean = self.offset + square * level * m * (m - 1) + line * total * m / n + second * total
        u = matrix - (rows[:, None] + level)
        u -= rows
        u *= square
        np.fill_diagonal(u, 0)
        l = (2 * square * (m - 1) + line * (n - 2)) * rows  # noqa: E741
        u2 = np.einsum("ij,ij->i", u, u)

        def chance(spreads: int, skews: int = 0) -> float:
            """(p(1 - p))^spreads (1 - 2p)^skews, read as above."""
            terms = [
                (comb(spreads, i) * comb(skews, j) * (-1) ** i * (-2) ** j, spreads + i + j)
                for i in range(spreads + 1)
                for j in range(skews + 1)
            ]
            return float(sum(Fraction(factor * perm(m, d), perm(n, d)) for factor, d in terms if d <= m))

        shares = 2 * chance(2) * u2 + chance(1) * l**2
        third = (
            4 * chance(2, 2) * np.einsum("ij,ij,ij->", u, u, u)
            + 8 * chance(3) * np.vdot(u @ u.T, u)
            + 12 * chance(2, 1) * (u2 @ l)
            + 6 * chance(2) * (l @ u @ l)
            + chance(1, 1) * np.sum(l**3)
        )
        if shares.sum() <= self.noise**2:
            return Moments(mean, 0.0, 0.0, 0.0)
        return Moments(mean, shares.sum(), third, 1 / np.sum((shares / shares.sum()) ** 2))


def pair_contrast(sizes: np.ndarray, factors: Any = 1.0, diagonal: bool = False) -> np.ndarray:
    """Weights for the sum over pairs of groups of factor x (2 mean between - mean within - mean within).

    The means within run over distinct pairs, or with `diagonal` over all.
    """
    factors = factors * (1 - np.eye(len(sizes)))
    weights = factors / np.outer(sizes, sizes)
    np.fill_diagonal(weights, -factors.sum(axis=1) / (sizes * (sizes if diagonal else sizes - 1)))
    return weights


def harmonic_sizes(sizes: np.ndarray) -> np.ndarray:
    """mn / (m + n) for each pair of groups."""
    return np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
