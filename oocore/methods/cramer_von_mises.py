"""The per-coordinate Cramér–von Mises test of Qiu, Xu and Zhu."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from oocore.design.design import Design
from oocore.inference.distributions import normal_tail
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import pair_contrast
from oocore.methods.curves import exact_moments, misfit, moments_pvalue, normal_curve_pvalue, too_lumpy
from oocore.methods.method import ALL_SCHEMES, Method, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Summary
from oocore.metrics.triples import TripleCounts


@dataclass(frozen=True, kw_only=True)
class CramerVonMises(Method):
    """Does any feature's own distribution differ between the groups?

    The statistic estimates the sum over features of the integral of (F - G)² dH. It equals
    (2 mean_XY D - mean_XX D - mean_YY D) / 2N for the ``"rank"`` distance D, ties included, and is summed
    over pairs of groups. It needs no moments, so outliers do not disturb it.

    Parameters
    ----------
    null : {"permutation", "normal", "published", "moments"}
        ``"normal"`` uses the exact permutation variance and the upper tail; it needs weakly dependent
        features. ``"published"`` is the paper's variance (2.9) and two-sided test, for up to 256 samples.
        That variance falls short as the number of features grows, so prefer the others.

    References
    ----------
    Qiu, Xu and Zhu (2021), A robust and nonparametric two-sample test in high dimensions.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [1e9]]
    >>> result = oocore.compare([x, y], tests=oocore.CramerVonMises())
    >>> round(result.statistic, 4), round(result.pvalue, 4)
    (0.2917, 0.0286)
    """

    name = "cramer-von-mises"
    nulls = ("normal", "published", "moments")
    holds_under = ALL_SCHEMES

    def needs(self) -> tuple[Summary, ...]:
        return (METRICS["rank"], TripleCounts()) if self.null == "published" else (METRICS["rank"],)

    def max_samples(self) -> int | None:
        return 256 if self.null == "published" else super().max_samples()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.null == "published" and design.sizes.min() < 3:
            raise self.refusal("needs at least 3 samples in each group")

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return not pooled.matrix("rank").any()

    def prepare(self, pooled: PooledSample) -> Statistic:
        n_ranked = pooled.n_ranked or pooled.design.n_samples
        weights = pair_contrast(pooled.sizes, 1 / (2 * n_ranked))
        return pooled.statistic(pooled.matrix("rank"), weights)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        if self.null == "moments":
            return moments_pvalue(pooled, statistic, observed)
        moments = exact_moments(statistic)
        if self.null == "normal" or not moments.variance:
            return normal_curve_pvalue(pooled, moments, observed)
        variance = published_variance(pooled.summaries[TripleCounts()], pooled.design.codes == 0)
        if variance <= 0:
            raise self.refusal(
                "estimates a variance that is not positive, as it does with very many features"
            )
        ratio = variance / moments.variance
        z = abs(observed) / moments.deviation

        def curve(z: float) -> float:
            return 2 * normal_tail(z / sqrt(ratio))

        if ratio < 0.85:
            return PValue(curve(z), f"its variance is only {ratio:.0%} of the exact one")
        return PValue(curve(z), too_lumpy(pooled, moments) or misfit(curve, moments.both_tails, z))


def published_variance(counts: np.ndarray, in_first: np.ndarray) -> float:
    """Return the paper's estimate of the variance, its equation (2.9).

    `counts[r, i, j]` is the number of features in which samples i and j are both at most sample r.
    """
    n = len(counts)

    def over_distinct_points(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a.sum(axis=0) * b.sum(axis=0) - np.einsum("rij,rij->ij", a, b)) / (n * (n - 1))

    variance = 0.0
    for members in (in_first, ~in_first):
        within = counts[:, members][:, :, members]
        size = members.sum()
        # Each count is centred by the mean over the group's other samples.
        off_diagonal_sums = within.sum(axis=1) - within.diagonal(axis1=1, axis2=2)
        centred = within - (off_diagonal_sums[:, None] - within) / (size - 2)
        products = over_distinct_points(centred, centred.transpose(0, 2, 1))
        variance += 2 * (products.sum() - products.trace()) / (size * (size - 1)) ** 2
    # These hold up to N³ numbers each.
    del within, centred
    between = counts[:, in_first][:, :, ~in_first]

    def centred_along(axis: int) -> np.ndarray:
        sums_of_others = between.sum(axis=axis, keepdims=True) - between
        return between - sums_of_others / (between.shape[axis] - 1)

    products = over_distinct_points(centred_along(1), centred_along(2))
    return float(variance + 4 * products.mean() / between[0].size)
