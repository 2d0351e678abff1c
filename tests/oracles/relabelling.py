"""Permutation tests by brute force."""

from itertools import product

import numpy as np


def _orders(labels):
    if len(set(labels)) < 2:
        yield tuple(labels)
        return
    for first in sorted(set(labels)):
        rest = list(labels)
        rest.remove(first)
        yield from ((first, *order) for order in _orders(rest))


def relabellings(Z, strata=None):
    """Every distinct way to hand out the labels again within strata."""
    Z = np.asarray(Z)
    strata = np.zeros(len(Z)) if strata is None else np.asarray(strata)
    places = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    for orders in product(*(list(_orders(Z[members].tolist())) for members in places)):
        labels = Z.copy()
        labels[np.concatenate(places)] = np.concatenate(orders)
        yield labels


def exact_pvalue(statistic, Z, strata=None):
    """The share of relabellings whose statistic is at least the observed one."""
    values, observed = np.array([statistic(labels) for labels in relabellings(Z, strata)]), statistic(Z)
    return np.mean(values >= observed - 1e-10 * abs(values).max() - 1e-13)


def split(pooled, Z):
    return [pooled[g == Z] for g in np.unique(Z)]
