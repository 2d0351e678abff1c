"""Any summary, taken of the residuals of a linear model in place of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile, aligned_copy


def rounded_residuals(tile: Tile, residuals: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return a tile's residuals, (samples, features), rounded to 32 bits of each feature's range.

    Otherwise the errors of arithmetic would split ties, and leave something of a feature that the model
    explains wholly.
    """
    lowest, highest = tile.extremes
    with np.errstate(over="ignore"):
        spans = highest.astype(float) - lowest
    exponents = np.ceil(np.log2(np.where(spans > 0, spans, 1)))
    steps = np.exp2(exponents - 32)
    # Measuring from one sample keeps the digits of data with a large offset.
    rounded = np.rint(residuals(tile.double - tile.double[0]) / steps)
    rounded *= steps
    return rounded


@dataclass(frozen=True, eq=False)
class Residualised(Summary):
    """Computes another summary on each tile's residuals."""

    summary: Summary
    #: Maps values, (samples, features), to their residuals. It knows nothing of the labels.
    residuals: Callable[[np.ndarray], np.ndarray]

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.summary.name

    @property
    def sets_aside(self) -> bool:
        return self.summary.sets_aside

    def start(self, n_samples: int) -> Any:
        return self.summary.start(n_samples)

    def add(self, total: Any, tile: Tile) -> None:
        if tile.positions.size:
            values = aligned_copy(rounded_residuals(tile, self.residuals), np.float64)
            self.summary.add(total, Tile(values, tile.positions, tile.dropped))

    def set_aside(self, total: Any) -> Any:
        return self.summary.set_aside(total)

    def combine(self, first: Any, second: Any) -> Any:
        return self.summary.combine(first, second)

    def finalise(self, total: Any, n_features: int) -> Any:
        return self.summary.finalise(total, n_features)

    def nbytes(self, n_samples: int) -> int:
        return self.summary.nbytes(n_samples)
