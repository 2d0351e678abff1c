"""Threshold-free cluster enhancement (Smith and Nichols 2009) of the maps of a test on a grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oocore.inference.batches import BATCH_SIZE
from oocore.inference.multiple import westfall_young
from oocore.kernels.tfce import enhance
from oocore.methods.features.base import FeatureTest, Outcome

# The maps of one batch of permutations take at most this many bytes, unless one alone is larger.
_BATCH_BYTES = 2**27
# A feature's variables, its place in the grid, and what enhancing one map keeps of it.
_BYTES_PER_FEATURE = 150


@dataclass(frozen=True, eq=False)
class Grid:
    """Places each feature in a flattened grid with an empty border. Neighbours share a face."""

    cells: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, places: list[np.ndarray]) -> "Grid":
        """Build the grid from an array for each axis, which holds the features' whole-number coordinates."""
        places = [place.astype(np.int64) - place.min() + 1 for place in places]
        shape = tuple(int(place.max()) + 2 for place in places)
        return cls(np.ravel_multi_index(places, shape), shape)

    def only(self, features: np.ndarray) -> "Grid":
        """Return the same grid with only these features in it."""
        return Grid(self.cells[features], self.shape)

    def enhance(self, heights: np.ndarray) -> np.ndarray:
        """Return the enhanced value of each feature, given its height."""
        strides = np.cumprod([1, *self.shape[:0:-1]])
        neighbour_offsets = np.r_[strides, -strides]
        return enhance(heights, self.cells, neighbour_offsets, int(np.prod(self.shape)))

    def clusters(self, members: np.ndarray) -> np.ndarray:
        """Number the connected sets of members from 1, and give the other features 0."""
        from scipy import ndimage

        inside = np.zeros(self.shape, bool)
        inside.flat[self.cells[members]] = True
        numbers, _ = ndimage.label(inside)
        return np.asarray(numbers.flat[self.cells])


@dataclass(frozen=True, eq=False)
class Enhancement:
    """Makes whole maps from the values that a test kept, a tile of them at a time."""

    test: FeatureTest
    grid: Grid
    #: Reads back a tile, given what the test's `keep` returned.
    read: Callable[[Any], np.ndarray]

    def batches(self) -> list[range]:
        """Divide the permutations into ranges whose maps are made together."""
        count = self.test.plan.n_relabellings
        size = _maps_at_once(self.test)
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def maxima(self, tested: Outcome, batch: range) -> np.ndarray:
        """Return the largest absolute enhanced value under each of these permutations."""
        if not tested.kept:
            return np.zeros(len(batch))
        number, first = divmod(batch.start, BATCH_SIZE)
        bases = self.test.tested_bases.drawn[number, ..., first : first + len(batch)]
        grid = self.grid.only(_positions(tested))
        return np.array([abs(grid.enhance(heights)).max() for heights in self._maps(tested, bases)])

    def conclude(self, tested: Outcome, maxima: list[np.ndarray]) -> Outcome:
        """Add the observed map's enhanced values, and their adjusted p-values, to a test's outcome."""
        enhanced = np.where(np.isnan(tested.variables["pvalue"]), np.nan, 0)
        if tested.kept:
            positions = _positions(tested)
            (heights,) = self._maps(tested, self.test.tested_bases.observed)
            enhanced[positions] = self.grid.only(positions).enhance(heights)
        # The height enters as its cube, and so does its rounding.
        thresholds = abs(enhanced) * (1 - 10 * self.test.tested_bases.tolerance)
        adjusted = westfall_young(np.concatenate(maxima), thresholds)
        variables = tested.variables | {"adjusted_pvalue": adjusted, "tfce": enhanced}
        return replace(tested, variables=variables, kept=[])

    def _maps(self, tested: Outcome, bases: np.ndarray) -> np.ndarray:
        """Return the heights under a batch of tested bases, with shape (permutations, kept features)."""
        bases = np.ascontiguousarray(bases)
        n_kept = sum(len(positions) for positions, _ in tested.kept)
        maps = np.empty((bases.shape[2], n_kept), bases.dtype)
        start = 0
        for positions, kept in tested.kept:
            stop = start + len(positions)
            weights = None if tested.weights is None else tested.weights[:, positions]
            maps[:, start:stop] = self.test.heights(self.read(kept), bases, weights)
            start = stop
        return maps


def bytes_for_maps(test: FeatureTest) -> int:
    """Return about the memory that one range of permutations takes, with the outcome of the test."""
    return _maps_at_once(test) * _map_bytes(test) + _BYTES_PER_FEATURE * test.n_features


def _maps_at_once(test: FeatureTest) -> int:
    """It is a power of two, so that each range of permutations lies within one of the cached batches."""
    size = BATCH_SIZE // 2
    while size > 1 and size * _map_bytes(test) > _BATCH_BYTES:
        size //= 2
    return size


def _map_bytes(test: FeatureTest) -> int:
    return test.tested_bases.observed.itemsize * test.n_features


def _positions(tested: Outcome) -> np.ndarray:
    return np.concatenate([positions for positions, _ in tested.kept])
