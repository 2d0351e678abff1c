"""Runs tests on a pooled sample: shared permutations, each test's own null, and the combination."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oocore.design.design import Design
from oocore.inference.combination import combined
from oocore.inference.permutation import Statistic, resample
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


def run_tests(
    tests: Sequence[Method],
    pooled: PooledSample,
    advance: Callable[[float], None] | None = None,
    weights: Sequence[float] | None = None,
) -> Verdict:
    """Run the tests, and combine them through their permutation p-values, whatever null each one reports.

    `advance` is told the share of the permutations that each batch completes. `weights` divide the level
    among the tests.
    """
    statistics = [_prepare(test, pooled) for test in tests]
    nulls = [test.null_for(pooled.design) for test in tests]
    if len(tests) == 1 and nulls[0] != "permutation":
        return _run_without_permutation(tests[0], pooled, statistics[0])

    values = resample(statistics, pooled.plan, advance)
    together = combined(statistics, values, weights)
    outcomes = []
    for row, (test, null) in enumerate(zip(tests, nulls, strict=True)):
        observed = float(values[row, 0])
        if null == "permutation":
            own = PValue(float(together.pvalues[row]))
        else:
            own = _own_pvalue(test, pooled, statistics[row], observed)
        adjusted = max(float(together.adjusted[row]), own.pvalue)
        outcomes.append(Outcome(observed, own.pvalue, adjusted, null, own.warning))

    draws = values[0, : len(together.smallest)] if len(tests) == 1 else together.smallest
    # As in SciPy, the observed value belongs to the null distribution only if that is enumerated.
    null_distribution = draws if pooled.plan.enumerated else draws[1:]
    return Verdict(outcomes, float(draws[0]), together.pvalue, null_distribution)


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
