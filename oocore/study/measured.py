"""What a pass gives an analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oocore.metrics import Reduced


@dataclass(frozen=True, eq=False)
class Measured:
    """The result of each summary, under the name by which it was asked for."""

    results: dict[Any, Any]
    #: The features that were used. Precomputed distances do not say.
    n_features: int | None
    n_dropped: int = 0
    n_imputed: int = 0
    #: Two rows over the samples, for the checks: the depth, or NaN if it is not known, and the share of gaps.
    tallies: np.ndarray | None = None

    @classmethod
    def of(cls, reduced: Reduced, names: Sequence[Hashable]) -> "Measured":
        """Name the results of a reduction. One that has no name is the tallies."""
        results = dict(zip(names, reduced.results, strict=False))
        tallies = reduced.results[-1] if len(reduced.results) > len(names) else None
        return cls(results, reduced.n_features, reduced.n_dropped, reduced.n_imputed, tallies)

    def with_results(self, **results: Any) -> "Measured":
        """The same counts and tallies with other results, such as the small ones that leave the workers."""
        return replace(self, results={**results})
