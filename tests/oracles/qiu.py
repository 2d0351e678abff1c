"""Qiu, Xu and Zhu (2021). The points z are the pooled sample."""

from itertools import permutations, product
from math import sqrt
from statistics import fmean

import numpy as np
from scipy import stats


def rho(x_i, x_j, z_r):
    return int(np.sum((x_i <= z_r) & (x_j <= z_r)))


def Q(X, Y, Z=None):
    """Equation (2.1)."""
    Z = np.vstack([X, Y]) if Z is None else Z
    Q1 = fmean(rho(x_i, x_j, z_r) for x_i, x_j in permutations(X, 2) for z_r in Z)
    Q2 = fmean(rho(y_i, y_j, z_r) for y_i, y_j in permutations(Y, 2) for z_r in Z)
    Q3 = -2 * fmean(rho(x_i, y_j, z_r) for x_i, y_j, z_r in product(X, Y, Z))
    return Q1 + Q2 + Q3


def _F(X, left_out, z):
    return (np.delete(X, left_out, axis=0) <= z).mean(axis=0)


def _over_r_and_s(first, second):
    return fmean(first[r] * second[s] for r, s in permutations(range(len(first)), 2))


def _sigma_within(X, Z):
    return fmean(
        _over_r_and_s(
            [np.sum(((X[i] <= z) - _F(X, [i, j], z)) * (X[j] <= z)) for z in Z],
            [np.sum((X[i] <= z) * ((X[j] <= z) - _F(X, [i, j], z))) for z in Z],
        )
        for i, j in permutations(range(len(X)), 2)
    )


def _sigma_between(X, Y, Z):
    return fmean(
        _over_r_and_s(
            [np.sum(((X[i] <= z) - _F(X, [i], z)) * (Y[j] <= z)) for z in Z],
            [np.sum(((Y[j] <= z) - _F(Y, [j], z)) * (X[i] <= z)) for z in Z],
        )
        for i, j in product(range(len(X)), range(len(Y)))
    )


def variance(X, Y):
    """Equation (2.9)."""
    m, n, Z = len(X), len(Y), np.vstack([X, Y])
    return (
        2 * _sigma_within(X, Z) / (m * (m - 1))
        + 2 * _sigma_within(Y, Z) / (n * (n - 1))
        + 4 * _sigma_between(X, Y, Z) / (m * n)
    )


def pvalue(X, Y):
    return 2 * stats.norm.sf(abs(Q(X, Y)) / sqrt(variance(X, Y)))
