"""The sums of a symmetric matrix between groups, under each of a batch of permutations."""

import numpy as np

from oocore.kernels.jit import kernel
from oocore.kernels.permuted.tables import STRIP_REGISTERS, Subsets, Workspace, sum_subsets, workspace
from oocore.kernels.vectors import add_into, aligned_empty, lanes, load, total, zeros


@kernel
def _add_upper_triangle(
    matrix: np.ndarray,
    subsets: Subsets,
    space: Workspace,
    strip: np.ndarray,
    halves: np.ndarray,
    row_sums: np.ndarray,
) -> None:
    """Add to halves[b, g, h] the sum over rows in g and columns in h, above the diagonal and half of it.

    `row_sums` gains the sums of the whole rows. `strip` is room for a strip of the matrix.
    """
    members, entries = subsets
    n_permutations, n_groups, stride = members.shape
    zero = zeros(strip, STRIP_REGISTERS)
    width = lanes(zero)
    for start in range(0, len(matrix), width):
        end = min(start + width, len(matrix))
        for i in range(end):
            for j in range(end - start):
                strip[i, j] = matrix[i, np.uint64(start + j)]
            for j in range(end - start, width):
                strip[i, j] = 0
        for j in range(end - start):
            strip[start + j, j] /= 2
            for i in range(start + j + 1, end):
                strip[i, j] = 0

        column_sums = zero
        for i in range(end):
            row = load(zero, strip, i * width)
            row_sums[i] += total(row)
            column_sums = column_sums + row
        add_into(column_sums, row_sums, start)

        sum_subsets(strip[:end], 0, entries, space)
        for b in range(n_permutations):
            for h in range(n_groups):
                columns = load(zero, members, (b * n_groups + h) * stride + start)
                for g in range(n_groups):
                    halves[b, g, h] += total(columns * load(zero, space.sums, (b * n_groups + g) * width))


@kernel
def _sum_members(members: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for subset in range(len(members)):
        so_far = 0.0
        for i in range(len(values)):
            so_far += members[subset, i] * values[i]
        sums[subset] = so_far


def subset_block_sums(matrix: np.ndarray, subsets: Subsets) -> tuple[np.ndarray, np.ndarray, float]:
    """Sum a symmetric matrix between each two groups, over each group's whole rows, and over everything.

    The first two have shapes (groups, groups, permutations) and (groups, permutations).
    """
    n_permutations, n_groups, n_padded = subsets.members.shape
    # A symmetric matrix equals its transpose, so one in Fortran's order needs no copy.
    matrix = np.ascontiguousarray(matrix.T if matrix.flags.f_contiguous else matrix, float)
    space = workspace(subsets.entries, float)
    strip = aligned_empty((len(matrix), space.sums.shape[1]), float)
    halves = np.zeros((n_permutations, n_groups, n_groups))
    row_sums = np.zeros(n_padded)
    _add_upper_triangle(matrix, subsets, space, strip, halves, row_sums)
    with_all = np.empty((n_permutations, n_groups))
    _sum_members(subsets.members.reshape(-1, n_padded), row_sums, with_all.ravel())
    between = halves + halves.transpose(0, 2, 1)
    return between.transpose(1, 2, 0), with_all.T, row_sums.sum()
