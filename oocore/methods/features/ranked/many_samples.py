"""The Cramér–von Mises test of each feature in a large study, where p-values are computed and not drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oocore.caching import cached_property
from oocore.inference.relabellings import Plan
from oocore.kernels.ties.tails import SMALLEST
from oocore.methods.features.base import FeatureTest, Total
from oocore.methods.features.cramer_von_mises import CramerVonMises
from oocore.methods.features.ranked import computed
from oocore.methods.features.ranked.one_sort import FromOneSort
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Summary, Tile
from oocore.metrics.sparse_tile import SparseTile

#: Up to this many samples, permutations and the bounds beyond their reach are quick enough.
MOST_PERMUTED = 1000


@dataclass(frozen=True, eq=False)
class CramerVonMisesOfMany(CramerVonMises):
    """Needs permutations only for the adjustments that take the largest statistic under each."""

    likes_sparse = True
    likes_any_fill = True

    @staticmethod
    def suits(plan: Plan) -> bool:
        """Whether the samples are many, and any of them may take any label."""
        design = plan.design
        return design.n_samples > MOST_PERMUTED and not design.scheme.restrictions and not plan.enumerated

    @classmethod
    def jointly(cls, tests: Sequence[FeatureTest], codes: np.ndarray, against_rest: bool) -> Summary | None:
        if not all(isinstance(test, cls) and not test.relabels for test in tests):
            return None
        return FromOneSort(tests, codes, against_rest, computed.two_group_figures)

    @property
    def relabels(self) -> bool:
        return self.adjust != "fdr"

    @property
    def exact(self) -> bool:
        return self.relabels

    @property
    def basis(self) -> str:
        text = "P-values approximate those of all relabellings, and are computed from each feature's ties."
        return f"{text} Adjusted ones are {self.permutation_phrase}." if self.relabels else text

    @property
    def nbytes_drawn(self) -> int:
        if self.adjust == "fwer":
            return self.null.batches.nbytes
        return self.tested_bases.nbytes if self.relabels else 0

    @property
    def smallest_pvalue(self) -> float:
        return max(self.design.smallest_exact_pvalue, SMALLEST)

    @cached_property
    def _groups(self) -> Groups:
        return Groups(self.design.codes)

    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        figures = computed.overall_figures(self._groups, tile)
        tested = figures[1] > 1
        if self.adjust == "fwer":
            if total.maxima is None:
                total.maxima = self.null.no_maxima()
            self.null.raise_maxima(tile.ranks[:, tested].T, total.maxima)
        if self.keep:
            self._keep_ranks(total, tile.ranks, tile.positions, tested)
        return figures

    def measure_sparse(self, total: Total, tile: SparseTile) -> np.ndarray:
        if self.relabels:
            return super().measure_sparse(total, tile)
        return computed.overall_figures(self._groups, tile)
