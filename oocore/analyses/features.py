"""Which features differ between the groups?"""

from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import List, TaskRef

from oocore.analyses.enhancement import KeptMaps
from oocore.analyses.lazy_features import LateFacts, Pending, with_pending
from oocore.analyses.levels import Levels, level_warnings, no_level_left
from oocore.design.design import Design
from oocore.errors import InputError, StudyWarning, check_choice, warn
from oocore.findings import signed_heading
from oocore.io.metadata.annotations import plain_values
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.methods.features.base import FeatureTest, Outcome
from oocore.methods.features.choice import ADJUSTMENTS, TESTS, feature_test, futility_warnings
from oocore.metrics.split import Refusal
from oocore.report.clusters import as_grid
from oocore.stream.memory import check_fits
from oocore.stream.tasks import TasksAfterPass
from oocore.study.checks import StudyChecks
from oocore.study.data import count_features, feature_dims
from oocore.study.measured import Measured
from oocore.study.reading import Request, plan_reading
from oocore.study.study import Study

# The data's attributes that describe its values, or that would pass for a record of this analysis.
_NOT_INHERITED = ("units", "long_name", "sample_units")
_PRIOR = ("prior_df", "prior_variance")
# A feature's figures are held as they are gathered, sorted and adjusted.
_BYTES_PER_FEATURE = 120


@dataclass(frozen=True)
class Options:
    test: str
    adjust: str

    def __post_init__(self) -> None:
        check_choice("test of single features", self.test, TESTS)
        check_choice("adjustment", self.adjust, ADJUSTMENTS)


def run(study: Study, options: Options) -> xr.Dataset:
    """Check everything and give the warnings that are known, but read nothing. The result is lazy."""
    data = study.measurements
    levels = Levels(study)
    n_tests = count_features(data) * len(levels.studies)
    check_fits(
        _BYTES_PER_FEATURE * n_tests, f"Testing {n_tests:,} features", "Test a part of them at a time."
    )
    names = _variable_names(study, options)
    if levels.column in {*names, *_PRIOR, *_feature_labels(data, names).variables, *feature_dims(data)}:
        raise InputError(f"The result has a {levels.column!r} of its own. Rename the column of split_by.")
    plans = levels.for_each(lambda level: _Plan(levels.studies[level], options))
    levels.summarise_records()

    tasks, measured = plan_reading([plan.request for plan in plans.values()])
    findings = [plan.after_pass(tasks, own) for plan, own in zip(plans.values(), measured, strict=True)]
    layout = _Layout(levels.column, list(levels.studies), list(plans), names, count_features(data))
    gathered = tasks.add("features", _Layout.gather, tasks.share("layout", layout), List(*findings))
    pending, announced = Pending.of(tasks, gathered, study.record)

    features = _labelled(data, announced, layout, with_prior=options.test == "moderated-t")
    return with_pending(features.assign_attrs(_attrs(study, options, levels, plans)), pending)


@dataclass(frozen=True, eq=False)
class _Finding:
    """What the pass found in one level."""

    outcome: Outcome
    counts: dict[str, int]
    warnings: list[StudyWarning]


class _Plan:
    """The test of one study, or of one level of it."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study = study
        data = study.measurements
        built = study.design_of_groups(permutes=options.test == "cramer-von-mises" or options.adjust != "fdr")
        test = feature_test(
            options.test, options.adjust, built, study.run.n_resamples, study.seed, count_features(data)
        )
        check_fits(test.nbytes_drawn, f"Keeping {test.plan.n_resamples:,} resamples", "Ask for fewer.")
        self.maps = None
        if options.adjust == "tfce":
            self.maps = KeptMaps.of(test, as_grid(data, 'adjust="tfce"'))
            test = replace(test, keep=self.maps.keep)
        self.test: FeatureTest = test
        study.record.approximate = not test.exact
        warn(*futility_warnings(test))
        warn(*study.checks.warnings_before_pass(test.design))
        self.request = Request(study, {"test": test})

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        """Add the tasks that give this level's `_Finding`."""
        outcome = tasks.follow("outcome", _outcome, measured)
        if self.maps:
            outcome = self.maps.enhanced(tasks, self.test, outcome)
        counts = tasks.follow("counts", Measured.with_results, measured)
        known = list(self.study.record.warnings)
        return tasks.follow("finding", _finding, outcome, counts, self.study.checks, self.test.design, known)


def _outcome(measured: Measured) -> Outcome:
    return measured.results["test"]


def _finding(
    outcome: Outcome, measured: Measured, checks: StudyChecks, design: Design, known: list[StudyWarning]
) -> _Finding:
    counts = {
        "n_dropped": measured.n_dropped,
        "n_imputed": measured.n_imputed,
        "n_constant": int(outcome.constant.sum()),
    }
    warnings = [warning for warning in checks.warnings(design, measured.tallies) if warning not in known]
    return _Finding(outcome, counts, warnings)


