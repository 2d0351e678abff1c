"""Which sample is in which group, and the relabellings that the null hypothesis makes equally likely."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from math import comb, factorial, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrmm

from oocore.kernels.shuffle import shuffle_within


@dataclass(eq=False)
class Relabellings:
    """A batch of assignments: `codes[sample, relabelling]` is a group's number."""

    codes: np.ndarray
    sizes: np.ndarray
    _sums: dict[int, tuple[Any, np.ndarray]] = field(default_factory=dict)
    _members: dict[int, np.ndarray] = field(default_factory=dict)

    def members(self, group: int) -> np.ndarray:
        """1.0 where a sample is in the group, else 0.0."""
        if group not in self._members:
            self._members[group] = (self.codes == group).astype(float)
        return self._members[group]

    def block_sums(self, matrix: Any) -> np.ndarray:
        """S[g, h, relabelling], the sum of a symmetric matrix over the rows in g and the columns in h."""
        if id(matrix) not in self._sums:
            self._sums[id(matrix)] = matrix, self._block_sums(matrix)
        return self._sums[id(matrix)][1]

    def _block_sums(self, matrix: Any) -> np.ndarray:
        # The largest group costs no product: its sums are what the others leave.
        largest, k = int(self.sizes.argmax()), len(self.sizes)
        others = [group for group in range(k) if group != largest]
        sums, rows = np.zeros((k, k, self.codes.shape[1])), matrix.sum(axis=1)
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


@dataclass(frozen=True, eq=False)
class Design:
    """Each sample's group and stratum, both numbered from 0."""

    codes: np.ndarray
    labels: tuple[Any, ...]
    strata: np.ndarray

    @classmethod
    def of(cls, codes: Any, labels: Any = None, strata: Any = None) -> "Design":
        codes = np.asarray(codes)
        labels = tuple(range(codes.max() + 1) if labels is None else labels)
        strata = np.zeros(len(codes), int) if strata is None else np.unique(strata, return_inverse=True)[1]
        return cls(codes.astype(np.uint8 if len(labels) <= 256 else np.int32), labels, strata)

    @cached_property
    def table(self) -> np.ndarray:
        """The number of samples by stratum and group."""
        table = np.zeros((self.strata.max() + 1, len(self.labels)), int)
        np.add.at(table, (self.strata, self.codes), 1)
        return table

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.table.sum(axis=0)

    @property
    def stratified(self) -> bool:
        return len(self.table) > 1

    @cached_property
    def count(self) -> int:
        """The number of distinct relabellings, the observed one included."""
        rows = self.table.tolist()
        return prod(comb(sum(row[g:]), row[g]) for row in rows for g in range(len(row)))

    @cached_property
    def rarest(self) -> float:
        """The least exact p-value, given that no test changes when groups of the same make-up swap names."""
        return prod(map(factorial, Counter(map(tuple, self.table.T.tolist())).values())) / self.count

    def smallest_pvalue(self, n_resamples: int) -> float:
        return max(self.rarest, 1 / (n_resamples + 1))

    def enumerates(self, n_resamples: int) -> bool:
        return self.count <= n_resamples

    def observed(self) -> Relabellings:
        return Relabellings(self.codes[:, None].copy(), self.sizes)

    def resamples(
        self, n_resamples: int, rng: np.random.Generator, batch_size: int
    ) -> Iterator[Relabellings]:
        """Every relabelling but the observed if there are few enough, else random ones.

        The sequence does not depend on the batch size.
        """
        if self.enumerates(n_resamples):
            every = self._enumerate()
            every = every[:, (every != self.codes[:, None]).any(axis=0)]
            for start in range(0, every.shape[1], batch_size):
                yield Relabellings(np.ascontiguousarray(every[:, start : start + batch_size]), self.sizes)
            return
        members = np.argsort(self.strata, kind="stable")
        first = np.searchsorted(self.strata[members], self.strata[members])
        for start in range(0, n_resamples, batch_size):
            uniforms = rng.random((min(batch_size, n_resamples - start), len(members)))
            yield Relabellings(shuffle_within(self.codes, members, first, uniforms), self.sizes)

    def pair(self, first: int, second: int) -> tuple[np.ndarray, "Design"]:
        """The samples of two groups, and their own design."""
        samples = np.flatnonzero(np.isin(self.codes, (first, second)))
        labels = self.labels[first], self.labels[second]
        return samples, Design.of(self.codes[samples] == second, labels, self.strata[samples])

    def _enumerate(self) -> np.ndarray:
        every = self.codes[:, None].copy()
        for stratum, sizes in enumerate(self.table):
            arrangements = _arrangements(sizes).astype(self.codes.dtype)
            before = every.shape[1]
            every = np.repeat(every, len(arrangements), axis=1)
            every[self.strata == stratum] = np.tile(arrangements.T, before)
        return every


def _arrangements(sizes: np.ndarray) -> np.ndarray:
    """Every distinct row that holds sizes[g] copies of each g."""
    rows = np.zeros((1, sizes.sum()), np.int32)
    for group in range(1, len(sizes)):
        free = np.nonzero(rows == 0)[1].reshape(len(rows), -1)
        choices = np.array(list(combinations(range(free.shape[1]), sizes[group])), int)
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, free[:, choices].reshape(len(rows), sizes[group]), group, axis=1)
    return rows


def generator(seed: int, purpose: str) -> np.random.Generator:
    """An independent stream for each use of a seed, so that adding a test changes no other's result."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(purpose.encode())))
