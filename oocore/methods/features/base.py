"""What every test of single features shares: its permutations, its place in the pass, and its adjustment."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oocore.design.design import Design
from oocore.inference.batches import StackedBatches
from oocore.inference.multiple import benjamini_hochberg
from oocore.inference.relabellings import Plan
from oocore.metrics import Summary, Tile


@dataclass
class Total:
    """Holds what a test has gathered from some of the features."""

    #: For each tile, the positions of its features and the array that `measure` returned.
    tiles: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    #: What the test needs to find the largest statistic under each permutation, or None before any tile.
    maxima: Any = None
    #: For each tile that maps will be made of, its features' positions and what `keep` returned.
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)


@dataclass
class Outcome:
    """Holds a test's result: each variable has a value for every feature, or NaN if it was dropped."""

    variables: dict[str, np.ndarray]
    #: The features that have nothing to test: they are constant, or the strata and covariates explain them.
    constant: np.ndarray
    #: Whatever else `heights` needs to know of each feature, with shape (quantities, features).
    weights: np.ndarray
    #: Figures of the whole analysis, such as a prior.
    facts: dict[str, Any] = field(default_factory=dict)
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FeatureTest(Summary):
    """Tests each feature alone, as a summary that the pass computes tile by tile.

    With `adjust="tfce"`, the adjustment is left to `maps.Enhancement`.
    """

    plan: Plan
    adjust: str
    n_features: int
    #: Stores a tile's values for the maps of permutations, and returns the means to read them back.
    keep: Callable[[np.ndarray], Any] | None = None

    @property
    def design(self) -> Design:
        return self.plan.design

    @property
    def relabels(self) -> bool:
        """Whether the test uses permutations at all."""
        return True

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether the adjusted p-values hold their level by exchangeability alone, at any sample size."""

    @property
    @abstractmethod
    def basis(self) -> str:
        """The sentence that tells the user where the p-values come from."""

    @property
    def permutation_phrase(self) -> str:
        """The part of `basis` that says which permutations were used, and how far they can be trusted."""
        count = self.plan.n_relabellings
        if self.plan.enumerated:
            source = f"all {count + 1:,} relabellings"
        else:
            source = f"{count:,} random relabellings"
        if not self.exact:
            return f"approximate, from {source}"
        if self.plan.enumerated:
            return f"exact, from {source}"
        return f"from {source}"

    @property
    def nbytes_drawn(self) -> int:
        """The memory that the cached permutations take in each process."""
        return self.tested_bases.nbytes if self.relabels else 0

    @property
    @abstractmethod
    def tested_bases(self) -> StackedBatches:
        """The tested basis under each permutation, in the precision that `heights` works in."""

    @property
    @abstractmethod
    def kept_dtype(self) -> np.dtype:
        """The type of the values that are given to `keep`."""

    @abstractmethod
    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        """Return the figures of a tile's features, with shape (figures, features).

        It also updates the maxima in `total`, and adds to it whatever is kept for maps.
        """

    @abstractmethod
    def conclude(self, figures: np.ndarray, maxima: Any) -> Outcome:
        """Turn the figures of all features into the result, with adjusted p-values if there are maxima."""

    @abstractmethod
    def heights(self, values: np.ndarray, batch: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return statistics on the scale of a normal deviate, with shape (permutations, features).

        `values` is a tile that was kept, (rows, features). `batch` holds tested bases, (columns, rows,
        permutations). `weights` is the tile's part of `Outcome.weights`.
        """

    def larger(self, first: Any, second: Any) -> Any:
        """Merge the maxima of two sets of features."""
        return np.maximum(first, second)

    def start(self, n_samples: int) -> Total:
        return Total()

    def add(self, total: Total, tile: Tile) -> None:
        if tile.positions.size:
            total.tiles.append((tile.positions, self.measure(total, tile)))

    def combine(self, first: Total, second: Total) -> Total:
        if first.maxima is None:
            maxima = second.maxima
        elif second.maxima is None:
            maxima = first.maxima
        else:
            maxima = self.larger(first.maxima, second.maxima)
        return Total(first.tiles + second.tiles, maxima, first.kept + second.kept)

    def finalise(self, total: Total, n_features: int) -> Outcome:
        outcome = self.conclude(self._figures_in_order(total), total.maxima)
        variables = outcome.variables
        if "adjusted_pvalue" not in variables:
            # Constant features are not tests, so they must not count towards the adjustment.
            variables["pvalue"][outcome.constant] = np.nan
            variables["adjusted_pvalue"] = benjamini_hochberg(variables["pvalue"])
        for name, values in variables.items():
            if not name.startswith(("mean", "n_observed")):
                values[outcome.constant] = 1 if name.endswith("pvalue") else 0
        outcome.kept = total.kept
        return outcome

    def _figures_in_order(self, total: Total) -> np.ndarray:
        """Join the tiles' figures in the order of the features, with NaN for those that were dropped."""
        positions = np.hstack([positions for positions, _ in total.tiles])
        figures = np.hstack([figures for _, figures in total.tiles])
        if len(positions) >= self.n_features and (np.diff(positions) == 1).all():
            return figures
        ordered = np.full((len(figures), self.n_features), np.nan)
        ordered[:, positions] = figures
        return ordered

    def nbytes(self, n_samples: int) -> int:
        return 0
