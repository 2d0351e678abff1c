"""What is to be tested: one term, given the other terms, the strata and the units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.design.terms import Factor, Term
from oocore.errors import listing


@dataclass(frozen=True, eq=False)
class Partition:
    """The strata or the units: each sample belongs to one."""

    #: Each sample's stratum or unit, numbered from 0, and the label of each number.
    codes: np.ndarray
    labels: list[Any]
    #: The column that they came from, if the user named one.
    column: str | None = None

    @property
    def of_column(self) -> str:
        """Words that name the column after a noun, as in "each stratum of 'batch'"."""
        return "" if self.column is None else f" of {self.column!r}"

    def differs_within(self, values: np.ndarray) -> np.ndarray:
        """For each stratum or unit, whether its samples differ in the value."""
        return differs_within(self.codes, values)

    def listed(self, chosen: np.ndarray) -> str:
        """The first few labels of those that a mask marks, for a message."""
        return listing((self.labels[number] for number in np.flatnonzero(chosen)), 4)


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The null hypothesis that a term has no effect. A comparison of groups is the case of one factor."""

    tested: Term
    #: The terms that it is adjusted for.
    nuisance: tuple[Term, ...] = ()
    #: The terms that it is not adjusted for, but whose own share is no part of its error.
    later: tuple[Term, ...] = ()
    strata: Partition | None = None
    units: Partition | None = None
    #: The label of each level of the tested term, if those are the groups of a comparison.
    groups: tuple[Any, ...] | None = None

    @property
    def n_samples(self) -> int:
        return len(self.tested.levels)

    @property
    def stratum_codes(self) -> np.ndarray:
        """Each sample's stratum. Without strata, all samples share one."""
        return np.zeros(self.n_samples, int) if self.strata is None else self.strata.codes

    @property
    def subject(self) -> str:
        """What messages call the tested term."""
        return "the groups" if self.groups else f"the term {self.tested.name!r}"

    def within_units(self, term: Term) -> tuple[Factor, ...]:
        """The term's factors that differ between the samples of some unit."""
        if self.units is None:
            return ()
        return tuple(factor for factor in term.factors if self.units.differs_within(factor.levels).any())

    def between_units(self, term: Term) -> tuple[Factor, ...]:
        """The term's factors that are the same for all samples of a unit."""
        within = self.within_units(term)
        return tuple(factor for factor in term.factors if factor not in within)


def differs_within(parts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each part, numbered from 0, whether its members differ in the value."""
    first_members = np.unique(parts, return_index=True)[1]
    return np.bincount(parts, values != values[first_members][parts]) > 0


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number from 0 for each combination of two codes that occurs."""
    return np.unique(first * np.int64(second.max() + 1) + second, return_inverse=True)[1]
