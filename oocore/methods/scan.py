"""The second pass, which carries the permutations over the features and keeps the largest correlations."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from oocore.caching import cached_property
from oocore.inference.batches import BATCH_SIZE, BatchCache
from oocore.inference.relabellings import Plan, orthonormal
from oocore.inference.scan_batches import FLOOR, scan_batches, whitening
from oocore.kernels.permuted.maxima import SOFT_POWER, Adjustment, sum_squared_residuals
from oocore.kernels.permuted.tables import strip_width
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
# Squared correlations times this keep their high powers within float32's range.
_SCALE = 1024
# A scaled square counts as at least this in the sum of powers, which keeps clear of slow denormal numbers.
_LEAST_SCALED = 0.01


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
        features = _whole_strips(self._unit_features(tile))
        dtype = features.dtype
        # One product gives each feature's coordinates along all the directions that are fixed.
        coordinates = self._directions.astype(dtype) @ features
        n_tested = len(self.plan.design.labels) - 1
        loadings = coordinates[3 * n_tested :]
        variance_left = 1 - np.einsum("qf,qf->f", loadings, loadings)
        weights = 1 / np.maximum(variance_left, FLOOR)

        found = self._maxima(features, loadings, weights, len(tile.positions))
        np.maximum(total.values[0], found[0], out=total.values[0])
        np.maximum(total.values[1], found[1] / _SCALE, out=total.values[1])
        total.powers += found[2]
        self._observe(total, features, coordinates, weights, tile.positions)
        total.noise = max(total.noise, 1e-5 if dtype == np.float32 else 1e-10)

    def _unit_features(self, tile: Tile) -> np.ndarray:
        """Return the residuals of a tile's features at length 1, with shape (rows, features)."""
        design = self.plan.design
        if self.samples is not None:
            tile = Tile(tile.values[self.samples], tile.positions)
        features = unit_features(tile, design.residuals if design.scheme.restrictions else None)
        if self.n_seen * len(self.factors) * self.n_features > _LITTLE_WORK:
            return features.astype(np.float32, copy=False)
        return features

    def _maxima(
        self, features: np.ndarray, loadings: np.ndarray, weights: np.ndarray, n_features: int
    ) -> np.ndarray:
        """Return a tile's plain maximum, scaled adjusted maximum and sum of powers, as (3, permutations).

        Beyond the first `n_features`, the features only fill the last strip.
        """
        floors = np.zeros_like(weights)
        floors[:n_features] = _LEAST_SCALED
        width = strip_width(features.dtype)
        by_strip = loadings.reshape(len(loadings), len(weights) // width, width).transpose(1, 0, 2)
        adjustment = Adjustment(np.ascontiguousarray(by_strip), _SCALE * weights, floors)
        arrange = partial(
            scan_batches, self.plan.design, n_seen=self.n_seen, factors=self.factors, dtype=features.dtype
        )
        batches = self._cache.get(features.dtype, arrange)
        return np.hstack([batch.maxima(features, adjustment) for batch in batches])

    def _observe(
        self,
        total: Maxima,
        features: np.ndarray,
        coordinates: np.ndarray,
        weights: np.ndarray,
        positions: np.ndarray,
    ) -> None:
        """Record what the observed labels explain of a tile's features, and what they leave."""
        design = self.plan.design
        n_tested = len(design.labels) - 1
        plain = slice(n_tested)
        floored = slice(n_tested, 2 * n_tested)
        with_factors = slice(2 * n_tested, None)
        group_errors = np.zeros((2, len(design.labels), len(weights)), features.dtype)
        for model, (fitted, scales) in enumerate([(plain, np.ones_like(weights)), (with_factors, weights)]):
            basis = np.ascontiguousarray(self._directions[fitted].T, features.dtype)
            sums = total.row_errors[model], group_errors[model]
            sum_squared_residuals(features, basis, coordinates[fitted], scales, design.codes, *sums)

        correlations = np.array([coordinates[plain], coordinates[floored] * np.sqrt(weights)], float)
        squares = np.square(correlations).sum(axis=1)
        total.sums += squares.sum(axis=1)
        # What the labels explain of a feature and what they leave add up to 1, unless it is constant.
        total.n_varying += int(np.count_nonzero(squares[0] + group_errors[0].sum(axis=0)))
        candidates = np.arange(len(positions))
        if total.leading.shape[1] == N_LEADING:
            weakest_leading = abs(total.leading[:, -1:])
            candidates = np.flatnonzero((squares[:, : len(positions)] >= weakest_leading).any(axis=0))
        # Only a difference between two groups has a sign.
        signed = np.copysign(squares, correlations[:, 0]) if n_tested == 1 else squares
        candidate_errors = group_errors[..., candidates].transpose(0, 2, 1)
        total.admit(signed[:, candidates], np.tile(positions[candidates], (2, 1)), candidate_errors)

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
    def _directions(self) -> np.ndarray:
        """Three bases of the observed labels and then the factors, as (3 x basis columns + factors, rows).

        The first is the tested basis. The others span what the factors leave of it: the second is scaled as
        the permutations' bases are, with the floor, and the third is orthonormal.
        """
        plain = self.plan.observed().tested_basis[..., 0]
        on_factors = plain @ self.factors
        beyond_factors = plain - on_factors @ self.factors.T
        floored = whitening(on_factors[None])[0] @ beyond_factors
        adjusted = orthonormal(beyond_factors[..., None])[..., 0]
        return np.vstack([plain, floored, adjusted, self.factors.T])

    @cached_property
    def _cache(self) -> BatchCache:
        return BatchCache(self.plan)


def _whole_strips(features: np.ndarray) -> np.ndarray:
    """Add features that are 0, up to a whole number of the kernels' strips."""
    extra = -features.shape[1] % strip_width(features.dtype)
    return np.ascontiguousarray(np.pad(features, ((0, 0), (0, extra))) if extra else features)
