"""The permutation null of one feature's Cramér–von Mises statistic, given that feature's own ties."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.inference.batches import BATCH_SIZE, StackedBatches
from oocore.inference.relabellings import Plan
from oocore.kernels import feature_sums
from oocore.methods.features.splitting import Splitting

# Besag and Clifford's stopping rule gives p-values with a relative error of 1 / sqrt(this).
ENOUGH = 200
# The lattice of a tied feature costs more than its permutations beyond this many points.
_LARGEST_LATTICE = 250_000
# exp(this) stays in range, and the bound needs go no lower than its inverse.
_STEEPEST = 600.0
_MOST_DRAWS = 2_000_000
_MOST_REPEATS = 1000


@dataclass(frozen=True, eq=False)
class FeatureNull:
    plan: Plan
    _shared: dict[Any, Any] = field(default_factory=dict, repr=False)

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
    def scales(self) -> np.ndarray:
        """Each sample's part of its row's contrast. With units of one size, the statistic is the samples'."""
        rows = self.design.by_sample(np.arange(len(self.design.codes)))
        return np.asarray(np.sqrt(len(rows) / len(self.design.codes)) / np.bincount(rows)[rows])

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For the kernels: the groups' sizes, each layer's factor, and each sample's row and scale."""
        design = self.design
        if self.free:
            factors = 1 / (design.sizes * float(design.n_samples) ** 3)
            factors = np.array([factors.sum()]) if len(factors) == 2 else factors
        else:
            factors = np.full(len(design.sizes) - 1, 1 / design.n_samples)
        rows = design.by_sample(np.arange(len(design.codes), dtype=np.uint32))
        return design.sizes, factors, rows, self.scales.astype(np.float32)

    def thresholds(self, statistics: np.ndarray) -> np.ndarray:
        """What a permutation must reach to count. Its sums are in float32, where contrasts also round."""
        thresholds = statistics * (1 - self.batches.tolerance)
        return thresholds if self.free else self._below(thresholds)

    def pvalues(
        self, ranks: np.ndarray, statistics: np.ndarray, maxima: np.ndarray | None = None
    ) -> np.ndarray:
        """By permutation each row of `ranks`, raising `maxima` to the largest statistic under each.

        Without `maxima`, a feature stops once it is clearly not significant (Besag and Clifford 1991).
        """
        count = self.plan.n_relabellings
        ranks = np.ascontiguousarray(ranks)
        enough = ENOUGH if maxima is None and not self.plan.enumerated else count + 1
        maxima = self.no_maxima() if maxima is None else maxima
        reached, tried = feature_sums.count_exceedances(
            ranks, self.thresholds(statistics), self.batches.drawn, count, self.terms, enough, maxima
        ).T
        pvalues = np.where(reached == enough, reached / tried, (reached + 1) / (tried + 1))
        for row in () if self.plan.enumerated else np.flatnonzero(reached == 0):
            if not self._has_bound:
                pvalues[row] = min(pvalues[row], self._split(ranks[row], statistics[row : row + 1])[0])
            elif self.design.sizes.prod() <= _LARGEST_LATTICE:
                pvalues[row] = min(pvalues[row], self._bound(ranks[row], statistics[row]))
        return np.asarray(pvalues)

    def pvalues_without_ties(self, statistics: np.ndarray) -> np.ndarray:
        """From the one null distribution that all such features share when permutation is free."""
        null = self._null_without_ties(len(statistics))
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
                lower = self._bounds_without_ties(statistics[beyond])
            else:
                lower = self._split(np.arange(self.design.n_samples), statistics[beyond])
            pvalues[beyond] = np.minimum(pvalues[beyond], lower)
        return pvalues

    def draw_ahead(self, n_features: int) -> None:
        """Let the first task that asks draw the shared null, beside the others and not after them all."""
        if not self._shared and self._shared.setdefault("claim", claim := object()) is claim:
            self._null_without_ties(n_features)

    def no_maxima(self) -> np.ndarray:
        return np.zeros((len(self.batches), BATCH_SIZE), np.float32)

    def _below(self, statistics: np.ndarray) -> np.ndarray:
        return np.square(np.maximum(np.sqrt(statistics) - 3e-8 * self.design.n_samples, 0))

    def _null_without_ties(self, n_features: int) -> np.ndarray:
        """In rising order."""
        n = self.design.n_samples
        count = self.plan.n_relabellings

        def draws(order: np.ndarray, batches: np.ndarray) -> np.ndarray:
            return feature_sums.without_ties(order.astype(np.int32), batches, self.terms).ravel()[:count]

        if self.plan.enumerated:
            every = self.batches.observed[None], self.batches.drawn
            return np.sort(np.concatenate([draws(np.arange(n), batches) for batches in every]))
        # Its error is common to all features, so it gets several draws for each. The same permutations in a
        # new random order of the samples are new draws, each independent of any other one.
        rng = generator(self.plan.seed, "orders")
        repeats = -(-min(10 * n_features, _MOST_DRAWS, _MOST_REPEATS * count) // count)
        if repeats not in self._shared:
            drawn = [draws(rng.permutation(n), self.batches.drawn) for _ in range(repeats)]
            self._shared[repeats] = np.sort(np.concatenate(drawn)).astype(float)
        return np.asarray(self._shared[repeats])

    def _split(self, ranks: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """Upper limits of the p-values of features with these ties."""
        design = self.design
        thresholds = self._below(statistics * (1 - self.batches.tolerance))
        if not design.scheme.exact:
            # Splitting does not take the covariates out of a permutation, and scale what is left back up.
            n_rows = len(design.codes)
            thresholds *= (n_rows - design.model.rank) / (n_rows - design.model.strata.max() - 1)
        return self._splitting.upper_limits(ranks, thresholds, float(thresholds.max()))

    @cached_property
    def _splitting(self) -> Splitting:
        sizes, _, rows, scales = self.terms
        return Splitting(self.plan, (sizes, np.full(len(sizes) - 1, 1 / len(rows)), rows, scales))

    @property
    def _has_bound(self) -> bool:
        return self.free and len(self.design.sizes) == 2

    def _log_mean_exp(self, weights: np.ndarray, slope: float) -> float:
        mean = feature_sums.moment_generating(weights, int(self.design.sizes.min()), slope * self.terms[1][0])
        return float(np.log(mean)) if np.isfinite(mean) else 2 * _STEEPEST + slope

    def _bound(self, ranks: np.ndarray, statistic: float) -> float:
        """Chernoff's bound, P(T >= t) <= exp(-st) E exp(sT) for any s, on the exact p-value."""
        from scipy.optimize import minimize_scalar

        runs = np.bincount(ranks)
        weights = np.zeros(len(ranks))
        starts = np.flatnonzero(runs)
        weights[starts + runs[starts] - 1] = runs[starts]

        def log_bound(log_exponent: float) -> float:
            exponent = np.exp(log_exponent)
            return float(self._log_mean_exp(weights, exponent / statistic) - exponent)

        best = minimize_scalar(log_bound, bounds=(2.0, np.log(_STEEPEST)), options={"xatol": 0.02})
        return float(np.exp(min(best.fun, 0)))

    def _bounds_without_ties(self, statistics: np.ndarray) -> np.ndarray:
        """The same bound for many statistics, from one fixed grid of slopes, so that it keeps their order."""
        weights = np.ones(len(self.design.codes))
        logs = np.zeros(len(statistics))
        for slope in np.geomspace(2, 200, 80):
            log_mean = self._log_mean_exp(weights, slope)
            if log_mean > _STEEPEST:
                break
            logs = np.minimum(logs, log_mean - slope * statistics)
        return np.asarray(np.exp(np.maximum(logs, -_STEEPEST)))
