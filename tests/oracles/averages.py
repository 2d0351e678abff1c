"""Statistics made of mean distances: energy, log-energy, and Biswas and Ghosh's."""

from itertools import combinations, permutations, product
from math import log
from statistics import fmean

import numpy as np
from scipy import stats

from tests.oracles.distances import euclidean


def between(X, Y, d):
    return fmean(d(x, y) for x, y in product(X, Y))


def within(X, d):
    return fmean(d(x, y) for x, y in combinations(X, 2))


def over_pairs(statistic, samples, *arguments):
    """The k-sample form that sums a two-sample statistic over pairs of groups."""
    return sum(statistic(X, Y, *arguments) for X, Y in combinations(samples, 2))


def energy(X, Y, d=euclidean):
    m, n = len(X), len(Y)
    return m * n / (m + n) * (2 * between(X, Y, d) - between(X, X, d) - between(Y, Y, d))


def log_energy(X, Y, d=euclidean):
    """Aslan and Zech's statistic with R(r) = -ln r, as in section 3 of Liu et al."""

    def R(x, y):
        return -log(d(x, y))

    return within(X, R) / 2 + within(Y, R) / 2 - between(X, Y, R)


def biswas_ghosh(X, Y, d=euclidean):
    mu_FF, mu_FG, mu_GG = within(X, d), between(X, Y, d), within(Y, d)
    return (mu_FF - mu_FG) ** 2 + (mu_FG - mu_GG) ** 2


def biswas_ghosh_means(samples, d=euclidean):
    """The second k-sample form of section 5."""
    mu = [np.array([within(X, d) if X is Y else between(X, Y, d) for Y in samples]) for X in samples]
    return sum(np.sum((mu_i - mu_j) ** 2) for mu_i, mu_j in combinations(mu, 2))


def biswas_ghosh_variance(X, Y, d=euclidean):
    """The estimate of sigma_0² in section 4, averaged over every order of the rows."""
    S1, S2 = (fmean(d(i, j) * d(i, k) for i, j, k in permutations(W, 3)) - within(W, d) ** 2 for W in (X, Y))
    return (len(X) * S1 + len(Y) * S2) / (len(X) + len(Y))


def biswas_ghosh_pvalue(X, Y, d=euclidean):
    N, lam = len(X) + len(Y), len(X) / (len(X) + len(Y))
    T_star = N * lam * (1 - lam) * biswas_ghosh(X, Y, d) / (2 * biswas_ghosh_variance(X, Y, d))
    return stats.chi2.sf(T_star, 1)
