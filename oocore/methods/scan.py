"""The second pass, which carries the permutations over the features and keeps the largest correlations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from oocore.caching import cached_property
from oocore.inference.batches import BATCH_SIZE, BatchCache
from oocore.inference.relabellings import Plan, Relabellings
from oocore.kernels.maxima import SOFT_POWER, raise_maxima
from oocore.metrics import Summary, Tile
from oocore.metrics.gram import unit_features

# The scan sees as many permutations as these multiplications and numbers allow, and at least one block.
_MOST_WORK = 2**36
_MOST_NUMBERS = 2**23
# Up to this many multiplications, they are done in the data's own precision. Beyond, float32 halves the time.
_LITTLE_WORK = 2**32
#: How many of the leading features are kept for each statistic.
N_LEADING = 128
# A feature or a contrast with less than this share of its variance outside the factors is not blown up.
_FLOOR = 1e-3
# Squared correlations times this keep their high powers within float32's range.
_SCALE = 1024


@dataclass
class Maxima:
    """Squared correlations. Where there are two rows, they are the plain ones and the adjusted."""

    #: The largest over the features, by place in the plan.
    values: np.ndarray
    #: By place in the plan, the sum over the features of a high power of the adjusted ones.
    powers: np.ndarray
    #: Under the observed labels: the sum over the features, and the leading ones' values and positions.
    sums: np.ndarray
    leading: np.ndarray
    positions: np.ndarray
    n_factors: int
    n_varying: int = 0
    #: How far rounding may move a value.
    noise: float = 0.0

    @property
    def soft(self) -> np.ndarray:
        """A smooth form of the adjusted maximum, which the next largest features raise too."""
        return self.powers ** (1 / SOFT_POWER) / _SCALE

    def admit(self, values: np.ndarray, positions: np.ndarray) -> None:
        """Let features compete with the leading ones. Values carry the sign of the difference."""
        values = np.hstack([self.leading, values])
        positions = np.hstack([self.positions, positions])
        order = np.lexsort((positions, -abs(values)))[:, :N_LEADING]
        self.leading, self.positions = (np.take_along_axis(part, order, 1) for part in (values, positions))


@dataclass(frozen=True, eq=False)
class MaximaScan(Summary):
    plan: Plan
    #: Orthonormal columns over the design's rows, which the adjusted maximum projects out.
    factors: np.ndarray
    n_features: int
    #: The samples of the pass that the plan is for, if not all.
    samples: np.ndarray | None = None
    name = "largest correlations with a feature"

    @property
    def n_seen(self) -> int:
        """How many places of the plan it covers, the observed labels included."""
        size = len(self.factors) * (len(self.plan.design.labels) - 1)
        affordable = min(_MOST_WORK // (size * self.n_features), _MOST_NUMBERS // size)
        return min(self.plan.n_relabellings + 1, max(affordable // BATCH_SIZE, 1) * BATCH_SIZE)

    def start(self, n_samples: int) -> Maxima:
        return Maxima(
            np.zeros((2, self.n_seen)),
            np.zeros(self.n_seen),
            np.zeros(2),
            np.empty((2, 0)),
            np.empty((2, 0), np.int64),
            self.factors.shape[1],
        )

    def add(self, total: Maxima, tile: Tile) -> None:
        design = self.plan.design
        if self.samples is not None:
            tile = Tile(tile.values[self.samples], tile.positions)
        features = unit_features(tile, design.residuals if design.scheme.restrictions else None).T
        if self.n_seen * len(self.factors) * self.n_features > _LITTLE_WORK:
            features = features.astype(np.float32, copy=False)
        loadings = features @ self.factors.astype(features.dtype)
        weights = 1 / np.maximum(1 - np.einsum("fq,fq->f", loadings, loadings), _FLOOR)
        blocks = self._cache.get(features.dtype, partial(self._blocks, dtype=features.dtype))
        for start, (contrasts, on_factors, whitening) in zip(
            range(0, self.n_seen, BATCH_SIZE), blocks, strict=True
        ):
            shape = len(features), *whitening.shape[1:]
            products = (features @ contrasts).reshape(shape)
            shared = (loadings @ on_factors).reshape(shape)
            maxima = np.zeros((3, shape[2]), features.dtype)
            raise_maxima(products, shared, whitening, weights, maxima, features.dtype.type(_SCALE))
            seen = total.values[:, start : start + BATCH_SIZE]
            np.maximum(seen, maxima[:2], out=seen)
            total.powers[start : start + BATCH_SIZE] += maxima[2]
            if not start:
                own = (products[..., 0] - shared[..., 0]) @ whitening[..., 0].T * np.sqrt(weights)[:, None]
                self._observe(total, np.array([products[..., 0], own], float), tile.positions)
        total.n_varying += int(np.count_nonzero(features.any(axis=1)))
        total.noise = max(total.noise, 1e-5 if features.dtype == np.float32 else 1e-10)

    @staticmethod
    def _observe(total: Maxima, correlations: np.ndarray, positions: np.ndarray) -> None:
        squares = np.square(correlations).sum(axis=2)
        total.sums += squares.sum(axis=1)
        enter = np.ones(len(positions), bool)
        if total.leading.shape[1] == N_LEADING:
            enter = (squares >= abs(total.leading[:, -1:])).any(axis=0)
        signed = np.copysign(squares, correlations[..., 0]) if correlations.shape[2] == 1 else squares
        total.admit(signed[:, enter], np.tile(positions[enter], (2, 1)))

    def combine(self, first: Maxima, second: Maxima) -> Maxima:
        both = replace(first, values=np.maximum(first.values, second.values), sums=first.sums + second.sums)
        both.n_varying = first.n_varying + second.n_varying
        both.noise = max(first.noise, second.noise)
        both.powers = first.powers + second.powers
        both.admit(second.leading, second.positions)
        return both

    def nbytes(self, n_samples: int) -> int:
        return 24 * self.n_seen

    @cached_property
    def _cache(self) -> BatchCache:
        return BatchCache(self.plan)

    def _blocks(self, batches: Iterator[Relabellings], dtype: np.dtype) -> list[tuple[np.ndarray, ...]]:
        batches = islice(batches, -(-self.n_seen // BATCH_SIZE))
        contrasts = np.concatenate([b.tested_basis for b in chain([self.plan.observed()], batches)], axis=2)
        blocks = np.split(contrasts[..., : self.n_seen], range(BATCH_SIZE, self.n_seen, BATCH_SIZE), axis=2)
        return [self._block(block, dtype) for block in blocks]

    def _block(self, contrasts: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, ...]:
        """The contrasts, their parts along the factors, and what makes the rest of them orthonormal."""
        on_factors = self.factors.T @ contrasts
        rest = (1 + _FLOOR) * np.eye(len(contrasts)) - np.einsum("cqb,dqb->bcd", on_factors, on_factors)
        whitening = np.linalg.inv(np.linalg.cholesky(rest)).transpose(1, 2, 0)
        return tuple(
            np.ascontiguousarray(part, dtype)
            for part in (np.hstack([*contrasts]), np.hstack([*on_factors]), whitening)
        )
