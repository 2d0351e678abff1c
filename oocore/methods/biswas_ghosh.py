"""The inter-point distance test of Biswas and Ghosh."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from oocore.errors import check_choice
from oocore.inference.design import Design, Relabellings
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.methods.curves import too_few
from oocore.methods.method import DistanceMethod, Tail
from oocore.methods.problem import Problem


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
        The chi-square law is for many samples and few features.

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

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.null == "chi2" and design.sizes.min() < 3:
            raise self.refusal("needs at least 3 samples in each group")

    def max_samples(self) -> None:
        return None

    def prepare(self, problem: Problem) -> Statistic:
        distances, sizes = problem.matrix(self.metric), problem.sizes
        n_pairs = np.outer(sizes, sizes) - np.diag(sizes)

        def evaluate(batch: Relabellings) -> np.ndarray:
            means = batch.block_sums(distances) / n_pairs[:, :, None]
            if self.k_sample == "pairs":
                return np.square(means - means.diagonal().T[:, None]).sum(axis=(0, 1))
            return len(sizes) * np.square(means - means.mean(axis=0)).sum(axis=(0, 1))

        return Statistic(evaluate, ROUNDING * distances.mean() * len(sizes) ** 2, np.sqrt)

    def tail(self, problem: Problem, statistic: Statistic, observed: float) -> Tail:
        distances, codes, n = problem.matrix(self.metric), problem.design.codes, problem.n_samples
        variance = sum(
            size / n * _shared_sample_covariance(distances[np.ix_(codes == group, codes == group)])
            for group, size in enumerate(problem.sizes)
        )
        if variance <= ROUNDING * distances.mean() ** 2:
            raise self.refusal("estimates a variance that is not positive for this data")
        doubt = too_few(problem, 60)
        if (problem.n_features or 0) > problem.sizes.min():
            doubt = doubt or "it needs fewer features than samples in a group"
        return Tail(float(chdtrc(1, problem.sizes.prod() / n * observed / (2 * variance))), doubt)


def _shared_sample_covariance(distances: np.ndarray) -> float:
    """The covariance of d(i, j) and d(i, k), over all distinct triples so that row order does not matter."""
    n = len(distances)
    centred = distances - distances.sum() / (n * (n - 1))
    np.fill_diagonal(centred, 0)
    return float((np.square(centred.sum(axis=1)).sum() - np.square(centred).sum()) / (n * (n - 1) * (n - 2)))
