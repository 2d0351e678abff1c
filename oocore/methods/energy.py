"""Tests on mean distances within and between groups."""

from dataclasses import dataclass

import numpy as np

from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import harmonic_sizes, pair_contrast
from oocore.methods.curves import moments_pvalue
from oocore.methods.method import ALL_SCHEMES, DistanceMethod, PValue
from oocore.methods.pooled import PooledSample


@dataclass(frozen=True, kw_only=True)
class Energy(DistanceMethod):
    """The energy test: are samples farther apart between groups than within?

    The statistic is mn/(m + n) (2 mean_XY d - mean_XX d - mean_YY d), diagonals included, summed over pairs
    of groups. It equals ``eqdist.e`` of R's energy package.

    Parameters
    ----------
    metric : str, Separable or MADD
    null : {"permutation", "moments"}

    References
    ----------
    Baringhaus and Franz (2004), On a new multivariate two-sample test. Székely and Rizzo (2004), Testing for
    equal distributions in high dimension.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> result = oocore.compare([x, y], tests=oocore.Energy(metric="manhattan"))
    >>> result.statistic, round(result.pvalue, 4)
    (35.0, 0.0286)
    """

    name = "energy"
    nulls = ("moments",)
    holds_under = ALL_SCHEMES

    def prepare(self, pooled: PooledSample) -> Statistic:
        # A unit's pairs with itself are left out, since its samples are alike whatever its group.
        weights = pair_contrast(pooled.sizes, harmonic_sizes(pooled.sizes), pooled.design.units is None)
        return pooled.statistic(pooled.matrix(self.metric), weights)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        return moments_pvalue(pooled, statistic, observed)


@dataclass(frozen=True, kw_only=True)
class LogEnergy(Energy):
    """The energy test on the logarithm of the distance, which weighs near neighbours more.

    The statistic is mean_XY log d - (mean_XX log d + mean_YY log d) / 2 over distinct pairs, summed over
    pairs of groups. Samples that are 0 apart count as the smallest positive distance apart.

    Parameters
    ----------
    metric : str, Separable or MADD
    null : {"permutation", "moments"}

    References
    ----------
    Aslan and Zech (2005), New test for the multivariate two-sample problem based on the concept of minimum
    energy; as defined in section 3 of Liu et al. (2022).

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> round(oocore.compare([x, y], tests=oocore.LogEnergy()).pvalue, 4)
    0.0286
    """

    name = "log-energy"
    arrays = 1

    def prepare(self, pooled: PooledSample) -> Statistic:
        distances = pooled.sample_matrix(self.metric)
        floor = distances.min(where=distances > 0, initial=distances.max()) or 1.0
        logarithms = distances / floor
        np.log(np.maximum(logarithms, 1, out=logarithms), out=logarithms)
        return pooled.statistic(pooled.without_curves(logarithms), pair_contrast(pooled.sizes, 0.5))

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        tail = super().pvalue(pooled, statistic, observed)
        n = pooled.n_rows
        if 0 < np.count_nonzero(pooled.matrix(self.metric)) < n * (n - 1):
            return PValue(tail.pvalue, tail.warning or "some samples are 0 apart, which its far tail ignores")
        return tail
