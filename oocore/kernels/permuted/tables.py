"""Sums of a matrix's rows over many subsets, by the method of the Four Russians (Arlazarov et al. 1970).

A few rows have only so many subsets. With all their sums in a table, one addition does the work that a matrix
product spends a multiplication for each row on. The columns are taken a strip at a time.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from oocore.kernels.jit import piece
from oocore.kernels.vectors import REGISTER_BYTES, aligned_empty, lanes, load, store, zeros

#: The width of a strip, which takes half of the sixteen registers of AVX2.
STRIP_BYTES = 256
STRIP_REGISTERS = STRIP_BYTES // REGISTER_BYTES
# With more rows to a table, filling it would cost more than a batch of 256 subsets gains.
_TABLE_ROWS = 5
_ENTRIES = 2**_TABLE_ROWS
# The tables of a band of rows are held at once. They take 80 kB, which fits any second-level cache.
_TABLES = 10
_BAND_ROWS = _TABLES * _TABLE_ROWS


class Workspace(NamedTuple):
    """Holds the arrays that `sum_subsets` writes to. A row of each is one strip wide."""

    tables: np.ndarray
    sums: np.ndarray


class Subsets(NamedTuple):
    """Holds the rows that some groups have under each of a batch of permutations."""

    #: 1 for a member, with shape (permutations, groups, rows), and 0 up to a whole number of strips of rows.
    members: np.ndarray
    #: Each subset's entry in each table, with shape (bands, permutations x groups, tables of a band).
    entries: np.ndarray

    @classmethod
    def of(cls, codes: np.ndarray, groups: np.ndarray) -> "Subsets":
        """Gather the wanted groups' rows from their numbers, which have shape (rows, permutations)."""
        n_rows, n_permutations = codes.shape
        is_member = codes[..., None] == groups.astype(codes.dtype)
        width = strip_width(np.float64)
        members = np.zeros((n_permutations, len(groups), ceil(n_rows / width) * width), np.uint8)
        members[..., :n_rows] = is_member.transpose(1, 2, 0)

        n_bands = ceil(n_rows / _BAND_ROWS)
        entries = np.zeros((n_bands * _TABLES, n_permutations, len(groups)), np.uint8)
        for bit in range(_TABLE_ROWS):
            rows = is_member[bit::_TABLE_ROWS]
            entries[: len(rows)] += rows * np.uint8(2**bit)
        by_band = entries.reshape(n_bands, _TABLES, -1).transpose(0, 2, 1)
        return cls(members, np.ascontiguousarray(by_band))


def strip_width(dtype: Any) -> int:
    return STRIP_BYTES // np.dtype(dtype).itemsize


def workspace(entries: np.ndarray, dtype: Any) -> Workspace:
    """Return room to sum the subsets that have these entries."""
    width = strip_width(dtype)
    tables = aligned_empty((_TABLES * _ENTRIES, width), dtype)
    return Workspace(tables, aligned_empty((entries.shape[1], width), dtype))


@piece
def sum_subsets(values: np.ndarray, start: int, entries: np.ndarray, space: Workspace) -> None:
    """Set `space.sums` to each subset's sum of rows, in the strip that begins at column `start`.

    Members beyond the last row of `values` count as 0.
    """
    tables, sums = space
    n_rows, stride = values.shape
    zero = zeros(values, STRIP_REGISTERS)
    width = lanes(zero)
    for band in range((n_rows + _BAND_ROWS - 1) // _BAND_ROWS):
        for table in range(_TABLES):
            empty = table * _ENTRIES
            store(zero, tables, empty * width)
            # Each further row doubles the table: the subsets so far, and the same with that row.
            for bit in range(_TABLE_ROWS):
                row = band * _BAND_ROWS + table * _TABLE_ROWS + bit
                added = load(zero, values, row * stride + start) if row < n_rows else zero
                filled = 1 << bit
                for entry in range(empty, empty + filled):
                    store(load(zero, tables, entry * width) + added, tables, (entry + filled) * width)
        for subset in range(entries.shape[1]):
            so_far = load(zero, sums, subset * width) if band else zero
            for table in range(_TABLES):
                entry = table * _ENTRIES + entries[band, subset, table]
                so_far = so_far + load(zero, tables, entry * width)
            store(so_far, sums, subset * width)
