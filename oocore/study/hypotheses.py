"""From the labels of a study's samples to the hypotheses that it tests."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from oocore.design.effects import LinearDesign, of_mean, of_term
from oocore.design.hypothesis import Hypothesis, Partition
from oocore.design.terms import Factor, Model, Term
from oocore.errors import InputError, listing, warn
from oocore.io.metadata.spellings import lookalikes
from oocore.study.covariates import as_factor, typed, typing_warnings
from oocore.study.formula import Formula, without_names
from oocore.study.options import DesignOptions
from oocore.study.samples import Samples

# With more distinct numbers than this, some of which occur only once, a column is taken for a measurement.
_MOST_NUMBERED_GROUPS = 4


def group_hypothesis(samples: Samples, options: DesignOptions) -> Hypothesis:
    """The hypothesis that the groups are alike, given the covariates."""
    codes = samples.group_codes(samples.groups)
    _check_group_sizes(samples.groups, np.bincount(codes, minlength=len(samples.groups)))
    covariates = []
    for name, given in samples.variables.items():
        values = typed(given)
        covariates.append(Term((as_factor(name, values),)))
        warn(*typing_warnings(name, values, [codes]))
    return Hypothesis(
        tested=Term((Factor.of_levels("groups", codes),)),
        nuisance=tuple(covariates),
        strata=_partition(samples, options, "strata"),
        units=_partition(samples, options, "units"),
        groups=samples.groups,
    )


def formula_model(samples: Samples, formula: Formula, by: str, *, sorted_levels: bool = False) -> Model:
    """The terms of a formula over these samples, if each adds something to the others."""
    if not formula.expressions:
        raise without_names(formula.text)
    variables = {name: typed(given) for name, given in samples.variables.items()}
    table = pd.DataFrame({name: values.array for name, values in variables.items()}, samples.ids)
    model = Model(formula.terms(table, sorted_levels=sorted_levels), by)
    # A function around a name shows which type was meant.
    bare_names = {factor.name for term in model.terms for factor in term.factors}
    factors = [values.cat.codes.to_numpy(int) for values in variables.values() if values.dtype == "category"]
    for name, values in variables.items():
        if name in bare_names:
            warn(*typing_warnings(name, values, factors))
    # A warning may say why the model is refused, so it comes first.
    model.check()
    return model


def term_hypotheses(samples: Samples, options: DesignOptions, model: Model) -> list[Hypothesis]:
    """For each term of a model, the hypothesis that it has no effect."""
    strata = _partition(samples, options, "strata")
    units = _partition(samples, options, "units")
    return [
        Hypothesis(term, tuple(model.given(term)), tuple(model.later(term)), strata, units)
        for term in model.terms
    ]


def formula_design(samples: Samples, options: DesignOptions, formula: Formula) -> LinearDesign:
    """The design that tests one term of a formula in each feature, or the intercept."""
    place = formula.place_of(options.term)
    strata = _partition(samples, options, "strata")
    units = _partition(samples, options, "units")
    terms = formula_model(samples, formula, "margin", sorted_levels=True).terms if formula.expressions else []
    if place is None:
        return of_mean(len(samples.rows), terms, strata, units)
    term = terms[place]
    # Interactions that contain the term are not adjusted for, but they are no part of the error either.
    nuisance = tuple(other for other in terms if not other.contains(term))
    later = tuple(other for other in terms if other.contains(term) and other is not term)
    return of_term(Hypothesis(term, nuisance, later, strata, units))


def _partition(samples: Samples, options: DesignOptions, option: str) -> Partition | None:
    """The strata or the units, if there are any."""
    if option not in samples.labels:
        return None
    codes, found = pd.factorize(samples.labels[option])
    labels = list(found)
    warn(*lookalikes(labels, labels, option))
    given = getattr(options, option)
    return Partition(codes, labels, given if isinstance(given, str) else None)


def _check_group_sizes(labels: Sequence[Any], sizes: np.ndarray) -> None:
    if len(labels) < 2:
        found = f"is only one group, {listing(labels)}" if labels else "are no groups"
        raise InputError(f"There {found}, and at least two are needed. Check groups and levels.")
    if empty := [label for label, size in zip(labels, sizes, strict=True) if not size]:
        raise InputError(f"There is no sample in {listing(empty)}. Pick other groups with levels (--levels).")
    lone = [label for label, size in zip(labels, sizes, strict=True) if size < 2]
    if lone and len(labels) > _MOST_NUMBERED_GROUPS and all(isinstance(label, Real) for label in labels):
        raise InputError(
            f"The groups are {len(labels):,} different numbers, of which {len(lone):,} occur only once, so "
            "they look like a measurement. To test a continuous column, give it as formula (--formula) to "
            "compare_features or permanova. For groups, cut it into ranges, or pick some with levels "
            "(--levels)."
        )
    if lone:
        raise InputError(
            f"Each group needs at least 2 samples, and there is only one in {listing(lone)}. Pick the other "
            "groups with levels (--levels), or check that the labels are groups and not ids or measurements."
        )
