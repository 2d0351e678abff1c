"""The pass over a study, or over several studies of the same data at once."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr
from dask.task_spec import TaskRef

from oocore.errors import listing
from oocore.io.base.reach import within_reach
from oocore.metrics import MADD, Reduced, Summary
from oocore.metrics.split import Part, Refusal
from oocore.stream import Source, plan_pass
from oocore.stream.held import Held, Here, Job
from oocore.stream.memory import check_pass
from oocore.stream.progress import progress_bar
from oocore.stream.running import run
from oocore.stream.tasks import TasksAfterPass
from oocore.study.checks import range_for, tallies_for
from oocore.study.checks.dominance import spreads_for
from oocore.study.data import feature_dims
from oocore.study.measured import Measured
from oocore.study.stored import Stored
from oocore.study.study import Study

# A longer coordinate is not sent to a cluster just to name a missing value.
_MOST_LABELS_SENT = 2**20


@dataclass(frozen=True, eq=False)
class Request:
    """What an analysis wants of the pass over one study."""

    study: Study
    #: The summaries to compute, under the names by which their results are wanted.
    summaries: Mapping[Any, Summary]
    #: What the tests need of the summaries. A study of saved distances looks these up.
    saved: Sequence[Summary | MADD] = ()
    #: Whether to add the tallies behind the study's warnings. A second pass needs none.
    tallies: bool = True
    #: Whether the summaries standardise the features themselves, so that the pass must not.
    standardises_itself: bool = False

    def part(self) -> Part:
        study = self.study
        summaries = [*self.summaries.values()]
        if self.tallies:
            summaries += tallies_for(study.measurements, study.cleaning.missing)
            summaries += range_for(study.measurements)
            summaries += spreads_for(self.saved, study.cleaning.standardize)
        reduction = replace(study.cleaning, summaries=tuple(summaries))
        if self.standardises_itself:
            reduction = replace(reduction, standardize=False)
        return Part(reduction, study.samples.rows, _Places.of(study.measurements, study.samples.rows))


def read(request: Request, title: str = "Reading") -> Measured:
    """Make the pass for one study, or look its results up among saved distances."""
    if request.study.stored:
        return look_up([request])[0]
    tasks, (measured,) = plan_reading([request])
    return cast(Measured, compute(request.study, tasks, measured, title))


def hold(request: Request, job: Job) -> Held:
    """As `read`, but the result stays where it is computed."""
    if request.study.stored:
        return Here(look_up([request])[0])
    tasks, (measured,) = plan_reading([request])
    return compute_and_hold(request.study, tasks, measured, "Reading", job)


def look_up(requests: Sequence[Request]) -> list[Measured]:
    """The results for studies of the same saved distances, which are loaded once."""
    stored = cast(Stored, requests[0].study.stored)
    loaded = stored.loaded(need for request in requests for need in request.saved)
    return [loaded.measured(request.saved, request.study.samples.rows) for request in requests]


def plan_reading(requests: Sequence[Request], *, lazy: bool = False) -> tuple[TasksAfterPass, list[TaskRef]]:
    """Plan one pass for studies of the same data. Each gets a task for its `Measured` or `Refusal`."""
    parts = [request.part() for request in requests]
    rows = np.flatnonzero(np.bincount(np.concatenate([part.rows for part in parts])))
    check_pass(sum(part.nbytes for part in parts), len(rows))
    source = as_source(requests[0].study.measurements, rows)
    tasks = TasksAfterPass(plan_pass(replace(source, values=within_reach(source.values)), parts, lazy=lazy))
    measured = [
        tasks.add("measured", _measured, tasks.pass_result, number, list(request.summaries))
        for number, request in enumerate(requests)
    ]
    return tasks, measured


def compute(study: Study, tasks: TasksAfterPass, last: TaskRef, title: str) -> Any:
    """Run a pass and the tasks after it, and give the result of the last."""
    with progress_bar(title, study.run.progress) as advance:
        return run(tasks.up_to(last), advance=advance)


def compute_and_hold(study: Study, tasks: TasksAfterPass, last: TaskRef, title: str, job: Job) -> Held:
    """As `compute`, but the result stays where it is computed."""
    with progress_bar(title, study.run.progress) as advance:
        return job.hold(tasks.up_to(last), advance)


def as_source(data: xr.DataArray, rows: np.ndarray) -> Source:
    return Source(data.data, data.dims.index("sample"), rows, data.attrs.get("source"))


def _measured(results: list[Reduced | Refusal], number: int, names: list[Hashable]) -> Measured | Refusal:
    result = results[number]
    return result if isinstance(result, Refusal) else Measured.of(result, names)


@dataclass(frozen=True, eq=False)
class _Places:
    """Names a sample and a feature by their labels. It travels with the graph, so it keeps only those."""

    samples: np.ndarray
    features: dict[Hashable, Any]

    @classmethod
    def of(cls, data: xr.DataArray, rows: np.ndarray) -> "_Places":
        def labels(dim: Hashable) -> Iterable[Any]:
            at_hand = dim in data.coords and data[dim].chunks is None
            if not at_hand or data.sizes[dim] > _MOST_LABELS_SENT:
                return range(data.sizes[dim])
            # An index is one object for all parts of a pass, where its values would be a copy for each.
            return data.indexes[dim] if dim in data.indexes else data[dim].values

        return cls(np.asarray(labels("sample"))[rows], {dim: labels(dim) for dim in feature_dims(data)})

    def __call__(self, sample: int, position: int) -> str:
        index = np.unravel_index(position, [len(labels) for labels in self.features.values()])
        places = {"sample": self.samples[sample]}
        for (dim, labels), at in zip(self.features.items(), index, strict=True):
            places[str(dim)] = labels[at]
        return ", ".join(
            f"{dim} {listing([at]) if isinstance(at, str) else at}" for dim, at in places.items()
        )
