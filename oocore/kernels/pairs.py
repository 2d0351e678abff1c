"""Sums over features for every pair of rows, added to a triangle in SciPy's condensed order.

Each term is taken from the difference itself, so nothing cancels and equal rows are exactly 0 apart.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from oocore.kernels.jit import inlined, kernel, piece

# Rows that stay in the second-level cache while all others pass by them.
_BAND = 64


@piece
def _add_block(
    triangle: np.ndarray, n: int, first: int, second: int, sums: tuple[Any, ...], scale: float
) -> None:
    for index in range(16):
        i, j = first + index // 4, second + index % 4
        if i < j < n:
            triangle[n * i - i * (i + 1) // 2 + j - i - 1] += scale * sums[index]


@inlined
def _sweep(
    add: Callable[..., Any], tile: np.ndarray, width: int, zero: Any, triangle: np.ndarray, scale: float
) -> None:
    # Sixteen sums share eight loads, which keeps the loop bound by arithmetic and not by memory.
    n = len(tile)
    last = n - 1
    for band in range(0, n, _BAND):
        end = min(band + _BAND, n)
        for i in range(0, end, 4):
            a, b, c, d = tile[i], tile[min(i + 1, last)], tile[min(i + 2, last)], tile[min(i + 3, last)]
            for j in range(max(i, band), end, 4):
                w, x, y, z = tile[j], tile[min(j + 1, last)], tile[min(j + 2, last)], tile[min(j + 3, last)]
                aw = ax = ay = az = bw = bx = by = bz = cw = cx = cy = cz = dw = dx = dy = dz = zero
                for f in range(width):
                    aw, ax, ay, az = add(aw, a, w, f), add(ax, a, x, f), add(ay, a, y, f), add(az, a, z, f)
                    bw, bx, by, bz = add(bw, b, w, f), add(bx, b, x, f), add(by, b, y, f), add(bz, b, z, f)
                    cw, cx, cy, cz = add(cw, c, w, f), add(cx, c, x, f), add(cy, c, y, f), add(cz, c, z, f)
                    dw, dx, dy, dz = add(dw, d, w, f), add(dx, d, x, f), add(dy, d, y, f), add(dz, d, z, f)
                sums = (aw, ax, ay, az, bw, bx, by, bz, cw, cx, cy, cz, dw, dx, dy, dz)
                _add_block(triangle, n, i, j, sums, scale)


@piece
def _squared(total: Any, a: np.ndarray, b: np.ndarray, f: int) -> Any:
    return total + (a[f] - b[f]) * (a[f] - b[f])


@piece
def _half_absolute(total: Any, a: np.ndarray, b: np.ndarray, f: int) -> Any:
    # Halving is exact, and moves the addition to the multiply units, which would otherwise be idle.
    return total + abs(a[f] - b[f]) * a.dtype.type(0.5)


@piece
def _absolute_integer(total: Any, a: np.ndarray, b: np.ndarray, f: int) -> Any:
    # The casts undo numba's widening to 64 bits, so that LLVM can use its sum of absolute differences.
    return np.int32(total + np.int32(abs(np.int32(np.int32(a[f]) - np.int32(b[f])))))


@piece
def _bounded_from_exponentials(total: Any, a: np.ndarray, b: np.ndarray, f: int) -> Any:
    return total + abs(a[0, f] - b[0, f]) * min(a[1, f], b[1, f])


@piece
def _saturate(t: float) -> float:
    """1 - exp(-t) for t >= 0, by a series at t / 256 and eight doublings. Calling exp does not vectorise."""
    u = min(t, 40.0) / 256
    value = 1 / 362880 - u / 3628800
    for coefficient in (1 / 40320, 1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0):
        value = coefficient - u * value
    value *= u
    for _ in range(8):
        value *= 2 - value
    return value


@piece
def _bounded(total: float, a: np.ndarray, b: np.ndarray, f: int) -> float:
    return total + _saturate(abs(a[f] - b[f]))


@piece
def _gaussian(total: float, a: np.ndarray, b: np.ndarray, f: int) -> float:
    return total + _saturate((a[f] - b[f]) * (a[f] - b[f]) / 2)


@kernel
def add_squared(tile: np.ndarray, triangle: np.ndarray) -> None:
    """Add the sums of (a - b)², taken in the tile's own precision."""
    _sweep(_squared, tile, tile.shape[1], tile.dtype.type(0), triangle, 1.0)


@kernel
def add_absolute(tile: np.ndarray, triangle: np.ndarray) -> None:
    """Add the sums of |a - b|, taken in the tile's own precision."""
    _sweep(_half_absolute, tile, tile.shape[1], tile.dtype.type(0), triangle, 2.0)


@kernel
def add_absolute_integers(tile: np.ndarray, triangle: np.ndarray) -> None:
    """Add the exact sums of |a - b|, each of which must be below 2³¹."""
    _sweep(_absolute_integer, tile, tile.shape[1], np.int32(0), triangle, 1.0)


@kernel
def add_bounded(tile: np.ndarray, triangle: np.ndarray) -> None:
    """Add the sums of 1 - exp(-|a - b|) for a float64 tile of any range."""
    _sweep(_bounded, tile, tile.shape[1], 0.0, triangle, 1.0)


@kernel
def add_bounded_from_exponentials(planes: np.ndarray, triangle: np.ndarray) -> None:
    """Add the sums of 1 - exp(-|a - b|) = |eᵃ - eᵇ| min(e⁻ᵃ, e⁻ᵇ), given rows of (eᵃ - 1, e⁻ᵃ)."""
    _sweep(_bounded_from_exponentials, planes, planes.shape[2], planes.dtype.type(0), triangle, 1.0)


@kernel
def add_gaussian(tile: np.ndarray, triangle: np.ndarray) -> None:
    """Add the sums of 1 - exp(-(a - b)² / 2) for a float64 tile."""
    _sweep(_gaussian, tile, tile.shape[1], 0.0, triangle, 1.0)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
