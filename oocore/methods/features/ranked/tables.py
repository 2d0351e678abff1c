"""From dense or sparse tiles to tables of ties, a few features at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.kernels.ties.table import TieTable, tabulate
from oocore.metrics import Tile
from oocore.metrics.sparse_tile import SparseTile

# A table of this many entries stays in the cache until its statistics are computed.
_ENTRIES_AT_ONCE = 2**18
# What is kept for each group of each feature takes the room of about this many entries.
_ENTRIES_PER_GROUP = 16
# Dense features of up to this many samples are quicker to rank side by side, and then only to count.
_FEW_SAMPLES = 512


@dataclass(frozen=True, eq=False)
class Groups:
    """The samples' groups, and what each group is compared with."""

    #: Each sample's group, numbered from 0.
    codes: np.ndarray
    #: The group that each other one is ranked with. With None, each is ranked among all samples.
    reference: int | None = None
    #: Each sample's stratum, numbered from 0, if samples are ranked within those.
    strata: np.ndarray | None = None

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of samples, with shape (strata, groups)."""
        strata = np.zeros(len(self.codes), int) if self.strata is None else self.strata
        n_groups = int(self.codes.max()) + 1
        counts = np.bincount(strata * n_groups + self.codes, minlength=(strata.max() + 1) * n_groups)
        return counts.reshape(-1, n_groups)

    @cached_property
    def ranked_with(self) -> np.ndarray:
        """The number of samples that each group is ranked among, with shape (strata, groups)."""
        if self.reference is None:
            return np.broadcast_to(self.sizes.sum(axis=1, keepdims=True), self.sizes.shape)
        return self.sizes + self.sizes[:, [self.reference]]

    def tables(self, tile: Tile | SparseTile) -> Iterator[TieTable]:
        """Yield the tables of the tile's features in order. With strata, a feature has a column for each."""
        codes = self.codes.astype(np.uint32)
        for vectors in self._batches(tile):
            if self.strata is not None:
                vectors = _by_stratum(*vectors, self.strata, len(self.sizes))
            yield tabulate(*vectors, codes, self.sizes)

    def _batches(self, tile: Tile | SparseTile) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the values, rows and pointers of a CSC matrix for each few features."""
        n_samples = len(self.codes)
        width = len(tile.positions)
        overhead = _ENTRIES_PER_GROUP * self.sizes.size
        if isinstance(tile, SparseTile):
            matrix = tile.stored
            loads = matrix.indptr[:-1] + overhead * np.arange(width)
            _, firsts = np.unique(loads // _ENTRIES_AT_ONCE, return_index=True)
            for first, end in zip(firsts, [*firsts[1:], width], strict=True):
                pointers = matrix.indptr[first : end + 1]
                entries = slice(pointers[0], pointers[-1])
                yield matrix.data[entries], matrix.indices[entries], pointers - pointers[0]
            return
        dense = tile.ranks if n_samples <= _FEW_SAMPLES else tile.values
        # Fewer features than this would use only a part of each cache line that is read.
        step = max(_ENTRIES_AT_ONCE // (n_samples + overhead), 8)
        rows = np.tile(np.arange(n_samples, dtype=np.int32), min(step, width))
        for first in range(0, width, step):
            values = dense[:, first : first + step].ravel(order="F")
            yield values, rows[: len(values)], np.arange(0, len(values) + 1, n_samples)


def _by_stratum(
    values: np.ndarray, rows: np.ndarray, pointers: np.ndarray, strata: np.ndarray, n_strata: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Split each column of a CSC matrix into one for each stratum."""
    width = len(pointers) - 1
    columns = np.repeat(n_strata * np.arange(width), np.diff(pointers)) + strata[rows]
    split = sparse.csc_array((values, (rows, columns)), shape=(len(strata), width * n_strata))
    return split.data, split.indices, split.indptr
