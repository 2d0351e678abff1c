"""What a design can be tested with but gives reason to warn of, before any value is read."""

from dataclasses import replace

import numpy as np

from oocore.design.association import sizes_follow_groups
from oocore.design.design import Design
from oocore.design.hypothesis import Hypothesis
from oocore.design.refusals import determining_terms
from oocore.errors import StudyWarning, listing

# Below this many degrees of freedom, the approximate scheme for covariates has too little to go on.
_FEW_DEGREES = 6
# Less of the labels' variance than this is left to test when covariates nearly determine the groups.
_NEARLY_DETERMINED = 0.1


def resolution_warnings(
    design: Design, n_resamples: int, level: float = 0.05, way_out: str | None = None
) -> list[StudyWarning]:
    """A warning if no p-value by permutation could reach the level, however much the groups differ.

    `way_out` is the advice for a design that is too small, where there is better than to enlarge it.
    """
    smallest = design.smallest_pvalue(n_resamples)
    if smallest <= level:
        return []
    if design.smallest_exact_pvalue <= level:
        cause = f"{n_resamples} resamples cannot reach p = {level:g}: the smallest is {smallest:.3g}."
        return [StudyWarning(cause, "Use more.")]
    cause = (
        f"The design is too small to reach p = {level:g}: with {design.count:,} relabellings, the smallest "
        f"possible p-value is {design.smallest_exact_pvalue:.3g}, however much the groups differ."
    )
    return [StudyWarning(cause, way_out or f"More {design.row_noun} are needed.")]


def few_degrees_warnings(design: Design) -> list[StudyWarning]:
    """A warning if covariates that are not held exactly leave little to permute."""
    if design.scheme.exact or design.residual_df >= _FEW_DEGREES:
        return []
    cause = (
        f"The covariates leave only {design.residual_df} degrees of freedom, so a p-value by relabelling is "
        "rough."
    )
    return [StudyWarning(cause, "A factor given as strata (--strata) is held exactly.")]


def uneven_units_warnings(design: Design) -> list[StudyWarning]:
    """A warning if the units of one group hold fewer samples than another's, where they cannot be matched."""
    if not sizes_follow_groups(design):
        return []
    means = np.bincount(design.sample_codes) / design.sizes
    cause = (
        f"The units' sizes differ between the groups: from {means.min():,.1f} samples on average in one to "
        f"{means.max():,.1f} in another. Small units are noisier, which can pass for a difference between "
        "the groups."
    )
    return [StudyWarning(cause, "To rule that out, keep the same number of random samples from each unit.")]


def confounding_warnings(hypothesis: Hypothesis, design: Design) -> list[StudyWarning]:
    """A warning if the nuisance terms leave only a part of the tested one, or little of it."""
    if not hypothesis.nuisance:
        return []
    bare = replace(design, covariates=None)
    if design.tested_df < bare.tested_df:
        cause = (
            f"{determining_terms(hypothesis, design)} a part of {hypothesis.subject}, so the test covers "
            f"only {design.tested_df} of {bare.tested_df} degrees of freedom, and cannot see the rest."
        )
        return [StudyWarning(cause, "Compare samples that share its values (--levels or --where).")]
    share_left = np.square(design.label_residuals).sum() / np.square(bare.label_residuals).sum()
    if share_left >= _NEARLY_DETERMINED:
        return []
    noun = "covariates" if hypothesis.groups else "terms"
    names = listing(term.name for term in hypothesis.nuisance)
    cause = (
        f"The {noun} {names} nearly determine {hypothesis.subject}: they explain {1 - share_left:.0%} of the "
        "labels. The test has little power, and it relies on their effect being a straight line."
    )
    return [StudyWarning(cause)]
