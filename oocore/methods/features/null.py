"""The permutation null of one feature's Cramér–von Mises statistic, given that feature's own ties."""

from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.inference.batches import BATCH_SIZE, StackedBatches
from oocore.inference.relabellings import Plan
from oocore.kernels import feature_sums
from oocore.methods.features.splitting import DEEPEST, Splitting

# Besag and Clifford's stopping rule gives p-values with a relative error of 1 / sqrt(this).
_ENOUGH = 200
# An upper limit from splitting is typically this many times the exact p-value.
_SPLITTING_MARGIN = 8
# exp(this) stays in range, and the bound need go no lower than its inverse.
_STEEPEST = 600.0
# The shared null distribution has at most this many draws, and reuses the permutations at most so often.
_MOST_DRAWS = 2_000_000
_MOST_REPEATS = 1000


@dataclass(frozen=True, eq=False)
class FeatureNull:
    """Gives p-values to the features' statistics, by permutation and by bounds beyond its reach."""

    plan: Plan
    #: The null distributions of features without ties, by the number of times the permutations were reused.
    _shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy draws nothing ahead, since the task that needs the draws has another copy."""
        return vars(self) | {"_shared": {"claim": None}}

    @property
    def design(self) -> Design:
        return self.plan.design

    @property
    def free(self) -> bool:
        """Whether any sample may take any label, so that features without ties share one null."""
        return not self.design.scheme.restrictions

    @cached_property
    def batches(self) -> StackedBatches:
        return StackedBatches(self.plan, None if self.free else np.float32)

    @cached_property
    def rows(self) -> np.ndarray:
        """Each sample's row in the design, which is its unit if there are units."""
        return self.design.by_sample(np.arange(self.design.n_rows, dtype=np.uint32))

    @cached_property
    def scales(self) -> np.ndarray:
        """Each sample's share of its row's entry in the tested basis.

        They are scaled so that units of equal size give the statistic that the samples would.
        """
        unit_sizes = np.bincount(self.rows)[self.rows]
        return np.asarray(np.sqrt(self.design.n_samples / self.design.n_rows) / unit_sizes)

    @cached_property
    def factors(self) -> np.ndarray:
        """The weight in the statistic of each layer's sum of squares."""
        design = self.design
        if not self.free:
            return np.full(len(design.sizes) - 1, 1 / design.n_samples)
        factors = 1 / (design.sizes * float(design.n_samples) ** 3)
        # Two groups have the same sum of squares, so only one is computed.
        return np.array([factors.sum()]) if len(factors) == 2 else factors

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The groups' sizes, the factors, the rows and the scales, as the kernels take them."""
        return self.design.sizes, self.factors, self.rows, self.scales.astype(np.float32)

    @property
    def smallest_pvalue(self) -> float:
        """About the least p-value that the permutations, and the upper limits beyond them, can give."""
        exact = self.design.smallest_exact_pvalue
        if self.plan.enumerated or self._has_bound:
            return exact
        by_splitting = max(_SPLITTING_MARGIN * exact, DEEPEST)
        return min(self.design.smallest_pvalue(self.plan.n_resamples), by_splitting)

    def thresholds(self, statistics: np.ndarray) -> np.ndarray:
        """Return what a permuted statistic must reach to count, allowing for rounding in float32."""
        thresholds = statistics * (1 - self.batches.tolerance)
        return thresholds if self.free else self._less_basis_rounding(thresholds)

    def pvalues(
        self, ranks: np.ndarray, statistics: np.ndarray, maxima: np.ndarray | None = None
    ) -> np.ndarray:
        """Return each feature's p-value from its own permutations. `ranks` has shape (features, samples).

        `maxima` is raised in place to the largest statistic under each permutation. Without it, a feature
        stops once it is clearly not significant (Besag and Clifford 1991).
        """
        count = self.plan.n_relabellings
        ranks = np.ascontiguousarray(ranks)
        may_stop = maxima is None and not self.plan.enumerated
        enough = _ENOUGH if may_stop else count + 1
        if maxima is None:
            maxima = self.no_maxima()
        reached, tried = feature_sums.count_exceedances(
            ranks, self.thresholds(statistics), self.batches.drawn, count, self.terms, enough, maxima
        ).T
        pvalues = np.where(reached == enough, reached / tried, (reached + 1) / (tried + 1))
        if self.plan.enumerated:
            return pvalues

        # Where no permutation reached the statistic, an upper limit may be lower than the p-value.
        for feature in np.flatnonzero(reached == 0):
            if self._has_bound:
                limit = self._bound(ranks[feature], statistics[feature])
            else:
                (limit,) = self._limits_by_splitting(ranks[feature], statistics[feature : feature + 1])
            pvalues[feature] = min(pvalues[feature], limit)
        return pvalues

    def raise_maxima(self, ranks: np.ndarray, maxima: np.ndarray) -> None:
        """Raise `maxima` as `pvalues` does, for features that need no p-values from permutations."""
        count = self.plan.n_relabellings
        out_of_reach = np.full(len(ranks), np.inf)
        feature_sums.count_exceedances(
            np.ascontiguousarray(ranks), out_of_reach, self.batches.drawn, count, self.terms, 1, maxima
        )

    def pvalues_without_ties(self, statistics: np.ndarray, null: np.ndarray, largest: float) -> np.ndarray:
        """Return p-values from the `null` distribution that untied features share under free permutation.

        `largest` is the largest statistic of all such features, of which these may be only some.
        """
        # In their own order, a million searches would each miss the cache many times.
        order = np.argsort(statistics)
        reached = np.empty(len(statistics))
        reached[order] = len(null) - np.searchsorted(null, self.thresholds(statistics[order]))
        if self.plan.enumerated:
            return reached / len(null)
        pvalues = (reached + 1) / (len(null) + 1)
        beyond = reached == 0
        if beyond.any():
            if self._has_bound:
                limits = self._bounds_without_ties(statistics[beyond])
            else:
                # The limits depend on how far the splitting goes, which must be the same for all features.
                with_largest = np.append(statistics[beyond], largest)
                limits = self._limits_by_splitting(np.arange(self.design.n_samples), with_largest)[:-1]
            pvalues[beyond] = np.minimum(pvalues[beyond], limits)
        return pvalues

    def draw_ahead(self, n_features: int) -> None:
        """Let the first task that asks draw the shared null distribution, while the other tasks go on."""
        if self._shared:
            return
        # setdefault is atomic, so only one thread gets its own claim back.
        claim = object()
        if self._shared.setdefault("claim", claim) is claim:
            self.null_without_ties(n_features)

    def no_maxima(self) -> np.ndarray:
        """Return the maxima over no features, with shape (batches, permutations)."""
        return np.zeros((len(self.batches), BATCH_SIZE), np.float32)

    def _less_basis_rounding(self, statistics: np.ndarray) -> np.ndarray:
        """Lower the statistics by as much as rounding the tested basis to float32 may change them."""
        roots = np.sqrt(statistics) - 3e-8 * self.design.n_samples
        return np.square(np.maximum(roots, 0))

    def null_without_ties(self, n_features: int) -> np.ndarray:
        """Return sorted draws from the null distribution of a feature without ties."""
        n_samples = self.design.n_samples
        count = self.plan.n_relabellings

        def statistics_for(order: np.ndarray, batches: np.ndarray) -> np.ndarray:
            return feature_sums.without_ties(order.astype(np.int32), batches, self.terms).ravel()[:count]

        if self.plan.enumerated:
            observed = statistics_for(np.arange(n_samples), self.batches.observed[None])
            permuted = statistics_for(np.arange(n_samples), self.batches.drawn)
            return np.sort(np.concatenate([observed, permuted]))
        # Its error is common to all features, so it gets several draws for each. The same permutations in a
        # new random order of the samples are new draws, each independent of any other one.
        n_draws = min(10 * n_features, _MOST_DRAWS, _MOST_REPEATS * count)
        repeats = ceil(n_draws / count)
        if repeats not in self._shared:
            rng = generator(self.plan.seed, "orders")
            draws = [statistics_for(rng.permutation(n_samples), self.batches.drawn) for _ in range(repeats)]
            self._shared[repeats] = np.sort(np.concatenate(draws)).astype(float)
        return np.asarray(self._shared[repeats])

    def _limits_by_splitting(self, ranks: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """Return upper limits of the p-values of statistics whose features have the ties of `ranks`."""
        design = self.design
        thresholds = self._less_basis_rounding(statistics * (1 - self.batches.tolerance))
        if not design.scheme.exact:
            # Splitting does not take the covariates out of a permutation, and scale what is left back up.
            df_after_model = design.n_rows - design.model.rank
            df_after_strata = design.n_rows - design.model.strata.max() - 1
            thresholds *= df_after_model / df_after_strata
        return self._splitting.upper_limits(ranks, thresholds, float(thresholds.max()))

    @cached_property
    def _splitting(self) -> Splitting:
        sizes, _, rows, scales = self.terms
        factors = np.full(len(sizes) - 1, 1 / len(rows))
        return Splitting(self.plan, (sizes, factors, rows, scales))

    @property
    def _has_bound(self) -> bool:
        return self.free and len(self.design.sizes) == 2

    def _log_mean_exp(self, weights: np.ndarray, slope: float) -> float:
        """Return log E exp(slope x T) for the statistic T, over all permutations of two groups."""
        smaller_size = int(self.design.sizes.min())
        mean = feature_sums.moment_generating(weights, smaller_size, slope * self.factors[0])
        if not np.isfinite(mean):
            # A large value that grows with the slope turns the minimiser back from an overflow.
            return 2 * _STEEPEST + slope
        return float(np.log(mean))

    def _bound(self, ranks: np.ndarray, statistic: float) -> float:
        """Return Chernoff's bound on the exact p-value: P(T >= t) <= exp(-st) E exp(sT) at the best s."""
        from scipy.optimize import minimize_scalar

        tie_sizes = np.bincount(ranks)
        # Tied samples enter the statistic together, at the last of their places.
        weights = np.zeros(len(ranks))
        starts = np.flatnonzero(tie_sizes)
        weights[starts + tie_sizes[starts] - 1] = tie_sizes[starts]

        def log_bound(log_exponent: float) -> float:
            exponent = np.exp(log_exponent)
            return float(self._log_mean_exp(weights, exponent / statistic) - exponent)

        best = minimize_scalar(log_bound, bounds=(2.0, np.log(_STEEPEST)), options={"xatol": 0.02})
        return float(np.exp(min(best.fun, 0)))

    def _bounds_without_ties(self, statistics: np.ndarray) -> np.ndarray:
        """Return Chernoff's bound for many statistics. One grid of slopes serves all, to keep their order."""
        weights = np.ones(self.design.n_rows)
        logs = np.zeros(len(statistics))
        for slope in np.geomspace(2, 200, 80):
            log_mean = self._log_mean_exp(weights, slope)
            if log_mean > _STEEPEST:
                break
            logs = np.minimum(logs, log_mean - slope * statistics)
        return np.asarray(np.exp(np.maximum(logs, -_STEEPEST)))
