"""What a pass reads: a Dask array, the axis of its samples, and which of them to keep."""

from dataclasses import dataclass, replace
from math import ceil, prod

import dask.array as da
import numpy as np

from oocore.arrays import Compact

# A stored entry is held with its index, and in a few forms at once.
_SPARSE_ENTRY_BYTES = 24


@dataclass(frozen=True, eq=False)
class Source:
    values: da.Array
    axis: int
    #: The samples to keep, in increasing order.
    rows: np.ndarray
    #: Where the values are stored, for messages.
    name: str | None = None
    #: If the chunks are sparse, the share of the entries that they store.
    fill: float | None = None
    #: If the chunks are 8-bit integers with gaps, the code of a gap.
    gap_code: int | None = None

    def compact(self) -> "Source":
        """The same values in the sparse or small form that they are read in, if they have one."""
        behind = Compact.behind(self.values)
        if behind.sparse:
            return replace(self, values=behind.values, fill=behind.fill)
        return (
            self if behind.missing is None else replace(self, values=behind.values, gap_code=behind.missing)
        )

    @property
    def feature_shape(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.values.shape) if axis != self.axis)

    @property
    def n_features(self) -> int:
        return prod(self.feature_shape)

    @property
    def value_bytes(self) -> float:
        """The memory that a value takes, on average."""
        return self.values.dtype.itemsize if self.fill is None else self.fill * _SPARSE_ENTRY_BYTES

    @property
    def feature_bytes(self) -> int:
        """The size of one feature over the kept samples."""
        return max(8, ceil(len(self.rows) * self.value_bytes))

    @property
    def nbytes(self) -> int:
        """The size of all features over the kept samples."""
        return self.feature_bytes * self.n_features
