"""Counts and sums of genotypes, which are held as bytes of twice their value, so that a median is whole."""

import numpy as np

from oocore.kernels.jit import kernel

#: The byte of a missing call. Its bit is set in no other byte.
GAP = 8
# So many rows can be counted in a byte, and so many summed in 16 bits.
_ROWS_IN_A_BYTE = 255
_ROWS_IN_A_SUM = 2**13 - 1


@kernel
def copy_and_count(
    block: np.ndarray, start: int, gap: int, halves: np.ndarray, by_column: np.ndarray, by_row: np.ndarray
) -> bool:
    """Fill `halves` from the block's columns at `start`, and count the ones, the twos and the gaps.

    The block is uint8, and so is its code `gap`. Counts are added to `by_column`, (3, columns), and written
    to `by_row`, (3, rows). Returns False as soon as a row has a value other than 0, 1, 2 or a gap. A row's
    counts must fit in 16 bits.
    """
    n_rows, width = halves.shape
    recent = np.zeros((3, width), np.uint8)
    ones, twos, gaps = recent[0], recent[1], recent[2]
    code = np.uint8(gap)
    for i in range(n_rows):
        row = block[i, start : start + width]
        target = halves[i]
        largest = np.uint8(0)
        for f in range(width):
            is_gap = row[f] == code
            value = np.uint8(0) if is_gap else row[f]
            largest = max(largest, value)
            target[f] = np.uint8(GAP) if is_gap else np.uint8(value + value)
        if largest > 2:
            return False
        n_ones = n_twos = n_gaps = np.uint16(0)
        for f in range(width):
            is_one = np.uint8(target[f] == 2)
            is_two = np.uint8(target[f] == 4)
            is_missing = np.uint8(target[f] == GAP)
            ones[f] += is_one
            twos[f] += is_two
            gaps[f] += is_missing
            n_ones = np.uint16(n_ones + is_one)
            n_twos = np.uint16(n_twos + is_two)
            n_gaps = np.uint16(n_gaps + is_missing)
        by_row[0, i] = n_ones
        by_row[1, i] = n_twos
        by_row[2, i] = n_gaps
        if (i + 1) % _ROWS_IN_A_BYTE == 0 or i + 1 == n_rows:
            by_column += recent
            recent[:] = 0
    return True


@kernel
def fill_gaps(halves: np.ndarray, fills: np.ndarray) -> None:
    """Replace each gap by its column's fill."""
    for i in range(len(halves)):
        row = halves[i]
        for f in range(len(row)):
            value = row[f]
            fill = fills[f]
            row[f] = fill if value == GAP else value


@kernel
def sum_rows(halves: np.ndarray, mask: int, order: np.ndarray, starts: np.ndarray, sums: np.ndarray) -> None:
    """Add to each row of `sums` the rows that `order` lists from one of the `starts` to the next.

    Only the bits of `mask` count.
    """
    recent = np.empty(halves.shape[1], np.uint16)
    for code in range(len(sums)):
        total = sums[code]
        for first in range(starts[code], starts[code + 1], _ROWS_IN_A_SUM):
            recent[:] = 0
            for i in order[first : min(first + _ROWS_IN_A_SUM, starts[code + 1])]:
                row = halves[i]
                for f in range(len(row)):
                    recent[f] += row[f] & np.uint8(mask)
            for f in range(len(recent)):
                total[f] += recent[f]
