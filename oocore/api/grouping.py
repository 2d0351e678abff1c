"""From the user's groups, levels, strata, covariates and units to a checked design."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from oocore.api.covariates import Covariates, as_covariates
from oocore.api.design_warnings import few_degrees, uneven_units
from oocore.api.labels import (
    Labelled,
    annotation_names,
    check_present,
    chosen_levels,
    in_order,
    lookalikes,
    per_sample,
)
from oocore.design.design import Design
from oocore.errors import InputError, listing

# A factor is held exactly if the labels keep this share of their variance within its levels.
_KEPT_ENOUGH = 0.85
# Less of the labels' variance than this is left to test when covariates nearly determine the groups.
_NEARLY_DETERMINED = 0.1


@dataclass(frozen=True, eq=False)
class Grouping:
    design: Design
    #: The positions and ids of the samples that take part.
    rows: np.ndarray
    ids: pd.Index
    #: What the user should know before relying on a result.
    warnings: list[str]
    #: The names of the strata, covariates and units, and a sentence on the relabelling, for the record.
    settings: dict[str, Any]

    @property
    def labels(self) -> pd.Series:
        codes = self.design.by_sample(self.design.codes)
        return pd.Series(pd.Series(self.design.labels).to_numpy()[codes], self.ids, name="group")


def as_grouping(
    data: Labelled,
    groups: Any,
    levels: Any = None,
    strata: Any = None,
    covariates: Any = None,
    units: Any = None,
    *,
    relabels: bool = True,
) -> Grouping:
    """Without `groups`, the coordinate ``group`` is used, in the order in which its labels appear.

    Tests with a null distribution in closed form pass `relabels=False`, and get no warning about relabelling.
    """
    labels, found, warnings = _groups(data, groups, levels)
    numbers = {label: number for number, label in enumerate(found)}
    codes = np.array([numbers.get(label, -1) for label in labels], int)
    rows = np.flatnonzero(codes >= 0)
    codes, found = codes[rows], [getattr(label, "item", lambda x=label: x)() for label in found]
    blocks, _ = as_blocks(data, strata, rows, ("stratum", "strata"), warnings)
    members, unit_names = as_blocks(data, units, rows, ("unit", "units"), warnings)
    _check_sizes(found, np.bincount(codes, minlength=len(found)))

    settings: dict[str, Any] = {"strata": name_of(strata), "covariates": None, "units": name_of(units)}
    within = [] if strata is None else [f"each stratum{quoted(strata)}"]
    if units is None:
        design = Design.of(codes, found, blocks)
    elif _is_nested(members, unit_names, codes):
        design = _by_unit(Design.of(codes, found, blocks), members, unit_names)
    else:
        design = Design.of(codes, found, crossed(blocks, members))
        within.append(f"each unit{quoted(units)}, as every unit holds several groups")
    _check_strata(design, strata)

    if covariates is not None and len((table := as_covariates(data, covariates, rows, warnings)).columns):
        given = Covariates(table)
        design = replace(design, covariates=given.columns())
        warnings += given.warnings() + _check_covariates(design, given)
        design, held = holding_factors(design, given.factors())
        within += [f"each level of {name!r}" for name in held]
        warnings += few_degrees(design) if relabels else []
        settings["covariates"] = list(table.columns)
    warnings += uneven_units(design)
    settings["relabelling"] = describe(design, within, quoted(units))
    return Grouping(design, rows, labels.index[rows], [*dict.fromkeys(warnings)], settings)


def name_of(labels: Any) -> str | None:
    """How the settings record groups, strata or units."""
    return labels if labels is None or isinstance(labels, str) else "(given labels)"


def quoted(labels: Any) -> str:
    return f" of {labels!r}" if isinstance(labels, str) else ""


def _groups(data: Labelled, groups: Any, levels: Any) -> tuple[pd.Series, list[Any], list[str]]:
    """Each sample's label, the labels to compare, and any warnings."""
    if groups is None and "group" not in annotation_names(data):
        choices = f"a coordinate ({listing(names, 20)}) or " if (names := annotation_names(data)) else ""
        raise InputError(
            f"Which samples are in which group? Give groups (--groups): {choices}a label for each."
        )
    warnings: list[str] = []
    labels = per_sample(data, "group" if groups is None else groups, "groups", warnings)
    if levels is None:
        check_present(labels, "group", "Label them, or pick the groups to compare with levels (--levels).")
        found = labels.unique().tolist() if groups is None else in_order(labels)
    else:
        found = chosen_levels(in_order(labels.dropna()), levels)
    return labels, found, warnings + lookalikes(in_order(labels.dropna()), found, "groups")


def as_blocks(
    data: Labelled, given: Any, rows: np.ndarray, words: tuple[str, str], warnings: list[str]
) -> tuple[np.ndarray, list[Any]]:
    """Each sample's stratum or unit as a number, and their names. Without any, all samples share one."""
    if given is None:
        return np.zeros(len(rows), int), []
    labels = per_sample(data, given, words[1], warnings).iloc[rows]
    check_present(labels, words[0], "Give each sample one, or leave those samples out.")
    blocks, names = pd.factorize(labels)
    warnings += lookalikes(list(names), list(names), words[1])
    return blocks, list(names)


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unique(first * np.int64(second.max() + 1) + second, return_inverse=True)[1]


