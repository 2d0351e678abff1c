"""Summaries other than a metric that particular tests need, and that ride along in the same pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.kernels.triples import add_triple_counts
from oocore.metrics.summary import Metric, Summary
from oocore.metrics.tile import Tile, aligned_copy


@dataclass(frozen=True)
class TripleCounts(Summary):
    """T[r, i, j], the number of features in which samples i and j are both at most sample r."""

    name = "counts over triples of samples"
    sample_axes = (0, 1, 2)

    def start(self, n_samples: int) -> np.ndarray:
        return np.zeros((n_samples,) * 3, np.int64)

    def add(self, total: np.ndarray, tile: Tile) -> None:
        ranks = np.pad(tile.ranks, ((0, 0), (0, -tile.positions.size % 64)))
        for row, counts in zip(ranks, total, strict=True):
            # Counting where neither is above treats the padding as a match, which is taken off again.
            add_triple_counts(~np.packbits(ranks > row, axis=1).view(np.uint64), counts)
        total -= ranks.shape[1] - tile.positions.size

    def nbytes(self, n_samples: int) -> int:
        return 8 * n_samples**3


@dataclass(frozen=True, eq=False)
class Columns(Summary):
    """The cleaned values themselves, at the sorted flat positions `wanted` or at all: (values, positions)."""

    wanted: np.ndarray | None = None
    name = "values"

    def start(self, n_samples: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return []

    def add(self, total: list[tuple[np.ndarray, np.ndarray]], tile: Tile) -> None:
        keep: Any = slice(None)
        if self.wanted is not None:
            keep = (
                self.wanted.take(np.searchsorted(self.wanted, tile.positions), mode="clip") == tile.positions
            )
        values = tile.values if tile.scale is None else tile.uncentred
        total.append((values[:, keep], tile.positions[keep]))

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> Any:
        positions = np.concatenate([part[1] for part in total])
        order = np.argsort(positions)
        return np.hstack([part[0] for part in total])[:, order], positions[order]

    def nbytes(self, n_samples: int) -> int:
        return 0


@dataclass(frozen=True)
class AllValues(Columns):
    """The whole matrix, for the one test that needs fewer features than samples."""

    sample_axes = (0,)

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> np.ndarray:
        return np.asarray(super().finalise(total, n_features)[0], float)


@dataclass(frozen=True, eq=False)
class PointDistances(Summary):
    """The distance from each of some fixed points (rows, in the data's units) to each sample."""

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
