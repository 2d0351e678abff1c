"""What every test of single features shares: its permutations, its place in the pass, and its adjustment."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.inference.batches import StackedBatches
from oocore.inference.multiple import benjamini_hochberg
from oocore.inference.relabellings import Plan
from oocore.metrics import Summary, Tile


@dataclass
class Total:
    """What a test has gathered from some of the features."""

    #: For each tile, its features' positions and a column of figures for each.
    tiles: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    #: What decides the largest statistic under each permutation, once there is any.
    maxima: Any = None
    #: For each tile that maps will be made of, its features' positions and what `keep` returned.
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)


@dataclass
class Outcome:
    """The result: a flat array over all features for each variable, with NaN for those that were dropped."""

    variables: dict[str, np.ndarray]
    #: The features that have nothing to test: they are constant, or the strata and covariates explain them.
    constant: np.ndarray
    #: A row for whatever else `heights` needs to know of each feature.
    weights: np.ndarray
    #: Figures of the whole analysis, such as a prior.
    facts: dict[str, Any] = field(default_factory=dict)
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class FeatureTest(Summary):
    """A test of each feature alone. With `adjust="tfce"`, the adjustment is left to `maps.Enhancement`."""

    plan: Plan
    adjust: str
    n_features: int
    #: Stores a tile's values for the maps of permutations, and returns the means to read them back.
    keep: Callable[[np.ndarray], Any] | None = None

    @property
    def design(self) -> Design:
        return self.plan.design

    @cached_property
    def contrast_length(self) -> float:
        """What turns a product with the observed contrast of two groups into a difference of their means."""
        return float(np.linalg.norm(self.design.label_residuals[:, 0]) * np.sqrt(self.design.sizes[1]))

    @property
    def relabels(self) -> bool:
        """Whether it uses the permutations at all."""
        return True

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether the adjusted p-values hold their level by exchangeability alone, at any sample size."""

    @property
    @abstractmethod
    def basis(self) -> str:
        """A sentence on where the p-values come from."""

    @property
    def relabelled(self) -> str:
        """For `basis`: which permutations were used, and how far they can be trusted."""
        count = self.plan.n_relabellings
        source = (
            f"all {count + 1:,} relabellings" if self.plan.enumerated else f"{count:,} random relabellings"
        )
        return (
            f"approximate, from {source}"
            if not self.exact
            else f"{'exact, ' * self.plan.enumerated}from {source}"
        )

    @property
    def nbytes_drawn(self) -> int:
        return self.tested_bases.nbytes if self.relabels else 0

    @property
    @abstractmethod
    def tested_bases(self) -> StackedBatches:
        """The permutations, in the precision that `heights` works in."""

    @property
    @abstractmethod
    def kept_dtype(self) -> np.dtype:
        """The type of the values that are given to `keep`."""

    @abstractmethod
    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        """The figures of a tile's features. It also raises the total's maxima, and adds to what is kept."""

    @abstractmethod
    def conclude(self, figures: np.ndarray, maxima: Any) -> Outcome:
        """The result from all figures. With maxima, it has the adjusted p-values."""

    @abstractmethod
    def heights(self, values: np.ndarray, block: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By lane of contrasts and kept feature, a statistic on the scale of a normal deviate."""

    def larger(self, first: Any, second: Any) -> Any:
        """The maxima over two sets of features."""
        return np.maximum(first, second)

    def start(self, n_samples: int) -> Total:
        return Total()

    def add(self, total: Total, tile: Tile) -> None:
        if tile.positions.size:
            total.tiles.append((tile.positions, self.measure(total, tile)))

    def combine(self, first: Total, second: Total) -> Total:
        if first.maxima is None or second.maxima is None:
            maxima = second.maxima if first.maxima is None else first.maxima
        else:
            maxima = self.larger(first.maxima, second.maxima)
        return Total(first.tiles + second.tiles, maxima, first.kept + second.kept)

    def finalise(self, total: Total, n_features: int) -> Outcome:
        positions, figures = map(np.hstack, zip(*total.tiles, strict=True))
        if len(positions) < self.n_features or (np.diff(positions) != 1).any():
            found = figures
            figures = np.full((len(figures), self.n_features), np.nan)
            figures[:, positions] = found
        tested = self.conclude(figures, total.maxima)
        variables = tested.variables
        constant = tested.constant
        if "adjusted_pvalue" not in variables:
            variables["pvalue"][constant] = np.nan
            variables["adjusted_pvalue"] = benjamini_hochberg(variables["pvalue"])
        for name, values in variables.items():
            values[constant] = name.endswith("pvalue")
        tested.kept = total.kept
        return tested

    def nbytes(self, n_samples: int) -> int:
        return 0
