"""What is known of the Dask cluster, if there is one. Nothing here imports `distributed` without need."""

import sys
from dataclasses import dataclass
from inspect import signature
from typing import Any

from dask.base import get_scheduler


@dataclass(frozen=True)
class Worker:
    address: str
    n_threads: int
    #: In bytes, or 0 if it has none.
    memory_limit: int


def active_client() -> Any:
    """The `distributed.Client` that Dask would compute on, or None."""
    owner = getattr(get_scheduler(), "__self__", None) if "distributed" in sys.modules else None
    return owner if hasattr(owner, "scheduler_info") else None


def workers() -> list[Worker]:
    """The active cluster's workers. There are none without a cluster, or while its jobs wait in a queue."""
    client = active_client()
    if client is None:
        return []
    # Some versions of Dask list only five workers unless they are asked for all.
    all_of_them = {"n_workers": -1} if "n_workers" in signature(client.scheduler_info).parameters else {}
    listed = client.scheduler_info(**all_of_them)["workers"]
    return [Worker(address, each["nthreads"], each["memory_limit"] or 0) for address, each in listed.items()]


def on_worker() -> bool:
    """Whether this code runs in a task on a cluster's worker."""
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def chunks_of(values: Any) -> Any:
    """A Dask array's chunks, as an array of `Delayed` that share one graph."""
    is_held = False
    if active_client():
        from distributed import futures_of

        is_held = bool(futures_of(values))
    # Optimising would keep only the keys of chunks that a cluster holds, and it would then let them go.
    return values.to_delayed(optimize_graph=not is_held)
