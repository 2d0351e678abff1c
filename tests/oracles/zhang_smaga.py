"""Zhang and Smaga (2022), and the Pearson curve of Gretton et al. that they compare with."""

from itertools import combinations
from math import exp, inf
from statistics import fmean, median

import numpy as np
from scipy import integrate, stats

from tests.oracles.averages import between, within
from tests.oracles.distances import euclidean, matrix


def median_distance(pooled, d=euclidean):
    return median(d(x, y) for x, y in combinations(pooled, 2))


def gaussian_kernel(sigma, d=euclidean):
    return lambda x, y: exp(-(d(x, y) ** 2) / (2 * sigma**2))


def laplace_kernel(sigma, d=euclidean):
    return lambda x, y: exp(-d(x, y) / sigma)


def T_n(X, Y, K):
    """Equation (5)."""
    n1, n2 = len(X), len(Y)
    return n1 * n2 / (n1 + n2) * (within(X, K) + within(Y, K) - 2 * between(X, Y, K))


def centred_gram(X, Y, K):
    n = len(X) + len(Y)
    H = np.eye(n) - np.ones((n, n)) / n
    return H @ matrix(np.vstack([X, Y]), K) @ H


def eigenvalues(X, Y, K):
    return np.linalg.eigvalsh(centred_gram(X, Y, K)) / (len(X) + len(Y))


def _expectations(X, Y, K):
    G, n = centred_gram(X, Y, K), len(X) + len(Y)
    return (
        fmean(G[i, j] ** 2 for i, j in combinations(range(n), 2)),
        fmean(G[i, j] * G[j, k] * G[k, i] for i, j, k in combinations(range(n), 3)),
    )


def _matched(T, M2, M3):
    """Equation (21). The paper takes M3 to be positive; a negative one would turn the tail round."""
    M3 = abs(M3)
    beta0, beta1, d = -(M2**2) / M3, M3 / M2, M2**3 / M3**2
    return stats.chi2.sf((T - beta0) / beta1, d)


def pvalue_3c1(X, Y, K):
    """Equation (24)."""
    lam = eigenvalues(X, Y, K)
    return _matched(T_n(X, Y, K), np.sum(lam**2), np.sum(lam**3))


def pvalue_3c2(X, Y, K):
    """Equation (27), without its last term."""
    n1, n2, n = len(X), len(Y), len(X) + len(Y)
    E2, E3 = _expectations(X, Y, K)
    M2 = (1 + n2**2 / (n**2 * (n1 - 1)) + n1**2 / (n**2 * (n2 - 1))) * E2
    M3 = (1 - n2**3 / (n**3 * (n1 - 1) ** 2) - n1**3 / (n**3 * (n2 - 1) ** 2)) * E3
    return _matched(T_n(X, Y, K), M2, M3)


def pearson_curve_tail(z, skewness, kurtosis):
    """Pearson's differential equation for a standardised density, integrated numerically."""
    b1, b2 = skewness**2, kurtosis
    c0, c1, c2 = np.array([4 * b2 - 3 * b1, skewness * (b2 + 3), 2 * b2 - 3 * b1 - 6]) / (
        10 * b2 - 12 * b1 - 18
    )
    roots = np.roots([c2, c1, c0]).real
    inside = 0.0
    lower = max(roots[roots < inside], default=-inf)
    upper = min(roots[roots > inside], default=inf)

    def density(x):
        return np.prod([abs(1 - x / a) ** (-(a + c1) / (c2 * (a - b))) for a, b in (roots, roots[::-1])])

    def mass(start):
        middle = max(start, inside)
        return integrate.quad(density, start, middle)[0] + integrate.quad(density, middle, upper)[0]

    return mass(min(max(z, lower), upper)) / mass(lower)


def pvalue_pearson(X, Y, K):
    """Gretton's moments for m = n, with h = K(x, x') + K(y, y') - K(x, y') - K(x', y).

    Under the null E h² = 4 E K̃², the mean of a triangle of h is 8 times that of K̃, and the kurtosis is taken
    as 2 (skewness² + 1).
    """
    m, (E2, E3) = len(X), _expectations(X, Y, K)
    variance = 2 / (m * (m - 1)) * 4 * E2
    skewness = abs(8 * (m - 2) / (m**2 * (m - 1) ** 2) * 8 * E3 / variance**1.5)
    return pearson_curve_tail(T_n(X, Y, K) * 2 / m / variance**0.5, skewness, 2 * (skewness**2 + 1))
