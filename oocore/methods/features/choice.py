"""The tests of single features by name, and what a design allows of each."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from oocore.design.design import Design
from oocore.design.effects import LinearDesign
from oocore.design.limits import resolution_warnings
from oocore.design.matrix import MatrixDesign
from oocore.errors import InputError, StudyWarning, check_choice
from oocore.inference.multiple import LEVEL
from oocore.inference.relabellings import Plan
from oocore.methods.features import voom
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.cramer_von_mises import CramerVonMises
from oocore.methods.features.group_variances import weights_by_group
from oocore.methods.features.kinship import whitening_by_kinship
from oocore.methods.features.linear import LinearTest
from oocore.methods.features.ranked.many_samples import CramerVonMisesOfMany
from oocore.methods.features.ranked.wilcoxon import Wilcoxon
from oocore.methods.features.weighted import ObservedValues, WeightedTest, Weighting
from oocore.methods.method import check_flag
from oocore.metrics import Summary
from oocore.metrics.gram import StandardizedGram

TESTS = ("cramer-von-mises", "wilcoxon", "t", "moderated-t", "voom")
_OF_MEANS = ("t", "moderated-t", "voom")
ADJUSTMENTS = ("fdr", "fwer", "tfce")
# The default number of permutations keeps them within this many bytes. Counting by sample bounds time too.
_PERMUTATION_BYTES = 2**27
_MANY_RESAMPLES = 99_999
_USUAL_RESAMPLES = 9999
_USE_A_T = 'Use test="moderated-t" or "t" (--test), or "voom" for raw counts.'


@dataclass(frozen=True)
class Choice:
    """Which test of each feature was asked for. Making one refuses the options that do not go together."""

    test: str
    adjust: str
    #: Whether each feature is fitted on the samples that have it.
    omits: bool = False
    equal_var: bool = True
    related: bool = False
    #: Whether the hypothesis is a formula's term or a contrast, and not that all groups are alike.
    is_linear: bool = False
    #: Whether each group is compared with a reference.
    has_reference: bool = False

    def __post_init__(self) -> None:
        check_choice("test of single features", self.test, TESTS)
        check_choice("adjustment", self.adjust, ADJUSTMENTS)
        check_flag("equal_var", self.equal_var)
        if self.has_reference and self.is_linear:
            raise InputError(
                "reference (--reference) compares each group with one other, so it cannot be combined with "
                "formula or contrast. Give groups, and what to adjust for as covariates (--covariates)."
            )
        asked = {
            "formula or contrast": self.is_linear,
            'missing="omit"': self.omits,
            "equal_var=False": not self.equal_var,
            "relatedness": self.related,
        }
        of_linear_model = [name for name, is_asked in asked.items() if is_asked]
        if of_linear_model and self.by_ranks:
            raise InputError(
                f"{of_linear_model[0]} needs a linear model, and the test is {self.test}. {_USE_A_T}"
            )
        if self.test == "voom" and self.omits:
            raise InputError('voom needs every count of a gene. Use missing="drop" (--missing drop).')
        if self.related and (self.test == "voom" or self.omits or not self.equal_var):
            raise InputError(
                'relatedness cannot be combined with voom, equal_var=False or missing="omit". Use test="t" '
                '(--test t), and for missing calls missing="impute" (--missing impute).'
            )
        if self.adjust == "tfce" and self.test == "wilcoxon":
            raise InputError(
                'adjust="tfce" permutes whole maps, and wilcoxon permutes nothing. Use '
                'test="cramer-von-mises" (--test cramer-von-mises), which also works on ranks.'
            )
        if self.adjust == "tfce" and self.weights_values:
            raise InputError(
                'adjust="tfce" permutes whole maps, which voom and missing="omit" do not allow. Use '
                'adjust="fwer", or a t test with missing="drop" or "impute".'
            )

    @property
    def by_ranks(self) -> bool:
        """Whether the test is of ranks, and not of means in a linear model."""
        return self.test not in _OF_MEANS

    @property
    def weights_values(self) -> bool:
        """Whether each value has a weight of its own."""
        return self.test == "voom" or self.omits

    @property
    def permutes(self) -> bool:
        if self.by_ranks:
            return self.test == "cramer-von-mises"
        return self.adjust != "fdr" and not self.weights_values


@dataclass(frozen=True, eq=False)
class Prepared:
    """A test that is ready for its pass, and what was found on the way to it, for the record."""

    test: FeatureTest
    facts: dict[str, float]


def prepare(
    choice: Choice,
    built: LinearDesign,
    n_resamples: int | None,
    seed: int,
    n_features: int,
    ids: Sequence[Any] = (),
    kinship: np.ndarray | None = None,
) -> Generator[Summary, Any, Prepared]:
    """Build the summary that tests each feature.

    Weights must be known first, so for each pass that they need, this yields a summary and is sent its
    result. `ids` name the samples in messages. Without a `kinship`, related samples get that of their own
    features.
    """
    design = built.design
    n_resamples = n_resamples or _default_resamples(choice, design)
    plan = Plan(design, n_resamples, seed)
    if choice.test == "wilcoxon":
        Wilcoxon.check(built)
        return Prepared(Wilcoxon(plan, choice.adjust, n_features), {})
    if choice.test == "cramer-von-mises" and CramerVonMisesOfMany.suits(plan):
        return Prepared(CramerVonMisesOfMany(plan, choice.adjust, n_features), {})
    if choice.test == "cramer-von-mises":
        # Among pooled values, a small group in a low stratum counts for more rising than falling.
        aligned = design.adjusts or built.paired or not design.is_balanced
        return Prepared(CramerVonMises(plan, choice.adjust, n_features, aligned=aligned), {})
    _check_linear_model(choice, built)

    facts: dict[str, float] = {}
    weighting: Weighting = ObservedValues(design.units)
    if choice.test == "voom":
        weighting = calibrated = yield from voom.calibrate(built.matrix, ids, n_features)
        facts["n_filtered"] = n_features - calibrated.n_kept
    row_weights = None
    if not choice.equal_var and built.groups is not None:
        row_weights = yield from weights_by_group(built.matrix, built.groups, weighting)
    moderated = choice.test != "t"
    if choice.weights_values:
        test = WeightedTest(
            plan,
            choice.adjust,
            n_features,
            moderated=moderated,
            matrix=built.matrix,
            weighting=weighting,
            row_weights=row_weights,
            coefficients=built.coefficients() if choice.test == "voom" else None,
            counted=_rows_to_count(built, choice.has_reference) if choice.omits else {},
        )
        return Prepared(test, facts)

    if row_weights is not None:
        design = MatrixDesign.weighted(design, built.matrix, np.sqrt(row_weights))
    elif choice.related:
        if kinship is None:
            kinship = yield StandardizedGram()
        whitening, facts["heritability"] = whitening_by_kinship(kinship, built.matrix)
        design = MatrixDesign.weighted(design, built.matrix, whitening)
    return Prepared(
        LinearTest(Plan(design, n_resamples, seed), choice.adjust, n_features, moderated=moderated), facts
    )


def _check_linear_model(choice: Choice, built: LinearDesign) -> None:
    design = built.design
    if design is built.groups and design.tested_df < len(design.labels) - 1:
        raise InputError(
            "Some of the groups never share a stratum with the others, or a covariate determines them, so no "
            "linear model can compare them all. Pick other groups with levels (--levels), or use "
            'test="cramer-von-mises".'
        )
    if design.residual_df < 1:
        raise InputError(
            f"The groups, strata and covariates use up all {design.n_rows} degrees of freedom, which leaves "
            f"none for the variance of {choice.test}. Use fewer covariates, or more {design.row_noun}."
        )
    if not choice.equal_var and built.groups is None:
        raise InputError(
            "equal_var=False (--no-equal-var) gives each group a variance of its own, and the tested term "
            "has no groups. Leave it out."
        )
    if choice.related and (design.units is not None or built.matrix.strata is None):
        raise InputError(
            "relatedness takes one sample for each individual, and a trait or groups to test. Leave out "
            "units, since the kinship allows for repeated samples too, and test a term other than the mean."
        )
    if choice.test == "voom" and design.units is not None and choice.has_reference:
        raise InputError(
            "voom needs one sum for each unit and group, and some units have samples in several of the "
            "groups that make up the reference. Name one group as the reference (--reference), or give "
            "labels that have only two values, one for the group and one for the rest."
        )
    if choice.test == "voom" and design.units is not None:
        raise InputError(
            "voom needs one sum for each unit and group. Sum them first (aggregate, --aggregate)."
        )


def _rows_to_count(built: LinearDesign, has_reference: bool) -> dict[str, np.ndarray]:
    """The variables that count a feature's values: one for each group, or one in all."""
    groups = built.groups
    if groups is None:
        return {"n_observed": np.ones(built.design.n_rows, bool)}
    labels = ("reference", "group") if has_reference else groups.labels
    return {f"n_observed_{label}": groups.codes == code for code, label in enumerate(labels)}


