"""How each term of a formula is relabelled, given the other terms, the strata and the units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from oocore.api.grouping import crossed, describe, holding_factors, quoted, varies_within
from oocore.design.design import Design
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.errors import InputError, listing
from oocore.methods.permanova import Factor, Model, Term, TermDesign, TermTest, added, model_of


@dataclass(frozen=True, eq=False)
class Blocks:
    """Strata or units: what the user gave, each sample's number, and the name of each number."""

    given: Any
    codes: np.ndarray
    names: list[Any] = field(default_factory=list)

    def vary(self, factor: Factor) -> np.ndarray:
        """For each block, whether its samples differ in the factor."""
        return varies_within(self.codes, factor.levels)

    def those(self, chosen: np.ndarray) -> str:
        return listing((self.names[number] for number in np.flatnonzero(chosen)), 4)


@dataclass(frozen=True, eq=False)
class TermDesigns:
    model: Model
    strata: Blocks
    units: Blocks

    def test(self, term: Term) -> tuple[TermTest, str]:
        """The term's test and a sentence on it, or an InputError if the design leaves it none."""
        within = [] if self.strata.given is None else [f"each stratum{quoted(self.strata.given)}"]
        if self.units.given is None:
            return self._relabelling(term, self.strata.codes, None, within)
        between, inside = self._split(term)
        if not inside:
            return self._relabelling(term, self.strata.codes, self.units.codes, within)
        if between:
            return self._across_levels(term, within)
        self._check_crossed(term)
        within.append(f"each unit{quoted(self.units.given)}, as the term varies there")
        return self._relabelling(term, crossed(self.strata.codes, self.units.codes), None, within)

    def _split(self, term: Term) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
        """Its factors that are constant within units, and the others."""
        inside = tuple(factor for factor in term.factors if self.units.vary(factor).any())
        return tuple(factor for factor in term.factors if factor not in inside), inside

    def _relabelling(
        self, term: Term, strata: np.ndarray, units: np.ndarray | None, within: list[str]
    ) -> tuple[TermTest, str]:
        given = self.model.given(term)
        design = self._design(term, given, self.model.later(term), strata, units)
        # A number that takes few values, such as a dose, can be held as well as a factor can.
        others = (factor for other in given for factor in other.factors)
        factors = {factor.name: factor.levels for factor in others if factor.levels.max() < len(strata) / 2}
        held: Any
        held, names = holding_factors(design, factors)
        within += [f"each level of {name!r}" for name in names]
        return TermTest(held), describe(held, within, quoted(self.units.given))

    def _across_levels(self, term: Term, within: list[str]) -> tuple[TermTest, str]:
        """As in treatment:time, where whole units are relabelled to ask if their own effects differ."""
        (between, inside), units, given = self._split(term), self.units.codes, self.model.given(term)
        margins = [
            other for other in given if Term(inside).contains(other) and not other.contains(Term(inside))
        ]
        columns = added(model_of(margins, units), Term(inside).columns)
        effects = np.zeros_like(columns)
        for members in np.split(np.argsort(units, kind="stable"), np.bincount(units).cumsum()[:-1]):
            if abs(columns[members]).max(initial=0) > NEGLIGIBLE:
                effects[members] = len(members) * np.linalg.pinv(columns[members], NEGLIGIBLE).T
        splits = (self._split(other) for other in given)
        rivals = [Term(outer) for outer, inner in splits if outer and {*inner} == {*inside}]
        design = self._design(Term(between), rivals, [], self.strata.codes, units)
        sentence = describe(design, within, quoted(self.units.given)).partition(", by what")[0].rstrip(".")
        sentence += f", to compare their own effects of {Term(inside).name!r}; that is approximate."
        return TermTest(design, effects, model_of(given, units)), sentence

    def _design(
        self, term: Term, given: list[Term], later: list[Term], strata: np.ndarray, units: np.ndarray | None
    ) -> TermDesign:
        if units is not None and (split := varies_within(units, strata)).any():
            raise InputError(
                f"The units {self.units.those(split)} have samples in several strata, so a whole unit cannot "
                "be relabelled within one. Make the strata a term of the formula instead."
            )
        plain = Design.of(term.levels, None, strata, model_of(given, strata).covariates, units)
        columns = added(plain.model, plain.unit_means(term.columns))
        # Later terms leave the error, as in F, without taking back what they share with this one.
        others = added(plain.model.extended(columns), plain.unit_means(model_of(later, strata).covariates))
        rows = "samples" if plain.units is None else "units"
        if not added(replace(plain, covariates=None).model, plain.unit_means(term.columns)).size:
            raise InputError(
                "It is constant within each stratum, so no relabelling changes it. If the strata are donors "
                "or subjects, give them as units (--units) instead."
            )
        if not columns.size:
            raise InputError("It follows from the other terms together with the strata or units.")
        if len(columns) <= plain.model.rank + columns.shape[1] + others.shape[1] + (plain.units is not None):
            raise InputError(
                f"The terms and any strata use up the degrees of freedom of the {len(columns):,} {rows}. Use "
                f"fewer terms, or more {rows}."
            )
        if plain.units is not None and term.categorical and len(term.factors) == 1 and plain.sizes.min() < 2:
            raise InputError(
                "All samples of one of its levels come from one unit, so its effect cannot be told from that "
                "unit's. More units are needed."
            )
        covariates = np.hstack([np.asarray(plain.covariates), plain.by_sample(others)])
        fields = plain.codes, plain.labels, plain.strata, covariates, plain.units
        margins = plain.unit_means(model_of(filter(term.contains, given), strata).covariates)
        own = added(LinearModel.of(0 * plain.strata, margins), plain.unit_means(term.columns))
        return TermDesign(*fields, columns=own, categorical=term.categorical)

    def _check_crossed(self, term: Term) -> None:
        if len(term.factors) > 1 or not term.categorical:
            return
        mixed = self.units.vary(term.factors[0])
        if (alike := ~mixed & (np.bincount(self.units.codes) > 1)).any():
            raise InputError(
                f"Some units hold several of its levels ({self.units.those(mixed)}) and others only one "
                f"({self.units.those(alike)}), so they can be relabelled neither whole nor within. If "
                "each group numbers its units anew, give them names of their own. If it is a paired "
                "study with gaps, give the units as strata (--strata)."
            )
