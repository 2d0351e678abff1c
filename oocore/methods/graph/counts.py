"""Tests that count the edges of a graph that join samples of different groups, or of the same."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from oocore.design.design import Design
from oocore.errors import check_count
from oocore.inference.distributions import cross_match_tail, runs_tail
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Relabellings
from oocore.methods.curves import exact_moments, normal_curve_pvalue
from oocore.methods.graph import graphs
from oocore.methods.method import DistanceMethod, PValue, check_flag
from oocore.methods.pooled import PooledSample


def _mixed_edges(graph: Any, sizes: np.ndarray, offset: int) -> Statistic:
    """Build the statistic that counts the edges between groups, plus an offset. Small is extreme."""
    return Quadratic(graph, (1 - np.eye(len(sizes))) / 2, sizes, offset).statistic(lower_tail=True)


@dataclass(frozen=True, kw_only=True)
class NearestNeighbors(DistanceMethod):
    """Are a sample's nearest neighbours too often from its own group?

    The statistic is the share of all samples' k nearest neighbours that are in the sample's group. The
    two-sided form is the sum over groups of n_g (T_g - (n_g - 1)/(N - 1))² / N, where T_g is that share
    within group g. It also sees a wider group, whose neighbours are too often from the other.

    Parameters
    ----------
    metric : str, Separable or MADD
    k : int
    two_sided : bool
    null : {"permutation", "normal"}
        The normal curve has the exact permutation mean and variance, and is for the one-sided form.

    References
    ----------
    Schilling (1986), Multivariate two-sample tests based on nearest neighbors. Henze (1988), A multivariate
    two-sample test based on the number of nearest neighbor type coincidences. Sarkar, Biswas and Ghosh
    (2020), On some graph-based two-sample tests for high dimension, low sample size data. The two-sided
    statistic is our form of the idea of Mondal, Biswas and Ghosh (2015).

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> oocore.compare([x, y], tests=oocore.NearestNeighbors(k=3)).statistic
    1.0
    """

    name = "nearest-neighbors"
    nulls = ("normal",)

    k: int = 3
    two_sided: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("k", self.k)
        check_flag("two_sided", self.two_sided)
        if self.two_sided and self.null == "normal":
            raise self.refusal("is for the one-sided statistic")

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        graphs.check_neighbours(self.k, design.n_rows)

    def prepare(self, pooled: PooledSample) -> Statistic:
        counts = graphs.neighbour_counts(pooled.matrix(self.metric), self.k, pooled.rng("ties"))
        graphs.note_ties(pooled, self.metric, self.k)
        sizes = pooled.sizes
        n = pooled.n_rows
        if not self.two_sided:
            return Quadratic(counts, np.eye(len(sizes)) / (2 * n * self.k), sizes).statistic()

        def evaluate(batch: Relabellings) -> np.ndarray:
            shares = batch.block_sums(counts).diagonal() / (2 * sizes * self.k)
            return np.square(shares - (sizes - 1) / (n - 1)) @ sizes / n

        return Statistic(evaluate, ROUNDING, np.sqrt)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        return normal_curve_pvalue(pooled, exact_moments(statistic), observed, 1 / (pooled.n_rows * self.k))


@dataclass(frozen=True, kw_only=True)
class SpanningTree(DistanceMethod):
    """The multivariate runs test: 1 + the edges of the minimum spanning tree that join different groups.

    Few runs are evidence of a difference.

    Parameters
    ----------
    metric : str, Separable or MADD
    k : int
        Use the union of k successive edge-disjoint trees.
    null : {"permutation", "normal"}

    References
    ----------
    Friedman and Rafsky (1979), Multivariate generalizations of the Wald–Wolfowitz and Smirnov two-sample
    tests. Sarkar, Biswas and Ghosh (2020), On some graph-based two-sample tests for high dimension, low
    sample size data.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> oocore.compare([x, y], tests=oocore.SpanningTree()).statistic
    2.0
    """

    name = "spanning-tree"
    nulls = ("normal",)
    arrays = 4

    k: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("k", self.k)

    def prepare(self, pooled: PooledSample) -> Statistic:
        return _mixed_edges(graphs.build(pooled, self.metric, "mst", self.k), pooled.sizes, offset=1)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        return normal_curve_pvalue(pooled, exact_moments(statistic).negated(), -observed, step=1)


@dataclass(frozen=True, kw_only=True)
class _DistributionFree(DistanceMethod):
    """A count whose null for two groups is the same for all data. `null="auto"` uses it where it holds."""

    nulls = ("exact", "auto")
    arrays = 4
    graph: ClassVar[str]
    offset: ClassVar[int]

    null: str = "auto"

    def null_for(self, design: Design) -> str:
        if self.null != "auto":
            return self.null
        return "permutation" if design.scheme.restrictions or len(design.labels) > 2 else "exact"

    def prepare(self, pooled: PooledSample) -> Statistic:
        return _mixed_edges(graphs.build(pooled, self.metric, self.graph), pooled.sizes, self.offset)


@dataclass(frozen=True, kw_only=True)
class HamiltonianPath(_DistributionFree):
    """The number of runs of one group along a short path through all samples. Few runs are evidence.

    The path takes edges shortest first, skipping any that closes a cycle or gives a sample a third edge.

    Parameters
    ----------
    metric : str, Separable or MADD
    null : {"auto", "exact", "permutation"}
        ``"auto"`` is the exact Wald–Wolfowitz null for two groups without strata, and otherwise permutation.

    References
    ----------
    Biswas, Mukhopadhyay and Ghosh (2014), A distribution-free two-sample run test applicable to
    high-dimensional data. Sarkar, Biswas and Ghosh (2020), On some graph-based two-sample tests for high
    dimension, low sample size data.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> result = oocore.compare([x, y], tests=oocore.HamiltonianPath())
    >>> result.statistic, round(result.pvalue, 4)
    (2.0, 0.0286)
    """

    name = "hamiltonian-path"
    graph = "path"
    offset = 1

    def max_samples(self) -> None:
        return None

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        return PValue(runs_tail(round(observed), *pooled.sizes.tolist()))


@dataclass(frozen=True, kw_only=True)
class CrossMatch(_DistributionFree):
    """The number of mixed pairs in the pairing of least total distance. Few are evidence.

    With an odd number of samples one is left out. The cost grows as N³, and it takes up to 4,000 samples.

    Parameters
    ----------
    metric : str, Separable or MADD
    null : {"auto", "exact", "permutation"}
        ``"auto"`` is the exact distribution for two groups without strata, and otherwise permutation.

    References
    ----------
    Rosenbaum (2005), An exact distribution-free test comparing two multivariate distributions based on
    adjacency. Sarkar, Biswas and Ghosh (2020), On some graph-based two-sample tests for high dimension, low
    sample size data.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> result = oocore.compare([x, y], tests=oocore.CrossMatch())
    >>> result.statistic, round(result.pvalue, 4)
    (0.0, 0.0857)
    """

    name = "cross-match"
    arrays = 5
    graph = "matching"
    offset = 0

    def max_samples(self) -> int:
        return graphs.MATCHING_LIMIT

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        return PValue(cross_match_tail(round(observed), *pooled.sizes.tolist()))
