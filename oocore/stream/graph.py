"""The one Dask graph: reduce each panel, add the totals in a fixed tree, and finalise."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import format_bytes
from scipy import sparse

from oocore.chunking import chunk_limit
from oocore.errors import warn
from oocore.metrics.reduction import Reduced, Reduction, Totals
from oocore.metrics.tile import TILE_WIDTH
from oocore.stream.blas import one_blas_thread
from oocore.stream.chunk_plan import ChunkPlan, Piece
from oocore.stream.source import Source
from oocore.stream.sparse_staging import SparseStage
from oocore.stream.staging import Stage, remove

# Up to this many values, float32 data is summed in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**24
# With more samples than this, a tile in float64 would cost much memory, however few the features.
_TALL = 2**15


@dataclass(frozen=True)
class Pass:
    """A planned pass. `reduced` computes to the `Reduced` of its reduction."""

    reduced: Delayed
    #: The keys of the tasks that mark its progress.
    steps: list[Any]
    source_name: str | None
    stage: Stage | None


@dataclass(frozen=True, eq=False)
class _Job:
    """What all tasks share. It is one node of the graph, so a cluster is sent it once."""

    reduction: Reduction
    feature_shape: tuple[int, ...]
    axis: int
    rows: list[np.ndarray | None]
    heights: list[int]
    stage: Stage | None
    sparse: bool

    def reduce(self, pieces: Sequence[tuple[Piece, int]], columns: Sequence[Sequence[Any]]) -> Totals:
        with one_blas_thread():
            return self.reduction.chunk(self._blocks(pieces, columns), sum(self.heights))

    def _blocks(
        self, pieces: Sequence[tuple[Piece, int]], columns: Sequence[Sequence[Any]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pieces as matrices. Narrow and sparse ones are joined, since the kernels need long rows."""
        waiting: list[tuple[Any, np.ndarray]] = []
        width, cut = 0, Piece.cut_sparse if self.sparse else Piece.cut
        for number, ((piece, start), column) in enumerate(zip(pieces, columns, strict=True), 1):
            if self.stage:
                values = self.stage.read(column, self.heights, start, piece.width)
            else:
                bands = [
                    cut(piece, chunk, self.axis, rows) for chunk, rows in zip(column, self.rows, strict=True)
                ]
                values = _joined(bands, axis=0)
            waiting.append((values, piece.positions(self.feature_shape)))
            width += piece.width
            if (width >= TILE_WIDTH and not self.sparse) or number == len(pieces):
                matrices, positions = zip(*waiting, strict=True)
                yield _joined(matrices, axis=1), _joined(positions, axis=0)
                waiting, width = [], 0

    def combine(self, parts: Sequence[Totals]) -> Totals:
        total = parts[0]
        with one_blas_thread():
            for part in parts[1:]:
                total = self.reduction.combine(total, part)
        return total

    def finalise(
        self, total: Totals, describe: Callable[[int, int], str], staged: list[list[Any]]
    ) -> Reduced:
        remove(path for paths in staged for path in paths)
        return self.reduction.finalise(total, describe)


def _joined(parts: Sequence[Any], axis: int) -> Any:
    if len(parts) > 1 and sparse.issparse(parts[0]):
        return (sparse.hstack if axis else sparse.vstack)(parts, parts[0].format)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


