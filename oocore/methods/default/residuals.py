"""Two tests made for the default, which take out of a matrix what would drown the rest."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from oocore.design.design import Design
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import harmonic_sizes, pair_contrast
from oocore.methods.method import ALL_SCHEMES, Method
from oocore.methods.mmd import MMD
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Summary

# Its eigenvectors take about two seconds here, and eight times that for twice the samples.
WHITENING_LIMIT = 2_000


def _centre(matrix: np.ndarray, design: Design) -> float:
    """U-centre a matrix in place, and return the share of its norm that is left.

    That takes out a term for each sample, which the statistics ignore. The share is 0 where only rounding is
    left.
    """
    n = len(matrix)
    before = np.linalg.norm(matrix)
    if design.adjusts:
        matrix[...] = design.curved_model.u_centred(matrix)
    else:
        terms = (matrix.sum(axis=1) - matrix.sum() / (2 * (n - 1))) / (n - 2)
        matrix -= terms
        matrix -= terms[:, None]
    np.fill_diagonal(matrix, 0)
    after = np.linalg.norm(matrix)
    return float(after / before) if after > 1e-10 * before else 0.0


@dataclass(frozen=True, kw_only=True)
class WhitenedMMD(MMD):
    """The MMD test with the kernel's leading directions cut down, so that they do not drown the rest.

    Clusters or heavy tails that both groups share give a kernel a few large eigenvalues, which then carry
    most of the statistic's noise. Here a term for each sample is taken out of the kernel, and each eigenvalue
    w becomes w / sqrt(w² + t²), where t is half their root mean square. That does not depend on the labels,
    so the test is exact. Its cost grows as N³, and it takes up to 2,000 samples. It is this package's own,
    made for the default.

    Parameters
    ----------
    metric, kernel, bandwidth
        As for `MMD`.
    bandwidth_factor : float, default 0.25

    Examples
    --------
    >>> import oocore
    >>> data = oocore.simulate("sarkar-7", features=256, rng=0)
    >>> oocore.compare(data, tests="whitened-mmd", rng=0).pvalue < 0.001
    True
    """

    name = "whitened-mmd"
    nulls: ClassVar[tuple[str, ...]] = ()  # type: ignore[assignment]
    arrays = 5

    bandwidth_factor: float = 0.25

    def max_samples(self) -> int:
        return WHITENING_LIMIT

    def prepare(self, pooled: PooledSample) -> Statistic:
        weights = -pair_contrast(pooled.sizes, harmonic_sizes(pooled.sizes))
        kernel = pooled.by_row(self._kernel(pooled))
        share = _centre(kernel, pooled.design)
        if not share:
            return pooled.statistic(np.zeros_like(kernel), weights)
        values, vectors = np.linalg.eigh(kernel)
        flattened = values / np.sqrt(values**2 + np.mean(values**2) / 4)
        matrix = vectors * flattened @ vectors.T
        np.fill_diagonal(matrix, 0)
        whitened = pooled.statistic((matrix + matrix.T) / 2, weights)
        # The kernel's rounding is scaled up with what the centring left of it.
        return replace(whitened, noise=whitened.noise / share)


@dataclass(frozen=True, kw_only=True)
class RankResidual(Method):
    """Do the features differ in spread or shape, some one way and some the other?

    Most of the Cramér–von Mises statistic, and of its noise, answers to differences in means, and squared
    Euclidean distances answer to those alone. This is that statistic on D - b d², where D is the ``"rank"``
    distance, d the Euclidean, and b the least-squares slope of D on d² over all pairs, with a term for each
    sample. The slope does not depend on the labels, so the test is exact. It gains most where the features
    have like scales and light tails. It is this package's own, made for the default.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 200))
    >>> spread = np.tile([1, 1.4], 100)
    >>> oocore.compare([x * spread, y * spread[::-1]], tests="rank-residual", rng=0).pvalue < 0.001
    True
    """

    name = "rank-residual"
    holds_under = ALL_SCHEMES
    arrays = 1

    def needs(self) -> tuple[Summary, ...]:
        return METRICS["euclidean"], METRICS["rank"]

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return not pooled.matrix("rank").any()

    def prepare(self, pooled: PooledSample) -> Statistic:
        ranks = pooled.matrix("rank")
        distances = pooled.sample_matrix("euclidean")
        # One array holds d², and in the end the residual.
        matrix = distances / (distances.max() or 1)
        matrix = pooled.by_row(np.square(matrix, out=matrix))
        share_left = _centre(matrix, pooled.design)
        slope = np.vdot(matrix, ranks) / np.vdot(matrix, matrix) if share_left else 0
        matrix *= -slope
        matrix += ranks
        n_ranked = pooled.n_ranked or pooled.design.n_samples
        weights = pair_contrast(pooled.sizes, 1 / (2 * n_ranked))
        return pooled.statistic(matrix, weights)
