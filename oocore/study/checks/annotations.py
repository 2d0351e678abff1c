"""Warnings about sample annotations: one that looks like a donor, and those confounded with the groups."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from oocore.caching import cached_property
from oocore.design.association import Association, association, association_of_levels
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
    #: Each sample's level, or -1 for a gap, and the value of each level.
    levels: np.ndarray
    distinct: np.ndarray

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "_Annotation":
        if values.dtype.kind in "mMiuf":
            levels, distinct = pd.factorize(values)
        else:
            levels, distinct = _as_texts(values.astype(object))
        return cls(name, role_of(name), levels, np.asarray(distinct))

    def take(self, samples: np.ndarray) -> "_Annotation":
        """The annotation of some of the samples, with only the levels that they have."""
        # Putting a gap first gives it the number 0, whether the samples have one or not.
        numbers, present = pd.factorize(np.append(-1, self.levels[samples]))
        return replace(self, levels=numbers[1:] - 1, distinct=self.distinct[present[1:]])

    @cached_property
    def known(self) -> np.ndarray | slice:
        """Picks the samples that have a value."""
        return slice(None) if self.levels.min() >= 0 else self.levels >= 0

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """Each level's value if they are quantities, and None if they are labels."""
        if self.role is Role.UNIT or {"id", "index", "no", "nr"} & set(words(self.name)):
            return None
        if self.role is Role.BATCH and len(self.distinct) <= len(self.levels) / 2:
            return None
        if self.distinct.dtype.kind in "mM":
            return np.asarray((self.distinct - self.distinct.min()) / np.timedelta64(1, "s"))
        if self.distinct.dtype.kind not in "iuf":
            return None
        numbers = self.distinct.astype(float)
        may_be_codes = len(numbers) <= len(self.levels) / 2
        return (
            None if may_be_codes and sign_of_codes(self.name, numbers[self.levels[self.known]]) else numbers
        )

    @property
    def is_coded(self) -> bool:
        """Whether the labels are numbers, which `covariates` would take as a quantity."""
        return self.numbers is None and self.distinct.dtype.kind in "iuf"

    @cached_property
    def may_be_labels(self) -> bool:
        """Whether it is labels, or numbers that only count up, as those of rows and of categories do."""
        if self.numbers is None:
            return True
        numbers = self.numbers[np.isfinite(self.numbers)]
        if self.role in _NUISANCES or (len(numbers) and np.ptp(numbers) != len(numbers) - 1):
            return False
        return bool((np.diff(np.sort(numbers)) == 1).all())

    def reads_as(self, design: Design) -> bool:
        """Whether each sample's value is, as text, the label of its group."""
        if len(self.distinct) != len(design.labels) or self.levels.min() < 0:
            return False
        codes = {str(label): code for code, label in enumerate(design.labels)}
        of_levels = np.array([codes.get(str(value), -1) for value in self.distinct])
        return bool((of_levels[self.levels] == design.sample_codes).all())

    def association(self, design: Design) -> Association | None:
        """How it goes with the groups, where a gap is the mean. None if there are too many levels."""
        if self.numbers is not None:
            return None if self._filled is None else association(self._filled, design)
        count = len(self.distinct)
        if count > len(self.levels[self.known]) / 2 or count * len(self.levels) > _MOST_INDICATORS:
            return None
        return association_of_levels(self.levels, design)

    @cached_property
    def _filled(self) -> np.ndarray | None:
        values = np.append(np.asarray(self.numbers), np.nan)[self.levels]
        known = np.isfinite(values)
        return np.where(known, values, values[known].mean()) if known.any() else None


