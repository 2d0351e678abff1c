"""What a design alone gives reason to warn of, before any value is read."""

import numpy as np

from oocore.design.association import sizes_follow_groups
from oocore.design.design import Design

# Below this many degrees of freedom, the approximate scheme for covariates has too little to go on.
_FEW_DEGREES = 6


def resolution_warning(design: Design, n_resamples: int) -> list[str]:
    """Says so if a permutation p-value could not reach 0.05."""
    smallest = design.smallest_pvalue(n_resamples)
    if smallest <= 0.05:
        return []
    if smallest == 1 / (n_resamples + 1) and not design.enumerates(n_resamples):
        return [f"{n_resamples} resamples cannot reach p = 0.05: the smallest is {smallest:.3g}. Use more."]
    return [
        f"The design is too small to reach p = 0.05: with {design.count:,} relabellings, the smallest "
        f"possible p-value is {smallest:.3g}, however much the groups differ. "
        f"More {'samples' if design.units is None else 'units'} are needed."
    ]


def few_degrees(design: Design) -> list[str]:
    freedom = len(design.codes) - design.model.rank - design.tested_df
    if design.scheme.exact or freedom >= _FEW_DEGREES:
        return []
    return [
        f"The covariates leave only {freedom} degrees of freedom, so a p-value by relabelling is rough. A "
        "factor given as strata (--strata) is held exactly."
    ]


def uneven_units(design: Design) -> list[str]:
    if not sizes_follow_groups(design):
        return []
    means = np.bincount(design.by_sample(design.codes)) / design.sizes
    return [
        f"The units' sizes differ between the groups: from {means.min():,.1f} samples on average in one to "
        f"{means.max():,.1f} in another. Small units are noisier, which can pass for a difference between "
        "the groups. To rule that out, keep the same number of random samples from each unit."
    ]
