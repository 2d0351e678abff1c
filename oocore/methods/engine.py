"""Runs tests on a pooled sample: shared permutations, each test's own null, and the combination."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.combination import combined
from oocore.inference.permutation import PermutationTest, Statistic
from oocore.inference.relabellings import Plan
from oocore.methods.method import Method, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import MADD, METRICS, Metric, Summary
from oocore.metrics.gram import StandardizedGram
from oocore.metrics.residualised import Residualised


@dataclass(frozen=True)
class Outcome:
    """Holds one test's result. `adjusted` is its p-value allowing for the other tests that ran with it."""

    statistic: float
    pvalue: float
    adjusted: float
    null: str
    #: Why its null may not hold here.
    warning: str | None


@dataclass(frozen=True)
class Verdict:
    """Holds each test's outcome, and the statistic, p-value and null distribution of them together."""

    outcomes: list[Outcome]
    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def summaries_for(needs: Iterable[Summary | MADD], design: Design | None = None) -> tuple[Summary, ...]:
    """Return what the pass must compute, each once. A design may ask for some of it of the residuals."""
    summaries = tuple(dict.fromkeys(need.base if isinstance(need, MADD) else need for need in needs))
    if design is None:
        return summaries
    return tuple(_under(design, summary) for summary in summaries)


def _under(design: Design, summary: Summary) -> Summary:
    """Return the form of a summary that the design needs."""
    if summary == StandardizedGram() and design.scheme.restrictions:
        return StandardizedGram(design.residuals, design.n_rows)
    if needs_residuals(summary, design):
        return Residualised(summary, design.sample_model.residuals)
    return summary


def needs_residuals(need: Summary | MADD, design: Design) -> bool:
    """Say whether the pass itself must take the covariates out of the data.

    It need not where strata hold them exactly, nor for Euclidean distances, which can be adjusted afterwards.
    """
    metric = need.base if isinstance(need, MADD) else need
    return not design.scheme.exact and isinstance(metric, Metric) and metric != METRICS["euclidean"]


def need_permutations(tests: Sequence[Method], design: Design) -> bool:
    """Say whether the tests permute. Only a lone test with a null of its own does not."""
    return len(tests) > 1 or tests[0].null_for(design) == "permutation"


@dataclass(eq=False)
class CombinedTests(PermutationTest):
    """Tests that are combined through their permutation p-values, whatever null each one reports."""

    tests: Sequence[Method]
    pooled: PooledSample
    #: They divide the level among the tests.
    weights: Sequence[float] | None = None

    @property
    def plan(self) -> Plan:
        return self.pooled.plan

    @property
    def nulls(self) -> list[str]:
        return [test.null_for(self.pooled.design) for test in self.tests]

    @property
    def permutes(self) -> bool:
        return need_permutations(self.tests, self.pooled.design)

    def build_statistics(self) -> list[Statistic]:
        return [_prepare(test, self.pooled) for test in self.tests]

    def verdict(self, *shares: np.ndarray) -> Verdict:
        """Conclude from all shares of the permutations, if there are any."""
        pooled = self.pooled
        statistics = self.prepare()
        if not self.permutes:
            return _run_without_permutation(self.tests[0], pooled, statistics[0])

        values = np.hstack(shares)
        together = combined(statistics, values, self.weights)
        outcomes = []
        for row, (test, null) in enumerate(zip(self.tests, self.nulls, strict=True)):
            observed = float(values[row, 0])
            if null == "permutation":
                own = PValue(float(together.pvalues[row]))
            else:
                own = _own_pvalue(test, pooled, statistics[row], observed)
            adjusted = max(float(together.adjusted[row]), own.pvalue)
            outcomes.append(Outcome(observed, own.pvalue, adjusted, null, own.warning))

        draws = values[0, : len(together.smallest)] if len(self.tests) == 1 else together.smallest
        # As in SciPy, the observed value belongs to the null distribution only if that is enumerated.
        null_distribution = draws if pooled.plan.enumerated else draws[1:]
        return Verdict(outcomes, float(draws[0]), together.pvalue, null_distribution)


def run_tests(
    tests: Sequence[Method], pooled: PooledSample, weights: Sequence[float] | None = None
) -> Verdict:
    """Run `CombinedTests` from start to end, on this thread."""
    together = CombinedTests(tests, pooled, weights)
    return together.verdict(together.permute()) if together.permutes else together.verdict()


def _run_without_permutation(test: Method, pooled: PooledSample, statistic: Statistic) -> Verdict:
    observed = float(statistic.evaluate(pooled.plan.observed())[0])
    own = _own_pvalue(test, pooled, statistic, observed)
    outcome = Outcome(observed, own.pvalue, own.pvalue, test.null_for(pooled.design), own.warning)
    null_distribution = np.empty(0) if own.draws is None else own.draws
    return Verdict([outcome], observed, own.pvalue, null_distribution)


def _prepare(test: Method, pooled: PooledSample) -> Statistic:
    """Build a test's statistic. It is constant if the test cannot tell any two samples apart."""
    statistic = test.prepare(pooled)
    if not test.sees_nothing(pooled):
        return statistic
    value = statistic.evaluate(pooled.plan.observed())
    return Statistic(lambda batch: np.repeat(value, len(batch)))


def _own_pvalue(test: Method, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
    """Return the p-value under the test's own null, kept above 0 and at most 1."""
    if test.sees_nothing(pooled):
        return PValue(1.0)
    own = test.pvalue(pooled, statistic, observed)
    return PValue(float(np.clip(own.pvalue, np.finfo(float).tiny, 1)), own.warning, own.draws)
