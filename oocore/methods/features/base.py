"""What every test of single features shares: its permutations, its place in the pass, and its adjustment."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from oocore.design.design import Design
from oocore.errors import StudyWarning
from oocore.inference.batches import StackedBatches
from oocore.inference.multiple import BENJAMINI_HOCHBERG, Stepwise
from oocore.inference.relabellings import Plan
from oocore.methods.features.prior import Prior
from oocore.metrics import Summary, Tile
from oocore.metrics.sparse_tile import SparseTile


class Figures(NamedTuple):
    """What a test has measured of some features, in any order."""

    positions: np.ndarray
    #: It has shape (figures, features).
    values: np.ndarray


@dataclass
class Total:
    """Holds what a test has gathered from some of the features."""

    #: For each tile, the positions of its features and the array that `measure` returned.
    tiles: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    #: What the test needs to find the largest statistic under each permutation, or None before any tile.
    maxima: Any = None
    #: For each tile that maps will be made of, its features' positions and what `keep` returned.
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)
    #: The number of figures of each feature, once any were taken out.
    n_figures: int = 0

    def take_figures(self) -> Figures:
        """Take the tiles out, which leaves a total that does not grow with the features."""
        positions, values = zip(*self.tiles, strict=True)
        self.tiles = []
        self.n_figures = len(values[0])
        return Figures(np.concatenate(positions), np.hstack(values))


class Overall(NamedTuple):
    """What a block of features needs to know of all features, to be concluded."""

    maxima: Any
    #: The prior of the variances. It is fitted only for a moderated test.
    prior: Prior
    #: What the test's `share` returned.
    shared: Any
    kept: list[tuple[np.ndarray, Any]]


@dataclass
class Outcome:
    """Holds a test's result for a block of features. A variable is NaN for a feature that was dropped."""

    variables: dict[str, np.ndarray]
    #: The features that have nothing to test: they are constant, or the strata and covariates explain them.
    constant: np.ndarray
    #: Whatever else `heights` needs to know of each feature, with shape (quantities, features).
    weights: np.ndarray | None = None
    #: Figures of the whole analysis, such as a prior.
    facts: dict[str, Any] = field(default_factory=dict)
    kept: list[tuple[np.ndarray, Any]] = field(default_factory=list)

    def tested_pvalues(self) -> np.ndarray:
        """The p-values, with NaN for the constant features, which do not count as tests."""
        return np.where(self.constant, np.nan, self.variables["pvalue"])


@dataclass(frozen=True, eq=False)
class FeatureTest(Summary):
    """Tests each feature alone, as a summary that the pass computes tile by tile.

    The figures of the features stay in the blocks where they were measured, and `concluding` takes them from
    there. With `adjust="tfce"`, the adjustment is left to `maps.Enhancement`.
    """

    plan: Plan
    adjust: str
    n_features: int
    #: Stores a tile's values for the maps of permutations, and returns the means to read them back.
    keep: Callable[[np.ndarray], Any] | None = None

    @property
    def design(self) -> Design:
        return self.plan.design

    @classmethod
    def jointly(cls, tests: Sequence["FeatureTest"], codes: np.ndarray, against_rest: bool) -> Summary | None:
        """Return a `JointTest` with these arguments, if that is quicker than to run each test alone."""
        return None

    @property
    def sets_aside(self) -> bool:
        return True

    @property
    def stepwise(self) -> Stepwise | None:
        """The adjustment that is made from the p-values alone, unless it comes from permutations."""
        return BENJAMINI_HOCHBERG if self.adjust == "fdr" else None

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
    def tested_bases(self) -> StackedBatches:
        """The tested basis under each permutation, in the precision that `heights` works in."""
        raise NotImplementedError("Only a test that permutes has them.")

    @property
    def kept_dtype(self) -> np.dtype:
        """The type of the values that are given to `keep`."""
        raise NotImplementedError("Only a test that makes maps keeps values.")

    @abstractmethod
    def measure(self, total: Total, tile: Tile) -> np.ndarray:
        """Return the figures of a tile's features, with shape (figures, features).

        It also updates the maxima in `total`, and adds to it whatever is kept for maps.
        """

    def measure_sparse(self, total: Total, tile: SparseTile) -> np.ndarray:
        """As `measure`, for a sparse tile."""
        return np.hstack([self.measure(total, dense) for dense in tile.dense()])

    def survey(self, figures: np.ndarray) -> Any:
        """Return the little that `share` needs to know of a block of features."""
        return None

    def share(self, surveys: list[Any]) -> Any:
        """Work out once what all blocks need, such as a null distribution, given the survey of each."""
        return None

    @abstractmethod
    def conclude(self, figures: np.ndarray, overall: Overall) -> Outcome:
        """Turn the figures of a block into its result, with adjusted p-values if there are maxima.

        It must not write into the figures, which other tasks read too.
        """

    def floor_warnings(self) -> list[StudyWarning]:
        """Before the pass, warn if the smallest p-value that the test can give might hide a discovery."""
        return []

    def review(self, variables: dict[str, np.ndarray]) -> Any:
        """Return the little that `late_warnings` needs to know of a block, once it is adjusted."""
        return None

    def late_warnings(self, reviews: list[Any]) -> list[StudyWarning]:
        """Warn of whatever makes the discoveries doubtful, given the review of each block."""
        return []

    def heights(self, values: np.ndarray, batch: np.ndarray, weights: Any) -> np.ndarray:
        """Return statistics on the scale of a normal deviate, with shape (permutations, features).

        `values` is a tile that was kept, (rows, features). `batch` holds tested bases, (columns, rows,
        permutations). `weights` is the tile's part of `Outcome.weights`.
        """
        raise NotImplementedError("Only a test that makes maps has heights.")

    def larger(self, first: Any, second: Any) -> Any:
        """Merge the maxima of two sets of features."""
        return np.maximum(first, second)

    def start(self, n_samples: int) -> Total:
        return Total()

    def add(self, total: Total, tile: Tile) -> None:
        if tile.positions.size:
            total.tiles.append((tile.positions, self.measure(total, tile)))

    def add_sparse(self, total: Total, tile: SparseTile) -> None:
        total.tiles.append((tile.positions, self.measure_sparse(total, tile)))

    def set_aside(self, total: Total) -> dict[int, Figures]:
        """Return the figures by the number of their comparison, of which this test has one."""
        return {0: total.take_figures()} if total.tiles else {}

    def combine(self, first: Total, second: Total) -> Total:
        if first.maxima is None:
            maxima = second.maxima
        elif second.maxima is None:
            maxima = first.maxima
        else:
            maxima = self.larger(first.maxima, second.maxima)
        n_figures = max(first.n_figures, second.n_figures)
        return Total(first.tiles + second.tiles, maxima, first.kept + second.kept, n_figures)

    def nbytes(self, n_samples: int) -> int:
        return 0
