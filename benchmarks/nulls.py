"""Measures the size of each analytic null on simulated data: python -m benchmarks.nulls [--quick].

A case is one data set with one pair of group sizes. Its size at a level is the share of random relabellings
whose p-value is at most that level. The table sets the cases in which the null warns apart from the others.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.markdown import fill, table
from oocore.design.design import Design
from oocore.errors import InputError
from oocore.inference.permutation import Statistic, resample
from oocore.inference.relabellings import Plan
from oocore.methods import (
    MMD,
    BiswasGhosh,
    CramerVonMises,
    EdgeCount,
    Energy,
    Hotelling,
    LogEnergy,
    LogRank,
    NearestNeighbors,
    SpanningTree,
)
from oocore.methods.engine import summaries_for
from oocore.methods.method import Method, PValue
from oocore.methods.pooled import PooledSample
from oocore.metrics import Reduction

LEVELS = (0.05, 0.01, 0.001, 0.0001)
Shape = tuple[int, int]


def _correlated(rng: np.random.Generator, shape: Shape, correlation: float) -> np.ndarray:
    shared = rng.normal(size=(shape[0], 1))
    return np.sqrt(1 - correlation) * rng.normal(size=shape) + np.sqrt(correlation) * shared


def _reads(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Negative binomial counts, with genes of very different abundance and samples of different depth."""
    means = rng.lognormal(0, 2, shape[1]) * rng.lognormal(0, 0.4, (shape[0], 1))
    return rng.poisson(means * rng.gamma(2, 0.5, shape))


DATA: dict[str, Callable[[np.random.Generator, Shape], np.ndarray]] = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "weak factor": lambda rng, shape: _correlated(rng, shape, 0.05),
    "strong factor": lambda rng, shape: _correlated(rng, shape, 0.5),
    "heavy tails": lambda rng, shape: rng.standard_t(2, shape),
    "sparse counts": lambda rng, shape: rng.poisson(0.05, shape),
    "read counts": _reads,
}

#: Nulls that are one curve for all relabellings, so that a few calls find where it crosses a level.
CURVES: list[Method] = [
    *(kind(null="moments") for kind in (CramerVonMises, Energy, LogEnergy, MMD)),
    MMD(null="moments", bandwidth_factor=0.25),
    *(MMD(null=null) for null in ("three-cumulant", "three-cumulant-spectral", "spectrum", "pearson")),
    *(kind(null="normal") for kind in (CramerVonMises, NearestNeighbors, SpanningTree)),
    EdgeCount(null="normal", weighted=True),
    EdgeCount(null="chi2"),
    EdgeCount(null="chi2", graph="matching"),
    Hotelling(null="f"),
]
CURVE_GROUPS = [(5, 5), (10, 10), (10, 40), (30, 30), (20, 80), (60, 60)]

#: Nulls that are estimated anew for each relabelling, with the group sizes to try.
ESTIMATES: dict[Method, list[Shape]] = {
    BiswasGhosh(null="chi2"): [(10, 10), (20, 20), (75, 75), (75, 150)],
    CramerVonMises(null="published"): [(10, 10), (20, 25)],
    LogRank(null="multiplier"): [(10, 10), (20, 40), (100, 100)],
}


@dataclass(frozen=True)
class Size:
    test: Method
    case: str
    level: float
    size: float
    warned: bool


def _cases(
    tests: Sequence[Method], groups: Sequence[Shape], features: Sequence[int]
) -> Iterator[tuple[str, list[Method], PooledSample]]:
    """Each case, with those of the tests that accept it."""
    for seed, (sizes, kind, n_features) in enumerate(product(groups, DATA, features)):
        design, accepted = Design.of(np.repeat([0, 1], sizes)), []
        for test in tests:
            with suppress(InputError):
                test.check(design, n_features)
                accepted.append(test)
        values = DATA[kind](np.random.default_rng(seed), (sum(sizes), n_features))
        summaries = summaries_for(need for test in accepted for need in test.needs())
        results = dict(zip(summaries, Reduction(summaries)(values).results, strict=True))
        case = f"{kind}, {sizes[0]} + {sizes[1]} by {n_features}"
        yield case, accepted, PooledSample(results, design, n_features, n_resamples=9_999, seed=seed)


