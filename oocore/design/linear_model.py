"""The linear model of what is not under test: an intercept for each stratum, and the covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from oocore.caching import cached_property

#: A column that keeps less than this share of its length lies in the model, up to rounding.
NEGLIGIBLE = 1e-8


def averaging(codes: np.ndarray) -> Any:
    """Return the sparse matrix, (codes, rows), that averages the rows with each code from 0."""
    return sparse.csr_array((1 / np.bincount(codes)[codes], (codes, np.arange(len(codes)))))


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Fits the strata and covariates. Below, R is the projection that leaves a column's residuals."""

    strata: np.ndarray
    covariates: np.ndarray
    #: What each row of the model, and so of the data, is multiplied by: the root of its weight.
    scales: np.ndarray

    @classmethod
    def of(cls, strata: np.ndarray, covariates: np.ndarray | None = None) -> "LinearModel":
        """Build the model in which all rows weigh the same."""
        if covariates is None:
            covariates = np.empty((len(strata), 0))
        return cls(strata, covariates, np.ones(len(strata)))

    def extended(self, columns: np.ndarray) -> "LinearModel":
        """Return the model with these columns as further covariates."""
        return replace(self, covariates=np.column_stack([self.covariates, columns]))

    @cached_property
    def slopes(self) -> np.ndarray:
        """Orthonormal columns that span what the covariates add to the strata."""
        if not self.covariates.shape[1]:
            return self.covariates
        columns = self.covariates - self.covariates[0]
        # Columns that differ from row to row only by rounding are constant.
        varies = abs(columns).max(axis=0) > 1e-13 * abs(self.covariates).max(axis=0)
        columns = columns[:, varies]
        columns *= self.scales[:, None]
        within_strata = self.centred(columns) / np.linalg.norm(columns, axis=0)
        vectors, lengths, _ = np.linalg.svd(within_strata, full_matrices=False)
        return vectors[:, lengths > NEGLIGIBLE]

    @property
    def rank(self) -> int:
        return self._intercepts.shape[0] + self.slopes.shape[1]

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns that span the whole model."""
        return np.hstack([self._intercepts.T.toarray(), self.slopes])

    @cached_property
    def leverages(self) -> np.ndarray:
        return np.square(self._intercept_entries) + np.square(self.slopes).sum(axis=1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Subtract from each column its means within strata."""
        if self._intercepts.shape[0] == 1 and not np.ptp(self.scales):
            return values - values.mean(axis=0, dtype=float)
        return values - self._intercepts.T @ (self._intercepts @ values)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Return the residuals of a column, or of each column of a matrix."""
        residuals = self.centred(values)
        if self.slopes.shape[1]:
            residuals -= self.slopes @ (self.slopes.T @ residuals)
        return residuals

    def project(self, kernel: np.ndarray) -> np.ndarray:
        """Take the model out of both sides of a symmetric matrix K, which gives RKR."""
        return self.residuals(self.residuals(kernel).T)

    def residual_distances(self, distances: np.ndarray) -> np.ndarray:
        """Return the Euclidean distances between the residuals, given those between the samples."""
        scale = distances.max() or 1.0
        squares = self.project(np.square(distances / scale))
        halves = squares.diagonal() / 2
        squares -= halves
        squares -= halves[:, None]
        squares += squares.T
        squares[squares < 1e-13] = 0
        np.fill_diagonal(squares, 0)
        return np.sqrt(squares / 2) * scale

    def u_centred(self, kernel: np.ndarray) -> np.ndarray:
        """Return RKR less R diag(d) R, with the d that leaves a zero diagonal.

        That takes out each sample's likeness to itself, which on wide data drowns all else. With only an
        intercept it is the U-centring of Székely and Rizzo.
        """
        projected = self.project(kernel)
        projected -= self.project(np.diag(cho_solve(self._squared_projection_factor, projected.diagonal())))
        return projected

    def u_centred_norms(self, tested_basis: np.ndarray) -> np.ndarray:
        """Return the norm of the U-centred VV' under each permutation, or infinity where it is 0.

        The tested basis V has shape (basis columns, rows, permutations).
        """
        diagonals = np.square(tested_basis).sum(axis=0)
        factor, _ = self._squared_projection_factor
        taken = np.square(solve_triangular(factor, diagonals, lower=True, check_finite=False))
        squares = diagonals.sum(axis=0) - taken.sum(axis=0)
        return np.sqrt(np.where(squares > 1e-6, squares, np.inf))

    @cached_property
    def _squared_projection_factor(self) -> tuple[np.ndarray, bool]:
        """The Cholesky factor of R∘R, the elementwise square of R.

        A small ridge is added because the two samples of a matched pair have the same column in it.
        """
        squares = np.square(self.residuals(np.eye(len(self.strata))))
        squares[np.diag_indices_from(squares)] += 1e-11
        return cho_factor(squares, lower=True, overwrite_a=True)

    @cached_property
    def _intercepts(self) -> Any:
        """A sparse row of length 1 for each stratum."""
        return sparse.csr_array((self._intercept_entries, (self.strata, np.arange(len(self.strata)))))

    @cached_property
    def _intercept_entries(self) -> np.ndarray:
        """Each row's entry in its stratum's intercept."""
        return self.scales / np.sqrt(np.bincount(self.strata, np.square(self.scales)))[self.strata]
