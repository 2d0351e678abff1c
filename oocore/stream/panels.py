"""How the chunks reach the tasks that reduce them, as matrices of all samples by some features.

A task takes the chunks of its columns as they are, unless a column is too large to hold. Then each chunk is
first cut into pieces, and those go to their tasks by way of a place for intermediate data.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef
from scipy import sparse

from oocore.errors import InputError
from oocore.intermediate import Place
from oocore.metrics.tile import TILE_WIDTH
from oocore.stream.chunk_plan import ChunkPlan, Piece
from oocore.stream.source import Source
from oocore.stream.sparse_bands import band_of, stacked_bands
from oocore.stream.tasks import Layer


@dataclass(frozen=True)
class Feed:
    """The tasks that feed the panels."""

    #: For each piece, the chunks that it is cut from, or the delivery of its parts.
    inputs: dict[Piece, Any] = field(default_factory=dict)
    #: The tasks that cut chunks ahead, and those whose results must be released afterwards.
    senders: list[TaskRef] = field(default_factory=list)
    leftovers: list[TaskRef] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class PanelReader:
    feature_shape: tuple[int, ...]
    axis: int
    #: For each chunk along the samples, the rows to keep, or None for all.
    rows: list[np.ndarray | None]
    n_samples: int
    dtype: np.dtype
    sparse: bool
    #: Where the pieces wait, if the chunks are cut ahead.
    place: Place | None

    @classmethod
    def of(cls, source: Source, plan: ChunkPlan, place: Place | None) -> "PanelReader":
        return cls(
            feature_shape=source.feature_shape,
            axis=source.axis,
            rows=[rows for _, rows in plan.bands],
            n_samples=len(source.rows),
            dtype=source.values.dtype,
            sparse=source.fill is not None,
            place=place,
        )

    def plan(self, layer: Layer, plan: ChunkPlan, chunks: np.ndarray) -> Feed:
        """Add any tasks that cut chunks ahead. The last axis of `chunks` runs along the samples."""
        pieces_of: dict[tuple[int, ...], list[Piece]] = defaultdict(list)
        for panel in plan.panels:
            for piece in panel:
                pieces_of[piece.column].append(piece)
        feed = Feed()
        for column, pieces in pieces_of.items():
            own_chunks = [TaskRef(chunks[column][band].key) for band, _ in plan.bands]
            if self.place is None:
                feed.inputs.update(dict.fromkeys(pieces, List(*own_chunks)))
                continue
            cutter = layer.share("cutter", _Cutter(pieces, self.axis, self.dtype, self.sparse, self.place))
            senders = [
                layer.add("stage", _Cutter.pack, cutter, List(*own_chunks[bands]), self.rows[bands])
                for bands in plan.sent_together
            ]
            exchange = layer.exchange(self.place, senders, len(pieces))
            feed.inputs.update(zip(pieces, exchange.deliveries, strict=True))
            feed.senders.extend(senders)
            feed.leftovers.extend(exchange.leftovers)
        return feed

    def blocks(self, pieces: Sequence[Piece], inputs: Sequence[Any]) -> Iterator[tuple[Any, np.ndarray]]:
        """The pieces as matrices. Narrow and sparse ones are joined, since the kernels need long rows."""
        waiting: list[tuple[Any, np.ndarray]] = []
        width = 0
        for number, (piece, own_input) in enumerate(zip(pieces, inputs, strict=True), 1):
            values = self._stacked(piece, own_input) if self.place else self._cut(piece, own_input)
            waiting.append((values, piece.positions(self.feature_shape)))
            width += piece.width
            if (width >= TILE_WIDTH and not self.sparse) or number == len(pieces):
                matrices, positions = zip(*waiting, strict=True)
                yield _joined(matrices, axis=1), _joined(positions, axis=0)
                waiting = []
                width = 0

    def _cut(self, piece: Piece, chunks: Sequence[Any]) -> Any:
        cut = piece.cut_sparse if self.sparse else piece.cut
        bands = [cut(chunk, self.axis, rows) for chunk, rows in zip(chunks, self.rows, strict=True)]
        return _joined(bands, axis=0)

    def _stacked(self, piece: Piece, bands: Iterable[Any]) -> Any:
        if self.sparse:
            return stacked_bands(list(bands))
        values = np.empty((self.n_samples, piece.width), self.dtype)
        row = 0
        for band in bands:
            values[row : row + len(band)] = band
            row += len(band)
        return values


@dataclass(frozen=True, eq=False)
class _Cutter:
    """Cuts each chunk of one column into the pieces of that column."""

    pieces: Sequence[Piece]
    axis: int
    dtype: np.dtype
    sparse: bool
    place: Place

    def pack(self, chunks: Sequence[Any], kept_rows: Sequence[np.ndarray | None]) -> Any:
        """Cut neighbouring chunks as one. Only sparse chunks come several at a time."""
        if self.sparse:
            band = band_of([chunk.T if self.axis else chunk for chunk in chunks], kept_rows)
            return self.place.pack(band.columns(*piece.box) for piece in self.pieces)
        (chunk,) = chunks
        (rows,) = kept_rows
        if self.dtype.kind != "f" and np.ma.is_masked(chunk):
            raise InputError("The data has masked integers. Convert it to float, with NaN for the gaps.")
        return self.place.pack(
            np.ascontiguousarray(piece.cut(chunk, self.axis, rows), self.dtype) for piece in self.pieces
        )


def _joined(parts: Sequence[Any], axis: int) -> Any:
    if len(parts) == 1:
        return parts[0]
    if sparse.issparse(parts[0]):
        return (sparse.hstack if axis else sparse.vstack)(parts, parts[0].format)
    return np.concatenate(parts, axis=axis)
