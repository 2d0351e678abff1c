"""The cleaned values themselves, gathered in the pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile


@dataclass(frozen=True, eq=False)
class Columns(Summary):
    """Gathers the cleaned values at the sorted flat positions `wanted`, or at all.

    Its result is the values, (samples, features), and their positions.
    """

    wanted: np.ndarray | None = None
    name = "values"
    likes_genotypes = True

    def start(self, n_samples: int) -> list[tuple[np.ndarray, np.ndarray]]:
        return []

    def add(self, total: list[tuple[np.ndarray, np.ndarray]], tile: Tile) -> None:
        keep: Any = slice(None) if self.wanted is None else self._is_wanted(tile.positions)
        values = tile.values if tile.scale is None else tile.uncentred
        total.append((values[:, keep], tile.positions[keep]))

    def add_sparse(self, total: list[tuple[np.ndarray, np.ndarray]], tile: SparseTile) -> None:
        super().add_sparse(total, tile.select(self._is_wanted(tile.positions)))

    def add_genotypes(self, total: list[tuple[np.ndarray, np.ndarray]], tile: GenotypeTile) -> None:
        for dense in tile.select(self._is_wanted(tile.positions)).dense():
            total.append((dense.values, dense.positions))

    def _is_wanted(self, positions: np.ndarray) -> np.ndarray:
        if self.wanted is None:
            return np.ones(len(positions), bool)
        places = np.searchsorted(self.wanted, positions)
        return np.asarray(self.wanted.take(places, mode="clip") == positions)

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> Any:
        values = np.hstack([values for values, _ in total])
        positions = np.concatenate([positions for _, positions in total])
        if (np.diff(positions) > 0).all():
            return values, positions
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