def _as_texts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels and their texts. Values that read alike are one level, and empty text is a gap."""
    try:
        levels, distinct = pd.factorize(values)
    except TypeError:  # Some are lists, or the like.
        levels, distinct = pd.factorize(pd.Series(values).map(str, na_action="ignore"))
    merged, texts = pd.factorize(np.array([str(value) or None for value in distinct], object))
    return np.append(merged, -1)[levels], texts


@dataclass(frozen=True, eq=False)
class Annotations:
    """The annotations of some samples, parsed once for all the designs that they are checked against."""

    items: list[_Annotation]
    #: The name of the column that holds the groups, if they were named. It is not among the items.
    of_groups: str | None
    _found: dict[Design, dict[bool, list[StudyWarning]]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], of_groups: str | None) -> "Annotations":
        items = [_Annotation.of(name, values) for name, values in columns.items()]
        return cls(items, of_groups)

    def take(self, samples: np.ndarray) -> "Annotations":
        """Those of the samples at these positions."""
        is_all = all(len(item.levels) == len(samples) for item in self.items)
        return replace(self, items=self.items if is_all else [item.take(samples) for item in self.items])

    def warnings(self, design: Design, *, ignore_depth: bool) -> list[StudyWarning]:
        """Warnings about those that go with the groups. Those that state a depth can be ignored."""
        # Both answers are kept, since only the pass shows which of them is wanted.
        if design not in self._found:
            self._found[design] = self._warnings_by_depth(design)
        return list(self._found[design][ignore_depth])

    def _warnings_by_depth(self, design: Design) -> dict[bool, list[StudyWarning]]:
        own = self._sources_of_groups(design)
        varying = [
            item
            for item in self.items
            if item not in own and item.role is not Role.DERIVED and len(item.distinct) > 1
        ]
        # Until the donors are what is permuted, each of their traits would seem to go with the groups.
        if donors := _donor_warnings(varying, design):
            return {False: donors, True: donors}
        inseparable, tested = _associations(varying, design)
        without_depth = {item: found for item, found in tested.items() if item.role is not Role.DEPTH}
        first = [_inseparable(inseparable)] if inseparable else []
        return {
            False: first + _confounder_warnings(tested),
            True: first + _confounder_warnings(without_depth),
        }

    def _sources_of_groups(self, design: Design) -> list[_Annotation]:
        """The columns that hold the groups, or that those were cut from, as "age_group" is from "age"."""
        same = [item for item in self.items if item.reads_as(design)]
        names = [self.of_groups or "", *(item.name for item in same)]
        own_words = {word for name in names for word in words(name)}
        traits = [
            item for item in self.items if item.role is Role.TRAIT and set(words(item.name)) <= own_words
        ]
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
    known = item.known if design.units is None else levels >= 0
    codes = design.codes[known]
    levels = levels[known]
    if levels.max(initial=0) >= 0.95 * len(levels) or not _determines(levels, codes):
        return 0
    sizes = np.bincount(levels)
    if not len(np.unique(codes)) < len(sizes) <= 0.95 * len(levels):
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


def _associations(
    annotations: list[_Annotation], design: Design
) -> tuple[list[str], dict[_Annotation, Association]]:
    """The names of the nuisances that the groups determine, and how the other annotations go with them."""
    inseparable = []
    tested = {}
    for item in annotations:
        levels = item.levels[item.known]
        groups = design.sample_codes[item.known]
        if groups.min() == groups.max():
            continue
        if len(item.distinct) <= len(design.labels) and _determines(groups, levels):
            # Other than by its name, a nuisance cannot be told from another word for the groups.
            if item.role in _NUISANCES and len(levels) >= len(item.levels) / 2:
                inseparable.append(item.name)
            continue
        divides_groups = item.may_be_labels and _determines(levels, groups)
        if not divides_groups and (found := item.association(design)) is not None:
            tested[item] = found
    return inseparable, tested


def _confounder_warnings(tested: dict[_Annotation, Association]) -> list[StudyWarning]:
    confounded = [
        item
        for item, found in tested.items()
        if found.left > 0.05 and found.strength >= _STRONG and found.pvalue <= _LEVEL / len(tested)
    ]
    confounded.sort(key=lambda item: -tested[item].strength)
    return [_confounded(confounded, tested[confounded[0]].strength)] if confounded else []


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
