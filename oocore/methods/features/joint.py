"""Several comparisons of two groups that share their work on each tile, such as one sort of each feature."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oocore.methods.features.base import FeatureTest, Figures, Total
from oocore.metrics import Summary, Tile
from oocore.metrics.sparse_tile import SparseTile


@dataclass(frozen=True, eq=False)
class JointTest(Summary):
    """Gives each of its `tests` the figures that it would have measured on its own samples."""

    #: Each compares the reference, as its first group, with one other group.
    tests: Sequence[FeatureTest]
    #: For each sample of a tile, the number of the test whose second group it is in, or -1.
    codes: np.ndarray
    #: Whether a group's reference is all other samples, and not just those with the code -1.
    against_rest: bool
    name = "tests of single features"

    @property
    def sets_aside(self) -> bool:
        return True

    def rows(self, number: int) -> np.ndarray:
        """Return the rows of a tile that one of the tests is over."""
        if self.against_rest:
            return np.arange(len(self.codes))
        return np.flatnonzero((self.codes == number) | (self.codes == -1))

    @abstractmethod
    def measure(self, totals: list[Total], tile: Tile) -> np.ndarray:
        """As `FeatureTest.measure`, given each test's total, with shape (tests, figures, features)."""

    def measure_sparse(self, totals: list[Total], tile: SparseTile) -> np.ndarray:
        """As `measure`, for a sparse tile."""
        return np.concatenate([self.measure(totals, dense) for dense in tile.dense()], axis=2)

    def start(self, n_samples: int) -> list[Total]:
        return [Total() for _ in self.tests]

    def add(self, total: list[Total], tile: Tile) -> None:
        if tile.positions.size:
            _deal_out(total, tile.positions, self.measure(total, tile))

    def add_sparse(self, total: list[Total], tile: SparseTile) -> None:
        _deal_out(total, tile.positions, self.measure_sparse(total, tile))

    def set_aside(self, total: list[Total]) -> dict[int, Figures]:
        return {number: own.take_figures() for number, own in enumerate(total) if own.tiles}

    def combine(self, first: list[Total], second: list[Total]) -> list[Total]:
        return [test.combine(one, other) for test, one, other in zip(self.tests, first, second, strict=True)]

    def nbytes(self, n_samples: int) -> int:
        return 0


def _deal_out(totals: list[Total], positions: np.ndarray, figures: np.ndarray) -> None:
    for total, own in zip(totals, figures, strict=True):
        total.tiles.append((positions, own))
