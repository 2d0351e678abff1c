"""The chunk plan: how the chunks of any layout become panels of all samples by some features."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import ceil, prod
from typing import Any

import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from oocore.arrays import Box, dense
from oocore.chunking import chunk_limit, chunk_target
from oocore.stream.source import Source
from oocore.stream.sparse_bands import shared_columns

# Below this, Dask's cost for a task is no longer small beside the work.
_SMALLEST_PANEL = 4 * 2**20
# Enough tasks to keep the threads of one machine busy on data that would fit in a few chunks.
_ENOUGH_PANELS = 16
_SPARSE_PANELS = 4
_ENTRIES_PER_SAMPLE = 64


@dataclass(frozen=True, eq=False)
class Piece:
    """Some features of one column of chunks, that is, of the chunks that differ only in their samples."""

    #: The column's place in the grid of feature chunks, and its first feature.
    column: tuple[int, ...]
    origin: tuple[int, ...]
    #: The features, counted from the origin.
    box: Box

    @property
    def width(self) -> int:
        return prod(side.stop - side.start for side in self.box)

    def positions(self, feature_shape: tuple[int, ...]) -> np.ndarray:
        """The features' flat positions in the whole array."""
        sides = [
            at + np.arange(side.start, side.stop) for at, side in zip(self.origin, self.box, strict=True)
        ]
        return np.ravel_multi_index(np.ix_(*sides), feature_shape).ravel()

    def cut(self, chunk: np.ndarray, axis: int, rows: np.ndarray | None) -> np.ndarray:
        """This piece of one chunk, as samples by features."""
        values = np.moveaxis(dense(chunk), axis, 0)[(slice(None), *self.box)]
        return (values if rows is None else values[rows]).reshape(-1, self.width)

    def cut_sparse(self, chunk: Any, axis: int, rows: np.ndarray | None) -> Any:
        """The same for a sparse chunk, which stays sparse."""
        values = chunk.T if axis else chunk
        values = values if values.format in ("csr", "csc") else values.tocsc()
        if self.width < values.shape[1]:
            (columns,) = self.box
            values = shared_columns(values, columns) if values.format == "csc" else values[:, columns]
        return values if rows is None else values[rows]


@dataclass(frozen=True, eq=False)
class ChunkPlan:
    #: For each chunk along the samples that has any to keep: its number, and the rows to keep or None for
    #: all.
    bands: list[tuple[int, np.ndarray | None]]
    #: The pieces that each task reduces.
    panels: list[list[Piece]]
    #: Whether a column of chunks is too large to hold, so that it must be cut up and put aside first.
    staged: bool
    #: The runs of `bands` that are then cut up by one task.
    sent_together: list[slice]

    @classmethod
    def of(cls, source: Source, total_bytes: int) -> "ChunkPlan":
        """`total_bytes` is the size of a task's result, which a smaller panel would not repay."""
        bands, held = _bands(source)
        grid = [sizes for axis, sizes in enumerate(source.values.chunks) if axis != source.axis]
        column_bytes = held * prod(map(max, grid)) * source.value_bytes
        staged = len(bands) > 1 and column_bytes > chunk_limit()
        share = max(source.nbytes // _ENOUGH_PANELS, _SMALLEST_PANEL)
        target = min(max(min(chunk_target(), share), total_bytes), chunk_limit())
        width = max(1, target // source.feature_bytes)
        if source.fill is not None:
            # A task also has work for each sample, which a few entries of each would not repay.
            repaying = min(
                ceil(_ENTRIES_PER_SAMPLE / max(source.fill, 1e-9)), chunk_limit() // 2 // source.feature_bytes
            )
            width = max(width, repaying)
            # Other work goes by the pairs of entries, so even a few of them are worth sharing out.
            width = min(
                width, max(-(-source.n_features // _SPARSE_PANELS), _SMALLEST_PANEL // source.feature_bytes)
            )
        # Cutting a column ties several tasks to the same chunks, which a cluster would have to move.
        cuts = staged or column_bytes > chunk_limit() or prod(map(len, grid)) < _ENOUGH_PANELS // 2
        panels: list[list[Piece]] = []
        room = 0
        for piece in _pieces(grid, width if cuts else source.n_features):
            # Rows that are left out are in memory too, until the panel is done.
            load = piece.width if staged else piece.width * held // len(source.rows)
            if load > room:
                panels.append([])
                room = width
            panels[-1].append(piece)
            room -= load
        n_together = 1
        if source.fill is not None:
            # Sparse chunks are sized to be made dense. One by one, they would give a great many tiny parcels.
            n_together = max(1, int(len(bands) * (chunk_limit() // 2) // max(column_bytes, 1)))
        runs = [slice(first, first + n_together) for first in range(0, len(bands), n_together)]
        return cls(bands, panels, staged, runs)


def _bands(source: Source) -> tuple[list[tuple[int, np.ndarray | None]], int]:
    bands, held, start = [], 0, 0
    for number, size in enumerate(source.values.chunks[source.axis]):
        first, last = np.searchsorted(source.rows, [start, start + size])
        if last > first:
            bands.append((number, None if last - first == size else source.rows[first:last] - start))
            held += size
        start += size
    return bands, held


def _pieces(grid: list[tuple[int, ...]], width: int) -> Iterator[Piece]:
    """Every column of chunks, cut into boxes of at most `width` features."""
    columns = product(*(range(len(sizes)) for sizes in grid))
    for column, extent in zip(columns, slices_from_chunks(grid), strict=True):
        shape = tuple(side.stop - side.start for side in extent)
        if 0 in shape:
            continue
        sides, room = [], width
        for size in reversed(shape):
            sides.append(-(-size // -(-size // room)))
            room = max(1, room // size)
        for box in slices_from_chunks(normalize_chunks(tuple(reversed(sides)), shape)):
            yield Piece(column, tuple(side.start for side in extent), box)