def futility_warnings(test: FeatureTest) -> list[StudyWarning]:
    """A warning if the smallest possible p-value keeps any feature from being found, or any but a crowd."""
    too_few = _too_few_permutations(test) if test.relabels else []
    return too_few or test.floor_warnings()


def _too_few_permutations(test: FeatureTest) -> list[StudyWarning]:
    design = test.design
    way_out = (
        'Use test="moderated-t" with adjust="fdr" (--test moderated-t), which assumes normal errors and has '
        "no "
        f"such limit, or more {design.row_noun}."
    )
    if too_small := resolution_warnings(design, test.plan.n_resamples, way_out=way_out):
        return too_small
    share_needed = design.smallest_exact_pvalue / LEVEL
    if test.adjust != "fdr" or ceil(share_needed * test.n_features) <= max(1, min(10, test.n_features / 2)):
        return []
    cause = (
        f"The design is too small for a rank test of {test.n_features:,} features: the smallest possible "
        f"p-value is {design.smallest_exact_pvalue:.3g}, so nothing survives the adjustment unless "
        f"{share_needed:.2%} of the features that vary separate the groups completely."
    )
    return [StudyWarning(cause, way_out)]


def _default_resamples(choice: Choice, design: Design) -> int:
    """Many where each feature's own p-value comes from them, and they fit."""
    if choice.test != "cramer-von-mises" or choice.adjust != "fdr":
        return _USUAL_RESAMPLES
    bytes_per_sample = 4 * (len(design.labels) - 1) if design.scheme.restrictions else 1
    fits = _MANY_RESAMPLES * design.n_samples * bytes_per_sample <= _PERMUTATION_BYTES
    return _MANY_RESAMPLES if fits else _USUAL_RESAMPLES
