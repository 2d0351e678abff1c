"""Least squares with a weight for each value. A missing value is one whose weight is 0."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from oocore.caching import cached_property
from oocore.design.matrix import ModelMatrix
from oocore.inference.multiple import HOLM, Stepwise
from oocore.methods.features.base import Outcome, Overall, Total
from oocore.methods.features.estimates import Estimates
from oocore.methods.features.fit import RowKinds, membership
from oocore.methods.features.linear import LinearTest, runs_of
from oocore.metrics import Tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile

# A column that keeps less than this share of its sum of squares follows from those before it.
_ALIASED = 1e-10
# A sum of squares below this share of the feature's own is rounding.
_ROUNDING = 1e-13
# The features are fitted in runs whose cross-products hold at most this many numbers.
_MOST_NUMBERS = 2**22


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


class WeightedFit(NamedTuple):
    """The fit of each feature. Its degrees of freedom depend on which of its values have any weight."""

    scores: np.ndarray
    explained: np.ndarray
    errors: np.ndarray
    tested_df: np.ndarray
    residual_df: np.ndarray
    #: The weighted length of what the nuisance terms leave of the first tested column.
    lengths: np.ndarray


def weighted_fit(
    matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray, coefficients: np.ndarray | None = None
) -> WeightedFit:
    """Fit the model to each column of values, with the same column of weights.

    With `coefficients`, the explained sum of squares is that behind limma's F; see `_explained_as_in_limma`.
    """
    n_columns = matrix.columns.shape[1] + 1
    n_strata = 0 if matrix.strata is None else matrix.strata.max() + 1
    width = max(_MOST_NUMBERS // (n_columns * max(n_columns, n_strata)), 1)
    runs = [slice(start, start + width) for start in range(0, max(values.shape[1], 1), width)]
    return WeightedFit(
        *np.hstack([_fit_run(matrix, values[:, run], weights[:, run], coefficients) for run in runs])
    )


def _fit_by_kinds(
    matrix: ModelMatrix, kinds: RowKinds, sizes: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> WeightedFit:
    """Fit the values that are there, given their numbers and sums in each kind of row, (kinds, features).

    That is the fit of the kinds' means, weighted by their sizes. What varies within kinds adds to the error.
    """
    rows = kinds.rows
    of_kinds = replace(
        matrix,
        strata=np.asarray(matrix.strata)[rows],
        nuisance=matrix.nuisance[rows],
        tested=matrix.tested[rows],
        later=matrix.later[rows],
    )
    means = sums / np.maximum(sizes, 1)
    fit = weighted_fit(of_kinds, means, sizes.astype(float))
    within = squares - (sums * means).sum(axis=0)
    within_df = sizes.sum(axis=0) - np.count_nonzero(sizes, axis=0)
    return fit._replace(errors=fit.errors + within, residual_df=fit.residual_df + within_df)


def _fit_run(
    matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray, coefficients: np.ndarray | None
) -> np.ndarray:
    """Eliminate the model's columns one by one from the cross-products, for all features at once."""
    if matrix.strata is not None:
        # Measuring from one of a feature's own values keeps its digits, and makes a constant one exactly 0.
        values = values - np.take_along_axis(values, weights.argmax(axis=0)[None], axis=0)
    products = _cross_products(matrix.columns, values, weights)
    whole = products.diagonal(axis1=1, axis2=2).copy()
    rank = np.zeros(len(products))
    if matrix.strata is not None:
        rank += _take_out_strata(products, matrix, values, weights)

    lengths = np.zeros((matrix.columns.shape[1], len(products)))
    scores = np.zeros_like(lengths)
    tested = matrix.tested_places
    as_in_limma = None
    for column in range(len(lengths)):
        if column == tested.start and coefficients is not None:
            as_in_limma = _explained_as_in_limma(
                products[:, tested, tested], products[:, tested, -1], coefficients
            )
        pivots = products[:, column, column]
        usable = pivots > _ALIASED * whole[:, column]
        lengths[column] = np.sqrt(np.where(usable, pivots, 0))
        row = products[:, column, column + 1 :] / np.where(usable, lengths[column], np.inf)[:, None]
        products[:, column + 1 :, column + 1 :] -= row[:, :, None] * row[:, None, :]
        scores[column] = row[:, -1]
    rank += np.count_nonzero(lengths, axis=0)

    explained = np.square(scores[tested]).sum(axis=0) if as_in_limma is None else as_in_limma
    errors = products[:, -1, -1]
    residual_df = np.count_nonzero(weights, axis=0) - rank
    rounding = _ROUNDING * whole[:, -1]
    errors[(errors <= rounding) | (residual_df == 0)] = 0
    explained[(explained <= rounding) & (errors == 0)] = 0
    tested_df = np.count_nonzero(lengths[tested], axis=0)
    return np.array([scores[tested.start], explained, errors, tested_df, residual_df, lengths[tested.start]])


