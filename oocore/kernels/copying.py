"""Brings a tile into the cache, and finds its range on the way."""

import numpy as np

from oocore.kernels.jit import kernel


@kernel
def copy_with_extremes(
    block: np.ndarray, start: int, tile: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Fill the tile from the block's columns at `start`. A column with NaN gets NaN as its `high`."""
    for f in range(len(low)):
        low[f], high[f] = np.inf, -np.inf
    for i in range(len(block)):
        source, target = block[i, start:], tile[i]
        for f in range(len(target)):
            value = target[f] = source[f]
            low[f] = value if value < low[f] else low[f]
            high[f] = value if value > high[f] or value != value else high[f]
