"""Plans the test of each feature, from the checks of the study to the lazy result."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List

from oocore.analyses.features.attributes import attributes, common_difference, sizes_of_pairs, variable_names
from oocore.analyses.features.batches import BatchPlanner
from oocore.analyses.features.comparisons import Comparisons, Key
from oocore.analyses.features.layout import SIZES, Gathering, Layout
from oocore.analyses.features.lazy import Pending, with_pending
from oocore.analyses.features.planning import Planned, plan_tests
from oocore.analyses.features.preparing import prepare_all, with_data_held
from oocore.design.effects import LinearDesign
from oocore.errors import InputError
from oocore.methods.features.choice import Choice, prepare
from oocore.stream.memory import check_fits
from oocore.study.data import count_features
from oocore.study.kinship import kinship_of
from oocore.study.study import Study

# Finding the whitening holds the kinship, its eigenvectors and their workspace.
_MATRICES_FOR_KINSHIP = 6


def run(study: Study, choice: Choice, kinship: Any = None) -> xr.Dataset:
    """Check everything, find any weights, and give the warnings that are known. The result is lazy."""
    _check_data(study, choice)
    if choice.test == "voom":
        study = with_data_held(study)
    comparisons = Comparisons(study, matches_units=choice.equal_var)
    studies = comparisons.studies
    designs = comparisons.for_each(lambda key: studies[key].linear_design(permutes=choice.permutes))
    of_all = None if kinship is None else kinship_of(study.measurements, study.samples.rows, kinship)
    steps = {key: _steps(studies[key], choice, built, study, of_all) for key, built in designs.items()}
    prepared = prepare_all(comparisons, steps)
    plans = comparisons.for_each(
        lambda key: Planned(studies[key], comparisons.checks(key), choice, designs[key], prepared[key])
    )
    comparisons.summarise_records()
    return _lazy_result(comparisons, plans, choice)


def _lazy_result(comparisons: Comparisons, plans: Mapping[Key, Planned], choice: Choice) -> xr.Dataset:
    data = comparisons.whole.measurements
    keys = list(comparisons.studies)
    difference = common_difference(comparisons, plans)
    names = variable_names(choice, list(plans.values()), signed=difference is not None)
    layout = Layout(data, comparisons.dims, names, choice.has_reference, tfce=choice.adjust == "tfce")

    tasks, places = plan_tests(comparisons, plans, choice)
    planner = BatchPlanner(tasks, layout.chunks)
    members = [(plans[key], places[key]) if key in plans else None for key in keys]
    batches = {own: planner.add(members[own.start : own.stop]) for own in layout.chunks.batches}
    findings = {own: batch.findings for own, batch in batches.items() if batch is not None}
    gathering = Gathering(keys, frozenset(plans), list(findings), comparisons.wording, count_features(data))
    gathered = tasks.add("facts", Gathering.gather, gathering, List(*findings.values()))
    n_values = prod((len(names), len(keys), count_features(data)))
    pending, priors = Pending.of(tasks, gathered, comparisons.whole.record, n_values)

    features = layout.labelled(list(batches.values()), priors, choice.test in ("moderated-t", "voom"))
    if choice.has_reference:
        for name, sizes in zip(SIZES, sizes_of_pairs(comparisons, plans), strict=True):
            features.coords[name] = (list(layout.dims), sizes.reshape(layout.shape))
    return with_pending(features.assign_attrs(attributes(choice, comparisons, plans, difference)), pending)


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
    """The steps that prepare one comparison's test. A kinship is that of the whole study."""
    if kinship is not None:
        places = whole.samples.places_of(study.samples)
        kinship = kinship[np.ix_(places, places)]
    data = study.measurements
    ids = data["sample"].values[study.samples.rows].tolist() if choice.test == "voom" else []
    return prepare(choice, built, study.run.n_resamples, study.seed, count_features(data), ids, kinship)
