"""What a pass reads: a Dask array, the axis of its samples, and which of them to keep."""

from dataclasses import dataclass
from math import prod

import dask.array as da
import numpy as np


@dataclass(frozen=True, eq=False)
class Source:
    values: da.Array
    axis: int
    #: The samples to keep, in increasing order.
    rows: np.ndarray
    #: Where the values are stored, for messages.
    name: str | None = None

    @property
    def feature_shape(self) -> tuple[int, ...]:
        return tuple(size for axis, size in enumerate(self.values.shape) if axis != self.axis)

    @property
    def n_features(self) -> int:
        return prod(self.feature_shape)

    @property
    def feature_bytes(self) -> int:
        """The size of one feature over the kept samples."""
        return len(self.rows) * int(self.values.dtype.itemsize)
