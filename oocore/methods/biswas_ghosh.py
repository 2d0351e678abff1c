"""The inter-point distance test of Biswas and Ghosh."""

from dataclasses import dataclass
from math import perm

import numpy as np
from scipy.special import chdtrc

from oocore.design.design import Design
from oocore.errors import check_choice
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings
from oocore.methods.curves import too_few
from oocore.methods.method import DistanceMethod, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS


@dataclass(frozen=True, kw_only=True)
class BiswasGhosh(DistanceMethod):
    """Are the mean distances within each group and between groups all the same?

    The statistic is (mu_FF - mu_FG)² + (mu_FG - mu_GG)², with means over distinct pairs. Unlike the energy
    statistic, it does not let a difference in scale cancel.

    Parameters
    ----------
    metric : str, Separable or MADD
    k_sample : {"pairs", "means"}
        For more than two groups: sum the statistic over pairs of groups, or sum the squared distances
        between the groups' vectors of mean distances to every group.
    null : {"permutation", "chi2"}
        The chi-square distribution is for many samples and few features.

    References
    ----------
    Biswas and Ghosh (2014), A nonparametric two-sample test applicable to high dimensional data.

    Examples
    --------
    >>> import oocore
    >>> narrow, wide = [[-1], [0], [1], [2]], [[-30], [-10], [10], [30]]
    >>> round(oocore.compare([narrow, wide], tests=oocore.BiswasGhosh()).pvalue, 4)
    0.0286
    """

    name = "biswas-ghosh"
    nulls = ("chi2",)

    k_sample: str = "pairs"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("k_sample", self.k_sample, ("pairs", "means"))

    @property
    def sees_unit_sizes(self) -> bool:
        # Large units set the ranks, which then lie further apart among their own samples.
        return METRICS["rank"] in self.needs()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.null == "chi2" and design.sizes.min() < 3:
            raise self.refusal("needs at least 3 samples in each group")

    def max_samples(self) -> None:
        return None

    def prepare(self, pooled: PooledSample) -> Statistic:
        distances = pooled.matrix(self.metric)
        sizes = pooled.sizes
        n_pairs = np.outer(sizes, sizes) - np.diag(sizes)

        def evaluate(batch: Relabellings) -> np.ndarray:
            means = batch.block_sums(distances) / n_pairs[:, :, None]
            if self.k_sample == "pairs":
                return np.square(means - means.diagonal().T[:, None]).sum(axis=(0, 1))
            return len(sizes) * np.square(means - means.mean(axis=0)).sum(axis=(0, 1))

        return Statistic(evaluate, ROUNDING * distances.mean() * len(sizes) ** 2, np.sqrt)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        distances = pooled.matrix(self.metric)
        codes = pooled.design.codes
        sizes = pooled.sizes
        parts = [_covariances(distances[np.ix_(codes == group, codes == group)]) for group in (0, 1)]
        variance, covariance = sizes @ np.array(parts) / pooled.n_rows
        if covariance <= ROUNDING * distances.mean() ** 2:
            raise self.refusal("estimates a variance that is not positive for this data")
        # The limit keeps the part of the statistic's mean that falls as 1/N, and drops the part in 1/N².
        kept = 2 * covariance * np.sum(1 / sizes)
        dropped = 2 * (variance - 2 * covariance) * (np.sum(1 / (sizes * (sizes - 1))) + 1 / sizes.prod())
        warning = too_few(pooled, 75)
        if dropped > 0.1 * kept:
            warning = warning or "it needs more samples, as all are about as far from the rest"
        return PValue(float(chdtrc(1, observed / kept)), warning)


def _covariances(distances: np.ndarray) -> tuple[float, float]:
    """Return the variance of d(i, j), and its covariance with d(i, k) over all distinct triples.

    It overwrites `distances`.
    """
    n = len(distances)
    distances -= distances.sum() / perm(n, 2)
    np.fill_diagonal(distances, 0)
    squares = np.vdot(distances, distances)
    products = np.square(distances.sum(axis=1)).sum() - squares
    return squares / perm(n, 2), products / perm(n, 3)
