"""The same summaries for each of many sets of features, which may overlap, in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.metrics.reduction import Reduced, Reduction, Totals
from oocore.metrics.summary import Summary
from oocore.metrics.tile import Tile
from oocore.metrics.values import Columns


@dataclass(frozen=True, eq=False, kw_only=True)
class SetValues(Columns):
    """Keeps the values of all members, and reduces each set afterwards. It suits many small sets."""

    #: Each set's sorted flat positions, and what to compute on it.
    members: Sequence[np.ndarray]
    reduction: Reduction

    def finalise(self, total: list[tuple[np.ndarray, np.ndarray]], n_features: int) -> "_Gathered":
        values, positions = super().finalise(total, n_features)
        return _Gathered(self, np.ascontiguousarray(values.T), positions)


@dataclass(frozen=True, eq=False)
class _Gathered:
    """Reduces a set when it is asked for by number. `columns` has shape (features, samples)."""

    sets: SetValues
    columns: np.ndarray
    positions: np.ndarray

    def __getitem__(self, number: int) -> Reduced | None:
        members = self.sets.members[number]
        reduction = self.sets.reduction
        places, kept = _find(self.positions, members)
        if not kept.any():
            return None
        # Features that were dropped are dropped again here, so that they keep their places in blocks.
        values = self.columns.take(places, axis=0, mode="clip").astype(float, copy=False)
        values[~kept] = np.nan
        return Reduction(reduction.summaries, "drop", reduction.standardize)(values.T)


@dataclass(frozen=True, eq=False)
class SetSums(Summary):
    """Keeps a running total for each set. It suits a few large sets, such as the regions of an atlas."""

    members: Sequence[np.ndarray]
    reduction: Reduction
    name = "totals for each set"

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every membership in order of position: the position, the set, and the place within the set."""
        positions = np.concatenate(self.members)
        order = np.argsort(positions, kind="stable")
        sets = np.repeat(np.arange(len(self.members), dtype=np.int32), [len(each) for each in self.members])
        places = np.concatenate([np.arange(len(each)) for each in self.members])
        return positions[order], sets[order], places[order]

    def start(self, n_samples: int) -> dict[int, Totals]:
        return {}

    def add(self, total: dict[int, Totals], tile: Tile) -> None:
        present = self._by_set(tile.positions)
        dropped = self._by_set(tile.dropped)
        nothing = np.empty(0, int), np.empty(0, int)
        for number in present.keys() | dropped.keys():
            columns, places = present.get(number, nothing)
            _, dropped_places = dropped.get(number, nothing)
            part = tile.select(columns, places, dropped_places)
            if number not in total:
                total[number] = self.reduction.chunk([], len(tile.values))
            total[number].n_features += len(columns)
            for summary, sums in zip(self.reduction.summaries, total[number].parts, strict=True):
                summary.add(sums, part)

    def combine(self, first: dict[int, Totals], second: dict[int, Totals]) -> dict[int, Totals]:
        both = first | second
        for number in first.keys() & second.keys():
            both[number] = self.reduction.combine(first[number], second[number])
        return both

    def finalise(self, total: dict[int, Totals], n_features: int) -> Any:
        return _Summed(self.reduction, total)

    def nbytes(self, n_samples: int) -> int:
        return len(self.members) * sum(summary.nbytes(n_samples) for summary in self.reduction.summaries)

    def _by_set(self, wanted: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Map each set that has any of these positions to which of them it has, and their places in it."""
        positions, sets, places = self._entries
        starts = np.searchsorted(positions, wanted)
        counts = np.searchsorted(positions, wanted, side="right") - starts
        # A feature has an entry for each set that it is in, and these lie side by side.
        columns = np.repeat(np.arange(len(wanted)), counts)
        entries = np.repeat(starts + counts - counts.cumsum(), counts) + np.arange(len(columns))
        order = np.argsort(sets[entries], kind="stable")
        numbers, firsts = np.unique(sets[entries[order]], return_index=True)
        parts = np.split(order, firsts)[1:]
        return {
            int(n): (columns[part], places[entries[part]]) for n, part in zip(numbers, parts, strict=True)
        }


@dataclass(frozen=True, eq=False)
class _Summed:
    """Finalises a set's totals when it is asked for by number."""

    reduction: Reduction
    totals: dict[int, Totals]

    def __getitem__(self, number: int) -> Reduced | None:
        totals = self.totals[number]
        return self.reduction.finalise(totals) if totals.n_features else None


def over_sets(members: Sequence[np.ndarray], reduction: Reduction, n_samples: int, room: int) -> Reduction:
    """Return a reduction that applies `reduction` to each set of features.

    Its one result, indexed by a set's number, gives the set's `Reduced`, or None if all of the set was
    dropped. It keeps the values if those fit in `room` bytes or are smaller than the totals.
    """
    wanted = np.unique(np.concatenate(members))
    sums = SetSums(members, reduction)
    if 8 * n_samples * len(wanted) <= max(room, sums.nbytes(n_samples)):
        return Reduction((SetValues(wanted, members=members, reduction=reduction),), reduction.missing)
    return Reduction((sums,), reduction.missing, reduction.standardize)


def _find(positions: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places of the wanted positions among the sorted `positions`, and which were found."""
    places = np.searchsorted(positions, wanted)
    found = places < len(positions)
    found[found] = positions[places[found]] == wanted[found]
    return places, found
