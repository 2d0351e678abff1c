"""The hypotheses of a linear model of each feature: groups, a contrast, a term, or the mean of one sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space

from oocore.caching import cached_property
from oocore.design.builder import StudyDesign, build_design
from oocore.design.design import Design, TermDesign
from oocore.design.hypothesis import Hypothesis, Partition, crossed
from oocore.design.linear_model import NEGLIGIBLE
from oocore.design.matrix import MatrixDesign, ModelMatrix, model_matrix
from oocore.design.terms import Factor, Term, model_of
from oocore.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class LinearDesign(StudyDesign):
    """A design, with what a linear model of each feature needs to know beside it."""

    #: What a signed effect is of, such as "treated - control". It is None if several columns are tested.
    difference: str | None = field(default=None, kw_only=True)
    #: The same rows as a design of labelled groups, if the hypothesis is about any.
    groups: Design | None = field(default=None, kw_only=True)
    #: How many of the design's last covariates are later terms.
    n_later: int = field(default=0, kw_only=True)
    #: By sample, the tested term's columns as R codes them: each level of a factor against its first.
    coded: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, built: StudyDesign, **more: Any) -> "LinearDesign":
        return cls(**{name: getattr(built, name) for name in built.__dataclass_fields__} | more)

    @cached_property
    def matrix(self) -> ModelMatrix:
        return model_matrix(self.design, self.n_later)

    def coefficients(self) -> np.ndarray | None:
        """The matrix that turns coefficients of the tested basis into those of the coded columns.

        It is None unless several columns are tested, and the coded ones span just the same.
        """
        design = self.design
        tested = self.matrix.tested
        if tested.shape[1] == 1:
            return None
        coded = design.indicators if self.coded is None else design.unit_means(self.coded)
        in_basis = tested.T @ coded
        if in_basis.shape[0] != in_basis.shape[1] or np.linalg.matrix_rank(in_basis, NEGLIGIBLE) < len(
            in_basis
        ):
            return None
        return np.linalg.inv(in_basis)


def between_groups(built: StudyDesign) -> LinearDesign:
    """Are the means of all groups the same?"""
    labels = built.design.labels
    difference = f"{labels[1]} - {labels[0]}" if len(labels) == 2 else None
    return LinearDesign.of(built, difference=difference, groups=built.design)


def of_contrast(built: StudyDesign, weights: np.ndarray, difference: str) -> LinearDesign:
    """Is this weighted sum of the groups' means zero? The weights add up to zero.

    The groups' means are written in other coordinates, of which one is the contrast. The others stay in the
    model, so that every group lends its replicates to the variance.
    """
    hypothesis = built.hypothesis
    codes = hypothesis.tested.levels
    tested = Factor(difference, (weights / np.square(weights).sum())[codes, None])
    # Rounding keeps groups alike that the contrast treats alike, so that they can be permuted exactly.
    others = null_space(np.array([weights, np.ones(len(weights))])).round(13)
    nuisance = hypothesis.nuisance
    if others.size:
        nuisance = (Term((Factor("the other contrasts", others[codes]),)), *nuisance)
    # The unit that is a replicate of the groups is one of the contrast too.
    rows = built.design
    strata = Partition(rows.by_sample(rows.model.strata), [])
    units = None if rows.units is None else Partition(rows.units, list(range(rows.n_rows)))
    on_contrast = Hypothesis(Term((tested,)), nuisance, (), strata, units)
    design = _signed(build_design(on_contrast).design, tested.values)
    description = built.description
    if not design.scheme.exact:
        description = "What the other contrasts leave of this one was relabelled; that is approximate."
    elif others.size:
        description += " Only the groups of the contrast traded labels."
    contrast = replace(built, design=design, description=description)
    return LinearDesign.of(contrast, difference=difference, groups=rows)


def of_term(hypothesis: Hypothesis) -> LinearDesign:
    """Does this term of a formula have any effect? Its factors' levels must be sorted."""
    term = hypothesis.tested
    if hypothesis.within_units(term) and hypothesis.between_units(term):
        hypothesis = _with_units_as_strata(hypothesis)
    built = build_design(hypothesis)
    design = built.design
    n_nuisance = model_of(hypothesis.nuisance, hypothesis.stratum_codes).covariates.shape[1]
    n_later = np.asarray(design.covariates).shape[1] - n_nuisance

    difference = None
    coded = Term(tuple(Factor(factor.name, factor.coded) for factor in term.factors)).columns
    if (
        coded.shape[1] == 1
        and design.tested_df == 1
        and all(each.coded.shape[1] == 1 for each in term.factors)
    ):
        design = _signed(design, coded)
        difference = _difference_of(term.factors)
    groups = None
    if term.categorical:
        first_samples = np.unique(design.sample_codes, return_index=True)[1]
        labels = [":".join(str(factor.label_of(at)) for factor in term.factors) for at in first_samples]
        groups = replace(design, labels=tuple(labels))
    return LinearDesign.of(
        built, design=design, difference=difference, groups=groups, n_later=n_later, coded=coded
    )


