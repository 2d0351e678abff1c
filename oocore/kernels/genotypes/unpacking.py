"""From the two bits that a call has in a PLINK .bed to one byte."""

import numpy as np

from oocore.kernels.jit import kernel

#: The byte of a missing call.
MISSING = -127
# So many runs stay in the second-level cache while each of their bytes is visited.
_STRIP = 512


@kernel
def unpack_calls(runs: np.ndarray, first: int, counts: np.ndarray) -> None:
    """Fill `counts`, (calls, runs), with each run's calls from number `first` on, as counts of allele 1.

    A run is a row of bytes with four calls in each, the first in its lowest bits. The codes 0 to 3 stand for
    two copies, a missing call, one copy and none.
    """
    buffer = np.empty(_STRIP, np.uint8)
    for start in range(0, len(runs), _STRIP):
        strip = runs[start : start + _STRIP]
        column = buffer[: len(strip)]
        for row in range(len(counts)):
            byte, place = divmod(first + row, 4)
            if place == 0 or row == 0:
                for run in range(len(column)):
                    column[run] = strip[run, byte]
            low_bit = np.uint8(1 << 2 * place)
            high_bit = np.uint8(2 << 2 * place)
            target = counts[row, start : start + _STRIP]
            for run in range(len(column)):
                is_low = np.uint8(column[run] & low_bit) != 0
                is_high = np.uint8(column[run] & high_bit) != 0
                if_high = np.int8(0) if is_low else np.int8(1)
                otherwise = np.int8(MISSING) if is_low else np.int8(2)
                target[run] = if_high if is_high else otherwise
