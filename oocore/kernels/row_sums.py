"""Sums of a sparse matrix by its rows: of several rows into one, and of what each row holds."""

import numpy as np

from oocore.kernels.jit import kernel

#: The columns of a row's tallies.
TOTAL, COUNT, SMALLEST, N_SMALLEST = range(4)
# The tallies of this many rows stay in the cache while all columns pass by.
_ROWS_AT_ONCE = 8192


@kernel
def add_csr_rows(
    values: np.ndarray, columns: np.ndarray, starts: np.ndarray, sum_of_row: np.ndarray, sums: np.ndarray
) -> None:
    """Add each row of a CSR matrix to its row of `sums`, which is (sums, columns), if it has one there."""
    for row in range(len(starts) - 1):
        if not 0 <= sum_of_row[row] < len(sums):
            continue
        total = sums[sum_of_row[row]]
        # Unsigned indices spare the test for a negative one, on every entry.
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total[np.uint64(columns[entry])] += values[entry]


@kernel
def add_csc_rows(
    values: np.ndarray, rows: np.ndarray, starts: np.ndarray, sum_of_row: np.ndarray, sums: np.ndarray
) -> None:
    """Add each row of a CSC matrix to its row of `sums`, which is (sums, columns)."""
    for column in range(len(starts) - 1):
        for entry in range(starts[column], starts[column + 1]):
            sums[sum_of_row[rows[entry]], column] += values[entry]


@kernel
def tally_rows(values: np.ndarray, rows: np.ndarray, pointers: np.ndarray, tallies: np.ndarray) -> None:
    """Add a CSC matrix's entries to `tallies`, (rows, 4). Each column's are in the order of the rows."""
    flat = tallies.reshape(-1)
    places = pointers[:-1].copy()
    for first_row in range(0, len(tallies), _ROWS_AT_ONCE):
        end_row = first_row + _ROWS_AT_ONCE
        for column in range(len(places)):
            # Unsigned indices spare numba's check for negative ones.
            entry = np.uint64(places[column])
            end = np.uint64(pointers[column + 1])
            while entry < end and rows[entry] < end_row:
                at = 4 * np.int64(np.uint32(rows[entry]))
                value = values[entry]
                smallest = flat[at + SMALLEST]
                flat[at + TOTAL] += value
                flat[at + COUNT] += 1
                if value < smallest:
                    flat[at + SMALLEST] = value
                    flat[at + N_SMALLEST] = 1
                else:
                    flat[at + N_SMALLEST] += value == smallest
                entry += np.uint64(1)
            places[column] = entry


@kernel
def count_whole(values: np.ndarray) -> int:
    """Count the whole numbers, without the temporary arrays that NumPy would fill."""
    count = 0
    for i in range(len(values)):
        count += values[i] == np.rint(values[i])
    return count
