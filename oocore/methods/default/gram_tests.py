"""Tests of location on the standardised features, for where a few factors or a few features matter most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.bounds import correlation_bound
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import harmonic_sizes, pair_contrast
from oocore.inference.relabellings import Relabellings
from oocore.methods.default.residuals import WHITENING_LIMIT
from oocore.methods.method import ALL_SCHEMES, MOST_GROUPS, Method
from oocore.methods.pooled import PooledSample
from oocore.methods.scan import Maxima, MaximaScan
from oocore.metrics import Summary
from oocore.metrics.gram import StandardizedGram

RIDGE = 0.1


def spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues that are more than rounding, largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > max(1e-5 * values[-1], 1e-9))[::-1]
    return values[kept], vectors[:, kept]


def whitened(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return G (G + r)⁻¹ from G's spectrum, for a ridge r that is small beside a typical eigenvalue."""
    ridge = RIDGE * np.median(values) if len(values) else 0
    return vectors * (values / (values + ridge)) @ vectors.T


def _spectrum_of(pooled: PooledSample) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectrum of the standardised features' Gram matrix, once the model is taken out."""
    gram = pooled.summaries[StandardizedGram()]
    return pooled.once("spectrum", lambda: spectrum(pooled.design.model.project(gram)))


@dataclass(frozen=True, kw_only=True)
class Inverse(Method):
    """Do the means differ, measured against the way in which the features vary together?

    The statistic is MMD's on the kernel G (G + r)⁻¹, where G is the Gram matrix of the standardised features
    and r a tenth of its median eigenvalue. That is Hotelling's test with a ridge. A few strong factors, which
    swamp every distance, count for no more than any other direction. It takes up to 2,000 samples.

    References
    ----------
    Chen, Paul, Prentice and Wang (2011), A regularized Hotelling's T² test for pathway analysis in proteomic
    studies.

    Examples
    --------
    >>> import oocore
    >>> oocore.compare(oocore.simulate("factors", effect=1, rng=0), tests="inverse", rng=0).pvalue < 0.001
    True
    """

    name = "inverse"
    arrays = 4
    holds_under = ALL_SCHEMES

    @property
    def sees_unit_sizes(self) -> bool:
        return True

    def needs(self) -> tuple[Summary, ...]:
        return (StandardizedGram(),)

    def max_samples(self) -> int:
        return WHITENING_LIMIT

    def prepare(self, pooled: PooledSample) -> Statistic:
        kernel = whitened(*_spectrum_of(pooled))
        np.fill_diagonal(kernel, 0)
        # Whitening weighs samples by their noise, which may follow a covariate.
        kernel = pooled.without_curves(kernel)
        statistic = pooled.statistic(kernel, -pair_contrast(pooled.sizes, harmonic_sizes(pooled.sizes)))
        # Eigenvectors carry more rounding than a sum does.
        return replace(statistic, noise=max(statistic.noise, 1e-10))


