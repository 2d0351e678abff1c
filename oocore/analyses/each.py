"""Which groups differ from one reference?"""

from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.task_spec import List, TaskRef

from oocore.analyses import each_tasks
from oocore.analyses.each_controls import against_controls, controls_of
from oocore.analyses.kept_values import Form, KeptValues
from oocore.analyses.levels import TableAnalysis, tabulate
from oocore.analyses.memory import check_matrices_fit_in_tasks
from oocore.analyses.whole_groups import check_tests, has_ranks, matrices_request, pooled_sample, suite_for
from oocore.design.design import Design
from oocore.errors import InputError, StudyWarning, listing, warn
from oocore.inference.multiple import benjamini_hochberg
from oocore.methods.binned import binned_tests, metrics_of, obstacle
from oocore.methods.catalogue import TestLike
from oocore.methods.many_groups.controls import ControlVariation
from oocore.methods.many_groups.screen import GroupResult, Screen
from oocore.methods.method import Method
from oocore.methods.reporting import has_fitted_null
from oocore.metrics import METRICS
from oocore.stream.bin_sums import plan_bin_sums
from oocore.stream.held import Held
from oocore.stream.progress import progress_bar
from oocore.stream.running import compute
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured
from oocore.study.record import each_once
from oocore.study.study import Study

_TITLE = "Testing groups"


def run(study: Study, tests: list[TestLike] | None) -> pd.DataFrame:
    if not study.samples.reference:
        raise InputError("There is no reference. Name the group that the others are compared with.")
    return tabulate(study, partial(_AgainstReference, tests=tests), _TITLE)


class _AgainstReference(TableAnalysis):
    def __init__(self, study: Study, tests: list[TestLike] | None) -> None:
        groups = study.samples.groups
        codes = study.samples.group_codes(groups)
        #: The number of samples in each group, also in those that are too small to test.
        self.sizes = dict(
            zip(groups, np.bincount(codes[codes >= 0], minlength=len(groups)).tolist(), strict=True)
        )
        self.study = _with_reference_first(study, [label for label, size in self.sizes.items() if size > 1])
        design = self.study.design_of_groups().design
        methods = _methods(self.study, tests, design)
        controls = controls_of(study, self.study, design)
        self.screen = Screen(design, methods, study.n_resamples, study.seed, controls)
        self._check()
        study.record.approximate |= has_fitted_null(self.screen.tests, design)
        if study.stored:
            self.request = matrices_request(self.study, self.screen.needs)
            return
        forms = [Form()]
        if self.screen.takes_bins:
            forms = [Form.of(metric, design) for metric in metrics_of(self.screen.tests)]
        self.kept = KeptValues(self.study, design, forms, self.screen.order)
        self.request = self.kept.request

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        screen = tasks.share("screen", self.screen)
        controls = self.screen.controls
        variation = None
        codes = self.screen.design.sample_codes
        by_group = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        if self.screen.takes_bins:
            pairs_among = self.kept.pairs(tasks, measured, self.screen.summed_tests)
            reference, *own = pairs_among(by_group)
            lineup = self.screen.reference()
            sums = None if lineup is None else plan_bin_sums(tasks, pairs_among, lineup)
            results = [
                tasks.step("group", each_tasks.on_bins, screen, group, reference, pairs, sums)
                for group, pairs in enumerate(own, 1)
            ]
            if controls is not None:
                distances = tasks.follow("distances", each_tasks.distances_only, screen, reference)
                between = plan_bin_sums(tasks, lambda bands: [distances] * len(bands), controls.lineup())
                variation = tasks.step("controls", each_tasks.controls_on_bins, controls, between)
        else:
            reference, *own = self.kept.values(tasks, measured, Form())(by_group)
            results = [
                tasks.step("group", each_tasks.on_values, screen, group, reference, values)
                for group, values in enumerate(own, 1)
            ]
            if controls is not None:
                variation = tasks.step("controls", each_tasks.controls_on_values, screen, controls, reference)
        return tasks.follow("groups", _with_group_results, measured, List(*results), variation)

    def finish(self, held: Held) -> pd.DataFrame:
        result = held.result()
        design = self.screen.design
        if self.study.stored:
            result = self._from_distances(result)
        tested = against_controls(self.study.record, result.results["groups"], result.results["controls"])
        found = {label: _too_small(size) for label, size in self.sizes.items()}
        found |= dict(zip(design.labels[1:], tested, strict=True))
        warn(*each_once({label: list(each.warnings) for label, each in found.items()}))
        warn(*_resolution_warnings(found))
        self.study.take_stock(result, design)

        pvalues = np.array([each.pvalue for each in found.values()])
        columns = {
            "size": list(self.sizes.values()),
            "statistic": [each.statistic for each in found.values()],
            "pvalue": pvalues,
            "adjusted_pvalue": benjamini_hochberg(pvalues),
            "effect_size": [each.effect_size for each in found.values()],
        }
        table = pd.DataFrame(columns, pd.Index(list(found), name="group", tupleize_cols=False))
        table.attrs = {
            "reference": list(self.study.samples.reference),
            "reference_size": int(np.count_nonzero(design.sample_codes == 0)),
            "tests": [str(test) for test in self.screen.tests],
        }
        return table

    def _check(self) -> None:
        """Refuse before the pass what the largest group rules out."""
        screen = self.screen
        design = screen.design
        if twice := [test.name for test in screen.tests if test.reads_twice]:
            raise InputError(f"{twice[0]} would read the data again for each group. Choose another test.")
        _, largest = design.pair(0, 1 + int(np.bincount(design.sample_codes)[1:].argmax()))
        check_tests(self.study, screen.tests, largest, screen.most_resamples)
        if self.study.stored:
            check_matrices_fit_in_tasks(screen.tests, screen.needs, design, n_tasks=1)
        elif not screen.takes_bins:
            way_out = obstacle(screen.tests, design) or "Use fewer samples of each unit."
            check_matrices_fit_in_tasks(screen.tests, screen.needs, largest, len(design.labels) - 1, way_out)

    def _from_distances(self, measured: Measured) -> Measured:
        design = self.screen.design
        whole = pooled_sample(self.study, measured, design)
        variation = None
        if controls := self.screen.controls:
            variation = controls.from_matrix(whole.subset(controls.samples).matrix(self.screen.metric))
        screen = dask.delayed(self.screen, traverse=False)
        pooled = dask.delayed(whole, traverse=False)
        test = dask.delayed(each_tasks.on_matrices)
        with progress_bar(_TITLE, self.study.run.progress) as advance:
            results = compute(
                [test(screen, group, pooled) for group in range(1, len(design.labels))], advance
            )
        return _with_group_results(measured, results, variation)


