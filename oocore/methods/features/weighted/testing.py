"""The weights that values may have, and the t or F of each feature under them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from oocore.caching import cached_property
from oocore.design.matrix import ModelMatrix
from oocore.inference.multiple import HOLM, Stepwise
from oocore.methods.features.base import Outcome, Overall, Total
from oocore.methods.features.estimates import Estimates
from oocore.methods.features.fit import membership
from oocore.methods.features.linear import LinearTest, runs_of
from oocore.methods.features.weighted.fitting import WeightedFit, weighted_fit
from oocore.methods.features.weighted.genotypes import GenotypeModel
from oocore.metrics import Tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile


class Weighted(NamedTuple):
    """Some features as rows by features. A value whose weight is 0 means nothing."""

    positions: np.ndarray
    values: np.ndarray
    weights: np.ndarray


class Weighting(ABC):
    """Turns a tile into the values that are fitted, and their weights."""

    #: Whether a tile may have missing values.
    takes_gaps = False
    #: The end of the sentence on what the p-values assume.
    assumption: str

    @abstractmethod
    def apply(self, tile: Tile) -> Weighted:
        """Return the features of the tile that are tested."""


@dataclass(frozen=True, eq=False)
class ObservedValues(Weighting):
    """Gives a missing value no weight. A unit has the mean of the values that its samples have."""

    #: Each sample's row, if the rows are units.
    units: np.ndarray | None
    takes_gaps = True
    assumption = "of equal variance, and values that are missing at random"

    def apply(self, tile: Tile) -> Weighted:
        present = np.isfinite(tile.values)
        values = np.where(present, tile.double, 0)
        if self.units is not None:
            members = membership(self.units)
            counts = members @ present.astype(float)
            values = (members @ values) / np.maximum(counts, 1)
            present = counts > 0
        return Weighted(tile.positions, values, present.astype(float))


@dataclass(frozen=True, eq=False)
class WeightedTest(LinearTest):
    """The t, the moderated t or F of each feature, where each value has its own weight.

    The weights follow the labels, so the labels cannot be permuted. "fwer" is Holm's adjustment.
    """

    matrix: ModelMatrix = field(kw_only=True)
    weighting: Weighting = field(kw_only=True)
    #: A further weight for each row, as for its group's variance.
    row_weights: np.ndarray | None = field(default=None, kw_only=True)
    #: For voom's F, what turns coefficients of the tested basis into those of the coded columns.
    coefficients: np.ndarray | None = field(default=None, kw_only=True)
    #: By the name of a variable of the result, the rows whose values it counts. Each row is in just one.
    counted: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    @property
    def takes_gaps(self) -> bool:  # type: ignore[override]
        return self.weighting.takes_gaps

    @property
    def relabels(self) -> bool:
        return False

    @property
    def stepwise(self) -> Stepwise | None:
        return HOLM if self.adjust == "fwer" else super().stepwise

    @property
    def likes_sparse(self) -> bool:  # type: ignore[override]
        return False

    @property
    def likes_genotypes(self) -> bool:  # type: ignore[override]
        only_gaps = isinstance(self.weighting, ObservedValues) and self.row_weights is None
        return only_gaps and self.design.units is None and self._genotype_model.is_usable

    @cached_property
    def _counter_codes(self) -> np.ndarray:
        """For each row, the number of the one variable that counts it."""
        codes = np.zeros(self.design.n_rows, int)
        for code, rows in enumerate(self.counted.values()):
            codes[rows] = code
        return codes

    @cached_property
    def _genotype_model(self) -> GenotypeModel:
        return GenotypeModel(self.matrix)

    @property
    def assumption(self) -> str:
        return self.weighting.assumption

    @property
    def basis(self) -> str:
        by_group = (
            "" if self.row_weights is None else " Each group is weighted by its variance over all features."
        )
        holm_text = " They are adjusted by Holm's method." if self.adjust == "fwer" else ""
        return super().basis + by_group + holm_text

    def weighted(self, tile: Tile) -> Weighted:
        """Return the features of a tile that are tested, with all their weights."""
        found = self.weighting.apply(tile)
        if self.row_weights is None:
            return found
        return found._replace(weights=found.weights * self.row_weights[:, None])

    def add_genotypes(self, total: Total, tile: GenotypeTile) -> None:
        for run in runs_of(tile, self._genotype_model.n_sums):
            fit, is_precise = self._genotype_model.fit(run)
            counts = run.sizes_by(self._counter_codes)[: len(self.counted)]
            figures = np.array([*fit, run.means, *counts])
            total.tiles.append((run.positions[is_precise], figures[:, is_precise]))
            if not is_precise.all():
                for dense in run.select(~is_precise).dense():
                    self.add(total, dense)

    def add(self, total: Total, tile: Tile) -> None:
        positions, values, weights = self.weighted(tile)
        present = weights > 0
        with np.errstate(invalid="ignore"):
            means = values.sum(axis=0, where=present) / present.sum(axis=0)
        counts = [present[rows].sum(axis=0) for rows in self.counted.values()]
        total.tiles.append(
            (
                positions,
                np.array([*weighted_fit(self.matrix, values, weights, self.coefficients), means, *counts]),
            )
        )

    def add_sparse(self, total: Total, tile: SparseTile) -> None:
        for dense in tile.dense():
            self.add(total, dense)

    def estimates(self, figures: np.ndarray) -> Estimates:
        fit = WeightedFit(*figures[: len(WeightedFit._fields)])
        length = self.matrix.effect_length
        return Estimates(
            scores=fit.scores,
            explained=fit.explained,
            errors=fit.errors,
            tested_df=fit.tested_df,
            residual_df=fit.residual_df,
            lengths=None if length is None else length * fit.lengths,
            means=figures[len(fit)],
            # As in limma, a feature that is seen in one group only still tells of the variances.
            varies=(fit.residual_df > 0) & (fit.explained + fit.errors > 0),
        )

    def conclude(self, figures: np.ndarray, overall: Overall) -> Outcome:
        fit = self.estimates(figures)
        constant = (fit.tested_df > 0) & (fit.explained == 0) & (fit.errors == 0)
        # With gaps, a perfect fit may be one of very few values, which is no evidence.
        of_perfect_fit = np.nan if self.takes_gaps else self.design.smallest_exact_pvalue
        variables = fit.variables(overall.prior, of_perfect_fit)
        untested = ~(fit.tested_df > 0) | (np.isnan(variables["pvalue"]) & ~constant)
        for name in variables.keys() - {"mean"}:
            variables[name][untested] = np.nan
        counts = figures[len(WeightedFit._fields) + 1 :]
        variables |= dict(zip(self.counted, counts, strict=True))
        return Outcome(variables, constant, facts=self.facts_of(overall.prior))
