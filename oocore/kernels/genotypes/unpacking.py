"""From the two bits that a call has in a PLINK .bed to one byte."""

import numpy as np

from oocore.kernels.genotypes.transposing import transposed
from oocore.kernels.jit import kernel

#: The byte of a missing call.
MISSING = -127


def unpack_calls(runs: np.ndarray, first: int, counts: np.ndarray) -> None:
    """Fill `counts`, (calls, runs), with each run's calls from number `first` on, as counts of allele 1.

    A run is a row of bytes with four calls in each, the first in its lowest bits. The codes 0 to 3 stand for
    two copies, a missing call, one copy and none.
    """
    n_skipped, first = divmod(first, 4)
    n_bytes = -(-(first + len(counts)) // 4)
    # While the calls are packed, there is a quarter as much to transpose.
    _unpack(transposed(runs[:, n_skipped : n_skipped + n_bytes]), first, counts)


@kernel
def _unpack(packed: np.ndarray, first: int, counts: np.ndarray) -> None:
    for row in range(len(counts)):
        byte, place = divmod(first + row, 4)
        low_bit = np.uint8(1 << 2 * place)
        high_bit = np.uint8(2 << 2 * place)
        source = packed[byte]
        target = counts[row]
        for run in range(len(source)):
            is_low = np.uint8(source[run] & low_bit) != 0
            is_high = np.uint8(source[run] & high_bit) != 0
            if_high = np.int8(0) if is_low else np.int8(1)
            otherwise = np.int8(MISSING) if is_low else np.int8(2)
            target[run] = if_high if is_high else otherwise
