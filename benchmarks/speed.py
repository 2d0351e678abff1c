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
from benchmarks.measuring import (
    SAMPLES,
    at_least,
    at_most,
    best_of,
    in_new_process,
    seconds,
    simulated_store,
    table,
)

FEATURES = 1_000_000


def the_pass(folder: Path) -> dict[str, str]:
    path = simulated_store(folder, FEATURES)

    def ours(metric: str) -> np.ndarray:
        return oocore.pairwise(oocore.open_data(path), metric)[metric].values

    def read() -> None:
        xr.open_zarr(path)["x"].data.map_blocks(lambda block: block[:1, :1].copy(), chunks=(1, 1)).compute()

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
    targets = {"euclidean": 12, "manhattan": 15, "rank": 15}
    jobs = {metric: partial(ours, metric) for metric in (*targets, "bounded")}
    default = partial(oocore.compare, path, "group", rng=0)
    took = best_of(5, {**jobs, "default": default, "read": read, "dask": dask_product})
    loaded = xr.open_zarr(path)["x"].values
    took |= best_of(3, {"blas": partial(np.matmul, loaded, loaded.T)})
    del loaded

    rows = []
    for metric, target in targets.items():
        peer = seconds(partial(scipy, metric))
        np.testing.assert_allclose(ours(metric)[np.triu_indices(SAMPLES, 1)], answers[metric], rtol=1e-6)
        ratio = peer / took[metric]
        against = f"load, then SciPy: {peer:.1f} s"
        rows.append(
            [f"`{metric}`", f"{took[metric]:.2f} s", against, f"{ratio:.1f}x faster", at_least(ratio, target)]
        )
    for work, name, peer_name, label, target in (
        ("`euclidean`", "euclidean", "dask", "Dask's `x @ x.T`", 1),
        ("`bounded`", "bounded", "manhattan", "our `manhattan`", 3),
        ("The default test", "default", "read", "only reading, with xarray", 4),
    ):
        ratio = took[name] / took[peer_name]
        against = f"{label}: {took[peer_name]:.2f} s"
        rows.append([work, f"{took[name]:.2f} s", against, f"{ratio:.2f}x the time", at_most(ratio, target)])

    setup, work = f"data = oocore.open_data({str(path)!r})", "oocore.pairwise(data).compute()"
    one, two = (in_new_process(setup, work, rounds=4, cores=cores)[0] for cores in (1, 2))
    against = f"on one: {one:.2f} s"
    rows.append(
        [
            "The default's pass, on two cores",
            f"{two:.2f} s",
            against,
            f"{one / two:.2f}x faster",
            at_least(one / two, 1.7),
        ]
    )
    limits = (
        f"The limits are {took['read']:.2f} s for only reading the store, and {took['blas']:.2f} s for the "
        "bare float32 BLAS product of the loaded array.\n"
        f"Work that shares nothing ran {machine_scaling():.2f}x as fast on two threads as on one."
    )
    found = table(["Work", "oocore", "Beside", "Ratio", "Target"], rows)
    return {"pass": f"{found}\n\n{limits}", "projection": projection(path)}


def machine_scaling() -> float:
    """What a second thread gains on this machine at best, from hashing, which holds no lock."""

    def hashing(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(partial(hashlib.pbkdf2_hmac, "sha512", b"", b""), [500_000] * 2))

    took = best_of(4, {"one": partial(hashing, 1), "two": partial(hashing, 2)})
    return took["one"] / took["two"]


def projection(path: Path) -> str:
    """The default's pass over 1,000 x 100,000,000 on 100 workers, from the rates of one core here."""
    setup = f"x = oocore.open_data({str(path)!r}).data.map_blocks(lambda b: b[:1, :1].copy(), chunks=(1, 1))"
    reading = in_new_process(setup, "x.compute()", rounds=3, cores=1)[0] / (SAMPLES * FEATURES)
    setup = "x = np.random.default_rng(0).standard_normal((1000, 50_000), dtype='f4')"
    reducing = in_new_process(setup, "oocore.pairwise(x).compute()", rounds=3, cores=1)[0] / (1000 * 50_000)
    values, cores, link = 1000 * 1e8, 100 * 4, 100e6
    steps = {"Reading and decoding": reading * values, "Ranks and both matrices": reducing * values}
    rows = [
        [step, f"{1e9 * total / values:.1f} ns a value on one core (measured)", f"{total / cores:.1f} s"]
        for step, total in steps.items()
    ]
    rows.append(["Fetching 400 GB", "100 MB/s to each worker (assumed)", f"{4 * values / link / 100:.1f} s"])
    rows.append(["Scheduling 30,000 tasks", "1 ms a task (assumed)", "30.0 s"])
    return table(["Step", "Rate", "Projected time"], rows)
