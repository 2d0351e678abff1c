"""The one resampling loop, and how extreme a statistic is among its permutations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.relabellings import Plan, Relabellings

#: How far rounding may move a sum, as a share of the size of its terms.
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Statistic:
    """A test statistic, with everything that does not depend on the labels already built."""

    evaluate: Callable[[Relabellings], np.ndarray]
    #: Differences in extremity up to this are rounding, and count as ties.
    noise: float = 0.0
    #: A monotone map under which larger is more extreme.
    extremity: Callable[[np.ndarray], np.ndarray] = np.positive
    #: An upper bound on the observed p-value, for a statistic that may not see every permutation.
    bound: float = 1.0

    def count_as_extreme(self, values: np.ndarray) -> np.ndarray:
        """Count, for each value, the values that are at least as extreme, itself included."""
        scores = self.extremity(values)
        order = np.argsort(scores)
        ordered = scores[order]
        thresholds = ordered - self.noise - ROUNDING * abs(ordered)
        counts = np.empty(len(scores), int)
        counts[order] = len(scores) - np.searchsorted(ordered, thresholds)
        return counts


def batch_size(design: Design) -> int:
    """Choose a batch that fits the cache, yet is large enough to repay reading the matrix once for it."""
    return int(np.clip(2**17 // design.n_rows, 256, 1024))


def resample(
    statistics: Sequence[Statistic], plan: Plan, advance: Callable[[float], None] | None = None
) -> np.ndarray:
    """Evaluate all statistics on the same permutations, giving shape (statistics, 1 + permutations).

    The first column holds the observed values.
    """
    observed = plan.observed()
    values = [[statistic.evaluate(observed) for statistic in statistics]]
    for batch in plan.batches(batch_size(plan.design)):
        values.append([statistic.evaluate(batch) for statistic in statistics])
        if advance:
            advance(len(batch) / plan.n_relabellings)
    return np.hstack(values)