def varies_within(units: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each unit, whether its samples differ in the value."""
    first = np.unique(units, return_index=True)[1]
    return np.bincount(units, values != values[first][units]) > 0


def _is_nested(units: np.ndarray, names: list[Any], codes: np.ndarray) -> bool:
    """Whether every unit lies in one group. Otherwise every unit must hold several."""
    mixed = varies_within(units, codes)
    if mixed.any() and not mixed.all():
        several, one = (listing((names[unit] for unit in np.flatnonzero(at)), 4) for at in (mixed, ~mixed))
        raise InputError(
            f"Some units hold several groups ({several}) and others only one ({one}), so neither relabelling "
            "whole units nor relabelling within them fits. If each group numbers its units anew, give them "
            "names of their own. If it is a paired study with gaps, give the units as strata (--strata): "
            "those with one group then add no evidence."
        )
    return not mixed.any()


def _by_unit(design: Design, units: np.ndarray, names: list[Any]) -> Design:
    if (split := varies_within(units, design.strata)).any():
        raise InputError(
            f"The units {listing(names[unit] for unit in np.flatnonzero(split))} have samples in several "
            "strata, so a whole unit cannot be relabelled within one. Give the strata as covariates "
            "(--covariates), or test one stratum at a time."
        )
    design = Design.of(design.codes, design.labels, design.strata, units=units)
    if lone := [label for label, size in zip(design.labels, design.sizes, strict=True) if size < 2]:
        raise InputError(
            f"Each group needs at least 2 units, and all samples of {listing(lone)} come from one. A "
            "difference between groups cannot be told from one between units. More units are needed."
        )
    return design


def _check_strata(design: Design, strata: Any) -> None:
    if np.count_nonzero(design.table, axis=1).max() > 1:
        return
    name = repr(strata) if isinstance(strata, str) else "..."
    raise InputError(
        "The strata allow no relabelling: each holds samples of one group only. If they are donors, "
        f"subjects, cages or plates, give them as units={name} (--units), so that they are relabelled "
        "whole. If they are batches, the groups cannot be told from the batches, and leaving them out "
        "would only hide that."
    )


def _check_covariates(design: Design, covariates: Covariates) -> list[str]:
    """Refuse covariates that leave nothing to test, and say so if they leave little."""
    plain, names = replace(design, covariates=None), list(covariates.table.columns)
    rows = "samples" if design.units is None else "units"
    if len(design.codes) - design.model.rank <= plain.tested_df:
        raise InputError(
            f"There are too few {rows} for the covariates {listing(names)}: with the groups and any strata, "
            f"they use up all {len(design.codes):,} degrees of freedom, and so determine the groups. Leave "
            "some out, and check that no id or quantity is read as a factor."
        )
    if design.tested_df < plain.tested_df:
        alone = (
            name
            for name in names
            if replace(plain, covariates=covariates.columns(name)).tested_df < plain.tested_df
        )
        culprit = next(alone, None)
        subject = (
            f"covariates {listing(names)} together determine"
            if culprit is None
            else f"covariate {culprit!r} determines"
        )
        raise InputError(
            f"The {subject} the groups, or one of them, so its effect cannot be told from theirs. If it is a "
            "donor, subject, cage or plate, give it as units (--units). Otherwise compare groups that share "
            "its values (--levels)."
        )
    left = np.square(design.label_residuals).sum() / np.square(plain.label_residuals).sum()
    if left >= _NEARLY_DETERMINED:
        return []
    return [
        f"The covariates {listing(names)} nearly determine the groups: they explain {1 - left:.0%} of the "
        "labels. The test has little power, and it relies on their effect being a straight line."
    ]


def holding_factors(design: Design, factors: dict[str, np.ndarray]) -> tuple[Design, list[str]]:
    """Relabel within the levels of each factor that leaves the labels their variance, which holds it exactly.

    That may leave too few relabellings to reach 0.05. Relabelling across four pairs would reach it, but for
    one null data set in eight.
    """
    held, variance = [], np.square(design.label_residuals).sum()
    for name, levels in factors.items():
        if design.units is not None:
            if varies_within(design.units, levels).any():
                continue
            levels = levels[np.unique(design.units, return_index=True)[1]]
        finer = replace(design, strata=crossed(design.strata, levels), intercepts=None)
        if len(finer.table) == len(design.table):
            continue
        if np.square(finer.label_residuals).sum() >= _KEPT_ENOUGH * variance:
            design = replace(finer, intercepts=design.model.strata)
            held.append(name)
    return design, held


def describe(design: Design, within: list[str], units: str) -> str:
    what = "Samples were relabelled"
    if design.units is not None:
        what = f"The {len(design.codes):,} units{units} each lie in one group, and were relabelled whole"
    where = (
        f" within {' and '.join(within)}"
        if within
        else " freely" * (design.units is None and design.scheme.exact)
    )
    how = "" if design.scheme.exact else ", by what the covariates leave of the labels; that is approximate"
    return f"{what}{where}{how}."


def _check_sizes(labels: list[Any], sizes: np.ndarray) -> None:
    if len(labels) < 2:
        raise InputError(
            f"There is only one group, {listing(labels)}, and at least two are needed. Check groups and "
            "levels."
            if labels
            else "There are no groups, and at least two are needed. Check groups and levels."
        )
    if lone := [label for label, size in zip(labels, sizes, strict=True) if size < 2]:
        raise InputError(
            f"Each group needs at least 2 samples, and there is only one in {listing(lone)}. Pick the other "
            "groups with levels (--levels), or check that the labels are groups and not ids or measurements."
        )
