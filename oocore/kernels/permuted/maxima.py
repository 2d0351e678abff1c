"""The largest squared correlation with any feature, under each of a batch of permutations.

Features run along the last axis of every array, and their number is a whole number of strips. Each
permutation has some *sums* over the rows of a feature, of which its correlations are linear combinations.
"""

from typing import Any, NamedTuple

import numpy as np

from oocore.kernels.jit import kernel, piece
from oocore.kernels.permuted.tables import STRIP_REGISTERS, Workspace, sum_subsets
from oocore.kernels.vectors import add_into, lanes, larger, largest, load, repeat, total, zeros

#: The soft maximum sums the squared correlations to this power.
SOFT_POWER = 8


class Coefficients(NamedTuple):
    """Holds what turns a feature's sums and loadings into its correlations."""

    #: For the plain correlations, with shape (basis columns, sums).
    plain: np.ndarray
    #: For the adjusted ones, with shapes (permutations, basis columns, sums) and (..., factors).
    of_sums: np.ndarray
    of_loadings: np.ndarray


class Adjustment(NamedTuple):
    """Holds what the adjusted correlations need of each feature."""

    #: The coordinates along the factors, with shape (strips, factors, features of a strip).
    loadings: np.ndarray
    #: What the adjusted square is multiplied by, and the least that it then counts as in the sum of powers.
    weights: np.ndarray
    floors: np.ndarray


@piece
def _combination(so_far: Any, coefficients: np.ndarray, rows: np.ndarray, first: int) -> Any:
    """Add to a vector a combination of the rows that begin at the flat position `first`."""
    for number in range(len(coefficients)):
        row = load(so_far, rows, first + number * rows.shape[-1])
        so_far = so_far + repeat(so_far, coefficients[number]) * row
    return so_far


@piece
def _raise_strip(
    sums: np.ndarray, first: int, strip: int, coefficients: Coefficients, by: Adjustment, maxima: np.ndarray
) -> None:
    """Raise the maxima by one strip, whose sums begin at column `first`."""
    plain, of_sums, of_loadings = coefficients
    n_permutations, n_tested, n_factors = of_loadings.shape
    loadings, weights, floors = by
    zero = zeros(sums, STRIP_REGISTERS)
    width = lanes(zero)
    for b in range(n_permutations):
        at_sums = b * n_tested * sums.shape[1] + first
        at_loadings = strip * n_factors * width
        # Two groups need no sum of squares, without which everything stays in the registers.
        if n_tested == 1:
            own = load(zero, sums, at_sums)
            most = largest(own * own) * plain[0, 0] * plain[0, 0]
            term = repeat(zero, of_sums[b, 0, 0]) * own
            term = _combination(term, of_loadings[b, 0], loadings, at_loadings)
            squares = term * term
        else:
            squares = zero
            for c in range(n_tested):
                term = _combination(zero, plain[c], sums, at_sums)
                squares = squares + term * term
            most = largest(squares)
            squares = zero
            for c in range(n_tested):
                term = _combination(zero, of_sums[b, c], sums, at_sums)
                term = _combination(term, of_loadings[b, c], loadings, at_loadings)
                squares = squares + term * term
        maxima[0, b] = max(maxima[0, b], most)

        squares = squares * load(zero, weights, strip * width)
        maxima[1, b] = max(maxima[1, b], largest(squares))
        power = larger(squares, load(zero, floors, strip * width))
        power = power * power
        power = power * power
        maxima[2, b] += total(power * power)


@kernel
def raise_from_sums(sums: np.ndarray, coefficients: Coefficients, by: Adjustment, maxima: np.ndarray) -> None:
    """Raise the maxima, given the sums of one permutation after another, (permutations x sums, features).

    The rows of `maxima` are the largest plain square, the largest adjusted square times its weight, and the
    sum of the latter to the `SOFT_POWER`.
    """
    n_strips, _, width = by.loadings.shape
    for strip in range(n_strips):
        _raise_strip(sums, strip * width, strip, coefficients, by, maxima)


@kernel
def raise_from_subsets(
    features: np.ndarray,
    entries: np.ndarray,
    space: Workspace,
    coefficients: Coefficients,
    by: Adjustment,
    maxima: np.ndarray,
) -> None:
    """Do as `raise_from_sums`, where the sums are over subsets of the rows, with these table entries."""
    n_strips, _, width = by.loadings.shape
    for strip in range(n_strips):
        sum_subsets(features, strip * width, entries, space)
        _raise_strip(space.sums, 0, strip, coefficients, by, maxima)


@kernel
def sum_squared_residuals(
    features: np.ndarray,
    basis: np.ndarray,
    coordinates: np.ndarray,
    weights: np.ndarray,
    codes: np.ndarray,
    by_row: np.ndarray,
    by_group: np.ndarray,
) -> None:
    """Add up weights x (features - basis @ coordinates)², `by_row` and `by_group` and feature."""
    n_rows, stride = features.shape
    zero = zeros(features, STRIP_REGISTERS)
    for start in range(0, stride, lanes(zero)):
        for i in range(n_rows):
            residuals = _combination(zero, basis[i], coordinates, start)
            residuals = residuals - load(zero, features, i * stride + start)
            squares = residuals * residuals * load(zero, weights, start)
            by_row[i] += total(squares)
            add_into(squares, by_group, codes[i] * stride + start)
