"""Data reaches workers that share no folder with the client: from its URL, from a shared disk, or sent."""

import gc
import os
import shutil
import signal
import time

import anndata
import dask
import dask.array as da
import fsspec
import numpy as np
import pytest
import xarray as xr
from distributed import futures_of, wait
from scipy import sparse
from zarr.storage import MemoryStore

import oocore
from benchmarks.serving import serving
from oocore import InputError, open_data
from oocore.arrays import Compact
from oocore.intermediate import sending
from oocore.io.base import reach
from oocore.io.base.reach import within_reach
from oocore.io.readers import plink
from tests.io.remote.test_files import BY_RANGES
from tests.io.test_examples import FOLDER, SOURCES
from tests.stores import study, write

DATA = study(12, 3000)
GROUPS = [0, 1] * 6
COUNTS = np.random.default_rng(0).poisson(0.5, (12, 3000)).astype("f4")


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """Tasks are small, and nothing is small enough to travel in a graph."""
    monkeypatch.setattr(sending, "MOST_IN_GRAPH", 0)
    monkeypatch.setattr(reach, "MOST_IN_GRAPH", 0)
    with dask.config.set({"array.chunk-size": "256KiB"}):
        yield


def energy(data):
    result = oocore.compare(data, GROUPS, "energy", n_resamples=19, rng=0)
    return result.statistic, result.pvalue


def test_workers_read_files_from_their_urls(on_workers, tmp_path):
    names = ["rows.npy", "dense.h5ad", "csr.h5ad", "csc.h5ad", "series.nii", "study.bed"]
    with serving(tmp_path) as server:
        for name in names:
            BY_RANGES[name](tmp_path / name)
        with dask.config.set({"array.chunk-size": "2MiB"}):
            opened = [
                open_data(f"s3://bucket/{name}", storage_options=server.storage_options) for name in names
            ]
        expected = [data.values for data in opened]
        with on_workers():
            for data, values in zip(opened, expected, strict=True):
                assert within_reach(data.data) is data.data
                np.testing.assert_array_equal(data.values, values)


def test_every_example_is_sent_if_it_is_hidden(on_workers, tmp_path):
    shutil.copytree(FOLDER, tmp_path / "io")
    expected = {name: open_data(FOLDER / name).values for name in SOURCES}
    with on_workers():
        for name in SOURCES:
            np.testing.assert_array_equal(
                within_reach(open_data(tmp_path / "io" / name)).values, expected[name]
            )


def test_workers_read_a_file_that_they_see(on_workers):
    with on_workers():
        for name in ("study.h5ad", "study.zarr", "scans/*.nii.gz", "study.zarr.zip"):
            values = open_data(FOLDER / name).data
            assert within_reach(values) is values


def table(folder):
    DATA.to_pandas().to_csv(folder / "d.csv")
    return open_data(folder / "d.csv", orientation="rows")


def mapped(folder):
    np.save(folder / "d.npy", DATA.values)
    return np.load(folder / "d.npy", mmap_mode="r+")


def in_fsspec_memory(folder):
    return open_data(write(DATA, f"memory://{folder.name}/d.zarr", (12, 500)))


def opened_by_xarray(folder):
    DATA.to_netcdf(folder / "d.nc", engine="h5netcdf")
    return xr.open_dataarray(folder / "d.nc", chunks={"feature": 1000})


HIDDEN = {
    "table": table,
    "array": lambda folder: DATA.values,
    "sparse array": lambda folder: sparse.csr_array(COUNTS),
    "mapped array": mapped,
    "memory://": in_fsspec_memory,
    "MemoryStore": lambda folder: open_data(write(DATA, MemoryStore(), (12, 500))),
    "store by sample": lambda folder: open_data(write(DATA, folder / "d.zarr", (1, 3000))),
    "xarray's store": lambda folder: xr.open_zarr(write(DATA, folder / "d.zarr", (12, 500)))["x"] * 2,
    "xarray's file": opened_by_xarray,
}


@pytest.mark.parametrize("kind", HIDDEN)
def test_what_was_opened_before_the_client_is_sent(on_workers, tmp_path, kind):
    data = HIDDEN[kind](tmp_path)
    expected = pytest.approx(energy(data))
    with on_workers() as client:
        assert energy(data) == expected
        gc.collect()
        deadline = time.monotonic() + 10
        while any(client.has_what().values()) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not any(client.has_what().values())
    fsspec.filesystem("memory").store.clear()