@dataclass(frozen=True, eq=False)
class _Layout:
    """How the findings of the levels become the arrays of one result."""

    #: The column of split_by, all of its levels, and those that go into the pass.
    column: str | None
    levels: list[Any]
    planned: list[Any]
    names: list[str]
    n_features: int

    def gather(self, results: list[_Finding | Refusal]) -> tuple[dict[str, np.ndarray], LateFacts]:
        """Each variable as levels by features, each figure of a prior by level, and the facts to record."""
        by_level = dict(zip(self.planned, results, strict=True))
        found = {level: each for level, each in by_level.items() if isinstance(each, _Finding)}
        refusals = {level: each.reason for level, each in by_level.items() if isinstance(each, Refusal)}
        if self.column is None:
            warnings = found[None].warnings
        elif found:
            warnings = level_warnings(
                self.column, refusals, {at: each.warnings for at, each in found.items()}
            )
        else:
            raise no_level_left(self.column, refusals)

        outcomes = [found[level].outcome if level in found else None for level in self.levels]
        arrays = {name: self._stacked(outcomes, name) for name in self.names}
        for name in _PRIOR:
            arrays[name] = np.array([each.facts.get(name, np.nan) if each else np.nan for each in outcomes])
        all_counts = [each.counts for each in found.values()]
        counts = {name: max(each[name] for each in all_counts) for name in all_counts[0]}
        counts["n_features"] = self.n_features - counts["n_dropped"]
        if self.column is not None:
            counts["n_constant"] = sum(each["n_constant"] for each in all_counts)
        return arrays, LateFacts(counts, warnings)

    def _stacked(self, outcomes: list[Outcome | None], name: str) -> np.ndarray:
        rows = [each.variables[name] if each else np.full(self.n_features, np.nan) for each in outcomes]
        # One row is not copied, since it may hold many millions of features.
        return rows[0][None] if len(rows) == 1 else np.stack(rows)


def _variable_names(study: Study, options: Options) -> list[str]:
    names = ["statistic", "pvalue", "adjusted_pvalue"]
    if len(study.samples.groups) == 2:
        names.append("effect")
    if options.adjust == "tfce":
        names.append("tfce")
    return names


def _feature_labels(data: xr.DataArray, taken: list[str]) -> xr.Dataset:
    """The coordinates that describe the features, less any that have a name of the result's."""
    unwanted = [name for name, item in data.coords.items() if "sample" in item.dims or name in taken]
    return data.drop_vars(unwanted).coords.to_dataset()


def _labelled(data: xr.DataArray, arrays: Any, layout: _Layout, with_prior: bool) -> xr.Dataset:
    """The lazy variables, over the levels and the data's own feature dimensions."""
    level_sizes: dict[Any, int] = {} if layout.column is None else {layout.column: len(layout.levels)}
    sizes = {**level_sizes, **{dim: data.sizes[dim] for dim in feature_dims(data)}}

    def lazy(name: str, sizes: dict[Any, int]) -> xr.Variable:
        shape = tuple(sizes.values())
        return xr.Variable(
            list(sizes), da.from_delayed(dask.delayed(np.reshape)(arrays[name], shape), shape, float)
        )

    variables = {name: lazy(name, sizes) for name in layout.names}
    features = xr.Dataset(variables, _feature_labels(data, layout.names).coords).drop_encoding()
    if layout.column is not None:
        features.coords[layout.column] = plain_values(pd.Series(layout.levels))
    for name in _PRIOR if with_prior else ():
        features.coords[name] = lazy(name, level_sizes)
    return features


def _attrs(study: Study, options: Options, levels: Levels, plans: dict[Any, _Plan]) -> dict[str, Any]:
    """The data's attributes and the record, in types that a store can hold."""
    record = study.record.as_dict()
    inherited = {
        key: value for key, value in study.data.attrs.items() if key not in {*_NOT_INHERITED, *record}
    }
    tests = [plan.test for plan in plans.values()]
    groups = study.samples.groups
    record |= {
        "oocore_format": FORMAT,
        "oocore_kind": "features",
        "test": options.test,
        "adjust": options.adjust,
        "groups": [str(label) for label in groups],
        "group_sizes": _group_sizes(study, groups),
        "difference": signed_heading(groups),
        "n_resamples": int(min(test.plan.n_resamples for test in tests)),
        "exact": all(test.exact and test.plan.enumerated for test in tests),
        "basis": _basis(tests),
        # CF readers take an attribute named units for the unit of measurement.
        "sample_units": record.pop("units"),
    }
    if levels.column is not None:
        record["level_sizes"] = [_group_sizes(each, groups) for each in levels.studies.values()]
    # These are known only after the pass, and a test of features does not standardise.
    for name in ("n_dropped", "n_imputed", "standardize"):
        del record[name]
    storable = {name: int(value) if isinstance(value, bool) else value for name, value in record.items()}
    absent = [
        name for name, value in storable.items() if value is None or (value == [] and name != "warnings")
    ]
    return inherited | {name: value for name, value in storable.items() if name not in absent}


def _group_sizes(study: Study, groups: tuple[Any, ...]) -> list[int]:
    return np.bincount(study.samples.group_codes(groups), minlength=len(groups)).tolist()


def _basis(tests: list[FeatureTest]) -> str:
    """What the p-values rest on. Where that differs between levels, the least exact level speaks for all."""
    weakest = min(tests, key=lambda test: (test.exact, test.plan.enumerated))
    if all(test.basis == weakest.basis for test in tests):
        return weakest.basis
    return f"The basis differs between the levels. In one: {weakest.basis}"
