"""Orders of distances in which ties stay ties, however the sums behind them were rounded."""

from collections.abc import Iterator

import numpy as np

# Far above the rounding of a float64 sum, which depends on the chunks, and far below a real difference.
_TOLERANCE = 1e-11


def sort_with_ties(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of each row, and whether each place in that order is the last of its tie."""
    order = np.argsort(rows, axis=-1)
    ordered = np.take_along_axis(rows, order, axis=-1)
    closes = np.ones(rows.shape, bool)
    closes[..., :-1] = np.diff(ordered, axis=-1) > _TOLERANCE * abs(ordered[..., 1:])
    return order, closes


def break_ties(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the order of each row, with ties in random order.

    Breaking ties by position would not do, since files are often sorted by group.
    """
    order, closes = sort_with_ties(rows)
    lots = rng.random(rows.shape)
    if closes.all():
        return order
    levels = np.cumsum(closes, axis=-1) - closes
    shuffled = np.argsort(levels + np.take_along_axis(lots, order, axis=-1) / 2, axis=-1)
    return np.take_along_axis(order, shuffled, axis=-1)


def row_bands(matrix: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a few rows at a time, after the number of the first, so that temporary arrays stay small."""
    step = max(1, 2**18 // matrix.shape[1])
    for start in range(0, len(matrix), step):
        yield start, matrix[start : start + step]


def nearest(distances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return each sample's nearest other samples in order, with shape (samples, `count`)."""
    neighbours = []
    for start, band in row_bands(distances):
        rows = band.copy()
        np.fill_diagonal(rows[:, start:], -1)
        neighbours.append(break_ties(rows, rng)[:, 1 : count + 1].copy())
    return np.concatenate(neighbours)