def plan_pass(source: Source, reduction: Reduction, describe: Callable[[int, int], str]) -> Pass:
    """Build the graph, reading nothing. `describe` names a sample and a feature, given their numbers."""
    source = source.compact()
    is_sparse = source.fill is not None
    n_samples, values = len(source.rows), source.values
    total_bytes = sum(summary.nbytes(n_samples) for summary in reduction.summaries)
    plan = ChunkPlan.of(source, total_bytes)
    stage = (SparseStage if is_sparse else Stage).new(values.dtype) if plan.staged else None
    _announce(source, stage)

    chunks = np.moveaxis(values.to_delayed(), source.axis, -1)
    heights = [values.chunks[source.axis][band] if rows is None else len(rows) for band, rows in plan.bands]
    single = n_samples * source.n_features > _ALWAYS_DOUBLE or n_samples > _TALL
    reduction = replace(reduction, single=single, gap_code=source.gap_code)
    rows = [rows for _, rows in plan.bands]
    builder = _Builder()
    job = builder.share(
        "job", _Job(reduction, source.feature_shape, source.axis, rows, heights, stage, is_sparse)
    )

    if stage:
        stage.close_after_failures(job.key)

    pieces_of: dict[tuple[int, ...], list[Piece]] = defaultdict(list)
    for panel in plan.panels:
        for piece in panel:
            pieces_of[piece.column].append(piece)
    columns: dict[tuple[int, ...], Any] = {}
    starts: dict[Piece, int] = {}
    steps = []
    for column, pieces in pieces_of.items():
        inputs = [TaskRef(chunks[column][band].key) for band, _ in plan.bands]
        starts |= dict(zip(pieces, np.cumsum([0, *(piece.width for piece in pieces)]).tolist(), strict=False))
        if stage:
            shared = builder.share("pieces", pieces)
            writes = [
                builder.add("stage", stage.write, chunk, source.axis, kept, shared)
                for chunk, kept in zip(inputs, rows, strict=True)
            ]
            steps += writes
            columns[column] = builder.add("staged", list, List(*writes))
        else:
            columns[column] = List(*inputs)

    parts = [
        builder.add(
            "reduce",
            _Job.reduce,
            job,
            [(piece, starts[piece]) for piece in panel],
            List(*(columns[piece.column] for piece in panel)),
        )
        for panel in plan.panels
    ]
    steps += parts
    fan_in = 8 if 8 * total_bytes <= chunk_limit() else 2
    while len(parts) > 1:
        groups = [parts[start : start + fan_in] for start in range(0, len(parts), fan_in)]
        parts = [builder.add("combine", _Job.combine, job, List(*group)) for group in groups]
    staged = List(*columns.values()) if stage else []
    last = builder.add("finalise", _Job.finalise, job, parts[0], describe, staged)
    graph = HighLevelGraph.from_collections(builder.token, builder.tasks, [chunks.flat[0]])
    reduced = Delayed(last.key, graph, layer=builder.token)
    return Pass(reduced, [step.key for step in steps], source.name, stage)


class _Builder:
    """Collects the tasks of one layer under fresh keys."""

    def __init__(self) -> None:
        self.token = uuid4().hex
        self.tasks: dict[Any, Any] = {}

    def add(self, kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"oocore-{kind}-{self.token}", len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def share(self, kind: str, value: Any) -> TaskRef:
        key = (f"oocore-{kind}-{self.token}", len(self.tasks))
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)


class TasksAfterPass(_Builder):
    """Tasks that follow a pass in the same graph, so that its result never leaves the workers."""

    def __init__(self, planned: Pass) -> None:
        super().__init__()
        self.planned, self.reduced, self.steps = planned, TaskRef(planned.reduced.key), list(planned.steps)

    def step(self, kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task that counts as progress."""
        task = self.add(kind, function, *arguments)
        self.steps.append(task.key)
        return task

    def ending_in(self, last: TaskRef) -> Pass:
        """The whole plan, whose `reduced` is now the result of this task."""
        before: Any = self.planned.reduced
        graph = HighLevelGraph.from_collections(self.token, self.tasks, [before])
        return replace(self.planned, reduced=Delayed(last.key, graph, layer=self.token), steps=self.steps)


def _announce(source: Source, stage: Stage | None) -> None:
    """Say what the layout will cost in disk or memory."""
    subject = source.name or "The data"
    if stage:
        nbytes = source.feature_bytes * source.n_features
        stage.check_room(nbytes)
        warn(
            f"{subject} is chunked by sample, so the pass stages it through {format_bytes(nbytes)} of "
            f"temporary files in {stage.folder}. To save that on later passes, convert it once (oocore "
            "convert)."
        )
    largest = int(prod(source.values.chunksize) * source.value_bytes)
    if largest > 4 * max(chunk_limit(), 2**25):
        warn(
            f"{subject} has chunks of {format_bytes(largest)}, and each thread holds a whole one in memory. "
            "Store it in smaller chunks to use less."
        )
