"""An array in other chunks, by way of a place for intermediate data, where no task could hold all of it."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import product
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from scipy import sparse

from oocore.arrays import Box, Compact, dense
from oocore.cluster import chunks_of
from oocore.intermediate import Place
from oocore.io.arrays.lazy import extent


def restaged(data: da.Array, chunks: tuple[int, ...], place: Place) -> da.Array:
    """The data in chunks of this shape. Computing them together reads each old chunk once."""
    compact = Compact.behind(data)
    old_chunks = chunks_of(compact.values if compact.sparse else data)
    old_boxes = dict(zip(np.ndindex(data.numblocks), slices_from_chunks(data.chunks), strict=True))
    new_chunks = normalize_chunks(chunks, data.shape)
    new_places = np.ndindex(*map(len, new_chunks))
    new_boxes = dict(zip(new_places, slices_from_chunks(new_chunks), strict=True))

    token = uuid4().hex
    tasks: dict[Any, Any] = {}
    deliveries: dict[tuple[int, ...], list[TaskRef]] = defaultdict(list)
    for number, (covered, senders) in enumerate(_same_receivers(old_boxes, chunks).items()):
        receivers = list(product(*covered))
        targets = DataNode((f"oocore-boxes-{token}", number), [new_boxes[each] for each in receivers])
        packing = []
        for at in senders:
            arguments = place, TaskRef(old_chunks[at].key), old_boxes[at], targets.ref()
            packing.append(Task((f"oocore-stage-{token}", *at), _pack, *arguments))
        exchange = place.exchange([task.ref() for task in packing], len(receivers))
        tasks |= {task.key: task for task in (targets, *packing)}
        tasks |= exchange.tasks
        for receiver, delivery in zip(receivers, exchange.deliveries, strict=True):
            deliveries[receiver].append(delivery)

    name = f"oocore-rechunked-{token}"
    for at, box in new_boxes.items():
        tasks[name, *at] = Task((name, *at), _assemble, box, data.dtype, List(*deliveries[at]))
    graph = HighLevelGraph.from_collections(name, tasks, [old_chunks.flat[0]])
    return da.Array(graph, name, new_chunks, meta=np.empty((0,) * data.ndim, data.dtype))


def _same_receivers(
    old_boxes: dict[tuple[int, ...], Box], chunks: tuple[int, ...]
) -> dict[tuple[range, ...], list[tuple[int, ...]]]:
    """The places of the old chunks, grouped by the range of new chunks that they reach along each axis."""
    groups = defaultdict(list)
    for at, box in old_boxes.items():
        if 0 not in extent(box):
            sides = zip(box, chunks, strict=True)
            groups[tuple(range(side.start // step, -(-side.stop // step)) for side, step in sides)].append(at)
    return groups


def _pack(place: Place, chunk: Any, old: Box, targets: list[Box]) -> Any:
    """Pack the part of an old chunk that falls in each new one, with its box there."""
    chunk = chunk.tocsc() if sparse.issparse(chunk) else dense(chunk)

    def parcel(new: Box) -> tuple[Box, Any]:
        sides = zip(old, new, strict=True)
        tile = tuple(slice(max(one.start, other.start), min(one.stop, other.stop)) for one, other in sides)
        values = chunk[_within(tile, old)]
        return _within(tile, new), values.tocoo() if sparse.issparse(values) else np.ascontiguousarray(values)

    return place.pack(map(parcel, targets))


def _assemble(box: Box, dtype: np.dtype, deliveries: list[Iterable[tuple[Box, Any]]]) -> np.ndarray:
    block = np.empty(extent(box), dtype)
    for parcels in deliveries:
        for tile, values in parcels:
            block[tile] = dense(values)
    return block


def _within(inner: Box, outer: Box) -> Box:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
