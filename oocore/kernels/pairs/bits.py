"""Sums of absolute and squared differences between rows of genotypes, from two bits for each.

One bit says that a genotype is homozygous, and the other that it is 2. What a feature adds to a pair is then
a number from 0 to 2, whose two binary digits take a few logical operations, for hundreds of features at once.
Counting bits costs more than those, so the digits are first added up lane by lane, as in Harley and Seal's
method, and only the carries are counted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from oocore.kernels.jit import inlined, kernel, piece
from oocore.kernels.vectors import (
    REGISTER_BYTES,
    aligned_empty,
    count_bits,
    lanes,
    load,
    repeat,
    total,
    zeros,
)

# Rows that stay in the second-level cache while all others pass by them.
_BAND = 64
# Each turn of the loop takes two registers of each plane.
_STEP_BYTES = 2 * REGISTER_BYTES


@kernel
def _pack(halves: np.ndarray, bits: np.ndarray, planes: np.ndarray) -> None:
    """Set each column's bit in `planes`, (rows, 2, bytes). A byte takes columns that are a plane apart."""
    length = planes.shape[2]
    for i in range(len(halves)):
        homozygous = planes[i, 0]
        is_two = planes[i, 1]
        homozygous[:] = 0
        is_two[:] = 0
        for start in range(0, len(bits), length):
            row = halves[i, start : start + length]
            own_bits = bits[start : start + length]
            for f in range(len(row)):
                bit = own_bits[f]
                value = row[f]
                homozygous[f] |= bit if value != 2 else np.uint8(0)
                is_two[f] |= bit if value == 4 else np.uint8(0)


@piece
def _difference(a: Any, b: Any) -> Any:
    """The low and the high digit of |a - b|."""
    return a[0] ^ b[0], a[0] & b[0] & (a[1] ^ b[1])


@piece
def _disagreement(a: Any, b: Any) -> Any:
    """The low and the high digit of 1 - (a - 1)(b - 1)."""
    both = a[0] & b[0]
    return both ^ repeat(both, -1), both & (a[1] ^ b[1])


@piece
def _read(zero: Any, planes: np.ndarray, row: int, word: int) -> Any:
    at = 2 * row * planes.shape[2] + word
    return load(zero, planes, at), load(zero, planes, at + planes.shape[2])


@piece
def _add_digits(ones: Any, digits: Any) -> Any:
    """Return the new ones and the carry. The two digits are never both set, which saves operations."""
    low, high = digits
    return ones ^ low, high | (ones & low)


@inlined
def _sweep(
    term: Callable[..., Any], planes: np.ndarray, scale: int, own: np.ndarray, triangle: np.ndarray
) -> None:
    """Add to each pair `scale` times the sum of its terms, less what is each row's `own`."""
    n, _, n_words = planes.shape
    zero = zeros(planes, 1)
    step = lanes(zero)
    for band in range(0, n, _BAND):
        for j in range(band + 1, n):
            for i in range(band, min(band + _BAND, j)):
                ones = twos = n_fours = zero
                for word in range(0, n_words, 2 * step):
                    digits = term(_read(zero, planes, i, word), _read(zero, planes, j, word))
                    ones, first = _add_digits(ones, digits)
                    digits = term(_read(zero, planes, i, word + step), _read(zero, planes, j, word + step))
                    ones, second = _add_digits(ones, digits)
                    twos, fours = _add_digits(twos, (first ^ second, first & second))
                    n_fours = n_fours + count_bits(fours)
                n_twos = n_fours + n_fours + count_bits(twos)
                in_all = total(n_twos + n_twos + count_bits(ones))
                triangle[n * i - i * (i + 1) // 2 - i - 1 + j] += scale * in_all - own[i] - own[j]


@kernel
def add_absolute(planes: np.ndarray, triangle: np.ndarray) -> None:
    """Add the exact sums of |a - b| to a triangle in SciPy's condensed order."""
    _sweep(_difference, planes, 1, np.zeros(len(planes), np.int64), triangle)


@kernel
def _squared(planes: np.ndarray, n_heterozygous: np.ndarray, triangle: np.ndarray) -> None:
    _sweep(_disagreement, planes, 2, n_heterozygous, triangle)


def bit_planes(halves: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the bits, (rows, 2, words), of the columns that are marked. Those must hold only 0, 2 and 4.

    The other columns, and those that fill the last word, are heterozygous in all rows.
    """
    n_bytes = _STEP_BYTES * -(-halves.shape[1] // (8 * _STEP_BYTES))
    planes = aligned_empty((len(halves), 2, n_bytes), np.uint8)
    # The order of the columns does not matter, and this one lets the packing be vectorised.
    bits = np.where(wanted, 1 << np.arange(len(wanted)) // n_bytes, 0)
    _pack(halves, bits.astype(np.uint8), planes)
    return planes.view(np.int64)


def add_squared(planes: np.ndarray, triangle: np.ndarray) -> None:
    """Add the exact sums of (a - b)², which is twice the disagreement less one for each heterozygote."""
    n_heterozygous = np.bitwise_count(~planes[:, 0].view(np.uint64)).sum(axis=1, dtype=np.int64)
    _squared(planes, n_heterozygous, triangle)
