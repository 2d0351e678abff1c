"""Refuses, before anything is read, work that cannot fit in this machine or in a cluster's workers."""

import sys
from contextlib import suppress
from math import inf
from pathlib import Path

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from oocore.cluster import Worker, active_client, workers
from oocore.errors import InputError

FEWER_SAMPLES = (
    "Use fewer samples (where and levels pick them) or fewer metrics, or a machine with more memory."
)
# Dask pauses a worker at this share of its limit. An idle one holds this much in libraries and kernels.
_SAFE_SHARE = 0.8
_IDLE_WORKER = 2**28


def available() -> int:
    """The bytes that this process can still take, within its container's limit if it has one."""
    room = [psutil.virtual_memory().available]
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return int(min(room))


def check_fits(nbytes: int, work: str, way_out: str = FEWER_SAMPLES) -> None:
    """Refuse work that this process has no room for."""
    if nbytes > (room := available()):
        raise InputError(
            f"{work} needs about {format_bytes(nbytes)} of memory, and this machine has "
            f"{format_bytes(room)}. {way_out}"
        )


def check_task_fits(
    nbytes: int, work: str, way_out: str = FEWER_SAMPLES, *, besides: int = 0, n_tasks: int = sys.maxsize
) -> None:
    """Refuse tasks of so many bytes if every thread of a worker, or of this process, cannot run one.

    `besides` is what each process holds once, whatever its number of threads. No more than `n_tasks` run.
    """
    if not active_client():
        check_fits(nbytes * min(n_threads(), n_tasks) + besides, work, way_out)
    for worker in workers():
        needed = nbytes * min(worker.n_threads, n_tasks) + besides
        if needed > room_on(worker):
            raise InputError(
                f"{work} needs about {format_bytes(needed)} of memory, and a worker has "
                f"{format_bytes(worker.memory_limit)}, of which {format_bytes(int(room_on(worker)))} can be "
                f"used for that. {way_out}"
            )


def workers_with_room(nbytes: int) -> list[Worker]:
    """The workers on which one task can take so many bytes."""
    return [worker for worker in workers() if nbytes <= room_on(worker)]


def room_on(worker: Worker) -> float:
    """The bytes that tasks can safely take on a worker, beyond its libraries and Dask's buffers."""
    if not worker.memory_limit:
        return inf
    return max(_SAFE_SHARE * worker.memory_limit - _IDLE_WORKER, worker.memory_limit / 4)


def n_threads() -> int:
    """The number of threads that Dask's local scheduler uses."""
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def check_pass(total: int, n_samples: int) -> None:
    """Refuse a pass whose totals, of so many bytes each, cannot fit.

    Each thread holds a total and the one that it makes by adding, and a few more wait in the tree.
    """
    work = f"The pass over {n_samples:,} samples"
    way_out = f"{FEWER_SAMPLES} Fewer threads need less too."
    if total < 2**24:
        return
    if not active_client():
        check_task_fits(2 * total, work, way_out, besides=4 * total)
        return
    # A worker can spill the totals that wait.
    check_task_fits(2 * total, work, way_out, besides=2 * total)
    # A finished matrix is twice its total, and is held three times while it is spilled and read back.
    check_task_fits(0, work, way_out, besides=6 * total)