def _crossings(
    test: Method, pooled: PooledSample, statistic: Statistic, values: np.ndarray
) -> Iterator[tuple[float, float, bool]]:
    """Each level, the size there, and whether the least extreme value that reaches it draws a warning."""
    ordered = values[np.argsort(-statistic.extremity(values))]

    @cache
    def tail(place: int) -> PValue:
        return test.pvalue(pooled, statistic, ordered[place])

    # A simulated null has too few draws for the last level.
    for level in LEVELS if tail(0).draws is None else LEVELS[:-1]:
        low, high = 0, len(ordered)
        while high - low > max(1, low // 50):
            middle = max(round(((low or 1) * high) ** 0.5), low + 1)
            low, high = (middle, high) if tail(middle - 1).pvalue <= level else (low, middle)
        yield level, low / len(ordered), tail(max(low - 1, 0)).warning is not None


def curve_sizes(
    tests: Sequence[Method], groups: Sequence[Shape], features: Sequence[int], relabellings: int
) -> Iterator[Size]:
    for case, accepted, pooled in _cases(tests, groups, features):
        statistics = [test.prepare(pooled) for test in accepted]
        values = resample(statistics, Plan(pooled.design, relabellings, pooled.seed))
        for test, statistic, row in zip(accepted, statistics, values, strict=True):
            yield from (Size(test, case, *found) for found in _crossings(test, pooled, statistic, row))


def estimate_sizes(
    test: Method, groups: Sequence[Shape], features: Sequence[int], relabellings: int
) -> Iterator[Size]:
    """A case counts as warned of when most of its relabellings are warned of or refused."""
    for case, _, pooled in _cases([test], groups, features):
        rng, statistic, tails = pooled.rng("cases"), test.prepare(pooled), []
        for seed in range(relabellings):
            design = Design.of(rng.permutation(pooled.design.codes))
            relabelled = replace(pooled, design=design, n_resamples=199, seed=seed)
            observed = float(statistic.evaluate(relabelled.plan.observed())[0])
            try:
                tails.append(test.pvalue(relabelled, statistic, observed))
            except InputError:
                tails.append(PValue(1.0, "refused"))
        warned = sum(tail.warning is not None for tail in tails) > relabellings / 2
        yield Size(test, case, 0.05, sum(tail.pvalue <= 0.05 for tail in tails) / relabellings, warned)


def measure(quick: bool) -> list[Size]:
    with threadpool_limits(1):
        sizes = list(curve_sizes(CURVES, CURVE_GROUPS, (5, 50, 500), 30_000 if quick else 300_000))
        for test, groups in ESTIMATES.items():
            sizes += estimate_sizes(test, groups, (5, 500), 100 if quick else 1_000)
    return sizes


def _row(test: Method, sizes: list[Size]) -> list[str]:
    usual = [size for size in sizes if size.level == LEVELS[0]]
    warned = [size.size for size in usual if size.warned]
    row = [f"`{test}`", f"{len(usual) - len(warned)} of {len(usual)}"]
    for level in LEVELS:
        quiet = [100 * size.size for size in sizes if size.level == level and not size.warned]
        row.append(f"{np.median(quiet):.2g} ({max(quiet):.2g})" if quiet else "")
    return [*row, f"{100 * min(warned):.2g} to {100 * max(warned):.2g}" if warned else ""]


def sizes_table(sizes: list[Size]) -> str:
    """Sizes in per cent: the median and the largest without a warning, then the range with one."""
    levels = (f"At {100 * level:g}%" for level in LEVELS)
    tests = dict.fromkeys(size.test for size in sizes)
    rows = (_row(test, [size for size in sizes if size.test == test]) for test in tests)
    return table(["Null", "Cases without a warning", *levels, "Warned, at 5%"], rows)


if __name__ == "__main__":
    print(found := sizes_table(measure(quick := "--quick" in sys.argv[1:])))
    if not quick:
        fill({"nulls": found})
