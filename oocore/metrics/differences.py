"""The built-in metrics that sum a function of the difference in each feature."""

from dataclasses import dataclass

import numpy as np

from oocore.kernels import pairs
from oocore.metrics.summary import PairSum
from oocore.metrics.tile import Tile, aligned_copy


@dataclass(frozen=True, repr=False)
class Euclidean(PairSum):
    name = "euclidean"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        pairs.add_squared(tile.summable, total)

    def finish(self, sums: np.ndarray, n_features: int) -> np.ndarray:
        return np.sqrt(sums)


@dataclass(frozen=True, repr=False)
class Manhattan(PairSum):
    name = "manhattan"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        pairs.add_absolute(tile.summable, total)


@dataclass(frozen=True, repr=False)
class Rank(PairSum):
    name = "rank"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        pairs.add_absolute_integers(tile.ranks, total)


class _MeanOverFeatures(PairSum):
    def finish(self, sums: np.ndarray, n_features: int) -> np.ndarray:
        return sums / n_features


@dataclass(frozen=True, repr=False)
class Gaussian(_MeanOverFeatures):
    name = "gaussian"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        pairs.add_gaussian(tile.double, total)


@dataclass(frozen=True, repr=False)
class Bounded(_MeanOverFeatures):
    name = "bounded"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        # Features whose exponentials stay in range take them once for each value, not once for each pair.
        values = tile.summable
        narrow = tile.spans < (80 if values.dtype == np.float32 else 700)
        if not narrow.all():
            pairs.add_bounded(aligned_copy(tile.double[:, ~narrow], np.float64), total)
            values = values[:, narrow]
        shifted = values - tile.extremes[0][narrow]
        planes = pairs.aligned_empty((len(shifted), 2, shifted.shape[1]), shifted.dtype)
        np.expm1(shifted, out=planes[:, 0])
        np.divide(1, planes[:, 0] + 1, out=planes[:, 1])
        pairs.add_bounded_from_exponentials(planes, total)
