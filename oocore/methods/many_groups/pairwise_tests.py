"""Which groups differ? The same tests on each pair of groups, from the matrices of the one pass."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from oocore.design.design import Design
from oocore.design.refusals import why_untestable
from oocore.errors import InputError
from oocore.inference.multiple import holm
from oocore.methods.engine import run_tests
from oocore.methods.method import MOST_GROUPS, Method
from oocore.methods.pooled import PooledSample
from oocore.methods.suites import Suite
from oocore.metrics import MetricLike
from oocore.metrics.gram import StandardizedGram

#: Gives the tests for a part of the samples, which may be fewer than those for all.
Chooser = Callable[[Design], Suite]


class PairResult(NamedTuple):
    """The test of two groups. A pair that cannot be tested has NaN."""

    first: Any
    second: Any
    statistic: float
    pvalue: float
    adjusted_pvalue: float
    effect_size: float


def pairwise_tests(choose: Chooser, pooled: PooledSample, metric: MetricLike) -> list[PairResult] | None:
    """A result for each pair of groups, with Holm's adjustment, or None if the groups are too many."""
    n_groups = len(pooled.design.labels)
    if n_groups > MOST_GROUPS:
        return None
    results = [_test_pair(choose, pooled, metric, *pair) for pair in combinations(range(n_groups), 2)]
    adjusted = holm(np.array([result.pvalue for result in results]))
    return [result._replace(adjusted_pvalue=value) for result, value in zip(results, adjusted, strict=True)]


def can_run(suite: Suite, part: PooledSample) -> bool:
    """Whether some of the samples still make a design that the tests can take."""
    if not suite.tests or why_untestable(part.design):
        return False
    try:
        for test in suite.tests:
            test.check(part.design, part.n_features)
    except InputError:
        return False
    return True


def _test_pair(
    choose: Chooser, pooled: PooledSample, metric: MetricLike, first: int, second: int
) -> PairResult:
    labels = pooled.design.labels
    pair = pooled.pair(first, second)
    effect_size, _ = pair.between_share(metric)
    result = PairResult(labels[first], labels[second], np.nan, np.nan, np.nan, effect_size)
    suite = choose(pair.design).by_permutation().only(partial(_needs_no_further_pass, pooled))
    if not can_run(suite, pair):
        return result
    verdict = run_tests(suite.tests, pair, weights=suite.weights)
    return result._replace(statistic=verdict.statistic, pvalue=verdict.pvalue)


def _needs_no_further_pass(pooled: PooledSample, test: Method) -> bool:
    """A pair's default may hold a test that all groups together could not have, and so did not read for."""
    lacks_gram = StandardizedGram() in test.needs() and StandardizedGram() not in pooled.summaries
    return not (test.reads_twice or lacks_gram)
