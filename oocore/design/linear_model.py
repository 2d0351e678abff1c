"""The linear model of what is not under test: an intercept for each stratum, and the covariates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from oocore.caching import cached_property

#: A column that keeps less than this share of its length lies in the model, up to rounding.
NEGLIGIBLE = 1e-8


def averaging(blocks: np.ndarray) -> Any:
    """The sparse matrix that takes the mean over the rows of each block, numbered from 0."""
    return sparse.csr_array((1 / np.bincount(blocks)[blocks], (blocks, np.arange(len(blocks)))))


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Below, R is the projection that takes the model's fit out of a column."""

    strata: np.ndarray
    covariates: np.ndarray
    #: What each row of the model, and so of the data, is multiplied by: the root of its weight.
    scales: np.ndarray

    @classmethod
    def of(cls, strata: np.ndarray, covariates: np.ndarray | None = None) -> "LinearModel":
        return cls(
            strata, np.empty((len(strata), 0)) if covariates is None else covariates, np.ones(len(strata))
        )

    def extended(self, columns: np.ndarray) -> "LinearModel":
        return replace(self, covariates=np.column_stack([self.covariates, columns]))

    @cached_property
    def slopes(self) -> np.ndarray:
        """Orthonormal columns that span what the covariates add to the strata."""
        if not self.covariates.shape[1]:
            return self.covariates
        columns = self.covariates - self.covariates[0]
        # Columns that differ from row to row only by rounding are constant.
        columns = columns[:, abs(columns).max(axis=0) > 1e-13 * abs(self.covariates).max(axis=0)]
        columns *= self.scales[:, None]
        vectors, lengths, _ = np.linalg.svd(self.centred(columns) / np.linalg.norm(columns, axis=0), False)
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
        return np.square(self._intercepts.sum(axis=0)) + np.square(self.slopes).sum(axis=1)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The columns less their means within strata."""
        if self._intercepts.shape[0] == 1 and not np.ptp(self.scales):
            return values - values.mean(axis=0, dtype=float)
        return values - self._intercepts.T @ (self._intercepts @ values)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """R times a column or a matrix."""
        residuals = self.centred(values)
        if self.slopes.shape[1]:
            residuals -= self.slopes @ (self.slopes.T @ residuals)
        return residuals

    def project(self, kernel: np.ndarray) -> np.ndarray:
        """RKR, for a symmetric K."""
        return self.residuals(self.residuals(kernel).T)

    def hat(self, rows: slice) -> np.ndarray:
        """Some rows of I - R."""
        entries = self._intercepts.sum(axis=0)
        within = (self.strata[rows, None] == self.strata) * entries[rows, None] * entries
        return within + self.slopes[rows] @ self.slopes.T

    def residual_distances(self, distances: np.ndarray) -> np.ndarray:
        """The Euclidean distances between the residuals, given those between the samples."""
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
        """RKR less R diag(d) R, with the d that leaves a zero diagonal.

        That takes out each sample's likeness to itself, which on wide data drowns all else. With only an
        intercept it is the U-centring of Székely and Rizzo.
        """
        projected = self.project(kernel)
        projected -= self.project(np.diag(cho_solve(self._squared, projected.diagonal())))
        return projected

    def u_centred_norms(self, contrasts: np.ndarray) -> np.ndarray:
        """The norm of VV' once it is U-centred, for V[contrast, row, permutation]; infinite where that is 0."""
        diagonals = np.square(contrasts).sum(axis=0)
        taken = np.square(solve_triangular(self._squared[0], diagonals, lower=True, check_finite=False))
        squares = diagonals.sum(axis=0) - taken.sum(axis=0)
        return np.sqrt(np.where(squares > 1e-6, squares, np.inf))

    @cached_property
    def _squared(self) -> tuple[np.ndarray, bool]:
        """Cholesky's factor of R∘R. The ridge is for pairs, whose two samples have the same column."""
        squares = np.square(self.residuals(np.eye(len(self.strata))))
        squares[np.diag_indices_from(squares)] += 1e-11
        return cho_factor(squares, lower=True, overwrite_a=True)

    @cached_property
    def _intercepts(self) -> Any:
        """A sparse row of length 1 for each stratum."""
        entries = self.scales / np.sqrt(np.bincount(self.strata, np.square(self.scales)))[self.strata]
        return sparse.csr_array((entries, (self.strata, np.arange(len(entries)))))
