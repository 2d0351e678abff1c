"""Keeps the cleaned values of a pass by sample, for the patches after it.

Medians, standard deviations and ranks need all samples of a feature, and a distance needs all features of a
sample. This is where the data turns from the one order to the other, so that its source is read only once.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.intermediate import OnWorkers, Place
from oocore.metrics.sparse_tile import SparseTile
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile
from oocore.stream.strips import Kept, Rows, Strip
from oocore.stream.tasks import TasksAfterPass

#: Given several arrays of samples, or tasks that give them, it adds a task with the values of each.
Among = Callable[[Sequence[np.ndarray | TaskRef]], list[TaskRef]]

_PROBED = 32


@dataclass(frozen=True, eq=False)
class Keep(Summary):
    """The values or their ranks as a `Kept`, with the samples stored in the order that they will be used.

    If workers hold them, no task gets all. The `Kept` then has no values, and `plan_bands` brings those.
    """

    order: np.ndarray
    ranked: bool
    place: Place
    name = "values by sample"
    likes_sparse = True

    @property
    def sets_aside(self) -> bool:
        return isinstance(self.place, OnWorkers)

    def start(self, n_samples: int) -> list[Strip]:
        return []

    def add(self, total: list[Strip], tile: Tile) -> None:
        if self.ranked:
            total.append(Strip(self._put(tile.ranks[self.order]), tile.positions, tile.dropped))
            return
        values = _narrowest(tile.values)[self.order]
        centre = None
        if values.dtype == np.float64:
            some = np.sort(values[:: max(1, len(values) // _PROBED)], axis=0)
            centre = some[len(some) // 2]
        single = tile.has_even_spans and (centre is None or _resolves(some, tile.spans))
        total.append(
            Strip(self._put(values), tile.positions, tile.dropped, tile.origin, tile.scale, single, centre)
        )

    def add_sparse(self, total: list[Strip], tile: SparseTile) -> None:
        matrix = (tile.ranks if self.ranked else tile.scaled).tocsr()[self.order]
        index = np.int32 if matrix.nnz < 2**31 else np.int64
        bands = self._put(_narrowest(matrix.data), matrix.indices.astype(index), matrix.indptr.astype(index))
        origin = None if tile.scale is None else np.zeros(len(tile.scale))
        n_stored = matrix.nnz / len(matrix.indptr)
        total.append(Strip(bands, tile.positions, tile.positions[:0], origin, tile.scale, n_stored=n_stored))

    def set_aside(self, total: list[Strip]) -> Kept:
        of_panel = self.finalise(total.copy(), sum(len(strip.positions) for strip in total))
        total[:] = [replace(strip, bands=()) for strip in total]
        return of_panel

    def finalise(self, total: list[Strip], n_features: int) -> Kept:
        return Kept(total, np.argsort(self.order), n_features)

    def nbytes(self, n_samples: int) -> int:
        return 0

    def _put(self, *arrays: np.ndarray) -> tuple[Rows]:
        return (tuple(map(self.place.keep, arrays)),)


def plan_bands(
    tasks: TasksAfterPass, panels: Sequence[TaskRef], without_values: TaskRef, bands: Sequence[Any]
) -> list[TaskRef]:
    """Add the tasks that give a `Kept` for each band of samples, from what each panel has set aside."""
    place = OnWorkers()
    samples = [band if isinstance(band, TaskRef) else tasks.share("samples", band) for band in bands]
    all_samples = tasks.add("samples", list, List(*samples))
    senders = [tasks.add("cut", _cut_into_bands, place, panel, all_samples) for panel in panels]
    deliveries = tasks.exchange(place, senders, len(bands)).deliveries
    return [
        tasks.follow("band", _band, without_values, *each) for each in zip(samples, deliveries, strict=True)
    ]


def _cut_into_bands(place: Place, panel: Kept, bands: list[np.ndarray]) -> Any:
    return place.pack([strip.band(panel.places[samples]) for strip in panel.strips] for samples in bands)


def _band(without_values: Kept, samples: np.ndarray, by_panel: Iterable[list[Rows]]) -> Kept:
    return without_values.with_band(samples, chain.from_iterable(by_panel))


def _resolves(ordered: np.ndarray, spans: np.ndarray) -> bool:
    """Whether float32 steps across each feature's span are far finer than most gaps between a few values."""
    gaps = np.diff(ordered, axis=0)
    coarse = (gaps > 0) & (gaps < 1e3 * np.finfo(np.float32).eps * spans)
    return bool((2 * coarse.sum(axis=0) <= np.count_nonzero(gaps, axis=0)).all())


def _narrowest(values: np.ndarray) -> np.ndarray:
    """The same numbers in the smallest type that holds them."""
    for dtype in (np.int8, np.float32):
        with np.errstate(all="ignore"):
            if all(np.array_equal(part.astype(dtype), part) for part in (values[:8], values)):
                return values.astype(dtype, copy=False)
    return values
