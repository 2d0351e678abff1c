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
    """Gathers each varying feature's correlation with the groups, and the residuals' Gram matrix.

    A total is a list of two: the Gram matrix, (rows, rows), and the correlations in steps, an array for each
    tile.
    """

    design: Design
    name = "correlations with the groups"

    @cached_property
    def _tested_basis(self) -> np.ndarray:
        return observed(self.design).tested_basis[..., 0]

    def start(self, n_samples: int) -> list[Any]:
        n_rows = self.design.n_rows
        return [np.zeros((n_rows, n_rows)), []]

    def add(self, total: list[Any], tile: Tile) -> None:
        features = unit_features(tile, self.design.residuals)
        varies = features.any(axis=0)
        tested_basis = self._tested_basis.astype(features.dtype)
        scores = tested_basis @ features
        correlations = np.linalg.norm(scores[:, varies], axis=0)
        self._count(total, np.rint(correlations * _STEPS).astype(np.uint16))
        features -= tested_basis.T @ scores
        lengths = np.linalg.norm(features, axis=0)
        features /= np.where(lengths > 1e-4, lengths, np.inf)
        total[0] += features @ features.T

    def combine(self, first: list[Any], second: list[Any]) -> list[Any]:
        return [first[0] + second[0], first[1] + second[1]]

    def _count(self, total: list[Any], steps: np.ndarray) -> None:
        total[1].append(steps)


@dataclass(frozen=True, eq=False)
class AllScores(SetScores):
    """Gathers the same for all features, with the correlations as a histogram, into a `Background`."""

    def start(self, n_samples: int) -> list[Any]:
        gram, _ = super().start(n_samples)
        return [gram, np.zeros(_STEPS + 1, np.int64)]

    def finalise(self, total: list[Any], n_features: int) -> "Background":
        gram, counts = total
        df = self.design.n_rows - self.design.model.rank - self.design.tested_df
        return Background(gram / (gram.trace() or 1), counts, df)

    def nbytes(self, n_samples: int) -> int:
        return super().nbytes(n_samples) + 8 * _STEPS

    def _count(self, total: list[Any], steps: np.ndarray) -> None:
        np.add.at(total[1], steps, 1)


@dataclass(frozen=True, eq=False)
class Background:
    """Describes all the features, against which a set is compared."""

    #: A, the mean of ee' over the features, where e is a feature's residual within groups at length 1.
    products: np.ndarray
    #: The number of features at each step of correlation.
    counts: np.ndarray
    #: The residual degrees of freedom.
    df: int

    def pvalue(self, members: list[Any]) -> float:
        """Return a set's p-value from its `SetScores`, or NaN if there is nothing to compare.

        The variance of the set's mean score is the squared norm of the set's own A less the background's,
        relative to that of a single feature. Its third moment follows likewise from the trace of the cube.
        The moments for features drawn at random without replacement serve as a floor.
        """
        gram = members[0]
        steps = np.concatenate(members[1])
        n_set = len(steps)
        n_all = int(self.counts.sum())
        if not 0 < n_set < n_all or n_all < 3 or not self._scores.any():
            return np.nan

        sampling_variance = (n_all - n_set) / (n_set * (n_all - 1))
        variance = sampling_variance
        third_moment = self._skewness * sampling_variance * (n_all - 2 * n_set) / (n_set * (n_all - 2))
        if gram.trace() and min(self._traces_of_one_feature) > 1e-6:
            square_trace, cube_trace = self._traces_of_one_feature
            excess = gram / gram.trace() - self.products
            variance = max(variance, np.vdot(excess, excess) / square_trace)
            third_moment = max(third_moment, sqrt(8) * np.vdot(excess @ excess, excess) / cube_trace)

        # Few samples give the strength of a shared factor only roughly, which lengthens the tail as in a t.
        deviations = np.sqrt(sampling_variance + (variance - sampling_variance) * self._variance_ratios**2)
        # No mean of scores is more skewed than one chi-square with one degree of freedom.
        skewness = float(np.clip(third_moment / variance**1.5, 0, sqrt(8)))
        tails = pearson3_tails(self._scores[steps].mean() / deviations, skewness)
        return max(float(tails.mean()), float(np.finfo(float).tiny))

    @cached_property
    def _scores(self) -> np.ndarray:
        """The score at each step of correlation, with mean 0 and variance 1 over all features."""
        n_all = self.counts.sum()
        ranks_from_top = self.counts[::-1].cumsum()[::-1] - self.counts / 2
        scores = special.ndtri(np.maximum(ranks_from_top, 0.5) / (2 * n_all)) ** 2
        scores -= self.counts @ scores / n_all
        deviation = sqrt(self.counts @ scores**2 / n_all)
        return scores / deviation if deviation > 1e-9 else np.zeros_like(scores)

    @cached_property
    def _skewness(self) -> float:
        return float(self.counts @ self._scores**3 / self.counts.sum())

    @cached_property
    def _traces_of_one_feature(self) -> tuple[float, float]:
        """The mean traces of (ee' - A)² and (ee' - A)³."""
        square_trace = np.vdot(self.products, self.products)
        cube_trace = np.vdot(self.products @ self.products, self.products)
        return float(1 - square_trace), float(1 - 3 * square_trace + 2 * cube_trace)

    @cached_property
    def _variance_ratios(self) -> np.ndarray:
        """Evenly spaced quantiles of the ratio of a variance to its estimate."""
        return max(self.df, 1) / special.chdtri(max(self.df, 1), _QUANTILES)
