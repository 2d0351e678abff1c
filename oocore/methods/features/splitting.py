"""Very small p-values under any design, by adaptive multilevel splitting (Cérou and Guyader 2007).

Of some random permutations, the quarter with the highest statistics is cloned, and the clones are moved apart
by swaps that keep them that high. Each round divides the chance by about four.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import generator
from oocore.inference.relabellings import Plan
from oocore.kernels.feature_sums import move_above

#: No p-value goes lower than this, which survives the adjustment for a billion features.
DEEPEST = 1e-12
# This is not a power of two, at which a particle's rows would compete for the same cache sets.
_PARTICLES = 240
_MOVES = 8
# Statistics within this share of each other may differ by rounding alone, and are one level.
_SAME = 1e-4


@dataclass(frozen=True, eq=False)
class Splitting:
    """Estimates the far tail of one feature's null distribution. A particle is one permutation."""

    plan: Plan
    #: As `FeatureNull.terms`, with a factor for each column of the tested basis.
    terms: Any

    def upper_limits(self, ranks: np.ndarray, thresholds: np.ndarray, highest: float) -> np.ndarray:
        """Return an upper confidence limit of the chance that a feature's statistic reaches each threshold.

        `ranks` are those of one feature, and `highest` is the largest of the thresholds.
        """
        levels, log_chances, variances = self._climb(ranks.astype(np.int32), highest).T
        # Clones are not independent, so the spread is up to twice what the variance says.
        limits = np.exp(log_chances + 1 + 2.5 * np.sqrt(variances))
        limits = np.minimum.accumulate(limits)
        level_below = np.searchsorted(levels, thresholds, "right") - 1
        floor = max(DEEPEST, self.plan.design.smallest_exact_pvalue)
        return np.asarray(np.maximum(limits[level_below], floor))

    def _climb(self, ranks: np.ndarray, highest: float) -> np.ndarray:
        """Raise a level in rounds, until it is `highest` or the particles can go no higher.

        Each row of the result holds a level, the log of the chance of reaching it, and that log's variance.
        """
        rng = generator(self.plan.seed, "moves")
        particles = self._start.copy()
        statistics = np.empty(_PARTICLES, np.float32)
        # Without swaps, the kernel only fills in the particles' statistics.
        no_swaps = np.empty((1, _PARTICLES, 0))
        move_above(ranks, 0.0, particles, statistics, no_swaps, self._strata, self.terms)

        most_swaps = 2 + particles.shape[1] // 50
        n_swaps = float(most_swaps)
        level = log_chance = variance = 0.0
        rounds = [(level, log_chance, variance)]
        rounds_stuck = 0
        while rounds_stuck < 4:
            higher = np.sort(statistics[statistics > level * (1 + 2 * _SAME)])
            if len(higher):
                rounds_stuck = 0
                top_quarter = higher[-_PARTICLES // 4 :]
                level = min(float(top_quarter[0]) * (1 - _SAME), highest)
                survivors = np.flatnonzero(statistics >= np.float64(level))
                log_chance += np.log(len(survivors) / _PARTICLES)
                variance += 1 / len(survivors) - 1 / _PARTICLES
                rounds.append((level, log_chance, variance))
                if level == highest or log_chance < np.log(DEEPEST) - 3:
                    break
                clones = survivors[np.arange(_PARTICLES) % len(survivors)]
                particles = particles.take(clones, axis=2)
                statistics = statistics[clones]
            else:
                rounds_stuck += 1
            uniforms = rng.random((_MOVES, _PARTICLES, int(n_swaps)))
            accepted = move_above(ranks, level, particles, statistics, uniforms, self._strata, self.terms)
            # Larger moves mix faster but fail more often, so their size is tuned for 40% to succeed.
            n_swaps *= 2 ** (4 * (accepted - 0.4))
            n_swaps = min(max(n_swaps, 1), most_swaps)
        return np.array(rounds)

    @cached_property
    def _start(self) -> np.ndarray:
        """The observed tested basis in random orders, with shape (basis columns, rows, particles)."""
        rng = generator(self.plan.seed, "particles")
        (orders,) = self.plan.design.scheme.draw(_PARTICLES, rng, _PARTICLES)
        return np.ascontiguousarray(self.plan.observed().tested_basis[:, orders, 0], np.float32)

    @cached_property
    def _strata(self) -> tuple[np.ndarray, ...]:
        """The rows in order of stratum, and for each of them where its stratum starts and its size."""
        members = np.argsort(self.plan.design.scheme.strata, kind="stable")
        strata = self.plan.design.scheme.strata[members]
        return members, np.searchsorted(strata, strata), np.bincount(strata)[strata]
