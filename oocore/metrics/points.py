"""Distances from fixed points to the samples, gathered in the pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.metrics.summary import Metric, Summary
from oocore.metrics.tile import Tile, aligned_copy


@dataclass(frozen=True, eq=False)
class PointDistances(Summary):
    """Computes the distances from fixed points to the samples, with shape (points, samples).

    Each row of `points` is a point, in the data's units.
    """

    metric: Metric
    points: np.ndarray
    name = "distances to the test points"
    sample_axes = (1,)

    def start(self, n_samples: int) -> Any:
        return self.metric.start(len(self.points) + n_samples)

    def add(self, total: Any, tile: Tile) -> None:
        points = self.points[:, tile.positions]
        if tile.origin is not None:
            points = (points - tile.origin) * tile.scale
        values = aligned_copy(np.vstack([points, tile.values]), np.float64)
        self.metric.add(total, Tile(values, tile.positions, tile.dropped, tile.origin, tile.scale))

    def combine(self, first: Any, second: Any) -> Any:
        return self.metric.combine(first, second)

    def finalise(self, total: Any, n_features: int) -> np.ndarray:
        return self.metric.finalise(total, n_features)[: len(self.points), len(self.points) :]

    def nbytes(self, n_samples: int) -> int:
        return self.metric.nbytes(len(self.points) + n_samples)