def of_mean(
    n_samples: int, nuisance: Sequence[Term], strata: Partition | None, units: Partition | None
) -> LinearDesign:
    """Is the mean zero? Covariates and strata are centred, so it is the mean of an average sample."""
    if strata is not None:
        nuisance = [*nuisance, Term((Factor.of_levels("strata", strata.codes),))]
    one_group = np.zeros(n_samples, int)
    covariates = model_of(nuisance, one_group).covariates
    rows = Design.of(one_group, covariates=covariates, units=None if units is None else units.codes)
    slopes = rows.model.slopes
    if rows.n_rows - slopes.shape[1] < 2:
        raise InputError(
            f"There are too few {rows.row_noun}, {rows.n_rows:,}, to test their mean against its error. Use "
            f"more {rows.row_noun}, or fewer terms."
        )
    ones = np.ones((rows.n_rows, 1))
    length = float(np.sqrt(rows.n_rows))
    matrix = ModelMatrix(None, slopes, ones / length, ones[:, :0], length)
    design = MatrixDesign(rows.codes, rows.labels, rows.strata, units=rows.units, matrix=matrix, flips=True)
    description = (
        f"The signs of the {rows.n_rows:,} {rows.row_noun} were flipped, which assumes symmetric errors"
    )
    description += "." if design.scheme.exact else "; with other terms, that is approximate."
    hypothesis = Hypothesis(Term((Factor("1", np.ones((n_samples, 1))),)), tuple(nuisance), (), strata, units)
    return LinearDesign(hypothesis, design, description, difference="mean - 0")


def _signed(design: Design, column: np.ndarray) -> Design:
    """A term's design, whose one tested column now points the way of this column by sample, in its units."""
    assert isinstance(design, TermDesign)
    own = design.model.residuals(design.unit_means(column))
    length = float(np.linalg.norm(own))
    if length <= NEGLIGIBLE * np.linalg.norm(column - column.mean()):
        raise InputError("The effect cannot be told from those of the other terms. Leave one of them out.")
    sign = np.sign(np.vdot(own, design.columns))
    return replace(design, columns=sign * design.columns, column_length=length)


def _with_units_as_strata(hypothesis: Hypothesis) -> Hypothesis:
    """For a term such as treatment:time, each unit gets an intercept, as in a split-plot analysis."""
    units = hypothesis.units
    assert units is not None
    within = Term(hypothesis.within_units(hypothesis.tested))
    if np.bincount(crossed(units.codes, within.levels)).max() > 1:
        raise InputError(
            "Some units have several samples at one value of "
            f"{listing(each.name for each in within.factors)}, and those are no replicates. Sum or average "
            "them first (aggregate, --aggregate), or for counts "
            'use test="voom", which sums them.'
        )
    strata = Partition(crossed(hypothesis.stratum_codes, units.codes), units.labels, units.column)
    return replace(hypothesis, strata=strata, units=None)


def _difference_of(factors: Sequence[Factor]) -> str:
    """What the coefficient of a term with one column is of."""
    parts = [
        f"{factor.labels[1]} - {factor.labels[0]}" if factor.categorical else f"per unit of {factor.name}"
        for factor in factors
    ]
    return parts[0] if len(parts) == 1 else " x ".join(f"({part})" for part in parts)
