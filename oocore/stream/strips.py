"""The cleaned values by sample, as the pass keeps them: in strips of a few features."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.metrics.tile import TILE_WIDTH, Tile, aligned_copy
from oocore.stream.sizes import sized

# Up to this many terms in all pairs, they are summed in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**31
# The stored entries of each sample in one sparse matrix of a band.
_SPARSE_ROW = 2048
# The row of a sample that a band does not have. Taking it raises an error, as -1 would not.
_ABSENT = np.iinfo(np.int32).max

#: Some samples of a strip: one dense array, or the three vectors of a CSR matrix.
Rows = tuple[Any, ...]


@sized
@dataclass(frozen=True, eq=False)
class Strip:
    """The values of some features."""

    #: Its rows, in one or more bands of samples.
    bands: tuple[Rows, ...]
    positions: np.ndarray
    dropped: np.ndarray
    origin: np.ndarray | None = None
    scale: np.ndarray | None = None
    #: Whether float32 will do for its sums, once any `centre` is taken off.
    single: bool = True
    centre: np.ndarray | None = None
    #: If it is sparse, the entries that it stores for a sample, on average over all samples.
    n_stored: float | None = None

    @property
    def sparse(self) -> bool:
        return self.n_stored is not None

    @property
    def row_length(self) -> float:
        return len(self.positions) if self.n_stored is None else self.n_stored

    def rows(self, places: np.ndarray) -> Any:
        """The rows at these places, which are counted through all bands."""
        matrices = [self._matrix(band) for band in self.bands]
        if len(matrices) == 1:
            return matrices[0][places] if self.sparse else matrices[0].take(places, axis=0)
        ends = np.cumsum([matrix.shape[0] for matrix in matrices])
        owners = np.searchsorted(ends[:-1], places, "right")
        parts = [
            matrices[owner][places[owners == owner] - (ends[owner] - matrices[owner].shape[0])]
            for owner in np.unique(owners)
        ]
        if len(parts) == 1:
            return parts[0]
        stacked = sparse.vstack(parts, "csr") if self.sparse else np.vstack(parts)
        return stacked[np.argsort(np.argsort(owners, kind="stable"))]

    def band(self, places: np.ndarray) -> Rows:
        """The same rows in the form of a band."""
        rows = self.rows(places)
        return (rows.data, rows.indices, rows.indptr) if self.sparse else (rows,)

    def _matrix(self, band: Rows) -> Any:
        arrays = tuple(map(np.asarray, band))
        if not self.sparse:
            return arrays[0]
        return sparse.csr_array(arrays, shape=(len(arrays[2]) - 1, len(self.positions)))


@sized
@dataclass(frozen=True, eq=False)
class Kept:
    """All features of all samples, or of some of them."""

    strips: Sequence[Strip]
    #: Each sample's row in the strips.
    places: np.ndarray
    n_features: int
    #: The samples that it has, in the order of their rows, or None if it has all.
    samples: np.ndarray | None = None

    def with_band(self, samples: np.ndarray, rows: Iterable[Rows]) -> "Kept":
        """The values of these samples alone, given their rows in each strip."""
        strips = [replace(strip, bands=(band,)) for strip, band in zip(self.strips, rows, strict=True)]
        return self._of(samples, strips)

    def joined(self, other: "Kept") -> "Kept":
        """The samples of both, without a copy of their values."""
        if self.samples is None or other.samples is None or other is self:
            return self
        pairs = zip(self.strips, other.strips, strict=True)
        strips = [replace(own, bands=own.bands + others.bands) for own, others in pairs]
        return self._of(np.concatenate([self.samples, other.samples]), strips)

    @cached_property
    def single(self) -> bool:
        many = len(self.places) ** 2 * self.n_features > 2 * _ALWAYS_DOUBLE
        return many and all(strip.single for strip in self.strips)

    @cached_property
    def sparse(self) -> bool:
        return any(strip.sparse for strip in self.strips)

    def matrices(self, samples: np.ndarray) -> Iterator[Any]:
        places = self.places[samples]
        for strips in self._runs:
            parts = [strip.rows(places) for strip in strips]
            if strips[0].sparse:
                yield sparse.hstack(parts, "csr")
                continue
            centred = [x if s.centre is None else x - s.centre for s, x in zip(strips, parts, strict=True)]
            yield np.hstack(centred, dtype=np.float32) if self.single else np.hstack(parts, dtype=float)

    def tiles(self, samples: np.ndarray) -> Iterator[Tile]:
        for strip in self.strips:
            values = strip.rows(self.places[samples])
            for start in range(0, max(1, len(strip.positions)), TILE_WIDTH):
                columns = slice(start, start + TILE_WIDTH)
                part = aligned_copy(values[:, columns].toarray() if strip.sparse else values, np.float64)
                origin, scale = (None if x is None else x[columns] for x in (strip.origin, strip.scale))
                yield Tile(part, strip.positions[columns], strip.dropped, origin, scale)

    @property
    def _runs(self) -> list[list[Strip]]:
        """The strips in runs that are wide enough for the kernels."""
        runs: list[list[Strip]] = []
        for is_sparse, width in ((False, TILE_WIDTH), (True, _SPARSE_ROW)):
            room = -1.0
            for strip in (s for s in self.strips if s.sparse == is_sparse and len(s.positions)):
                if strip.row_length > room:
                    runs.append([])
                    room = width
                runs[-1].append(strip)
                room -= strip.row_length
        return runs

    def _of(self, samples: np.ndarray, strips: list[Strip]) -> "Kept":
        places = np.full(len(self.places), _ABSENT, np.int32)
        places[samples] = np.arange(len(samples))
        return Kept(strips, places, self.n_features, samples)
