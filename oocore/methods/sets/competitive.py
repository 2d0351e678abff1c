"""Do a set's features differ more than the others do, given how they are correlated?

Each feature is scored by the rank of its multiple correlation with the groups, on the scale of a chi-square.
The set's mean score is compared with that of all features. As in CAMERA (Wu and Smyth 2012), the variance
allows for the correlation within groups. As in Efron and Tibshirani (2007), what all share does not count.
"""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy import special

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.inference.distributions import pearson3_tails
from oocore.inference.relabellings import observed
from oocore.metrics import Summary, Tile
from oocore.metrics.gram import unit_features

# Correlations are ranked in steps of one over this, so a total's size does not grow with the features.
_STEPS = 2**15
_QUANTILES = (np.arange(32) + 0.5) / 32


@dataclass(frozen=True, eq=False)
class SetScores(Summary):
    """Each varying feature's correlation with the groups, and the Gram matrix of what the groups leave."""

    design: Design
    name = "correlations with the groups"

    @cached_property
    def _contrasts(self) -> np.ndarray:
        return observed(self.design).tested_basis[..., 0]

    def start(self, n_samples: int) -> list[Any]:
        return [np.zeros((len(self.design.codes),) * 2), []]

    def add(self, total: list[Any], tile: Tile) -> None:
        features = unit_features(tile, self.design.residuals)
        varies = features.any(axis=0)
        contrasts = self._contrasts.astype(features.dtype)
        scores = contrasts @ features
        self._count(total, np.rint(np.linalg.norm(scores[:, varies], axis=0) * _STEPS).astype(np.uint16))
        features -= contrasts.T @ scores
        lengths = np.linalg.norm(features, axis=0)
        features /= np.where(lengths > 1e-4, lengths, np.inf)
        total[0] += features @ features.T

    def combine(self, first: list[Any], second: list[Any]) -> list[Any]:
        return [first[0] + second[0], first[1] + second[1]]

    def _count(self, total: list[Any], steps: np.ndarray) -> None:
        total[1].append(steps)


@dataclass(frozen=True, eq=False)
class AllScores(SetScores):
    """The same for all features, as a histogram. Its result is their `Background`."""

    def start(self, n_samples: int) -> list[Any]:
        return [super().start(n_samples)[0], np.zeros(_STEPS + 1, np.int64)]

    def finalise(self, total: list[Any], n_features: int) -> "Background":
        design = self.design
        freedom = len(design.codes) - design.model.rank - design.tested_df
        return Background(total[0] / (total[0].trace() or 1), total[1], freedom)

    def nbytes(self, n_samples: int) -> int:
        return super().nbytes(n_samples) + 8 * _STEPS

    def _count(self, total: list[Any], steps: np.ndarray) -> None:
        np.add.at(total[1], steps, 1)


@dataclass(frozen=True, eq=False)
class Background:
    """A is the mean of ee' over all features, for their residuals e within groups at length 1."""

    products: np.ndarray
    counts: np.ndarray
    freedom: int

    def pvalue(self, members: list[Any]) -> float:
        """From a set's `SetScores`. It is NaN if there is nothing to compare.

        The set's own A less the background's has the same squared norm and trace of its cube, relative to
        one feature's, as the set's mean score has variance and third moment. For features drawn at random,
        those are the moments of sampling, which serve as a floor.
        """
        gram = members[0]
        steps = np.concatenate(members[1])
        m = len(steps)
        n = int(self.counts.sum())
        if not 0 < m < n or n < 3 or not self._scores.any():
            return np.nan
        sampling = (n - m) / (m * (n - 1))
        variance = sampling
        third = self._skewness * sampling * (n - 2 * m) / (m * (n - 2))
        if gram.trace() and min(self._one_feature) > 1e-6:
            excess = gram / gram.trace() - self.products
            variance = max(variance, np.vdot(excess, excess) / self._one_feature[0])
            third = max(third, sqrt(8) * np.vdot(excess @ excess, excess) / self._one_feature[1])
        # Few samples give the strength of a shared factor only roughly, which lengthens the tail as in a t.
        deviations = np.sqrt(sampling + (variance - sampling) * self._errors**2)
        skewness = float(np.clip(third / variance**1.5, 0, sqrt(8)))
        tails = pearson3_tails(self._scores[steps].mean() / deviations, skewness)
        return max(float(tails.mean()), float(np.finfo(float).tiny))

    @cached_property
    def _scores(self) -> np.ndarray:
        """For each step, standardised over all features."""
        n = self.counts.sum()
        above = self.counts[::-1].cumsum()[::-1] - self.counts / 2
        scores = special.ndtri(np.maximum(above, 0.5) / (2 * n)) ** 2
        scores -= self.counts @ scores / n
        deviation = sqrt(self.counts @ scores**2 / n)
        return scores / deviation if deviation > 1e-9 else 0 * scores

    @cached_property
    def _skewness(self) -> float:
        return float(self.counts @ self._scores**3 / self.counts.sum())

    @cached_property
    def _one_feature(self) -> tuple[float, float]:
        """The mean traces of (ee' - A)² and (ee' - A)³."""
        a = self.products
        return float(1 - np.vdot(a, a)), float(1 - 3 * np.vdot(a, a) + 2 * np.vdot(a @ a, a))

    @cached_property
    def _errors(self) -> np.ndarray:
        """Quantiles of a variance over its estimate."""
        return max(self.freedom, 1) / special.chdtri(max(self.freedom, 1), _QUANTILES)
