"""The Bray–Curtis dissimilarity between abundances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.errors import InputError, listing
from oocore.metrics.differences import Manhattan
from oocore.metrics.summary import Metric
from oocore.metrics.tile import Tile

_DIFFERENCES = Manhattan()


@dataclass(frozen=True, repr=False)
class BrayCurtis(Metric):
    """The Manhattan distance between two samples, over the sum of their totals."""

    name = "braycurtis"

    def start(self, n_samples: int) -> tuple[Any, np.ndarray]:
        return _DIFFERENCES.start(n_samples), np.zeros(n_samples)

    def add(self, total: tuple[Any, np.ndarray], tile: Tile) -> None:
        differences, sums = total
        values = tile.values if tile.scale is None else tile.uncentred
        if values.min(initial=0) < 0:
            sample, column = np.argwhere(values < 0)[0]
            raise InputError(
                "The braycurtis distance is for abundances, and there are negative values, as in the sample "
                f"at position {sample} and the feature at position {tile.positions[column]}. Give counts or "
                "proportions, not centred values, or use the metric 'manhattan'. Taking out covariates "
                "makes values negative too: to adjust this distance for them, use permanova."
            )
        _DIFFERENCES.add(differences, tile)
        sums += values.sum(axis=1, dtype=float)

    def combine(self, first: tuple[Any, np.ndarray], second: tuple[Any, np.ndarray]) -> Any:
        return _DIFFERENCES.combine(first[0], second[0]), first[1] + second[1]

    def finalise(self, total: tuple[Any, np.ndarray], n_features: int) -> np.ndarray:
        differences, sums = total
        empty = np.flatnonzero(sums == 0)
        if len(empty) > 1:
            raise InputError(
                "The braycurtis distance is undefined between samples whose values are all zero, as are "
                f"those at positions {listing(empty)}. Leave them out, or choose another metric."
            )
        distances = _DIFFERENCES.finalise(differences, n_features)
        for row, own in zip(distances, sums, strict=True):
            np.divide(row, sums + own, out=row, where=row > 0)
        return np.minimum(distances, 1, out=distances)

    def nbytes(self, n_samples: int) -> int:
        return _DIFFERENCES.nbytes(n_samples)
