"""The transpose of a matrix of bytes. Files keep each variant's calls together, and tiles each sample's."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from oocore.kernels.jit import kernel
from oocore.kernels.vectors import Lowered

_SIDE = 16
# Going down this many rows fills a cache line in each row of the target.
_STRIP = 64


def _typed_square(typing: Any, source: Any, row: Any, column: Any, target: Any) -> Lowered:
    """Transpose 16 by 16 bytes between two contiguous matrices, in registers."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def rows_of(argument: int, first_row: Any, first_column: Any) -> list[Any]:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            width = builder.extract_value(array.shape, 1)
            rows = (builder.add(first_row, first_row.type(number)) for number in range(_SIDE))
            starts = (builder.add(builder.mul(row, width), first_column) for row in rows)
            vector = ir.VectorType(ir.IntType(8), _SIDE)
            return [
                builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer()) for start in starts
            ]

        half = _SIDE // 2
        lanes = [lane + offset for lane in range(_SIDE) for offset in (0, _SIDE)]
        masks = [ir.VectorType(ir.IntType(32), _SIDE)(part) for part in (lanes[:_SIDE], lanes[_SIDE:])]
        rows = [builder.load(address, align=1) for address in rows_of(0, values[1], values[2])]
        # Interleaving the upper rows with the lower ones rotates the 8 bits of each byte's place by one.
        for _ in range(4):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(upper, lower, mask) for upper, lower in pairs for mask in masks]
        for vector, address in zip(rows, rows_of(3, values[2], values[1]), strict=True):
            builder.store(vector, address, align=1)

    return types.none(source, types.intp, types.intp, target), write


#: Kernels call it without its first argument.
_transpose_square: Any = extending.intrinsic(_typed_square)


@kernel
def _transpose(source: np.ndarray, target: np.ndarray) -> None:
    n_rows, n_columns = source.shape
    # The last squares overlap those before them, so that none reaches over the edge.
    for strip in range(0, n_rows, _STRIP):
        for column in range(0, n_columns, _SIDE):
            for row in range(strip, min(strip + _STRIP, n_rows), _SIDE):
                _transpose_square(source, min(row, n_rows - _SIDE), min(column, n_columns - _SIDE), target)


def transposed(matrix: np.ndarray) -> np.ndarray:
    """Return the transpose of a matrix of 8-bit values as a contiguous array, many times as fast as NumPy."""
    if min(matrix.shape) < _SIDE or matrix.T.flags.c_contiguous:
        return np.ascontiguousarray(matrix.T)
    target = np.empty(matrix.shape[::-1], matrix.dtype)
    _transpose(np.ascontiguousarray(matrix).view(np.uint8), target.view(np.uint8))
    return target
