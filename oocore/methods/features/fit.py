"""The least-squares fit of each feature to the groups, beyond the strata and the covariates."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.design.matrix import MatrixDesign
from oocore.errors import InputError
from oocore.inference.relabellings import observed
from oocore.kernels.feature_fits import dense_sums, scaled_residuals
from oocore.metrics import Tile
from oocore.metrics.genotypes.tile import GenotypeTile
from oocore.metrics.sparse_tile import SparseTile

#: The tiles that give sums over their samples without being made dense.
CompactTile = SparseTile | GenotypeTile

# Residuals below this share of a feature's range are rounding.
_ROUNDING = 1e-10
# From this many statistics on, their tail probabilities are interpolated.
_MANY = 100_000
# Interpolating between this many points is accurate to about 1e-13.
_NODES = 8192
# Summing rows of a kind before the fit pays if there are this many of a kind, on average.
_ROWS_OF_A_KIND = 8


class RowKinds(NamedTuple):
    """The rows that a model does not tell apart, such as those of one group. A fit needs only their sums."""

    #: Each row's kind, and one row of each kind.
    codes: np.ndarray
    rows: np.ndarray

    @classmethod
    def if_few(cls, strata: np.ndarray, columns: np.ndarray) -> "RowKinds | None":
        """Return the kinds of rows of these columns and strata, unless they are many."""
        rounded = np.round(columns / abs(columns).max(axis=0, initial=1e-300), 13)
        codes = strata
        for column in rounded.T:
            levels, places = np.unique(column, return_inverse=True)
            _, rows, codes = np.unique(codes * len(levels) + places, return_index=True, return_inverse=True)
            if len(rows) * _ROWS_OF_A_KIND > len(codes):
                return None
        return cls(codes, rows)


def membership(codes: np.ndarray) -> Any:
    """Return the sparse matrix, (codes, rows), that sums the rows with each code."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


@dataclass(frozen=True, eq=False)
class Fit:
    """Holds the least-squares fits of a tile's features."""

    #: The products of the tested basis with the features, with shape (basis columns, features). With two
    #: groups, a score is positive if the second is higher.
    scores: np.ndarray
    #: The sum of squares that the strata and the covariates leave. It is 0 where there is nothing to test.
    totals: np.ndarray
    #: The residual sum of squares, once the groups are fitted too.
    errors: np.ndarray
    #: The plain mean over the rows.
    means: np.ndarray
    #: The residuals from the strata and the covariates, scaled to length 1, with shape (rows, features).
    #: It is empty unless it was asked for.
    directions: np.ndarray


