"""Warnings about sample annotations: one that looks like a donor, and those confounded with the groups."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oocore.design.association import association
from oocore.design.design import Design
from oocore.errors import StudyWarning, listing
from oocore.io.metadata.roles import Role, role_of, words
from oocore.study.codes import sign_of_codes
from oocore.study.covariates import as_factor_name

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
    #: Whether the labels are numbers, which `covariates` would take as a quantity.
    is_coded: bool

    @classmethod
    def of(cls, name: str, values: pd.Series) -> "_Annotation":
        role = role_of(name)
        numbers = None
        if values.dtype.kind in "mM":
            numbers = (values - values.min()).dt.total_seconds().to_numpy()
        elif values.dtype.kind in "iuf":
            numbers = values.to_numpy(float)
        else:
            values = values.map(str, na_action="ignore").replace("", None)
        levels, distinct = pd.factorize(values)
        identifies = role is Role.UNIT or {"id", "index", "no", "nr"} & set(words(name))
        is_batch = role is Role.BATCH and len(distinct) <= len(values) / 2
        is_code = values.dtype.kind in "iuf" and sign_of_codes(name, values.dropna().to_numpy(float))
        if identifies or is_batch or is_code:
            numbers = None
        return cls(name, role, levels, numbers, numbers is None and values.dtype.kind in "iuf")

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
            known = np.isfinite(self.numbers)
            columns = self.numbers[:, None]
        else:
            known = self.levels >= 0
            count = self.levels.max() + 1
            if count > known.sum() / 2 or count * len(known) > _MOST_INDICATORS:
                return None
            columns = (self.levels[:, None] == np.arange(count)).astype(float)
        return np.where(known[:, None], columns, columns[known].mean(axis=0)) if known.any() else None


def annotation_warnings(
    columns: Mapping[str, pd.Series], design: Design, *, ignore_depth: bool
) -> list[StudyWarning]:
    """Warnings about the annotations that go with the groups. Those that state a depth can be ignored."""
    idle_roles = (Role.DERIVED, Role.DEPTH) if ignore_depth else (Role.DERIVED,)
    own = _sources_of_groups(columns, design)
    annotations = [
        _Annotation.of(name, values)
        for name, values in columns.items()
        if name not in own and role_of(name) not in idle_roles
    ]
    varying = [item for item in annotations if item.levels.max() > 0]
    # Until the donors are what is permuted, each of their traits would seem to go with the groups.
    return _donor_warnings(varying, design) or _confounder_warnings(varying, design)


def _sources_of_groups(columns: Mapping[str, pd.Series], design: Design) -> list[str]:
    """The columns that hold the groups, or that those were cut from, as "age_group" is from "age"."""
    labels = np.array([str(label) for label in design.labels], object)[design.sample_codes]
    same = [name for name, values in columns.items() if all(map(str.__eq__, map(str, values), labels))]
    own_words = {word for name in same for word in words(name)}
    traits = [name for name in columns if role_of(name) is Role.TRAIT and set(words(name)) <= own_words]
    return same + traits


def _donor_warnings(annotations: list[_Annotation], design: Design) -> list[StudyWarning]:
    counts = {item: _nested_units(item, design) for item in annotations}
    candidates = [item for item, count in counts.items() if count]
    if not candidates:
        return []
    # Of donors and their several specimens, the donors are the units.
    donor = min(candidates, key=lambda item: (item.role is not Role.UNIT, counts[item]))
    cause = (
        f"The annotation {donor.name!r} looks like a donor: the {design.n_rows:,} {design.row_noun} come "
        f"from {counts[donor]:,} of its values, each within one group. Samples of one donor are alike, so "
        "testing them as independent finds differences that are not there."
    )
    return [StudyWarning(cause, f"Use {_argument('units', [donor.name])}.")]


def _nested_units(item: _Annotation, design: Design) -> int:
    """The number of the annotation's levels if they look like units within the groups, and otherwise 0."""
    if item.role not in (Role.UNIT, Role.BATCH, Role.UNKNOWN):
        return 0
    levels = item.levels
    if design.units is not None:
        if not _determines(design.units, levels):
            return 0
        levels = levels[np.unique(design.units, return_index=True)[1]]
    codes = design.codes[levels >= 0]
    levels = levels[levels >= 0]
    sizes = np.bincount(levels)
    if not _determines(levels, codes) or not len(np.unique(codes)) < len(sizes) <= 0.95 * len(levels):
        return 0
    if item.role is Role.UNIT:
        return len(sizes)
    shares = design.sizes / design.sizes.sum()
    repeats, counts = np.unique(sizes, return_counts=True)
    # This is the log of the chance that every level lies within one group, if samples were dealt at random.
    with np.errstate(divide="ignore", under="ignore"):
        by_chance = counts @ np.log((shares ** repeats[:, None]).sum(axis=1))
    if item.role is Role.BATCH:
        return len(sizes) if by_chance < np.log(_LEVEL) else 0
    # With no name to go by, it must divide every group, and if it is numbers they must count the levels.
    divides_all = np.bincount(codes[np.unique(levels, return_index=True)[1]], minlength=len(shares)).min() > 1
    return len(sizes) if divides_all and item.may_be_labels and by_chance < np.log(0.001) else 0


