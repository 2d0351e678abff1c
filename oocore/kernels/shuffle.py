"""Random orders from uniform numbers."""

import numpy as np

from oocore.kernels.jit import kernel

# So many columns fill a cache line. Written one by one, each would fetch the line again.
_TOGETHER = 16


@kernel
def shuffle_within(
    codes: np.ndarray, members: np.ndarray, first: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """One Fisher–Yates shuffle of `codes` within strata for each row of `uniforms`, as columns.

    `members` lists the samples stratum by stratum, and `first` gives where each one's stratum starts in it.
    """
    n = len(codes)
    shuffled = np.empty((n, len(uniforms)), codes.dtype)
    labels = np.empty((_TOGETHER, n), codes.dtype)
    for start in range(0, len(uniforms), _TOGETHER):
        count = min(_TOGETHER, len(uniforms) - start)
        for column in range(count):
            for place in range(n):
                offset = np.int64(uniforms[start + column, place] * (place - first[place] + 1))
                other = np.uint32(first[place] + offset)
                labels[column, place] = labels[column, other]
                labels[column, other] = codes[members[place]]
        for place in range(n):
            for column in range(count):
                shuffled[members[place], np.uint64(start + column)] = labels[column, place]
    return shuffled
