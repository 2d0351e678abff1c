"""The permutations of the second pass, laid out for the kernels that raise the maxima."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import chain, islice
from math import ceil

import numpy as np

from oocore.design.design import Design
from oocore.design.linear_model import NEGLIGIBLE
from oocore.inference.batches import BATCH_SIZE
from oocore.inference.relabellings import Relabellings, observed
from oocore.kernels.permuted.maxima import Adjustment, Coefficients, raise_from_subsets, raise_from_sums
from oocore.kernels.permuted.tables import workspace

#: A feature or a basis column counts as having at least this share of its variance outside the factors, so
#: that rescaling does not magnify rounding.
FLOOR = 1e-3
# About so many sums of a strip of features stay in the second-level cache.
_MOST_SUMS = 1024


class ScanBatch(ABC):
    """Holds a batch of permutations, and what of their correlations does not depend on the features."""

    coefficients: Coefficients

    def __len__(self) -> int:
        return len(self.coefficients.of_sums)

    def maxima(self, features: np.ndarray, adjustment: Adjustment) -> np.ndarray:
        """Return the plain maximum, the adjusted maximum and the sum of powers, as (3, permutations)."""
        found = np.zeros((3, len(self)), features.dtype)
        self._raise(features, adjustment, found)
        return found

    @abstractmethod
    def _raise(self, features: np.ndarray, adjustment: Adjustment, maxima: np.ndarray) -> None:
        """Run the kernel on features of shape (rows, features)."""


class _ByProduct(ScanBatch):
    """Multiplies the features by each permutation's tested basis, which serves any design."""

    def __init__(self, batch: Relabellings, factors: np.ndarray, dtype: np.dtype) -> None:
        bases = batch.tested_basis
        self.bases = np.ascontiguousarray(bases.transpose(2, 0, 1), dtype).reshape(-1, len(factors))
        self.coefficients = _coefficients(np.eye(len(bases)), factors.T @ bases, dtype)

    def _raise(self, features: np.ndarray, adjustment: Adjustment, maxima: np.ndarray) -> None:
        raise_from_sums(self.bases @ features, self.coefficients, adjustment, maxima)


class _BySubsets(ScanBatch):
    """Sums the features over each group, which takes about a third of the time of a product.

    It needs an exact scheme. Every tested basis is then the same combination of what the model leaves of
    the groups' indicators, and the model can be left in them, as it is already out of the features.
    """

    def __init__(self, batch: Relabellings, factors: np.ndarray, dtype: np.dtype) -> None:
        design = batch.design
        self.entries = batch.subsets.entries

        groups = batch.smaller_groups
        indicators = design.model.residuals((design.codes[:, None] == groups).astype(float))
        basis = observed(design).tested_basis[..., 0]
        # The indicators are dependent where a stratum is all of one group and holds all of it.
        vectors, lengths, directions = np.linalg.svd(indicators, full_matrices=False)
        kept = lengths > NEGLIGIBLE
        combination = basis @ vectors[:, kept] / lengths[kept] @ directions[kept]
        members = np.array([batch.members(group) for group in groups])
        on_factors = np.tensordot(combination, factors.T @ members, 1)
        self.coefficients = _coefficients(combination, on_factors, dtype)

    def _raise(self, features: np.ndarray, adjustment: Adjustment, maxima: np.ndarray) -> None:
        space = workspace(self.entries, features.dtype)
        raise_from_subsets(features, self.entries, space, self.coefficients, adjustment, maxima)


def scan_batches(
    design: Design, batches: Iterator[Relabellings], n_seen: int, factors: np.ndarray, dtype: np.dtype
) -> list[ScanBatch]:
    """Put the observed labels before the permutations, and cut the first `n_seen` into batches again."""
    needed = chain([observed(design)], islice(batches, ceil(n_seen / BATCH_SIZE)))
    orders = np.concatenate([batch.order for batch in needed], axis=1, dtype=np.int32)[:, :n_seen]
    size = max(_MOST_SUMS // (len(design.labels) - 1), 1)
    kind = _BySubsets if design.scheme.exact and Relabellings(design, orders).suits_tables else _ByProduct
    parts = np.split(orders, range(size, n_seen, size), axis=1)
    return [kind(Relabellings(design, part), factors, dtype) for part in parts]


def _coefficients(plain: np.ndarray, on_factors: np.ndarray, dtype: np.dtype) -> Coefficients:
    """Work out the adjusted correlations' coefficients from the plain ones', (basis columns, sums).

    `on_factors` holds the tested bases' coordinates, with shape (basis columns, factors, permutations).
    """
    on_factors = on_factors.transpose(2, 0, 1)
    rescaling = whitening(on_factors)
    parts = plain, rescaling @ plain, -rescaling @ on_factors
    return Coefficients(*(np.ascontiguousarray(part, dtype) for part in parts))


def whitening(on_factors: np.ndarray) -> np.ndarray:
    """Return the matrices that make bases orthonormal again, once the factors are projected out of them.

    `on_factors` holds the bases' coordinates, with shape (permutations, basis columns, factors).
    """
    gram_on_factors = np.einsum("bcq,bdq->bcd", on_factors, on_factors)
    gram_left = (1 + FLOOR) * np.eye(on_factors.shape[1]) - gram_on_factors
    return np.linalg.inv(np.linalg.cholesky(gram_left))
