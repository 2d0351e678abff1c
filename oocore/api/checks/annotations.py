"""Warnings about sample annotations: one that looks like a donor, and those confounded with the groups."""

import shlex
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from oocore.api.grouping import Grouping
from oocore.design.association import association
from oocore.design.design import Design
from oocore.errors import listing
from oocore.io.metadata.roles import Role, role_of, words

# The chance of a warning about any of a study's annotations when none goes with the groups.
_LEVEL = 0.02
# Two equal groups that draw 70% and 30% of their samples from one batch are at about this strength.
_STRONG = 0.15
_MOST_INDICATORS = 2**23
_NUISANCES = (Role.TRAIT, Role.UNIT, Role.BATCH)


@dataclass(frozen=True, eq=False)
class _Annotation:
    name: str
    role: Role
    #: Each sample's level, or -1 for a gap.
    levels: np.ndarray
    #: The values if they are quantities, and None if they are labels.
    numbers: np.ndarray | None
    #: Whether the values are numbers, which `covariates` would take as a quantity.
    numeric: bool

    @classmethod
    def of(cls, name: str, values: pd.Series) -> "_Annotation":
        role, numbers = role_of(name), None
        if values.dtype.kind in "mM":
            numbers = (values - values.min()).dt.total_seconds().to_numpy()
        elif values.dtype.kind in "iuf":
            numbers = values.to_numpy(float)
        else:
            values = values.map(str, na_action="ignore").replace("", None)
        levels, distinct = pd.factorize(values)
        identifies = role is Role.UNIT or {"id", "index", "no", "nr"} & set(words(name))
        if identifies or (role is Role.BATCH and len(distinct) <= len(values) / 2):
            numbers = None
        return cls(name, role, levels, numbers, values.dtype.kind in "iuf")

    @property
    def may_be_labels(self) -> bool:
        """Whether it is labels, or numbers that only count up, as those of rows and of categories do."""
        if self.numbers is None:
            return True
        steps = np.diff(np.unique(self.numbers[np.isfinite(self.numbers)]))
        return self.role not in _NUISANCES and bool((steps == 1).all())

    def columns(self) -> np.ndarray | None:
        """Samples by columns, in which a gap is the mean. None if there are too many levels."""
        if self.numbers is not None:
            known, columns = np.isfinite(self.numbers), self.numbers[:, None]
        else:
            known, count = self.levels >= 0, self.levels.max() + 1
            if count > known.sum() / 2 or count * len(known) > _MOST_INDICATORS:
                return None
            columns = (self.levels[:, None] == np.arange(count)).astype(float)
        return np.where(known[:, None], columns, columns[known].mean(axis=0)) if known.any() else None


def annotation_warnings(
    data: xr.DataArray | xr.Dataset, grouping: Grouping, ignored: Collection[str], *, depth_settled: bool
) -> list[str]:
    design, settings, labels = grouping.design, grouping.settings, list(map(str, grouping.labels))
    skipped = {"sample", *ignored, settings["strata"], settings["units"], *(settings["covariates"] or ())}
    columns = {
        str(name): pd.Series(item.values[grouping.rows])
        for name, item in data.coords.items()
        if item.dims == ("sample",) and name not in skipped
    }
    own = [name for name, values in columns.items() if all(map(str.__eq__, map(str, values), labels))]
    # Groups named "age_group" were cut from the trait "age".
    own_words = {word for name in own for word in words(name)}
    own += [name for name in columns if role_of(name) is Role.TRAIT and set(words(name)) <= own_words]
    idle = (Role.DERIVED, Role.DEPTH) if depth_settled else (Role.DERIVED,)
    annotations = [
        _Annotation.of(name, values)
        for name, values in columns.items()
        if name not in own and role_of(name) not in idle
    ]
    annotations = [item for item in annotations if item.levels.max() > 0]
    # Until the donors are what is relabelled, each of their traits would seem to go with the groups.
    return _donor_warning(annotations, design) or _confounder_warnings(annotations, design)


