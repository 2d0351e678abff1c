"""Many groups, each tested against one reference, which is group 0 of the design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.design.refusals import why_untestable
from oocore.design.unit_sizes import matched_samples, matching_warning
from oocore.errors import InputError, StudyWarning
from oocore.inference.bins import Bins
from oocore.methods.binned import obstacle
from oocore.methods.catalogue import unique_names
from oocore.methods.energy import Energy
from oocore.methods.engine import run_tests
from oocore.methods.many_groups.controls import Controls, Separation
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import null_warnings, shown_metric
from oocore.metrics import MADD, Metric, Summary
from oocore.metrics.patches import Lineup

_BINS = 256
# So many rows of the reference can trade places with a group's. The sums within it then serve all groups.
_MOVABLE = 2048
# A p-value is rough if no more permutations than this are as extreme as the data.
_FEW = 10


class GroupResult(NamedTuple):
    """One group's result. Without a p-value, its `warnings` say why."""

    statistic: float = np.nan
    pvalue: float = np.nan
    effect_size: float = np.nan
    #: The least p-value that its design allows.
    smallest_pvalue: float = np.nan
    warnings: tuple[StudyWarning, ...] = ()
    #: How far it lies from the reference, if that is to be set against the spread among several controls.
    separation: Separation | None = None

    @classmethod
    def untested(cls, reason: str) -> "GroupResult":
        return cls(warnings=(StudyWarning(f"Nothing was tested. {reason}"),))


@dataclass(frozen=True, eq=False)
class Screen:
    design: Design
    tests: Sequence[Method]
    n_resamples: int
    seed: int
    #: The labels that are pooled as the reference, if they are several.
    controls: Controls | None = None

    @property
    def metric(self) -> Metric | MADD:
        """The metric of the effect size, in which the controls are compared too."""
        return shown_metric([need for test in self.tests for need in test.needs()])

    @property
    def needs(self) -> list[Summary | MADD]:
        """The metric of the effect size, and then what the tests need."""
        return [self.metric, *(need for test in self.tests for need in test.needs())]

    @property
    def summed_tests(self) -> list[Method]:
        """The tests whose values are summed over bins. Controls need the distances, as energy does."""
        if self.controls is None:
            return list(self.tests)
        return [*self.tests, Energy(metric=self.metric)]

    @property
    def takes_bins(self) -> bool:
        """Whether sums over bins will do. Covariates that are not held exactly need each pair's matrix."""
        return self.design.scheme.exact and not obstacle(self.tests, self.design)

    @property
    def most_resamples(self) -> int:
        """Enough permutations for one lone finding to have an adjusted p-value of 0.01."""
        n_tested = len(self.design.labels) - 1
        return max(10 * self.n_resamples, 100 * n_tested - 1)

    @cached_property
    def order(self) -> np.ndarray:
        """The samples in the order in which tasks use them: group by group, the movable ones first."""
        return np.lexsort((~self.design.by_sample(self.movable), self.design.sample_codes))

    @cached_property
    def movable(self) -> np.ndarray:
        """Marks the rows that may take another label: all of the tested groups, and some of the reference."""
        movable = self.design.codes > 0
        reference = np.flatnonzero(self.design.codes == 0)
        movable[generator(self.seed, "movable").permutation(reference)[:_MOVABLE]] = True
        return np.asarray(movable)

    @cached_property
    def shared_bins(self) -> np.ndarray:
        """For each row of the reference, its bin in the sums that all groups share.

        A movable row has a bin of its own, and the other rows of each stratum have one together.
        """
        reference = np.flatnonzero(self.design.codes == 0)
        keys = np.where(
            self.movable[reference], reference - self.design.n_rows, self.design.strata[reference]
        )
        bins = np.zeros(self.design.n_rows, int)
        bins[reference] = np.unique(keys, return_inverse=True)[1]
        return bins

    def reference(self) -> Lineup | None:
        """The reference in its shared bins, or None if those are too many to be worth summing once."""
        design = self.design
        rows = np.flatnonzero(design.codes == 0)
        if self.shared_bins[rows].max() >= 2 * _MOVABLE:
            return None
        samples = np.flatnonzero(design.sample_codes == 0)
        units = None if design.units is None else np.searchsorted(rows, design.units[samples])
        return Lineup.of(self.shared_bins[rows], units).among(samples)

    def bins_of(self, pair: Design, movable: np.ndarray | None) -> Bins:
        """The random bins of one group and the reference, in which only the `movable` rows change labels."""
        return Bins.of(pair, _BINS, generator(self.seed, "bins"), movable)

    def pair(self, group: int) -> tuple[np.ndarray, Design]:
        """The samples on which a group is tested, with units of matched sizes, and their design."""
        samples, design = self.design.pair(0, group)
        kept = matched_samples(design, self.seed)
        if kept.all():
            return samples, design
        return samples[kept], self.design.subset(samples[kept])

    def leaves_out(self, group: int, samples: np.ndarray) -> bool:
        """Whether these are fewer than all the samples of a group and the reference."""
        return bool(len(samples) < self._n_samples[0] + self._n_samples[group])

    @cached_property
    def _n_samples(self) -> np.ndarray:
        return np.bincount(self.design.sample_codes)

    def test(self, tests: Sequence[Method], pooled: PooledSample, samples: np.ndarray) -> GroupResult:
        """Test the pooled sample of one group and the reference, which holds these samples of the design."""
        if reason := why_untestable(pooled.design):
            return GroupResult.untested(reason)
        try:
            for test in self.tests:
                test.check(pooled.design, pooled.n_features)
            verdict = run_tests(tests, pooled)
            permuted = len(tests) > 1 or verdict.outcomes[0].null == "permutation"
            pvalue = self._refined(verdict.pvalue, tests, pooled) if permuted else verdict.pvalue
            effect_size, _ = pooled.between_share(self.metric)
        except InputError as error:
            return GroupResult.untested(str(error))
        warnings = null_warnings(unique_names(self.tests), verdict, pooled)
        if self.leaves_out(self.design.sample_codes[samples].max(), samples):
            warnings.append(matching_warning())
        separation = None if self.controls is None else self.controls.separation(pooled, samples, self.metric)
        smallest = pooled.plan.design.smallest_exact_pvalue
        return GroupResult(verdict.statistic, pvalue, effect_size, smallest, tuple(warnings), separation)

    def _refined(self, pvalue: float, tests: Sequence[Method], pooled: PooledSample) -> float:
        """Repeat the test with ten times as many permutations while ten or fewer are as extreme as the data.

        The new p-value is capped at the threshold that led to the repeat. For any level, one fixed round then
        decides whether the result lies below it, so the result is as valid as that round's own p-value.
        """
        while pooled.n_resamples < self.most_resamples and not pooled.plan.enumerated:
            threshold = _FEW / (pooled.n_resamples + 1)
            if pvalue > threshold:
                break
            pooled = replace(pooled, n_resamples=10 * pooled.n_resamples + 9)
            pvalue = min(run_tests(tests, pooled).pvalue, threshold)
        return pvalue


def enough_movable(pair: Design, movable: np.ndarray) -> bool:
    """Whether the reference's movable rows are nearly as good as all. Four to each of the group's are."""
    in_reference, in_group = pair.table.T
    n_movable = np.bincount(pair.strata[movable & (pair.codes == 0)], minlength=len(in_reference))
    useful = np.minimum(in_reference, 4 * in_group).sum()
    return bool(np.minimum(n_movable, 4 * in_group).sum() >= 0.75 * useful)
