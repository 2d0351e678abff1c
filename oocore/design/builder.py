"""The one builder of designs: from a hypothesis to the permutations that test it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from oocore.design import refusals
from oocore.design.design import Design, TermDesign
from oocore.design.hypothesis import Hypothesis, Partition, crossed, differs_within
from oocore.design.limits import confounding_warnings, uneven_units_warnings
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.design.pairing import check_units_are_crossed, numbering_warnings, replicates_of
from oocore.design.terms import Factor, Term, added, model_of
from oocore.errors import StudyWarning

# A factor is held exactly if the labels keep this share of their variance within its levels.
_KEPT_ENOUGH = 0.85


@dataclass(frozen=True, eq=False)
class UnitEffects:
    """Each unit's own effect of the variables that change within it, such as its trend over time."""

    #: Samples by effects: the weights whose sum over a unit's samples, over their number, is its effect.
    weights: np.ndarray
    #: What is taken out of the samples first.
    model: LinearModel


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """A hypothesis, and the design that tests it."""

    hypothesis: Hypothesis
    design: Design
    #: A sentence on what is permuted, and within what.
    description: str
    warnings: list[StudyWarning] = field(default_factory=list)
    #: For an interaction of variables between and within units, the effects that the design compares.
    unit_effects: UnitEffects | None = None
    #: Whether the units serve as strata, as they do when each is measured in several groups.
    paired: bool = False
    #: A sentence on what counts as one replicate, and how many there are, if that is not each sample.
    replicates: str | None = None

    @property
    def exact(self) -> bool:
        """Whether the null hypothesis makes all its permutations equally likely."""
        return self.design.scheme.exact and self.unit_effects is None


def build_design(hypothesis: Hypothesis) -> StudyDesign:
    """Decide what is permuted and within what, or raise an InputError if nothing can be tested."""
    units = hypothesis.units
    if units is None or not hypothesis.within_units(hypothesis.tested):
        return _within_strata(hypothesis, hypothesis.stratum_codes, units, _named_strata(hypothesis))
    if hypothesis.between_units(hypothesis.tested):
        return _between_unit_effects(hypothesis, units, _named_strata(hypothesis))
    return _within_units(hypothesis, units)


def _within_units(hypothesis: Hypothesis, units: Partition) -> StudyDesign:
    """The design for a term that varies within units. The samples of one unit and group move together.

    Such samples share a library, a dish or a visit, so they are no independent evidence about the groups.
    """
    check_units_are_crossed(hypothesis, units)
    replicates = replicates_of(hypothesis, units)
    adjusted = hypothesis if replicates is None else _without_strata_that_split(hypothesis, replicates)
    restrictions = [*_named_strata(adjusted), f"each unit{units.of_column}, {_why_within(hypothesis, units)}"]
    built = _within_strata(adjusted, crossed(adjusted.stratum_codes, units.codes), replicates, restrictions)
    description = built.description
    if hypothesis.strata is not None and adjusted.strata is None:
        description += (
            f" The strata{hypothesis.strata.of_column} cut across replicates, so they are a covariate."
        )
    return replace(
        built,
        description=description,
        warnings=[*built.warnings, *numbering_warnings(hypothesis, units)],
        paired=len(built.design.table) > 1,
    )


def _without_strata_that_split(hypothesis: Hypothesis, replicates: Partition) -> Hypothesis:
    """The hypothesis with its strata as a covariate, if a replicate has samples in several of them."""
    strata = hypothesis.strata
    if strata is None or not replicates.differs_within(strata.codes).any():
        return hypothesis
    as_term = Term((Factor.of_levels(strata.column or "strata", strata.codes),))
    return replace(hypothesis, nuisance=(*hypothesis.nuisance, as_term), strata=None)


