"""Sign flips, which take the place of permutations in a test of one sample's mean."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from oocore.caching import cached_property
from oocore.design.schemes import Scheme


@dataclass(frozen=True, eq=False)
class SignFlips(Scheme):
    """Each row keeps or changes its sign, which errors that are symmetric about zero make equally likely.

    A flip is written as an order into the labels followed by their negatives: of n rows, row i takes entry i,
    or entry n + i to change its sign.
    """

    @cached_property
    def count(self) -> int:
        return min(2 ** len(self.kinds), 10**300)

    def enumerate(self, batch_size: int) -> Iterator[np.ndarray]:
        rows = np.arange(len(self.kinds))[:, None]
        for start in range(1, self.count, batch_size):
            patterns = np.arange(start, min(start + batch_size, self.count))
            yield self._orders((patterns >> rows) & 1)

    def draw(self, count: int, rng: np.random.Generator, batch_size: int) -> Iterator[np.ndarray]:
        for start in range(0, count, batch_size):
            uniforms = rng.random((min(batch_size, count - start), len(self.kinds)))
            yield self._orders(uniforms.T < 0.5)

    def _orders(self, flipped: np.ndarray) -> np.ndarray:
        n_rows = len(self.kinds)
        return (np.arange(n_rows)[:, None] + n_rows * flipped).astype(np.int32)
