"""Do a set's features differ more than the others do, given how they are correlated?

Each feature is scored by the rank of its multiple correlation with the groups, on the scale of a chi-square.
The set's mean score is compared with that of all features. As in CAMERA (Wu and Smyth 2012), the variance
allows for the correlation within groups. As in Efron and Tibshirani (2007), what all share does not count.

In counts, a gene with few reads cannot show a change, so any set of well-expressed genes would stand out.
Where the data has a floor, such as zero, a feature is therefore ranked among those of a similar mean.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import special

from oocore.caching import cached_property
from oocore.inference.distributions import pearson3_tails
from oocore.methods.sets.scores import STEPS, Scores, SetScores

_QUANTILES = (np.arange(32) + 0.5) / 32
# The data has a floor if this share of the features lie on it.
_SHARE_ON_FLOOR = 0.01
# A band of similar means must be large enough that its ranks reach into the tail.
_SMALLEST_BAND = 250
_MOST_BANDS = 16
# What features share, such as the depth of each library, shows more in those of a higher mean. So the Gram
# matrix is kept for each octave of the mean, as long as that takes little memory.
# The edges avoid round numbers, on which many means lie.
_OCTAVE_EDGES = 2.0 ** np.arange(-2, 13) * 1.01
_MOST_ROWS_FOR_OCTAVES = 256


@dataclass(frozen=True, eq=False)
class AllScores(SetScores):
    """Gathers the scores of all features into a `Background`."""

    def start(self, n_samples: int) -> Scores:
        n_rows = self.design.n_rows
        return Scores(np.zeros((len(self._octave_edges) + 1, n_rows, n_rows)))

    def finalise(self, total: Scores, n_features: int) -> "Background":
        steps = np.concatenate(total.steps)
        means = np.concatenate(total.means)
        band_edges = _band_edges(means, total.n_on_floor)
        bands = np.searchsorted(band_edges, means)
        counts = [np.bincount(steps[bands == n], minlength=STEPS + 1) for n in range(len(band_edges) + 1)]

        octave_edges = self._octave_edges if band_edges.size else np.empty(0)
        grams = total.gram if band_edges.size else total.gram.sum(axis=0, keepdims=True)
        traces = np.trace(grams, axis1=1, axis2=2)
        products = grams / np.where(traces > 0, traces, 1)[:, None, None]
        return Background(band_edges, np.array(counts), octave_edges, products, self.design.residual_df)

    def nbytes(self, n_samples: int) -> int:
        return (len(self._octave_edges) + 1) * super().nbytes(n_samples)

    @property
    def _octave_edges(self) -> np.ndarray:
        return _OCTAVE_EDGES if self.design.n_rows <= _MOST_ROWS_FOR_OCTAVES else np.empty(0)

    def _add_products(self, total: Scores, residuals: np.ndarray, means: np.ndarray) -> None:
        octaves = np.searchsorted(self._octave_edges, means)
        for octave in np.unique(octaves):
            own = residuals[:, octaves == octave]
            total.gram[octave] += own @ own.T


def _band_edges(means: np.ndarray, n_on_floor: int) -> np.ndarray:
    """The means that part the features into bands of about equal size. Data without a floor is one band."""
    n_bands = min(len(means) // _SMALLEST_BAND, _MOST_BANDS)
    if n_bands < 2 or n_on_floor < _SHARE_ON_FLOOR * len(means):
        return np.empty(0)
    distinct = np.unique(means).astype(float)
    quantiles = np.quantile(means, np.arange(1, n_bands) / n_bands, method="higher")
    above = np.unique(np.searchsorted(distinct, quantiles))
    above = above[above > 0]
    # Many features share a mean, so an edge lies between two, where rounding moves none across it.
    return (distinct[above - 1] + distinct[above]) / 2


@dataclass(frozen=True, eq=False)
class Background:
    """Describes the features that could have shown a change, against which a set is compared."""

    #: The means that part the bands within which features are ranked.
    band_edges: np.ndarray
    #: The number of features by band and step of correlation.
    counts: np.ndarray
    #: The means that part the octaves, and for each octave A, the mean of ee' over its features.
    octave_edges: np.ndarray
    products: np.ndarray
    #: The residual degrees of freedom.
    df: int

    def pvalue(self, members: Scores) -> float:
        """Return a set's p-value from its members' scores, or NaN if there is nothing to compare.

        The variance of the set's mean score is the squared norm of the set's own A less the background's,
        relative to that of a single feature. Its third moment follows likewise from the trace of the cube.
        The moments for features drawn at random without replacement serve as a floor.
        """
        gram = members.gram
        steps = np.concatenate(members.steps)
        means = np.concatenate(members.means)
        bands = np.searchsorted(self.band_edges, means)
        n_set = len(steps)
        n_all = self._n_features
        if not 0 < n_set < n_all or n_all < 3 or not self._has_spread:
            return np.nan

        sampling_variance = (n_all - n_set) / (n_set * (n_all - 1))
        variance = sampling_variance
        third_moment = self._skewness * sampling_variance * (n_all - 2 * n_set) / (n_set * (n_all - 2))
        shares = np.bincount(np.searchsorted(self.octave_edges, means), minlength=len(self.products)) / n_set
        square_trace, cube_trace = shares @ self._traces_of_one_feature
        trace = gram.trace()
        if trace and min(square_trace, cube_trace) > 1e-6:
            excess = gram * (1 / trace)
            for octave in np.flatnonzero(shares):
                excess -= shares[octave] * self.products[octave]
            variance = max(variance, np.vdot(excess, excess) / square_trace)
            third_moment = max(third_moment, sqrt(8) * np.vdot(excess @ excess.T, excess) / cube_trace)

        # Few samples give the strength of a shared factor only roughly, which lengthens the tail as in a t.
        deviations = np.sqrt(sampling_variance + (variance - sampling_variance) * self._variance_ratios**2)
        # No mean of scores is more skewed than one chi-square with one degree of freedom.
        skewness = float(np.clip(third_moment / variance**1.5, 0, sqrt(8)))
        tails = pearson3_tails(self._scores[bands, steps].mean() / deviations, skewness)
        return max(float(tails.mean()), float(np.finfo(float).tiny))

    @cached_property
    def _n_features(self) -> int:
        return int(self.counts.sum())

    @cached_property
    def _scores(self) -> np.ndarray:
        """The score by band and step of correlation."""
        return np.array([_rank_scores(counts) for counts in self.counts])

    @cached_property
    def _has_spread(self) -> bool:
        return bool(self._scores.any())

    @cached_property
    def _skewness(self) -> float:
        return float(np.vdot(self.counts, self._scores**3) / self._n_features)

    @cached_property
    def _traces_of_one_feature(self) -> np.ndarray:
        """The mean traces of (ee' - A)² and (ee' - A)³, with shape (octaves, 2)."""
        square_traces = np.square(self.products).sum(axis=(1, 2))
        cube_traces = (self.products @ self.products * self.products).sum(axis=(1, 2))
        return np.column_stack([1 - square_traces, 1 - 3 * square_traces + 2 * cube_traces])

    @cached_property
    def _variance_ratios(self) -> np.ndarray:
        """Evenly spaced quantiles of the ratio of a variance to its estimate."""
        return max(self.df, 1) / special.chdtri(max(self.df, 1), _QUANTILES)


def _rank_scores(counts: np.ndarray) -> np.ndarray:
    """The score at each step of correlation, with mean 0 and variance 1 over the features counted."""
    n_all = counts.sum()
    ranks_from_top = counts[::-1].cumsum()[::-1] - counts / 2
    scores = special.ndtri(np.maximum(ranks_from_top, 0.5) / (2 * n_all)) ** 2
    scores -= counts @ scores / n_all
    deviation = sqrt(counts @ scores**2 / n_all)
    return scores / deviation if deviation > 1e-9 else np.zeros_like(scores)
