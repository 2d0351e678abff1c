"""The arguments that all analyses share, each declared once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from oocore.errors import InputError, check_count, listing
from oocore.seeds import as_seed


@dataclass(frozen=True)
class _Options:
    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options from an entry point's arguments. Those that it lacks keep their defaults."""
        return cls(**{item.name: arguments[item.name] for item in fields(cls) if item.name in arguments})


@dataclass(frozen=True)
class DesignOptions(_Options):
    """The arguments that say which sample is what, as the user gave them. `oocore.compare` describes them."""

    groups: Any = None
    levels: Iterable[Any] | None = None
    reference: Any = None
    contrast: Any = None
    formula: str | None = None
    term: str | None = None
    strata: Any = None
    covariates: Any = None
    units: Any = None
    split_by: Any = None
    drop_incomplete: bool = False

    def __post_init__(self) -> None:
        if self.formula is None and self.term is not None:
            raise InputError("term (--term) names a term of formula (--formula). Give the formula too.")
        clashes = [name for name in ("groups", "levels", "covariates", "contrast") if name in self.given]
        if self.formula is not None and clashes:
            raise InputError(
                f"A formula takes the place of {listing(clashes)}, so give one or the other. In a formula, "
                "covariates are further terms, and where (--where) picks the samples."
            )

    @property
    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        return [item.name for item in fields(self) if getattr(self, item.name) is not item.default]


@dataclass(frozen=True)
class RunOptions(_Options):
    """The arguments that say how the data is read and resampled."""

    sample_dim: str = "sample"
    missing: str = "raise"
    standardize: bool = False
    progress: bool | None = None
    #: None leaves the number to the analysis.
    n_resamples: int | None = None
    rng: Any = None
    #: Whether the analysis takes the sum of each unit's samples, as a test of raw counts does.
    sums_units: bool = False
    #: Whether it tests means alone, which within pairs do not depend on the sizes of the halves.
    tests_means: bool = False
    #: Whether the analysis allows for the sizes of units itself, so that the study must not match them.
    matches_units_itself: bool = False

    def __post_init__(self) -> None:
        if self.n_resamples is not None:
            check_count("n_resamples", self.n_resamples)
        # A generator is drawn from once, so that all parts of the analysis and the record share one seed.
        object.__setattr__(self, "rng", as_seed(self.rng))
