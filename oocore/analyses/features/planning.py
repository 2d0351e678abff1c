"""Each comparison's test and checks, and its place in the one pass."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from oocore.analyses.features.comparisons import Comparisons, Key
from oocore.analyses.features.enhancement import KeptMaps
from oocore.analyses.features.judging import Judge
from oocore.design.effects import LinearDesign
from oocore.errors import warn
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.choice import Choice, Prepared, futility_warnings
from oocore.methods.features.diagnostics import Diagnostics, Probe
from oocore.methods.features.ranked.probe import GenotypeProbe
from oocore.metrics import Summary
from oocore.report.clusters import as_grid
from oocore.stream.memory import check_task_fits
from oocore.stream.tasks import TasksAfterPass
from oocore.study.checks import StudyChecks
from oocore.study.data import count_features
from oocore.study.reading import Request, plan_reading
from oocore.study.study import Study


class Planned:
    """The test of one comparison. Making one gives all the warnings that are known before the pass."""

    def __init__(
        self, study: Study, checks: StudyChecks, choice: Choice, built: LinearDesign, prepared: Prepared
    ) -> None:
        self.study = study
        self.built = built
        self.facts = prepared.facts
        data = study.measurements
        test = prepared.test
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
            warn(*checks.warnings_before_pass(built.groups, each_feature=True))
        named_variants = bool({"variant", "variants"} & set(data.dims))
        diagnostics = Diagnostics(test, built, data.attrs.get("transform"), named_variants)
        self.judge = Judge(checks, diagnostics, list(study.record.warnings))


@dataclass(frozen=True, eq=False)
class Place:
    """Where the pass leaves the results of one comparison."""

    summary: Summary
    measured: TaskRef
    #: If the summary is a joint test, which of its tests this is.
    number: int


def plan_tests(
    comparisons: Comparisons, plans: Mapping[Key, Planned], choice: Choice
) -> tuple[TasksAfterPass, dict[Key, Place]]:
    """Plan the one pass. Each comparison has a part of it, unless those of a level can be tested jointly."""
    _check_permutations_fit([plan.test for plan in plans.values()])
    by_level: dict[Any, list[Key]] = {}
    for key in plans:
        by_level.setdefault(key.level, []).append(key)
    requests = []
    served: list[list[Key]] = []
    for level, keys in by_level.items():
        joint = _joint(comparisons.levels.studies[level], [plans[key] for key in keys])
        if joint is not None:
            requests.append(_request(*joint, choice, n_sharing=1))
            served.append(keys)
            continue
        requests += [_request(plans[key].study, plans[key].test, choice, len(keys)) for key in keys]
        served += [[key] for key in keys]

    tasks, measured = plan_reading(requests, lazy=True)
    places = {}
    for request, own, keys in zip(requests, measured, served, strict=True):
        summary = request.summaries["test"]
        for number, key in enumerate(keys):
            places[key] = Place(summary, own, number)
    return tasks, places


def _check_permutations_fit(tests: list[FeatureTest]) -> None:
    """Each process keeps the permutations of every comparison for the whole pass."""
    permuting = [test for test in tests if test.relabels]
    if not permuting:
        return
    work = f"Keeping {max(test.plan.n_resamples for test in permuting):,} resamples"
    if len(permuting) > 1:
        work += f" for each of {len(permuting):,} comparisons"
    way_out = "Ask for fewer with n_resamples (--resamples)."
    check_task_fits(0, work, way_out, besides=sum(test.nbytes_drawn for test in permuting))


def _joint(level: Study, plans: list[Planned]) -> tuple[Study, Summary] | None:
    """The study of all samples that a level's comparisons take, and their joint test, if they have one."""
    tests = [plan.test for plan in plans]
    # Otherwise each comparison drops or fills in the gaps of its own samples, and matches its own units.
    is_plain = level.cleaning.missing == "raise" and level.options.units is None
    if len(tests) == 1 or not is_plain or len(set(map(type, tests))) > 1:
        return None
    codes = np.full(level.n_samples, -1)
    is_taken = np.zeros(level.n_samples, bool)
    for number, plan in enumerate(plans):
        places = level.samples.places_of(plan.study.samples)
        is_taken[places] = True
        codes[places[plan.test.design.sample_codes == 1]] = number
    joint = tests[0].jointly(tests, codes[is_taken], level.samples.against_rest)
    return None if joint is None else (level.select(is_taken), joint)


def _request(study: Study, test: Summary, choice: Choice, n_sharing: int) -> Request:
    """`n_sharing` comparisons each probe the samples of one reference, and so share the room for that."""
    kind = GenotypeProbe if choice.by_ranks else Probe
    probe = kind.of(study.n_samples * n_sharing, count_features(study.measurements))
    # voom allows for depth itself, so it needs no tallies to warn of it.
    return Request(study, {"test": test, "probe": probe}, tallies=choice.test != "voom")
