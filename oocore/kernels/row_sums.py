"""Add the rows of a sparse matrix to the sums that they belong to."""

import numpy as np

from oocore.kernels.jit import kernel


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
