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
    #: By test: its own p-value, and that adjusted for the others.
    pvalues: np.ndarray
    adjusted: np.ndarray
    #: The smallest p-value by permutation, the observed first, after any weighting.
    smallest: np.ndarray


def combine(scores: np.ndarray) -> tuple[float, np.ndarray]:
    """The p-value of the smallest score, and each test's p-value adjusted for the others.

    `scores[test, relabelling]` are smaller where more extreme, with the observed labels first. Ties in the
    smallest are broken by the next smallest, and so on, which keeps the full resolution. The adjustment is
    Westfall and Young's single step.
    """
    ordered = np.sort(scores, axis=0)
    differences = ordered - ordered[:, :1]
    deciding = np.take_along_axis(differences, (differences != 0).argmax(axis=0)[None], axis=0)[0]
    pvalue = float(np.mean(deciding <= 0))
    observed = scores[:, 0]
    # The smallest score is the largest of their negatives.
    adjusted = westfall_young(-ordered[0, 1:], -observed)
    adjusted[observed == observed.min()] = pvalue
    return pvalue, adjusted


def combined(
    statistics: Sequence[Statistic], values: np.ndarray, weights: Sequence[float] | None = None
) -> Combination:
    """From `values[test, relabelling]`, which are NaN beyond the permutations that a test saw.

    A test with twice the weight gets about twice the share of the level. All tests are calibrated on the
    permutations that all saw. Only if none of those reaches the observed labels does the p-value go lower:
    by Bonferroni over the tests that saw every permutation, combined, and the others' bounds. It falls below
    a level only if one valid p-value does, so it is valid too.
    """
    rows = [row[~np.isnan(row)] for row in values]
    counts = [statistic.count_as_extreme(row) for statistic, row in zip(statistics, rows, strict=True)]
    scores = [count / len(count) for count in counts]
    pvalues = np.array([row[0] for row in scores])
    n_all = values.shape[1]
    n_shared = min(map(len, rows))
    if weights is not None:
        parts = zip(statistics, rows, counts, np.divide(weights, np.mean(weights)), strict=True)
        scores = [_refined(statistic, row, count) / weight for statistic, row, count, weight in parts]
    shared = np.array([row[:n_shared] for row in scores])
    pvalue, adjusted = combine(shared)
    if n_shared < n_all:
        partial = np.array([len(row) < n_all for row in rows])
        bounds = np.array([statistic.bound for statistic in statistics])
        beyond = partial & (pvalues == 1 / n_shared)
        pvalues[beyond] = np.clip(bounds[beyond], 1 / n_all, 1 / n_shared)
        share = 1.0 if partial.all() else _SHARE_OF_BOUNDS
        lower = bounds * partial.sum() / share
        if not partial.all():
            lower[~partial] = combine(np.array([row for row in scores if len(row) == n_all]))[1] / (1 - share)
        if pvalue == 1 / n_shared:
            pvalue = float(np.clip(lower.min(), 1 / n_all, pvalue))
            adjusted = np.where(adjusted == 1 / n_shared, np.clip(lower, 1 / n_all, 1 / n_shared), adjusted)
    return Combination(pvalue, pvalues, np.maximum(adjusted, pvalues), np.minimum(shared.min(axis=0), 1))


def _refined(statistic: Statistic, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """P-values in which the most extreme permutation gets credit for how far ahead it is.

    Otherwise overwhelming evidence in one test would only tie with the best permutation of each other test.
    The gap is measured against an exponential tail. All permutations are treated alike, so nothing rests on
    that shape but power.
    """
    scores = counts / len(counts)
    top = np.sort(statistic.extremity(values))[: -_TAIL - 2 : -1]
    gaps = top[:-1] - top[1:]
    if (
        counts.min() == 1
        and len(gaps) > 1
        and (scale := np.mean(gaps[1:] * np.arange(2, len(top)))) > 100 * statistic.noise
    ):
        scores[counts.argmin()] *= 2 * np.exp(-min(gaps[0] / scale, 600))
    return scores
