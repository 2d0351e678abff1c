"""Counts over triples of samples, for the published variance of the Cramér–von Mises statistic."""

from dataclasses import dataclass

import numpy as np

from oocore.kernels.triples import add_triple_counts
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile


@dataclass(frozen=True)
class TripleCounts(Summary):
    """Counts, as T[r, i, j], the features in which samples i and j are both at most sample r."""

    name = "counts over triples of samples"
    sample_axes = (0, 1, 2)

    def start(self, n_samples: int) -> np.ndarray:
        return np.zeros((n_samples, n_samples, n_samples), np.int64)

    def add(self, total: np.ndarray, tile: Tile) -> None:
        ranks = np.pad(tile.ranks, ((0, 0), (0, -tile.positions.size % 64)))
        for row, counts in zip(ranks, total, strict=True):
            # Counting where neither is above treats the padding as a match, which is taken off again.
            add_triple_counts(~np.packbits(ranks > row, axis=1).view(np.uint64), counts)
        total -= ranks.shape[1] - tile.positions.size

    def nbytes(self, n_samples: int) -> int:
        return 8 * n_samples**3