def _within_strata(
    hypothesis: Hypothesis, strata: np.ndarray, moved: Partition | None, restrictions: list[str]
) -> StudyDesign:
    """The design that permutes samples, or the parts of `moved`, within strata that `restrictions` name."""
    design = _checked_design(hypothesis, strata, moved)
    warnings = confounding_warnings(hypothesis, design)
    design, held = _holding_factors(design, _factors_to_hold(hypothesis))

    restrictions = [*restrictions, *(f"each level of {name!r}" for name in held)]
    description = _what_moves(hypothesis, design, restrictions)
    if not design.scheme.exact:
        description += ", by what the covariates leave of the labels; that is approximate"
    replicates = _what_counts_once(hypothesis, design)
    return StudyDesign(hypothesis, design, f"{description}.", warnings, replicates=replicates)


def _named_strata(hypothesis: Hypothesis) -> list[str]:
    return [] if hypothesis.strata is None else [f"each stratum{hypothesis.strata.of_column}"]


def _checked_design(hypothesis: Hypothesis, strata: np.ndarray, units: Partition | None) -> Design:
    """The design that permutes within these strata, and moves these units whole."""
    if units is not None:
        refusals.check_units_lie_in_strata(hypothesis, units, strata)
    unit_codes = None if units is None else units.codes
    bare = Design.of(hypothesis.tested.levels, hypothesis.groups, strata, units=unit_codes)
    design = _with_covariates(hypothesis, bare) if hypothesis.groups else _with_terms(hypothesis, bare)
    refusals.check_design(hypothesis, design)
    return design


def _with_covariates(hypothesis: Hypothesis, bare: Design) -> Design:
    """The design of groups. Without covariates, its tests use the data as it is."""
    if not hypothesis.nuisance:
        return bare
    factors = [factor for term in hypothesis.nuisance for factor in term.factors]
    return replace(bare, covariates=np.column_stack([factor.coded for factor in factors]))


def _with_terms(hypothesis: Hypothesis, bare: Design) -> TermDesign:
    """The design of a formula's term, which tests its columns and not its distinct values."""
    term = hypothesis.tested
    strata = bare.by_sample(bare.strata)
    nuisance = model_of(hypothesis.nuisance, strata).covariates
    columns = bare.unit_means(term.columns)

    # Later terms leave the error, as in F, without taking back what they share with this one.
    adjusted = replace(bare, covariates=nuisance).model
    with_term = adjusted.extended(added(adjusted, columns))
    later = added(with_term, bare.unit_means(model_of(hypothesis.later, strata).covariates))

    margins = [other for other in hypothesis.nuisance if term.contains(other)]
    one_stratum = np.zeros(bare.n_rows, int)
    margin_model = LinearModel.of(one_stratum, bare.unit_means(model_of(margins, strata).covariates))
    return TermDesign(
        bare.codes,
        bare.labels,
        bare.strata,
        covariates=np.hstack([nuisance, bare.by_sample(later)]),
        units=bare.units,
        columns=added(margin_model, columns),
        categorical=term.categorical,
    )


def _factors_to_hold(hypothesis: Hypothesis) -> list[Factor]:
    """The nuisance variables within whose values the labels might be permuted."""
    factors = dict.fromkeys(factor for term in hypothesis.nuisance for factor in term.factors)
    if hypothesis.groups:
        return [factor for factor in factors if factor.categorical or factor.n_levels == 2]
    # In a formula, a number that takes few values, such as a dose, is held as a factor is.
    return [factor for factor in factors if factor.n_levels - 1 < hypothesis.n_samples / 2]


