"""The tests that need only sums of a pair matrix over bins, and so run on any number of samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import cast

import numpy as np

from oocore.design.design import Design
from oocore.inference.bin_model import BinModel
from oocore.inference.bins import Bins
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Quadratic
from oocore.inference.relabellings import Plan
from oocore.inference.small_group import SmallGroupPlan, has_small_group
from oocore.methods.biswas_ghosh import BiswasGhosh
from oocore.methods.cramer_von_mises import CramerVonMises
from oocore.methods.energy import Energy
from oocore.methods.method import Method
from oocore.methods.mmd import MMD
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, METRICS, Metric, MetricLike, as_metric
from oocore.metrics.patches import PairValue

_KINDS = (Energy, MMD, CramerVonMises, BiswasGhosh)
#: With up to this many, each unit is a bin of its own, and any covariates are allowed.
MOST_UNITS = 2048


def binned_tests(design: Design) -> list[Method]:
    """What the default runs on bins."""
    tests = [
        Energy(),
        CramerVonMises(),
        BiswasGhosh(),
        BiswasGhosh(metric="rank"),
        MMD(bandwidth_factor=0.25),
    ]
    return [test for test in tests if test.suits(design)]


def obstacle(tests: Sequence[Method], design: Design) -> str | None:
    """Why sums over bins will not do, with the way out, or None if they will."""
    for test in tests:
        if type(test) not in _KINDS:
            names = ", ".join(repr(kind.name) for kind in _KINDS)
            return f"{test.name} needs the distance of every pair. These tests do not: {names}."
        if test.null != "permutation":
            return f'The {test.null!r} null needs the distance of every pair. Use null="permutation".'
        if isinstance(need := test.needs()[0], MADD):
            return f"MADD needs the distance of every pair. Use {need.base.name!r} itself."
    if not design.scheme.exact and (design.units is None or len(design.codes) > MOST_UNITS):
        return (
            "Covariates that are not held exactly need the distance of every pair. Cut each into a few "
            "levels and give those as strata (--strata); or if they describe donors, give those as units "
            "(--units)."
        )
    return None


def metrics_of(tests: Sequence[Method]) -> list[Metric]:
    """The tests' metrics. The first is that of the plots and the effect size."""
    metrics = dict.fromkeys(cast(Metric, test.needs()[0]) for test in tests)
    return sorted(metrics, key=lambda metric: metric != METRICS["euclidean"])


def pair_values(
    tests: Sequence[Method], n_features: int, units: bool, some_distances: Callable[[Metric], np.ndarray]
) -> list[PairValue]:
    """What each test sums, and last what the effect size does. A subsample's distances settle a bandwidth."""
    values = []
    for test in tests:
        value = PairValue(cast(Metric, test.needs()[0]))
        if isinstance(test, MMD):
            distances = some_distances(value.metric)
            sigma = float(test.sigma(distances, n_features) * test.bandwidth_factor)
            value = PairValue(value.metric, test.kernel, sigma, flat=bool(distances.mean() < sigma / 2))
        values.append(value)
    squares = PairValue(metrics_of(tests)[0], "square")
    return [*values, squares, *[replace(squares, within_units=True)] * units]


@dataclass(frozen=True, kw_only=True)
class _SummedMMD(MMD):
    value: PairValue

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return False

    def _kernel(self, pooled: PooledSample) -> np.ndarray:
        sums = pooled.summaries[self.value]
        if not self.value.flat and sums.sum() < np.finfo(float).eps * pooled.n_rows:
            pooled.warnings.append(
                f"The kernel of {self.name} has underflowed: the samples are too far apart for its "
                'bandwidth, so the test can see little. Use bandwidth="median", or standardize=True.'
            )
        return sums


@dataclass(eq=False, kw_only=True)
class BinnedSample(PooledSample):
    """A pooled sample whose `summaries` are each `PairValue`'s sums over pairs of bins."""

    bins: Bins
    #: As `pair_values` gives them.
    values: Sequence[PairValue]

    @property
    def plan(self) -> Plan:
        quick = self.bins.design is not self.design and has_small_group(self.bins.design)
        return (SmallGroupPlan if quick else Plan)(self.bins.design, self.n_resamples, self.seed)

    def runnable(self, tests: Sequence[Method]) -> list[Method]:
        """The tests that it was summed for, in the form that `run_tests` takes with it."""
        return [
            _SummedMMD(value=value, **{item.name: getattr(test, item.name) for item in fields(test)})
            if isinstance(test, MMD)
            else test
            for test, value in zip(tests, self.values, strict=False)
        ]

    def matrix(self, metric: MetricLike) -> np.ndarray:
        return self.summaries[PairValue(cast(Metric, as_metric(metric)))]

    def statistic(self, matrix: np.ndarray, weights: np.ndarray) -> Statistic:
        if self.bins.design is self.design:
            return super().statistic(matrix, weights)
        if self.design.adjusts and self.bins.pure:
            return BinModel.of(self.design, self.bins).statistic(matrix * np.sign(weights[0, 0]))
        return Quadratic(matrix, weights, self.sizes).statistic()

    def between_share(self, metric: MetricLike) -> tuple[float, float]:
        """Over all pairs, by the metric whose squares were summed."""
        model = BinModel.of(self.design, self.bins)
        squares = self.summaries[self.values[-1]]
        own = np.trace(squares - self.summaries[replace(self.values[-1], within_units=False)])
        return model.between_share(squares, own)

    def subset(self, samples: np.ndarray) -> "BinnedSample":
        """The sample of some whole groups."""
        kept, bins = self.bins.subset(np.unique(self.design.by_sample(np.arange(self.n_rows))[samples]))
        sums = {value: matrix[np.ix_(kept, kept)] for value, matrix in self.summaries.items()}
        design = self.design.subset(samples)
        ranked = self.n_ranked or self.design.n_samples
        bins = replace(bins, design=design) if self.bins.design is self.design else bins
        return replace(
            self, summaries=sums, design=design, bins=bins, n_ranked=ranked, warnings=[], _built={}
        )
