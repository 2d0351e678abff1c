"""Sums of absolute differences between rows of genotypes, where each step of each feature has its own height.

That is the distance between their ranks. Four features have only 81 patterns. So a table holds the distances
from each pattern to a strip of rows, and one addition of vectors then does the work of four features.
"""

import numpy as np

from oocore.kernels.genotypes.transposing import transposed
from oocore.kernels.jit import kernel, piece
from oocore.kernels.vectors import REGISTER_BYTES, aligned_empty, lanes, load, repeat, smaller, store, zeros

_FEATURES = 4
_PATTERNS = 3**_FEATURES
_REGISTERS = 4
_WIDE_REGISTERS = 2 * _REGISTERS
_STRIP = _REGISTERS * REGISTER_BYTES // 2
# So many tables are held at once, which fit the second-level cache. Their entries are summed in 16 bits.
_MOST_TABLES = 16
#: The largest sum of a feature's two steps. Beyond it, even one table's entries would overflow.
LARGEST_HEIGHT = (2**16 - 1) // _FEATURES


@piece
def _fill_table(codes: np.ndarray, steps: np.ndarray, first: int, strip: int, table: np.ndarray) -> None:
    """Fill in the distance from each pattern to each row of the strip, over the features from `first`."""
    zero = zeros(table, _REGISTERS)
    one = repeat(zero, 1)
    store(zero, table, 0)
    n_filled = 1
    # Each further feature triples the table.
    for feature in range(first, first + _FEATURES):
        code = load(zero, codes, feature * codes.shape[1] + strip)
        lower = repeat(zero, steps[0, feature])
        upper = repeat(zero, steps[1, feature])
        lower_taken = lower * smaller(code, one)
        upper_taken = upper * (code - smaller(code, one))
        from_0 = lower_taken + upper_taken
        from_1 = lower - lower_taken + upper_taken
        from_2 = lower + upper - from_0
        for entry in range(n_filled):
            so_far = load(zero, table, entry * _STRIP)
            store(so_far + from_0, table, entry * _STRIP)
            store(so_far + from_1, table, (entry + n_filled) * _STRIP)
            store(so_far + from_2, table, (entry + 2 * n_filled) * _STRIP)
        n_filled *= 3


@kernel
def _sweep(
    codes: np.ndarray,
    steps: np.ndarray,
    patterns: np.ndarray,
    tables: np.ndarray,
    sums: np.ndarray,
    triangle: np.ndarray,
) -> None:
    """`codes` is (features, rows in whole strips), and `patterns` is (bands, tables of a band, rows)."""
    n = len(sums)
    n_bands, n_tables, _ = patterns.shape
    zero = zeros(tables, _REGISTERS)
    wide = zeros(sums, _WIDE_REGISTERS)
    narrow = np.empty(lanes(zero), np.uint16)
    for strip in range(0, n, _STRIP):
        end = min(strip + _STRIP, n)
        sums[:end] = 0
        for band in range(n_bands):
            for table in range(n_tables):
                _fill_table(codes, steps, (band * n_tables + table) * _FEATURES, strip, tables[table])
            for i in range(end):
                in_band = zero
                for table in range(n_tables):
                    entry = table * _PATTERNS + patterns[band, table, i]
                    in_band = in_band + load(zero, tables, entry * _STRIP)
                store(in_band, narrow, 0)
                store(load(wide, sums, i * _STRIP) + load(wide, narrow, 0), sums, i * _STRIP)
        for i in range(end):
            start = n * i - i * (i + 1) // 2 - i - 1
            for j in range(max(i + 1, strip), end):
                triangle[start + j] += sums[i, j - strip]


def add_absolute(halves: np.ndarray, steps: np.ndarray, triangle: np.ndarray) -> None:
    """Add the exact sums to a triangle in SciPy's condensed order.

    `halves`, (rows, features), holds twice each genotype. `steps`, (2, features), holds each feature's whole
    heights from 0 to 1 and from 1 to 2. A feature with other values must have none.
    """
    n, width = halves.shape
    height = int(steps.sum(axis=0).max(initial=1))
    n_tables = min((2**16 - 1) // (_FEATURES * height), _MOST_TABLES)
    # Features without height fill the last band, and rows that nothing reads the last strip.
    padded_width = width + -width % (n_tables * _FEATURES)
    codes = np.zeros((padded_width, n + -n % _STRIP), np.uint8)
    np.right_shift(transposed(halves), 1, out=codes[:width, :n])
    padded_steps = np.zeros((2, padded_width), np.uint16)
    padded_steps[:, :width] = steps
    patterns = sum(codes[place::_FEATURES] * np.uint8(3**place) for place in range(_FEATURES))
    patterns = np.reshape(patterns, (-1, n_tables, codes.shape[1]))
    tables = aligned_empty((n_tables, _PATTERNS, _STRIP), np.uint16)
    _sweep(codes, padded_steps, patterns, tables, aligned_empty((n, _STRIP), np.uint32), triangle)
