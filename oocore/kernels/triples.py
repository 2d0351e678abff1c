"""Counts of the bits that two rows share."""

import numpy as np

from oocore.kernels.jit import kernel


@kernel
def add_triple_counts(bits: np.ndarray, counts: np.ndarray) -> None:
    """Add to counts[i, j] the number of bits set in both rows of 64-bit words."""
    for i in range(len(bits)):
        for j in range(i + 1):
            total = np.uint64(0)
            for word in range(bits.shape[1]):
                # LLVM recognises this as a population count.
                x = bits[i, word] & bits[j, word]
                x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
                x = (x & np.uint64(0x3333333333333333)) + (
                    (x >> np.uint64(2)) & np.uint64(0x3333333333333333)
                )
                x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
                total += (x * np.uint64(0x0101010101010101)) >> np.uint64(56)
            counts[i, j] += np.int64(total)
            counts[j, i] = counts[i, j]
