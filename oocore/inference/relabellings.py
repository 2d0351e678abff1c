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
    """A batch: in permutation b, each row takes the label of row `order[row, b]`."""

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
        """The group's number, by row and permutation."""
        return self.design.codes.take(self.order)

    @cached_property
    def tested_basis(self) -> np.ndarray:
        """V[contrast, row, permutation]: orthonormal columns that span R perm(Rx), for the labels x.

        This is Smith's scheme (Winkler et al. 2014). With two groups, the sign is that of the second less the
        first. A contrast that the model explains wholly is 0.
        """
        residuals = self.design.label_residuals.T
        return orthonormal(np.array([self.design.model.residuals(x.take(self.order)) for x in residuals]))

    @cached_property
    def u_centred_norms(self) -> np.ndarray:
        """By how much the spread of a U-centred kernel's statistic grows under each permutation."""
        return self.design.model.u_centred_norms(self.tested_basis)

    def members(self, group: int) -> np.ndarray:
        """1.0 where a row is in the group, else 0.0."""
        if group not in self._members:
            self._members[group] = (self.codes == group).astype(float)
        return self._members[group]

    def block_sums(self, matrix: Any) -> np.ndarray:
        """S[g, h, permutation], the sum of a symmetric matrix over the rows in g and the columns in h."""
        if id(matrix) not in self._sums:
            self._sums[id(matrix)] = matrix, self._block_sums(matrix)
        return self._sums[id(matrix)][1]

    def _block_sums(self, matrix: Any) -> np.ndarray:
        # The largest group costs no product: its sums are what the others leave.
        largest = int(self.sizes.argmax())
        k = len(self.sizes)
        others = [group for group in range(k) if group != largest]
        sums = np.zeros((k, k, len(self)))
        rows = matrix.sum(axis=1)
        for g in others:
            product = _half_product(matrix, self.members(g))
            for h in others:
                half = np.einsum("ib,ib->b", product, self.members(h))
                sums[g, h] += half
                sums[h, g] += half
        for g in others:
            whole = np.einsum("i,ib->b", rows, self.members(g))
            sums[g, largest] = sums[largest, g] = whole - sums[g].sum(axis=0)
        sums[largest, largest] = rows.sum() - sums.sum(axis=(0, 1))
        return sums


def _half_product(matrix: Any, members: np.ndarray) -> np.ndarray:
    """H @ members for some H with H + H' = matrix. A triangle takes half the work of the whole."""
    if sparse.issparse(matrix):
        return matrix @ members / 2
    product = dtrmm(1.0, matrix if matrix.flags.f_contiguous else matrix.T, members.T, side=1).T
    if matrix.diagonal().any():
        product -= matrix.diagonal()[:, None] / 2 * members
    return product


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Gram–Schmidt along the first axis, in place, for columns of length up to 1 along the second."""
    for number, column in enumerate(columns):
        # A second round takes out what rounding left of the first.
        for _ in range(2 if number else 0):
            column -= np.einsum(
                "cib,cb->ib", columns[:number], np.einsum("cib,ib->cb", columns[:number], column)
            )
        lengths = np.sqrt(np.einsum("ib,ib->b", column, column))
        column /= np.where(lengths > NEGLIGIBLE, lengths, np.inf)
    return columns


def observed(design: Design) -> Relabellings:
    """The labels as they are, as a batch of one."""
    return Relabellings(design, np.arange(len(design.codes))[:, None])


@dataclass(frozen=True, eq=False)
class Plan:
    """Every permutation if there are few enough, else random ones. A seed always gives the same sequence."""

    design: Design
    n_resamples: int
    seed: int

    @property
    def enumerated(self) -> bool:
        return self.design.enumerates(self.n_resamples)

    @property
    def n_relabellings(self) -> int:
        """How many there are besides the observed one."""
        return min(self.n_resamples, self.design.count - 1)

    def observed(self) -> Relabellings:
        return observed(self.design)

    def orders(self, batch_size: int) -> Iterator[np.ndarray]:
        if self.enumerated:
            return self.design.scheme.enumerate(batch_size)
        return self.design.scheme.draw(self.n_resamples, generator(self.seed, "relabellings"), batch_size)

    def batches(self, batch_size: int) -> Iterator[Relabellings]:
        for number, order in enumerate(self.orders(batch_size)):
            yield Relabellings(self.design, order, 1 + number * batch_size)