def _holding_factors(design: Design, factors: Sequence[Factor]) -> tuple[Design, list[str]]:
    """The design that permutes within the levels of each factor that allows it, and those factors' names.

    That holds the factor exactly, but may leave too few permutations to reach 0.05. It is still the right
    choice: permuting across four pairs would reach 0.05, but for one null data set in eight.
    """
    held: list[str] = []
    if not factors:
        return design, held
    variance = np.square(design.label_residuals).sum()
    for factor in factors:
        levels = factor.levels
        if design.units is not None:
            if differs_within(design.units, levels).any():
                continue
            levels = levels[np.unique(design.units, return_index=True)[1]]
        finer = replace(design, strata=crossed(design.strata, levels), intercepts=None)
        if len(finer.table) == len(design.table):
            continue
        if np.square(finer.label_residuals).sum() >= _KEPT_ENOUGH * variance:
            design = replace(finer, intercepts=design.model.strata)
            held.append(factor.name)
    return design, held


def _between_unit_effects(hypothesis: Hypothesis, units: Partition, restrictions: list[str]) -> StudyDesign:
    """The design for a term such as treatment:time. Whole units move, to ask if their own effects differ."""
    within = Term(hypothesis.within_units(hypothesis.tested))
    between = Term(hypothesis.between_units(hypothesis.tested))

    # Other terms that act on the same effects, such as sex:time, are what this one is adjusted for.
    rivals = tuple(
        Term(hypothesis.between_units(other))
        for other in hypothesis.nuisance
        if hypothesis.between_units(other) and {*hypothesis.within_units(other)} == {*within.factors}
    )
    on_effects = replace(hypothesis, tested=between, nuisance=rivals, later=())
    design = _checked_design(on_effects, hypothesis.stratum_codes, units)

    effects = UnitEffects(
        _effect_weights(hypothesis, within, units.codes), model_of(hypothesis.nuisance, units.codes)
    )
    description = (
        f"{_what_moves(on_effects, design, restrictions)}, to compare their own effects of "
        f"{within.name!r}; that is approximate."
    )
    return StudyDesign(hypothesis, design, description, uneven_units_warnings(design), effects)


def _effect_weights(hypothesis: Hypothesis, within: Term, units: np.ndarray) -> np.ndarray:
    """The least-squares weights that give each unit's own effect of a term that varies within it."""
    margins = [
        other for other in hypothesis.nuisance if within.contains(other) and not other.contains(within)
    ]
    columns = added(model_of(margins, units), within.columns)
    weights = np.zeros_like(columns)
    for members in np.split(np.argsort(units, kind="stable"), np.bincount(units).cumsum()[:-1]):
        if abs(columns[members]).max(initial=0) > NEGLIGIBLE:
            weights[members] = len(members) * np.linalg.pinv(columns[members], NEGLIGIBLE).T
    return weights


def _why_within(hypothesis: Hypothesis, units: Partition) -> str:
    if not hypothesis.groups:
        return "as the term varies there"
    n_lone = np.count_nonzero(~units.differs_within(hypothesis.tested.levels))
    if not n_lone:
        return "as every unit holds several groups"
    return f"as units hold several groups (but for {n_lone:,} with one group, which cannot move)"


def _what_counts_once(hypothesis: Hypothesis, design: Design) -> str | None:
    """A sentence on the design's rows, where those hold several samples."""
    if hypothesis.units is None or design.units is None:
        return None
    which = f"each unit{hypothesis.units.of_column}"
    if hypothesis.within_units(hypothesis.tested):
        which += " in one group" if hypothesis.groups else f" with one value of {hypothesis.tested.name!r}"
    return f"The samples of {which} count as one replicate, and there are {design.n_rows:,} replicates."


def _what_moves(hypothesis: Hypothesis, design: Design, restrictions: list[str]) -> str:
    """The opening of the text that describes a design."""
    units = hypothesis.units
    if units is None or design.units is None:
        text = "Samples were relabelled"
    elif hypothesis.within_units(hypothesis.tested):
        text = f"{_what_counts_once(hypothesis, design)} They were relabelled whole"
    else:
        text = (
            f"The {design.n_rows:,} units{units.of_column} each lie in one group, and were relabelled whole"
        )
    if restrictions:
        return f"{text} within {' and '.join(restrictions)}"
    if design.units is None and design.scheme.exact:
        return f"{text} freely"
    return text