def _donor_warning(annotations: list[_Annotation], design: Design) -> list[str]:
    found = [(item, count) for item in annotations if (count := _nested_units(item, design))]
    if not found:
        return []
    # Of donors and their several specimens, the donors are the units.
    donor, count = min(found, key=lambda pair: (pair[0].role is not Role.UNIT, pair[1]))
    rows = "samples" if design.units is None else "units"
    return [
        f"The annotation {donor.name!r} looks like a donor: the {len(design.codes):,} {rows} come from "
        f"{count:,} of its values, each within one group. Samples of one donor are alike, so testing them as "
        f"independent finds differences that are not there. Use {_argument('units', [donor.name])}."
    ]


def _nested_units(item: _Annotation, design: Design) -> int:
    """The number of the annotation's levels if they look like units within the groups, and otherwise 0."""
    if item.role not in (Role.UNIT, Role.BATCH, Role.UNKNOWN):
        return 0
    levels = item.levels
    if design.units is not None:
        if not _determines(design.units, levels):
            return 0
        levels = levels[np.unique(design.units, return_index=True)[1]]
    codes, levels = design.codes[levels >= 0], levels[levels >= 0]
    sizes = np.bincount(levels)
    if not _determines(levels, codes) or not len(np.unique(codes)) < len(sizes) <= 0.95 * len(levels):
        return 0
    if item.role is Role.UNIT:
        return len(sizes)
    shares = design.sizes / design.sizes.sum()
    repeats, counts = np.unique(sizes, return_counts=True)
    with np.errstate(divide="ignore", under="ignore"):
        by_chance = counts @ np.log((shares ** repeats[:, None]).sum(axis=1))
    if item.role is Role.BATCH:
        return len(sizes) * int(by_chance < np.log(_LEVEL))
    # With no name to go by, it must divide every group, and if it is numbers they must count the levels.
    divides_all = np.bincount(codes[np.unique(levels, return_index=True)[1]], minlength=len(shares)).min() > 1
    return len(sizes) * int(divides_all and item.may_be_labels and by_chance < np.log(0.001))


def _confounder_warnings(annotations: list[_Annotation], design: Design) -> list[str]:
    codes = design.by_sample(design.codes)
    inseparable, tested = [], []
    for item in annotations:
        known = item.levels >= 0
        levels, groups = item.levels[known], codes[known]
        if len(np.unique(groups)) < 2:
            continue
        if _determines(groups, levels):
            # Other than by its name, a nuisance cannot be told from another word for the groups.
            if item.role in _NUISANCES and len(levels) >= len(known) / 2:
                inseparable.append(item.name)
            continue
        divides_groups = item.may_be_labels and _determines(levels, groups)
        if not divides_groups and (columns := item.columns()) is not None:
            tested.append((item, association(columns, design, factor=item.numbers is None)))
    confounded = [
        (item, found.strength)
        for item, found in tested
        if found.left > 0.05 and found.strength >= _STRONG and found.pvalue <= _LEVEL / len(tested)
    ]
    confounded.sort(key=lambda pair: -pair[1])
    warnings = []
    if inseparable:
        warnings.append(
            f"Each group has only one value of {listing(inseparable, 4)}, so a difference between the groups "
            "may be an effect of that, and no adjustment can tell them apart. Compare groups that share a "
            "value (levels, --levels), or add samples that do."
        )
    if confounded:
        warnings.append(_confounded([item for item, _ in confounded], confounded[0][1]))
    return warnings


def _confounded(items: list[_Annotation], strength: float) -> str:
    names, several = [item.name for item in items], len(items) > 1
    text = (
        f"The groups are confounded with {listing(names, 4)}: they explain {strength:.0%} of the variation "
        f"in {names[0]!r}. A difference between them may be an effect of {'those' if several else 'that'}. "
        f"Unless {'they follow' if several else 'it follows'} from the groups, "
    )
    if items[0].numeric and items[0].numbers is None:
        # As a covariate, a batch's number would be taken for a quantity.
        return f"{text}use {_argument('strata', names[:1])}."
    return f"{text}add {_argument('covariates', names[:4])}."


def _argument(keyword: str, names: list[str]) -> str:
    value = repr(names if keyword == "covariates" else names[0]).replace("'", '"')
    return f"{keyword}={value} (--{keyword} {shlex.quote(','.join(names))})"


def _determines(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether each of the first codes goes with only one of the second."""
    seen = np.empty(int(first.max()) + 1, second.dtype)
    seen[first] = second
    return bool((seen[first] == second).all())
