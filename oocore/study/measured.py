"""What a pass gives an analysis."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oocore.metrics import Reduced
from oocore.metrics.scales import Spreads
from oocore.stream import sized
from oocore.value_range import ValueRange


@sized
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
    #: Also for the checks: the features that add most to the distances, and the values before a logarithm.
    spreads: Spreads | None = None
    before_log: ValueRange | None = None

    @classmethod
    def of(cls, reduced: Reduced, names: Sequence[Hashable]) -> "Measured":
        """Name the results of a reduction. Those that have no name are for the checks."""
        results = dict(zip(names, reduced.results, strict=False))
        by_type = {type(result): result for result in reduced.results[len(names) :]}
        return cls(
            results,
            reduced.n_features,
            reduced.n_dropped,
            reduced.n_imputed,
            tallies=by_type.get(np.ndarray),
            spreads=by_type.get(Spreads),
            before_log=by_type.get(ValueRange),
        )

    def with_results(self, **results: Any) -> "Measured":
        """The same counts and tallies with other results, such as the small ones that leave the workers."""
        return replace(self, results={**results})
