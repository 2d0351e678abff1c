"""Sends chunks that only the client can make to a cluster's workers, a few at a time, with Dask's `scatter`.

The workers hold them, or spill them to their own disks, for as long as a graph refers to them.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from itertools import cycle
from typing import Any, TypeVar
from uuid import uuid4
from weakref import WeakKeyDictionary

from dask import threaded
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from oocore.cluster import active_client, workers
from oocore.errors import InputError

Result = TypeVar("Result")

#: So many bytes may simply travel in a graph, which the scheduler keeps. Dask warns at 10 MB.
MOST_IN_GRAPH = 2**23
# The client holds this many chunks at a time.
_THREADS = 2
_SECONDS_FOR_CHOSEN_WORKER = 2
_SECONDS_FOR_ANY_WORKER = 600
_MOST_TRIES = 4

# For each future, the graph and the key that make its chunk. Dask cannot do that again by itself.
_recipes: WeakKeyDictionary[Any, tuple[Mapping[Any, Any], Any]] = WeakKeyDictionary()


def send(graph: Mapping[Any, Any], keys: Sequence[Any]) -> dict[Any, Any]:
    """Compute these keys here, and return for each what stands for its value in a graph for the cluster."""
    token = uuid4().hex
    names = {key: f"oocore-sent-{number}-{token}" for number, key in enumerate(keys)}
    sent = _scatter(graph, names, room=MOST_IN_GRAPH)
    for key, value in sent.items():
        if not isinstance(value, DataNode):
            _recipes[value] = (graph, key)
    return sent


def outlasting_losses(work: Callable[[], Result]) -> Result:
    """Do work on the cluster. If a worker dies with chunks that it was sent, send them again and repeat."""
    for _ in range(_MOST_TRIES):
        try:
            return work()
        except CancelledError:
            if not _send_lost_again():
                raise
    raise InputError(
        "Workers keep dying with the data that was sent to them. Give them more memory, or put the data "
        "where they can read it themselves, such as a bucket."
    )


def _send_lost_again() -> bool:
    """Send whatever the cluster has lost, under its old name. Returns whether there was any."""
    client = active_client()
    ours = [future for future in list(_recipes) if future.client is client]
    if not ours:
        return False
    held = {key for keys in client.has_what().values() for key in keys}
    lost = [future for future in ours if future.key not in held]
    for future in lost:
        graph, key = _recipes[future]
        _scatter(graph, {key: future.key}, room=0)
    return bool(lost)


def _scatter(graph: Mapping[Any, Any], names: Mapping[Any, str], room: int) -> dict[Any, Any]:
    """Make and send chunks under these names. The first that fit in `room` bytes are left for the graph."""
    client = active_client()
    # Dask itself would give every chunk that is sent alone to the same worker.
    addresses = cycle([worker.address for worker in workers()] or [None])
    sent: dict[Any, Any] = {}

    def deliver(place: list[Any], chunk: Any) -> None:
        nonlocal room
        (key,) = place
        if (nbytes := sizeof(chunk)) <= room:
            room -= nbytes
            sent[key] = DataNode(key, chunk)
            return
        parcel = {names[key]: chunk}
        try:
            futures = client.scatter(parcel, workers=next(addresses), timeout=_SECONDS_FOR_CHOSEN_WORKER)
        except (TimeoutError, OSError):
            futures = client.scatter(parcel, timeout=_SECONDS_FOR_ANY_WORKER)
        sent[key] = futures[names[key]]

    tasks = {name: Task(name, deliver, [key], TaskRef(key)) for key, name in names.items()}
    threaded.get({**graph, **tasks}, list(tasks), num_workers=_THREADS)
    return sent
