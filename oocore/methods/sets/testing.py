"""From what the pass found for one set to its row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.effect_size import between_share
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.sets.competitive import Background, SetScores
from oocore.metrics import MADD, Metric, Reduced, Summary


class SetRow(NamedTuple):
    n_features: int
    statistic: float
    pvalue: float
    null: str
    effect_size: float
    competitive_pvalue: float
    warning: str | None


@dataclass(frozen=True, eq=False)
class SetTests:
    methods: Sequence[Method]
    #: What to try first.
    by_moments: Method | None
    design: Design
    n_resamples: int
    seed: int
    min_size: int
    #: That of the effect size.
    metric: Metric | MADD

    @cached_property
    def needs(self) -> tuple[Summary, ...]:
        return summaries_for([*(need for test in self.methods for need in test.needs()), self.metric])

    @property
    def summaries(self) -> tuple[Summary, ...]:
        """What the pass must compute for each set."""
        return *summaries_for(self.needs, self.design), SetScores(self.design)

    @property
    def workspace(self) -> int:
        """The bytes that testing one set takes."""
        count = len(self.needs) + 4 + sum(test.workspace for test in self.methods)
        return 8 * (count + (5 + 2 * len(self.methods)) * self.design.adjusts) * self.design.n_samples**2

    def check(self) -> None:
        for test in self.methods:
            if test.reads_twice:
                raise InputError(
                    f"{test} reads the data twice, and sets are tested in one pass. Choose another test, or "
                    'look for single features with compare_features and adjust="fwer".'
                )
            if not test.holds(self.design):
                test.check(self.design, None)

    def row(self, results: Any, number: int, background: Background) -> SetRow | str:
        """The row of the set with this number, or the reason that it has none."""
        try:
            reduced = results[number]
            if reduced is None or reduced.n_features < self.min_size:
                return f"Fewer than min_size={self.min_size} of its features are without missing values."
            return self._row(reduced, background)
        except InputError as error:
            return str(error)

    def _row(self, reduced: Reduced, background: Background) -> SetRow:
        *matrices, scores = reduced.results
        summaries = dict(zip(self.needs, matrices, strict=True))
        pooled = PooledSample(summaries, self.design, reduced.n_features, self.n_resamples, self.seed)
        verdict = run_tests([self.by_moments] if self.by_moments else self.methods, pooled)
        if self.by_moments and verdict.outcomes[0].warning:
            verdict = run_tests(self.methods, pooled)
        first, warning = verdict.outcomes[0], next(iter(pooled.warnings), None)
        null = first.null if len(self.methods) == 1 else "permutation"
        if null != "permutation" and first.warning:
            warning = f'The {null} null may not hold: {first.warning}. Use null="permutation".'
        share = between_share(pooled.sample_matrix(self.metric), self.design)[0]
        competitive = background.pvalue(scores)
        return SetRow(
            reduced.n_features, verdict.statistic, verdict.pvalue, null, share, competitive, warning
        )


def by_moments(tests: Any, methods: Sequence[Method], design: Design) -> Method | None:
    """The one test with the moments null, if the user left the null open and the design allows it."""
    given = tests[0] if isinstance(tests, list | tuple) and len(tests) == 1 else tests
    if len(methods) > 1 or not (isinstance(given, type) or (isinstance(given, str) and "null" not in given)):
        return None
    try:
        method = replace(methods[0], null="moments")
        method.check(design, None)
    except InputError:
        return None
    return method
