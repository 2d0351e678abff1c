"""The one Dask graph: reduce each panel, add the totals in a fixed tree, and finalise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from math import prod
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List, Task, TaskRef
from dask.utils import format_bytes

from oocore.chunking import chunk_limit
from oocore.cluster import chunks_of
from oocore.errors import warn
from oocore.intermediate import OnDisk, Place, spacious_place
from oocore.metrics.reduction import Totals, by_number
from oocore.metrics.split import Part, SplitReduction
from oocore.metrics.summary import Summary
from oocore.stream.blas import one_blas_thread
from oocore.stream.chunk_plan import ChunkPlan, Piece
from oocore.stream.memory import n_threads
from oocore.stream.panels import Feed, PanelReader
from oocore.stream.source import Source
from oocore.stream.tasks import Layer, Pass

# Up to this many values, float32 data is summed in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**24
# With more samples than this, a tile in float64 would cost much memory, however few the features.
_TALL = 2**15


@dataclass(frozen=True, eq=False)
class _Job:
    """What all tasks share. It is one node of the graph, so a cluster is sent it once."""

    reduction: SplitReduction
    panels: PanelReader

    def reduce(self, pieces: Sequence[Piece], inputs: Sequence[Any]) -> list[Totals]:
        with one_blas_thread():
            return self.reduction.chunk(self.panels.blocks(pieces, inputs))

    def reduce_and_set_aside(self, pieces: Sequence[Piece], inputs: Sequence[Any]) -> tuple[Any, ...]:
        """The totals, and then what each summary sets aside."""
        totals = self.reduce(pieces, inputs)
        with one_blas_thread():
            return totals, *self.reduction.set_aside(totals)

    def combine(self, totals: Sequence[list[Totals]]) -> list[Totals]:
        with one_blas_thread():
            return reduce(self.reduction.combine, totals)

    def finalise(self, total: list[Totals], parts: Sequence[Part], leftovers: list[list[Any]]) -> list[Any]:
        if self.panels.place:
            self.panels.place.release(chain.from_iterable(leftovers))
        return SplitReduction(parts).finalise(total)


def plan_pass(source: Source, parts: Sequence[Part], *, lazy: bool = False) -> Pass:
    """Build the graph, reading nothing. It computes to a `Reduced` or a `Refusal` for each part.

    A `lazy` pass is one that its user will compute, on any scheduler.
    """
    source = source.compact()
    total_bytes = sum(part.nbytes for part in parts)
    plan = ChunkPlan.of(source, total_bytes)
    place = spacious_place(source.nbytes, lazy=lazy) if plan.staged else None
    _announce(source, place)

    parts = [_fitted_to(source, part) for part in parts]
    # Only the last task names samples and features, so the others need not be sent their labels.
    unlabelled = SplitReduction([replace(part, describe=by_number) for part in parts])
    job = _Job(unlabelled, PanelReader.of(source, plan, place))
    layer = Layer()
    shared_job = layer.share("job", job)
    if place:
        place.clean_up_after_failures(shared_job.key)

    chunks = np.moveaxis(chunks_of(source.values), source.axis, -1)
    feed = job.panels.plan(layer, plan, chunks)
    totals, asides = _plan_reductions(layer, job, shared_job, plan.panels, feed)
    steps = [step.key for step in (*feed.senders, *totals)]

    fan_in = 8 if 8 * total_bytes <= chunk_limit() else 2
    while len(totals) > 1:
        batches = [totals[start : start + fan_in] for start in range(0, len(totals), fan_in)]
        totals = [layer.add("combine", _Job.combine, shared_job, List(*batch)) for batch in batches]
    last = layer.add("finalise", _Job.finalise, shared_job, totals[0], parts, List(*feed.leftovers))
    result = layer.ending_in(last, chunks.flat[0])
    return Pass(result, steps, source.name, [place] if place else [], plan.panels, asides)


def _plan_reductions(
    layer: Layer, job: _Job, shared_job: TaskRef, panels: list[list[Piece]], feed: Feed
) -> tuple[list[TaskRef], dict[Summary, list[TaskRef]]]:
    """Add a task for each panel. Return those for their totals, and for what each summary sets aside."""
    totals: list[TaskRef] = []
    setting_aside = job.reduction.setting_aside
    asides: dict[Summary, list[TaskRef]] = {summary: [] for summary in setting_aside}
    # Panels on the disk are all ready at once. Dask would take them in any order, and then hold many totals
    # that wait for their neighbours in the tree. So each waits until those well before it are done.
    n_ahead = 2 * n_threads() if isinstance(job.panels.place, OnDisk) else len(panels)
    turn = None
    for panel in panels:
        inputs: Task = List(*(feed.inputs[piece] for piece in panel))
        if len(totals) >= n_ahead:
            turn = layer.add("turn", _after, List(turn, totals[-n_ahead]), None)
            inputs = Task(None, _after, turn, inputs)
        if not setting_aside:
            totals.append(layer.add("reduce", _Job.reduce, shared_job, panel, inputs))
            continue
        reduced = layer.add("reduce", _Job.reduce_and_set_aside, shared_job, panel, inputs)
        totals.append(layer.add("total", getitem, reduced, 0))
        for number, summary in enumerate(setting_aside, 1):
            asides[summary].append(layer.add("aside", getitem, reduced, number))
    return totals, asides


def _after(awaited: Any, value: Any) -> Any:
    """A task that gives a value once others are done."""
    return value


def _fitted_to(source: Source, part: Part) -> Part:
    """The part with its rows counted among those that are read, and with the precision that suits it."""
    n_samples = len(part.rows)
    single = n_samples * source.n_features > _ALWAYS_DOUBLE or n_samples > _TALL
    reduction = replace(part.reduction, single=single, gap_code=source.gap_code)
    return replace(part, reduction=reduction, rows=np.searchsorted(source.rows, part.rows))


def _announce(source: Source, place: Place | None) -> None:
    """Say what the layout will cost in disk, network or memory."""
    subject = source.name or "The data"
    if place:
        size = format_bytes(source.nbytes)
        cost = f"moves {size} between the workers, by way of their disks"
        if isinstance(place, OnDisk):
            cost = f"stages it through {size} of temporary files in {place.files.folder}"
        warn(
            f"{subject} is chunked by sample, so the pass {cost}. To save that on later passes, convert it "
            "once (oocore convert)."
        )
    largest = int(prod(source.values.chunksize) * source.value_bytes)
    if largest > 4 * max(chunk_limit(), 2**25):
        warn(
            f"{subject} has chunks of {format_bytes(largest)}, and each thread holds a whole one in memory. "
            "Store it in smaller chunks to use less."
        )
