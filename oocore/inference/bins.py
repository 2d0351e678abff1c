"""Random bins of a design's rows, which are permuted whole when the rows are too many.

Bins trade labels only with others of their class, which hold as many rows from each stratum. That is a
subgroup of the design's own permutations, so the test stays exact, and no group changes its size. Rows that
fill no bin keep their labels. See Domingo-Enrich, Dwivedi and Mackey (2025), Cheap permutation testing.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.errors import InputError

#: A matrix over this many bins is permuted in a few seconds.
MOST_BINS = 4096
_FEWEST_IN_STRATUM = 8


@dataclass(frozen=True, eq=False)
class Bins:
    #: Each row's bin.
    members: np.ndarray
    #: The design of the bins, with their classes as its strata. If rows are few, it is the rows' own design.
    design: Design
    #: Whether each bin lies within one stratum.
    pure: bool = True

    @classmethod
    def of(
        cls, design: Design, wanted: int, rng: np.random.Generator, movable: np.ndarray | None = None
    ) -> "Bins":
        """Deal the rows into about `wanted` bins, or more if strata are many.

        Only the rows that `movable` marks go into bins that can change labels.
        """
        movable = np.ones(design.n_rows, bool) if movable is None else movable
        if design.n_rows <= wanted and movable.all():
            return cls(np.arange(design.n_rows), design)
        table = np.zeros_like(design.table)
        np.add.at(table, (design.strata[movable], design.codes[movable]), 1)
        sizes, counts = _classes(table, wanted)
        left_over = design.table - np.einsum("sl,slg->sg", sizes, counts)
        n_fixed = np.count_nonzero(left_over)
        most = MOST_BINS if design.adjusts else min(2 * wanted, MOST_BINS)
        pure = len(table) == 1 or counts.sum() + n_fixed <= most
        numbers = np.arange(sizes.size).reshape(sizes.shape) if pure else _merged(counts, sizes, wanted)

        # Each row takes a random place in its stratum and group, and the places are dealt out in turn.
        strata = design.strata
        codes = design.codes.astype(int)
        order = np.lexsort((rng.random(len(codes)), ~movable, codes, strata))
        starts = design.table.cumsum().reshape(table.shape) - design.table
        places = np.argsort(order) - starts[strata, codes]
        # Rows that fill no bin stay in these negative classes, each of one group, so they keep their labels.
        classes = -1 - codes
        if pure:
            classes -= strata * table.shape[1]
        slots = np.zeros(len(codes), int)
        for level in range(sizes.shape[1]):
            size = sizes[strata, level]
            room = size * counts[strata, level, codes]
            inside = (places >= 0) & (places < room)
            classes[inside] = numbers[strata[inside], level]
            slots[inside] = places[inside] // size[inside]
            places = places - room
        classes -= classes.min()
        # A bin is a distinct combination of group, class and slot.
        keys = (codes * (classes.max() + 1) + classes) * (slots.max() + 1) + slots
        _, first, members = np.unique(keys, return_index=True, return_inverse=True)
        if len(first) > 2 * MOST_BINS:
            raise InputError(
                f"{len(design.labels):,} groups in {len(table):,} strata of unlike make-up need "
                f"{len(first):,} bins, and at most {2 * MOST_BINS:,} can be relabelled. Use coarser strata "
                "or fewer groups (--levels), or test each group against a reference with compare_each."
            )
        return cls(members, Design.of(codes[first], design.labels, classes[first]), bool(pure))

    def __len__(self) -> int:
        return self.design.n_rows

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows in each bin."""
        return np.bincount(self.members)

    @cached_property
    def first(self) -> np.ndarray:
        """The first row of each bin."""
        return np.unique(self.members, return_index=True)[1]

    @property
    def moving(self) -> np.ndarray:
        """For each bin, whether its class holds another group for it to trade with."""
        return np.asarray(np.count_nonzero(self.design.table, axis=1)[self.design.strata] > 1)

    def describe(self, design: Design) -> str:
        """Say, for the record, how the rows of this design were permuted."""
        rows = design.row_noun.capitalize()
        return f"{rows} moved together in {self.moving.sum():,} random bins, which keeps the test valid."

    def subset(self, rows: np.ndarray) -> tuple[np.ndarray, "Bins"]:
        """Return the numbers of the bins that these rows fill, and those bins on their own."""
        kept, members = np.unique(self.members[rows], return_inverse=True)
        return kept, Bins(members, self.design.subset(kept), self.pure)


