"""Cosine and correlation distances, from a streamed matrix product."""

from dataclasses import dataclass

import numpy as np

from oocore.errors import InputError, listing
from oocore.metrics.summary import Metric
from oocore.metrics.tile import Tile

# Rounding in the product leaves parallel rows about this far apart.
_ROUNDING = 32 * np.finfo(float).eps


def _one_minus_cosine(products: np.ndarray, name: str, degenerate: str) -> np.ndarray:
    norms = np.sqrt(products.diagonal())
    if not norms.all():
        raise InputError(
            f"The {name} distance is undefined for a sample whose values are {degenerate}, as are those at "
            f"positions {listing(np.flatnonzero(norms == 0))}. Leave them out, or choose another metric."
        )
    distances = 1 - products / np.outer(norms, norms)
    distances[distances < _ROUNDING] = 0
    return distances


@dataclass(frozen=True, repr=False)
class Cosine(Metric):
    name = "cosine"

    def start(self, n_samples: int) -> np.ndarray:
        return np.zeros((n_samples, n_samples))

    def add(self, total: np.ndarray, tile: Tile) -> None:
        values = tile.uncentred
        total += values @ values.T

    def finalise(self, total: np.ndarray, n_features: int) -> np.ndarray:
        return _one_minus_cosine(total, self.name, "all zero")


@dataclass
class _Scatter:
    """Holds products about each sample's mean, kept as `anchor + mean` so that an offset costs no digits."""

    count: int
    anchor: np.ndarray
    mean: np.ndarray
    products: np.ndarray


@dataclass(frozen=True, repr=False)
class Correlation(Metric):
    name = "correlation"

    def start(self, n_samples: int) -> _Scatter:
        return _Scatter(0, np.zeros(n_samples), np.zeros(n_samples), np.zeros((n_samples, n_samples)))

    def add(self, total: _Scatter, tile: Tile) -> None:
        values = tile.uncentred
        if values.size:
            centred = values - values[:, :1]
            mean = centred.mean(axis=1)
            centred -= mean[:, None]
            part = _Scatter(values.shape[1], values[:, 0].copy(), mean, centred @ centred.T)
            vars(total).update(vars(self.combine(total, part)))

    def combine(self, first: _Scatter, second: _Scatter) -> _Scatter:
        if not (first.count and second.count):
            return first if first.count else second
        count = first.count + second.count
        step = (second.anchor - first.anchor) + (second.mean - first.mean)
        # The parts' means differ, which adds to the products about the common mean.
        weight = first.count * second.count / count
        products = first.products + second.products + np.outer(step, step) * weight
        return _Scatter(count, first.anchor, first.mean + step * (second.count / count), products)

    def finalise(self, total: _Scatter, n_features: int) -> np.ndarray:
        return _one_minus_cosine(total.products, self.name, "all equal")
