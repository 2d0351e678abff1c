"""The log-rank test of Liu et al., which reads distances from a point as survival times."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from math import inf, sqrt
from numbers import Integral, Real
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.errors import InputError, check_choice, check_count
from oocore.inference.permutation import ROUNDING, Statistic
from oocore.inference.relabellings import Relabellings
from oocore.methods.clusters import cluster_shares
from oocore.methods.curves import too_few
from oocore.methods.method import DistanceMethod, PValue
from oocore.methods.pooled import PooledSample
from oocore.methods.ties import row_bands, sort_with_ties
from oocore.metrics import MADD, METRICS, Summary, as_metric, streamed
from oocore.metrics.points import PointDistances


@dataclass(frozen=True, kw_only=True)
class LogRank(DistanceMethod):
    """Walking outwards from a test point, does one group's samples arrive sooner?

    U(x) is the weighted log-rank score, observed less expected over the root of N, of the distances from x.
    The statistic is the mean of U² over the test points, or the largest |U|. With more than two groups it is
    half the sum of each group's mean U², or the largest of all.

    Parameters
    ----------
    metric : str, Separable or MADD
    summary : {"cvm", "ks"}
    rho : float
        Each arrival is weighted by the share of samples not yet reached, to this power.
    k : int, optional
        Censor at the k-th smallest distance.
    points : "samples", "group-means", int or array
        The samples themselves; the group means, found again for each permutation; that many k-means
        centroids; or points of your own, one in each row. Means and centroids need the Euclidean metric.
    null : {"permutation", "multiplier"}

    References
    ----------
    Liu, Meng, Wu, Ying and Zheng (2022), Log-rank-type tests for equality of distributions in
    high-dimensional spaces.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 100))
    >>> oocore.compare([x, 1.3 * y], tests=oocore.LogRank(rho=1, points=3), rng=0).pvalue < 0.01
    True
    """

    name = "log-rank"
    nulls = k_sample_nulls = ("multiplier",)
    arrays = 2

    summary: str = "cvm"
    rho: float = 0
    k: int | None = None
    points: Any = "samples"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("summary", self.summary, ("cvm", "ks"))
        if not (isinstance(self.rho, Real) and 0 <= float(self.rho) < inf):
            raise InputError(f"rho must be a number of at least 0, not {self.rho!r}.")
        if self.k is not None:
            check_count("k", self.k)
        if isinstance(self.points, str):
            check_choice("kind of test points", self.points, ("samples", "group-means"))
        elif isinstance(self.points, Integral):
            check_count("The number of clusters", self.points)
        else:
            object.__setattr__(self, "points", _as_points(self.points))
        if self._kind in ("group-means", "clusters") and as_metric(self.metric) != METRICS["euclidean"]:
            raise InputError(
                'Means and centroids as test points need metric="euclidean". Or use points="samples".'
            )
        if self._kind == "given" and isinstance(as_metric(self.metric), MADD):
            raise InputError('MADD is defined between samples only. Use points="samples", or another metric.')
        if self._kind == "group-means" and self.null == "multiplier":
            raise self.refusal("needs test points that do not depend on the groups")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LogRank) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __hash__(self) -> int:
        return hash((self.null, self.metric, self.summary, self.rho, self.k))

    @property
    def _kind(self) -> str:
        if isinstance(self.points, np.ndarray):
            return "given"
        return self.points if isinstance(self.points, str) else "clusters"

    @cached_property
    def _point_distances(self) -> PointDistances:
        return PointDistances(streamed(self.metric), self.points)

    def needs(self) -> tuple[Summary | MADD, ...]:
        return (self._point_distances,) if self._kind == "given" else super().needs()

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return self._kind != "given" and super().sees_nothing(pooled)

    def check(self, design: Design, n_features: int | None) -> None:
        super().check(design, n_features)
        if self._kind == "clusters" and self.points > design.n_rows:
            raise InputError(f"{design.n_rows} samples cannot make {self.points} clusters. Ask for fewer.")
        if self._kind == "given" and n_features not in (None, self.points.shape[1]):
            raise InputError(
                f"The test points have {self.points.shape[1]:,} features and the data has {n_features:,}. "
                "Give one point in each row."
            )

    def prepare(self, pooled: PooledSample) -> Statistic:
        n = pooled.n_rows
        groups = range(len(pooled.sizes))
        scores: Callable[[Relabellings], Iterable[np.ndarray]]
        if self._kind == "group-means":
            squared = np.square(pooled.matrix(self.metric))

            def scores(batch: Relabellings) -> Iterable[np.ndarray]:
                # Up to a constant, which keeps their order, these are the squared distances to each mean.
                at_means = np.array([self._scores(batch.members(g).T @ squared) for g in groups])
                return (np.einsum("pbi,ib->pb", at_means, batch.members(g)) for g in self._tested(pooled))
        else:
            fixed = np.concatenate([self._scores(band) for _, band in row_bands(self._times(pooled))])

            def scores(batch: Relabellings) -> Iterable[np.ndarray]:
                return (fixed @ batch.members(g) for g in self._tested(pooled))

        extremity = np.sqrt if self.summary == "cvm" else np.positive
        return Statistic(lambda batch: self._summarise(scores(batch), n), ROUNDING * n, extremity)

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        """Simulate the null by multiplying each sample's term by a standard normal (theorems 2.5, 2.7)."""
        bands = [band for _, band in row_bands(self._times(pooled))]
        codes = pooled.design.codes
        n = pooled.n_rows
        terms = [self._terms(bands, codes == group) for group in self._tested(pooled)]
        rng = pooled.rng("multipliers")
        draws = []
        for start in range(0, pooled.n_resamples, 512):
            multipliers = rng.standard_normal((min(512, pooled.n_resamples - start), n)).T
            draws.append(self._summarise((term @ multipliers for term in terms), n))
        return PValue.simulated(np.concatenate(draws), observed - statistic.noise, too_few(pooled, 100))

    def _terms(self, bands: list[np.ndarray], members: np.ndarray) -> np.ndarray:
        """Return each sample's term in one group's score, with shape (test points, samples)."""
        terms = [np.where(members, self._scores(band), 0) - self._scores(band, members) for band in bands]
        return np.concatenate(terms)

    @staticmethod
    def _tested(pooled: PooledSample) -> range:
        """Return the groups that need a score. Of two, one's score is the other's negative."""
        return range(1 if len(pooled.sizes) == 2 else len(pooled.sizes))

    def _times(self, pooled: PooledSample) -> np.ndarray:
        """Return arrival times, (test points, samples), which rise with the distance from each point."""
        if self._kind == "given":
            return pooled.design.unit_means(pooled.summaries[self._point_distances].T).T
        distances = pooled.matrix(self.metric)
        if self._kind == "samples":
            return distances
        return pooled.once(
            ("centroids", self.points),
            lambda: cluster_shares(distances**2, self.points, pooled.rng("clusters")) @ distances**2,
        )

    def _scores(self, times: np.ndarray, members: np.ndarray | None = None) -> np.ndarray:
        """Return each sample's log-rank score at each test point, in the shape of `times`.

        A score is the weight at the sample's own arrival, less its weighted hazard until then. With
        `members`, the weights are also multiplied by that group's share of the samples at risk.
        """
        order, closes = sort_with_ties(times)
        n = times.shape[1]
        places = np.arange(times.shape[1])
        # Tied samples arrive together, so each place needs the first and the last place of its tie.
        first = np.maximum.accumulate(np.where(np.roll(closes, 1, axis=1), places, 0), axis=1)
        last = np.minimum.accumulate(np.where(closes, places, n)[:, ::-1], axis=1)[:, ::-1]
        survival = (n - places) / n
        weights = np.where(places < (self.k or n), survival**self.rho, 0)[first]
        if members is not None:
            at_risk = np.cumsum(members[order][:, ::-1], axis=1)[:, ::-1]
            weights = weights * np.take_along_axis(at_risk, first, axis=1) / (n - first)
        hazards = np.take_along_axis(np.cumsum(weights / (n - first), axis=1), last, axis=1)
        scores = np.empty(times.shape)
        np.put_along_axis(scores, order, weights - hazards, axis=1)
        return scores

    def _summarise(self, scores: Iterable[np.ndarray], n: int) -> np.ndarray:
        """Reduce each group's scores, (test points, permutations), to one statistic per permutation."""
        if self.summary == "ks":
            return np.max([abs(score).max(axis=0) for score in scores], axis=0) / sqrt(n)
        means = [np.einsum("pb,pb->b", score, score) / len(score) for score in scores]
        return np.sum(means, axis=0) / (n if len(means) == 1 else 2 * n)


def _as_points(points: Any) -> np.ndarray:
    try:
        array = np.array(points, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim < 2 or not array.size or not np.isfinite(array).all():
        raise InputError(
            "points must be 'samples', 'group-means', a number of clusters, "
            "or finite numbers with a point in each row."
        )
    return array.reshape(len(array), -1)
