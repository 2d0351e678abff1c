"""Plans the test of each feature, and describes it in the result's attributes."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List, TaskRef

from oocore.analyses.features.enhancement import KeptMaps
from oocore.analyses.features.judging import Judge
from oocore.analyses.features.layout import Layout
from oocore.analyses.features.lazy import Pending, with_pending
from oocore.analyses.features.preparing import prepare_levels, with_data_held
from oocore.analyses.levels import Levels
from oocore.design.effects import LinearDesign
from oocore.errors import InputError, StudyWarning, warn
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.methods.features.base import FeatureTest, Outcome
from oocore.methods.features.choice import Choice, Prepared, futility_warnings, prepare
from oocore.methods.features.diagnostics import Diagnostics, Probe
from oocore.report.clusters import as_grid
from oocore.stream.memory import check_fits
from oocore.stream.tasks import TasksAfterPass
from oocore.study.data import count_features
from oocore.study.kinship import kinship_of
from oocore.study.measured import Measured
from oocore.study.reading import Request, plan_reading
from oocore.study.study import Study

# The data's attributes that describe its values, or that would pass for a record of this analysis.
_NOT_INHERITED = ("units", "long_name", "sample_units")
# A feature's figures are held as they are gathered, sorted and adjusted.
_BYTES_PER_FEATURE = 150
# Finding the whitening holds the kinship, its eigenvectors and their workspace.
_MATRICES_FOR_KINSHIP = 6


def run(study: Study, choice: Choice, kinship: Any = None) -> xr.Dataset:
    """Check everything, find any weights, and give the warnings that are known. The result is lazy."""
    _check_data(study, choice)
    if choice.test == "voom":
        study = with_data_held(study)
    data = study.measurements
    levels = Levels(study)
    n_tests = count_features(data) * len(levels.studies)
    check_fits(
        _BYTES_PER_FEATURE * n_tests, f"Testing {n_tests:,} features", "Test a part of them at a time."
    )

    designs = levels.for_each(lambda level: levels.studies[level].linear_design(permutes=choice.permutes))
    of_all = None if kinship is None else kinship_of(data, study.samples.rows, kinship)
    steps = {
        level: _steps(levels.studies[level], choice, built, study, of_all) for level, built in designs.items()
    }
    prepared = prepare_levels(levels, steps)
    plans = levels.for_each(
        lambda level: _Plan(levels.studies[level], choice, designs[level], prepared[level])
    )
    levels.summarise_records()

    difference = _common_difference(plans)
    names = _variable_names(choice, list(plans.values()), signed=difference is not None)
    layout = Layout.of(data, levels.column, list(levels.studies), list(plans), names)
    tasks, measured = plan_reading([plan.request for plan in plans.values()], lazy=True)
    findings = [plan.after_pass(tasks, own) for plan, own in zip(plans.values(), measured, strict=True)]
    gathered = tasks.add("features", Layout.gather, tasks.share("layout", layout), List(*findings))
    pending, arrays = Pending.of(tasks, gathered, study.record)

    features = layout.labelled(data, arrays, with_prior=choice.test in ("moderated-t", "voom"))
    return with_pending(features.assign_attrs(_attrs(choice, levels, plans, difference)), pending)


def _check_data(study: Study, choice: Choice) -> None:
    if choice.test == "voom" and (transform := study.measurements.attrs.get("transform")):
        raise InputError(
            f"voom takes raw counts, and these are transformed by {transform}. Leave out transform "
            "(--transform): voom normalises the counts itself."
        )
    if choice.related:
        work = f"Allowing for the relatedness of {study.n_samples:,} samples"
        check_fits(8 * _MATRICES_FOR_KINSHIP * study.n_samples**2, work, "Test a part of them (--where).")


def _steps(
    study: Study, choice: Choice, built: LinearDesign, whole: Study, kinship: np.ndarray | None
) -> Any:
    """The steps that prepare one level's test. A kinship is that of the whole study."""
    if kinship is not None:
        places = np.searchsorted(whole.samples.rows, study.samples.rows)
        kinship = kinship[np.ix_(places, places)]
    data = study.measurements
    ids = data["sample"].values[study.samples.rows].tolist()
    return prepare(choice, built, study.run.n_resamples, study.seed, count_features(data), ids, kinship)


