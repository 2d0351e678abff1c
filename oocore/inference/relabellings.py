"""The one plan of permutations that tests, features and sets share, and what a batch of them gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrmm

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.design.linear_model import NEGLIGIBLE


@dataclass(eq=False)
class Relabellings:
    """Holds a batch of permutations. In the b-th, each row takes the label of row `order[row, b]`."""

    design: Design
    order: np.ndarray
    #: The place of the first in its plan, where the observed labels have place 0.
    start: int = 0
    _sums: dict[int, tuple[Any, np.ndarray]] = field(default_factory=dict)
    _members: dict[int, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.order.shape[1]

    @property
    def sizes(self) -> np.ndarray:
        return self.design.sizes

    @cached_property
    def codes(self) -> np.ndarray:
        """Each row's group number, with shape (rows, permutations)."""
        return self.design.codes.take(self.order)

    @cached_property
    def tested_basis(self) -> np.ndarray:
        """An orthonormal basis of the permuted labels, with shape (basis columns, rows, permutations).

        The strata and covariates are taken out of the labels, the residuals are permuted, and the strata and
        covariates are taken out again. This is Smith's scheme (Winkler et al. 2014). With two groups, the
        sign is that of the second less the first. A column that the model explains wholly is 0.
        """
        model = self.design.model
        return orthonormal(
            np.array([model.residuals(label) for label in self.design.permuted_labels(self.order)])
        )

    @cached_property
    def u_centred_norms(self) -> np.ndarray:
        """For each permutation, the factor in the spread of a U-centred kernel's statistic."""
        return self.design.model.u_centred_norms(self.tested_basis)

    def members(self, group: int) -> np.ndarray:
        """Return a group's indicator as floats, with shape (rows, permutations)."""
        if group not in self._members:
            self._members[group] = (self.codes == group).astype(float)
        return self._members[group]

    def block_sums(self, matrix: Any) -> np.ndarray:
        """Sum a symmetric matrix over each pair of groups, giving shape (groups, groups, permutations)."""
        if id(matrix) not in self._sums:
            # The matrix is kept too, so that no other can take its id.
            self._sums[id(matrix)] = matrix, self._block_sums(matrix)
        return self._sums[id(matrix)][1]

    def _block_sums(self, matrix: Any) -> np.ndarray:
        # The largest group costs no product: its sums are what the others leave.
        largest = int(self.sizes.argmax())
        n_groups = len(self.sizes)
        others = [group for group in range(n_groups) if group != largest]
        sums = np.zeros((n_groups, n_groups, len(self)))
        row_sums = matrix.sum(axis=1)
        for g in others:
            product = _half_product(matrix, self.members(g))
            for h in others:
                half = np.einsum("ib,ib->b", product, self.members(h))
                sums[g, h] += half
                sums[h, g] += half
        for g in others:
            whole = np.einsum("i,ib->b", row_sums, self.members(g))
            sums[g, largest] = sums[largest, g] = whole - sums[g].sum(axis=0)
        sums[largest, largest] = row_sums.sum() - sums.sum(axis=(0, 1))
        return sums


def _half_product(matrix: Any, members: np.ndarray) -> np.ndarray:
    """Return H @ members for some H with H + H' = matrix. A triangle takes half the work of the whole."""
    if sparse.issparse(matrix):
        return matrix @ members / 2
    # BLAS would copy a matrix in C order, and a symmetric one equals its transpose.
    fortran_ordered = matrix if matrix.flags.f_contiguous else matrix.T
    product = dtrmm(1.0, fortran_ordered, members.T, side=1).T
    if matrix.diagonal().any():
        product -= matrix.diagonal()[:, None] / 2 * members
    return product


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Orthonormalise each permutation's columns in place, by Gram–Schmidt.

    `columns` has shape (columns, rows, permutations), and none may be longer than 1. A column that depends on
    the earlier ones becomes 0.
    """
    for number, column in enumerate(columns):
        if number:
            earlier = columns[:number]
            # A second round takes out what rounding left of the first.
            for _ in range(2):
                overlaps = np.einsum("cib,ib->cb", earlier, column)
                column -= np.einsum("cib,cb->ib", earlier, overlaps)
        lengths = np.sqrt(np.einsum("ib,ib->b", column, column))
        column /= np.where(lengths > NEGLIGIBLE, lengths, np.inf)
    return columns


def observed(design: Design) -> Relabellings:
    """Return the observed labels, as a batch of one."""
    return Relabellings(design, np.arange(design.n_rows)[:, None])


@dataclass(frozen=True, eq=False)
class Plan:
    """Gives every permutation if they are few enough, else random ones. A seed fixes their sequence."""

    design: Design
    n_resamples: int
    seed: int

    @property
    def enumerated(self) -> bool:
        return self.design.enumerates(self.n_resamples)

    @property
    def n_relabellings(self) -> int:
        """The number of permutations besides the observed labels."""
        return min(self.n_resamples, self.design.count - 1)

    def observed(self) -> Relabellings:
        return observed(self.design)

    def orders(self, batch_size: int) -> Iterator[np.ndarray]:
        """Yield orders of the rows, in arrays of shape (rows, up to `batch_size`)."""
        if self.enumerated:
            return self.design.scheme.enumerate(batch_size)
        return self.design.scheme.draw(self.n_resamples, generator(self.seed, "relabellings"), batch_size)

    def batches(self, batch_size: int) -> Iterator[Relabellings]:
        for number, order in enumerate(self.orders(batch_size)):
            yield Relabellings(self.design, order, 1 + number * batch_size)
