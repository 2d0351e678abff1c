"""Simulated stores and timers for the benchmarks of speed and memory."""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

SAMPLES = 200
#: Chunks of 20 MB that span the samples.
BY_FEATURE = (SAMPLES, 25_000)
#: Loads the kernels, so that what is timed afterwards is the work alone.
WARM = "oocore.compare(np.eye(200), [0, 1] * 100, n_resamples=99)"


def simulated_store(
    folder: Path, n_features: int, chunks: tuple[int, int] = BY_FEATURE, n_samples: int = SAMPLES
) -> Path:
    """Standard normal float32 values in two groups, written by xarray with its default compression."""
    path = folder / f"{n_samples}-{n_features}-{chunks[0]}.zarr"
    if not path.exists():
        values = da.random.default_rng(0).standard_normal((n_samples, n_features), chunks=chunks, dtype="f4")
        data = xr.DataArray(values, {"group": ("sample", np.arange(n_samples) % 2)}, ("sample", "feature"))
        with warnings.catch_warnings(action="ignore"):
            data.to_dataset(name="x").to_zarr(path)
        os.sync()
    return path


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(rounds: int, jobs: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """The shortest time of each job. They take turns, so that a slow spell of the machine hits all alike."""
    times = [{name: seconds(work) for name, work in jobs.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in jobs}


_CHILD = """
import json, os, sys, time, warnings
if {cores}:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])
import numpy as np, oocore
warnings.simplefilter("ignore", oocore.OocoreWarning)
{setup}
times = []
for _ in range({rounds}):
    start = time.{clock}()
    {work}
    times.append(time.{clock}() - start)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([min(times), 1024 * int(peak.split()[1]) / 1e6]))
"""


def in_new_process(
    setup: str, work: str, rounds: int = 1, cores: int = 0, clock: str = "perf_counter"
) -> tuple[float, float]:
    """The seconds that a statement takes, and the peak resident megabytes of its whole process, on Linux."""
    code = _CHILD.format(setup=setup, work=work, rounds=rounds, cores=cores, clock=clock)
    time_taken, peak = json.loads(
        subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout
    )
    return time_taken, peak


def at_least(ratio: float, target: float) -> str:
    return f"at least {target:g}x: {'met' if ratio >= target else '**missed**'}"


def at_most(value: float, target: float, unit: str = "x") -> str:
    return f"at most {target:,g}{unit}: {'met' if value <= target else '**missed**'}"


def note(what: str, value: float, verdict: str) -> None:
    """Print how a figure stands against its target. Only the figures themselves go into the docs."""
    print(f"{what}: {value:.3g} ({verdict})", flush=True)
