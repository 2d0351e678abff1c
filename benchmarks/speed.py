"""The pass over a 200 x 1,000,000 store, beside SciPy, plain Dask, and the limits of the machine."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial.distance import pdist
from scipy.stats import rankdata

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import (
    SAMPLES,
    at_least,
    at_most,
    best_of,
    in_new_process,
    note,
    seconds,
    simulated_store,
)
from benchmarks.reading import read

FEATURES = 1_000_000
OVER_READING = {"euclidean": 1.4, "manhattan": 1.5, "rank": 2, "one-pass": 2.5}


def the_pass(folder: Path) -> dict[str, str]:
    path = simulated_store(folder, FEATURES)

    def ours(metric: str) -> np.ndarray:
        return oocore.pairwise(oocore.open_data(path), metric)[metric].values

    def dask_product() -> None:
        x = xr.open_zarr(path)["x"].data
        (x @ x.T).compute()

    def scipy(metric: str) -> None:
        x = xr.open_zarr(path)["x"].values
        if metric == "rank":
            # Ranking all at once would take over 5 GB, and several times as long.
            parts = (rankdata(part, "min", axis=0) for part in np.array_split(x, 100, axis=1))
            answers[metric] = sum(pdist(ranks, "cityblock") for ranks in parts)
        else:
            answers[metric] = pdist(x, "cityblock" if metric == "manhattan" else metric)

    answers: dict[str, np.ndarray] = {}
    jobs = {metric: partial(ours, metric) for metric in ("euclidean", "manhattan", "rank", "bounded")}
    jobs["one-pass"] = partial(oocore.compare, path, "group", "one-pass", rng=0)
    readers = {
        "xarray": lambda: read(xr.open_zarr(path)["x"].data),
        "open_data": lambda: read(oocore.open_data(path).data),
    }
    # BLAS threads spin on after a product, and would slow whatever came next.
    took = best_of(7, jobs | readers) | best_of(3, {"dask": dask_product})
    rows = []
    for name in jobs:
        ratios, beside = [took[name] / took[reader] for reader in readers], ""
        if name in OVER_READING:
            note(f"{name} over reading with xarray", ratios[0], at_most(ratios[0], OVER_READING[name]))
        if name in ("euclidean", "manhattan", "rank"):
            peer = seconds(partial(scipy, name))
            np.testing.assert_allclose(ours(name)[np.triu_indices(SAMPLES, 1)], answers[name], rtol=1e-6)
            note(f"{name} beside SciPy", peer / took[name], at_least(peer / took[name], 12))
            beside = f"{peer:.1f} s, so {peer / took[name]:.0f}x faster"
        rows.append([f"`{name}`", f"{took[name]:.2f} s", *(f"{ratio:.2f}x" for ratio in ratios), beside])

    setup, work = f"data = oocore.open_data({str(path)!r})", "oocore.pairwise(data).compute()"
    one, two = (in_new_process(setup, work, rounds=3, cores=cores)[0] for cores in (1, 2))
    note("Two cores over one", one / two, at_least(one / two, 1.7))
    headings = ["Work", "Time", "Over reading with xarray", "Over our own reading", "Loading for SciPy"]
    facts = (
        f"Only reading the store takes {took['xarray']:.2f} s with xarray, and {took['open_data']:.2f} s "
        f"with `open_data`. Dask's `x @ x.T` takes {took['dask']:.2f} s.\n"
        f"The pass runs {one / two:.2f}x as fast on two cores as on one, and work that shares nothing "
        f"{machine_scaling():.2f}x."
    )
    return {"pass": f"{table(headings, rows)}\n\n{facts}"}


def machine_scaling() -> float:
    """What a second thread gains on this machine at best, from hashing, which holds no lock."""

    def hashing(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(partial(hashlib.pbkdf2_hmac, "sha512", b"", b""), [500_000] * 2))

    took = best_of(4, {"one": partial(hashing, 1), "two": partial(hashing, 2)})
    return took["one"] / took["two"]
