"""The cleaned values themselves, gathered in the pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile


@dataclass(frozen=True, eq=False)
class Columns(Summary):
    """Gathers the cleaned values at the sorted flat positions `wanted`, or at all.

    Its result is the values, (samples, features), and their positions.
    """

    wanted: np.ndarray | None = None
    name = "values"

    def start(self, n_samples: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return []

    def add(self, total: list[tuple[np.ndarray, np.ndarray]], tile: Tile) -> None:
        keep: Any = slice(None)
        if self.wanted is not None:
            places = np.searchsorted(self.wanted, tile.positions)
            keep = self.wanted.take(places, mode="clip") == tile.positions
        values = tile.values if tile.scale is None else tile.uncentred
        total.append((values[:, keep], tile.positions[keep]))

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> Any:
        values = np.hstack([values for values, _ in total])
        positions = np.concatenate([positions for _, positions in total])
        order = np.argsort(positions)
        return values[:, order], positions[order]

    def nbytes(self, n_samples: int) -> int:
        return 0


@dataclass(frozen=True)
class AllValues(Columns):
    """Gathers the whole matrix, for the one test that needs fewer features than samples."""

    sample_axes = (0,)

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> np.ndarray:
        return np.asarray(super().finalise(total, n_features)[0], float)
