"""What every test has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from oocore.design.association import sizes_follow_groups
from oocore.design.design import Design
from oocore.errors import InputError, check_choice, listing
from oocore.inference.permutation import Statistic
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, MetricLike, Summary, as_metric

# A matrix product or a factorisation takes about a minute here.
CUBIC_LIMIT = 10_000
#: Work for each pair of groups, or of columns of the tested basis, is done for up to this many groups.
MOST_GROUPS = 20
#: Any statistic holds its level where the labels are exchangeable.
EXACT_SCHEMES = frozenset({"strata", "units"})
#: These are for tests whose level with covariates is measured in `benchmarks/validation/designs.py`.
ALL_SCHEMES = EXACT_SCHEMES | {"covariates"}


@dataclass(frozen=True)
class PValue:
    """Holds a p-value from a null other than permutation, with the draws if it was simulated."""

    pvalue: float
    warning: str | None = None
    draws: np.ndarray | None = None

    @classmethod
    def simulated(cls, draws: np.ndarray, observed: float, warning: str | None) -> "PValue":
        return cls((1 + np.count_nonzero(draws >= observed)) / (1 + len(draws)), warning, draws)


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A test. Subclasses give a name and `prepare`, and for each other null, `pvalue`."""

    name: ClassVar[str]
    #: The nulls besides "permutation".
    nulls: ClassVar[tuple[str, ...]] = ()
    #: Those of them that hold for more than two groups.
    k_sample_nulls: ClassVar[tuple[str, ...]] = ()
    #: Those of them that hold under strata, units and covariates.
    restricted_nulls: ClassVar[tuple[str, ...]] = ()
    #: How many N x N arrays of float64 its statistic holds at once, besides the distances.
    arrays: ClassVar[int] = 0
    #: The restrictions on permutation under which its level holds.
    holds_under: ClassVar[frozenset[str]] = EXACT_SCHEMES
    #: Whether it needs a second pass, which carries the permutations over the features.
    reads_twice: ClassVar[bool] = False

    null: str = "permutation"

    def __post_init__(self) -> None:
        check_choice(f"null of {self.name}", self.null, ("permutation", *self.nulls))

    def __str__(self) -> str:
        """Give the name, then the fields that are not at their defaults, as the command line takes them."""
        changed = []
        for option in fields(self):
            value = _as_text(getattr(self, option.name))
            if value != _as_text(option.default):
                changed.append(f"{option.name}={value}")
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    @property
    def workspace(self) -> int:
        """The number of N x N arrays that it holds at once, counting those for its null and its metric."""
        arrays = self.arrays
        if self.null not in ("permutation", "exact", "auto"):
            arrays += 2
        if any(isinstance(need, MADD) for need in self.needs()):
            arrays += 1
        return arrays

    @abstractmethod
    def needs(self) -> tuple[Summary | MADD, ...]:
        """Return what the pass must compute for this test."""

    def needs_stored(self) -> tuple[Summary | MADD, ...]:
        """Return what the test needs when there are only stored distances."""
        return self.needs()

    @abstractmethod
    def prepare(self, pooled: PooledSample) -> Statistic:
        """Build everything that does not depend on the labels."""

    def pvalue(self, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
        """Return the p-value under `self.null`, which is one of `nulls`."""
        raise TypeError(f"{type(self).__name__} lists the null {self.null!r} but does not define pvalue().")

    def null_for(self, design: Design) -> str:
        return self.null

    def max_samples(self) -> int | None:
        return None if self.null == "permutation" else CUBIC_LIMIT

    def sees_nothing(self, pooled: PooledSample) -> bool:
        """Say whether all samples are the same to this test, but for how it breaks ties."""
        return False

    def holds(self, design: Design) -> bool:
        """Say whether its permutation p-value keeps its level under the design's scheme."""
        return design.scheme.restrictions <= self.holds_under

    @property
    def sees_unit_sizes(self) -> bool:
        """Whether it tells small units from large ones, which is no difference between their samples."""
        return False

    def suits(self, design: Design) -> bool:
        """Say whether it may be a part of a preset, such as the default, under the design."""
        return self.holds(design) and not (self.sees_unit_sizes and sizes_follow_groups(design))

    def check(self, design: Design, n_features: int | None) -> None:
        """Refuse, before the pass, a design that the test cannot take."""
        if not self.holds(design):
            raise self._does_not_hold(design)
        null = self.null_for(design)
        n_samples = design.n_rows
        limit = self.max_samples()
        if null != "permutation":
            restrictions = design.scheme.restrictions
            if restrictions and null not in self.restricted_nulls:
                raise self.refusal(f"does not hold under {' and '.join(sorted(restrictions))}")
            if len(design.labels) > 2 and null not in self.k_sample_nulls:
                raise self.refusal(f"is for two groups, not {len(design.labels)}")
        if limit is not None and n_samples > limit:
            raise InputError(
                f"{self} takes up to {limit:,} samples, as its cost grows steeply with their number, and "
                f"there are {n_samples:,}. Use a test such as 'energy' or 'cramer-von-mises' by permutation."
            )
        for need in self.needs():
            if isinstance(need, MADD):
                need.check(design.n_samples)

    def _does_not_hold(self, design: Design) -> InputError:
        restrictions = design.scheme.restrictions
        others = [kind.name for kind in _kinds_of_test(Method) if restrictions <= kind.holds_under]
        return InputError(
            f"{self} does not hold its level with "
            f"{' and '.join(sorted(restrictions - self.holds_under))}. Leave tests out for "
            f"the default, or choose from {listing(sorted(set(others)), 20)}."
        )

    def refusal(self, reason: str) -> InputError:
        return InputError(f'The {self.null!r} null of {self.name} {reason}. Use null="permutation".')


@dataclass(frozen=True, kw_only=True)
class DistanceMethod(Method):
    """A test that depends on the data only through one matrix of distances."""

    metric: MetricLike = "euclidean"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_metric(self.metric)

    def needs(self) -> tuple[Summary | MADD, ...]:
        return (as_metric(self.metric),)

    def sees_nothing(self, pooled: PooledSample) -> bool:
        return not pooled.matrix(self.metric).any()


def _kinds_of_test(base: Any) -> Iterator[type[Method]]:
    """Yield every subclass, at any depth, that has a name of its own."""
    for kind in base.__subclasses__():
        if "name" in vars(kind):
            yield kind
        yield from _kinds_of_test(kind)


def check_flag(name: str, value: object) -> None:
    """Refuse text such as "no", which Python would read as true."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def _as_text(value: Any) -> str:
    if isinstance(value, Summary | MADD):
        return value.name
    if isinstance(value, np.ndarray):
        return f"[{len(value)} points]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value)
