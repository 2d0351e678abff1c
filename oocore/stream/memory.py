"""Estimates the memory that the N x N matrices need, and refuses what cannot fit before any is read."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from oocore.errors import InputError
from oocore.metrics import Summary
from oocore.stream.running import active_client

_FEWER_SAMPLES = "Use fewer samples (levels picks groups) or fewer metrics, or a machine with more memory."


def available() -> int:
    """The bytes that this process can still take, within its container's limit if it has one."""
    room = [psutil.virtual_memory().available]
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room.append(int(Path(limit).read_text()) - psutil.Process().memory_info().rss)
    return int(min(room))


def check_fits(nbytes: int, work: str, way_out: str = _FEWER_SAMPLES, room: int | None = None) -> None:
    where = "this machine has" if room is None else "a worker has"
    room = available() if room is None else room
    if nbytes > room:
        raise InputError(
            f"{work} needs about {format_bytes(nbytes)} of memory, and {where} {format_bytes(room)}. "
            f"{way_out}"
        )


def check_pass(summaries: Iterable[Summary], n_samples: int) -> None:
    """Each thread holds a total and the one it makes by adding, and a few more wait in the tree."""
    total = sum(summary.nbytes(n_samples) for summary in summaries)
    work, way_out = f"The pass over {n_samples:,} samples", f"{_FEWER_SAMPLES} Fewer threads need less too."
    if total < 2**24:
        return
    if client := active_client():
        for worker in client.scheduler_info()["workers"].values():
            if worker["memory_limit"]:
                check_fits(total * (2 * worker["nthreads"] + 2), work, way_out, worker["memory_limit"])
    else:
        check_fits(total * (2 * (dask.config.get("num_workers", None) or CPU_COUNT) + 4), work, way_out)
