"""The variables and terms of a linear model, and the degrees of freedom that each term has of its own."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocore.caching import cached_property
from oocore.design.linear_model import NEGLIGIBLE, LinearModel
from oocore.errors import InputError, check_choice, listing


@dataclass(frozen=True, eq=False)
class Factor:
    """One variable of a model: labels, or one or more columns of numbers."""

    name: str
    #: For labels, each sample's level, numbered from 0. For numbers, samples by columns.
    values: np.ndarray
    categorical: bool = False
    #: The label of each level, where the result names them.
    labels: tuple[Any, ...] = ()

    @classmethod
    def of_levels(cls, name: str, levels: np.ndarray, labels: Iterable[Any] = ()) -> "Factor":
        return cls(name, levels, categorical=True, labels=tuple(labels))

    def label_of(self, sample: int) -> Any:
        """What a sample's value is called."""
        return self.labels[self.values[sample]] if self.categorical else f"{self.values[sample, 0]:g}"

    @cached_property
    def columns(self) -> np.ndarray:
        """The numbers, or an indicator for every level."""
        if not self.categorical:
            return self.values
        return (self.values[:, None] == np.arange(self.n_levels)).astype(float)

    @property
    def coded(self) -> np.ndarray:
        """Its columns beside an intercept, which stands in for the first level."""
        return self.columns[:, 1:] if self.categorical else self.columns

    @cached_property
    def levels(self) -> np.ndarray:
        """A number for each sample, the same for those with the same value."""
        if self.categorical:
            return self.values
        return np.unique(self.values, axis=0, return_inverse=True)[1].ravel()

    @property
    def n_levels(self) -> int:
        return int(self.levels.max()) + 1


@dataclass(frozen=True, eq=False)
class Term:
    """A main effect or an interaction. Only the span of its columns matters, so it needs no coding."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def categorical(self) -> bool:
        """Whether it is made of labels. A number with two values is as good as a label."""
        return all(factor.categorical or factor.n_levels == 2 for factor in self.factors)

    @property
    def is_one_factor(self) -> bool:
        """Whether it simply sorts the samples into groups."""
        return len(self.factors) == 1 and self.categorical

    @cached_property
    def levels(self) -> np.ndarray:
        """A number for each sample, the same for those that agree in every factor."""
        if len(self.factors) == 1:
            return self.factors[0].levels
        return np.unique([factor.levels for factor in self.factors], axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def columns(self) -> np.ndarray:
        """The products of its factors' columns, but for those that are zero throughout."""
        columns = self.factors[0].columns
        for factor in self.factors[1:]:
            products = (columns * column[:, None] for column in factor.columns.T)
            columns = np.hstack([product[:, product.any(axis=0)] for product in products])
        return columns

    def contains(self, other: "Term") -> bool:
        """Whether it has all the factors of the other, as an interaction has those of its main effects."""
        return {*other.factors} <= {*self.factors}


def model_of(terms: Iterable[Term], strata: np.ndarray) -> LinearModel:
    """The linear model with these terms, and an intercept for each stratum."""
    no_columns = np.empty((len(strata), 0))
    return LinearModel.of(strata, np.hstack([no_columns, *(term.columns for term in terms)]))


def added(model: LinearModel, columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span what these add to the model."""
    own = LinearModel.of(np.zeros(len(columns), int), columns).slopes
    vectors, lengths, _ = np.linalg.svd(model.residuals(own), full_matrices=False)
    return vectors[:, lengths > NEGLIGIBLE]


@dataclass(frozen=True, eq=False)
class Model:
    """The terms of a formula, and what each is adjusted for."""

    terms: list[Term]
    #: "margin" adjusts a term for all that do not contain it, and "terms" for those before it.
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
        return np.array([*own, self.n_samples - self.whole.rank, self.n_samples - 1])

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
    def whole(self) -> LinearModel:
        """The linear model with all the terms."""
        return self._of(self.terms)

    def _of(self, terms: Iterable[Term]) -> LinearModel:
        return model_of(terms, np.zeros(self.n_samples, int))

    def _aliased(self, term: Term) -> InputError:
        if not added(self._of([]), term.columns).size:
            return InputError(f"The term {term.name!r} is the same for all samples. Leave it out.")
        culprits = self.given(term)
        for other in self.given(term):
            fewer = [each for each in culprits if each is not other]
            if not added(self._of(fewer), term.columns).size:
                culprits = fewer
        return InputError(
            f"The term {term.name!r} is aliased: it follows from {listing(each.name for each in culprits)}, "
            "so their effects cannot be told apart. Leave one out. If one is a donor or subject that lies "
            "within the other, name it as units (--units) instead."
        )
