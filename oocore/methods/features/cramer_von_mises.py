"""A Cramér–von Mises test of each feature alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.inference.batches import StackedBatches
from oocore.inference.multiple import westfall_young
from oocore.kernels import feature_sums
from oocore.kernels.ranks import lowest_ranks
from oocore.methods.features.base import FeatureTest, Outcome, Total
from oocore.methods.features.null import FeatureNull
from oocore.metrics import Tile
from oocore.metrics.residualised import rounded_residuals

# A feature is ranked as it is if one value fills more than this share of the samples. Its residuals would
# order those samples by the covariates, and the test would then find the confounding itself.
_MOSTLY_TIED = 0.25


@dataclass(frozen=True, eq=False)
class CramerVonMises(FeatureTest):
    #: Whether to rank the residuals from the strata and the covariates, and not the values.
    aligned: bool = False
    name = "tests of single features"

    @property
    def exact(self) -> bool:
        return self.design.scheme.exact

    @property
    def basis(self) -> str:
        text = f"P-values are {self.relabelled}."
        return text if self.plan.enumerated else f"{text} Those that none reached are upper limits."

    @property
    def nbytes_drawn(self) -> int:
        return self.null.batches.nbytes + (self.tested_bases.nbytes if self.adjust == "tfce" else 0)

    @cached_property
    def null(self) -> FeatureNull:
        return FeatureNull(self.plan)

    @cached_property
    def tested_bases(self) -> StackedBatches:
        return StackedBatches(self.plan, np.float32)

    @property
    def kept_dtype(self) -> np.dtype:
        return np.min_scalar_type(self.design.n_samples - 1)

    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        null = self.null
        ranks = self._residual_ranks(tile) if self.aligned else tile.ranks
        figures = np.empty((4, tile.positions.size))
        statistics, distinct, _, pvalues = figures
        if null.free:
            feature_sums.observe(ranks, self.design.codes, self.design.sizes, null.terms[1], figures)
        else:
            self._observe(ranks, figures)
        tested = distinct > 1
        # NaN leaves a p-value to the shared null, once all statistics are in.
        pvalues[:] = np.nan
        own = tested & (distinct < len(ranks)) if null.free and self.adjust != "fwer" else tested
        if (tested & ~own).any():
            null.draw_ahead(self.n_features)
        if self.adjust == "fwer" and total.maxima is None:
            total.maxima = null.no_maxima()
        if own.any():
            pvalues[own] = null.pvalues(ranks[:, own].T, statistics[own], total.maxima)
        if self.keep and tested.any():
            total.kept.append((tile.positions[tested], self.keep(ranks[:, tested].astype(self.kept_dtype))))
        return figures

    def _observe(self, ranks: np.ndarray, figures: np.ndarray) -> None:
        """The figures by contrasts, in which each unit weighs the same and each stratum is its own scale."""
        design = self.design
        scales = self.null.scales
        strata = design.by_sample(design.model.strata)
        contrasts = self.plan.observed().tested_basis[:, self.null.terms[2], 0] * scales
        shares = scales / np.bincount(strata, scales)[strata]
        by_feature = np.ascontiguousarray(ranks.T)
        feature_sums.observe_contrasts(by_feature, np.ascontiguousarray(contrasts), strata, shares, figures)
        figures[2] = np.clip(
            figures[2] / (self.contrast_length * scales.sum() / len(design.codes)), -0.5, 0.5
        )
        # A feature that is constant within each stratum looks the same under every permutation.
        firsts = np.unique(strata, return_index=True)[1]
        figures[1, (ranks == ranks[firsts[strata]]).all(axis=0)] = 1

    def _residual_ranks(self, tile: Tile) -> np.ndarray:
        residuals = rounded_residuals(tile, self.design.sample_model.residuals)
        ranks = lowest_ranks(np.ascontiguousarray(residuals))
        if not self.design.scheme.exact:
            n, width = ranks.shape
            runs = np.bincount((tile.ranks + n * np.arange(width)).ravel(), minlength=n * width)
            tied = runs.reshape(width, n).max(axis=1) > max(_MOSTLY_TIED * n, 1)
            ranks = np.where(tied & ranks.any(axis=0), tile.ranks, ranks)
        return ranks

    def conclude(self, figures: np.ndarray, maxima: Any) -> Outcome:
        statistics, distinct, effects, pvalues = figures
        if (shared := np.isnan(pvalues) & (distinct > 1)).any():
            pvalues[shared] = self.null.pvalues_without_ties(statistics[shared])
        variables = {"statistic": statistics, "pvalue": pvalues, "effect": effects}
        if maxima is not None:
            drawn = maxima.ravel()[: self.plan.n_relabellings]
            adjusted = westfall_young(drawn, self.null.thresholds(statistics))
            variables["adjusted_pvalue"] = np.maximum(adjusted, pvalues)
        return Outcome(variables, distinct == 1, figures[:0].copy())

    def heights(self, values: np.ndarray, block: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The root of the statistic over its mean under the null, which is about 1/6 for each contrast."""
        sizes, _, rows, scales = self.null.terms
        terms = sizes, np.full(len(block), 6 / len(block) / len(values)), rows, scales
        return feature_sums.signed_roots(np.ascontiguousarray(values.T), block, terms).T
