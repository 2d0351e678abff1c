"""The designs that leave nothing to test. Every analysis refuses the same ones, for the same reasons."""

from dataclasses import replace

import numpy as np

from oocore.design.design import Design
from oocore.design.hypothesis import Hypothesis, Partition
from oocore.errors import InputError, listing


def why_untestable(design: Design) -> str | None:
    """Why a design leaves nothing to test, or None if it can be tested.

    This is for designs that are cut from a checked one, such as a pair of its groups or a subsample.
    """
    if len(design.labels) < 2:
        return "There is only one group."
    if design.sizes.min() < 2:
        return f"A group has fewer than 2 {design.row_noun}."
    if not _varies_within_strata(design):
        return "The groups share no stratum."
    if design.adjusts and (not design.tested_df or design.residual_df < 1):
        return "The covariates determine the groups."
    return None


def check_design(hypothesis: Hypothesis, design: Design) -> None:
    """Refuse a design that leaves nothing to test, with the cause and the way out."""
    one_factor = hypothesis.tested.is_one_factor
    if one_factor and design.units is not None:
        _check_two_units_each(hypothesis, design)
    if not _varies_within_strata(design):
        raise _constant_within_strata(hypothesis)
    if one_factor and not hypothesis.nuisance and not hypothesis.later:
        return
    bare = replace(design, covariates=None)
    if not bare.tested_df:
        raise _constant_within_strata(hypothesis)
    if design.n_rows - design.model.rank <= max(design.tested_df, 1):
        raise _no_degrees_of_freedom(hypothesis, design)
    if not design.tested_df:
        raise InputError(
            f"{determining_terms(hypothesis, design)} {hypothesis.subject}, so the two effects cannot be "
            "told apart. If that is a donor, subject, cage or plate, give it as units (--units). Otherwise "
            "compare samples that share its values (--levels or --where)."
        )


def check_units_lie_in_strata(hypothesis: Hypothesis, units: Partition, strata: np.ndarray) -> None:
    """Refuse units that are to move whole, but have samples in several strata."""
    split = units.differs_within(strata)
    if not split.any():
        return
    if hypothesis.groups:
        way_out = "Give the strata as covariates (--covariates), or test one stratum at a time (--where)."
    else:
        way_out = "Make the strata a term of the formula instead."
    raise InputError(
        f"The units {units.listed(split)} have samples in several strata, so a whole unit cannot be "
        f"relabelled within one. {way_out}"
    )


def determining_terms(hypothesis: Hypothesis, design: Design) -> str:
    """The start of a sentence on the nuisance terms that take degrees of freedom from the tested one."""
    noun = "covariate" if hypothesis.groups else "term"
    whole_df = replace(design, covariates=None).tested_df
    for term in hypothesis.nuisance:
        if replace(design, covariates=term.columns).tested_df < whole_df:
            return f"The {noun} {term.name!r} determines"
    return f"The {noun}s {listing(term.name for term in hypothesis.nuisance)} together determine"


def _varies_within_strata(design: Design) -> bool:
    return bool(np.count_nonzero(design.table, axis=1).max() > 1)


def _check_two_units_each(hypothesis: Hypothesis, design: Design) -> None:
    lone = [label for label, size in zip(design.labels, design.sizes, strict=True) if size < 2]
    if not lone:
        return
    which = listing(lone) if hypothesis.groups else f"a level of {hypothesis.tested.name!r}"
    raise InputError(
        f"Each group needs at least 2 units, and all samples of {which} come from one. A difference between "
        "groups cannot be told from one between units. More units are needed."
    )


def _constant_within_strata(hypothesis: Hypothesis) -> InputError:
    label = "the group" if hypothesis.groups else hypothesis.subject
    column = hypothesis.strata.column if hypothesis.strata else None
    argument = "..." if column is None else repr(column)
    return InputError(
        f"The strata allow no relabelling: {label} is constant within each stratum. If they are donors, "
        f"subjects, cages or plates, give them as units={argument} (--units), so that they are relabelled "
        "whole. If they are batches, the groups cannot be told from the batches, and leaving them out would "
        "only hide that."
    )


def _no_degrees_of_freedom(hypothesis: Hypothesis, design: Design) -> InputError:
    noun = "covariates" if hypothesis.groups else "terms"
    terms = [*hypothesis.nuisance, *hypothesis.later] or [hypothesis.tested]
    return InputError(
        f"There are too few {design.row_noun} for the {noun} {listing(term.name for term in terms)}: with "
        f"{hypothesis.subject} and any strata, they use up all {design.n_rows:,} degrees of freedom. Leave "
        "some out, and check that no id or quantity is read as a factor."
    )
