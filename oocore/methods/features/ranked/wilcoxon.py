"""Wilcoxon's rank-sum test of each feature alone, with its asymptotic p-value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.effects import LinearDesign
from oocore.errors import InputError, StudyWarning
from oocore.inference.multiple import BENJAMINI_HOCHBERG, HOLM, LEVEL, Stepwise
from oocore.methods.features.base import FeatureTest, Outcome, Overall, Total
from oocore.methods.features.ranked import rank_sums
from oocore.methods.features.ranked.one_sort import FromOneSort
from oocore.methods.features.ranked.tables import Groups
from oocore.metrics import Summary, Tile
from oocore.metrics.sparse_tile import SparseTile

# A discovery is doubtful if the correction for skewness would take its adjusted p-value above this.
_DOUBTFUL = 1.5 * LEVEL
_USE_RANKS = 'test="cramer-von-mises" (--test cramer-von-mises)'


@dataclass(frozen=True, eq=False)
class Wilcoxon(FeatureTest):
    """Compares the groups' mean ranks. With more than two it is Kruskal–Wallis, and in strata van Elteren."""

    name = "tests of single features"
    likes_sparse = True
    likes_any_fill = True

    @staticmethod
    def check(built: LinearDesign) -> None:
        """Refuse a design in which the samples of a stratum are not exchangeable."""
        if built.design.units is not None or built.paired:
            raise InputError(
                "wilcoxon takes every sample as an independent replicate, so it cannot allow for units. Use "
                f'{_USE_RANKS}, which also works on ranks, or test="voom" (--test voom) for raw counts.'
            )
        if not built.design.scheme.exact:
            raise InputError(
                "wilcoxon cannot adjust for these covariates. Give factors as strata (--strata), in which "
                f"it then ranks the samples, or use {_USE_RANKS}."
            )

    @classmethod
    def jointly(cls, tests: Sequence[FeatureTest], codes: np.ndarray, against_rest: bool) -> Summary | None:
        if any(test.design.scheme.restrictions for test in tests):
            return None
        return FromOneSort(tests, codes, against_rest, rank_sums.two_group_figures)

    @property
    def stepwise(self) -> Stepwise:
        return BENJAMINI_HOCHBERG if self.adjust == "fdr" else HOLM

    @property
    def relabels(self) -> bool:
        return False

    @property
    def exact(self) -> bool:
        return False

    @property
    def basis(self) -> str:
        distribution = "normal" if len(self.design.labels) == 2 else "chi-square"
        text = f"P-values are asymptotic, from the {distribution} distribution, with the correction for ties."
        if len(self.design.table) > 1:
            text += " Samples are ranked within their strata (van Elteren)."
        return text

    @cached_property
    def _groups(self) -> Groups:
        design = self.design
        return Groups(design.codes, strata=design.strata if len(design.table) > 1 else None)

    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        return rank_sums.overall_figures(self._groups, tile)

    def measure_sparse(self, total: Total, tile: SparseTile) -> np.ndarray:
        return rank_sums.overall_figures(self._groups, tile)

    def conclude(self, figures: np.ndarray, overall: Overall) -> Outcome:
        statistics, effects, pvalues, corrected = figures.copy()
        variables = {"statistic": statistics, "pvalue": pvalues, "effect": effects, "corrected": corrected}
        # A feature that was dropped has no effect either.
        return Outcome(variables, np.isnan(statistics) & ~np.isnan(effects))

    def review(self, variables: dict[str, np.ndarray]) -> tuple[int, int]:
        """Count the discoveries, and those of them that rest on the normal tail being too short."""
        found = variables["adjusted_pvalue"] <= LEVEL
        pvalues = variables["pvalue"][found]
        # The adjustment multiplies a p-value by a factor, which is at most the number of features.
        factors = np.full(len(pvalues), float(self.n_features))
        np.divide(variables["adjusted_pvalue"][found], pvalues, out=factors, where=pvalues > 0)
        return len(pvalues), int(np.count_nonzero(factors * variables["corrected"][found] > _DOUBTFUL))

    def late_warnings(self, reviews: list[Any]) -> list[StudyWarning]:
        n_found, n_doubtful = np.sum(reviews, axis=0)
        n_allowed = LEVEL * n_found if self.adjust == "fdr" else 0
        if n_doubtful <= n_allowed:
            return []
        cause = (
            "Some discoveries may be false. For a feature that few samples of a small group have, the "
            "asymptotic p-value of wilcoxon is far too small. Allowing for that would lose "
            f"{n_doubtful:,} of the {n_found:,} with an adjusted p-value of at most {LEVEL:g}."
        )
        return [StudyWarning(cause, f"Use {_USE_RANKS}, whose p-values hold for rare features too.")]
