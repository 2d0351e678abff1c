"""A Cramér–von Mises test of each feature alone."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from oocore.caching import cached_property
from oocore.errors import StudyWarning
from oocore.inference.batches import StackedBatches
from oocore.inference.multiple import LEVEL, westfall_young
from oocore.kernels import feature_sums
from oocore.kernels.ranks import lowest_ranks
from oocore.methods.features.base import FeatureTest, Outcome, Overall, Total
from oocore.methods.features.null import FeatureNull
from oocore.metrics import Tile
from oocore.metrics.residualised import rounded_residuals

# A feature is ranked as it is if one value fills more than this share of the samples. Its residuals would
# order those samples by the covariates, and the test would then find the confounding itself.
_MOSTLY_TIED = 0.25
# A p-value clearly survives Bonferroni's correction if it is this share of what that needs.
_CLEARLY = 0.1


@dataclass(frozen=True, eq=False)
class CramerVonMises(FeatureTest):
    """Compares each feature's distribution between the groups, by its ranks.

    A feature's figures are its statistic, its number of distinct values, its effect and its p-value.
    """

    #: Whether to rank the residuals from the strata and the covariates, and not the values.
    aligned: bool = False
    name = "tests of single features"

    @property
    def exact(self) -> bool:
        return self.design.scheme.exact

    @property
    def basis(self) -> str:
        text = f"P-values are {self.permutation_phrase}."
        return text if self.plan.enumerated else f"{text} Those that none reached are upper limits."

    @property
    def nbytes_drawn(self) -> int:
        nbytes = self.null.batches.nbytes
        if self.adjust == "tfce":
            nbytes += self.tested_bases.nbytes
        return nbytes

    @property
    def smallest_pvalue(self) -> float:
        """About the least p-value that any feature can get."""
        return self.null.smallest_pvalue

    def floor_warnings(self) -> list[StudyWarning]:
        """Warn if one feature alone could not survive the adjustment, however much it differs."""
        floor = self.smallest_pvalue
        n_needed = ceil(floor * self.n_features / LEVEL)
        if self.adjust != "fdr" or n_needed <= 1:
            return []
        cause = (
            f"This design gives a rank test no p-value below about {floor:.2g}. If all {self.n_features:,} "
            f"features vary, none survives the adjustment unless at least {n_needed:,} differ, however "
            "strongly they do."
        )
        way_out = (
            'If few may differ, use test="moderated-t" (--test moderated-t), or "voom" for raw counts. They '
            "assume normal errors, and have no such limit."
        )
        return [StudyWarning(cause, way_out)]

    def review(self, variables: dict[str, np.ndarray]) -> int:
        """Count the features that the largest statistic hides, though Bonferroni's method would find them."""
        if self.adjust != "fwer":
            return 0
        is_clear = variables["pvalue"] * self.n_features <= _CLEARLY * LEVEL
        return int(np.count_nonzero(is_clear & (variables["adjusted_pvalue"] > LEVEL)))

    def late_warnings(self, reviews: list[int]) -> list[StudyWarning]:
        # With too few permutations, everything is hidden, and that was said before the pass.
        if not sum(reviews) or self.design.smallest_pvalue(self.plan.n_resamples) > LEVEL:
            return []
        cause = (
            f'adjust="fwer" misses {sum(reviews):,} of the features whose own p-values are small enough. It '
            "compares each statistic with the largest of any feature, which one that is mostly zeros or ties "
            "cannot reach."
        )
        return [StudyWarning(cause, 'Use adjust="fdr" (--adjust fdr), which goes by the p-values.')]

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
        statistics, n_distinct, _, pvalues = figures
        if null.free:
            feature_sums.observe(ranks, self.design.codes, self.design.sizes, null.factors, figures)
        else:
            self._observe_restricted(ranks, figures)

        # NaN leaves a p-value to the null distribution that features without ties share.
        pvalues[:] = np.nan
        tested = n_distinct > 1
        needs_own_null = tested
        if null.free and self.adjust != "fwer":
            needs_own_null = tested & (n_distinct < len(ranks))
        if (tested & ~needs_own_null).any():
            null.draw_ahead(self.n_features)
        if self.adjust == "fwer" and total.maxima is None:
            total.maxima = null.no_maxima()
        if needs_own_null.any():
            own_ranks = ranks[:, needs_own_null].T
            pvalues[needs_own_null] = null.pvalues(own_ranks, statistics[needs_own_null], total.maxima)

        self._keep_ranks(total, ranks, tile.positions, tested)
        return figures

    def _keep_ranks(self, total: Total, ranks: np.ndarray, positions: np.ndarray, tested: np.ndarray) -> None:
        """Store the ranks of the tested features, if maps will be made of them."""
        if self.keep and tested.any():
            kept = self.keep(ranks[:, tested].astype(self.kept_dtype))
            total.kept.append((positions[tested], kept))

    def _observe_restricted(self, ranks: np.ndarray, figures: np.ndarray) -> None:
        """Fill in the figures under strata, units or covariates, by way of the tested basis.

        Each unit weighs the same, and samples are compared with the others of their stratum.
        """
        design = self.design
        scales = self.null.scales
        strata = design.by_sample(design.model.strata)
        tested_basis = self.plan.observed().tested_basis[:, self.null.rows, 0] * scales
        shares = scales / np.bincount(strata, scales)[strata]
        by_feature = np.ascontiguousarray(ranks.T)
        feature_sums.observe_contrasts(
            by_feature, np.ascontiguousarray(tested_basis), strata, shares, figures
        )

        _, n_distinct, effects, _ = figures
        # Only two groups have an effect.
        effect_scale = (design.effect_length or 1.0) * scales.sum() / design.n_rows
        effects[:] = np.clip(effects / effect_scale, -0.5, 0.5)
        # A feature that is constant within each stratum looks the same under every permutation.
        _, first_samples = np.unique(strata, return_index=True)
        constant_within = (ranks == ranks[first_samples[strata]]).all(axis=0)
        n_distinct[constant_within] = 1

    def _residual_ranks(self, tile: Tile) -> np.ndarray:
        """Rank each feature's residuals from the strata and covariates, with shape (samples, features)."""
        residuals = rounded_residuals(tile, self.design.sample_model.residuals)
        ranks = lowest_ranks(np.ascontiguousarray(residuals))
        if self.design.scheme.exact:
            return ranks
        n_samples, width = ranks.shape
        # Each feature's ranks get a range of their own, so that one count serves all features.
        keys = tile.ranks + n_samples * np.arange(width)
        tie_sizes = np.bincount(keys.ravel(), minlength=n_samples * width).reshape(width, n_samples)
        mostly_tied = tie_sizes.max(axis=1) > max(_MOSTLY_TIED * n_samples, 1)
        return np.where(mostly_tied & ranks.any(axis=0), tile.ranks, ranks)

    def survey(self, figures: np.ndarray) -> tuple[int, float]:
        """Return the number of features without ties, and their largest statistic."""
        statistics = figures[0, _await_shared_null(figures)]
        return len(statistics), float(statistics.max(initial=0))

    def share(self, surveys: list[tuple[int, float]]) -> tuple[np.ndarray, float] | None:
        """Return the null distribution of the features without ties, and the largest statistic of any."""
        counts, largest = zip(*surveys, strict=True)
        if not any(counts):
            return None
        return self.null.null_without_ties(sum(counts)), max(largest)

    def conclude(self, figures: np.ndarray, overall: Overall) -> Outcome:
        statistics, n_distinct, effects, pvalues = figures
        untied = _await_shared_null(figures)
        if untied.any():
            pvalues = pvalues.copy()
            pvalues[untied] = self.null.pvalues_without_ties(statistics[untied], *overall.shared)
        variables = {"statistic": statistics, "pvalue": pvalues, "effect": effects}
        if overall.maxima is not None:
            drawn = overall.maxima.ravel()[: self.plan.n_relabellings]
            adjusted = westfall_young(drawn, self.null.thresholds(statistics))
            variables["adjusted_pvalue"] = np.maximum(adjusted, pvalues)
        return Outcome(variables, n_distinct == 1)

    def heights(self, values: np.ndarray, batch: np.ndarray, weights: None) -> np.ndarray:
        """Return the root of the statistic over its null mean, which is about 1/6 for each basis column."""
        sizes, _, rows, scales = self.null.terms
        n_tested = len(batch)
        factors = np.full(n_tested, 6 / n_tested / len(values))
        by_feature = np.ascontiguousarray(values.T)
        return feature_sums.signed_roots(by_feature, batch, (sizes, factors, rows, scales)).T


def _await_shared_null(figures: np.ndarray) -> np.ndarray:
    """Mark the features that vary, and got no p-value from permutations of their own."""
    _, n_distinct, _, pvalues = figures
    return np.asarray(np.isnan(pvalues) & (n_distinct > 1))
