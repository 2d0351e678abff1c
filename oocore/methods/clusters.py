"""k-means from squared Euclidean distances alone, so that it needs no second pass over the data."""

import numpy as np

_STARTS = 10
_STEPS = 100


def cluster_shares(squared: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the centroids as weights on the samples, with shape (centroids, samples).

    They are the best of several starts. Duplicate samples can leave fewer than `count`.
    """
    best = np.empty(0)
    least = np.inf
    for _ in range(_STARTS):
        shares, spread = _lloyd(squared, _spread_out(squared, count, rng))
        if spread < least * (1 - 1e-9):
            best = shares
            least = spread
    return best


def _spread_out(squared: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Choose the samples to start from, by k-means++."""
    seeds = [int(rng.integers(len(squared)))]
    while len(seeds) < count:
        gaps = squared[seeds].min(axis=0)
        if not gaps.any():
            break
        seeds.append(int(rng.choice(len(squared), p=gaps / gaps.sum())))
    return seeds


def _lloyd(squared: np.ndarray, seeds: list[int]) -> tuple[np.ndarray, float]:
    """Run Lloyd's algorithm. Return the centroids' weights and the sum of squares within clusters."""
    to_centroids = squared[seeds]
    assigned = None
    tolerance = 1e-11 * squared.mean()
    for _ in range(_STEPS):
        closest = (to_centroids <= to_centroids.min(axis=0) + tolerance).argmax(axis=0)
        if assigned is not None and (closest == assigned).all():
            break
        assigned = closest
        members = np.unique(assigned)[:, None] == assigned
        shares = members / members.sum(axis=1, keepdims=True)
        means = shares @ squared
        to_centroids = means - (means * shares).sum(axis=1, keepdims=True) / 2
    return shares, float(to_centroids.min(axis=0).sum())
