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
# Not a power of two, at which a lane's rows would compete for the same cache sets.
_PARTICLES = 240
_MOVES = 8
# Statistics within this share of each other may differ by rounding alone, and are one level.
_SAME = 1e-4


@dataclass(frozen=True, eq=False)
class Splitting:
    plan: Plan
    #: As the kernels take them, for contrasts.
    terms: Any

    def upper_limits(self, ranks: np.ndarray, thresholds: np.ndarray, highest: float) -> np.ndarray:
        """For one feature, an upper confidence limit of the chance of each threshold up to `highest`."""
        levels, logs, variances = self._climb(ranks.astype(np.int32), highest).T
        # Clones are not independent, so the spread is up to twice what the variance says.
        limits = np.minimum.accumulate(np.exp(logs + 1 + 2.5 * np.sqrt(variances)))
        lowest = max(DEEPEST, self.plan.design.smallest_exact_pvalue)
        return np.asarray(np.maximum(limits[np.searchsorted(levels, thresholds, "right") - 1], lowest))

    def _climb(self, ranks: np.ndarray, highest: float) -> np.ndarray:
        """Rows of a rising level, the log of the chance of reaching it, and the variance of that log."""
        rng = generator(self.plan.seed, "moves")
        block = self._start.copy()
        values = np.empty(_PARTICLES, np.float32)
        most = 2 + block.shape[1] // 50
        move_above(ranks, 0.0, block, values, np.empty((1, _PARTICLES, 0)), self._strata, self.terms)
        steps = [(0.0, 0.0, 0.0)]
        n_swaps = float(most)
        stuck = 0
        level, log_chance, variance = steps[0]
        while stuck < 4:
            higher = np.sort(values[values > level * (1 + 2 * _SAME)])
            stuck = 0 if len(higher) else stuck + 1
            if len(higher):
                level = min(float(higher[-_PARTICLES // 4 :][0]) * (1 - _SAME), highest)
                kept = np.flatnonzero(values >= np.float64(level))
                log_chance += np.log(len(kept) / _PARTICLES)
                variance += 1 / len(kept) - 1 / _PARTICLES
                steps.append((level, log_chance, variance))
                if level == highest or log_chance < np.log(DEEPEST) - 3:
                    break
                clones = kept[np.arange(_PARTICLES) % len(kept)]
                block = block.take(clones, axis=2)
                values = values[clones]
            uniforms = rng.random((_MOVES, _PARTICLES, int(n_swaps)))
            accepted = move_above(ranks, level, block, values, uniforms, self._strata, self.terms)
            n_swaps = min(max(n_swaps * 2 ** (4 * (accepted - 0.4)), 1), most)
        return np.array(steps)

    @cached_property
    def _start(self) -> np.ndarray:
        """The observed contrasts in random orders, by layer, row and particle."""
        (orders,) = self.plan.design.scheme.draw(
            _PARTICLES, generator(self.plan.seed, "particles"), _PARTICLES
        )
        return np.ascontiguousarray(self.plan.observed().tested_basis[:, orders, 0], np.float32)

    @cached_property
    def _strata(self) -> tuple[np.ndarray, ...]:
        members = np.argsort(self.plan.design.scheme.strata, kind="stable")
        strata = self.plan.design.scheme.strata[members]
        return members, np.searchsorted(strata, strata), np.bincount(strata)[strata]
