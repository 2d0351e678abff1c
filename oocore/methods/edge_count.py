"""The generalised and the weighted edge-count tests."""

from dataclasses import dataclass
from math import perm
from typing import Any

import numpy as np
from scipy.special import chdtrc

from oocore.errors import check_choice, check_count
from oocore.inference.design import Design, Relabellings
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic
from oocore.methods import graphs
from oocore.methods.curves import exact_moments, normal_curve_tail, too_few
from oocore.methods.method import DistanceMethod, Tail, check_flag
from oocore.methods.problem import Problem


@dataclass(frozen=True, kw_only=True)
class EdgeCount(DistanceMethod):
    """Are the numbers of a graph's edges within each group unusual?

    With R those numbers, and mu and Sigma their permutation mean and covariance, the statistic is
    (R - mu)' Sigma⁻¹ (R - mu), which sees differences in both location and scale. The weighted statistic is
    the sum of R_g / n_g, standardised, which is more powerful against location.

    Parameters
    ----------
    metric : str, Separable or MADD
    graph : {"mst", "knn", "path", "matching"}
        k spanning trees; each sample joined to its k nearest; the path of `HamiltonianPath`; or the pairs of
        `CrossMatch`.
    k : int
    weighted : bool
    null : {"permutation", "chi2", "normal"}
        ``"chi2"`` is for the generalised statistic and ``"normal"`` for the weighted.

    References
    ----------
    Chen and Friedman (2017); Chen, Chen and Su (2018); Sarkar, Biswas and Ghosh (2020), section 3.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
    >>> oocore.compare([x, 1.5 * y], tests=oocore.EdgeCount(), rng=0).pvalue < 0.001
    True
    """

    name = "edge-count"
    nulls = ("chi2", "normal")

    graph: str = "mst"
    k: int = 5
    weighted: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("graph", self.graph, graphs.GRAPHS)
        check_count("k", self.k)
        check_flag("weighted", self.weighted)
        if self.null == ("chi2" if self.weighted else "normal"):
            raise self.refusal(f"is for weighted={not self.weighted}")

    @property
    def workspace(self) -> int:  # type: ignore[override]
        return 0 if self.graph == "knn" else 4

    def max_samples(self) -> int | None:
        return graphs.MATCHING_LIMIT if self.graph == "matching" else super().max_samples()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.graph == "knn":
            graphs.check_neighbours(self.k, len(design.codes))

    def prepare(self, problem: Problem) -> Statistic:
        graph, sizes = graphs.build(problem, self.metric, self.graph, self.k), problem.sizes
        mean, covariance = _count_moments(graph, sizes)
        if self.weighted:
            weights = 1 / sizes
            weights = (
                weights * _whitening(np.atleast_2d(weights @ covariance @ weights), weights @ mean).sum()
            )
            return Statistic(Quadratic(graph, np.diag(weights) / 2, sizes, -weights @ mean), 1e-9)
        whitening = _whitening(covariance, mean.sum())

        def evaluate(batch: Relabellings) -> np.ndarray:
            return np.square((batch.block_sums(graph).diagonal() / 2 - mean) @ whitening).sum(axis=1)

        return Statistic(evaluate, 1e-9, np.sqrt)

    def tail(self, problem: Problem, statistic: Statistic, observed: float) -> Tail:
        if self.weighted:
            return normal_curve_tail(problem, exact_moments(statistic), observed, needed=20)
        mean, covariance = _count_moments(
            graphs.build(problem, self.metric, self.graph, self.k), problem.sizes
        )
        freedom = _whitening(covariance, mean.sum()).shape[1]
        return Tail(float(chdtrc(freedom, observed)) if freedom else 1.0, too_few(problem, 20))


def _count_moments(graph: Any, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The permutation mean and covariance of the numbers of edges within each group."""
    n, degrees = graph.shape[0], graph.sum(axis=1)
    edges, touching = degrees.sum() / 2, degrees @ (degrees - 1)
    apart = edges * (edges - 1) - touching
    two, three, four = (np.array([perm(size, d) / perm(n, d) for size in sizes]) for d in (2, 3, 4))
    products = apart * np.outer(two, two) * (perm(n, 2) ** 2 / perm(n, 4))
    np.fill_diagonal(products, edges * two + touching * three + apart * four)
    return edges * two, products - np.outer(edges * two, edges * two)


def _whitening(covariance: np.ndarray, mean: float) -> np.ndarray:
    """Columns that standardise each direction in which the counts can vary. A matching fixes some."""
    variances, directions = np.linalg.eigh(covariance)
    free = variances > 1e-13 * mean**2
    return directions[:, free] / np.sqrt(variances[free])