def _explained_as_in_limma(
    information: np.ndarray, scores: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """Combine the t of each coded coefficient, by the correlations that they would have without weights.

    That is how limma defines F for weighted data, and so what published counts rest on. It equals the
    weighted sum of squares where a feature's weights are all alike. `information` has shape (features,
    tested, tested).
    """
    covariances = np.linalg.inv(information)
    estimates = np.einsum("ij,fjk,fk->fi", coefficients, covariances, scores, optimize=True)
    variances = np.einsum("ij,fjk,ik->fi", coefficients, covariances, coefficients, optimize=True)
    # Each is put on the scale that it has without weights, where the tested basis has unit covariance.
    rescaled = estimates * np.linalg.norm(coefficients, axis=1) / np.sqrt(variances)
    return np.asarray(np.square(np.linalg.solve(coefficients, rescaled.T)).sum(axis=0))


def _cross_products(columns: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return [X y]' W [X y] for each feature, with shape (features, columns + 1, columns + 1)."""
    n_columns = columns.shape[1]
    products = np.empty((values.shape[1], n_columns + 1, n_columns + 1))
    # Each matrix product goes through all the weights, so it takes as many pairs of columns as fit.
    pairs = np.array(np.triu_indices(n_columns))
    n_parts = max(pairs.shape[1] * len(columns) // _MOST_NUMBERS, 1)
    for first, second in np.array_split(pairs, n_parts, axis=1):
        block = weights.T @ (columns[:, first] * columns[:, second])
        products[:, first, second] = products[:, second, first] = block
    weighted = weights * values
    products[:, -1, :-1] = products[:, :-1, -1] = weighted.T @ columns
    products[:, -1, -1] = np.einsum("if,if->f", weighted, values)
    return products


def _take_out_strata(
    products: np.ndarray, matrix: ModelMatrix, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Centre the cross-products within strata, in place. Returns each feature's number of strata with values.

    That costs far less than a column for each stratum would, of which a paired study has hundreds.
    """
    members = membership(np.asarray(matrix.strata))
    totals = members @ weights
    if len(totals) == 1:
        sums = list((matrix.columns.T @ weights)[:, None])
    else:
        sums = [members.multiply(column).tocsr() @ weights for column in matrix.columns.T]
    sums.append(members @ (weights * values))
    scaled = (np.array(sums) / np.sqrt(np.where(totals > 0, totals, np.inf))).transpose(2, 0, 1)
    products -= scaled @ scaled.transpose(0, 2, 1)
    return np.count_nonzero(totals, axis=0)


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
    #: By the name of a variable of the result, the rows over which it counts the values that are there.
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
        return self._kinds is not None

    @cached_property
    def _kinds(self) -> RowKinds | None:
        """The kinds of samples, if they are few and only the gaps weight them."""
        only_gaps = isinstance(self.weighting, ObservedValues) and self.row_weights is None
        if not only_gaps or self.design.units is not None or self.matrix.strata is None:
            return None
        return RowKinds.if_few(
            self.matrix.strata, np.column_stack([self.matrix.columns, *self.counted.values()])
        )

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
        kinds = cast(RowKinds, self._kinds)
        for run in runs_of(tile, len(kinds.rows)):
            sizes = run.sizes_by(kinds.codes)
            sums = run.sums_by(kinds.codes)
            fit = _fit_by_kinds(self.matrix, kinds, sizes, sums, run.squares)
            with np.errstate(invalid="ignore"):
                means = run.origins + sums.sum(axis=0) / sizes.sum(axis=0)
            counts = [sizes[rows[kinds.rows]].sum(axis=0) for rows in self.counted.values()]
            total.tiles.append((run.positions, np.array([*fit, means, *counts])))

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
