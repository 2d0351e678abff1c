"""Centres each feature of a tile and scales it to length 1."""

import numpy as np

from oocore.kernels.jit import kernel


@kernel
def centre_to_unit_length(
    values: np.ndarray, scales: np.ndarray, means: np.ndarray, factors: np.ndarray, features: np.ndarray
) -> None:
    """Fill in `features` from `values`, both (samples, features). `scales` is 1 over each span, or 0.

    The work is done in float64, so that float32 features sum to 0 but for the rounding of each value.
    `means` and `factors` are zeros to work in, since making them here would double the time to compile.
    """
    n_samples, width = values.shape
    origins = values[0]
    for i in range(n_samples):
        row = values[i]
        for f in range(width):
            value = (np.float64(row[f]) - origins[f]) * scales[f]
            means[f] += value
            factors[f] += value * value
    for f in range(width):
        means[f] /= n_samples
        # Values that lie within 1 of 0 and span 1 leave at least 1/2 here, so little cancels.
        squares = factors[f] - n_samples * means[f] * means[f]
        factors[f] = 1 / np.sqrt(squares) if scales[f] else 0.0
    for i in range(n_samples):
        row = values[i]
        target = features[i]
        for f in range(width):
            target[f] = ((np.float64(row[f]) - origins[f]) * scales[f] - means[f]) * factors[f]
