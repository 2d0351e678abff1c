"""The permutation null of one feature's Cramér–von Mises statistic, given that feature's own ties."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from oocore.inference.design import Design, generator
from oocore.kernels import feature_sums

LANES = 256
# Relabelled statistics are summed in float32, so those this close to the observed count as equal to it.
TOLERANCE = 1e-5
# Besag and Clifford's stopping rule gives p-values with a relative error of 1 / sqrt(this).
ENOUGH = 200
# The lattice of a tied feature costs more than its relabellings beyond this many points.
_LARGEST_LATTICE = 250_000
# exp(this) stays in range, and the bound needs go no lower than its inverse.
_STEEPEST = 600.0
_building = threading.Lock()


@dataclass(frozen=True, eq=False)
class FeatureNull:
    design: Design
    n_resamples: int
    seed: int

    def __reduce__(self) -> tuple[Any, ...]:
        # Each worker draws the same relabellings from the seed, which is cheaper than sending them.
        return FeatureNull, (self.design, self.n_resamples, self.seed)

    @cached_property
    def factors(self) -> np.ndarray:
        factors = 1 / (self.design.sizes * float(len(self.design.codes)) ** 3)
        return np.array([factors.sum()]) if len(factors) == 2 else factors

    @property
    def exact(self) -> bool:
        return self.design.enumerates(self.n_resamples)

    @property
    def n_relabellings(self) -> int:
        """How many there are besides the observed one."""
        return min(self.n_resamples, self.design.count - 1)

    @property
    def n_blocks(self) -> int:
        return -(-self.n_relabellings // LANES)

    def pvalues(
        self, ranks: np.ndarray, statistics: np.ndarray, maxima: np.ndarray | None = None
    ) -> np.ndarray:
        """By relabelling each row of `ranks`, raising `maxima` to the largest statistic under each.

        Without `maxima`, a feature stops once it is clearly not significant (Besag and Clifford 1991).
        """
        enough = ENOUGH if maxima is None and not self.exact else self.n_relabellings + 1
        maxima = self.no_maxima() if maxima is None else maxima
        with _building:
            blocks = self._blocks
        reached, tried = feature_sums.count_exceedances(
            np.ascontiguousarray(ranks),
            statistics * (1 - TOLERANCE),
            blocks,
            self.n_relabellings,
            self.design.sizes,
            self.factors,
            enough,
            maxima,
        ).T
        pvalues = np.where(reached == enough, reached / tried, (reached + 1) / (tried + 1))
        if self._has_bound and self.design.sizes.prod() <= _LARGEST_LATTICE:
            for row in np.flatnonzero(reached == 0):
                pvalues[row] = min(pvalues[row], self._bound(ranks[row], statistics[row]))
        return np.asarray(pvalues)

    def pvalues_without_ties(self, statistics: np.ndarray) -> np.ndarray:
        """From the one null distribution that all such features share when there are no strata."""
        # Its error is common to all features, so it gets at least as many draws as there are of those.
        n_draws = self.n_resamples if self.exact else max(self.n_resamples, min(len(statistics), 10**6))
        draws = [
            feature_sums.without_ties(codes, self.design.sizes, self.factors)
            for codes in self._relabellings(n_draws, observed=True)
        ]
        null = np.sort(np.concatenate(draws)).astype(float)
        order = np.argsort(statistics)
        reached = np.empty(len(statistics))
        reached[order] = len(null) - np.searchsorted(null, statistics[order] * (1 - TOLERANCE))
        if self.design.enumerates(n_draws):
            return reached / len(null)
        pvalues, beyond = (reached + 1) / (len(null) + 1), reached == 0
        if self._has_bound and beyond.any():
            pvalues[beyond] = np.minimum(pvalues[beyond], self._bounds_without_ties(statistics[beyond]))
        return pvalues

    def no_maxima(self) -> np.ndarray:
        return np.zeros((self.n_blocks, LANES), np.float32)

    def _relabellings(self, count: int, observed: bool = False) -> Iterator[np.ndarray]:
        """With `observed`, an enumeration includes the observed labels, and so is complete."""
        if observed and self.design.enumerates(count):
            yield self.design.observed().codes
        for batch in self.design.resamples(count, generator(self.seed, "relabellings"), LANES):
            yield batch.codes

    @cached_property
    def _blocks(self) -> np.ndarray:
        blocks = np.zeros((self.n_blocks, len(self.design.codes), LANES), self.design.codes.dtype)
        for block, codes in zip(blocks, self._relabellings(self.n_resamples), strict=True):
            block[:, : codes.shape[1]] = codes
        return blocks

    @property
    def _has_bound(self) -> bool:
        return len(self.design.sizes) == 2 and not self.design.stratified and not self.exact

    def _log_mean_exp(self, weights: np.ndarray, slope: float) -> float:
        mean = feature_sums.moment_generating(weights, int(self.design.sizes.min()), slope * self.factors[0])
        return float(np.log(mean)) if np.isfinite(mean) else 2 * _STEEPEST + slope

    def _bound(self, ranks: np.ndarray, statistic: float) -> float:
        """Chernoff's bound, P(T >= t) <= exp(-st) E exp(sT) for any s, on the exact p-value."""
        runs, weights = np.bincount(ranks), np.zeros(len(ranks))
        starts = np.flatnonzero(runs)
        weights[starts + runs[starts] - 1] = runs[starts]

        def log_bound(log_exponent: float) -> float:
            exponent = np.exp(log_exponent)
            return float(self._log_mean_exp(weights, exponent / statistic) - exponent)

        best = minimize_scalar(log_bound, bounds=(2.0, np.log(_STEEPEST)), options={"xatol": 0.02})
        return float(np.exp(min(best.fun, 0)))

    def _bounds_without_ties(self, statistics: np.ndarray) -> np.ndarray:
        """The same bound for many statistics, from one fixed grid of slopes, so that it keeps their order."""
        weights, logs = np.ones(len(self.design.codes)), np.zeros(len(statistics))
        for slope in np.geomspace(2, 200, 80):
            log_mean = self._log_mean_exp(weights, slope)
            if log_mean > _STEEPEST:
                break
            logs = np.minimum(logs, log_mean - slope * statistics)
        return np.asarray(np.exp(np.maximum(logs, -_STEEPEST)))
