"""The second pass, which carries the permutations over the features and keeps the largest correlations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from math import ceil
from typing import NamedTuple

import numpy as np

from oocore.caching import cached_property
from oocore.inference.batches import BATCH_SIZE, BatchCache
from oocore.inference.relabellings import Plan, Relabellings, orthonormal
from oocore.kernels.maxima import SOFT_POWER, raise_maxima
from oocore.metrics import Summary, Tile
from oocore.metrics.gram import unit_features

# The scan covers as many permutations as it can with this many multiplications and this many cached numbers,
# and at least one batch.
_MOST_WORK = 2**36
_MOST_NUMBERS = 2**23
# Up to this many multiplications, they are done in the data's own precision. Beyond, float32 halves the time.
_LITTLE_WORK = 2**32
#: How many of the leading features are kept for each statistic.
N_LEADING = 128
# A feature or a basis column counts as having at least this share of its variance outside the factors, so
# that rescaling does not magnify rounding.
_FLOOR = 1e-3
# Squared correlations times this keep their high powers within float32's range.
_SCALE = 1024


@dataclass
class Maxima:
    """Holds what the scan found of the squared correlations between the labels and the features.

    Where an array has two rows, the first is of the plain correlations and the second of those adjusted for
    the factors. Along an axis of permutations, the observed labels come first.
    """

    #: The largest over the features, with shape (2, permutations).
    values: np.ndarray
    #: For each permutation, the sum over the features of a high power of the adjusted ones.
    powers: np.ndarray
    #: The sum over the features under the observed labels, with shape (2,).
    sums: np.ndarray
    #: The largest observed values and their features' positions, both with shape (2, up to `N_LEADING`).
    leading: np.ndarray
    positions: np.ndarray
    #: Their residual sums of squares about each group's mean, with shape (2, up to `N_LEADING`, groups).
    group_errors: np.ndarray
    #: Each row's squared residuals about its group's mean, summed over all features, with shape (2, rows).
    row_errors: np.ndarray
    n_factors: int
    n_varying: int = 0
    #: How far rounding may move a value.
    noise: float = 0.0

    @property
    def soft(self) -> np.ndarray:
        """A smooth form of the adjusted maximum, which the next largest features raise too."""
        return self.powers ** (1 / SOFT_POWER) / _SCALE

    def admit(self, values: np.ndarray, positions: np.ndarray, group_errors: np.ndarray) -> None:
        """Let more features compete with the leading ones. Values carry the sign of the difference."""
        values = np.hstack([self.leading, values])
        positions = np.hstack([self.positions, positions])
        group_errors = np.hstack([self.group_errors, group_errors])
        # Breaking ties by position makes the result independent of the order of the tiles.
        order = np.lexsort((positions, -abs(values)))[:, :N_LEADING]
        self.leading = np.take_along_axis(values, order, 1)
        self.positions = np.take_along_axis(positions, order, 1)
        self.group_errors = np.take_along_axis(group_errors, order[..., None], 1)


class _Batch(NamedTuple):
    """Holds a batch of permutations, laid out so that one matrix product with a tile serves them all."""

    #: The tested bases side by side, with shape (rows, basis columns x permutations).
    tested_bases: np.ndarray
    #: Their coordinates along the factors, with shape (factors, basis columns x permutations).
    on_factors: np.ndarray
    #: What makes each basis orthonormal again once the factors are projected out of it, with shape
    #: (basis columns, basis columns, permutations).
    whitening: np.ndarray


@dataclass(frozen=True, eq=False)
class MaximaScan(Summary):
    """Finds the largest correlation of the labels with any feature, under each permutation."""

    plan: Plan
    #: Orthonormal columns over the design's rows, which the adjusted maximum projects out.
    factors: np.ndarray
    n_features: int
    #: The samples of the pass that the plan is for, if not all.
    samples: np.ndarray | None = None
    name = "largest correlations with a feature"

    @property
    def n_seen(self) -> int:
        """The number of permutations that the scan covers, the observed labels included."""
        basis_size = len(self.factors) * (len(self.plan.design.labels) - 1)
        affordable = min(_MOST_WORK // (basis_size * self.n_features), _MOST_NUMBERS // basis_size)
        n_batches = max(affordable // BATCH_SIZE, 1)
        return min(self.plan.n_relabellings + 1, n_batches * BATCH_SIZE)

    def start(self, n_samples: int) -> Maxima:
        return Maxima(
            values=np.zeros((2, self.n_seen)),
            powers=np.zeros(self.n_seen),
            sums=np.zeros(2),
            leading=np.empty((2, 0)),
            positions=np.empty((2, 0), np.int64),
            group_errors=np.empty((2, 0, len(self.plan.design.labels))),
            row_errors=np.zeros((2, len(self.factors))),
            n_factors=self.factors.shape[1],
        )

    def add(self, total: Maxima, tile: Tile) -> None:
        features = self._unit_features(tile)
        dtype = features.dtype
        loadings = features @ self.factors.astype(dtype)
        variance_left = 1 - np.einsum("fq,fq->f", loadings, loadings)
        weights = 1 / np.maximum(variance_left, _FLOOR)

        batches = self._cache.get(dtype, partial(self._arrange, dtype=dtype))
        for number, batch in enumerate(batches):
            _, n_tested, n_permutations = batch.whitening.shape
            shape = len(features), n_tested, n_permutations
            products = (features @ batch.tested_bases).reshape(shape)
            through_factors = (loadings @ batch.on_factors).reshape(shape)
            # The rows are the plain maximum, the adjusted maximum and the sum of powers.
            found = np.zeros((3, n_permutations), dtype)
            raise_maxima(products, through_factors, batch.whitening, weights, found, dtype.type(_SCALE))

            places = slice(number * BATCH_SIZE, (number + 1) * BATCH_SIZE)
            so_far = total.values[:, places]
            np.maximum(so_far, found[:2], out=so_far)
            total.powers[places] += found[2]
            if number == 0:
                plain = products[..., 0]
                beyond_factors = plain - through_factors[..., 0]
                adjusted = beyond_factors @ batch.whitening[..., 0].T * np.sqrt(weights)[:, None]
                errors = self._squared_residuals(features, loadings, weights)
                self._observe(total, np.array([plain, adjusted], float), errors, tile.positions)
        total.n_varying += int(np.count_nonzero(features.any(axis=1)))
        total.noise = max(total.noise, 1e-5 if dtype == np.float32 else 1e-10)

    def _unit_features(self, tile: Tile) -> np.ndarray:
        """Return the residuals of a tile's features at length 1, with shape (features, rows)."""
        design = self.plan.design
        if self.samples is not None:
            tile = Tile(tile.values[self.samples], tile.positions)
        features = unit_features(tile, design.residuals if design.scheme.restrictions else None).T
        if self.n_seen * len(self.factors) * self.n_features > _LITTLE_WORK:
            return features.astype(np.float32, copy=False)
        return features

    def _squared_residuals(
        self, features: np.ndarray, loadings: np.ndarray, weights: np.ndarray
    ) -> list[np.ndarray]:
        """Return the squares that the observed labels leave, without and with the factors taken out.

        Both have shape (features, rows).
        """
        beyond_factors = features - loadings @ self.factors.T.astype(features.dtype)
        beyond_factors *= np.sqrt(weights)[:, None]
        errors = []
        for values, basis in zip((features, beyond_factors), self._observed_bases, strict=True):
            basis = basis.astype(features.dtype)
            residuals = values - (values @ basis.T) @ basis
            errors.append(np.square(residuals, out=residuals))
        return errors

    def _observe(
        self, total: Maxima, correlations: np.ndarray, errors: list[np.ndarray], positions: np.ndarray
    ) -> None:
        """Record a tile's observed correlations, (2, features, basis columns), and squared residuals."""
        total.row_errors += [each.sum(axis=0, dtype=float) for each in errors]
        squares = np.square(correlations).sum(axis=2)
        total.sums += squares.sum(axis=1)
        candidates = np.ones(len(positions), bool)
        if total.leading.shape[1] == N_LEADING:
            weakest_leading = abs(total.leading[:, -1:])
            candidates = (squares >= weakest_leading).any(axis=0)
        # Only a difference between two groups has a sign.
        signed = np.copysign(squares, correlations[..., 0]) if correlations.shape[2] == 1 else squares
        members = np.eye(len(self.plan.design.labels))[self.plan.design.codes]
        group_errors = np.array([each[candidates] @ members for each in errors])
        total.admit(signed[:, candidates], np.tile(positions[candidates], (2, 1)), group_errors)

    def combine(self, first: Maxima, second: Maxima) -> Maxima:
        both = replace(
            first,
            values=np.maximum(first.values, second.values),
            powers=first.powers + second.powers,
            sums=first.sums + second.sums,
            row_errors=first.row_errors + second.row_errors,
            n_varying=first.n_varying + second.n_varying,
            noise=max(first.noise, second.noise),
        )
        both.admit(second.leading, second.positions, second.group_errors)
        return both

    def nbytes(self, n_samples: int) -> int:
        return 24 * self.n_seen

    @cached_property
    def _observed_bases(self) -> tuple[np.ndarray, np.ndarray]:
        """The observed labels' basis, (basis columns, rows), and that of what the factors leave of it."""
        plain = self.plan.observed().tested_basis[..., 0]
        beyond_factors = plain - plain @ self.factors @ self.factors.T
        return plain, orthonormal(beyond_factors[..., None])[..., 0]

    @cached_property
    def _cache(self) -> BatchCache:
        return BatchCache(self.plan)

    def _arrange(self, batches: Iterator[Relabellings], dtype: np.dtype) -> list[_Batch]:
        """Put the observed labels before the permutations, and cut them all into batches again."""
        needed = chain([self.plan.observed()], islice(batches, ceil(self.n_seen / BATCH_SIZE)))
        bases = np.concatenate([batch.tested_basis for batch in needed], axis=2)
        cuts = range(BATCH_SIZE, self.n_seen, BATCH_SIZE)
        return [self._batch(part, dtype) for part in np.split(bases[..., : self.n_seen], cuts, axis=2)]

    def _batch(self, bases: np.ndarray, dtype: np.dtype) -> _Batch:
        """Prepare tested bases, which have shape (basis columns, rows, permutations)."""
        on_factors = self.factors.T @ bases
        gram_on_factors = np.einsum("cqb,dqb->bcd", on_factors, on_factors)
        gram_left = (1 + _FLOOR) * np.eye(len(bases)) - gram_on_factors
        whitening = np.linalg.inv(np.linalg.cholesky(gram_left)).transpose(1, 2, 0)
        return _Batch(
            np.ascontiguousarray(np.hstack([*bases]), dtype),
            np.ascontiguousarray(np.hstack([*on_factors]), dtype),
            np.ascontiguousarray(whitening, dtype),
        )
