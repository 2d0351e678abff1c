"""How the result is cut into chunks: several whole comparisons in each, or a block of one's features."""

from dataclasses import dataclass
from math import ceil, prod

import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks

from oocore.chunking import chunk_limit
from oocore.stream.chunk_plan import Piece

# About what a task holds for each test while it concludes a chunk.
_BYTES_PER_TEST = 128
# The tasks that adjust p-values grow with the square of the number of chunks.
_SMALLEST_CHUNK = 2**15


@dataclass(frozen=True)
class ResultChunks:
    """Each chunk is one batch of comparisons by one block of features, both consecutive in flat order."""

    #: Dask's chunks along the dimensions of the comparisons, and along those of the features.
    of_comparisons: tuple[tuple[int, ...], ...]
    of_features: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, comparisons: tuple[int, ...], features: tuple[int, ...], whole_maps: bool) -> "ResultChunks":
        """From the two shapes. With `whole_maps`, each chunk is all the features of one comparison.

        The chunks do not depend on the scheduler, and so neither does any rounding.
        """
        room = prod(features) if whole_maps else max(chunk_limit() // _BYTES_PER_TEST, _SMALLEST_CHUNK)
        shape = (*comparisons, *features)
        sides = []
        for size in reversed(shape):
            sides.append(ceil(size / ceil(size / room)))
            room = max(1, room // size)
        chunks = normalize_chunks(tuple(reversed(sides)), shape)
        return cls(chunks[: len(comparisons)], chunks[len(comparisons) :])

    @property
    def batches(self) -> list[range]:
        """The numbers of the comparisons in each batch."""
        return _flat_ranges(self.of_comparisons)

    @property
    def blocks(self) -> list[range]:
        """The flat positions of the features in each block."""
        return _flat_ranges(self.of_features)

    def blocks_reached(self, panels: list[list[Piece]]) -> list[list[int]]:
        """For each panel of the pass, the numbers of the blocks that it may have features of."""
        shape = tuple(map(sum, self.of_features))
        starts = [block.start for block in self.blocks]

        def reached(piece: Piece) -> range:
            corners = [
                [at + side.start, at + side.stop - 1]
                for at, side in zip(piece.origin, piece.box, strict=True)
            ]
            first, last = np.searchsorted(starts, np.ravel_multi_index(corners, shape), "right") - 1
            return range(first, last + 1)

        return [sorted({number for piece in panel for number in reached(piece)}) for panel in panels]


def _flat_ranges(chunks: tuple[tuple[int, ...], ...]) -> list[range]:
    ranges = []
    start = 0
    for box in slices_from_chunks(chunks):
        stop = start + prod(side.stop - side.start for side in box)
        ranges.append(range(start, stop))
        start = stop
    return ranges
