"""Greedy spanning forests."""

import numpy as np

from oocore.kernels.jit import kernel, piece


@piece
def _root(parents: np.ndarray, vertex: int) -> int:
    while parents[vertex] != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


@kernel
def greedy_forests(first: np.ndarray, second: np.ndarray, n: int, count: int, max_degree: int) -> np.ndarray:
    """Mark the edges, taken in order, that join one of `count` successive edge-disjoint forests.

    With no limit on the degree this is Kruskal's algorithm; a limit of 2 gives a path.
    """
    parents = np.empty((count, n), np.int64)
    for vertex in range(n):
        parents[:, vertex] = vertex
    degrees, chosen, left = np.zeros(n, np.int64), np.zeros(len(first), np.bool_), count * (n - 1)
    for edge in range(len(first)):
        u, v = first[edge], second[edge]
        if left == 0:
            break
        if degrees[u] == max_degree or degrees[v] == max_degree:
            continue
        for forest in range(count):
            a, b = _root(parents[forest], u), _root(parents[forest], v)
            if a != b:
                parents[forest, a], chosen[edge] = b, True
                degrees[u] += 1
                degrees[v] += 1
                left -= 1
                break
    return chosen
