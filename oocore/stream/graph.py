"""The one Dask graph: reduce each panel, add the totals in a fixed tree, and finalise."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from math import prod
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef
from dask.utils import format_bytes
from scipy import sparse

from oocore.chunking import chunk_limit
from oocore.errors import warn
from oocore.metrics.reduction import Totals, by_number
from oocore.metrics.split import Part, SplitReduction
from oocore.metrics.summary import Summary
from oocore.metrics.tile import TILE_WIDTH
from oocore.stream.blas import one_blas_thread
from oocore.stream.chunk_plan import ChunkPlan, Piece
from oocore.stream.running import is_held_by_cluster
from oocore.stream.source import Source
from oocore.stream.sparse_staging import SparseStage
from oocore.stream.staging import Stage, remove
from oocore.stream.tasks import Layer, Pass

# Up to this many values, float32 data is summed in float64, since the time saved would go unnoticed.
_ALWAYS_DOUBLE = 2**24
# With more samples than this, a tile in float64 would cost much memory, however few the features.
_TALL = 2**15


@dataclass(frozen=True, eq=False)
class _Job:
    """What all tasks share. It is one node of the graph, so a cluster is sent it once."""

    reduction: SplitReduction
    feature_shape: tuple[int, ...]
    axis: int
    rows: list[np.ndarray | None]
    heights: list[int]
    stage: Stage | None
    sparse: bool

    def reduce(self, pieces: Sequence[tuple[Piece, int]], columns: Sequence[Sequence[Any]]) -> list[Totals]:
        with one_blas_thread():
            return self.reduction.chunk(self._blocks(pieces, columns))

    def reduce_and_set_aside(
        self, pieces: Sequence[tuple[Piece, int]], columns: Sequence[Sequence[Any]]
    ) -> tuple[Any, ...]:
        """The totals, and then what each summary sets aside."""
        totals = self.reduce(pieces, columns)
        with one_blas_thread():
            return totals, *self.reduction.set_aside(totals)

    def _blocks(
        self, pieces: Sequence[tuple[Piece, int]], columns: Sequence[Sequence[Any]]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The pieces as matrices. Narrow and sparse ones are joined, since the kernels need long rows."""
        waiting: list[tuple[Any, np.ndarray]] = []
        width = 0
        cut = Piece.cut_sparse if self.sparse else Piece.cut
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
                waiting = []
                width = 0

    def combine(self, totals: Sequence[list[Totals]]) -> list[Totals]:
        with one_blas_thread():
            return reduce(self.reduction.combine, totals)

    def finalise(self, total: list[Totals], parts: Sequence[Part], staged: list[list[Any]]) -> list[Any]:
        remove(path for paths in staged for path in paths)
        return SplitReduction(parts).finalise(total)


def _joined(parts: Sequence[Any], axis: int) -> Any:
    if len(parts) > 1 and sparse.issparse(parts[0]):
        return (sparse.hstack if axis else sparse.vstack)(parts, parts[0].format)
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


def plan_pass(source: Source, parts: Sequence[Part]) -> Pass:
    """Build the graph, reading nothing. It computes to a `Reduced` or a `Refusal` for each part."""
    source = source.compact()
    total_bytes = sum(part.nbytes for part in parts)
    plan = ChunkPlan.of(source, total_bytes)
    is_sparse = source.fill is not None
    stage = (SparseStage if is_sparse else Stage).new(source.values.dtype) if plan.staged else None
    _announce(source, stage)

    parts = [_fitted_to(source, part) for part in parts]
    band_sizes = source.values.chunks[source.axis]
    job = _Job(
        # Only the last task names samples and features, so the others need not be sent their labels.
        reduction=SplitReduction([replace(part, describe=by_number) for part in parts]),
        feature_shape=source.feature_shape,
        axis=source.axis,
        rows=[rows for _, rows in plan.bands],
        heights=[band_sizes[band] if rows is None else len(rows) for band, rows in plan.bands],
        stage=stage,
        sparse=is_sparse,
    )
    layer = Layer()
    shared_job = layer.share("job", job)
    if stage:
        stage.close_after_failures(shared_job.key)

    # Optimising would keep only the keys of chunks that a cluster holds, and it would then let them go.
    by_chunk = source.values.to_delayed(optimize_graph=not is_held_by_cluster(source.values))
    chunks = np.moveaxis(by_chunk, source.axis, -1)
    columns, starts, writes = _columns_of_chunks(layer, plan, chunks, job)
    totals = []
    asides: dict[Summary, list[TaskRef]] = {summary: [] for summary in job.reduction.setting_aside}
    for panel in plan.panels:
        pieces = [(piece, starts[piece]) for piece in panel]
        inputs = List(*(columns[piece.column] for piece in panel))
        if not asides:
            totals.append(layer.add("reduce", _Job.reduce, shared_job, pieces, inputs))
            continue
        reduced = layer.add("reduce", _Job.reduce_and_set_aside, shared_job, pieces, inputs)
        totals.append(layer.add("total", getitem, reduced, 0))
        for number, summary in enumerate(job.reduction.setting_aside, 1):
            asides[summary].append(layer.add("aside", getitem, reduced, number))
    steps = [step.key for step in (*writes, *totals)]

    fan_in = 8 if 8 * total_bytes <= chunk_limit() else 2
    while len(totals) > 1:
        batches = [totals[start : start + fan_in] for start in range(0, len(totals), fan_in)]
        totals = [layer.add("combine", _Job.combine, shared_job, List(*batch)) for batch in batches]
    staged = List(*columns.values()) if stage else []
    last = layer.add("finalise", _Job.finalise, shared_job, totals[0], parts, staged)
    result = layer.ending_in(last, chunks.flat[0])
    return Pass(result, steps, source.name, [stage] if stage else [], plan.panels, asides)


def _fitted_to(source: Source, part: Part) -> Part:
    """The part with its rows counted among those that are read, and with the precision that suits it."""
    n_samples = len(part.rows)
    single = n_samples * source.n_features > _ALWAYS_DOUBLE or n_samples > _TALL
    reduction = replace(part.reduction, single=single, gap_code=source.gap_code)
    return replace(part, reduction=reduction, rows=np.searchsorted(source.rows, part.rows))


def _columns_of_chunks(
    layer: Layer, plan: ChunkPlan, chunks: np.ndarray, job: _Job
) -> tuple[dict[tuple[int, ...], Any], dict[Piece, int], list[TaskRef]]:
    """The inputs for each column of chunks, where each piece starts in it, and any tasks that stage."""
    pieces_of: dict[tuple[int, ...], list[Piece]] = defaultdict(list)
    for panel in plan.panels:
        for piece in panel:
            pieces_of[piece.column].append(piece)
    columns: dict[tuple[int, ...], Any] = {}
    starts: dict[Piece, int] = {}
    all_writes: list[TaskRef] = []
    for column, pieces in pieces_of.items():
        inputs = [TaskRef(chunks[column][band].key) for band, _ in plan.bands]
        starts |= dict(zip(pieces, accumulate((piece.width for piece in pieces), initial=0), strict=False))
        if job.stage is None:
            columns[column] = List(*inputs)
            continue
        shared_pieces = layer.share("pieces", pieces)
        writes = [
            layer.add("stage", job.stage.write, chunk, job.axis, rows, shared_pieces)
            for chunk, rows in zip(inputs, job.rows, strict=True)
        ]
        all_writes += writes
        columns[column] = layer.add("staged", list, List(*writes))
    return columns, starts, all_writes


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
