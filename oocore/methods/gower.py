"""Gower's centring, which turns distances between samples into the products of their coordinates."""

import numpy as np


def gower_centred(distances: np.ndarray, unit: float = 1.0, dtype: type = np.float64) -> np.ndarray:
    """Return -½ C (D∘D) C, for the centring matrix C and the distances D measured in this `unit`.

    It works a row at a time, so that the result is the only other matrix in memory.
    """
    row_means = np.array([np.square(row / unit).mean() for row in distances])
    column_offsets = row_means - row_means.mean()
    centred: np.ndarray = np.empty(distances.shape, dtype)
    for target, row, mean in zip(centred, distances, row_means, strict=True):
        target[:] = (mean + column_offsets - np.square(row / unit)) / 2
    return centred
