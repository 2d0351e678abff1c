"""A row of a table is one source of data sets. Its cells are tests, whose p-values are cached."""

import hashlib
import os
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd

import oocore
from benchmarks.validation.panels import Panel, needs
from oocore.design.design import Design, generator
from oocore.errors import InputError
from oocore.methods.engine import run_tests
from oocore.methods.pooled import PooledSample
from oocore.metrics import METRICS, Reduction, Summary
from oocore.simulation.panel import group_codes
from oocore.simulation.scenarios import SCENARIOS, scenario

CACHE = Path(__file__).parents[1] / ".cache" / "validation"
ALPHA = 0.05


@dataclass(frozen=True)
class Row:
    """A scenario with its settings, or subsamples of a public data set with `groups=first/second`."""

    data: str
    sizes: tuple[int, ...]
    settings: str = ""

    def __str__(self) -> str:
        return f"{self.data} {'+'.join(map(str, self.sizes))} {self.settings}".strip()

    @cached_property
    def options(self) -> dict[str, str]:
        return dict(setting.split("=") for setting in self.settings.split())

    def seed(self, run: int) -> int:
        """Rows share no seeds, so their errors are independent."""
        return int(_digest(f"{self} {run}"), 16)

    def values(self, run: int) -> np.ndarray:
        if self.data not in SCENARIOS:
            return public_arrays(self.data, "scaled" in self.options)[0][self._samples(run)]
        settings = {name: float(value) for name, value in self.options.items() if name != "features"}
        features = int(self.options["features"]) if "features" in self.options else None
        chosen = scenario(self.data, self.sizes, features, **settings)
        return chosen.columns(self.seed(run), 0, chosen.features)

    def pooled(self, run: int, summaries: tuple[Summary, ...], n_resamples: int) -> PooledSample:
        values = self.values(run)
        if self.data in SCENARIOS or METRICS["rank"] in summaries:
            results = Reduction(summaries)(values).results
        else:
            pairs = np.ix_(*[self._samples(run)] * 2)
            results = [_distances(self.data, "scaled" in self.options, s)[pairs] for s in summaries]
        design = Design.of(group_codes(self.sizes))
        return PooledSample(
            dict(zip(summaries, results, strict=True)), design, values.shape[1], n_resamples, self.seed(run)
        )

    @property
    def classes(self) -> list[str]:
        """A bar parts them where a name holds a slash."""
        return self.options["groups"].split("|" if "|" in self.options["groups"] else "/")

    def members(self) -> np.ndarray:
        """All samples of the first class."""
        values, labels = public_arrays(self.data, False)
        return values[labels == self.classes[0]]

    def _samples(self, run: int) -> np.ndarray:
        """Without replacement, also when both groups come from one class."""
        labels, rng = public_arrays(self.data, False)[1], generator(self.seed(run), "subsample")
        if self.classes[0] not in labels:
            labels = _subtypes(self.data)
        order, samples = rng.permutation(len(labels)), []
        for label, size in zip(self.classes, self.sizes, strict=True):
            samples.append(order[labels[order] == label][:size])
            order = order[~np.isin(order, samples[-1])]
        return np.concatenate(samples)


@cache
def public_arrays(name: str, scaled: bool = False) -> tuple[np.ndarray, np.ndarray]:
    with np.load(Path(os.environ["OOCORE_TEST_DATA"]) / "matrices" / f"{name}.npz") as stored:
        values = stored["X"].astype(float)
        return values / values.std(axis=0, ddof=1) if scaled else values, stored["group"]


@cache
def _subtypes(name: str) -> np.ndarray:
    """The molecular subtypes of the B-cell leukaemias."""
    with np.load(Path(os.environ["OOCORE_TEST_DATA"]) / "matrices" / f"{name}.npz") as stored:
        return np.where(stored["group"] == "B", stored["mol_biol"], "")


@cache
def _distances(name: str, scaled: bool, metric: Summary) -> np.ndarray:
    return Reduction((metric,))(public_arrays(name, scaled)[0]).results[0]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:15]


def cache_file(row: Row | str, *details: object) -> Path:
    CACHE.mkdir(parents=True, exist_ok=True)
    return CACHE / f"{_digest(f'{row} {details}')}.npy"


def save(path: Path, values: np.ndarray) -> None:
    draft = path.with_suffix(".draft.npy")
    np.save(draft, values)
    draft.replace(path)


def compared(values: np.ndarray, groups: np.ndarray, **arguments: Any) -> oocore.Comparison:
    """`compare` on one thread, without its warnings."""
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", oocore.OocoreWarning)
        return oocore.compare(values, groups, **arguments)


def repeated(
    name: str, run: Callable[[np.random.Generator], dict[str, float]], n_runs: int, *details: object
) -> pd.DataFrame:
    """A row for each run, cached. Studies of one name see the same data, whatever their `details`."""
    path = cache_file(name, n_runs, *details).with_suffix(".csv")
    if not path.exists():
        start = time.process_time()
        found = pd.DataFrame(
            [run(np.random.default_rng([int(_digest(name), 16), at])) for at in range(n_runs)]
        )
        found.to_csv(path.with_suffix(".draft"), index=False)
        path.with_suffix(".draft").replace(path)
        print(f"{name}: {time.process_time() - start:.0f} s", file=sys.stderr, flush=True)
    return pd.read_csv(path)


def _run(panel: Panel, pooled: PooledSample) -> list[float]:
    """NaN where a null refuses the data, as one whose variance estimate is not positive does."""
    found = dict.fromkeys(panel, np.nan)
    # Lone permutation tests go through the engine together, which draws their relabellings once.
    lone = {name: test for name, (test, *more) in panel.items() if test.null == "permutation" and not more}
    if lone:
        outcomes = run_tests(list(lone.values()), pooled).outcomes
        found |= {name: outcome.pvalue for name, outcome in zip(lone, outcomes, strict=True)}
    for name in panel.keys() - lone:
        with suppress(InputError):
            found[name] = run_tests(panel[name], pooled).pvalue
    return list(found.values())


def pvalues(row: Row, panel: Panel, n_runs: int, n_resamples: int = 199) -> dict[str, np.ndarray]:
    """Each test's p-value in each run. All see the same data and relabellings."""
    files = {
        name: cache_file(row, list(map(str, tests)), n_runs, n_resamples) for name, tests in panel.items()
    }
    if missing := {name: panel[name] for name, path in files.items() if not path.exists()}:
        start, summaries = time.process_time(), needs(missing)
        pooled_samples = (row.pooled(run, summaries, n_resamples) for run in range(n_runs))
        found = np.array([_run(missing, pooled) for pooled in pooled_samples])
        for name, column in zip(missing, found.T, strict=True):
            save(files[name], column)
        print(
            f"{row}: {len(missing)} tests, {time.process_time() - start:.0f} s", file=sys.stderr, flush=True
        )
    return {name: np.load(path) for name, path in files.items()}


def rates(row: Row, panel: Panel, n_runs: int, n_resamples: int = 199) -> dict[str, float]:
    found = pvalues(row, panel, n_runs, n_resamples)
    return {name: float(np.mean(values <= ALPHA)) for name, values in found.items()}
