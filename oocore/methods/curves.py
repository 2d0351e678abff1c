"""Curves fitted to the exact permutation moments of a quadratic statistic, and when they hold.

The limits come from the sizes that `benchmarks/nulls.py` measures.
"""

from typing import cast

from oocore.inference.laws import normal_tail, pearson3_tail
from oocore.inference.permutation import Statistic
from oocore.inference.quadratic import Moments, Quadratic
from oocore.methods.method import Tail
from oocore.methods.problem import Problem


def exact_moments(statistic: Statistic) -> Moments:
    return cast(Quadratic, statistic.evaluate).moments()


def too_few(problem: Problem, needed: int) -> str | None:
    smallest = problem.sizes.min()
    return (
        f"it needs at least {needed} samples in each group, and one has {smallest}"
        if smallest < needed
        else None
    )


def too_lumpy(problem: Problem, moments: Moments) -> str | None:
    """Why no smooth curve fits, if none does."""
    share = problem.sizes.min() / problem.n_samples
    if moments.effective_samples * share < 3:
        return "a few samples carry most of the variation"
    return None


def too_skewed(skewness: float) -> str | None:
    if skewness > 0.5:
        return f"the true null is skewed ({skewness:.2g}), so small p-values are too small"
    return None


def moments_tail(problem: Problem, statistic: Statistic, observed: float) -> Tail:
    """Pearson's type III curve through the first three moments, as in Mielke's MRPP."""
    moments = exact_moments(statistic)
    if not moments.variance:
        return Tail(1.0)
    doubt = too_few(problem, 8) or too_lumpy(problem, moments)
    if moments.skewness < -0.1:
        doubt = doubt or "the null is skewed to the left, so the curve ends short of its upper tail"
    pvalue = pearson3_tail(moments.standardize(observed), moments.skewness)
    return Tail(max(pvalue, 1 / problem.design.count), doubt)


def normal_curve_tail(
    problem: Problem, moments: Moments, observed: float, needed: int, sign: int = 1
) -> Tail:
    """The normal curve with the exact mean and variance; the upper tail, or with `sign` -1 the lower."""
    if not moments.variance:
        return Tail(1.0)
    doubt = too_few(problem, needed) or too_lumpy(problem, moments) or too_skewed(sign * moments.skewness)
    return Tail(normal_tail(sign * moments.standardize(observed)), doubt)
