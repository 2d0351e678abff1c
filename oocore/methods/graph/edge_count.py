"""The generalised and the weighted edge-count tests."""

from dataclasses import dataclass
from math import perm, sqrt
from typing import Any, cast

import numpy as np
from scipy.special import chdtrc, erfcx

from oocore.design.design import Design
from oocore.errors import check_choice, check_count
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Relabellings
from oocore.methods.curves import exact_moments, misfit, normal_curve_pvalue, too_lumpy
from oocore.methods.graph import graphs
from oocore.methods.method import DistanceMethod, PValue, check_flag
from oocore.methods.pooled import PooledSample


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
    Chen and Friedman (2017), A new graph-based two-sample test for multivariate and object data. Chen, Chen
    and Su (2018). Sarkar, Biswas and Ghosh (2020), section 3.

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
    def workspace(self) -> int:
        return super().workspace + {"knn": 0, "matching": 5}.get(self.graph, 4)

    def max_samples(self) -> int | None:
        return graphs.MATCHING_LIMIT if self.graph == "matching" else super().max_samples()

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self.graph == "knn":
            graphs.check_neighbours(self.k, design.n_rows)

    def prepare(self, pooled: PooledSample) -> Statistic:
        graph = graphs.build(pooled, self.metric, self.graph, self.k)
        sizes = pooled.sizes
        mean, covariance = _count_moments(graph, sizes)
        if self.weighted:
            weights = 1 / sizes
            variance = np.atleast_2d(weights @ covariance @ weights)
            weights = weights * _whitening(variance, weights @ mean).sum()
            return Statistic(Quadratic(graph, np.diag(weights) / 2, sizes, -weights @ mean), 1e-9)
        whitening = _whitening(covariance, mean.sum())

        def evaluate(batch: Relabellings) -> np.ndarray:
            return np.square((batch.block_sums(graph).diagonal() / 2 - mean) @ whitening).sum(axis=1)

        return Statistic(evaluate, 1e-9, np.sqrt)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        sizes = pooled.sizes
        ends = 2 if self.graph == "matching" else 1
        if self.weighted:
            step = ends * 2 * cast(Quadratic, statistic.evaluate).weights.max()
            return normal_curve_pvalue(pooled, exact_moments(statistic), observed, step)
        graph = graphs.build(pooled, self.metric, self.graph, self.k)
        mean, covariance = _count_moments(graph, sizes)
        df = _whitening(covariance, mean.sum()).shape[1]
        if not df:
            return PValue(1.0)
        # The statistic is the sum of the squares of two uncorrelated parts, each standardised.
        weighted = Quadratic(graph, np.diag(1 / (sizes - 1)) / 2, sizes).moments()
        difference = Quadratic(graph, np.diag([1, -1]) / 2, sizes).moments()

        def curve(radius: float) -> float:
            return float(chdtrc(df, radius**2))

        def truth(radius: float) -> float:
            """Return the chi-square's tail, lengthened as much as those of the parts are on average."""
            tail = weighted.both_tails(radius - ends / 2 / (sizes.min() - 1) / weighted.deviation)
            if df == 1:
                return tail
            return (tail + difference.both_tails(radius)) / 2 / erfcx(radius / sqrt(2))

        warning = too_lumpy(pooled, weighted) or misfit(curve, truth, sqrt(observed))
        return PValue(curve(sqrt(observed)), warning)


def _count_moments(graph: Any, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the permutation mean and covariance of the numbers of edges within each group."""
    n = graph.shape[0]
    degrees = graph.sum(axis=1)
    edges = degrees.sum() / 2
    # Ordered pairs of distinct edges either touch at a sample or lie apart.
    touching = degrees @ (degrees - 1)
    apart = edges * (edges - 1) - touching
    # These are the chances that two, three and four given samples are all in each group.
    two, three, four = (np.array([perm(size, d) / perm(n, d) for size in sizes]) for d in (2, 3, 4))
    products = apart * np.outer(two, two) * (perm(n, 2) ** 2 / perm(n, 4))
    np.fill_diagonal(products, edges * two + touching * three + apart * four)
    return edges * two, products - np.outer(edges * two, edges * two)


def _whitening(covariance: np.ndarray, mean: float) -> np.ndarray:
    """Return columns that standardise each direction in which the counts vary. A matching fixes some."""
    variances, directions = np.linalg.eigh(covariance)
    free = variances > 1e-13 * mean**2
    return directions[:, free] / np.sqrt(variances[free])
