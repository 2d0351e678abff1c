"""Corrections for testing many hypotheses. A NaN is a hypothesis that was not tested."""

from collections.abc import Callable

import numpy as np


def _adjust(pvalues: np.ndarray, in_order: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    adjusted = np.full(len(pvalues), np.nan)
    adjusted[order] = np.minimum(in_order(pvalues[order]), 1)
    return adjusted


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """P-values adjusted to hold the false discovery rate."""
    return _adjust(
        pvalues, lambda p: np.minimum.accumulate((p * len(p) / np.arange(1, len(p) + 1))[::-1])[::-1]
    )


def holm(pvalues: np.ndarray) -> np.ndarray:
    """P-values adjusted to hold the chance of any false discovery."""
    return _adjust(pvalues, lambda p: np.maximum.accumulate(p * np.arange(len(p), 0, -1)))
