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


@dataclass(frozen=True, eq=False)
class Grid:
    """Each feature's cell in a flat grid with an empty border. Cells that share a face are neighbours."""

    cells: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of(cls, places: list[np.ndarray]) -> "Grid":
        """From each feature's whole-number place along each axis."""
        places = [place.astype(np.int64) - place.min() + 1 for place in places]
        shape = tuple(int(place.max()) + 2 for place in places)
        return cls(np.ravel_multi_index(places, shape), shape)

    def only(self, features: np.ndarray) -> "Grid":
        return Grid(self.cells[features], self.shape)

    def enhance(self, heights: np.ndarray) -> np.ndarray:
        steps = np.cumprod([1, *self.shape[:0:-1]])
        return enhance(heights, self.cells, np.r_[steps, -steps], int(np.prod(self.shape)))

    def clusters(self, members: np.ndarray) -> np.ndarray:
        """A number from 1 for each connected set of members, and 0 for the other features."""
        from scipy import ndimage

        inside = np.zeros(self.shape, bool)
        inside.flat[self.cells[members]] = True
        return np.asarray(ndimage.label(inside)[0].flat[self.cells])


@dataclass(frozen=True, eq=False)
class Enhancement:
    """Makes whole maps from the values that a test kept, a tile of them at a time."""

    test: FeatureTest
    grid: Grid
    #: Reads back a tile, given what the test's `keep` returned.
    read: Callable[[Any], np.ndarray]

    def batches(self) -> list[range]:
        """The permutations whose maps are made together. None spans two blocks."""
        count = self.test.plan.n_relabellings
        size = BATCH_SIZE // 2
        while (
            size > 1 and size * self.test.tested_bases.observed.itemsize * self.test.n_features > _BATCH_BYTES
        ):
            size //= 2
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def maxima(self, tested: Outcome, batch: range) -> np.ndarray:
        """The largest enhanced value of either sign under each of these permutations."""
        if not tested.kept:
            return np.zeros(len(batch))
        block, lane = divmod(batch.start, BATCH_SIZE)
        contrasts = self.test.tested_bases.drawn[block, ..., lane : lane + len(batch)]
        grid = self.grid.only(_positions(tested))
        return np.array([abs(grid.enhance(heights)).max() for heights in self._maps(tested, contrasts)])

    def conclude(self, tested: Outcome, maxima: list[np.ndarray]) -> Outcome:
        enhanced = np.where(np.isnan(tested.variables["pvalue"]), np.nan, 0)
        if tested.kept:
            positions = _positions(tested)
            (heights,) = self._maps(tested, self.test.tested_bases.observed)
            enhanced[positions] = self.grid.only(positions).enhance(heights)
        # The height enters as its cube, and so does its rounding.
        thresholds = abs(enhanced) * (1 - 10 * self.test.tested_bases.tolerance)
        found = {"adjusted_pvalue": westfall_young(np.concatenate(maxima), thresholds), "tfce": enhanced}
        return replace(tested, variables=tested.variables | found, kept=[])

    def _maps(self, tested: Outcome, contrasts: np.ndarray) -> np.ndarray:
        contrasts = np.ascontiguousarray(contrasts)
        start = 0
        maps = np.empty((contrasts.shape[2], sum(len(at) for at, _ in tested.kept)), contrasts.dtype)
        for positions, kept in tested.kept:
            weights = tested.weights[:, positions]
            maps[:, start : start + len(positions)] = self.test.heights(self.read(kept), contrasts, weights)
            start += len(positions)
        return maps


def _positions(tested: Outcome) -> np.ndarray:
    return np.concatenate([positions for positions, _ in tested.kept])
