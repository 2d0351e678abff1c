"""How time and peak memory grow with the number of features and of samples, and what starting up costs."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.measuring import BY_FEATURE, at_most, best_of, in_new_process, seconds, simulated_store, table

# The kernels are loaded first, so that the times are those of the work alone.
_WARM = "oocore.compare(np.eye(200), [0, 1] * 100, n_resamples=99)"


def wide(folder: Path) -> dict[str, str]:
    rows, growth = [], []
    for layout in ("feature", "sample"):
        found = []
        for n_features in (1_000_000, 10_000_000):
            path = simulated_store(folder, n_features, BY_FEATURE if layout == "feature" else (1, n_features))
            found.append(in_new_process(_WARM, f"oocore.compare({str(path)!r}, 'group', rng=0)", rounds=2))
            size, (took, peak) = f"200 x {n_features:,} ({n_features * 800 / 1e9:g} GB)", found[-1]
            rows.append([size, f"by {layout}", f"{took:.1f} s", f"{peak:.0f} MB", at_most(peak, 1000, " MB")])
        shutil.rmtree(path)
        time_ratio, memory_ratio = (large / small for small, large in zip(*found, strict=True))
        growth.append(
            f"- Chunked by {layout}, ten times the features cost {time_ratio:.1f}x the time "
            f"({at_most(time_ratio, 11)}) and {memory_ratio:.2f}x the memory ({at_most(memory_ratio, 1.25)})."
        )
    return {
        "wide": "\n".join([table(["Store", "Chunks", "Time", "Peak memory", "Target"], rows), "", *growth])
    }


def tall(folder: Path) -> dict[str, str]:
    setup = "x = np.random.default_rng(0).standard_normal((10_000, 2000), dtype='f4')"
    rows = []
    for name, tests in (("`energy`", "'energy'"), ("The default", "None")):
        took, peak = in_new_process(
            setup, f"oocore.compare(x, [0, 1] * 5000, {tests}, n_resamples=999, rng=0)"
        )
        rows.append([name, f"{took:.0f} s", f"{peak / 1000:.1f} GB"])
    return {"tall": table(["Test", "Time", "Peak memory"], rows)}


def start(folder: Path) -> dict[str, str]:
    def python(*arguments: str, **variables: str) -> None:
        subprocess.run(
            [sys.executable, *arguments], check=True, capture_output=True, env=os.environ | variables
        )

    jobs = {
        "stack": partial(python, "-c", "import xarray, dask.array, numba"),
        "`import oocore`": partial(python, "-c", "import oocore"),
        "`oocore --help`": partial(python, "-m", "oocore", "--help"),
    }
    took = best_of(5, jobs)
    stack = took.pop("stack")
    against = f"importing xarray, dask.array and numba: {stack:.2f} s"
    rows = [[name, f"{time:.2f} s", against, at_most(time / stack, 0.33)] for name, time in took.items()]
    command = ["-m", "oocore", "compare", str(simulated_store(folder, 1_000_000)), "--groups", "group"]
    cold, warm = (
        seconds(partial(python, *command, NUMBA_CACHE_DIR=str(folder / "kernels"))) for _ in range(2)
    )
    rows.append(
        [
            "The first `oocore compare`",
            f"{cold:.1f} s",
            f"the second: {warm:.1f} s",
            at_most(cold - warm, 15, " s more"),
        ]
    )
    return {"start": table(["Step", "Time", "Beside", "Target"], rows)}
