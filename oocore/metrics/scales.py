"""The scales of the values, tallied during the pass for the warnings about a study."""

from dataclasses import dataclass, field

import numpy as np

from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile
from oocore.value_range import ValueRange

# Only the first features are looked at in full, so that the cost does not grow with their number.
_FEATURES_IN_FULL = 2**12
_MOST_SAMPLES = 512
#: How many of the features that spread most are kept.
N_WIDEST = 6
# Beyond the first features, only one with this share of its tile's spread is worth measuring exactly.
_STANDS_OUT = 0.05


@dataclass
class Spreads:
    """The features that add most to the distances, and what all features add."""

    #: The flat positions of the widest features, and their spreads, from the largest down.
    positions: np.ndarray
    widest: np.ndarray
    #: The sum over all features, or an upper bound of it.
    total: float = 0.0
    #: The number of features that are not constant.
    n_varying: int = 0

    def include(self, other: "Spreads") -> None:
        """Add other features, in place."""
        self.total += other.total
        self.n_varying += other.n_varying
        if len(other.widest):
            positions = np.concatenate([self.positions, other.positions])
            spreads = np.concatenate([self.widest, other.widest])
            order = np.lexsort((positions, -spreads))[:N_WIDEST]
            self.positions = positions[order]
            self.widest = spreads[order]


@dataclass(frozen=True)
class FeatureSpreads(Summary):
    """Finds the features whose standard deviation, raised to `power`, is largest.

    With the power 2, a feature's spread is proportional to what it adds to the squared Euclidean distances.
    With 1, it is roughly so for Manhattan distances.
    """

    power: int = 2
    name: str = field(default="spreads of the features", init=False)
    sample_axes = ()
    likes_genotypes = True

    def start(self, n_samples: int) -> Spreads:
        return Spreads(np.empty(0, np.int64), np.empty(0))

    def add(self, total: Spreads, tile: Tile | GenotypeTile) -> None:
        if not tile.positions.size:
            return
        with np.errstate(over="ignore", invalid="ignore"):
            # A standard deviation is at most half the span, which the tile knows already.
            bounds = np.multiply(tile.spans, 0.5, dtype=float) ** self.power
            in_all = bounds.sum()
            n_varying = int(np.count_nonzero(tile.spans))
            if tile.positions[0] >= _FEATURES_IN_FULL and bounds.max() <= _STANDS_OUT * in_all:
                total.total += in_all
                total.n_varying += n_varying
                return
            exact = (tile.positions < _FEATURES_IN_FULL) | (bounds > _STANDS_OUT * in_all)
            spreads = _variances(tile, exact) ** (self.power / 2)
            in_all = spreads.sum() + bounds[~exact].sum()
        total.include(Spreads(tile.positions[exact], spreads, in_all, n_varying))

    def add_genotypes(self, total: Spreads, tile: GenotypeTile) -> None:
        self.add(total, tile)

    def add_sparse(self, total: Spreads, tile: SparseTile) -> None:
        matrix = tile.values
        n_samples = matrix.shape[0]
        filled = np.flatnonzero(np.diff(matrix.indptr))
        starts = matrix.indptr[filled]
        with np.errstate(over="ignore", invalid="ignore"):
            means = np.add.reduceat(matrix.data, starts) / n_samples
            # Most values are zero, so the two terms do not cancel.
            variances = np.add.reduceat(np.square(matrix.data), starts) / n_samples - means**2
        spreads = variances ** (self.power / 2)
        large = np.flatnonzero(spreads > total.widest[-1]) if len(total.widest) == N_WIDEST else slice(None)
        total.include(Spreads(tile.positions[filled][large], spreads[large], spreads.sum(), len(filled)))

    def combine(self, first: Spreads, second: Spreads) -> Spreads:
        both = self.start(0)
        both.include(first)
        both.include(second)
        return both

    def nbytes(self, n_samples: int) -> int:
        return 16 * N_WIDEST


def _variances(tile: Tile | GenotypeTile, wanted: np.ndarray) -> np.ndarray:
    """Return the variances of the features that are marked."""
    if isinstance(tile, GenotypeTile):
        return np.asarray(tile.variances[wanted])
    values = tile.values if wanted.all() else tile.values[:, wanted]
    # Without the shift, a large mean would cancel the digits of the variance.
    shifted = np.subtract(values, values[0], dtype=float)
    return np.asarray(np.einsum("ij,ij->j", shifted, shifted) / len(values) - shifted.mean(axis=0) ** 2)


@dataclass(frozen=True)
class RangeBeforeLog(Summary):
    """Finds the range that the first features had before "log1p" or "log2", which read nothing beforehand."""

    transform: str
    name: str = field(default="range before the transform", init=False)
    raw = True
    sample_axes = ()

    def start(self, n_samples: int) -> list[ValueRange]:
        return []

    def add(self, total: list[ValueRange], tile: Tile) -> None:
        first = tile.positions < _FEATURES_IN_FULL
        if first.any():
            step = -(-len(tile.values) // _MOST_SAMPLES)
            total.append(self._range(tile.values[::step, first]))

    def add_sparse(self, total: list[ValueRange], tile: SparseTile) -> None:
        first = tile.positions < _FEATURES_IN_FULL
        if first.any():
            step = -(-tile.values.shape[0] // _MOST_SAMPLES)
            entries = tile.values[:, first]
            total.append(self._range(entries.data[entries.indices % step == 0]))

    def finalise(self, total: list[ValueRange], n_features: int) -> ValueRange:
        return sum(total, ValueRange())

    def nbytes(self, n_samples: int) -> int:
        return 0

    def _range(self, logs: np.ndarray) -> ValueRange:
        undo = np.exp2 if self.transform == "log2" else np.expm1
        with np.errstate(over="ignore"):
            return ValueRange.of(undo(logs, dtype=float))
