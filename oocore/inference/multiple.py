"""Corrections for testing many hypotheses. A NaN is a hypothesis that was not tested."""

from abc import ABC, abstractmethod
from typing import Any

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


class Stepwise(ABC):
    """An adjustment that scales each p-value by its rank, and then steps through them to keep their order."""

    #: The way in which it steps through the sorted p-values.
    direction: slice
    #: Holds a scaled p-value to the last one that was stepped over, and what it starts from.
    limit: np.ufunc
    no_limit: float

    @abstractmethod
    def scaled(self, pvalues: np.ndarray, n_before: np.ndarray, n_equal: Any, n_tests: int) -> np.ndarray:
        """Scale p-values that each stand for `n_equal` tests, and come after `n_before` others."""

    def in_order(self, scaled: np.ndarray) -> np.ndarray:
        """Make scaled p-values rise as the sorted p-values do."""
        return np.asarray(self.limit.accumulate(scaled[self.direction])[self.direction])

    def adjust(self, pvalues: np.ndarray) -> np.ndarray:
        """Return the adjusted p-values of a whole family."""
        ordered = np.sort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
        scaled = self.scaled(ordered, np.arange(len(ordered)), 1, len(ordered))
        return looked_up(pvalues, ordered, self.in_order(scaled))


class _BenjaminiHochberg(Stepwise):
    direction = slice(None, None, -1)
    limit = np.minimum
    no_limit = np.inf

    def scaled(self, pvalues: np.ndarray, n_before: np.ndarray, n_equal: Any, n_tests: int) -> np.ndarray:
        return np.asarray(pvalues * n_tests / (n_before + n_equal))


class _Holm(Stepwise):
    direction = slice(None)
    limit = np.maximum
    no_limit = 0.0

    def scaled(self, pvalues: np.ndarray, n_before: np.ndarray, n_equal: Any, n_tests: int) -> np.ndarray:
        return np.asarray(pvalues * (n_tests - n_before))


BENJAMINI_HOCHBERG: Stepwise = _BenjaminiHochberg()
HOLM: Stepwise = _Holm()


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values to control the false discovery rate."""
    return BENJAMINI_HOCHBERG.adjust(pvalues)


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Adjust p-values to control the family-wise error rate."""
    return HOLM.adjust(pvalues)


def looked_up(pvalues: np.ndarray, ordered: np.ndarray, adjusted: np.ndarray) -> np.ndarray:
    """Give each p-value its adjusted value, where `adjusted` goes with the sorted p-values `ordered`."""
    # Few adjusted values are distinct, so looking them up beats an argsort.
    ends = np.flatnonzero(np.diff(adjusted, append=np.inf))
    # NaN sorts after every number, so it finds the last entry.
    distinct = np.append(np.minimum(adjusted[ends], 1), np.nan)
    return distinct[_places_among(ordered[ends], pvalues)]


def _places_among(steps: np.ndarray, pvalues: np.ndarray) -> np.ndarray:
    """Return `np.searchsorted(steps, pvalues)`, but search only where a step lies close to the p-value."""
    # With a power of two, the products below are exact.
    n_cells = 2 ** (len(pvalues) // 16).bit_length()
    at_edges = np.searchsorted(steps, np.arange(n_cells + 1) / n_cells)
    # The last cell takes 1 and NaN. It gets -1, as does every other that has a step in it.
    of_cells = np.append(np.where(np.diff(at_edges) == 0, at_edges[:-1], -1), -1)
    places = of_cells[np.fmin(pvalues * n_cells, n_cells).astype(np.intp)]
    unknown = np.flatnonzero(places < 0)
    places[unknown] = np.searchsorted(steps, pvalues[unknown])
    return np.asarray(places)