class _Plan:
    """The test of one study, or of one level of it."""

    def __init__(self, study: Study, choice: Choice, built: LinearDesign, prepared: Prepared) -> None:
        self.study = study
        self.built = built
        self.facts = prepared.facts
        data = study.measurements
        test = prepared.test
        check_fits(test.nbytes_drawn, f"Keeping {test.plan.n_resamples:,} resamples", "Ask for fewer.")
        self.maps = None
        if choice.adjust == "tfce":
            self.maps = KeptMaps.of(test, as_grid(data, 'adjust="tfce"'))
            test = replace(test, keep=self.maps.keep)
        self.test: FeatureTest = test
        study.record.approximate = not test.exact
        if test.relabels and test.design is not built.design:
            study.record.relabelling = "The weighted labels were relabelled; that is approximate."
        warn(*futility_warnings(test))

        if built.groups is not None:
            warn(*study.checks.warnings_before_pass(built.groups, each_feature=True))
        named_variants = bool({"variant", "variants"} & set(data.dims))
        self.diagnostics = Diagnostics(test, built, data.attrs.get("transform"), named_variants)
        summaries = {"test": test, "probe": Probe.of(study.n_samples, count_features(data))}
        # voom allows for depth itself, so it needs no tallies to warn of it.
        self.request = Request(study, summaries, tallies=choice.test != "voom")

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        """Add the tasks that give this level's `Finding`."""
        outcome = tasks.follow("outcome", _outcome, measured)
        if self.maps:
            outcome = self.maps.enhanced(tasks, self.test, outcome)
        probed = tasks.follow("probed", _without_outcome, measured)
        judge = Judge(self.study.checks, self.diagnostics, list(self.study.record.warnings))
        return tasks.follow("finding", judge.finding, outcome, probed)


def _outcome(measured: Measured) -> Outcome:
    return measured.results["test"]


def _without_outcome(measured: Measured) -> Measured:
    return measured.with_results(probe=measured.results["probe"])


def _common_difference(plans: dict[Any, _Plan]) -> str | None:
    """What the effects are of. If that differs between the levels, they cannot share one variable."""
    differences = {plan.built.difference for plan in plans.values()}
    if len(differences) == 1:
        return differences.pop()
    if len(differences - {None}) > 1:
        cause = "The levels compare different groups, so the result has no effects, and its signs differ."
        warn(StudyWarning(cause, "Pick two groups (--levels or --where)."))
    return None


def _variable_names(choice: Choice, plans: list[_Plan], signed: bool) -> list[str]:
    """The result's variables. An image has a volume for each in this order, so new ones come last."""
    names = ["statistic", "pvalue", "adjusted_pvalue"]
    if signed:
        names.append("effect")
    if choice.adjust == "tfce":
        names.append("tfce")
    if choice.test == "cramer-von-mises":
        return names
    if signed:
        names.append("standard_error")
    counts = dict.fromkeys(name for plan in plans for name in getattr(plan.test, "counted", ()))
    return [*names, "mean", *counts]


def _attrs(choice: Choice, levels: Levels, plans: dict[Any, _Plan], difference: str | None) -> dict[str, Any]:
    """The data's attributes and the record, in types that a store can hold."""
    study = levels.whole
    first = next(iter(plans.values()))
    tests = [plan.test for plan in plans.values()]
    record = study.record.as_dict()
    record |= {
        "oocore_format": FORMAT,
        "oocore_kind": "features",
        "test": choice.test,
        "adjust": choice.adjust,
        "term": first.study.record.term,
        "contrast": first.study.record.contrast,
        "difference": difference,
        "equal_var": None if choice.equal_var else False,
        "relatedness": True if choice.related else None,
        "n_resamples": int(min(test.plan.n_resamples for test in tests)),
        "exact": all(test.exact and test.plan.enumerated for test in tests),
        "basis": _basis(tests),
        # CF readers take an attribute named units for the unit of measurement.
        "sample_units": record.pop("units"),
        **_groups_and_sizes(levels, plans),
    }
    if choice.test == "voom":
        record["n_filtered"] = sum(plan.facts["n_filtered"] for plan in plans.values())
    if choice.related:
        record["heritability"] = max(plan.facts["heritability"] for plan in plans.values())
    inherited = {
        key: value for key, value in study.data.attrs.items() if key not in {*_NOT_INHERITED, *record}
    }
    # These are known only after the pass, and a test of features does not standardise.
    for name in ("n_dropped", "n_imputed", "standardize"):
        del record[name]
    storable = {name: int(value) if isinstance(value, bool) else value for name, value in record.items()}
    absent = [
        name for name, value in storable.items() if value is None or (value == [] and name != "warnings")
    ]
    return inherited | {name: value for name, value in storable.items() if name not in absent}


def _groups_and_sizes(levels: Levels, plans: dict[Any, _Plan]) -> dict[str, Any]:
    """The groups' labels, and their numbers of samples in all and in each level that is tested."""
    by_level = {
        level: plan.built.groups.samples_by_group for level, plan in plans.items() if plan.built.groups
    }
    labels = list(levels.whole.samples.groups) or list(
        dict.fromkeys(each for sizes in by_level.values() for each in sizes)
    )
    sizes = [[by_level.get(level, {}).get(label, 0) for label in labels] for level in levels.studies]
    return {
        "groups": [str(label) for label in labels],
        "group_sizes": np.sum(sizes, axis=0, dtype=int).tolist(),
        "level_sizes": None if levels.column is None else sizes,
    }


def _basis(tests: list[FeatureTest]) -> str:
    """What the p-values rest on. Where that differs between levels, the least exact level speaks for all."""
    weakest = min(tests, key=lambda test: (test.exact, test.plan.enumerated))
    if all(test.basis == weakest.basis for test in tests):
        return weakest.basis
    return f"The basis differs between the levels. In one: {weakest.basis}"
