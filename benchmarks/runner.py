"""Runs the parts of a benchmark that the command line names, and writes their figures into the docs."""

import argparse
import os
import platform
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks.markdown import fill
from oocore import OocoreWarning

#: By name, a function from a scratch folder to the blocks that it measures.
Parts = Mapping[str, Callable[[Path], dict[str, str]]]


def machine() -> str:
    model = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    libraries = ("numpy", "scipy", "numba", "dask", "zarr", "xarray", "hyppo", "dcor", "scperturb", "illico")
    return (
        f"Measured on {len(os.sched_getaffinity(0))} cores of an {model[0]} with "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB of memory, with Python {platform.python_version()},\n"
        f"{', '.join(f'{name} {version(name)}' for name in libraries)}."
    )


def withheld(before: Any) -> str:
    """Says so if a virtual machine's host took back enough processor time to distort the times."""
    spent = {name: value - getattr(before, name) for name, value in psutil.cpu_times()._asdict().items()}
    share = spent["steal"] / sum(spent[name] for name in ("user", "nice", "system", "steal"))
    if share < 0.05:
        return ""
    return f"\n\nThe virtual machine's host withheld {share:.0%} of the processor time wanted for this part."


def run_parts(usage: str | None, timed: Parts, untimed: Parts) -> None:
    parts = {**timed, **untimed}
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", OocoreWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            before = psutil.cpu_times()
            blocks = parts[name](Path(folder))
            if name in timed:
                blocks[next(iter(blocks))] += withheld(before)
                blocks["machine"] = machine()
            print(*blocks.values(), sep="\n\n", end="\n\n", flush=True)
            fill(blocks)
