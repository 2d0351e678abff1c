"""From what the pass found for one set to its row of the table."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from oocore.caching import cached_property
from oocore.design.design import Design
from oocore.errors import InputError, StudyWarning
from oocore.inference.effect_size import between_share
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import null_warnings
from oocore.methods.sets.competitive import Background
from oocore.methods.sets.scores import SetScores
from oocore.metrics import MADD, Metric, Reduced, Summary


class SetRow(NamedTuple):
    n_features: int
    statistic: float
    pvalue: float
    null: str
    effect_size: float
    competitive_pvalue: float
    warning: StudyWarning | None


@dataclass(frozen=True, eq=False)
class SetTester(ABC):
    min_size: int

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """The self-contained tests, for the record."""

    @property
    @abstractmethod
    def summaries(self) -> tuple[Summary, ...]:
        """What the pass must compute for each set."""

    def row(self, results: Any, number: int, background: Background) -> SetRow | str:
        """The row of the set with this number, or the reason that it has none."""
        try:
            reduced = results[number]
            if reduced is None or reduced.n_features < self.min_size:
                return f"Fewer than min_size={self.min_size} of its features are without missing values."
            return self._row(reduced, background)
        except InputError as error:
            return str(error)

    @abstractmethod
    def _row(self, reduced: Reduced, background: Background) -> SetRow:
        """The row of a set that has enough features."""


@dataclass(frozen=True, eq=False)
class GroupTests(SetTester):
    """Compares the groups in each set, by the tests of `compare`."""

    methods: Sequence[Method]
    #: The quick form of the one test, which is tried first.
    by_moments: Method | None
    design: Design
    n_resamples: int
    seed: int
    #: The metric of the effect size.
    metric: Metric | MADD

    @cached_property
    def needs(self) -> tuple[Summary, ...]:
        return summaries_for([*(need for test in self.methods for need in test.needs()), self.metric])

    @property
    def names(self) -> list[str]:
        return [str(method) for method in self.methods]

    @property
    def summaries(self) -> tuple[Summary, ...]:
        return *summaries_for(self.needs, self.design), SetScores(self.design)

    def check(self) -> None:
        for test in self.methods:
            if test.reads_twice:
                raise InputError(
                    f"{test} reads the data twice, and sets are tested in one pass. Choose another test, or "
                    'look for single features with compare_features and adjust="fwer".'
                )
            if not test.holds(self.design):
                test.check(self.design, None)

    def _row(self, reduced: Reduced, background: Background) -> SetRow:
        *matrices, scores = reduced.results
        summaries = dict(zip(self.needs, matrices, strict=True))
        pooled = PooledSample(summaries, self.design, reduced.n_features, self.n_resamples, self.seed)
        verdict = run_tests([self.by_moments] if self.by_moments else self.methods, pooled)
        if self.by_moments and verdict.outcomes[0].warning:
            verdict = run_tests(self.methods, pooled)
        warnings = null_warnings([test.name for test in self.methods], verdict, pooled)
        effect_size, _ = between_share(pooled.sample_matrix(self.metric), self.design)
        return SetRow(
            n_features=reduced.n_features,
            statistic=verdict.statistic,
            pvalue=verdict.pvalue,
            null=verdict.outcomes[0].null if len(self.methods) == 1 else "permutation",
            effect_size=effect_size,
            competitive_pvalue=background.pvalue(scores),
            warning=warnings[0] if warnings else None,
        )


def leaves_null_open(tests: Any) -> bool:
    """Whether the user named one test, and no null distribution for it."""
    given = tests[0] if isinstance(tests, list | tuple) and len(tests) == 1 else tests
    return isinstance(given, type) or (isinstance(given, str) and "null" not in given)


def by_moments(methods: Sequence[Method], design: Design) -> Method | None:
    """The one test with the null distribution that is fitted by moments, if the design allows that."""
    if len(methods) > 1 or design.adjusts:
        return None
    try:
        method = replace(methods[0], null="moments")
        method.check(design, None)
    except InputError:
        return None
    return method
