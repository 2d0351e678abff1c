"""A cache-sized piece of the data: all samples by some features, cleaned and ready for the kernels."""

from dataclasses import dataclass, field, replace

import numpy as np

from oocore.caching import cached_property
from oocore.kernels.copying import NARROWEST, copy_with_extremes
from oocore.kernels.pairs.triangle import LARGEST_FACTOR
from oocore.kernels.ranks import lowest_ranks
from oocore.kernels.small_integers import count_halves, fill_with_medians
from oocore.kernels.vectors import aligned_empty

# A multiple of the vector width but no power of two, whose rows would compete for the same cache sets.
# Twice as wide, a float32 sum of equal terms would be off by more than 1e-6.
TILE_WIDTH = 960
_WORTH_COMPILING = 2**16


@dataclass(frozen=True, eq=False)
class Tile:
    """Holds finite `values`, (samples, features), and the features' flat `positions` in the whole array.

    The values are float32 or float64.
    """

    values: np.ndarray
    positions: np.ndarray
    #: Positions that were left out for their missing values.
    dropped: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    #: If standardized, the data is `origin + values / scale`.
    origin: np.ndarray | None = None
    scale: np.ndarray | None = None
    #: Whether the values were read as 8-bit integers. A median that fills a gap may end in a half.
    #: It is no argument, so that `replace` cannot hand it on to other values.
    small_integers: bool = field(default=False, init=False)

    @classmethod
    def cut(
        cls, chunk: np.ndarray, positions: np.ndarray, start: int, dtype: type, gap: int | None = None
    ) -> "Tile":
        """Copy out the tile of a chunk that begins at column `start`.

        It may still have missing values. In a chunk of 8-bit integers, the code `gap` stands for one.
        """
        positions = positions[start : start + TILE_WIDTH]
        if chunk.itemsize == 1:
            codes = chunk[:, start : start + TILE_WIDTH]
            tile = cls(aligned_copy(codes, dtype), positions)
            low = codes.min(axis=0).astype(dtype)
            high = codes.max(axis=0).astype(dtype)
            if gap is not None:
                gaps = codes == gap
                if gaps.any():
                    np.copyto(tile.values, np.nan, where=gaps)
                    high[gaps.any(axis=0)] = np.nan
            vars(tile).update(extremes=(low, high), small_integers=True)
            return tile
        is_small = chunk.size < _WORTH_COMPILING or len(positions) < NARROWEST
        if chunk.dtype != dtype or not chunk.flags.c_contiguous or is_small:
            return cls(aligned_copy(chunk[:, start : start + TILE_WIDTH], dtype), positions)
        tile = cls(aligned_empty((len(chunk), len(positions)), dtype), positions)
        low, high = aligned_empty((2, len(positions)), dtype)
        copy_with_extremes(chunk, start, tile.values, low, high)
        vars(tile)["extremes"] = low, high
        return tile

    @cached_property
    def double(self) -> np.ndarray:
        """The values in float64."""
        return self.values if self.values.dtype == np.float64 else aligned_copy(self.values, np.float64)

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's smallest and largest value."""
        return self.values.min(axis=0), self.values.max(axis=0)

    @property
    def has_gap(self) -> np.ndarray:
        """Marks the features that have missing values."""
        return np.asarray(~(np.isfinite(self.extremes[0]) & np.isfinite(self.extremes[1])))

    @property
    def gaps(self) -> np.ndarray:
        """Marks the missing values."""
        return np.asarray(~np.isfinite(self.values))

    @cached_property
    def spans(self) -> np.ndarray:
        """Each feature's largest value less its smallest."""
        with np.errstate(over="ignore"):
            return self.extremes[1] - self.extremes[0]

    @cached_property
    def has_even_spans(self) -> bool:
        """Whether float32 sums would neither overflow, underflow nor drown in an outlier."""
        spans = np.sort(self.spans[self.spans > 0])
        if not spans.size:
            return True
        median = float(spans[spans.size // 2])
        return bool(1e-10 < spans[-1] < min(1e15, 100 * median))

    @cached_property
    def summable(self) -> np.ndarray:
        """The values in float32 only where that is safe. Sums of small integers stay exact."""
        single = self.values.dtype == np.float32 and not self.small_integers and self.has_even_spans
        return self.values if single else self.double

    @cached_property
    def halves(self) -> np.ndarray | None:
        """Twice each value's height above its feature's least, if they are integers in a narrow range."""
        if not self.small_integers or 2 * self.spans.max(initial=0) > LARGEST_FACTOR:
            return None
        halves = aligned_empty(self.values.shape, np.uint8)
        count_halves(self.values, self.extremes[0], halves)
        return halves

    @cached_property
    def ranks(self) -> np.ndarray:
        """For each value, the number of smaller ones in its feature."""
        if self.halves is None or self.spans.max(initial=0) > 4:
            return lowest_ranks(self.values)
        return lowest_ranks(self.halves)

    @property
    def uncentred(self) -> np.ndarray:
        """The values with their origin put back, for uses that a shift would change."""
        if self.origin is None or self.scale is None:
            return self.double
        return self.double + self.origin * self.scale

    def standardized(self) -> "Tile":
        """Return the tile with each feature shifted near 0 and scaled to standard deviation 1."""
        # Moving to a typical value first keeps the digits of data with a large offset.
        # The median of three samples is typical enough.
        first, middle, last = self.double[[0, len(self.values) // 2, -1]]
        origin = np.clip(first, np.minimum(middle, last), np.maximum(middle, last))
        values = aligned_copy(self.double - origin, np.float64)
        deviation = values.std(axis=0, ddof=1)
        scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
        values *= scale
        return replace(self, values=values, origin=origin, scale=scale)

    def without_gaps(self, drop: bool) -> "Tile":
        """Return the tile without missing values.

        With `drop`, features that have any are left out. Otherwise they are filled with the feature's median,
        in place, and only features that have no value at all are left out.
        """
        values = self.values
        gaps = self.gaps
        dropped = gaps.any(axis=0) if drop else gaps.all(axis=0)
        filled = gaps.any(axis=0) & ~dropped
        if filled.any() and self.small_integers:
            fill_with_medians(values, int(np.nanmin(values)), int(np.nanmax(values)))
        elif filled.any():
            values = self.double
            values[:, filled] = _with_medians(values[:, filled], gaps[:, filled])
        if dropped.any():
            values = aligned_copy(values.compress(~dropped, axis=1), values.dtype.type)
        tile = Tile(values, self.positions[~dropped], self.positions[dropped])
        vars(tile)["small_integers"] = self.small_integers
        return tile

    def select(self, columns: np.ndarray, positions: np.ndarray, dropped: np.ndarray) -> "Tile":
        """Return a tile of some of the columns, under the positions that they have in another array."""
        origin = None if self.origin is None else self.origin[columns]
        scale = None if self.scale is None else self.scale[columns]
        return Tile(self.values.take(columns, axis=1), positions, dropped, origin, scale)


def aligned_copy(values: np.ndarray, dtype: type) -> np.ndarray:
    """Copy values to memory that is aligned for vector instructions."""
    copy = aligned_empty(values.shape, dtype)
    copy[...] = values
    return copy


def _with_medians(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Fill each column's gaps with its median. One sort is many times as quick as `np.nanmedian`."""
    ordered = np.sort(np.ascontiguousarray(np.where(gaps, np.inf, values).T))
    known = len(values) - gaps.sum(axis=0)
    columns = np.arange(values.shape[1])
    lower = ordered[columns, (known - 1) // 2]
    upper = ordered[columns, known // 2]
    # Halving first cannot overflow.
    return np.where(gaps, lower / 2 + upper / 2, values)
