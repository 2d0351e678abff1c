"""Intermediate data that a cluster's workers hold. Dask moves it, and spills it to their own disks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.sizeof import sizeof
from dask.task_spec import Task, TaskRef

from oocore.intermediate.place import Exchange, Place


@dataclass(frozen=True)
class OnWorkers(Place):
    """The parcels form a table of senders by receivers, which Dask rechunks from rows into columns."""

    #: Peer-to-peer rechunking takes the fewest tasks and the least memory, but runs only on a cluster.
    #: Ordinary tasks suit a lazy result, which its user may go on to compute elsewhere.
    peer_to_peer: bool = True

    def exchange(self, senders: Sequence[TaskRef], n_receivers: int) -> Exchange:
        name = f"oocore-parcels-{uuid4().hex}"
        rows = {(name, row, 0): Task((name, row, 0), _as_row, sender) for row, sender in enumerate(senders)}
        by_sender = da.Array(rows, name, ((1,) * len(senders), (n_receivers,)), object)
        method = "p2p" if self.peer_to_peer and min(by_sender.shape) > 1 else "tasks"
        # Dask takes an array of objects for small whatever they hold, and must not merge its chunks for that.
        by_receiver = by_sender.rechunk((-1, 1), method=method, block_size_limit=1)
        deliveries = [
            Task((f"oocore-deliver-{name}", column), _as_list, TaskRef((by_receiver.name, 0, column)))
            for column in range(n_receivers)
        ]
        tasks = dict(by_receiver.dask) | {task.key: task for task in deliveries}
        return Exchange(tasks, [task.ref() for task in deliveries])


class _Parcels(np.ndarray):
    """An array of objects whose size counts the objects, so that workers keep to their limits of memory."""

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        result = super().__array_function__(function, (np.ndarray,), arguments, keywords)
        return result.view(_Parcels) if function is np.concatenate else result

    def __getitem__(self, key: Any) -> Any:
        # A view would keep all the parcels of its base in memory.
        part = super().__getitem__(key)
        return part.copy() if isinstance(part, _Parcels) else part


@sizeof.register(_Parcels)
def _size_of_parcels(parcels: _Parcels) -> int:
    return sum(map(sizeof, parcels.flat))


def _as_row(parcels: list[Any]) -> np.ndarray:
    return np.fromiter(parcels, object).reshape(1, -1).view(_Parcels)


def _as_list(column: np.ndarray) -> list[Any]:
    return list(column.flat)
