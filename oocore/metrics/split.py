"""Several reductions in one pass, each over its own samples and with its own cleaning."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from oocore.errors import InputError
from oocore.metrics.reduction import Reduced, Reduction, Totals
from oocore.metrics.summary import Summary


@dataclass(frozen=True)
class Refusal:
    """Stands in for the result of one part that cannot be had, so that the other parts go on."""

    reason: str


@dataclass(frozen=True, eq=False)
class Part:
    """One reduction, and the samples that it is over."""

    reduction: Reduction
    #: The positions of its samples, in increasing order.
    rows: np.ndarray
    #: Names a sample and a feature, given their numbers.
    describe: Callable[[int, int], str]

    @property
    def nbytes(self) -> int:
        """The size of one total."""
        return sum(summary.nbytes(len(self.rows)) for summary in self.reduction.summaries)


@dataclass(frozen=True, eq=False)
class SplitReduction:
    """The three steps of a `Reduction`, for all parts at once. Its blocks hold the samples of all parts."""

    parts: Sequence[Part]

    def chunk(self, blocks: Iterable[tuple[Any, np.ndarray]]) -> list[Totals]:
        totals = [part.reduction.start(len(part.rows)) for part in self.parts]
        for values, positions in blocks:
            if sparse.issparse(values) and len(self.parts) > 1:
                values = values.tocsr()
            for part, total in zip(self.parts, totals, strict=True):
                own = values if len(part.rows) == values.shape[0] else values[part.rows]
                part.reduction.add(total, own, positions)
        return totals

    @property
    def setting_aside(self) -> list[Summary]:
        """The summaries that set something aside, in the order of `set_aside`."""
        return [summary for part in self.parts for summary in part.reduction.summaries if summary.sets_aside]

    def set_aside(self, totals: list[Totals]) -> list[Any]:
        """Take out of one task's totals what must not be combined."""
        return [
            summary.set_aside(own)
            for part, total in zip(self.parts, totals, strict=True)
            for summary, own in zip(part.reduction.summaries, total.parts, strict=True)
            if summary.sets_aside
        ]

    def combine(self, first: list[Totals], second: list[Totals]) -> list[Totals]:
        both = zip(self.parts, first, second, strict=True)
        return [part.reduction.combine(one, other) for part, one, other in both]

    def finalise(self, totals: list[Totals]) -> list[Reduced | Refusal]:
        results: list[Reduced | Refusal] = []
        for part, total in zip(self.parts, totals, strict=True):
            try:
                results.append(part.reduction.finalise(total, part.describe))
            except InputError as error:
                # A gap that the user did not expect is a fault of the data, and not of one part.
                if len(self.parts) == 1 or total.gap is not None:
                    raise
                results.append(Refusal(str(error)))
        return results
