"""Estimates the memory that the N x N matrices need, and refuses what cannot fit before any is read."""

from contextlib import suppress
from pathlib import Path

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from oocore.cluster import active_client
from oocore.errors import InputError

FEWER_SAMPLES = (
    "Use fewer samples (where and levels pick them) or fewer metrics, or a machine with more memory."
)


def available() -> int:
    """The bytes that this process can still take, within its container's limit if it has one."""
    room = [psutil.virtual_memory().available]
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return int(min(room))


def check_fits(nbytes: int, work: str, way_out: str = FEWER_SAMPLES, room: int | None = None) -> None:
    where = "this machine has" if room is None else "a worker has"
    room = available() if room is None else room
    if nbytes > room:
        raise InputError(
            f"{work} needs about {format_bytes(nbytes)} of memory, and {where} {format_bytes(room)}. "
            f"{way_out}"
        )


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
    if client := active_client():
        for worker in client.scheduler_info()["workers"].values():
            if worker["memory_limit"]:
                check_fits(total * (2 * worker["nthreads"] + 2), work, way_out, worker["memory_limit"])
    else:
        check_fits(total * (2 * n_threads() + 4), work, way_out)
