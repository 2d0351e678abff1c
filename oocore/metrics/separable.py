"""The general family of distances that users define by two functions."""

from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
from scipy.spatial.distance import squareform

from oocore.caching import cached_property
from oocore.errors import InputError, check_count
from oocore.metrics.summary import Metric
from oocore.metrics.tile import Tile


@dataclass
class _BlockSums:
    """Holds the sums over whole blocks of features, and the features that still wait for their block."""

    #: The sum of psi over whole blocks for each pair of samples, and the number of those blocks.
    sums: np.ndarray
    count: int
    #: The waiting features' values, (samples, features), their positions, and which were not dropped.
    columns: np.ndarray
    positions: np.ndarray
    kept: np.ndarray


def _apply(function: Callable[[Any], Any], values: np.ndarray) -> np.ndarray:
    """Apply a user's function to an array, one value at a time if it does not take arrays."""
    try:
        return np.broadcast_to(np.asarray(function(values), float), values.shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(values)


@dataclass(frozen=True, repr=False)
class Separable(Metric):
    """The distance h(mean over blocks of psi(‖x_block - y_block‖)).

    Parameters
    ----------
    psi, h : callable
        Increasing functions that are 0 at 0. They are given arrays; one that takes only numbers works,
        slowly. Without `h`, the mean is the distance.
    block : int
        The number of consecutive features in a block, in the order of the flattened feature dimensions.
        The last block may be shorter. Blocks let a test see how neighbouring features depend on each other.

    References
    ----------
    Sarkar, Biswas and Ghosh (2020), On some graph-based two-sample tests for high dimension, low sample
    size data, sections 1 and 5.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> root_mean_square = oocore.Separable(np.square, np.sqrt)
    >>> distances = oocore.pairwise(np.array([[0, 0], [1, 7]]), root_mean_square)
    >>> float(distances[root_mean_square.name][0, 1])
    5.0
    """

    psi: Callable[[Any], Any]
    h: Callable[[Any], Any] = np.positive
    block: int = 1

    def __post_init__(self) -> None:
        check_count("block", self.block)
        for name, function in (("psi", self.psi), ("h", self.h)):
            if not callable(function) or not abs(_apply(function, np.zeros(2))[0]) < 1e-12:
                raise InputError(
                    f"{name} must be a function that is 0 at 0, so that equal samples are 0 apart."
                )

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        """The name is made from the functions' values, so that only they find a saved matrix again."""
        digest = sha256(str(self.block).encode())
        for function in (self.psi, self.h):
            with np.errstate(all="ignore"):
                try:
                    values = _apply(function, np.geomspace(1e-9, 1e9, 4096))
                except OverflowError:
                    values = _apply(function, np.geomspace(1e-9, 10, 4096))
                digest.update(values.astype("<f4").tobytes())
        return f"separable_{digest.hexdigest()[:8]}"

    def start(self, n_samples: int) -> _BlockSums:
        sums = np.zeros(n_samples * (n_samples - 1) // 2)
        return _BlockSums(sums, 0, np.empty((n_samples, 0)), np.empty(0, int), np.empty(0, bool))

    def add(self, total: _BlockSums, tile: Tile) -> None:
        # A dropped feature keeps its place in its block, as a column of zeros.
        columns = np.hstack([tile.double, np.zeros((len(tile.values), tile.dropped.size))])
        kept = np.arange(columns.shape[1]) < tile.positions.size
        self._absorb(total, columns, np.concatenate([tile.positions, tile.dropped]), kept)

    def combine(self, first: _BlockSums, second: _BlockSums) -> _BlockSums:
        sums = first.sums + second.sums
        count = first.count + second.count
        total = _BlockSums(sums, count, first.columns, first.positions, first.kept)
        self._absorb(total, second.columns, second.positions, second.kept)
        return total

    def finalise(self, total: _BlockSums, n_features: int) -> np.ndarray:
        sums = total.sums.copy()
        count = total.count
        if total.kept.any():
            self._add_blocks(sums, total.columns[:, None, :])
            count += 1
        distances = _apply(self.h, sums / count)
        if (distances < 0).any():
            raise InputError("psi and h gave a negative distance. Both must increase from 0.")
        return squareform(distances)

    def _absorb(
        self, total: _BlockSums, columns: np.ndarray, positions: np.ndarray, kept: np.ndarray
    ) -> None:
        """Join features to those that wait, and move every block that is now whole into the sums."""
        positions = np.concatenate([total.positions, positions])
        order = np.argsort(positions)
        positions = positions[order]
        kept = np.concatenate([total.kept, kept])[order]
        columns = np.hstack([total.columns, columns])[:, order]
        _, n_present = np.unique(positions // self.block, return_counts=True)
        whole = np.repeat(n_present == self.block, n_present)
        self._add_blocks(total.sums, columns[:, whole].reshape(len(columns), -1, self.block))
        total.count += int(kept[whole].reshape(-1, self.block).any(axis=1).sum())
        total.columns = columns[:, ~whole]
        total.positions = positions[~whole]
        total.kept = kept[~whole]

    def _add_blocks(self, sums: np.ndarray, blocks: np.ndarray) -> None:
        """Add psi of the distance in each block to `sums`. `blocks` has shape (samples, blocks, features)."""
        if not blocks.size:
            return
        by_feature = np.ascontiguousarray(blocks.transpose(2, 0, 1))
        start = 0
        for row in range(len(blocks) - 1):
            differences = by_feature[:, row + 1 :] - by_feature[:, row : row + 1]
            if len(by_feature) == 1:
                norms = np.abs(differences[0])
            else:
                norms = np.sqrt(np.square(differences).sum(axis=0))
            sums[start : start + len(norms)] += _apply(self.psi, norms).sum(axis=1)
            start += len(norms)
