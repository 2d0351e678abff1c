"""A design as a plain matrix, for the linear models that strata and covariates alone cannot express."""

from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.design.flips import SignFlips
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.design.schemes import Scheme, kinds_of


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """The columns of a linear model over a design's rows, in the order in which they are fitted.

    The three blocks are orthonormal, and orthogonal to each other and to the strata.
    """

    #: Each row's stratum, which has an intercept of its own. None means that the model has no intercept.
    strata: np.ndarray | None
    #: What the tested columns are adjusted for.
    nuisance: np.ndarray
    tested: np.ndarray
    #: What they are not adjusted for, but is no part of the error either.
    later: np.ndarray
    #: With one tested column, a coefficient of it over this is the effect in the user's own units.
    effect_length: float | None

    @cached_property
    def columns(self) -> np.ndarray:
        return np.hstack([self.nuisance, self.tested, self.later])

    @property
    def tested_places(self) -> slice:
        """Where the tested block lies among the columns."""
        return slice(self.nuisance.shape[1], self.nuisance.shape[1] + self.tested.shape[1])

    @cached_property
    def adjusted_for(self) -> np.ndarray:
        """An orthonormal basis of the strata and the nuisance columns."""
        if self.strata is None:
            return self.nuisance
        return np.hstack([self._of_strata.basis, self.nuisance])

    @cached_property
    def leverages(self) -> np.ndarray:
        of_strata = 0 if self.strata is None else 1 / np.bincount(self.strata)[self.strata]
        return np.asarray(of_strata + np.square(self.columns).sum(axis=1))

    @property
    def residual_df(self) -> int:
        return len(self.tested) - round(self.leverages.sum())

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """What the whole model leaves of each column."""
        if self.strata is not None:
            values = self._of_strata.centred(values)
        return _residuals(self.columns, values)

    @cached_property
    def _of_strata(self) -> LinearModel:
        return LinearModel.of(np.asarray(self.strata))

    def whitened(self, whitening: np.ndarray) -> "ModelMatrix":
        """The model once its rows are multiplied by a scale for each, or by a matrix."""
        nuisance = _beyond(np.empty((len(self.tested), 0)), whiten(self.adjusted_for, whitening))
        tested = _residuals(nuisance, whiten(self.tested, whitening))
        length = None
        if self.effect_length is None:
            tested = _beyond(nuisance, tested)
        else:
            length = self.effect_length * float(np.linalg.norm(tested))
            tested /= np.linalg.norm(tested)
        later = _beyond(np.hstack([nuisance, tested]), whiten(self.later, whitening))
        return ModelMatrix(None, nuisance, tested, later, length)


@dataclass(frozen=True, eq=False)
class _BasisModel:
    """The part of a `LinearModel` that tests of single features use, for any orthonormal basis."""

    basis: np.ndarray

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return _residuals(self.basis, values)


@dataclass(frozen=True, eq=False)
class MatrixDesign(Design):
    """A design whose model is a matrix without strata: that of one sample, or one with weights."""

    matrix: ModelMatrix = field(kw_only=True)
    #: What the rows of the data are multiplied by, so that their errors are independent and alike: a scale
    #: for each, or a matrix.
    whitening: np.ndarray | None = field(default=None, kw_only=True)
    #: Whether the null hypothesis is tested by changing signs, and not by permuting.
    flips: bool = field(default=False, kw_only=True)

    @classmethod
    def weighted(cls, design: Design, matrix: ModelMatrix, whitening: np.ndarray) -> "MatrixDesign":
        """The design with the model's matrix, for errors that this whitening makes independent and alike."""
        return cls(
            design.codes,
            design.labels,
            design.strata,
            units=design.units,
            matrix=matrix.whitened(whitening),
            whitening=whitening,
            flips=isinstance(design, MatrixDesign) and design.flips,
        )

    @property
    def adjusts(self) -> bool:
        return True

    @cached_property
    def model(self) -> LinearModel:
        return cast(LinearModel, _BasisModel(np.hstack([self.matrix.adjusted_for, self.matrix.later])))

    @cached_property
    def label_columns(self) -> np.ndarray:
        return self.matrix.tested

    @property
    def effect_length(self) -> float | None:
        return self.matrix.effect_length

    def rows_of(self, values: np.ndarray) -> np.ndarray:
        """Samples by features as rows by features, whitened."""
        means = self.unit_means(values)
        return means if self.whitening is None else whiten(means, self.whitening)

    def residuals(self, values: np.ndarray) -> np.ndarray:
        return self.model.residuals(self.rows_of(values))

    def permuted_labels(self, order: np.ndarray) -> list[np.ndarray]:
        if not self.flips:
            return super().permuted_labels(order)
        return [np.concatenate([label, -label]).take(order) for label in self.label_residuals.T]

    @cached_property
    def scheme(self) -> Scheme:
        kinds = kinds_of(self.label_residuals)
        is_exact = self.flips and self.whitening is None and not self.model.rank
        restrictions = frozenset() if is_exact else frozenset({"covariates"})
        return (SignFlips if self.flips else Scheme)(kinds, self.strata, restrictions)

    @cached_property
    def smallest_exact_pvalue(self) -> float:
        # The opposite signs are as extreme as the observed ones.
        return min(1, 2 / self.count)


def model_matrix(design: Design, n_later: int = 0) -> ModelMatrix:
    """The matrix of a design, of whose covariates the last `n_later` are later terms."""
    if isinstance(design, MatrixDesign):
        return design.matrix
    model = design.model
    if n_later and design.covariates is not None:
        model = replace(design, covariates=design.covariates[:, :-n_later]).model
    tested = model.residuals(design.label_columns)
    # One column must keep its sign, which an orthonormal basis need not.
    tested = tested / np.linalg.norm(tested) if tested.shape[1] == 1 else _beyond(model.slopes, tested)
    later = _beyond(np.hstack([model.slopes, tested]), design.model.slopes)
    return ModelMatrix(model.strata, model.slopes, tested, later, design.effect_length)


def whiten(values: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Multiply each row by its scale, or all by a matrix."""
    return whitening[:, None] * values if whitening.ndim == 1 else whitening @ values


def _residuals(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - basis @ (basis.T @ values)


def _beyond(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span what these add to an orthonormal basis."""
    scale = np.linalg.norm(columns, axis=0).max(initial=0)
    vectors, lengths, _ = np.linalg.svd(_residuals(basis, columns), full_matrices=False)
    return vectors[:, lengths > NEGLIGIBLE * scale]
