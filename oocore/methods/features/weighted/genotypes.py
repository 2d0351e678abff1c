"""Least squares over the calls that each variant has, from sums over genotypes that stay bytes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from oocore.caching import cached_property
from oocore.design.matrix import ModelMatrix
from oocore.methods.features.fit import RowKinds
from oocore.methods.features.weighted.fitting import WeightedFit, weighted_fit
from oocore.metrics.genotypes.tile import GenotypeTile

# The products of all pairs of the model's columns are held for each sample, in at most this many numbers.
_MOST_NUMBERS = 2**24
_MOST_COLUMNS = 48
# If the leverages of a variant's gaps add up to less than this, its other samples still determine the model.
_MOST_LEVERAGE = 0.9
# An error that is a smaller share of the sum of squares loses its digits when taken as a difference.
_LEAST_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class GenotypeModel:
    """Fits a model to each variant, on the samples in which it was called."""

    matrix: ModelMatrix

    @cached_property
    def is_usable(self) -> bool:
        """Whether the model has an intercept, and either few kinds of samples or few columns."""
        if self.matrix.strata is None:
            return False
        has_few_columns = self._n_columns <= _MOST_COLUMNS
        fits_memory = len(self.matrix.strata) * self._n_columns**2 <= _MOST_NUMBERS
        return self._kinds is not None or (has_few_columns and fits_memory)

    @property
    def n_sums(self) -> int:
        """The most sums that `fit` holds for each variant."""
        return self._n_columns**2 if self._kinds is None else len(self._kinds.rows)

    def fit(self, tile: GenotypeTile) -> tuple[WeightedFit, np.ndarray]:
        """Return the fits, and mark those that are precise. The others must be taken from the values."""
        if self._kinds is None:
            return self._fit_by_columns(tile)
        return self._fit_by_kinds(tile, self._kinds), np.ones(len(tile.positions), bool)

    def _fit_by_kinds(self, tile: GenotypeTile, kinds: RowKinds) -> WeightedFit:
        """Fit the means of the kinds, weighted by their calls. What varies within kinds adds to the error."""
        matrix = self.matrix
        rows = kinds.rows
        of_kinds = replace(
            matrix,
            strata=np.asarray(matrix.strata)[rows],
            nuisance=matrix.nuisance[rows],
            tested=matrix.tested[rows],
            later=matrix.later[rows],
        )
        sizes = tile.sizes_by(kinds.codes)
        sums = tile.sums_by(kinds.codes)
        means = sums / np.maximum(sizes, 1)
        fit = weighted_fit(of_kinds, means, sizes.astype(float))
        within = tile.squares - (sums * means).sum(axis=0)
        within_df = sizes.sum(axis=0) - np.count_nonzero(sizes, axis=0)
        return fit._replace(errors=fit.errors + within, residual_df=fit.residual_df + within_df)

    def _fit_by_columns(self, tile: GenotypeTile) -> tuple[WeightedFit, np.ndarray]:
        """Solve the normal equations. Their matrix is the identity, less what the few gaps would add."""
        n_samples, n_columns = self._basis.shape
        flat_gaps = np.flatnonzero(tile.gaps)
        samples, variants = np.divmod(flat_gaps, len(tile.positions))
        gaps = sparse.csr_array((np.ones(len(samples)), (variants, samples)), shape=tile.halves.shape[::-1])
        lost = (gaps @ self._outer_products).reshape(-1, n_columns, n_columns)
        is_determined = np.trace(lost, axis1=1, axis2=2) < _MOST_LEVERAGE
        lost[~is_determined] = 0
        factors = np.linalg.cholesky(np.eye(n_columns) - lost)

        scores = tile.products(self._basis.T).T.copy()
        for column in range(n_columns):
            scores[:, column] -= np.einsum("fc,fc->f", factors[:, column, :column], scores[:, :column])
            scores[:, column] /= factors[:, column, column]
        first = self.matrix.adjusted_for.shape[1]
        n_tested = self.matrix.tested.shape[1]
        fit = WeightedFit(
            scores=scores[:, first],
            explained=np.square(scores[:, first : first + n_tested]).sum(axis=1),
            errors=tile.squares - np.square(scores).sum(axis=1),
            tested_df=np.full(len(scores), n_tested),
            residual_df=n_samples - tile.n_gaps - n_columns,
            lengths=factors[:, first, first],
        )
        return fit, is_determined & (fit.errors >= _LEAST_ERROR * tile.squares)

    @cached_property
    def _kinds(self) -> RowKinds | None:
        return RowKinds.if_few(np.asarray(self.matrix.strata), self.matrix.columns)

    @property
    def _n_columns(self) -> int:
        return int(np.asarray(self.matrix.strata).max()) + 1 + self.matrix.columns.shape[1]

    @cached_property
    def _basis(self) -> np.ndarray:
        """The orthonormal columns of the whole model, with those of the strata first."""
        return np.hstack([self.matrix.adjusted_for, self.matrix.tested, self.matrix.later])

    @cached_property
    def _outer_products(self) -> np.ndarray:
        """Each sample's products of all pairs of columns, with shape (samples, columns x columns)."""
        return (self._basis[:, :, None] * self._basis[:, None, :]).reshape(len(self._basis), -1)
