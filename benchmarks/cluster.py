"""What runs where on a cluster, what it moves, and what fits in small workers. All of it is on loopback."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import BY_FEATURE, SAMPLES, at_most, note, seconds, simulated_store


@contextmanager
def two_workers(folder: Path, memory_limit: str) -> Iterator[Client]:
    """The scheduler runs in this process, so its work counts as the client's."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=memory_limit,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(folder / "workers"),
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def small_workers(folder: Path) -> dict[str, str]:
    by_sample = simulated_store(folder, 4_000_000, (1, 4_000_000))
    tall = simulated_store(folder, 50, (100_000, 50), n_samples=100_000)
    wide = simulated_store(folder, 20_000_000, (20, 250_000), n_samples=20)

    def write_t() -> None:
        oocore.write_features(oocore.compare_features(wide, "group", test="t"), folder / "t.zarr")

    jobs = {
        "The default on 200 x 4,000,000 (3.2 GB), chunked by sample": partial(_compare, by_sample),
        "`energy` on 100,000 x 50": partial(_compare, tall, "energy"),
        "The t on 20 x 20,000,000, written to a store": write_t,
    }
    rows = []
    for title, job in jobs.items():
        with two_workers(folder, "1GB") as client:
            before = set(client.nthreads())
            took = seconds(job)
            n_died = len(before - set(client.nthreads()))
            peak = max(client.run(_peak_megabytes).values())
        rows.append([title, f"{took:.0f} s", f"{peak:.0f} MB", n_died])
        note(f"{title}, workers that died", n_died, at_most(n_died, 0, ""))
    for path in (by_sample, wide, folder / "t.zarr"):
        shutil.rmtree(path)
    return {"small-workers": table(["Work", "Time", "Peak memory of a worker", "Workers that died"], rows)}


def costs(folder: Path) -> dict[str, str]:
    by_feature = simulated_store(folder, 1_000_000, BY_FEATURE)
    by_sample = simulated_store(folder, 1_000_000, (1, 1_000_000))
    square = simulated_store(folder, 200, (4000, 200), n_samples=4000)
    tall = simulated_store(folder, 4000, (12_000, 500), n_samples=12_000)
    million = f"{SAMPLES} x 1,000,000 (800 MB)"

    def write_t() -> None:
        features = oocore.compare_features(by_feature, "group", test="t")
        oocore.write_features(features, folder / "t.zarr", overwrite=True)

    jobs: dict[str, Callable[[], object]] = {
        f"`one-pass`, {million}": partial(_compare, by_feature, "one-pass"),
        "The same, chunked by sample": partial(_compare, by_sample, "one-pass"),
        f"The default, {million}": partial(_compare, by_feature),
        f"The t, {million}, written to a store": write_t,
        "`energy` on 1,024 bins, 12,000 x 4,000 (192 MB)": partial(_compare, tall, "energy", bins=1024),
        "The default, 4,000 x 200": partial(_compare, square),
        "`permanova`, 4,000 x 200": partial(oocore.permanova, square, "group", rng=0),
    }
    rows = []
    with two_workers(folder, "4GB") as client:
        for title, job in jobs.items():
            job()  # This loads the libraries and the kernels.
            before = _counters(client)
            job()
            n_tasks, n_bytes, of_client, of_workers = (
                now - then for now, then in zip(_counters(client), before, strict=True)
            )
            share = of_client / (of_client + of_workers)
            rows.append(
                [title, f"{n_tasks:,.0f}", f"{n_bytes / 1e6:,.0f} MB", f"{of_workers:.1f} s", f"{share:.0%}"]
            )
            if "4,000 x 200" in title:
                note(f"{title}, the client's share", share, at_most(share, 0.25, ""))
    headings = ["Work", "Tasks", "Sent over the network", "Workers' processor time", "Client's share"]
    return {"cluster-costs": table(headings, rows)}


def _compare(path: Path, tests: str | None = None, bins: int | None = None) -> None:
    oocore.compare(path, "group", tests, bins=bins, rng=0)


def _counters(client: Client) -> tuple[float, ...]:
    """So far: the tasks, the bytes on loopback, and the processor time of the client and of the workers."""
    n_tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    n_bytes = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    return n_tasks, n_bytes, time.process_time(), sum(client.run(time.process_time).values())


def _peak_megabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) / 1e6 for line in lines if line.startswith("VmHWM"))
