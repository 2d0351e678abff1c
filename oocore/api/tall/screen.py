"""The tasks of `compare_each`: one group against the reference, which is group 0 of the design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oocore.api.pooling import shown_metric
from oocore.design.design import Design, generator
from oocore.errors import InputError
from oocore.inference.bins import Bins
from oocore.methods.binned import BinnedSample, obstacle
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, Metric, Reduced, Summary
from oocore.metrics.patches import Lineup
from oocore.stream.bin_sums import Pairs, whole_sums
from oocore.stream.blas import one_blas_thread

_BINS = 256
# So many rows of the reference can trade places with a group's. The sums within it serve all groups.
_MOVABLE = 2048
# A p-value that rests on no more relabellings than this is rough, and is taken again from ten times as many.
_FEW = 10


class Row(NamedTuple):
    """One group's result. Without a p-value, its `warnings` say why."""

    statistic: float = np.nan
    pvalue: float = np.nan
    effect_size: float = np.nan
    #: The least p-value that its design allows.
    smallest_exact_pvalue: float = np.nan
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Screen:
    design: Design
    tests: Sequence[Method]
    n_resamples: int
    seed: int

    @property
    def needs(self) -> list[Summary | MADD]:
        """Those of the tests, and first the metric of the effect size."""
        needs = [need for test in self.tests for need in test.needs()]
        return [shown_metric(needs), *needs]

    @property
    def takes_bins(self) -> bool:
        """Covariates that are not held exactly are fitted to each pair, which then needs its whole matrix."""
        return self.design.scheme.exact and not obstacle(self.tests, self.design)

    @property
    def most_resamples(self) -> int:
        """Enough for one lone finding to have an adjusted p-value of 0.01."""
        return max(10 * self.n_resamples, 100 * (len(self.design.labels) - 1) - 1)

    @cached_property
    def order(self) -> np.ndarray:
        """The samples in the order in which tasks use them: group by group, the movable ones first."""
        return np.lexsort((~self.design.by_sample(self._movable), self._codes))

    def reference(self) -> Lineup | None:
        """The reference, with a bin for each movable row and for each stratum's rest, if those are few."""
        rows = np.flatnonzero(self.design.codes == 0)
        if self._shared_bins[rows].max() >= 2 * _MOVABLE:
            return None
        samples = np.flatnonzero(self._codes == 0)
        units = None if self.design.units is None else np.searchsorted(rows, self.design.units[samples])
        return Lineup.of(self._shared_bins[rows], units).among(samples)

    def on_bins(self, group: int, pairs: Pairs, reference_sums: np.ndarray | None) -> Row:
        """Test a group from its own pairs, its pairs with the reference, and the sums within that."""
        samples, design = self.design.pair(0, group)
        rows = np.flatnonzero(np.isin(self.design.codes, (0, group)))
        shares = reference_sums is not None and _enough_movable(design, self._movable[rows])
        bins = Bins.of(design, _BINS, generator(self.seed, "bins"), self._movable[rows] if shares else None)
        # The lineup has the reference first, whatever the order of the bins.
        places = np.argsort(np.argsort(bins.design.codes, kind="stable"))
        lineup = Lineup.of(places[bins.members], design.units).among(samples)
        n_reference = np.count_nonzero(self._codes == 0)
        first, second = range(n_reference), range(n_reference, len(samples))
        squares = [(first, second), (second, second)] + [(first, first)] * (not shares)
        sums = whole_sums(lineup, squares, [pairs.half(lineup, *square) for square in squares])
        sums = sums[:, places[:, None], places]
        if reference_sums is not None and shares:
            own = design.codes == 0
            shared, first_rows = np.unique(self._shared_bins[rows[own]], return_index=True)
            entries = np.ones(len(shared)), (bins.members[own][first_rows], shared)
            joining = sparse.csr_array(entries, shape=(len(bins), len(shared)))
            sums += [joining @ (joining @ matrix).T for matrix in reference_sums]
        summed, n_features = dict(zip(dict.fromkeys(pairs.values), sums, strict=True)), pairs.n_features
        settings = n_features, self.n_resamples, self.seed, self.design.n_samples
        pooled = BinnedSample(summed, design, *settings, bins=bins, values=pairs.values)
        return self._test(pooled.runnable(self.tests), pooled)

    def on_values(self, group: int, reduced: Reduced) -> Row:
        """Test a group on the whole matrices of it and the reference, from the kept values."""
        samples, design = self.design.pair(0, group)
        summaries = summaries_for(self.needs, design)
        totals = [summary.start(len(samples)) for summary in summaries]
        with one_blas_thread():
            for tile in reduced.results[0].tiles(samples):
                for summary, total in zip(summaries, totals, strict=True):
                    summary.add(total, tile)
        matrices = {
            need: summary.finalise(total, reduced.n_features)
            for need, summary, total in zip(summaries_for(self.needs), summaries, totals, strict=True)
        }
        for need, matrix in matrices.items():
            if isinstance(need, Metric) and not np.isfinite(matrix).all():
                raise need.overflow()
        pooled = PooledSample(matrices, design, reduced.n_features, self.n_resamples, self.seed)
        return self._test(self.tests, pooled)

    def on_matrices(self, group: int, pooled: PooledSample) -> Row:
        """Test a group on its part of the matrices of all samples."""
        return self._test(self.tests, pooled.pair(0, group))

    def _test(self, tests: Sequence[Method], pooled: PooledSample) -> Row:
        design = pooled.design
        if pooled.plan.design.count == 1:
            return Row(warnings=("It shares no stratum with the reference.",))
        if design.adjusts and not 0 < design.tested_df < len(design.codes) - design.model.rank:
            return Row(warnings=("The covariates tell it from the reference.",))
        try:
            for test in self.tests:
                test.check(design, pooled.n_features)
            with one_blas_thread():
                verdict = run_tests(tests, pooled)
                permuted = len(tests) > 1 or verdict.outcomes[0].null == "permutation"
                pvalue = self._refined(verdict.pvalue, tests, pooled) if permuted else verdict.pvalue
                share = pooled.between_share(shown_metric(self.needs))[0]
        except InputError as error:
            return Row(warnings=(str(error),))
        about_nulls = [
            f"The {each.null} null may not hold: {each.warning}." for each in verdict.outcomes if each.warning
        ]
        warnings = tuple(dict.fromkeys([*pooled.warnings, *about_nulls]))
        return Row(verdict.statistic, pvalue, share, pooled.plan.design.smallest_exact_pvalue, warnings)

    def _refined(self, pvalue: float, tests: Sequence[Method], pooled: PooledSample) -> float:
        """Relabel ten times as often while the p-value is among the smallest that can be had.

        It then stays at most the bound that sent it on. So for every level, one fixed round decides whether
        it lies below, and it is as valid as that round's own p-value.
        """
        while (
            pvalue <= (bound := _FEW / (pooled.n_resamples + 1)) and pooled.n_resamples < self.most_resamples
        ):
            if pooled.plan.enumerated:
                break
            pooled = replace(pooled, n_resamples=10 * pooled.n_resamples + 9)
            pvalue = min(run_tests(tests, pooled).pvalue, bound)
        return pvalue

    @cached_property
    def _codes(self) -> np.ndarray:
        return self.design.by_sample(self.design.codes)

    @cached_property
    def _movable(self) -> np.ndarray:
        movable, rows = self.design.codes > 0, np.flatnonzero(self.design.codes == 0)
        movable[generator(self.seed, "movable").permutation(rows)[:_MOVABLE]] = True
        return np.asarray(movable)

    @cached_property
    def _shared_bins(self) -> np.ndarray:
        """For each row of the reference, its bin in the sums that all groups share."""
        rows, bins = np.flatnonzero(self.design.codes == 0), np.zeros(len(self.design.codes), int)
        keys = np.where(self._movable[rows], rows - len(bins), self.design.strata[rows])
        bins[rows] = np.unique(keys, return_inverse=True)[1]
        return bins


def _enough_movable(design: Design, movable: np.ndarray) -> bool:
    """Whether the reference's movable rows are nearly as good as all: four to each of the group's are."""
    every, group = design.table.T
    some = np.bincount(design.strata[movable & (design.codes == 0)], minlength=len(every))
    return bool(np.minimum(some, 4 * group).sum() >= 0.75 * np.minimum(every, 4 * group).sum())
