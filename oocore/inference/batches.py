"""A plan's permutations, drawn once in each process and shared by the tasks that run there."""

import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from oocore.caching import cached_property
from oocore.inference.relabellings import Plan, Relabellings

#: The number of permutations in a batch, which the kernels evaluate side by side.
BATCH_SIZE = 256

Arranged = TypeVar("Arranged")


class BatchCache:
    """Keeps a plan's permutations in whatever form a pass over the features needs them.

    It is pickled empty, since a worker draws the same permutations from the seed faster than it could
    receive them.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return BatchCache, (self.plan,)

    def get(self, key: Hashable, arrange: Callable[[Iterator[Relabellings]], Arranged]) -> Arranged:
        """Return what `arrange` makes of the plan's batches. It is called only once for each key."""
        # The other threads wait, because each would otherwise draw and hold a large copy of its own.
        with self._lock:
            if key not in self._kept:
                self._kept[key] = arrange(self.plan.batches(BATCH_SIZE))
            return self._kept[key]


class StackedBatches:
    """Holds all of a plan's permutations in one array, as the kernels for single features take them.

    With a `dtype`, a permutation has a layer for each column of its tested basis, in that precision. With
    None, it has one layer, which holds each row's group number.
    """

    def __init__(self, plan: Plan, dtype: type | None) -> None:
        self.plan = plan
        self.dtype = dtype
        self._cache = BatchCache(plan)

    def __len__(self) -> int:
        """Count the batches, of which the last may be partly filled."""
        return (self.plan.n_relabellings + BATCH_SIZE - 1) // BATCH_SIZE

    @property
    def nbytes(self) -> int:
        return int(self.observed.nbytes * self.plan.n_relabellings)

    @property
    def tolerance(self) -> float:
        """A permuted statistic within this share of the observed one counts as equal to it."""
        return 1e-10 if self.dtype is np.float64 else 1e-5

    @cached_property
    def observed(self) -> np.ndarray:
        """The observed labels as a batch of one, with shape (layers, rows, 1)."""
        return self._layers(self.plan.observed())

    @property
    def drawn(self) -> np.ndarray:
        """The permutations, with shape (batches, layers, rows, `BATCH_SIZE`) and padded with zeros."""
        return self._cache.get(self.dtype, self._stack)

    def _stack(self, batches: Iterator[Relabellings]) -> np.ndarray:
        n_layers, n_rows, _ = self.observed.shape
        stacked = np.zeros((len(self), n_layers, n_rows, BATCH_SIZE), self.observed.dtype)
        for target, batch in zip(stacked, batches, strict=True):
            target[..., : len(batch)] = self._layers(batch)
        return stacked

    def _layers(self, batch: Relabellings) -> np.ndarray:
        layers = batch.codes[None] if self.dtype is None else batch.tested_basis
        return np.ascontiguousarray(layers, self.dtype)
