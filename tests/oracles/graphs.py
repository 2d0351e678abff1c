"""The graphs and counts of Sarkar, Biswas and Ghosh (2020), for distances without ties. Edges are pairs."""

from itertools import combinations, permutations
from math import perm

import networkx as nx
import numpy as np


def _complete(D):
    graph = nx.Graph()
    graph.add_weighted_edges_from((u, v, D[u, v]) for u, v in combinations(range(len(D)), 2))
    return graph


def _edges(pairs):
    return {(min(u, v), max(u, v)) for u, v in pairs}


def by_distance(D, u):
    return sorted((v for v in range(len(D)) if v != u), key=lambda v: D[u, v])


def directed_neighbours(D, k):
    return [(u, v) for u in range(len(D)) for v in by_distance(D, u)[:k]]


def neighbour_graph(D, k):
    return _edges(directed_neighbours(D, k))


def spanning_trees(D, k=1):
    graph, edges = _complete(D), set()
    for _ in range(k):
        tree = list(nx.minimum_spanning_edges(graph, data=False))
        graph.remove_edges_from(tree)
        edges |= _edges(tree)
    return edges


def short_path(D):
    path = nx.empty_graph(len(D))
    for u, v in sorted(combinations(range(len(D)), 2), key=lambda edge: D[edge]):
        if path.degree[u] < 2 and path.degree[v] < 2 and not nx.has_path(path, u, v):
            path.add_edge(u, v)
    return _edges(path.edges)


def matching(D):
    return _edges(nx.min_weight_matching(_complete(D)))


def mixed(edges, Z):
    return sum(Z[u] != Z[v] for u, v in edges)


def T_NN(D, Z, k=3):
    return 1 - mixed(directed_neighbours(D, k), Z) / (len(D) * k)


def two_sided_NN(D, Z, k=3):
    N, total = len(D), 0
    for g in np.unique(Z):
        n_g, T_g = np.sum(g == Z), np.mean([Z[v] == g for u, v in directed_neighbours(D, k) if Z[u] == g])
        total += n_g * (T_g - (n_g - 1) / (N - 1)) ** 2 / N
    return total


def T_MST(D, Z, k=1):
    return 1 + mixed(spanning_trees(D, k), Z)


def T_SHP(D, Z):
    return 1 + mixed(short_path(D), Z)


def T_NBP(D, Z):
    return mixed(matching(D), Z)


def within_counts(edges, Z):
    return np.array([sum(Z[u] == Z[v] == g for u, v in edges) for g in np.unique(Z)])


def count_moments(edges, Z):
    """The permutation mean and covariance of the counts within groups, one pair of edges at a time."""
    N, sizes = len(Z), np.unique(Z, return_counts=True)[1].tolist()
    ends = np.bincount([len({*e, *f}) for e in edges for f in edges], minlength=5)
    mean = np.array([len(edges) * perm(n, 2) / perm(N, 2) for n in sizes])
    products = np.diag([sum(ends[d] * perm(n, d) / perm(N, d) for d in (2, 3, 4)) for n in sizes])
    for g, h in permutations(range(len(sizes)), 2):
        products[g, h] = ends[4] * perm(sizes[g], 2) * perm(sizes[h], 2) / perm(N, 4)
    return mean, products - np.outer(mean, mean)


def T_CF(edges, Z):
    """Chen and Friedman's statistic, with the pseudo-inverse for graphs that fix a sum of the counts."""
    mean, covariance = count_moments(edges, Z)
    S = within_counts(edges, Z) - mean
    return S @ np.linalg.pinv(np.where(abs(covariance) < 1e-10, 0, covariance), rtol=1e-10) @ S


def Z_w(edges, Z):
    """Chen, Chen and Su's weighted count, standardised. For two groups its weights are n/N and m/N."""
    mean, covariance = count_moments(edges, Z)
    w = 1 / np.unique(Z, return_counts=True)[1]
    variance = w @ covariance @ w
    return w @ (within_counts(edges, Z) - mean) / np.sqrt(variance) if variance > 1e-10 else 0.0
