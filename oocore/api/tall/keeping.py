"""The pass before patches: it reads the data once, and keeps what each metric needs of it by sample."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from oocore.api.data import as_source
from oocore.api.distances import plan_reduction
from oocore.api.grouping import Grouping
from oocore.api.pooling import Input
from oocore.api.progress import progress_bar
from oocore.chunking import chunk_limit
from oocore.design.design import Design, generator
from oocore.methods.binned import metrics_of, pair_values
from oocore.methods.engine import needs_residuals
from oocore.methods.method import Method
from oocore.metrics import METRICS, Metric, Reduced, Reduction, Summary
from oocore.metrics.patches import distances_among
from oocore.metrics.residualised import Residualised
from oocore.staging import TileFiles
from oocore.stream.bin_sums import Pairs
from oocore.stream.blas import one_blas_thread
from oocore.stream.graph import TasksAfterPass
from oocore.stream.kept import Keep
from oocore.stream.running import run

# The median of their two million distances is within about half a percent of that of all.
_FOR_BANDWIDTH = 2048


@dataclass(frozen=True)
class Form:
    """How the values are kept."""

    ranked: bool = False
    residuals: bool = False

    @classmethod
    def of(cls, metric: Metric, design: Design) -> "Form":
        # A whole matrix of Euclidean distances is adjusted afterwards, which patches cannot be.
        residuals = needs_residuals(metric, design) or (design.adjusts and metric == METRICS["euclidean"])
        return cls(metric == METRICS["rank"], residuals)


@dataclass(frozen=True, eq=False)
class Keeping:
    """A planned pass whose results are a `Kept` for each form, and then those of any other summaries."""

    tasks: TasksAfterPass
    forms: list[Form]
    files: TileFiles | None

    @classmethod
    def plan(
        cls,
        given: Input,
        grouping: Grouping,
        forms: Sequence[Form],
        order: np.ndarray,
        others: Sequence[Summary],
    ) -> "Keeping":
        """The samples are stored in this `order`, in which they will be used."""
        data, how, forms, files = given.data, given.cleaning, list(dict.fromkeys(forms)), None
        if (nbytes := sum(_size(data, grouping, form, how) for form in forms)) > chunk_limit():
            files = TileFiles.new(np.dtype(np.uint8))
            files.check_room(nbytes)
        keeps: list[Summary] = [Keep(order, form.ranked, files) for form in forms]
        for number, form in enumerate(forms):
            if form.residuals:
                keeps[number] = Residualised(keeps[number], grouping.design.sample_model.residuals)
        planned = plan_reduction(data, grouping.rows, replace(how, summaries=(*keeps, *others)))
        return cls(TasksAfterPass(planned), forms, files)

    def pairs(self, tests: Sequence[Method], design: Design, seed: int) -> TaskRef:
        """Add the task that gives the `Pairs` of these tests."""
        places = {metric: self.forms.index(Form.of(metric, design)) for metric in metrics_of(tests)}
        # It is drawn without the labels, so every relabelling has the same bandwidth.
        some = np.sort(generator(seed, "bandwidth").permutation(design.n_samples)[:_FOR_BANDWIDTH])
        return self.tasks.add(
            "pairs", _pairs, self.tasks.reduced, places, tests, some, design.units is not None
        )

    def run(self, title: str, progress: bool | None, *wanted: Any) -> tuple[Reduced, list[Any]]:
        """The pass's counts and other summaries, and the results of some of the tasks after it."""
        rest = self.tasks.add("rest", _without_kept, self.tasks.reduced, len(self.forms))
        planned = self.tasks.ending_in(self.tasks.add("results", _together, rest, *wanted))
        with self.files.in_use() if self.files else nullcontext(), progress_bar(title, progress) as advance:
            ((reduced, *results),) = run(planned, [planned.reduced], advance)
        return reduced, results


def _size(data: xr.DataArray, grouping: Grouping, form: Form, how: Reduction) -> int:
    """About the most bytes that a form takes."""
    source = as_source(data, grouping.rows).compact()
    if form.ranked:
        each = 2 if len(grouping.rows) <= 2**16 else 4
    elif form.residuals or how.standardize:
        each = 8
    else:
        each = source.values.dtype.itemsize * (1 + (how.missing == "impute"))
        each = 1 if each == 1 and source.values.dtype != np.uint8 else min(max(each, 4), 8)
    share = 1.0 if source.fill is None or form.residuals else min(1.0, 2 * source.fill * (1 + 4 / each))
    return int(each * share * len(grouping.rows) * source.n_features)


def _pairs(
    reduced: Reduced, places: dict[Metric, int], tests: Sequence[Method], some: np.ndarray, units: bool
) -> Pairs:
    sources = {metric: reduced.results[place] for metric, place in places.items()}
    with one_blas_thread():
        values = pair_values(
            tests, reduced.n_features, units, lambda metric: distances_among(metric, sources[metric], some)
        )
    return Pairs(sources, values)


def _without_kept(reduced: Reduced, n_kept: int) -> Reduced:
    return replace(reduced, results=reduced.results[n_kept:])


def _together(*results: Any) -> tuple[Any, ...]:
    return results