def _confounder_warnings(annotations: list[_Annotation], design: Design) -> list[StudyWarning]:
    inseparable = []
    tested = {}
    for item in annotations:
        known = item.levels >= 0
        levels = item.levels[known]
        groups = design.sample_codes[known]
        if len(np.unique(groups)) < 2:
            continue
        if _determines(groups, levels):
            # Other than by its name, a nuisance cannot be told from another word for the groups.
            if item.role in _NUISANCES and len(levels) >= len(known) / 2:
                inseparable.append(item.name)
            continue
        divides_groups = item.may_be_labels and _determines(levels, groups)
        if not divides_groups and (columns := item.columns()) is not None:
            tested[item] = association(columns, design, factor=item.numbers is None)
    confounded = [
        item
        for item, found in tested.items()
        if found.left > 0.05 and found.strength >= _STRONG and found.pvalue <= _LEVEL / len(tested)
    ]
    confounded.sort(key=lambda item: -tested[item].strength)
    warnings = []
    if inseparable:
        warnings.append(_inseparable(inseparable))
    if confounded:
        warnings.append(_confounded(confounded, tested[confounded[0]].strength))
    return warnings


def _inseparable(names: list[str]) -> StudyWarning:
    cause = (
        f"Each group has only one value of {listing(names, 4)}, so a difference between the groups may be an "
        "effect of that, and no adjustment can tell them apart."
    )
    return StudyWarning(
        cause, "Compare groups that share a value (levels, --levels), or add samples that do."
    )


def _confounded(items: list[_Annotation], strength: float) -> StudyWarning:
    """The warning for annotations that go with the groups. The first does so with this strength."""
    names = [item.name for item in items]
    several = len(items) > 1
    cause = (
        f"The groups are confounded with {listing(names, 4)}: they explain {strength:.0%} of the variation "
        f"in {names[0]!r}. A difference between them may be an effect of {'those' if several else 'that'}."
    )
    unless = f"Unless {'they follow' if several else 'it follows'} from the groups"
    # As a plain covariate, a batch's number would be taken for a quantity.
    terms = [as_factor_name(item.name) if item.is_coded else item.name for item in items[:4]]
    return StudyWarning(
        cause,
        f"{unless}, add {_argument('covariates', terms)}.",
        way_out_with_formula=f"{unless}, add {listing(terms)} to the formula.",
    )


def _argument(keyword: str, names: list[str]) -> str:
    value = repr(names if keyword == "covariates" else names[0]).replace("'", '"')
    return f"{keyword}={value} (--{keyword} {shlex.quote(','.join(names))})"


def _determines(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether each of the first codes goes with only one of the second."""
    seen = np.empty(int(first.max()) + 1, second.dtype)
    seen[first] = second
    return bool((seen[first] == second).all())
