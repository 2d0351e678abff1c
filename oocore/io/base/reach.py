"""Brings data within the reach of a cluster's workers, which need not share a disk with the client.

A Dask array keeps what it reads from under a key that starts with "original-". The workers are asked whether
they see the same files. If all do, they read them. Otherwise the client reads the chunks, and sends them.
"""

import asyncio
import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask._task_spec import Alias
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task
from scipy import sparse

from oocore.arrays import Compact
from oocore.cluster import active_client
from oocore.intermediate.renaming import renamed, with_replacements
from oocore.intermediate.sending import MOST_IN_GRAPH, send
from oocore.io.base.files import RemoteFile
from oocore.io.base.inputs import input_paths
from oocore.io.base.paths import ZARR_MARKERS, is_url
from oocore.stamps import Stamp

Data = TypeVar("Data", bound=da.Array | xr.DataArray | xr.Dataset)
Labelled = TypeVar("Labelled", bound=xr.DataArray | xr.Dataset)

#: The name of a layer starts so if its tasks look at the files behind the layers before it.
CHECKS_FILES = "oocore-unchanged"
_SENT = "-sent-by-oocore-"
_SAMPLE_BYTES = 2**12
_MOST_SAMPLED_FILES = 64


def within_reach(data: Data) -> Data:
    """The same data, in a form that the active cluster can compute. Without one, it is unchanged."""
    if not active_client():
        return data
    if isinstance(data, da.Array):
        return cast(Data, _with_chunks_sent(data))
    return _with_variables_sent(data, labels_only=False)


def labels_within_reach(data: Labelled) -> Labelled:
    """As `within_reach`, for the coordinates alone. Those of millions of variants are lazy."""
    return _with_variables_sent(data, labels_only=True) if active_client() else data


def opening_here(source: Any) -> AbstractContextManager[Any]:
    """While files are opened, compute their labels in this process, which is the one that needs them."""
    items = list(source.values()) if isinstance(source, dict) else source
    are_files = all(isinstance(x, str | os.PathLike) for x in (items if isinstance(items, list) else [items]))
    return dask.config.set(scheduler="threads") if are_files and active_client() else nullcontext()


def scheduler_for(*collections: Any) -> str | None:
    """The `scheduler` for a result that the client wants: its own threads, if workers cannot see the data."""
    if not active_client():
        return None
    from distributed import futures_of

    graphs = [getattr(each, "__dask_graph__", lambda: None)() for each in collections]
    layered = [graph for graph in graphs if isinstance(graph, HighLevelGraph)]
    if not layered or not _out_of_reach(HighLevelGraph.merge(*layered)):
        return None
    # Only the cluster can compute on what it already holds.
    return None if futures_of(list(collections)) else "threads"


def _with_variables_sent(data: Any, labels_only: bool) -> Any:
    copy = data.copy(deep=False)
    variables = list(copy.coords.variables.values())
    if not labels_only:
        arrays = copy.data_vars.values() if isinstance(copy, xr.Dataset) else [copy]
        variables += [array.variable for array in arrays]
    for variable in variables:
        if variable.chunks is not None:
            variable.data = _with_chunks_sent(variable.data)
    return copy


def _with_chunks_sent(array: da.Array) -> da.Array:
    compact = Compact.behind(array)
    values = compact.values
    graph = values.dask
    cut = {key for name in _layers_to_send(graph) for key in graph.layers[name].get_output_keys()}
    if not cut:
        return array
    needed = _needed(graph, list(flatten(values.__dask_keys__())), cut)
    everything = graph.to_dict()
    sent = send(everything, [key for key in needed if key in cut])
    if not sent:
        return array
    suffix = f"{_SENT}{uuid4().hex}"
    tasks = with_replacements({key: everything[key] for key in needed if key not in cut}, sent, suffix)
    # Of arrays that were joined, some chunks may owe nothing to what was sent.
    for key in flatten(values.__dask_keys__()):
        tasks.setdefault(renamed(key, suffix), Alias(renamed(key, suffix), key))
    values = da.Array(tasks, values.name + suffix, values.chunks, meta=values._meta)
    return replace(compact, values=values).expanded()


def _layers_to_send(graph: HighLevelGraph) -> set[str]:
    """The layers whose chunks the client must make."""
    cut: set[str] = set()
    for name in _out_of_reach(graph):
        cut |= graph.dependents[name] if _is_original(name) else {name}
    later = set(cut)
    while following := {name for each in later for name in graph.dependents[each]} - later:
        later |= following
    return cut | {name for name in later if name.startswith(CHECKS_FILES)}


