"""Least squares for single features, and the few of them that could give the largest moderated t."""

import numpy as np

from oocore.kernels.jit import kernel


@kernel
def dense_sums(
    values: np.ndarray, strata: np.ndarray, sizes: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column less its first value: its means in strata, its products with a basis, its squares."""
    n, width = values.shape
    means = np.zeros((len(sizes), width))
    products = np.zeros((len(basis), width))
    squares = np.zeros(width)
    shifted = np.empty(width)
    for i in range(1, n):
        within, first, weight = means[strata[i]], products[0], basis[0, i]
        for f in range(width):
            shifted[f] = value = np.float64(values[i, f]) - np.float64(values[0, f])
            squares[f] += value * value
            within[f] += value
            first[f] += weight * value
        for j in range(1, len(basis)):
            other, weight = products[j], basis[j, i]
            for f in range(width):
                other[f] += weight * shifted[f]
    for stratum in range(len(sizes)):
        means[stratum] /= sizes[stratum]
    return means, products, squares


@kernel
def sparse_ranges(values: np.ndarray, starts: np.ndarray, n_rows: int) -> np.ndarray:
    """For each column of a CSC matrix: an origin, the span, and the sum of squares around that origin.

    The origin is 0, unless a column has no zeros. Then it is its first value. So it is always one of the
    column's values, and a large offset costs no digits.
    """
    ranges = np.zeros((3, len(starts) - 1))
    for f in range(len(starts) - 1):
        column = values[starts[f] : starts[f + 1]]
        origin = column[0] if len(column) == n_rows else 0.0
        low = high = squares = 0.0
        for entry in range(len(column)):
            value = column[entry] - origin
            squares += value * value
            low = min(low, value)
            high = max(high, value)
        ranges[0, f] = origin
        ranges[1, f] = high - low
        ranges[2, f] = squares
    return ranges


@kernel
def sparse_sums(
    values: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    origins: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each entry of a CSC matrix, less its column's origin, to sums[column, code of its row]."""
    for f in range(len(sums)):
        total = sums[f]
        origin = origins[f]
        # Unsigned indices spare the test for a negative one, on every entry.
        for entry in range(np.uint64(starts[f]), np.uint64(starts[f + 1])):
            total[np.uint64(codes[np.uint64(rows[entry])])] += values[entry] - origin


@kernel
def scaled_residuals(
    values: np.ndarray,
    strata: np.ndarray,
    means: np.ndarray,
    slopes: np.ndarray,
    products: np.ndarray,
    scales: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each column less its first value, its stratum's mean and its fit to the slopes, times its scale."""
    left = np.empty(len(scales))
    for i in range(len(values)):
        mean = means[strata[i]]
        for f in range(len(left)):
            left[f] = np.float64(values[i, f]) - np.float64(values[0, f]) - mean[f]
        for j in range(len(slopes)):
            product, weight = products[j], slopes[j, i]
            for f in range(len(left)):
                left[f] -= weight * product[f]
        for f in range(len(left)):
            out[i, f] = left[f] * scales[f]


@kernel
def raise_shares(products: np.ndarray, largest: np.ndarray) -> None:
    """Raise each lane to the largest of any feature's sum of squared products[contrast, feature, lane]."""
    shares = np.empty(len(largest), largest.dtype)
    for f in range(products.shape[1]):
        for lane in range(len(largest)):
            shares[lane] = products[0, f, lane] * products[0, f, lane]
        for j in range(1, len(products)):
            for lane in range(len(largest)):
                shares[lane] += products[j, f, lane] * products[j, f, lane]
        for lane in range(len(largest)):
            largest[lane] = shares[lane] if shares[lane] > largest[lane] else largest[lane]


@kernel
def merge_records(
    totals: np.ndarray, shares: np.ndarray, more_totals: np.ndarray, more_shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each row, the pairs of either list that no other pair exceeds in both total and share.

    Each row is in order of falling total, and is padded with zeros. One row of `more_totals` may serve all.
    """
    n_rows, width = shares.shape
    room = width + more_shares.shape[1]
    kept_totals, kept_shares = np.empty((n_rows, room), totals.dtype), np.empty((n_rows, room), shares.dtype)
    counts = np.zeros(n_rows, np.int64)
    for row in range(n_rows):
        others, other_shares = more_totals[min(row, len(more_totals) - 1)], more_shares[row]
        record, count, j = shares.dtype.type(0), 0, 0
        for i in range(width + 1):
            total = totals[row, i] if i < width else 0
            while j < len(others) and others[j] > total:
                if other_shares[j] > record:
                    record = other_shares[j]
                    kept_totals[row, count], kept_shares[row, count] = others[j], record
                    count += 1
                j += 1
            if i < width and shares[row, i] > record:
                record = shares[row, i]
                kept_totals[row, count], kept_shares[row, count] = total, record
                count += 1
        counts[row] = count
    longest = counts.max()
    for row in range(n_rows):
        kept_totals[row, counts[row] : longest] = 0
        kept_shares[row, counts[row] : longest] = 0
    return kept_totals[:, :longest].copy(), kept_shares[:, :longest].copy()
