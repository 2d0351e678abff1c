"""Units that hold several groups: their replicates, and whether they are pairs at all."""

import re
from math import comb

import numpy as np

from oocore.design.hypothesis import Hypothesis, Partition, crossed
from oocore.errors import InputError, StudyWarning

# Gaps in a paired study are not believed if chance would put them all at the end less often than this.
_UNLIKELY = 0.02
# A measured number, such as a weight, repeats within units by rounding in up to this share of the samples.
_TIES_BY_CHANCE = 0.05
_CROSS_THE_COLUMNS = (
    'If each group numbers its units anew, cross the two columns, as in units="genotype:mouse" '
    "(--units genotype:mouse)."
)


def replicates_of(hypothesis: Hypothesis, units: Partition) -> Partition | None:
    """The samples of each unit and group, or None if each sample is a replicate of its own."""
    codes = crossed(units.codes, hypothesis.tested.levels)
    first_samples = np.unique(codes, return_index=True)[1]
    share_repeated = 1 - len(first_samples) / len(codes)
    if share_repeated <= (0 if hypothesis.tested.categorical else _TIES_BY_CHANCE):
        return None
    return Partition(codes, [units.labels[unit] for unit in units.codes[first_samples]], units.column)


def check_units_are_crossed(hypothesis: Hypothesis, units: Partition) -> None:
    """Refuse units that share a label across groups, but do not look like pairs of which some lost a half.

    That is so if most units hold one group only, or if the labels seem to start anew in each group.
    """
    lone = _lone_units(hypothesis, units)
    if not lone.any():
        return
    mixed = units.differs_within(hypothesis.tested.levels)
    if lone.sum() > mixed.sum():
        doubt = "That is too many gaps for a paired study."
    elif lone.sum() > 1 and _chance_of_numbering(hypothesis, units) < _UNLIKELY:
        doubt = "Those have the last numbers, as if each group counted its own."
    else:
        return
    groups = "groups" if hypothesis.groups else f"levels of {hypothesis.tested.name!r}"
    raise InputError(
        f"Some units hold several {groups} ({units.listed(mixed)}) and others only one "
        f"({units.listed(lone)}). {doubt} {_CROSS_THE_COLUMNS} If it is a paired study after all, cross them "
        "too, and give the pairs as strata (--strata): those with one group then add no evidence."
    )


def numbering_warnings(hypothesis: Hypothesis, units: Partition) -> list[StudyWarning]:
    """A warning if the labels fit both pairs with a lost half and units that each group numbers anew."""
    lone = _lone_units(hypothesis, units)
    if not lone.any() or _chance_of_numbering(hypothesis, units) == 1:
        return []
    cause = (
        f"The units{units.of_column} were taken as pairs, of which the last in number "
        f"({units.listed(lone)}) can add no evidence, for lack of a second group."
    )
    return [StudyWarning(cause, _CROSS_THE_COLUMNS)]


def _lone_units(hypothesis: Hypothesis, units: Partition) -> np.ndarray:
    """Mark the units with several samples that are all of one group. A single sample fits any design."""
    if not hypothesis.tested.is_one_factor:
        return np.zeros(len(units.labels), bool)
    return ~units.differs_within(hypothesis.tested.levels) & (np.bincount(units.codes) > 1)


def _chance_of_numbering(hypothesis: Hypothesis, units: Partition) -> float:
    """The chance that random gaps leave each group the first few numbers, or 1 if it has other units."""
    ranks = _ranks_by_number(units)
    if ranks is None:
        return 1.0
    present = np.zeros((hypothesis.tested.levels.max() + 1, len(ranks)), bool)
    present[hypothesis.tested.levels, ranks[units.codes]] = True
    counts = present.sum(axis=1)
    if not np.array_equal(present, np.arange(len(ranks)) < counts[:, None]):
        return 1.0
    return float(np.prod([1 / comb(len(ranks), int(count)) for count in counts]))


def _ranks_by_number(units: Partition) -> np.ndarray | None:
    """Each unit's place, if the labels count up from 0 or 1 after one stem, as m1, m2 and m3 do."""
    matches = [re.fullmatch(r"(\D*)(\d{1,9})(?:\.0)?", str(label)) for label in units.labels]
    numbered = [match for match in matches if match]
    if len(numbered) < len(matches) or len({match[1] for match in numbered}) > 1:
        return None
    numbers = np.array([int(match[2]) for match in numbered])
    ranks = numbers - numbers.min()
    counts_up = numbers.min() <= 1 and np.array_equal(np.sort(ranks), np.arange(len(ranks)))
    return ranks if counts_up else None
