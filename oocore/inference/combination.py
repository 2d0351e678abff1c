"""Several tests as one: the smallest p-value, calibrated on the permutations that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from oocore.inference.multiple import westfall_young
from oocore.inference.permutation import Statistic

# Where some tests saw only the first permutations, they get this share of the level beyond those.
_SHARE_OF_BOUNDS = 0.1
# How many of the largest values show how fast a null distribution's tail falls.
_TAIL = 30


@dataclass(frozen=True)
class Combination:
    pvalue: float
    #: Each test's own p-value.
    pvalues: np.ndarray
    #: Each test's p-value, adjusted for the other tests.
    adjusted: np.ndarray
    #: The smallest p-value by permutation, the observed first, after any weighting.
    smallest: np.ndarray


def combine(scores: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the p-value of the smallest score, and each test's p-value adjusted for the others.

    `scores` has shape (tests, 1 + permutations), with the observed labels first, and smaller is more extreme.
    Ties in the smallest are broken by the next smallest, and so on, which keeps the full resolution. The
    adjustment is Westfall and Young's single step.
    """
    ordered = np.sort(scores, axis=0)
    differences = ordered - ordered[:, :1]
    first_unequal = (differences != 0).argmax(axis=0)
    deciding = np.take_along_axis(differences, first_unequal[None], axis=0)[0]
    pvalue = float(np.mean(deciding <= 0))
    observed = scores[:, 0]
    # The smallest score is the largest of their negatives.
    adjusted = westfall_young(-ordered[0, 1:], -observed)
    adjusted[observed == observed.min()] = pvalue
    return pvalue, adjusted


def combined(
    statistics: Sequence[Statistic], values: np.ndarray, weights: Sequence[float] | None = None
) -> Combination:
    """Combine tests by their smallest p-value, and calibrate that on their shared permutations.

    `values` has shape (tests, 1 + permutations), with the observed values first, and is NaN beyond the
    permutations that a test saw. A test with twice the weight gets about twice the share of the level.

    The tests are calibrated on the permutations that all of them saw. If none of those is as extreme as the
    data, the p-value may go lower. It is then a Bonferroni correction over the combination of the tests that
    saw every permutation and the bounds of the others. That falls below a level only if one valid p-value
    does, so it is valid too.
    """
    seen = [row[~np.isnan(row)] for row in values]
    counts = [statistic.count_as_extreme(row) for statistic, row in zip(statistics, seen, strict=True)]
    scores = [count / len(count) for count in counts]
    pvalues = np.array([row[0] for row in scores])
    n_all = values.shape[1]
    n_shared = min(map(len, seen))
    if weights is not None:
        parts = zip(statistics, seen, counts, np.divide(weights, np.mean(weights)), strict=True)
        scores = [_refined(statistic, row, count) / weight for statistic, row, count, weight in parts]
    shared = np.array([row[:n_shared] for row in scores])
    pvalue, adjusted = combine(shared)
    if n_shared < n_all:
        partial = np.array([len(row) < n_all for row in seen])
        bounds = np.array([statistic.bound for statistic in statistics])
        beyond = partial & (pvalues == 1 / n_shared)
        pvalues[beyond] = np.clip(bounds[beyond], 1 / n_all, 1 / n_shared)
        share = 1.0 if partial.all() else _SHARE_OF_BOUNDS
        bonferroni = bounds * partial.sum() / share
        if not partial.all():
            _, among_complete = combine(np.array([row for row in scores if len(row) == n_all]))
            bonferroni[~partial] = among_complete / (1 - share)
        if pvalue == 1 / n_shared:
            pvalue = float(np.clip(bonferroni.min(), 1 / n_all, pvalue))
            lowered = np.clip(bonferroni, 1 / n_all, 1 / n_shared)
            adjusted = np.where(adjusted == 1 / n_shared, lowered, adjusted)
    return Combination(pvalue, pvalues, np.maximum(adjusted, pvalues), np.minimum(shared.min(axis=0), 1))


def _refined(statistic: Statistic, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return p-values in which the most extreme permutation gets credit for how far ahead it is.

    Otherwise overwhelming evidence in one test would only tie with the best permutation of each other test.
    The gap is measured against an exponential tail. All permutations are treated alike, so nothing rests on
    that shape but power.
    """
    scores = counts / len(counts)
    top = np.sort(statistic.extremity(values))[::-1][: _TAIL + 1]
    gaps = top[:-1] - top[1:]
    if counts.min() > 1 or len(gaps) < 2:
        return scores
    # In an exponential tail, k times the k-th gap from the top has the tail's scale as its mean.
    scale = np.mean(gaps[1:] * np.arange(2, len(top)))
    if scale > 100 * statistic.noise:
        scores[counts.argmin()] *= 2 * np.exp(-min(gaps[0] / scale, 600))
    return scores
