"""The tests of single features by name, and what a design allows of each."""

from math import ceil

from oocore.design.builder import StudyDesign
from oocore.design.design import Design
from oocore.design.limits import resolution_warnings
from oocore.errors import InputError, StudyWarning
from oocore.inference.multiple import LEVEL
from oocore.inference.relabellings import Plan
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.cramer_von_mises import CramerVonMises
from oocore.methods.features.linear import LinearTest

TESTS = ("cramer-von-mises", "t", "moderated-t")
ADJUSTMENTS = ("fdr", "fwer", "tfce")
# The default number of permutations keeps them within this many bytes. Counting by sample bounds time too.
_PERMUTATION_BYTES = 2**27
_MANY_RESAMPLES = 99_999
_USUAL_RESAMPLES = 9999


def feature_test(
    name: str, adjust: str, built: StudyDesign, n_resamples: int | None, seed: int, n_features: int
) -> FeatureTest:
    """The summary that tests each feature in the pass."""
    design = built.design
    plan = Plan(design, n_resamples or _default_resamples(name, adjust, design), seed)
    if name == "cramer-von-mises":
        # Among pooled values, a small group in a low stratum counts for more rising than falling.
        aligned = design.adjusts or built.paired or not design.is_balanced
        return CramerVonMises(plan, adjust, n_features, aligned=aligned)
    if design.tested_df < len(design.labels) - 1:
        raise InputError(
            "Some of the groups never share a stratum with the others, or a covariate determines them, so no "
            "linear model can compare them all. Pick other groups with levels (--levels), or use "
            'test="cramer-von-mises".'
        )
    if design.residual_df < 1:
        raise InputError(
            f"The groups, strata and covariates use up all {design.n_rows} degrees of freedom, which leaves "
            f"none for the variance of {name}. Use fewer covariates, or more {design.row_noun}."
        )
    return LinearTest(plan, adjust, n_features, moderated=name == "moderated-t")


def futility_warnings(test: FeatureTest) -> list[StudyWarning]:
    """A warning if the permutations are too few for any feature to be found, or any but a crowd."""
    if not test.relabels:
        return []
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


def _default_resamples(name: str, adjust: str, design: Design) -> int:
    """Many where each feature's own p-value comes from them, and they fit."""
    bytes_per_sample = 4 * (len(design.labels) - 1) if design.scheme.restrictions else 1
    fits = _MANY_RESAMPLES * design.n_samples * bytes_per_sample <= _PERMUTATION_BYTES
    return _MANY_RESAMPLES if name == "cramer-von-mises" and adjust == "fdr" and fits else _USUAL_RESAMPLES
