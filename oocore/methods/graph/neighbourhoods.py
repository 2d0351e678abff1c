"""Tests that compare the groups' shares of growing neighbourhoods of each sample."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings
from oocore.kernels.neighbourhoods import ball_divergence, hall_tajvidi
from oocore.methods.method import DistanceMethod
from oocore.methods.pooled import PooledSample
from oocore.methods.ties import nearest, sort_with_ties


@dataclass(frozen=True, kw_only=True)
class _Neighbourhoods(DistanceMethod):
    arrays = 5

    def max_samples(self) -> int:
        return 2_000


@dataclass(frozen=True, kw_only=True)
class HallTajvidi(_Neighbourhoods):
    """Does the other group turn up at its expected rate among each sample's nearest neighbours?

    With M_i(j) the number from other groups among sample i's j nearest, and n the size of those groups, sum
    (M_i(j) - jn/(N - 1))² over j up to n. Average that within each group, and add. Each permutation costs N²,
    and it takes up to 2,000 samples.

    Parameters
    ----------
    metric : str, Separable or MADD

    References
    ----------
    Hall and Tajvidi (2002), Permutation tests for equality of distributions in high-dimensional settings;
    with gamma = 2 and equal weights.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> round(oocore.compare([x, y], tests=oocore.HallTajvidi(), rng=0).pvalue, 4)
    0.0286
    """

    name = "hall-tajvidi"

    def prepare(self, pooled: PooledSample) -> Statistic:
        neighbours = nearest(pooled.matrix(self.metric), pooled.n_rows - 1, pooled.rng("ties"))
        return Statistic(lambda batch: hall_tajvidi(neighbours, batch.codes, batch.sizes))


@dataclass(frozen=True, kw_only=True)
class BallDivergence(_Neighbourhoods):
    """Do the groups fill balls around the samples equally?

    For each ordered pair (a, b) in a group, take the closed ball at a through b, and square the difference of
    two groups' shares inside it. Average within each group, add, and sum over pairs of groups. It equals
    ``bd`` of R's Ball package. Each permutation costs N², and it takes up to 2,000 samples.

    Parameters
    ----------
    metric : str, Separable or MADD

    References
    ----------
    Pan, Tian, Wang and Zhang (2018), Ball divergence: nonparametric two sample test.

    Examples
    --------
    >>> import oocore
    >>> x, y = [[0], [1], [2], [3]], [[10], [11], [12], [13]]
    >>> round(oocore.compare([x, y], tests=oocore.BallDivergence()).pvalue, 4)
    0.0286
    """

    name = "ball-divergence"

    def prepare(self, pooled: PooledSample) -> Statistic:
        order, closes = sort_with_ties(pooled.matrix(self.metric))
        sizes = pooled.sizes

        def evaluate(batch: Relabellings) -> np.ndarray:
            pairs = combinations(range(len(sizes)), 2)
            weights = (batch.members(g) / sizes[g] - batch.members(h) / sizes[h] for g, h in pairs)
            return np.sum([ball_divergence(order, closes, pair) for pair in weights], axis=0)

        return Statistic(evaluate, ROUNDING, np.sqrt)