def _with_reference_first(study: Study, tested: list[Any]) -> Study:
    """The study whose first group is the pooled reference, followed by the groups that can be tested."""
    if not tested:
        raise InputError("No group but the reference has 2 samples. Check groups, reference and levels.")
    reference = study.samples.reference
    codes = study.samples.group_codes([*reference, *tested])
    samples = study.samples.take(codes >= 0)
    groups = (reference[0], *tested)
    pooled_codes = np.maximum(codes[codes >= 0] - len(reference) + 1, 0)
    labels = pd.Series(pd.Series(groups, dtype=object).to_numpy()[pooled_codes], samples.ids)
    study.record.n_samples = len(labels)
    return replace(study, samples=replace(samples, labels=samples.labels | {"groups": labels}, groups=groups))


def _methods(study: Study, tests: list[TestLike] | None, design: Design) -> list[Method]:
    """The tests to run. The default is those that take any number of samples."""
    if tests is not None:
        return suite_for(study, tests, design).tests
    methods = binned_tests(design)
    if has_ranks(study, design):
        return methods
    return [test for test in methods if METRICS["rank"] not in test.needs()]


def _with_group_results(
    measured: Measured, results: list[GroupResult], variation: ControlVariation | None
) -> Measured:
    return measured.with_results(groups=results, controls=variation)


def _too_small(size: int) -> GroupResult:
    return GroupResult.untested("It has one sample." if size else "It has no sample.")


def _resolution_warnings(found: dict[Any, GroupResult]) -> list[StudyWarning]:
    small = [label for label, each in found.items() if each.smallest_pvalue > 0.05 / len(found)]
    if not small:
        return []
    cause = (
        f"The groups {listing(small, 5)} allow too few relabellings for a lone finding to survive the "
        f"adjustment over {len(found):,} groups, however they differ."
    )
    return [StudyWarning(cause, "They need more samples or units.")]
