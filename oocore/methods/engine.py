"""Runs tests on a problem: shared relabellings, each test's own null, and the combination."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from oocore.inference.permutation import Statistic, combine, resample
from oocore.methods.method import Method, Tail
from oocore.methods.problem import Problem
from oocore.metrics import MADD, Summary


@dataclass(frozen=True)
class Outcome:
    """One test's result. `adjusted` allows for the other tests that ran with it."""

    statistic: float
    pvalue: float
    adjusted: float
    null: str
    #: Why its null may not hold here.
    doubt: str | None


@dataclass(frozen=True)
class Verdict:
    outcomes: list[Outcome]
    statistic: float
    pvalue: float
    null_distribution: np.ndarray


def summaries_for(needs: Iterable[Summary | MADD]) -> tuple[Summary, ...]:
    """What the pass must compute, each once."""
    return tuple(dict.fromkeys(need.base if isinstance(need, MADD) else need for need in needs))


def run_tests(
    tests: Sequence[Method], problem: Problem, advance: Callable[[float], None] | None = None
) -> Verdict:
    """Several tests are combined through their permutation p-values, whatever null each one reports."""
    design, statistics = problem.design, [_prepare(test, problem) for test in tests]
    nulls = [test.null_for(design) for test in tests]
    if len(tests) == 1 and nulls != ["permutation"]:
        observed = float(statistics[0].evaluate(design.observed())[0])
        tail = _tail(tests[0], problem, statistics[0], observed)
        outcome = Outcome(observed, tail.pvalue, tail.pvalue, nulls[0], tail.doubt)
        return Verdict([outcome], observed, tail.pvalue, np.empty(0) if tail.draws is None else tail.draws)

    values = resample(statistics, design, problem.n_resamples, problem.seed, advance)
    counts = np.array(
        [statistic.count_as_extreme(row) for statistic, row in zip(statistics, values, strict=True)]
    )
    pvalues = counts / counts.shape[1]
    pvalue, adjusted = combine(counts)
    outcomes = []
    for row, (test, null) in enumerate(zip(tests, nulls, strict=True)):
        observed, tail = float(values[row, 0]), Tail(float(pvalues[row, 0]))
        if null != "permutation":
            tail = _tail(test, problem, statistics[row], observed)
        outcomes.append(
            Outcome(observed, tail.pvalue, max(float(adjusted[row]), tail.pvalue), null, tail.doubt)
        )
    combined = values[0] if len(tests) == 1 else pvalues.min(axis=0)
    null_distribution = combined if design.enumerates(problem.n_resamples) else combined[1:]
    return Verdict(outcomes, float(combined[0]), pvalue, null_distribution)


def _prepare(test: Method, problem: Problem) -> Statistic:
    statistic = test.prepare(problem)
    if not test.sees_nothing(problem):
        return statistic
    value = statistic.evaluate(problem.design.observed())
    return Statistic(lambda batch: np.repeat(value, batch.codes.shape[1]))


def _tail(test: Method, problem: Problem, statistic: Statistic, observed: float) -> Tail:
    if test.sees_nothing(problem):
        return Tail(1.0)
    tail = test.tail(problem, statistic, observed)
    return Tail(float(np.clip(tail.pvalue, np.finfo(float).tiny, 1)), tail.doubt, tail.draws)
