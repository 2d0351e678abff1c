"""The built-in metrics that sum a function of the difference in each feature."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from oocore.kernels.pairs import bits, overlaps, steps, triangle
from oocore.kernels.vectors import aligned_empty
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.summary import PairSum
from oocore.metrics.tile import Tile, aligned_copy


@dataclass(frozen=True, repr=False)
class PowerSum(PairSum):
    """A sum of the absolute or the squared differences, of the values or of their ranks."""

    square: ClassVar[bool] = False
    ranked: ClassVar[bool] = False
    likes_sparse = True
    likes_genotypes = True

    def add(self, total: np.ndarray, tile: Tile) -> None:
        if self.ranked:
            triangle.add_absolute_integers(tile.ranks, total)
        elif tile.halves is None:
            add_floats = triangle.add_squared if self.square else triangle.add_absolute
            add_floats(tile.summable, total)
        else:
            self._add_halves(total, tile.halves)

    def add_genotypes(self, total: np.ndarray, tile: GenotypeTile) -> None:
        add_bits = bits.add_squared if self.square else bits.add_absolute
        if tile.is_whole.any():
            add_bits(tile.planes, total)
        if not tile.is_whole.all():
            self._add_halves(total, tile.select(~tile.is_whole).halves)

    def _add_halves(self, total: np.ndarray, halves: np.ndarray) -> None:
        if self.square:
            triangle.add_squared_integers(halves, total, 1 / 4)
        else:
            triangle.add_absolute_integers(halves, total, 1 / 2)

    def add_sparse(self, total: np.ndarray, tile: SparseTile) -> None:
        overlaps.add_within(tile.ranks if self.ranked else tile.scaled, self.square, total)


@dataclass(frozen=True, repr=False)
class Euclidean(PowerSum):
    name = "euclidean"
    square = True

    def finish(self, sums: np.ndarray, n_features: int) -> np.ndarray:
        return np.sqrt(sums)


@dataclass(frozen=True, repr=False)
class Manhattan(PowerSum):
    name = "manhattan"


@dataclass(frozen=True, repr=False)
class Rank(PowerSum):
    name = "rank"
    ranked = True

    def add_genotypes(self, total: np.ndarray, tile: GenotypeTile) -> None:
        # From one genotype to the next, the rank rises by the number of samples that have the first.
        heights = tile.counts[[0, 2]]
        by_table = tile.is_whole & (heights.sum(axis=0) <= steps.LARGEST_HEIGHT)
        if by_table.any():
            steps.add_absolute(tile.halves, np.where(by_table, heights, 0), total)
        if not by_table.all():
            for dense in tile.select(~by_table).dense():
                self.add(total, dense)


class _MeanOverFeatures(PairSum):
    def finish(self, sums: np.ndarray, n_features: int) -> np.ndarray:
        return sums / n_features


@dataclass(frozen=True, repr=False)
class Gaussian(_MeanOverFeatures):
    name = "gaussian"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        triangle.add_gaussian(tile.double, total)


@dataclass(frozen=True, repr=False)
class Bounded(_MeanOverFeatures):
    name = "bounded"

    def add(self, total: np.ndarray, tile: Tile) -> None:
        # Features whose exponentials stay in range take them once for each value, not once for each pair.
        values = tile.summable
        narrow = tile.spans < (80 if values.dtype == np.float32 else 700)
        if not narrow.all():
            triangle.add_bounded(aligned_copy(tile.double[:, ~narrow], np.float64), total)
            values = values[:, narrow]
        shifted = values - tile.extremes[0][narrow]
        planes = aligned_empty((len(shifted), 2, shifted.shape[1]), shifted.dtype)
        np.expm1(shifted, out=planes[:, 0])
        np.divide(1, planes[:, 0] + 1, out=planes[:, 1])
        triangle.add_bounded_from_exponentials(planes, total)
