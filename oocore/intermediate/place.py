"""The interface of a place for intermediate data, and its simplest form."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import numpy as np
from dask.task_spec import List, Task, TaskRef


@dataclass(frozen=True)
class Exchange:
    """The tasks that bring a parcel from every sender to every receiver."""

    tasks: dict[Any, Any]
    #: For each receiver, the task whose result yields its parcels, in the order of the senders.
    deliveries: list[TaskRef]
    #: Tasks whose results should be given to `Place.release` once all parcels are read.
    leftovers: list[TaskRef] = field(default_factory=list)


class Place:
    """Holds the intermediate data of one job.

    A task can `keep` an array for later tasks. Or several tasks can each `pack` one parcel for each of
    several others, and `exchange` plans their way there. A parcel is anything that can be pickled.
    """

    def keep(self, array: np.ndarray) -> Any:
        """Within a task, put an array here. `np.asarray` of the result gives it back."""
        return array

    def pack(self, parcels: Iterable[Any]) -> Any:
        """Within a sender's task, put its parcels here, in the order of their receivers."""
        return list(parcels)

    def exchange(self, senders: Sequence[TaskRef], n_receivers: int) -> Exchange:
        """Plan the delivery of what these tasks have packed."""
        name = f"oocore-deliver-{uuid4().hex}"
        everything = Task((name, "all"), list, List(*senders))
        deliveries = [
            Task((name, number), self._parcels_for, everything.ref(), number) for number in range(n_receivers)
        ]
        tasks = {task.key: task for task in (everything, *deliveries)}
        return Exchange(tasks, [task.ref() for task in deliveries], [everything.ref()])

    def release(self, items: Iterable[Any]) -> None:
        """Within a task, free results of `keep` or `pack` that nothing will read again."""

    def in_use(self) -> AbstractContextManager[Any]:
        """Leave nothing behind after the block, however it ends."""
        return nullcontext()

    def clean_up_after_failures(self, key: Any) -> None:
        """Also leave nothing if the user computes a graph with this key, and that fails or is interrupted."""

    @staticmethod
    def _parcels_for(packed: list[Any], receiver: int) -> Iterable[Any]:
        return [parcels[receiver] for parcels in packed]


class InMemory(Place):
    """For data that is small enough for any task to hold all of it."""
