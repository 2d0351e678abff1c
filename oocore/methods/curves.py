"""Curves that stand in for the permutation distribution of a statistic, and when they hold.

A curve is judged against the statistic's exact permutation moments on the data at hand. The limits come from
the sizes that `benchmarks/nulls.py` measures.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from oocore.errors import InputError
from oocore.inference.distributions import normal_tail
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Moments, Quadratic
from oocore.methods.method import PValue
from oocore.methods.pooled import PooledSample

#: The chance of at least a value. It falls from above 5% at 0.
Curve = Callable[[float], float]

# Nobody acts on the difference between two p-values below this.
_NEGLIGIBLE = 1e-6


def exact_moments(statistic: Statistic) -> Moments:
    """The moments of a statistic under permutation. One that is adjusted for covariates has none."""
    if not isinstance(statistic.evaluate, Quadratic):
        raise InputError(
            'A null distribution that is fitted by moments cannot take covariates. Use null="permutation".'
        )
    return statistic.evaluate.moments()


def too_few(pooled: PooledSample, needed: int) -> str | None:
    """Return the reason for a warning if a group has fewer samples than needed, else None."""
    smallest = pooled.sizes.min()
    if smallest < needed:
        return f"it needs at least {needed} samples in each group, and one has {smallest}"
    return None


def too_lumpy(pooled: PooledSample, moments: Moments) -> str | None:
    """Return the reason why no smooth curve fits the null distribution, or None if one does.

    No curve fits where too little of the variation can fall in the smaller group.
    """
    share = pooled.sizes.min() / pooled.n_rows
    if moments.effective_samples * share < 3 or moments.effective_pairs * share**2 < 3:
        return too_few(pooled, 8) or "a few samples carry most of the variation"
    return too_few(pooled, 8)


def _true_size(curve: Curve, truth: Curve, level: float) -> float:
    """Return the chance that the curve gives a p-value of at most `level`, by bisection."""
    low = 0.0
    high = 1.0
    while curve(high) > level:
        low = high
        high = 2 * high
    for _ in range(12):
        middle = (low + high) / 2
        if curve(middle) > level:
            low = middle
        else:
            high = middle
    return truth(high)


def misfit(curve: Curve, truth: Curve, observed: float) -> str | None:
    """Say how a curve departs from the truth at the usual levels or the observed value, or return None."""
    for level, least, most in ((0.05, 0.025, 0.07), (0.01, 0, 0.018)):
        size = _true_size(curve, truth, level)
        if not least <= size <= most:
            fault = "small" if size > most else "large"
            return f"its p-values are too {fault}: about {size:.1%} would be below {level} by chance"
    if truth(observed) > max(1.8 * curve(observed), _NEGLIGIBLE):
        return (
            f"its tail is too short this far out, where the exact moments suggest p = {truth(observed):.1g}"
        )
    return None


def moments_pvalue(pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
    """Return the p-value from the curve that has the statistic's first three exact moments."""
    moments = exact_moments(statistic)
    if not moments.variance:
        return PValue(1.0)
    warning = too_lumpy(pooled, moments)
    quadratic = cast(Quadratic, statistic.evaluate)
    totals = quadratic.matrix.sum(axis=1)
    n_gaps = np.count_nonzero(np.diff(np.sort(totals)) > 1e-9 * np.ptp(totals))
    if n_gaps < 7:
        warning = warning or "the samples take too few distinct values"
    if moments.skewness < -0.2:
        warning = warning or "the null is skewed to the left, so the curve ends short of its upper tail"
    return PValue(max(quadratic.tail(moments, observed), pooled.design.smallest_exact_pvalue), warning)


def normal_curve_pvalue(pooled: PooledSample, moments: Moments, observed: float, step: float = 0) -> PValue:
    """Return the p-value from the normal curve with the exact mean and variance.

    For a discrete statistic, `step` is the distance between its values.
    """
    if not moments.variance:
        return PValue(1.0)
    z = moments.standardize(observed)
    half_step = step / 2 / moments.deviation
    warning = too_lumpy(pooled, moments) or misfit(normal_tail, lambda z: moments.tail(z - half_step), z)
    return PValue(normal_tail(z), warning)
