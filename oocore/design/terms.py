"""The terms of a linear model, and how they divide the sum of squared distances."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.errors import InputError, check_choice, listing


@dataclass(frozen=True, eq=False)
class Factor:
    """One variable of a formula. If it is categorical, it has a column for every level."""

    name: str
    columns: np.ndarray
    categorical: bool = False

    @classmethod
    def of_levels(cls, name: str, levels: np.ndarray) -> "Factor":
        return cls(name, (levels[:, None] == np.arange(levels.max() + 1)).astype(float), True)

    @cached_property
    def levels(self) -> np.ndarray:
        """A number for each sample, the same for those with the same value."""
        if self.categorical:
            return self.columns.argmax(axis=1)
        return np.unique(self.columns, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Term:
    """A main effect or an interaction. Only the span of its columns matters, so it needs no contrasts."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def categorical(self) -> bool:
        return all(factor.categorical or factor.levels.max() == 1 for factor in self.factors)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.unique([factor.levels for factor in self.factors], axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def columns(self) -> np.ndarray:
        columns = self.factors[0].columns
        for factor in self.factors[1:]:
            products = (columns * column[:, None] for column in factor.columns.T)
            columns = np.hstack([product[:, product.any(axis=0)] for product in products])
        return columns

    def contains(self, other: "Term") -> bool:
        return {*other.factors} <= {*self.factors}


def model_of(terms: Iterable[Term], strata: np.ndarray) -> LinearModel:
    return LinearModel.of(strata, np.hstack([np.empty((len(strata), 0)), *(term.columns for term in terms)]))


def added(model: LinearModel, columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span what these add to the model."""
    own = LinearModel.of(np.zeros(len(columns), int), columns).slopes
    vectors, lengths, _ = np.linalg.svd(model.residuals(own), full_matrices=False)
    return vectors[:, lengths > NEGLIGIBLE]


@dataclass(frozen=True, eq=False)
class Model:
    terms: list[Term]
    by: str

    def __post_init__(self) -> None:
        check_choice("way to test terms", self.by, ("margin", "terms"))

    def given(self, term: Term) -> list[Term]:
        """The terms that this one is adjusted for."""
        others = self.terms[: self.terms.index(term)] if self.by == "terms" else self.terms
        return [other for other in others if not other.contains(term)]

    def later(self, term: Term) -> list[Term]:
        """The terms that it is not adjusted for, but whose own share is no part of its error."""
        return [other for other in self.terms if not (other.contains(term) or other in self.given(term))]

    @property
    def n_samples(self) -> int:
        return len(self.terms[0].columns)

    @cached_property
    def bases(self) -> list[np.ndarray]:
        """For each term, orthonormal columns that span what is its own."""
        return [added(self._of(self.given(term)), term.columns) for term in self.terms]

    @cached_property
    def degrees_of_freedom(self) -> np.ndarray:
        """Of each term, the residual and the total."""
        own = [basis.shape[1] for basis in self.bases]
        return np.array([*own, self.n_samples - self._whole.rank, self.n_samples - 1])

    def sums_of_squares(self, gram: np.ndarray) -> np.ndarray:
        """Of each term, the residual and the total, from Gower's centred matrix."""
        *own, explained = (np.vdot(basis, gram @ basis) for basis in [*self.bases, self._whole.slopes])
        return np.array([*own, gram.trace() - explained, gram.trace()])

    def check(self) -> None:
        """Refuse a term that adds nothing, and a model that leaves nothing."""
        for term, df in zip(self.terms, self.degrees_of_freedom, strict=False):
            if not df:
                raise self._aliased(term)
        if not self.degrees_of_freedom[-2]:
            widest = self.terms[int(self.degrees_of_freedom[:-2].argmax())]
            raise InputError(
                f"The formula fits all {self.n_samples:,} samples exactly, which leaves no residual to test "
                f"against. Its largest term is {widest.name!r}. Use fewer terms, and check that no numbers "
                "were read as text and no ids taken for a factor."
            )

    @cached_property
    def _whole(self) -> LinearModel:
        return self._of(self.terms)

    def _of(self, terms: Iterable[Term]) -> LinearModel:
        return model_of(terms, np.zeros(self.n_samples, int))

    def _aliased(self, term: Term) -> InputError:
        if not added(self._of([]), term.columns).size:
            return InputError(f"The term {term.name!r} is the same for all samples. Leave it out.")
        culprits = self.given(term)
        for other in self.given(term):
            if not added(
                self._of(fewer := [each for each in culprits if each is not other]), term.columns
            ).size:
                culprits = fewer
        return InputError(
            f"The term {term.name!r} is aliased: it follows from {listing(each.name for each in culprits)}, "
            "so their effects cannot be told apart. Leave one out. If one is a donor or subject that lies "
            "within the other, name it as units (--units) instead."
        )