def _classes(table: np.ndarray, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """Plan up to two classes of bins in each stratum, from the rows' counts by (stratum, group).

    Return the size of each class's bins, (strata, 2), and their number in each group, (strata, 2, groups).
    """
    make_ups, which = np.unique(table, axis=0, return_inverse=True)
    sizes = np.ones((len(make_ups), 2), int)
    counts = np.zeros((len(make_ups), 2, table.shape[1]), int)
    for number, rows in enumerate(make_ups):
        room = max(round(wanted * rows.sum() / table.sum()), _FEWEST_IN_STRATUM, 2 * np.count_nonzero(rows))
        for level, (size, bins) in enumerate(_classes_in_stratum(rows, int(room))):
            sizes[number, level] = size
            counts[number, level] = bins
    return sizes[which.ravel()], counts[which.ravel()]


def _classes_in_stratum(rows: np.ndarray, room: int) -> list[tuple[int, np.ndarray]]:
    """Return each class's bin size and its number of bins in each group, for about `room` bins in all.

    `rows` counts each group's rows. There is one class if its bins suit every group. Otherwise there is one
    of small bins, for the sake of the smallest group, and one for what is left.
    """
    if np.count_nonzero(rows) < 2:
        return []
    coarse = ceil(rows.sum() / room)
    fine = max(1, int(rows[rows > 0].min()) // max(1, room // 32))
    if fine >= coarse:
        size = _least_left_over(rows, coarse, min(fine, coarse + coarse // 2))
        return [(size, rows // size)]
    size = _least_left_over(rows, ceil(2 * fine / 3), fine)
    bins = _capped(rows // size, room // 2)
    left = rows - size * bins
    coarse = ceil(left.sum() / (room // 2))
    if np.count_nonzero(left >= coarse) < 2:
        return [(size, _capped(rows // size, room))]
    coarse = _least_left_over(left, coarse, min(coarse + coarse // 2, int(np.sort(left)[-2])))
    return [(size, bins), (coarse, left // coarse)]


def _least_left_over(rows: np.ndarray, smallest: int, largest: int) -> int:
    """Return the bin size in a range that leaves over the least of the groups, summed as shares of each."""
    sizes = np.arange(smallest, largest + 1)
    shares_left = rows % sizes[:, None] / np.maximum(rows, 1)
    return int(sizes[shares_left.sum(axis=1).argmin()])


def _capped(bins: np.ndarray, room: int) -> np.ndarray:
    """Cap the groups' numbers of bins at the highest common limit under which they all fit in `room`."""
    limits = np.arange(1, room + 1)
    totals = np.minimum(bins, limits[:, None]).sum(axis=1)
    highest = int(np.count_nonzero(totals <= room))
    return np.minimum(bins, max(highest, 1))


def _merged(counts: np.ndarray, sizes: np.ndarray, wanted: int) -> np.ndarray:
    """Number the classes, (strata, 2), so that several with the same counts of bins share one number."""
    flat = counts.reshape(-1, counts.shape[-1])
    patterns, pattern_of = np.unique(flat, axis=0, return_inverse=True)
    pattern_of = pattern_of.ravel()
    # Each pattern of counts gets a share of the wanted bins in proportion to its rows.
    n_rows = np.bincount(pattern_of, sizes.ravel() * flat.sum(axis=1))
    bins_allowed = wanted * n_rows / (n_rows.sum() or 1)
    bins_per_copy = np.maximum(patterns.sum(axis=1), 1)
    copies = np.maximum(1, bins_allowed // bins_per_copy).astype(int)
    # The classes of a pattern take its numbers in turn.
    first_numbers = copies.cumsum() - copies
    turns = np.argsort(np.argsort(pattern_of, kind="stable"))
    numbers = first_numbers[pattern_of] + turns % copies[pattern_of]
    return np.asarray(numbers).reshape(sizes.shape)
