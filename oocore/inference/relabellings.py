"""The one plan of permutations that tests, features and sets share, and what a batch of them gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.design.design import Design, generator
from oocore.design.linear_model import NEGLIGIBLE
from oocore.kernels.permuted.blocks import subset_block_sums
from oocore.kernels.permuted.tables import Subsets

# With fewer permutations or rows than this, a matrix product is as quick as sums from tables.
_FEWEST_FOR_TABLES = 24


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

    @property
    def smaller_groups(self) -> np.ndarray:
        """The numbers of all groups but the largest."""
        return np.flatnonzero(np.arange(len(self.sizes)) != self.sizes.argmax())

    @property
    def suits_tables(self) -> bool:
        """Whether sums over the `subsets` are quicker than products with the groups' indicators."""
        return min(self.order.shape) >= _FEWEST_FOR_TABLES

    @cached_property
    def subsets(self) -> Subsets:
        """The rows that each of the smaller groups has under each permutation."""
        return Subsets.of(self.codes, self.smaller_groups)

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
        others = self.smaller_groups
        if sparse.issparse(matrix) or not self.suits_tables:
            among_others, with_all, total = self._sums_by_product(matrix)
        else:
            among_others, with_all, total = subset_block_sums(matrix, self.subsets)
        sums = np.empty((n_groups, n_groups, len(self)))
        sums[others[:, None], others] = among_others
        with_largest = with_all - among_others.sum(axis=1)
        sums[others, largest] = sums[largest, others] = with_largest
        sums[largest, largest] = total - with_all.sum(axis=0) - with_largest.sum(axis=0)
        return sums

    def _sums_by_product(self, matrix: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """Return what `subset_block_sums` does, by matrix products."""
        members = [self.members(group) for group in self.smaller_groups]
        row_sums = matrix.sum(axis=1)
        among_others = np.empty((len(members), len(members), len(self)))
        with_all = np.empty((len(members), len(self)))
        for g, own in enumerate(members):
            with_all[g] = row_sums @ own
            product = matrix @ own
            for h in range(g + 1):
                among_others[g, h] = among_others[h, g] = np.einsum("ib,ib->b", product, members[h])
        return among_others, with_all, row_sums.sum()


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
