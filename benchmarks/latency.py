"""The requests, bytes and time of a pass over simulated data in a bucket, with 30 ms added to each request.

python -m benchmarks.latency [FOLDER]

It prints its table. The inputs, of 2 GB, are kept in FOLDER if one is given.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import anndata
import nibabel
import numpy as np
import xarray as xr
from scipy import sparse

import oocore
from benchmarks.genotypes import write_bed
from benchmarks.markdown import table
from benchmarks.measuring import SAMPLES, at_most, note
from benchmarks.serving import BUCKET, Server, serving

LATENCY = 0.03
TARGET = 1.5
GRID = (64, 64, 64)
FEATURES = int(np.prod(GRID))
ROUNDS = 3


def simulated() -> np.ndarray:
    return np.random.default_rng(0).standard_normal((SAMPLES, FEATURES), "f4")


def write_zarr(path: Path, **encoding: Any) -> None:
    data = xr.DataArray(simulated(), dims=("sample", "feature"), name="x")
    data.to_zarr(path, encoding={"x": encoding})


def write_h5ad(path: Path, layout: Callable[[np.ndarray], Any]) -> None:
    """A tenth of the values are not zero."""
    values = simulated()
    anndata.AnnData(layout(np.where(values > 1.28, values, 0))).write_h5ad(path)


def write_scans(folder: Path) -> None:
    folder.mkdir()
    for number, row in enumerate(simulated()):
        nibabel.save(nibabel.Nifti1Image(row.reshape(GRID), np.eye(4)), folder / f"{number}.nii")


@dataclass
class Case:
    #: Its path in the bucket, whose first part is what `write` makes.
    key: str
    write: Callable[[Path], object]
    over_http: bool = False


CASES = {
    "Zarr from `convert`": Case("converted.zarr", lambda path: oocore.convert(simulated(), path)),
    "The same over HTTP": Case("converted.zarr", lambda path: None, over_http=True),
    "Zarr in chunks of 0.8 MB": Case("small.zarr", partial(write_zarr, chunks=(SAMPLES, 1024))),
    "Zarr in shards of 105 MB, with chunks of 0.1 MB": Case(
        "shards.zarr", partial(write_zarr, chunks=(SAMPLES, 128), shards=(SAMPLES, 2**17))
    ),
    "`.npy`": Case("rows.npy", lambda path: np.save(path, simulated())),
    "`.h5ad`, CSC": Case("csc.h5ad", partial(write_h5ad, layout=sparse.csc_matrix)),
    "`.h5ad`, CSR": Case("csr.h5ad", partial(write_h5ad, layout=sparse.csr_matrix)),
    "A `.nii` for each sample": Case("scans/*.nii", write_scans),
    "`.bed` of 1,000 x 100,000": Case("calls.bed", partial(write_bed, n_variants=100_000)),
}

# In the process that reads, the data that was opened last.
_opened: list[xr.DataArray] = []


def open_timed(url: str, storage_options: dict[str, Any] | None) -> float:
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    _opened[:] = [oocore.open_data(url, storage_options=storage_options)]
    return time.perf_counter() - start


def pass_timed() -> float:
    """The cheapest pass that there is, so that computing hides as little of the waiting as it can."""
    start = time.perf_counter()
    oocore.pairwise(_opened[0], "euclidean", missing="impute").compute()
    return time.perf_counter() - start


def measure(case: Case, server: Server, reader: ProcessPoolExecutor) -> tuple[list[str], float]:
    """The cells of a case's row, and the ratio of its times."""
    url = f"{server.http if case.over_http else f's3://{BUCKET}'}/{case.key}"
    options = None if case.over_http else server.storage_options
    openings: dict[float, list[float]] = {0: [], LATENCY: []}
    passes: dict[float, list[float]] = {0: [], LATENCY: []}
    for _ in range(ROUNDS):
        for server.latency in passes:
            # Opening anew leaves the pass nothing that an earlier one has fetched.
            server.reset_counts()
            openings[server.latency].append(reader.submit(open_timed, url, options).result())
            opening_requests = len(server.requests)
            server.reset_counts()
            passes[server.latency].append(reader.submit(pass_timed).result())
    near = min(passes[0])
    far = min(passes[LATENCY])
    cells = [
        f"{len(server.requests):,}",
        f"{server.bytes_sent / 1e6:.0f} MB",
        f"{near:.2f} s",
        f"{far:.2f} s",
    ]
    noun = "request" if opening_requests == 1 else "requests"
    opening = f"{opening_requests} {noun}, {min(openings[LATENCY]):.2f} s"
    return [*cells, f"{far / near:.2f}", opening], far / near


def from_a_bucket(folder: Path) -> dict[str, str]:
    folder = folder / "latency"
    folder.mkdir(parents=True, exist_ok=True)
    os.environ |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    with warnings.catch_warnings(action="ignore"):
        for case in CASES.values():
            if not (path := folder / case.key.partition("/")[0]).exists():
                case.write(path)
    rows = []
    # The server must not share an interpreter's lock with the reading.
    with serving(folder) as server, ProcessPoolExecutor(1, get_context("spawn")) as reader:
        for name, case in CASES.items():
            cells, ratio = measure(case, server, reader)
            note(f"{name}, with latency over without", ratio, at_most(ratio, TARGET))
            rows.append([name, *cells])
    source = f"{SAMPLES} x {FEATURES:,} float32"
    headings = [source, "Requests", "Fetched", "Pass", "With 30 ms", "Ratio", "Opening, with 30 ms"]
    return {"latency": table(headings, rows)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(from_a_bucket(Path(sys.argv[1] if sys.argv[1:] else temporary))["latency"])