@dataclass(frozen=True, eq=False)
class GroupModel:
    """Models a feature, or its means in units, as a linear function of groups, strata and covariates."""

    design: Design

    @cached_property
    def tested_basis(self) -> np.ndarray:
        """The orthonormal basis of what the groups add to the model, with shape (basis columns, rows)."""
        basis = observed(self.design).tested_basis[..., 0]
        # A column that the model explains wholly is zero, and no degree of freedom.
        return np.ascontiguousarray(basis[basis.any(axis=1)])

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return self.design.n_rows - self.design.model.rank - len(self.tested_basis)

    @cached_property
    def _basis(self) -> np.ndarray:
        """The tested basis, followed by the basis of what the covariates add to the strata."""
        return np.ascontiguousarray(np.vstack([self.tested_basis, self.design.model.slopes.T]))

    @cached_property
    def _stratum_sizes(self) -> np.ndarray:
        return np.bincount(self.design.model.strata)

    def fit(self, tile: Tile, dtype: np.dtype | None = None) -> Fit:
        """Fit each feature of a tile. With a `dtype`, the fit also has `directions` of that type."""
        if isinstance(self.design, MatrixDesign):
            return self._fit_matrix(self.design, tile, dtype)
        strata = self.design.model.strata
        n_tested = len(self.tested_basis)
        rows = self._rows(tile)
        means, products, squares = dense_sums(rows, strata, self._stratum_sizes, self._basis)
        origins = tile.values[0] if self.design.units is None else rows[0] + tile.values[0]
        fit = self._from_sums(origins, means, products, squares)

        imprecise = self._imprecise(tile, squares, fit.errors)
        if imprecise.any():
            scores, totals, errors, _ = self._sums_of_residuals(_shifted(tile.values[:, imprecise]))
            fit.scores[:, imprecise] = scores
            fit.totals[imprecise] = totals
            fit.errors[imprecise] = errors
        if dtype is None:
            return fit
        directions = np.empty(rows.shape, dtype)
        scales = 1 / np.sqrt(np.where(fit.totals > 0, fit.totals, np.inf))
        scaled_residuals(rows, strata, means, self._basis[n_tested:], products[n_tested:], scales, directions)
        return replace(fit, directions=directions)

    def unit_errors(self, tile: Tile) -> np.ndarray:
        """Return what the whole model leaves of each feature, at length 1 and in float32.

        Features of which it leaves nothing are left out. The model must be one that `fits_compact`.
        """
        errors = self.fit(tile).errors
        rows = self._rows(tile)
        strata = self.design.model.strata
        means, products, _ = dense_sums(rows, strata, self._stratum_sizes, self._basis)
        scales = 1 / np.sqrt(np.where(errors > 0, errors, np.inf))
        residuals = np.empty(rows.shape, np.float32)
        scaled_residuals(rows, strata, means, self._basis, products, scales, residuals)
        return residuals if scales.all() else residuals.compress(errors > 0, axis=1)

    def _rows(self, tile: Tile) -> np.ndarray:
        """Return the values, or the units' means less the first sample's value."""
        if self.design.units is None:
            return np.ascontiguousarray(tile.values)
        return np.ascontiguousarray(self.design.unit_means(_shifted(tile.values)))

    @property
    def fits_compact(self) -> bool:
        """Whether `fit_compact` can fit this model. One with weights needs the residuals themselves."""
        return not isinstance(self.design, MatrixDesign)

    def fit_compact(self, tile: CompactTile) -> Fit:
        """Fit sparse features or genotypes from their sums, which only the tile knows how to take."""
        strata = self.design.model.strata
        origins = tile.origins
        squares = tile.squares
        if (units := self.design.units) is not None:
            rows = np.ascontiguousarray(tile.sums_by(units) / np.bincount(units)[:, None])
            means, products, squares = dense_sums(rows, strata, self._stratum_sizes, self._basis)
            origins = origins + rows[0]
        elif (kinds := self._kinds) is not None:
            sums = tile.sums_by(kinds.codes)
            means = membership(strata[kinds.rows]) @ sums / self._stratum_sizes[:, None]
            products = self._basis[:, kinds.rows] @ sums
        else:
            means = tile.sums_by(strata) / self._stratum_sizes[:, None]
            products = tile.products(self._basis)
        fit = self._from_sums(origins, means, products, squares)

        imprecise = self._imprecise(tile, squares, fit.errors)
        if imprecise.any():
            refits = [self.fit(dense) for dense in tile.select(imprecise).dense()]
            fit.scores[:, imprecise] = np.hstack([refit.scores for refit in refits])
            fit.totals[imprecise] = np.hstack([refit.totals for refit in refits])
            fit.errors[imprecise] = np.hstack([refit.errors for refit in refits])
        return fit

    @cached_property
    def n_sums(self) -> int:
        """The most sums that `fit_compact` holds for each feature."""
        if self.design.units is not None:
            return self.design.n_rows
        return len(self._basis) + len(self._stratum_sizes if self._kinds is None else self._kinds.rows)

    @cached_property
    def _kinds(self) -> RowKinds | None:
        return RowKinds.if_few(self.design.model.strata, self._basis.T)

    def _from_sums(
        self, origins: np.ndarray, means: np.ndarray, products: np.ndarray, squares: np.ndarray
    ) -> Fit:
        """Fit features, given their means in strata, products with the basis and sums of squares.

        All three are of the values less their origins.
        """
        scores, slopes = np.split(products, [len(self.tested_basis)])
        # A sum that overflows is taken for imprecise, and refused when it is taken again.
        with np.errstate(over="ignore", invalid="ignore"):
            totals = squares - self._stratum_sizes @ np.square(means) - np.square(slopes).sum(axis=0)
            errors = totals - np.square(scores).sum(axis=0)
            overall_means = origins + self._stratum_sizes @ means / self.design.n_rows
        return Fit(scores, totals, errors, overall_means, np.empty((0, 0)))

    def _fit_matrix(self, design: MatrixDesign, tile: Tile, dtype: np.dtype | None) -> Fit:
        """Fit a model that has weights, or no intercept, from its residuals."""
        # Only a model with an intercept lets the values be shifted.
        values = tile.double if design.flips else _shifted(tile.values)
        scores, totals, errors, residuals = self._sums_of_residuals(values)
        directions = np.empty((0, 0))
        if dtype is not None:
            directions = (residuals / np.sqrt(np.where(totals > 0, totals, np.inf))).astype(dtype)
        return Fit(scores, totals, errors, design.unit_means(tile.double).mean(axis=0), directions)

    def _imprecise(self, tile: Tile | CompactTile, squares: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Mark the features whose errors cannot be had as a difference of two sums of squares."""
        # That difference loses its digits where the model explains nearly everything.
        imprecise = ~(errors > 1e-3 * squares + 1e-250) | (squares > 1e250)
        if self.design.units is not None:
            # Units whose means differ by rounding alone show only beside the range of their samples.
            rounding = 1e3 * _ROUNDING * np.minimum(tile.spans, 1e140, dtype=float)
            imprecise |= errors <= self.design.n_rows * np.square(rounding)
        return imprecise & (tile.spans > 0)

    def _sums_of_residuals(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the scores, totals and errors, with 0 for mere rounding, and the residuals behind them."""
        spans = abs(values).max(axis=0)
        if spans.max() > 1e140 or ((spans > 0) & (spans < 1e-140)).any():
            raise InputError("Some features are too large or too small to square. Rescale the data.")
        residuals = self.design.residuals(values)
        scores = self.tested_basis @ residuals
        totals = np.square(residuals).sum(axis=0)
        errors = np.square(residuals - self.tested_basis.T @ scores).sum(axis=0)
        rounding = len(residuals) * np.square(_ROUNDING * spans)
        totals[totals <= rounding] = 0
        errors[errors <= rounding] = 0
        return scores, totals, errors, residuals


def _shifted(values: np.ndarray) -> np.ndarray:
    """Subtract the first sample from all, which keeps the digits of data with a large offset."""
    with np.errstate(over="ignore"):
        return np.asarray(np.subtract(values, values[0], dtype=float))


def f_tail(statistics: np.ndarray, df_between: int, df: float) -> np.ndarray:
    """Return the upper tail of the F distribution at each statistic.

    On millions of features, SciPy's function takes half as long as reading the data. So there the log of the
    tail is interpolated by a cubic spline in log(1 + sqrt(F)), down to a p-value of 1e-9.
    """
    if len(statistics) < _MANY:
        return np.asarray(special.fdtrc(df_between, df, statistics))
    from scipy.interpolate import CubicSpline

    largest = special.fdtri(df_between, df, 1 - 1e-9)
    step = np.log1p(np.sqrt(largest)) / _NODES
    nodes = np.arange(_NODES + 1)
    node_statistics = np.square(np.expm1(step * nodes))
    log_tails = np.log(special.fdtrc(df_between, df, node_statistics))
    coefficients = CubicSpline(nodes, log_tails).c

    pvalues = np.empty(len(statistics))
    for start in range(0, len(statistics), _NODES):
        part = statistics[start : start + _NODES]
        places = np.log1p(np.sqrt(part)) / step
        beyond = ~(places < _NODES)
        # The nodes are evenly spaced, so no search is needed for a statistic's interval.
        fractions, intervals = np.modf(np.where(beyond, 0, places))
        cubic, square, linear, constant = coefficients.take(intervals.astype(int), axis=1)
        logs = ((cubic * fractions + square) * fractions + linear) * fractions + constant
        tails = np.exp(np.minimum(logs, 0))
        tails[beyond] = special.fdtrc(df_between, df, part[beyond])
        pvalues[start : start + _NODES] = tails
    return pvalues
