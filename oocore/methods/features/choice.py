"""The tests of single features by name, and what a design allows of each."""

from math import ceil

import numpy as np

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.relabellings import Plan
from oocore.methods.features.base import FeatureTest
from oocore.methods.features.cramer_von_mises import CramerVonMises
from oocore.methods.features.fit import GroupModel
from oocore.methods.features.linear import LinearTest

TESTS = ("cramer-von-mises", "t", "moderated-t")
ADJUSTMENTS = ("fdr", "fwer", "tfce")
# The default number of relabellings keeps them within this many bytes. Counting by sample bounds time too.
_RELABELLING_BYTES = 2**27
_THE_WAY_OUT = 'test="moderated-t" with adjust="fdr" (--test moderated-t)'


def feature_test(
    name: str,
    adjust: str,
    design: Design,
    n_resamples: int | None,
    seed: int,
    n_features: int,
    *,
    paired: bool,
) -> FeatureTest:
    """The summary for the pass. `paired` says that the strata are units, each measured in several groups."""
    if n_resamples is None:
        each = design.n_samples * (4 * (len(design.sizes) - 1) if design.scheme.restrictions else 1)
        many = name == "cramer-von-mises" and adjust == "fdr" and 99_999 * each <= _RELABELLING_BYTES
        n_resamples = 99_999 if many else 9999
    plan = Plan(design, n_resamples, seed)
    if name == "cramer-von-mises":
        # Among pooled values, a small group in a low stratum counts for more rising than falling.
        balanced = (
            design.table * len(design.codes) == np.outer(design.table.sum(axis=1), design.sizes)
        ).all()
        return CramerVonMises(plan, adjust, n_features, aligned=design.adjusts or paired or not balanced)
    if design.tested_df < len(design.sizes) - 1:
        raise InputError(
            "Some of the groups never share a stratum with the others, so no linear model can compare them "
            'all. Pick groups that do with levels (--levels), or use test="cramer-von-mises".'
        )
    if GroupModel(design).df < 1:
        raise InputError(
            f"The groups, strata and covariates use up all {len(design.codes)} degrees of freedom, which "
            f"leaves none for the variance of {name}. Use fewer covariates, or more {_rows(design)}."
        )
    return LinearTest(plan, adjust, n_features, moderated=name == "moderated-t")


def futility_warning(test: FeatureTest) -> list[str]:
    """Says so if the relabellings are too few for any feature to be found, or any but a crowd of them."""
    design, n_resamples, n_features = test.design, test.plan.n_resamples, test.n_features
    if not test.relabels:
        return []
    way_out = (
        f"Use {_THE_WAY_OUT}, which assumes normal errors and has no such limit, or more {_rows(design)}."
    )
    if design.smallest_exact_pvalue > 0.05:
        return [
            f"The design is too small to reach p = 0.05: with {design.count:,} relabellings, the smallest "
            f"possible p-value is {design.smallest_exact_pvalue:.3g}, so no feature can be found. {way_out}"
        ]
    if (smallest := design.smallest_pvalue(n_resamples)) > 0.05:
        return [f"{n_resamples} resamples cannot reach p = 0.05: the smallest is {smallest:.3g}. Use more."]
    needed = ceil(design.smallest_exact_pvalue * n_features / 0.05)
    if test.adjust != "fdr" or needed <= max(1, min(10, n_features / 2)):
        return []
    return [
        f"The design is too small for a rank test of {n_features:,} features: the smallest possible p-value "
        f"is {design.smallest_exact_pvalue:.3g}, so nothing survives the adjustment unless "
        f"{design.smallest_exact_pvalue / 0.05:.2%} of "
        f"the features that vary separate the groups completely. {way_out}"
    ]


def _rows(design: Design) -> str:
    return "samples" if design.units is None else "units"