@pytest.fixture
def cells(tmp_path):
    obs = {"arm": GROUPS, "donor": np.arange(12) // 3}
    anndata.AnnData(sparse.csr_matrix(COUNTS), obs).write_h5ad(tmp_path / "cells.h5ad")
    return tmp_path / "cells.h5ad"


def test_only_the_chunks_needed_are_sent_and_they_stay_sparse(on_workers, cells):
    with dask.config.set({"array.chunk-size": "64KiB"}):
        data = open_data(cells).data
    with on_workers() as client:
        assert Compact.behind(within_reach(data)).sparse
        sent = within_reach(data)
        holders = client.who_has(futures_of(sent))
        assert len(holders) == data.npartitions > 1
        assert len({address for addresses in holders.values() for address in addresses}) == 2
        assert len(futures_of(within_reach(data[:1, :2]))) == 1


def test_entry_points_on_a_hidden_file(on_workers, cells, tmp_path):
    def results(name):
        summed = open_data(cells, aggregate="donor", transform="log-cpm")
        features = oocore.compare_features(cells, "arm", test="t")
        return [
            oocore.pairwise(summed, "euclidean")["euclidean"].values,
            features.compute()["statistic"].values,
            oocore.compare_features(open_data(cells) * 40, "arm", test="voom").compute()["statistic"].values,
            oocore.convert(cells, tmp_path / f"{name}.zarr").compute(scheduler="threads").values,
        ]

    expected = results("local")
    with on_workers():
        for ours, theirs in zip(results("cluster"), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5)


def test_lazy_labels_of_a_hidden_file(on_workers, tmp_path, monkeypatch):
    monkeypatch.setattr(plink, "MOST_INDEXED_LABELS", 4)
    path = tmp_path / "study.bed"
    path.write_bytes(
        b"\x6c\x1b\x01" + bytes(np.random.default_rng(0).choice([0xFA, 0x0B, 0xE2], 60).tolist())
    )
    path.with_suffix(".fam").write_text("".join(f"f s{n} 0 0 1 1\n" for n in range(12)))
    path.with_suffix(".bim").write_text("".join(f"1 v{n} 0 {n} A G\n" for n in range(20)))
    with on_workers():
        data = open_data(path, exclude="v0")
        assert data["position"].chunks is not None
        features = oocore.compare_features(data, GROUPS, test="t").compute()
    assert features["position"].values.tolist() == list(range(1, 20))


def test_a_stale_copy_on_the_workers_is_not_read(on_workers, workers, tmp_path, tmp_path_factory):
    path = tmp_path / "d.npy"
    np.save(path, DATA.values)
    expected = pytest.approx(energy(path))
    copies = [disk / path.relative_to(tmp_path_factory.getbasetemp()) for disk in workers.disks]
    for copy in copies:
        copy.parent.mkdir()
        np.save(copy, DATA.values[::-1] ** 2)
        shutil.copystat(path, copy)
    with on_workers():
        assert energy(path) == expected
    for copy in copies:
        copy.unlink()


def test_a_copy_with_the_same_size_and_date_differs_by_its_bytes(tmp_path):
    path = tmp_path / "d.npy"
    np.save(path, DATA.values)
    witness = reach._LocalFile.of(path, sampled=True)
    status = path.stat()
    assert witness.is_seen_here()
    np.save(path, -DATA.values)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert witness.stamp.holds()
    assert not witness.is_seen_here()


def test_a_hidden_file_that_has_changed_is_refused(on_workers, tmp_path):
    np.save(tmp_path / "d.npy", DATA.values)
    data = open_data(tmp_path / "d.npy")
    np.save(tmp_path / "d.npy", DATA.values.astype("f4").repeat(3, axis=1))
    with on_workers(), pytest.raises(InputError, match="has changed since it was opened"):
        energy(data)


@pytest.mark.parametrize("method", ["tasks", "p2p"])
def test_a_result_that_descends_from_one_sending_does_not_hold_up_the_next(on_workers, tmp_path, method):
    np.save(tmp_path / "d.npy", DATA.values)
    hidden = open_data(tmp_path / "d.npy").data
    with on_workers() as client:
        seen = da.ones((2, 3000), chunks=(2, 1500)).persist()
        values = da.concatenate([(hidden + 1).rechunk((3, -1), method=method), seen])
        kept = within_reach(values).sum(axis=0).persist()
        wait(kept, timeout=60)
        gc.collect()
        again = client.compute(within_reach(values)).result(timeout=60)
        np.testing.assert_array_equal(again, np.vstack([DATA.values + 1, np.ones((2, 3000))]))
        np.testing.assert_allclose(kept.compute(), again.sum(axis=0))


def die_once(block, address):
    from distributed import get_worker

    if get_worker().address == address:
        os.kill(os.getpid(), signal.SIGKILL)
    return block


def test_what_a_dead_worker_held_is_sent_again(on_workers, tmp_path):
    np.save(tmp_path / "d.npy", DATA.values)
    values = open_data(tmp_path / "d.npy").data
    expected = pytest.approx(energy(values))
    with on_workers() as client:
        victim = min(client.nthreads())
        fatal = values.map_blocks(die_once, victim, meta=values._meta)
        result = oocore.compare(fatal, GROUPS, "energy", n_resamples=19, rng=0, progress=True)
        assert victim not in client.nthreads()
        client.wait_for_workers(2, timeout=60)
    assert (result.statistic, result.pvalue) == expected
