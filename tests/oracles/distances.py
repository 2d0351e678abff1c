"""Distances between two samples, and the matrices that depend on all of them."""

from math import expm1, fsum, sqrt

import numpy as np


def euclidean(x, y):
    return float(np.linalg.norm(np.subtract(x, y, dtype=float)))


def manhattan(x, y):
    return float(np.abs(np.subtract(x, y, dtype=float)).sum())


def phi(x, y, psi, h=float, block=1):
    """Sarkar, Biswas and Ghosh, sections 1 and 5."""
    starts = range(0, len(x), block)
    return h(fsum(psi(euclidean(x[q : q + block], y[q : q + block])) for q in starts) / len(starts))


def bounded(x, y):
    return phi(x, y, lambda t: -expm1(-t))


def gaussian(x, y):
    return phi(x, y, lambda t: -expm1(-t * t / 2))


def cosine(x, y):
    return 1 - fsum(x * y) / sqrt(fsum(x * x) * fsum(y * y))


def correlation(x, y):
    return cosine(x - x.mean(), y - y.mean())


def matrix(pooled, d=euclidean):
    return np.array([[d(x, y) for y in pooled] for x in pooled])


def ranks(pooled):
    """In each feature, the number of smaller values."""
    return np.array([(pooled < x).sum(axis=0) for x in pooled])


def madd(D):
    """Sarkar, Biswas and Ghosh, equation (2)."""
    N = len(D)
    rho = np.zeros((N, N))
    for x in range(N):
        for y in range(N):
            if x != y:
                rho[x, y] = fsum(abs(D[x, z] - D[y, z]) for z in range(N) if z not in (x, y)) / (N - 2)
    return rho
