"""The one resampling loop, and how extreme a statistic is among its permutations."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import Any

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


@dataclass(frozen=True)
class Share:
    """One of `count` consecutive parts of a plan's batches, and the threads that may evaluate it."""

    number: int = 0
    count: int = 1
    n_threads: int = 1

    def of(self, plan: Plan) -> Iterator[Relabellings]:
        """Yield its batches. Those before them are drawn and dropped, so the seed gives the same ones."""
        size = batch_size(plan.design)
        n_batches = count_batches(plan)
        start = n_batches * self.number // self.count
        stop = n_batches * (self.number + 1) // self.count
        return islice(plan.batches(size), start, None if self.number == self.count - 1 else stop)


_WHOLE = Share()


class PermutationTest(ABC):
    """Statistics and their plan, in a form that can travel: each process builds the statistics for itself."""

    _statistics: list[Statistic] | None = None

    @property
    @abstractmethod
    def plan(self) -> Plan:
        """The permutations."""

    @abstractmethod
    def build_statistics(self) -> list[Statistic]:
        """Build all that does not depend on the labels."""

    def prepare(self) -> list[Statistic]:
        """Return the statistics, which are built once."""
        if self._statistics is None:
            self._statistics = self.build_statistics()
        return self._statistics

    def permute(self, share: Share = _WHOLE, advance: Callable[[float], None] | None = None) -> np.ndarray:
        """Return one share of the columns that `resample` gives."""
        return resample(self.prepare(), self.plan, advance, share)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_statistics": None}


def batch_size(design: Design) -> int:
    """Choose a batch that repays reading the matrix once for it, yet takes little memory."""
    return int(np.clip(2**22 // (design.n_rows * max(len(design.labels) - 1, 1)), 256, 1024))


def count_batches(plan: Plan) -> int:
    return -(-plan.n_relabellings // batch_size(plan.design))


def resample(
    statistics: Sequence[Statistic],
    plan: Plan,
    advance: Callable[[float], None] | None = None,
    share: Share = _WHOLE,
) -> np.ndarray:
    """Evaluate all statistics on the same permutations, giving shape (statistics, 1 + permutations).

    The first column holds the observed values. A share has only some of the columns.
    """

    def evaluate(batch: Relabellings) -> np.ndarray:
        return np.array([statistic.evaluate(batch) for statistic in statistics])

    # This comes first in every share, so that whatever is built on first use is built by one thread.
    observed = evaluate(plan.observed())
    values = [observed if share.number == 0 else observed[:, :0]]
    for evaluated in _side_by_side(evaluate, share.of(plan), share.n_threads):
        values.append(evaluated)
        if advance:
            advance(evaluated.shape[1] / plan.n_relabellings)
    return np.hstack(values)


def _side_by_side(
    evaluate: Callable[[Relabellings], np.ndarray], batches: Iterator[Relabellings], n_threads: int
) -> Iterator[np.ndarray]:
    """Evaluate the batches in their order, and draw only one more of them than there are threads."""
    if n_threads == 1:
        yield from map(evaluate, batches)
        return
    with ThreadPoolExecutor(n_threads) as pool:
        running = deque(pool.submit(evaluate, batch) for batch in islice(batches, n_threads))
        for batch in batches:
            running.append(pool.submit(evaluate, batch))
            yield running.popleft().result()
        yield from (future.result() for future in running)
