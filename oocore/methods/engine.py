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
    """One test's result. `adjusted` allows for the other tests that ran with it."""

    statistic: float
    pvalue: float
    adjusted: float
    null: str
    #: Why its null may not hold here.
    warning: str | None


@dataclass(frozen=True)
class Verdict:
    outcomes: list[Outcome]
    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def summaries_for(needs: Iterable[Summary | MADD], design: Design | None = None) -> tuple[Summary, ...]:
    """What the pass must compute, each once. A design may ask for some of them of the residuals."""
    summaries = tuple(dict.fromkeys(need.base if isinstance(need, MADD) else need for need in needs))
    return summaries if design is None else tuple(_under(design, summary) for summary in summaries)


def _under(design: Design, summary: Summary) -> Summary:
    if summary == StandardizedGram() and design.scheme.restrictions:
        return StandardizedGram(design.residuals, len(design.codes))
    return (
        Residualised(summary, design.sample_model.residuals) if needs_residuals(summary, design) else summary
    )


def needs_residuals(need: Summary | MADD, design: Design) -> bool:
    """Whether only the pass can take the covariates out, since no strata hold them and no identity can."""
    metric = need.base if isinstance(need, MADD) else need
    return not design.scheme.exact and isinstance(metric, Metric) and metric != METRICS["euclidean"]


def run_tests(
    tests: Sequence[Method],
    pooled: PooledSample,
    advance: Callable[[float], None] | None = None,
    weights: Sequence[float] | None = None,
) -> Verdict:
    """Several tests are combined through their permutation p-values, whatever null each one reports."""
    design = pooled.design
    statistics = [_prepare(test, pooled) for test in tests]
    nulls = [test.null_for(design) for test in tests]
    if len(tests) == 1 and nulls != ["permutation"]:
        observed = float(statistics[0].evaluate(pooled.plan.observed())[0])
        own = _own_pvalue(tests[0], pooled, statistics[0], observed)
        outcome = Outcome(observed, own.pvalue, own.pvalue, nulls[0], own.warning)
        return Verdict([outcome], observed, own.pvalue, np.empty(0) if own.draws is None else own.draws)

    values = resample(statistics, pooled.plan, advance)
    together = combined(statistics, values, weights)
    outcomes = []
    for row, (test, null) in enumerate(zip(tests, nulls, strict=True)):
        observed = float(values[row, 0])
        own = PValue(float(together.pvalues[row]))
        if null != "permutation":
            own = _own_pvalue(test, pooled, statistics[row], observed)
        outcomes.append(
            Outcome(observed, own.pvalue, max(float(together.adjusted[row]), own.pvalue), null, own.warning)
        )
    draws = values[0, : len(together.smallest)] if len(tests) == 1 else together.smallest
    return Verdict(outcomes, float(draws[0]), together.pvalue, draws if pooled.plan.enumerated else draws[1:])


def _prepare(test: Method, pooled: PooledSample) -> Statistic:
    statistic = test.prepare(pooled)
    if not test.sees_nothing(pooled):
        return statistic
    value = statistic.evaluate(pooled.plan.observed())
    return Statistic(lambda batch: np.repeat(value, len(batch)))


def _own_pvalue(test: Method, pooled: PooledSample, statistic: Statistic, observed: float) -> PValue:
    if test.sees_nothing(pooled):
        return PValue(1.0)
    own = test.pvalue(pooled, statistic, observed)
    return PValue(float(np.clip(own.pvalue, np.finfo(float).tiny, 1)), own.warning, own.draws)
