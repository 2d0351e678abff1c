"""Times the tests from ready matrices of simulated data.

BLAS runs on one thread, and each figure is CPU time with the kernels already compiled.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.markdown import table
from benchmarks.measuring import at_most, note
from oocore.design.design import Design
from oocore.methods import MMD, CramerVonMises, EdgeCount, Energy, LogRank
from oocore.methods.catalogue import TESTS, one_pass_tests
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.graph import graphs
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.metrics import Reduction

RESAMPLES = 9_999
Row = tuple[str, int, float, float]


def ready(tests: Sequence[Method], n_samples: int, n_features: int = 100) -> PooledSample:
    """Two equal groups of normal samples, after the pass."""
    values = np.random.default_rng(0).normal(size=(n_samples, n_features))
    summaries = summaries_for(need for test in tests for need in test.needs())
    results = dict(zip(summaries, Reduction(summaries)(values).results, strict=True))
    return PooledSample(results, Design.of(np.arange(n_samples) % 2), n_features, RESAMPLES, seed=0)


def seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def afresh(tests: Sequence[Method], pooled: PooledSample) -> None:
    """Run without what an earlier run has built."""
    run_tests(tests, replace(pooled, _built={}))


def each_test() -> Iterator[Row]:
    tests = [kind(null="permutation") for kind in TESTS.values() if not kind.reads_twice]
    tests += [LogRank(points="group-means"), LogRank(points=5), LogRank(null="multiplier")]
    tests += [MMD(null="spectrum"), CramerVonMises(null="published"), CramerVonMises(null="moments")]
    tests += [EdgeCount(graph="knn", metric="madd_bounded")]
    seven = one_pass_tests(Design.of(np.arange(200) % 2))
    yield "`one-pass`", 200, seconds(partial(afresh, seven, ready(seven, 200)), 5), 1
    for test in tests:
        target = 3 if test.name in ("hall-tajvidi", "ball-divergence") else 1
        yield f"`{test}`", 200, seconds(partial(afresh, [test], ready([test], 200)), 3), target


def each_graph() -> Iterator[Row]:
    for n_features in (2, 1_000):
        distances = ready([Energy()], 1_000, n_features).matrix("euclidean")
        for kind, build in graphs.GRAPHS.items():
            work = partial(build, distances, 5, np.random.default_rng(0))
            yield f"building the {kind} graph, {n_features:,} features", 1_000, seconds(work, 2), 3


def from_matrices(folder: Path) -> dict[str, str]:
    rows = []
    with threadpool_limits(1):
        for work, n_samples, elapsed, target in chain(each_test(), each_graph()):
            note(work, elapsed, at_most(elapsed, target, " s"))
            rows.append([work, f"{n_samples:,}", f"{elapsed:.3f}"])
    return {"methods": table([f"Work ({RESAMPLES:,} resamples)", "Samples", "Seconds"], rows)}