@dataclass(frozen=True, kw_only=True)
class Maximum(Method):
    """Does the mean of any one feature differ?

    The statistic is the largest absolute correlation of the labels with a feature, and for more than two
    groups the largest multiple correlation. It reads the data a second time, with the permutations.

    References
    ----------
    Westfall and Young (1993), Resampling-based multiple testing. Barber (2024), Hoeffding and Bernstein
    inequalities for weighted sums of exchangeable random variables.

    Examples
    --------
    >>> import oocore
    >>> data = oocore.simulate("sparse-shift", effect=2.5, rng=0)
    >>> oocore.compare(data, tests="maximum", rng=0).pvalue < 0.001
    True
    """

    name = "maximum"
    holds_under = ALL_SCHEMES
    reads_twice = True

    @property
    def sees_unit_sizes(self) -> bool:
        return True

    def needs(self) -> tuple[Summary, ...]:
        return ()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if len(design.labels) > MOST_GROUPS:
            raise InputError(
                f"{self} takes up to {MOST_GROUPS} groups, and there are {len(design.labels):,}. Use "
                "'inverse', or compare_features with test='t'."
            )

    def prepare(self, pooled: PooledSample) -> Statistic:
        if pooled.maxima is None:
            raise InputError(
                f"{self} reads the features a second time, which only compare does, on the data."
            )
        seen = np.sqrt(self._squares(pooled.maxima))

        def evaluate(batch: Relabellings) -> np.ndarray:
            # The scan may have covered only the first permutations. NaN marks the others.
            values = seen[batch.start : batch.start + len(batch)]
            return np.concatenate([values, np.full(len(batch) - len(values), np.nan)])

        largest = self._correlation(pooled, pooled.maxima)
        bound = 1.0
        if largest:
            bound = min(correlation_bound(pooled.design, largest) * pooled.maxima.n_varying, 1)
        return Statistic(evaluate, pooled.maxima.noise, bound=bound)

    def _squares(self, maxima: Maxima) -> np.ndarray:
        return maxima.values[0]

    def _correlation(self, pooled: PooledSample, maxima: Maxima) -> float:
        """Return a correlation that the labels reach with one of `n_varying` fixed vectors.

        The vectors do not depend on the labels, so Bonferroni's bound over them holds for the p-value.
        """
        return float(np.sqrt(maxima.values[0, 0]))


@dataclass(frozen=True, kw_only=True)
class AdjustedMaximum(Maximum):
    """Do the means of a few features differ, beyond what the leading factors explain?

    The top N/8 principal components of the standardised features are projected out of the features and the
    labels. They do not depend on the labels, so permutation holds as before. The statistic is a soft maximum
    of the correlations r that remain, the 16th root of the sum of r¹⁶, so that tens or hundreds of features
    that each fall short still add up. It reads the data a second time, and takes up to 2,000 samples.

    References
    ----------
    Price et al. (2006), Principal components analysis corrects for stratification in genome-wide association
    studies. Westfall and Young (1993), Resampling-based multiple testing.

    Examples
    --------
    >>> import oocore
    >>> data = oocore.simulate("factors", effect=1.5, share=0.005, rng=0)
    >>> oocore.compare(data, tests="adjusted-maximum", rng=0).pvalue < 0.001
    True
    """

    name = "adjusted-maximum"
    arrays = 3

    def needs(self) -> tuple[Summary, ...]:
        return (StandardizedGram(),)

    def max_samples(self) -> int:
        return WHITENING_LIMIT

    def _squares(self, maxima: Maxima) -> np.ndarray:
        return maxima.soft

    def _correlation(self, pooled: PooledSample, maxima: Maxima) -> float:
        on_factors = leading_factors(pooled).T @ pooled.plan.observed().tested_basis[..., 0].T
        share_left = max(1 - np.square(on_factors).sum(), 0)
        return float(np.sqrt(share_left * maxima.values[1, 0]))


def leading_factors(pooled: PooledSample) -> np.ndarray:
    """Return the top eighth of the principal components, with shape (rows, factors)."""
    values, vectors = _spectrum_of(pooled)
    count = (len(values) + 1) // 8
    # Among equal eigenvalues the choice would follow the order of the rows, and so perhaps the labels.
    return vectors[:, values > values[count] * (1 + 1e-6)] if count else vectors[:, :0]


def scan_for(tests: Sequence[Method], pooled: PooledSample) -> MaximaScan | None:
    """Return the second pass that gives `pooled.maxima`, if any of the tests needs those."""
    if not any(test.reads_twice for test in tests):
        return None
    adjusts = any(isinstance(test, AdjustedMaximum) for test in tests)
    factors = leading_factors(pooled) if adjusts else np.empty((pooled.n_rows, 0))
    return MaximaScan(pooled.plan, factors, pooled.n_features or 1, pooled.samples)
