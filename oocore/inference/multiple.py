"""Corrections for testing many hypotheses. A NaN is a hypothesis that was not tested."""

import numpy as np

#: The level at which the default names features and kinds of difference.
LEVEL = 0.05


def westfall_young(maxima: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Return Westfall and Young's single-step p-values, which control the family-wise error rate.

    `maxima` holds the largest statistic of the family under each permutation. It leaves out the observed
    labels, which always count as one. `thresholds` holds each hypothesis's observed statistic, less any
    allowance for rounding.
    """
    ordered = np.sort(maxima).astype(float)
    n_reaching = len(maxima) - np.searchsorted(ordered, thresholds)
    pvalues = (n_reaching + 1) / (len(maxima) + 1)
    return np.where(np.isnan(thresholds), np.nan, pvalues)


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values to control the false discovery rate."""
    ordered = _tested_in_order(pvalues)
    adjusted = ordered * len(ordered) / np.arange(1, len(ordered) + 1)
    return _looked_up(pvalues, ordered, np.minimum.accumulate(adjusted[::-1])[::-1])


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values to control the family-wise error rate."""
    ordered = _tested_in_order(pvalues)
    adjusted = ordered * np.arange(len(ordered), 0, -1)
    return _looked_up(pvalues, ordered, np.maximum.accumulate(adjusted))


def _tested_in_order(pvalues: np.ndarray) -> np.ndarray:
    return np.sort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]


def _looked_up(pvalues: np.ndarray, ordered: np.ndarray, adjusted: np.ndarray) -> np.ndarray:
    """Give each p-value its adjusted value, where `adjusted` goes with the sorted p-values `ordered`."""
    # Few adjusted values are distinct, so looking them up beats an argsort.
    ends = np.flatnonzero(np.diff(adjusted, append=np.inf))
    # NaN sorts after every number, so it finds the last entry.
    distinct = np.append(np.minimum(adjusted[ends], 1), np.nan)
    return distinct[np.searchsorted(ordered[ends], pvalues)]
