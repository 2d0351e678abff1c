"""What the competitive test needs of each feature, gathered in the pass."""

from dataclasses import dataclass, field

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.inference.relabellings import observed
from oocore.metrics import Summary, Tile
from oocore.metrics.gram import unit_features

#: Correlations are kept in steps of one over this, so that a histogram ranks them without a sort.
STEPS = 2**15
# However large the groups are, a feature that is seen in this many rows can show a change.
_ENOUGH_ROWS = 10


@dataclass(eq=False)
class Scores:
    """Describes the features that could have shown a change."""

    #: The sum of ee' over the features, where e is a feature's residual within groups at length 1. It has
    #: shape (rows, rows), or (octaves, rows, rows) where it is kept for each octave of the features' means.
    gram: np.ndarray
    #: For each tile, its features' correlations with the tested columns, in steps, and their mean values.
    steps: list[np.ndarray] = field(default_factory=list)
    means: list[np.ndarray] = field(default_factory=list)
    #: The lowest value that any feature takes more than once, and the number of features that do so.
    floor: float = np.inf
    n_on_floor: int = 0

    def count_floor(self, floor: float, n_features: int) -> None:
        """Take note of features that share a lowest value, unless a lower one is known."""
        if floor < self.floor:
            self.floor = floor
            self.n_on_floor = 0
        if floor == self.floor:
            self.n_on_floor += n_features


@dataclass(frozen=True, eq=False)
class SetScores(Summary):
    """Gathers the `Scores` of a set."""

    design: Design
    name = "correlations with the groups"

    def start(self, n_samples: int) -> Scores:
        return Scores(np.zeros((self.design.n_rows, self.design.n_rows)))

    def add(self, total: Scores, tile: Tile) -> None:
        features = self._unit_features(tile)
        above_lowest = tile.values > tile.extremes[0]
        has_floor = np.count_nonzero(above_lowest, axis=0) < len(above_lowest) - 1
        if has_floor.any():
            features[:, self._too_rare(above_lowest, has_floor)] = 0
        competes = features.any(axis=0)

        tested_basis = self._tested_basis.astype(features.dtype)
        projections = tested_basis @ features
        correlations = np.linalg.norm(projections[:, competes], axis=0)
        total.steps.append(np.rint(correlations * STEPS).astype(np.uint16))
        means = _as_read(tile, tile.values.mean(axis=0, dtype=float))
        total.means.append(means[competes])
        on_floor = has_floor & (tile.spans > 0)
        if on_floor.any():
            floors = _as_read(tile, tile.extremes[0])[on_floor]
            total.count_floor(float(floors.min()), int((floors == floors.min()).sum()))

        features -= np.dot(tested_basis.T, projections)
        lengths = np.sqrt(np.einsum("if,if->f", features, features))
        features *= 1 / np.where(lengths > 1e-4, lengths, np.inf)
        self._add_products(total, features, means)

    def combine(self, first: Scores, second: Scores) -> Scores:
        both = Scores(first.gram + second.gram, first.steps + second.steps, first.means + second.means)
        both.count_floor(first.floor, first.n_on_floor)
        both.count_floor(second.floor, second.n_on_floor)
        return both

    def _unit_features(self, tile: Tile) -> np.ndarray:
        """What the model leaves of each feature, at length 1, with shape (rows, features)."""
        if not self._is_about_mean:
            return unit_features(tile, None if self._only_centres else self.design.residuals)
        # The features must not be shifted, as their offset is what is tested.
        values = tile.uncentred
        residuals = self.design.residuals(values / np.where(tile.spans > 0, abs(values).max(axis=0), np.inf))
        lengths = np.linalg.norm(residuals, axis=0)
        return residuals / np.where(lengths > 1e-9, lengths, np.inf)

    def _add_products(self, total: Scores, residuals: np.ndarray, means: np.ndarray) -> None:
        total.gram += residuals @ residuals.T

    def _too_rare(self, above_lowest: np.ndarray, has_floor: np.ndarray) -> np.ndarray:
        """Mark the features that rise above their lowest value in too few rows to set a group apart."""
        rows_seen = np.count_nonzero(self.design.unit_means(above_lowest[:, has_floor]), axis=0)
        too_rare = np.zeros_like(has_floor)
        too_rare[has_floor] = rows_seen < self._fewest_rows
        return too_rare

    @cached_property
    def _is_about_mean(self) -> bool:
        return is_about_mean(self.design)

    @cached_property
    def _only_centres(self) -> bool:
        """Whether the model does no more than subtract each feature's mean."""
        return not (self.design.adjusts or self.design.scheme.restrictions)

    @cached_property
    def _tested_basis(self) -> np.ndarray:
        return observed(self.design).tested_basis[..., 0]

    @cached_property
    def _fewest_rows(self) -> int:
        """The size of the smallest group, which for any term is one over the largest leverage."""
        leverages = 1 / self.design.n_rows + np.square(self._tested_basis).sum(axis=0)
        return min(round(1 / leverages.max()), _ENOUGH_ROWS)


def is_about_mean(design: Design) -> bool:
    """Whether the design tests the mean of one sample, and so leaves a constant in the residuals."""
    return not np.allclose(design.residuals(np.ones((design.n_samples, 1))), 0)


def _as_read(tile: Tile, values: np.ndarray) -> np.ndarray:
    """A value for each feature on the data's own scale, in float32, even if the tile was standardised."""
    if tile.origin is not None and tile.scale is not None:
        shifts = np.divide(values, tile.scale, out=np.zeros(len(values)), where=tile.scale > 0)
        values = tile.origin + shifts
        # A zero must come back as a zero, and not as the rounding error of the two steps.
        values[abs(values) < 1e-12 * abs(shifts)] = 0
    largest = np.finfo(np.float32).max
    return values.clip(-largest, largest).astype(np.float32)
