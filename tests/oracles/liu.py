"""Liu, Meng, Wu, Ying and Zheng (2022). `T` holds the distances from one point, and `Z` marks one group."""

from math import sqrt

import numpy as np

from tests.oracles.distances import euclidean


def times(pooled, points, d=euclidean):
    """A row of distances for each test point, with ties that rounding has split joined again."""
    T = np.array([[d(X_i, x) for X_i in pooled] for x in points])
    return np.round(T / (T.max() or 1), 11)


def _integrand(T, Z, rho, s):
    """W(s) (Z_i - the group's share of those at risk), for each i."""
    at_risk = s <= T
    return at_risk.mean() ** rho * (Z - Z[at_risk].mean())


def _end(T, k):
    return np.sort(T)[min(k or len(T), len(T)) - 1]


def U(T, Z, rho=0, k=None):
    """Equation (2), up to the k-th smallest distance."""
    t = _end(T, k)
    return sum(_integrand(T, Z, rho, T[i])[i] for i in range(len(T)) if T[i] <= t) / sqrt(len(T))


def statistic(T, groups, summary="cvm", rho=0, k=None):
    """U_2 or U_1 over the rows of T. Each group's score counts half, so that two groups give the paper's."""
    scores = np.array([[U(row, groups == g, rho, k) for row in T] for g in np.unique(groups)])
    return np.mean(scores**2, axis=1).sum() / 2 if summary == "cvm" else abs(scores).max()


def multiplier_terms(T, Z, rho=0, k=None):
    """What V_i multiplies in Theorem 2.5."""
    terms = np.zeros(len(T))
    for s in np.unique(T[_end(T, k) >= T]):
        dN, at_risk = (s == T).astype(float), s <= T
        dM = dN - at_risk * dN.sum() / at_risk.sum()
        terms += _integrand(T, Z, rho, s) * dM
    return terms / sqrt(len(T))
