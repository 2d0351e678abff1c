"""Which sets of features, such as pathways or brain regions, differ between the groups?"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import List, TaskRef

from oocore.analyses.levels import SharedFacts, TableAnalysis, tabulate
from oocore.analyses.memory import check_matrices_fit_in_tasks, check_resamples_fit
from oocore.chunking import chunk_limit
from oocore.design.design import Design
from oocore.design.limits import resolution_warnings
from oocore.errors import InputError, StudyWarning, listing, warn
from oocore.inference.multiple import benjamini_hochberg
from oocore.methods.catalogue import TestLike
from oocore.methods.method import Method
from oocore.methods.reporting import shown_metric
from oocore.methods.sets.competitive import AllScores
from oocore.methods.sets.scores import is_about_mean
from oocore.methods.sets.terms import TermTests
from oocore.methods.sets.testing import GroupTests, SetRow, SetTester, by_moments
from oocore.methods.suites import choose_tests
from oocore.metrics import Reduction
from oocore.metrics.differences import Euclidean
from oocore.metrics.sets import SetValues, over_sets
from oocore.stream.blas import one_blas_thread
from oocore.stream.held import Held
from oocore.stream.memory import check_task_fits
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured
from oocore.study.membership import Membership, as_membership
from oocore.study.reading import Request
from oocore.study.study import Study

_SETS_PER_TASK = 50
_NO_DISTANCE_TEST = StudyWarning(
    "Distances between samples do not show whether their mean is 0, so pvalue is NaN for every set.",
    "Use competitive_pvalue, or test each feature with compare_features.",
)


def run(
    study: Study,
    sets: Any,
    tests: list[TestLike] | None,
    *,
    null_is_open: bool,
    min_size: int,
    by: str | None,
) -> pd.DataFrame:
    """Test each set. `null_is_open` says that the user named one test and left its null to be chosen."""
    membership = as_membership(study.measurements, sets, by)
    kind = partial(_Sets, membership=membership, tests=tests, null_is_open=null_is_open, min_size=min_size)
    return tabulate(study, kind, "Testing sets")


class _Sets(TableAnalysis):
    def __init__(
        self,
        study: Study,
        membership: Membership,
        tests: list[TestLike] | None,
        null_is_open: bool,
        min_size: int,
    ) -> None:
        self.study = study
        self.membership = membership
        self.min_size = min_size
        self.tests: SetTester
        #: The design that is tested, and that of the groups, if the hypothesis is about any.
        self.design: Design
        self.groups: Design | None
        if study.options.formula is None and study.options.contrast is None:
            self._plan_groups(tests, null_is_open)
        else:
            self._plan_term()
        self.request = self._request()

    @property
    def _n_tasks(self) -> int:
        return -(-len(self.membership.positions) // _SETS_PER_TASK)

    def _plan_groups(self, tests: list[TestLike] | None, null_is_open: bool) -> None:
        study = self.study
        self.groups = study.design_of_groups().design
        # Strata that all hold the groups in the same proportions need no centring.
        design = self.groups if self.groups.is_balanced else self.groups.centred()
        methods = choose_tests(tests, design, features=False).tests
        metric = shown_metric([need for method in methods for need in method.needs()])
        quick_test = by_moments(methods, design) if null_is_open else None
        tester = GroupTests(self.min_size, methods, quick_test, design, study.n_resamples, study.seed, metric)
        tester.check()
        check_matrices_fit_in_tasks(methods, tester.needs, design, self._n_tasks)
        check_resamples_fit(len(methods), design, study.n_resamples)
        self.members, self.skipped = _testable(self.membership, methods, design, self.min_size)
        warn(*resolution_warnings(design, study.n_resamples))
        self.design = design
        self.tests = tester

    def _plan_term(self) -> None:
        study = self.study
        built = study.linear_design()
        self.design = built.design
        self.groups = built.groups
        euclidean = Euclidean()
        check_matrices_fit_in_tasks([], [euclidean], self.design, self._n_tasks)
        self.members, self.skipped = _testable(self.membership, [], self.design, self.min_size)
        if is_about_mean(self.design):
            study.record.relabelling = None
            warn(_NO_DISTANCE_TEST)
            metric = None
        else:
            check_resamples_fit(1, self.design, study.n_resamples)
            warn(*resolution_warnings(self.design, study.n_resamples))
            metric = euclidean
        self.tests = TermTests(self.min_size, built, study.n_resamples, study.seed, metric)

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        shared = tasks.share("tests", self.tests)
        numbers = range(len(self.members))
        batches = [numbers[start : start + _SETS_PER_TASK] for start in numbers[::_SETS_PER_TASK]]
        rows = [tasks.step("sets", _test_sets, shared, measured, batch) for batch in batches]
        return tasks.follow("rows", _with_rows, measured, List(*rows))

    def finish(self, held: Held) -> pd.DataFrame:
        result = held.result()
        rows = dict(zip(self.members, result.results["rows"], strict=True))
        skipped = self.skipped | {name: row for name, row in rows.items() if isinstance(row, str)}
        tested = {name: row for name, row in rows.items() if not isinstance(row, str)}
        if not tested:
            raise _nothing_to_test(skipped)
        self.study.take_stock(result, self.groups)
        warn(*_warnings(self.membership, skipped, tested))

        table = pd.DataFrame(
            tested.values(), pd.Index(tested, name="set", tupleize_cols=False), SetRow._fields
        )
        table = table.drop(columns="warning")
        table.insert(1, "n_unknown", [len(self.membership.unknown.get(name, ())) for name in tested])
        table.insert(4, "adjusted_pvalue", benjamini_hochberg(table["pvalue"].to_numpy()))
        design = self.design
        table.attrs = {
            "groups": {} if self.groups is None else self.groups.samples_by_group,
            "tests": self.tests.names,
            "chance_effect_size": design.tested_df / max(design.tested_df + design.residual_df, 1),
            "matched_by": self.membership.matched_by,
            "unknown": SharedFacts(self.membership.unknown),
            "skipped": SharedFacts(skipped),
        }
        return table

    def _request(self) -> Request:
        study = self.study
        of_one_set = Reduction(self.tests.summaries, study.cleaning.missing, study.cleaning.standardize)
        # The levels of a split study are kept at the same time, so they share the room.
        room = chunk_limit() * study.n_samples // study.n_samples_of_whole
        (summary,) = over_sets(list(self.members.values()), of_one_set, study.n_samples, room).summaries
        keeps_values = isinstance(summary, SetValues)
        if isinstance(summary, SetValues) and summary.wanted is not None:
            n_kept = len(summary.wanted)
            work = f"Keeping {n_kept:,} features of the sets"
            nbytes = 24 * n_kept * study.n_samples_of_whole
            check_task_fits(0, work, "Test fewer sets at a time.", besides=nbytes)
        summaries = {"sets": summary, "background": AllScores(self.design)}
        return Request(study, summaries, standardises_itself=keeps_values)


def _test_sets(tests: SetTester, measured: Measured, numbers: range) -> list[SetRow | str]:
    with one_blas_thread():
        return [tests.row(measured.results["sets"], each, measured.results["background"]) for each in numbers]


def _with_rows(measured: Measured, batches: list[list[SetRow | str]]) -> Measured:
    return measured.with_results(rows=[row for batch in batches for row in batch])


def _testable(
    membership: Membership, methods: Sequence[Method], design: Design, min_size: int
) -> tuple[dict[Any, np.ndarray], dict[Any, str]]:
    """The features of each set that can be tested, and for each of the others the reason."""
    members = {}
    skipped = {}
    for name, positions in membership.positions.items():
        if len(positions) < min_size:
            skipped[name] = f"It has {len(positions)} features in the data, fewer than min_size={min_size}."
            continue
        try:
            for method in methods:
                method.check(design, len(positions))
        except InputError as error:
            skipped[name] = str(error)
        else:
            members[name] = positions
    if not members:
        raise _nothing_to_test(skipped)
    return members, skipped


def _nothing_to_test(skipped: dict[Any, str]) -> InputError:
    name, reason = next(iter(skipped.items()), ("", "The coordinate has no labels."))
    return InputError(
        f"None of the {len(skipped):,} sets can be tested. The first is {str(name)!r}. {reason}"
    )


def _warnings(
    membership: Membership, skipped: dict[Any, str], tested: dict[Any, SetRow]
) -> list[StudyWarning]:
    warnings = []
    if unknown := dict.fromkeys(str(member) for members in membership.unknown.values() for member in members):
        cause = (
            f"Left out {len(unknown):,} unknown members, which are not in the data: {listing(unknown, 5)}."
        )
        warnings.append(StudyWarning(cause))
    if skipped:
        reason = next(iter(skipped.values()))
        cause = f"Skipped {len(skipped):,} sets: {listing(skipped, 5)}. The reason for the first: {reason}"
        warnings.append(StudyWarning(cause))
    # The sets' warnings differ in their figures, so the first stands for all.
    if doubtful := {name: row.warning for name, row in tested.items() if row.warning}:
        first = next(iter(doubtful.values()))
        cause = f"Take care with {len(doubtful):,} sets, {listing(doubtful, 5)}. {first.cause}"
        warnings.append(StudyWarning(cause, first.way_out))
    return warnings
