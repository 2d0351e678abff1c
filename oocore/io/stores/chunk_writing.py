"""Writes an array's chunks where they are computed, or brings them to the one process that can write them."""

import asyncio
import posixpath
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import zarr
from dask import threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from zarr.abc.store import Store
from zarr.core.buffer import Buffer
from zarr.core.metadata import ArrayV3Metadata
from zarr.storage import MemoryStore, StorePath, WrapperStore

from oocore.arrays import dense
from oocore.cluster import active_client
from oocore.errors import InputError, warn
from oocore.intermediate.sending import outlasting_losses
from oocore.io.stores.atomic import NewStore
from oocore.io.stores.draft import Draft

Advance = Callable[[float], None]
_Results = Generator[tuple[Any, Any], None, None]


class _Receipt(NamedTuple):
    key: str
    size: int
    #: The encoded chunk, if the task has left it for the client to write.
    content: bytes | None


class DocumentsHeldBack(WrapperStore[Store]):
    """A Zarr store that keeps the documents in memory, and writes the chunks to a new store."""

    # Later versions of zarr could otherwise write to the wrapped store directly.
    _supports_sync_io = False

    def __init__(self, held: Store, target: NewStore) -> None:
        super().__init__(held)
        self.target = target

    def _with_store(self, store: Store) -> "DocumentsHeldBack":
        return DocumentsHeldBack(store, self.target)

    async def set(self, key: str, value: Buffer) -> None:
        if posixpath.basename(key) == "zarr.json":
            await self._store.set(key, value)
            return
        await asyncio.to_thread(self.target.draft.put, key, value.to_bytes())
        self.target.sizes[key] = len(value)


@dataclass(frozen=True, eq=False)
class _ChunkWriter:
    """Encodes the chunks of one array. Without a draft, it leaves all of them for the client."""

    name: str
    document: dict[str, Any]
    draft: Draft | None

    def __call__(self, block: Any, block_id: tuple[int, ...] = ()) -> _Receipt:
        held: dict[str, Buffer] = {}
        config: Any = {"write_empty_chunks": True}
        path = StorePath(MemoryStore(held), self.name)
        array = zarr.Array(zarr.AsyncArray(ArrayV3Metadata.from_dict(self.document), path, config))
        array.blocks[block_id] = dense(block)
        ((key, encoded),) = held.items()
        content = encoded.to_bytes()
        is_written = self.draft is not None and self.draft.offer(key, content)
        return _Receipt(key, len(content), None if is_written else content)


def write_chunks(
    arrays: Mapping[str, da.Array],
    documents: Mapping[str, dict[str, Any]],
    store: NewStore,
    beside: Sequence[Delayed] = (),
    advance: Advance | None = None,
) -> list[Any]:
    """Compute and write the arrays in one pass, and return the results of the tasks `beside` them.

    Each array has the chunks that its Zarr document says. `advance` is told each share of the work.
    """
    if not arrays and not beside:
        return []
    client = active_client()
    workers_write = client is None or _workers_can_write(client, store.draft)
    receipts: list[da.Array] = []
    for name, values in arrays.items():
        writer = _ChunkWriter(name, documents[name], store.draft if workers_write else None)
        layer = f"write-{store.draft.token}{len(receipts):04x}"
        meta = np.empty((0,) * values.ndim, object)
        receipts.append(values.map_blocks(writer, name=layer, chunks=(1,) * values.ndim, meta=meta))
    collections: list[Any] = [*receipts, *beside]
    keys = list(flatten([each.__dask_keys__() for each in collections]))
    graph = HighLevelGraph.merge(*map(_graph_of, collections))
    # Fusing is for arrays. It would rename the tasks of a pass, whose progress is followed by their names.
    graph = graph.cull(set(keys)) if beside else da.optimize(graph, keys)
    if client is None:
        others = _filed(_here(graph, keys, advance), store)
    else:
        try:
            others = outlasting_losses(lambda: _filed(_on_cluster(client, graph, keys, advance), store))
        except BaseException:
            _stop_workers(client, store.draft)
            raise
    return [others[task.key] for task in beside]


def _filed(results: _Results, store: NewStore) -> dict[Any, Any]:
    """Note each chunk, and write it if its task has not. Returns the results that are no chunks, by key."""
    others = {}
    with closing(results):
        for key, result in results:
            if not isinstance(result, _Receipt):
                others[key] = result
                continue
            if result.content is not None:
                store.draft.put(result.key, result.content)
            store.sizes[result.key] = result.size
    return others


def _graph_of(collection: Any) -> HighLevelGraph:
    graph = collection.__dask_graph__()
    if isinstance(graph, HighLevelGraph):
        return graph
    return HighLevelGraph.from_collections(collection.__dask_layers__()[0], graph)


def _here(graph: Any, keys: list[Any], advance: Advance | None) -> _Results:
    counted = set(keys)

    def done(key: Any, *state: Any) -> None:
        if advance is not None and key in counted:
            advance(1 / len(keys))

    with Callback(posttask=done):
        results = (get_scheduler() or threaded.get)(graph, keys)
    yield from zip(keys, results, strict=True)


def _on_cluster(client: Any, graph: Any, keys: list[Any], advance: Advance | None) -> _Results:
    """Each result as it is ready. The client holds one at a time, and workers spill those that wait."""
    from distributed import as_completed

    futures = client.get(graph, keys, sync=False)
    try:
        for future in as_completed(futures):
            result = future.result()
            future.release()
            yield future.key, result
            if advance is not None:
                advance(1 / len(keys))
    except BaseException:
        client.cancel(futures)
        raise


def _workers_can_write(client: Any, draft: Draft) -> bool:
    """Whether every worker of the cluster sees the draft and may write to it."""
    answers = client.run(_in_thread, draft.can_be_written_here, on_error="return").values()
    if refusal := next((answer for answer in answers if isinstance(answer, Exception)), None):
        warn(
            f"The workers cannot write {draft.destination.name}, so its chunks pass through this "
            f"process, which is slower. A worker said: {refusal}"
        )
    return all(answer is True for answer in answers)


def _stop_workers(client: Any, draft: Draft) -> None:
    """Cancelling does not end a running task, whose chunk could then land after the cleaning up."""
    # Whatever has failed may have taken the store or the cluster with it.
    with suppress(InputError, OSError, RuntimeError):
        draft.close()
        client.run(_in_thread, draft.wait, on_error="ignore")


async def _in_thread(work: Callable[[], Any]) -> Any:
    """A worker must go on answering the scheduler meanwhile."""
    return await asyncio.to_thread(work)
