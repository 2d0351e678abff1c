"""All samples by some features whose values are 0, 1 or 2, for the kernels that count instead of adding."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from oocore.caching import cached_property
from oocore.kernels.genotypes.counting import GAP, copy_and_count, fill_gaps, sum_rows
from oocore.kernels.pairs.bits import bit_planes
from oocore.kernels.vectors import aligned_empty
from oocore.metrics.tile import TILE_WIDTH, Tile

# Bytes are quick to go through, so it takes a wide tile to repay the calls and the visit to each pair.
_WIDTH = 10 * TILE_WIDTH
# A square of this side stays in the cache as floats.
_PATCH = 192
# What each row of `counts` counts.
_VALUES = np.arange(5) / 2


@dataclass(frozen=True, eq=False)
class GenotypeTile:
    """Holds twice each value as `halves`, (samples, features), and the features' flat `positions`.

    The values are doubled because a median that fills a gap may end in a half. A gap is `GAP`.
    """

    halves: np.ndarray
    positions: np.ndarray
    #: How often each feature is 0, 0.5, 1, 1.5 and 2, with shape (5, features).
    counts: np.ndarray
    #: The type of the values in the ordinary tiles that are made of this one.
    dtype: type
    #: Positions that were left out for their missing values.
    dropped: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def cut(
        cls, block: np.ndarray, positions: np.ndarray, start: int, dtype: type, gap: int | None
    ) -> "GenotypeTile | None":
        """Copy out the tile of a contiguous 8-bit block that begins at column `start`, if it is genotypes."""
        positions = positions[start : start + _WIDTH]
        n_samples = len(block)
        halves = aligned_empty((n_samples, len(positions)), np.uint8)
        by_feature = np.zeros((3, len(positions)), np.int64)
        sample_counts = np.empty((3, n_samples), np.int64)
        # The kernel needs some code for gaps. If there is none, a value that it takes for one is no genotype.
        code = 255 if gap is None else gap % 256
        if not copy_and_count(block.view(np.uint8), start, code, halves, by_feature, sample_counts):
            return None
        ones, twos, gaps = by_feature
        if gap is None and gaps.any():
            return None
        counts = np.zeros((len(_VALUES), len(positions)), np.int64)
        counts[::2] = n_samples - ones - twos - gaps, ones, twos
        tile = cls(halves, positions, counts, dtype)
        vars(tile)["sample_counts"] = sample_counts
        return tile

    @cached_property
    def sample_counts(self) -> np.ndarray:
        """Each sample's numbers of ones, twos and gaps, with shape (3, samples)."""
        return np.array(
            [(self.halves == byte).view(np.uint8).sum(axis=1, dtype=np.uint16) for byte in (2, 4, GAP)], int
        )

    @cached_property
    def n_gaps(self) -> np.ndarray:
        """Each feature's number of missing values."""
        return np.asarray(len(self.halves) - self.counts.sum(axis=0))

    @property
    def has_gap(self) -> np.ndarray:
        """Marks the features that have missing values."""
        return self.n_gaps > 0

    @property
    def gaps(self) -> np.ndarray:
        """Marks the missing values."""
        return np.asarray(self.halves == GAP)

    @cached_property
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each feature's smallest and largest value. The largest is NaN if any is missing."""
        occurs = self.counts > 0
        low = np.where(occurs, _VALUES[:, None], _VALUES[-1]).min(axis=0)
        high = np.where(occurs, _VALUES[:, None], 0).max(axis=0)
        high[self.has_gap] = np.nan
        return low.astype(self.dtype), high.astype(self.dtype)

    @cached_property
    def spans(self) -> np.ndarray:
        """Each feature's largest value less its smallest."""
        return np.asarray(self.extremes[1] - self.extremes[0])

    @cached_property
    def medians(self) -> np.ndarray:
        """Each feature's median, over the values that are there."""
        up_to = self.counts[0].copy()
        known = len(self.halves) - self.n_gaps
        medians = np.zeros(len(known))
        # The median is the mean of the two middle values. Each rises by a step if too few lie below it.
        for counts in self.counts[1:]:
            medians += np.where(2 * up_to < known, 0.25, 0)
            medians += np.where(2 * up_to <= known, 0.25, 0)
            up_to += counts
        return medians

    @property
    def means(self) -> np.ndarray:
        """Each feature's mean over the values that are there, or NaN if none is."""
        with np.errstate(invalid="ignore"):
            return np.asarray(_VALUES @ self.counts / self.counts.sum(axis=0))

    @property
    def variances(self) -> np.ndarray:
        """Each feature's mean squared distance from its mean."""
        shares = self.counts / len(self.halves)
        return np.asarray((shares * np.square(_VALUES[:, None] - self.means)).sum(axis=0))

    @cached_property
    def is_whole(self) -> np.ndarray:
        """Marks the features that have no value which ends in a half."""
        return np.asarray(~self.counts[1::2].any(axis=0))

    @cached_property
    def planes(self) -> np.ndarray:
        """The bits of the features that are whole, for `kernels.pairs.bits`."""
        return bit_planes(self.halves, self.is_whole)

    def without_gaps(self, drop: bool) -> "GenotypeTile":
        """Return the tile without missing values, as `Tile.without_gaps` does. It fills them in place."""
        dropped = self.has_gap if drop else self.n_gaps == len(self.halves)
        tile = self.select(~dropped)
        counts = tile.counts.copy()
        if not drop:
            fills = (2 * tile.medians).astype(np.uint8)
            fill_gaps(tile.halves, fills)
            counts[fills, np.arange(len(fills))] += tile.n_gaps
        return GenotypeTile(tile.halves, tile.positions, counts, self.dtype, self.positions[dropped])

    def select(self, wanted: np.ndarray) -> "GenotypeTile":
        """Return a tile of the features that are marked."""
        if wanted.all():
            return self
        halves = self.halves.compress(wanted, axis=1)
        return GenotypeTile(halves, self.positions[wanted], self.counts[:, wanted], self.dtype)

    def dense(self) -> Iterator[Tile]:
        """Yield the same features as ordinary tiles. The first of them names the dropped ones."""
        low, high = self.extremes
        for start in range(0, max(len(self.positions), 1), TILE_WIDTH):
            columns = slice(start, start + TILE_WIDTH)
            halves = self.halves[:, columns]
            values = aligned_empty(halves.shape, self.dtype)
            np.multiply(halves, 0.5, out=values, dtype=self.dtype)
            if self.has_gap[columns].any():
                np.copyto(values, np.nan, where=halves == GAP)
            dropped = self.dropped if start == 0 else self.dropped[:0]
            tile = Tile(values, self.positions[columns], dropped)
            vars(tile).update(extremes=(low[columns], high[columns]), small_integers=True)
            yield tile

    @cached_property
    def origins(self) -> np.ndarray:
        """A typical value of each feature. The sums below are of the values less this, to keep digits."""
        return self.medians

    @cached_property
    def squares(self) -> np.ndarray:
        """Each feature's sum of squares."""
        return np.asarray((self.counts * np.square(_VALUES[:, None] - self.origins)).sum(axis=0))

    def sums_by(self, codes: np.ndarray) -> np.ndarray:
        """Return the sums over the samples with each code from 0, with shape (codes, features)."""
        sums = self._sums_of_bits(codes, GAP - 1) / 2
        return np.asarray(sums - self.sizes_by(codes) * self.origins)

    def sizes_by(self, codes: np.ndarray) -> np.ndarray:
        """Return the numbers of values behind `sums_by`, which leaves the gaps out."""
        sizes = np.bincount(codes)[:, None]
        if not self.has_gap.any():
            return np.broadcast_to(sizes, (len(sizes), len(self.positions)))
        return np.asarray(sizes - self._sums_of_bits(codes, GAP) / GAP)

    def _sums_of_bits(self, codes: np.ndarray, mask: int) -> np.ndarray:
        starts = np.append(0, np.cumsum(np.bincount(codes)))
        sums = np.zeros((len(starts) - 1, len(self.positions)))
        sum_rows(self.halves, mask, np.argsort(codes, kind="stable"), starts, sums)
        return sums

    def products(self, weights: np.ndarray) -> np.ndarray:
        """Return weights, (rows, samples), times the values, with shape (rows, features). Gaps add 0."""
        products = np.zeros((len(weights), len(self.positions)))
        origins = (2 * self.origins).astype(np.int8)
        has_gaps = self.has_gap.any()
        for start in range(0, len(origins), _PATCH):
            columns = slice(start, start + _PATCH)
            for first in range(0, len(self.halves), _PATCH):
                rows = slice(first, first + _PATCH)
                halves = self.halves[rows, columns]
                shifted = halves.view(np.int8) - origins[columns]
                if has_gaps:
                    shifted *= halves != GAP
                products[:, columns] += weights[:, rows] @ shifted.astype(float)
        return products / 2
