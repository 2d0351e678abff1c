"""What the result holds, and its attributes: the data's own and the record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oocore.analyses.features.comparisons import GROUP, Comparisons, Key
from oocore.analyses.features.planning import Planned
from oocore.errors import StudyWarning, warn
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.choice import Choice

# The data's attributes that describe its values, or that would pass for a record of this analysis.
_NOT_INHERITED = ("units", "long_name", "sample_units")


def common_difference(comparisons: Comparisons, plans: Mapping[Key, Planned]) -> str | None:
    """What the effects are of. If that differs between the levels, they cannot share one variable."""
    if comparisons.reference is not None:
        return f"{GROUP} - {comparisons.reference}"
    differences = {plan.built.difference for plan in plans.values()}
    if len(differences) == 1:
        return differences.pop()
    if len(differences - {None}) > 1:
        cause = "The levels compare different groups, so the result has no effects, and its signs differ."
        warn(StudyWarning(cause, "Pick two groups (--levels or --where)."))
    return None


def variable_names(choice: Choice, plans: list[Planned], signed: bool) -> list[str]:
    """The result's variables. An image has a volume for each in this order, so new ones come last."""
    names = ["statistic", "pvalue", "adjusted_pvalue"]
    if signed:
        names.append("effect")
    if choice.adjust == "tfce":
        names.append("tfce")
    if choice.by_ranks:
        return names
    if signed:
        names.append("standard_error")
    counts = dict.fromkeys(name for plan in plans for name in getattr(plan.test, "counted", ()))
    return [*names, "mean", *counts]


def attributes(
    choice: Choice, comparisons: Comparisons, plans: Mapping[Key, Planned], difference: str | None
) -> dict[str, Any]:
    """The data's attributes and the record, in types that a store can hold."""
    study = comparisons.whole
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
        "reference": [str(label) for label in study.samples.reference],
        "difference": difference,
        "equal_var": None if choice.equal_var else False,
        "relatedness": True if choice.related else None,
        "n_resamples": int(min(test.plan.n_resamples for test in tests)),
        "exact": all(test.exact and test.plan.enumerated for test in tests),
        "basis": _basis(tests, "levels" if comparisons.reference is None else "comparisons"),
        # CF readers take an attribute named units for the unit of measurement.
        "sample_units": record.pop("units"),
        **_groups_and_sizes(comparisons, plans),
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


def sizes_of_pairs(comparisons: Comparisons, plans: Mapping[Key, Planned]) -> np.ndarray:
    """With a reference, its number of samples and the group's in each comparison. An untested one has 0."""
    sizes = np.zeros((2, len(comparisons.studies)), int)
    for number, key in enumerate(comparisons.studies):
        if key in plans:
            sizes[:, number] = np.bincount(plans[key].built.design.sample_codes)
    return sizes


def _groups_and_sizes(comparisons: Comparisons, plans: Mapping[Key, Planned]) -> dict[str, Any]:
    """The groups' labels, and their numbers of samples in all and in each level that is tested."""
    by_key = {key: plan.built.groups.samples_by_group for key, plan in plans.items() if plan.built.groups}
    labels = list(comparisons.whole.samples.groups) or list(
        dict.fromkeys(each for sizes in by_key.values() for each in sizes)
    )

    def size(level: Any, label: Any) -> int:
        key = Key(level, None if comparisons.reference is None else label)
        return by_key.get(key, {}).get(label, 0)

    sizes = [[size(level, label) for label in labels] for level in comparisons.levels.studies]
    return {
        "groups": [str(label) for label in labels],
        "group_sizes": np.sum(sizes, axis=0, dtype=int).tolist(),
        "level_sizes": None if comparisons.levels.column is None else sizes,
    }


def _basis(tests: list[FeatureTest], parts: str) -> str:
    """What the p-values rest on. Where the comparisons differ in that, the least exact speaks for all."""
    weakest = min(tests, key=lambda test: (test.exact, test.relabels and test.plan.enumerated))
    if {test.basis for test in tests} == {weakest.basis}:
        return weakest.basis
    return f"The basis differs between the {parts}. In one: {weakest.basis}"
