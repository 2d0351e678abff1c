"""The row of a set, where the hypothesis is a term of a formula or a contrast."""

from dataclasses import dataclass

import numpy as np

from oocore.design.builder import StudyDesign
from oocore.inference.effect_size import between_share
from oocore.methods.gower import gower_centred
from oocore.methods.permanova import term_pvalue
from oocore.methods.sets.competitive import Background
from oocore.methods.sets.scores import SetScores
from oocore.methods.sets.testing import SetRow, SetTester
from oocore.metrics import Metric, Reduced, Summary


@dataclass(frozen=True, eq=False)
class TermTests(SetTester):
    """Tests each set by PERMANOVA, which on Euclidean distances pools the linear models of its features."""

    built: StudyDesign
    n_resamples: int
    seed: int
    #: None for the mean of one sample, which no distance between samples shows.
    metric: Metric | None

    @property
    def names(self) -> list[str]:
        return [] if self.metric is None else ["permanova"]

    @property
    def summaries(self) -> tuple[Summary, ...]:
        scores = SetScores(self.built.design)
        return (scores,) if self.metric is None else (self.metric, scores)

    def _row(self, reduced: Reduced, background: Background) -> SetRow:
        competitive_pvalue = background.pvalue(reduced.results[-1])
        if self.metric is None:
            return SetRow(reduced.n_features, np.nan, np.nan, "none", np.nan, competitive_pvalue, None)
        distances = reduced.results[0]
        share, _ = between_share(distances, self.built.design)
        unexplained = max(1 - share, np.finfo(float).eps)
        return SetRow(
            n_features=reduced.n_features,
            statistic=(share / self.built.design.tested_df) / (unexplained / self.built.design.residual_df),
            pvalue=term_pvalue(self.built, gower_centred(distances), self.n_resamples, self.seed),
            null="permutation",
            effect_size=share,
            competitive_pvalue=competitive_pvalue,
            warning=None,
        )
