"""Several tests, each judged on its own, on the same data and relabellings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oocore.design.design import Design
from oocore.errors import InputError
from oocore.methods.catalogue import TestLike, listed
from oocore.methods.default.gram_tests import scan_for
from oocore.methods.engine import run_tests, summaries_for
from oocore.methods.method import Method
from oocore.methods.pooled import PooledSample
from oocore.methods.reporting import null_warnings
from oocore.methods.suites import Suite, choose_tests, parse_tests
from oocore.metrics import Reduced, Reduction
from oocore.simulation.data_sets import DataSet

#: A p-value, and any warning about it.
Judged = tuple[float, str | None]


@dataclass(frozen=True)
class Panel:
    #: By name, the tests to combine into one p-value. Most are combinations of one, and None is the default.
    entries: dict[str, list[TestLike] | None]
    #: The entries that run on a data set's values. The others take its distances.
    on_values: frozenset[str] = frozenset()
    #: Whether there are rank distances among those.
    ranks: bool = True

    @classmethod
    def of(cls, tests: Any) -> "Panel":
        """From one entry, a list or a dict of them. An entry is what `compare` takes as its tests."""
        if isinstance(tests, Mapping):
            given = [(str(name), tests[name]) for name in listed(tests)]
        else:
            given = [("", entry) for entry in listed(tests)]
        entries: dict[str, list[TestLike] | None] = {}
        for name, entry in given:
            members = parse_tests(entry)
            name = name or " + ".join(map(str, members or ["default"]))
            if name in entries:
                raise InputError(
                    f"Two tests are called {name!r}. Leave one out, or pass a dict that names each."
                )
            entries[name] = members
        return cls(entries)

    def with_values(self, names: Iterable[str]) -> "Panel":
        return replace(self, on_values=frozenset(names))

    def suites(self, design: Design) -> dict[str, Suite]:
        return {
            name: choose_tests(entry, design, name in self.on_values, name in self.on_values or self.ranks)
            for name, entry in self.entries.items()
        }

    def judge(
        self, data_sets: Sequence[DataSet], cleaning: Reduction, n_resamples: int, seed: int
    ) -> list[list[Judged]]:
        """For each data set and entry, what `compare` would give."""
        first_passes: dict[Any, Reduced] = {}
        judged = []
        for data in data_sets:
            suites, pooled = self.suites(data.design), {}
            if tests := all_tests(suites[name] for name in suites if name in self.on_values):
                pooled[True] = _from_values(tests, data, cleaning, n_resamples, seed, first_passes)
            if stored := data.matrices:
                pooled[False] = PooledSample(
                    stored.results, data.design, stored.n_features, n_resamples, seed, data.n_ranked
                )
            judged.append([_judge(suite, pooled[name in self.on_values]) for name, suite in suites.items()])
        return judged


def _from_values(
    tests: list[Method],
    data: DataSet,
    cleaning: Reduction,
    n_resamples: int,
    seed: int,
    first_passes: dict[Any, Reduced],
) -> PooledSample:
    needs = [need for test in tests for need in test.needs()]
    # The first pass never sees the labels, so it serves the same values under other labels too.
    if data.blocks not in first_passes:
        first_passes[data.blocks] = data.read(cleaning, summaries_for(needs, data.design))
    reduced = first_passes[data.blocks]
    results = dict(zip(summaries_for(needs), reduced.results, strict=True))
    pooled = PooledSample(results, data.design, reduced.n_features, n_resamples, seed)
    if scan := scan_for(tests, pooled):
        (pooled.maxima,) = data.read(cleaning, (scan,)).results
    return pooled


def all_tests(suites: Iterable[Suite]) -> list[Method]:
    return [test for suite in suites for test in suite.tests]


def group_codes(sizes: Sequence[int]) -> np.ndarray:
    return np.repeat(np.arange(len(sizes)), sizes)


def _judge(suite: Suite, pooled: PooledSample) -> Judged:
    pooled.warnings.clear()
    verdict = run_tests(suite.tests, pooled, weights=suite.weights)
    warnings = null_warnings([test.name for test in suite.tests], verdict, pooled)
    return verdict.pvalue, warnings[0].text() if warnings else None
