"""The comparisons of a study: one in each level of `split_by`, or with `reference` one for each group."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from oocore.analyses.levels import Levels, level_warnings, no_level_left
from oocore.errors import InputError, StudyWarning
from oocore.metrics.split import Refusal
from oocore.study.checks import StudyChecks
from oocore.study.study import Study

Result = TypeVar("Result")

#: The result's dimension over the groups that are compared with a reference.
GROUP = "group"


class Key(NamedTuple):
    """Names a comparison. Without `split_by` the level is None, and without `reference` the group is."""

    level: Any
    group: Any


class Comparisons:
    """Each comparison is a study of its own, just as if `where` and `levels` had picked its samples."""

    def __init__(self, whole: Study, matches_units: bool) -> None:
        """With `matches_units`, a group's units are made as large as the reference's, as in any study."""
        self.whole = whole
        self.reference = " + ".join(map(str, whole.samples.reference)) if whole.samples.reference else None
        if self.reference is not None and not whole.samples.groups:
            raise InputError("There is no group but the reference. Check groups, reference and levels.")
        if len(whole.samples.reference) > 1 and self.reference in whole.samples.groups:
            raise InputError(
                f"The pooled reference is named {self.reference!r}, as a group is. Rename that group."
            )
        self.levels = Levels(whole)
        self._within = {
            level: _Pairs(study, whole.samples.groups, matches_units)
            for level, study in self.levels.studies.items()
        }
        #: In the order of the result, whether they can be tested or not.
        self.studies = {
            Key(level, group): study
            for level, pairs in self._within.items()
            for group, study in pairs.studies.items()
        }

    @property
    def dims(self) -> dict[str, list[Any]]:
        """The result's dimensions over the comparisons, and their labels."""
        dims = {}
        if self.levels.column is not None:
            dims[self.levels.column] = list(self.levels.studies)
        if self.reference is not None:
            if GROUP in dims:
                raise InputError(f"The result has a {GROUP!r} of its own. Rename the column of split_by.")
            dims[GROUP] = list(self.whole.samples.groups)
        return dims

    @property
    def wording(self) -> "Wording":
        return Wording(self.levels.column, next(iter(self._within.values())).column)

    def checks(self, key: Key) -> StudyChecks:
        """The checks of a comparison's samples. Its level has parsed their annotations for all."""
        level = self.levels.studies[key.level]
        if self.reference is None:
            return level.checks
        return level.checks.take(level.samples.places_of(self.studies[key].samples))

    def for_each(self, step: Callable[[Key], Result]) -> dict[Key, Result]:
        """Take a step in each comparison that is left. One in which it raises an InputError drops out."""

        def in_level(level: Any) -> dict[Any, Result]:
            return self._within[level].for_each(lambda group: step(Key(level, group)))

        return {
            Key(level, group): result
            for level, results in self.levels.for_each(in_level).items()
            for group, result in results.items()
        }

    def summarise_records(self) -> None:
        """Give the whole study's record what holds over all the comparisons that are tested."""
        for level, pairs in self._within.items():
            if level not in self.levels.refusals:
                pairs.summarise_records()
        self.levels.summarise_records()


class _Pairs(Levels):
    """One level's groups, each with the reference. Without one, the level is the only comparison."""

    def __init__(self, level: Study, groups: tuple[Any, ...], matches_units: bool) -> None:
        self.whole = level
        self.column = None
        self.studies = {None: level}
        if level.samples.reference:
            self.column = level.options.groups if isinstance(level.options.groups, str) else GROUP
            self.studies = _pairs(level, groups, matches_units)
        self.refusals = {}
        self._n_reported = dict.fromkeys(self.studies, 0)


def _pairs(study: Study, groups: tuple[Any, ...], matches_units: bool) -> dict[Any, Study]:
    """For each group, the study whose first group is the reference and whose second is that one."""
    samples = study.samples
    reference = samples.reference[0]
    if len(samples.reference) > 1:
        reference = " + ".join(map(str, samples.reference))
    codes = samples.group_codes(groups)
    in_reference = samples.group_codes(samples.reference) >= 0
    run = replace(study.run, matches_units_itself=not matches_units)
    # A group that `levels` names stays even if it is empty, and is then refused by its name.
    options = replace(study.options, levels=groups, reference=None)
    other_labels = {option: labels for option, labels in samples.labels.items() if option != "groups"}
    pairs = {}
    for code, group in enumerate(groups):
        in_group = codes == code
        chosen = np.ones(len(codes), bool) if samples.against_rest else in_group | in_reference
        own = replace(samples, labels=other_labels, groups=(reference, group), reference=()).take(chosen)
        names = pd.Index(own.groups, object, tupleize_cols=False)
        labels = pd.Series(pd.Categorical.from_codes(in_group[chosen].astype(np.int8), names, validate=False))
        own = replace(own, labels=own.labels | {"groups": labels})
        pairs[group] = replace(
            study,
            samples=own,
            options=options,
            run=run,
            record=study.record.for_level(),
        ).with_matched_units()
    return pairs


class Wording(NamedTuple):
    """Says which comparisons a warning from after the pass is about, as `Comparisons` does before it."""

    split_column: str | None
    group_column: str | None

    def warnings(self, results: Mapping[Key, list[StudyWarning] | Refusal]) -> list[StudyWarning]:
        """Each warning once. If all comparisons were refused, that is an error."""
        by_level: dict[Any, dict[Any, list[StudyWarning] | Refusal]] = {}
        for key, result in results.items():
            by_level.setdefault(key.level, {})[key.group] = result
        of_levels = {level: _each_once(self.group_column, own) for level, own in by_level.items()}
        of_all = _each_once(self.split_column, of_levels)
        if isinstance(of_all, Refusal):
            raise InputError(of_all.reason)
        return of_all


def _each_once(
    column: str | None, results: Mapping[Any, list[StudyWarning] | Refusal]
) -> list[StudyWarning] | Refusal:
    if column is None:
        return results[None]
    refusals = {label: each.reason for label, each in results.items() if isinstance(each, Refusal)}
    found = {label: each for label, each in results.items() if not isinstance(each, Refusal)}
    return level_warnings(column, refusals, found) if found else Refusal(str(no_level_left(column, refusals)))
