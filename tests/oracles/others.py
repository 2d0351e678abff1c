"""The tests that the papers compare with: Hall and Tajvidi's, ball divergence and Hotelling's."""

from itertools import product
from statistics import fmean

import numpy as np
from scipy import stats

from tests.oracles.distances import euclidean
from tests.oracles.graphs import by_distance


def hall_tajvidi(D, Z):
    """With gamma = 2 and equal weights, for distances without ties."""
    N, total = len(D), 0
    for i in range(N):
        n, others = np.sum(Z[i] != Z), Z[by_distance(D, i)] != Z[i]
        total += sum((others[:j].sum() - j * n / (N - 1)) ** 2 for j in range(1, n + 1)) / (N - n)
    return total


def ball_divergence(X, Y, d=euclidean):
    def share(W, centre, through):
        return fmean(d(centre, w) <= d(centre, through) * (1 + 1e-12) for w in W)

    return sum(fmean((share(X, a, b) - share(Y, a, b)) ** 2 for a, b in product(W, W)) for W in (X, Y))


def _scatter(X):
    return (X - X.mean(axis=0)).T @ (X - X.mean(axis=0))


def hotelling(X, Y):
    m, n, difference = len(X), len(Y), X.mean(axis=0) - Y.mean(axis=0)
    S = (_scatter(X) + _scatter(Y)) / (m + n - 2)
    return m * n / (m + n) * difference @ np.linalg.solve(S, difference)


def hotelling_pvalue(X, Y):
    N, p = len(X) + len(Y), X.shape[1]
    return stats.f.sf(hotelling(X, Y) * (N - p - 1) / (p * (N - 2)), p, N - p - 1)


def pillai(samples):
    total = _scatter(np.vstack(samples))
    return np.trace(np.linalg.solve(total, total - sum(map(_scatter, samples))))
