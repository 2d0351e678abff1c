"""Graphs on the pooled samples. Each is built once, without the labels, as a sparse symmetric matrix."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from oocore.errors import InputError
from oocore.kernels.forests import greedy_forests
from oocore.kernels.matching import minimum_weight_matching
from oocore.methods.pooled import PooledSample
from oocore.methods.ties import break_ties, nearest, sort_with_ties
from oocore.metrics import MetricLike, as_metric

MATCHING_LIMIT = 4_000


def _undirected(first: np.ndarray, second: np.ndarray, n: int) -> sparse.csr_array:
    """Build the matrix in which each edge counts 1 in both directions, and a repeated one twice."""
    ends = np.concatenate([first, second]), np.concatenate([second, first])
    return sparse.csr_array((np.ones(2 * len(first)), ends), shape=(n, n))


def neighbour_counts(distances: np.ndarray, k: int, rng: np.random.Generator) -> sparse.csr_array:
    """Count, for each pair of samples, how many of the two have the other among their k nearest."""
    n = len(distances)
    return _undirected(np.repeat(np.arange(n), k), nearest(distances, k, rng).ravel(), n)


def neighbour_graph(distances: np.ndarray, k: int, rng: np.random.Generator) -> sparse.csr_array:
    return neighbour_counts(distances, k, rng).sign()


def _greedy(distances: np.ndarray, count: int, max_degree: int, rng: np.random.Generator) -> sparse.csr_array:
    """Build `count` edge-disjoint forests from the shortest edges, each with at most this degree."""
    n = len(distances)
    order = break_ties(squareform(distances, checks=False), rng)
    first, second = (ends[order] for ends in np.triu_indices(n, 1))
    chosen = greedy_forests(first, second, n, count, max_degree)
    return _undirected(first[chosen], second[chosen], n)


def spanning_trees(distances: np.ndarray, k: int, rng: np.random.Generator) -> sparse.csr_array:
    """Return the union of k successive edge-disjoint minimum spanning trees."""
    return _greedy(distances, k, len(distances), rng)


def short_path(distances: np.ndarray, k: int, rng: np.random.Generator) -> sparse.csr_array:
    """Return the path through all samples that takes the shortest edge that fits, again and again."""
    return _greedy(distances, 1, 2, rng)


def matching(distances: np.ndarray, k: int, rng: np.random.Generator) -> sparse.csr_array:
    """Return the pairing of least total distance. With an odd number of samples, one is left out."""
    n = len(distances)
    order = rng.permutation(len(distances))
    positive = distances[distances > 0]
    # Whole weights, ten digits below a typical distance: exact for the solver, and blind to rounding.
    unit = max(np.median(positive) / 2**34, positive.max() / 2**48) if positive.size else 1.0
    weights = np.rint(distances[np.ix_(order, order)] / 2 ** np.ceil(np.log2(unit)))
    mates = minimum_weight_matching(np.pad(weights, (0, n % 2)))
    first = np.flatnonzero((np.arange(len(mates)) < mates) & (mates < n))
    return _undirected(order[first], order[mates[first]], n)


GRAPHS = {"mst": spanning_trees, "knn": neighbour_graph, "path": short_path, "matching": matching}


def build(pooled: PooledSample, metric: MetricLike, kind: str, k: int = 1) -> sparse.csr_array:
    """Return the graph of that kind, which is shared between the tests that use it."""
    k = k if kind in ("mst", "knn") else 1
    graph = pooled.once(
        (kind, as_metric(metric), k), lambda: GRAPHS[kind](pooled.matrix(metric), k, pooled.rng("ties"))
    )
    note_ties(pooled, metric, k if kind == "knn" else None)
    if graph.nnz == pooled.n_rows * (pooled.n_rows - 1):
        pooled.warnings.append(
            f"With k={k} the {kind} graph joins every pair, so its test sees nothing. Lower k."
        )
    return graph


def note_ties(pooled: PooledSample, metric: MetricLike, k: int | None) -> None:
    """Record ties at the k-th neighbour, or without k anywhere, wherever a p-value might be called exact."""
    distances = pooled.matrix(metric)
    if k is None:
        _, closes = sort_with_ties(squareform(distances, checks=False))
        pooled.random_ties |= not closes.all()
    elif pooled.plan.enumerated:
        _, closes = sort_with_ties(distances)
        pooled.random_ties |= not closes[:, k].all()


def check_neighbours(k: int, n_samples: int) -> None:
    if k >= n_samples:
        raise InputError(f"With {n_samples} samples, none has {k} neighbours. Lower k.")