def _needed(graph: HighLevelGraph, outputs: list[Any], cut: set[Any]) -> list[Any]:
    """The keys that the outputs need, if those in `cut` are given."""
    dependencies = graph.get_all_dependencies()
    seen = set(outputs)
    queue = list(outputs)
    for key in queue:
        if key not in cut:
            new = set(dependencies.get(key, ())) - seen
            seen |= new
            queue += new
    return queue


def _out_of_reach(graph: HighLevelGraph) -> set[str]:
    """The layers that read a file which some worker does not see, or that hold too much for a graph."""
    witnesses: dict[str, list[Any]] = {}
    held: dict[str, int] = {}
    n_files = 0
    for name, layer in graph.layers.items():
        if _SENT in name or graph.dependencies[name] or not layer.is_materialized():
            continue
        for source in _sources(name, layer):
            if isinstance(source, RemoteFile):
                if not source.url.is_on_network:
                    witnesses.setdefault(name, []).append(source)
            elif isinstance(source, str | os.PathLike):
                n_files += 1
                witnesses.setdefault(name, []).append(_LocalFile.of(source, n_files <= _MOST_SAMPLED_FILES))
            else:
                held[name] = held.get(name, 0) + sizeof(source)
    too_large = set(held) if sum(held.values()) > MOST_IN_GRAPH else set()
    return too_large | _unseen_by_workers(witnesses)


def _is_original(name: str) -> bool:
    return name.startswith("original-")


def _sources(name: str, layer: Any) -> Iterator[Any]:
    """The paths, remote files and arrays in memory that a layer without dependencies rests on."""
    for node in layer.values():
        value = node.value if isinstance(node, DataNode) else node
        if isinstance(value, Task):
            yield from filter(_is_in_memory, value.args)
        elif _is_in_memory(value):
            yield value
        elif hasattr(value, "sources"):
            yield from value.sources
        elif _is_original(name):
            # Another library opened it. A store is known by its documents.
            for path in input_paths(value):
                inner = [os.path.join(path, marker) for marker in ZARR_MARKERS]
                yield from () if is_url(path) else filter(os.path.isfile, [path, *inner])


def _is_in_memory(value: Any) -> bool:
    return isinstance(value, np.ndarray) or sparse.issparse(value)


def _unseen_by_workers(witnesses: dict[str, list[Any]]) -> set[str]:
    if not witnesses:
        return set()
    client = active_client()
    replies = client.run(_unseen_here, _Question(witnesses), on_error="ignore")
    if not replies:
        # A task waits for a queued job, and makes an adaptive cluster start a worker.
        return client.submit(_Question(witnesses).unseen, pure=False).result()
    return set().union(*replies.values())


@dataclass(frozen=True, eq=False)
class _Question:
    """The files of each layer, for a worker to look for."""

    witnesses: dict[str, list[Any]]

    def unseen(self) -> set[str]:
        return {name for name, files in self.witnesses.items() if not all(x.is_seen_here() for x in files)}


async def _unseen_here(question: _Question) -> set[str]:
    # A slow disk must not hold up the worker's event loop.
    return await asyncio.to_thread(question.unseen)


@dataclass(frozen=True)
class _LocalFile:
    """A file as the client sees it now. A copy may have kept its size and date, so some bytes count too."""

    stamp: Stamp
    checksum: int | None

    @classmethod
    def of(cls, path: str | os.PathLike[str], sampled: bool) -> "_LocalFile":
        return cls(Stamp.of(os.fspath(path)), _checksum(path) if sampled else None)

    def is_seen_here(self) -> bool:
        try:
            return self.stamp.holds() and self.checksum in (None, _checksum(self.stamp.path))
        except OSError:
            return False


def _checksum(path: str | os.PathLike[str]) -> int:
    """Of the start, the middle and the end of a file, or -1 if it cannot be read."""
    checksum = 0
    try:
        with open(path, "rb") as file:
            size = file.seek(0, os.SEEK_END)
            for start in (0, size // 2, max(0, size - _SAMPLE_BYTES)):
                file.seek(start)
                checksum = zlib.crc32(file.read(_SAMPLE_BYTES), checksum)
    except OSError:
        return -1
    return checksum
