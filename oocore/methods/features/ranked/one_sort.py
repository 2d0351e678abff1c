"""Each group against a reference or the rest, from one sort of each feature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oocore.caching import cached_property
from oocore.methods.features.base import Total
from oocore.methods.features.joint import JointTest
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile


@dataclass(frozen=True, eq=False)
class FromOneSort(JointTest):
    """Runs rank tests that need nothing of a feature but its table of ties."""

    #: Gives the figures of every group, with shape (groups, figures, features).
    two_group_figures: Callable[[Groups, Tile | SparseTile], np.ndarray]
    likes_sparse = True
    likes_any_fill = True

    @cached_property
    def _groups(self) -> Groups:
        """The samples that are in no test's group make up one more group, if there are any."""
        others = len(self.tests)
        return Groups(np.where(self.codes < 0, others, self.codes), None if self.against_rest else others)

    def measure(self, totals: list[Total], tile: Tile) -> np.ndarray:
        return self.two_group_figures(self._groups, tile)[: len(self.tests)]

    def measure_sparse(self, totals: list[Total], tile: SparseTile) -> np.ndarray:
        return self.two_group_figures(self._groups, tile)[: len(self.tests)]
