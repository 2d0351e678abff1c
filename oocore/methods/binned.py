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
    """Return the tests that the default runs on bins."""
    tests = [
        Energy(),
        CramerVonMises(),
        BiswasGhosh(),
        BiswasGhosh(metric="rank"),
        MMD(bandwidth_factor=0.25),
    ]
    return [test for test in tests if test.suits(design)]


def obstacle(tests: Sequence[Method], design: Design) -> str | None:
    """Return a message on why sums over bins will not do, with the way out, or None if they will."""
    for test in tests:
        if type(test) not in _KINDS:
            names = ", ".join(repr(kind.name) for kind in _KINDS)
            return f"{test.name} needs the distance of every pair. These tests do not: {names}."
        if test.null != "permutation":
            return f'The {test.null!r} null needs the distance of every pair. Use null="permutation".'
        if isinstance(need := test.needs()[0], MADD):
            return f"MADD needs the distance of every pair. Use {need.base.name!r} itself."
    if not design.scheme.exact and (design.units is None or design.n_rows > MOST_UNITS):
        return (
            "Covariates that are not held exactly need the distance of every pair. Cut each into a few "
            "levels and give those as strata (--strata); or if they describe donors, give those as units "
            "(--units)."
        )
    return None


def metrics_of(tests: Sequence[Method]) -> list[Metric]:
    """Return the tests' metrics. The first is used for the plots and the effect size."""
    metrics = dict.fromkeys(map(_metric_of, tests))
    return sorted(metrics, key=lambda metric: metric != METRICS["euclidean"])


def _metric_of(test: Method) -> Metric:
    """Return a test's metric, or the Euclidean one if it takes no distances."""
    need = test.needs()[0]
    return need if isinstance(need, Metric) else METRICS["euclidean"]


def pair_values(
    tests: Sequence[Method], n_features: int, units: bool, some_distances: Callable[[Metric], np.ndarray]
) -> list[PairValue]:
    """Return the value that each test sums over pairs, then the squared distances for the effect size.

    `some_distances` gives the distances within a subsample, from which a kernel's bandwidth is chosen.
    """
    values = []
    for test in tests:
        value = PairValue(_metric_of(test))
        if isinstance(test, MMD):
            distances = some_distances(value.metric)
            sigma = float(test.sigma(distances, n_features) * test.bandwidth_factor)
            value = PairValue(value.metric, test.kernel, sigma, flat=bool(distances.mean() < sigma / 2))
        values.append(value)
    squares = PairValue(metrics_of(tests)[0], "square")
    values.append(squares)
    if units:
        values.append(replace(squares, within_units=True))
    return values


@dataclass(frozen=True, kw_only=True)
class _SummedMMD(MMD):
    """This is the MMD test on a kernel that the pass has already summed over bins."""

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
    """In this pooled sample, `summaries` holds each `PairValue`'s sums, with shape (bins, bins)."""

    bins: Bins
    #: What was summed, in the order that `pair_values` gives.
    values: Sequence[PairValue]

    @property
    def plan(self) -> Plan:
        rows_are_bins = self.bins.design is self.design
        if not rows_are_bins and has_small_group(self.bins.design):
            return SmallGroupPlan(self.bins.design, self.n_resamples, self.seed)
        return Plan(self.bins.design, self.n_resamples, self.seed)

    @property
    def permuted_bins(self) -> Bins:
        return self.bins

    def runnable(self, tests: Sequence[Method]) -> list[Method]:
        """Return the tests that it was summed for, in the form that `run_tests` takes with it."""
        runnable = []
        for test, value in zip(tests, self.values, strict=False):
            if isinstance(test, MMD):
                options = {option.name: getattr(test, option.name) for option in fields(test)}
                test = _SummedMMD(value=value, **options)
            runnable.append(test)
        return runnable

    def matrix(self, metric: MetricLike) -> np.ndarray:
        return self.summaries[PairValue(cast(Metric, as_metric(metric)))]

    def statistic(self, matrix: np.ndarray, weights: np.ndarray) -> Statistic:
        if self.bins.design is self.design:
            return super().statistic(matrix, weights)
        if self.design.adjusts and self.bins.pure:
            return BinModel.of(self.design, self.bins).statistic(matrix * np.sign(weights[0, 0]))
        return Quadratic(matrix, weights, self.sizes).statistic()

    def between_share(self, metric: MetricLike) -> tuple[float, float]:
        """Return R² and its value by chance, over all pairs, for the metric whose squares were summed."""
        model = BinModel.of(self.design, self.bins)
        squares = self.summaries[self.values[-1]]
        within_units = np.trace(squares - self.summaries[replace(self.values[-1], within_units=False)])
        return model.between_share(squares, within_units)

    def subset(self, samples: np.ndarray) -> "BinnedSample":
        """Return the binned sample of some whole groups."""
        kept, bins = self.bins.subset(self._rows_of(samples))
        sums = {value: matrix[np.ix_(kept, kept)] for value, matrix in self.summaries.items()}
        design = self.design.subset(samples)
        if self.bins.design is self.design:
            bins = replace(bins, design=design)
        n_ranked = self.n_ranked or self.design.n_samples
        return replace(
            self,
            summaries=sums,
            design=design,
            bins=bins,
            n_ranked=n_ranked,
            warnings=[],
            neighbourhoods={},
            _built={},
        )
