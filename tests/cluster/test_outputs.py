"""Every output with workers that share no folder: to a bucket, and to places that they cannot see."""

import json
import os
import signal
import time
import warnings

import dask
import dask.array as da
import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import get_worker
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from oocore.io.base.destination import Destination
from oocore.io.stores import chunk_writing
from oocore.io.stores.store import write_store
from tests.cli.interrupted import interrupted_command
from tests.stores import study, write

pytestmark = pytest.mark.xdist_group("cluster")

DATA = study(n_features=400)
DESIGN = "-g condition --seed 0 --resamples 99"


@pytest.fixture(scope="module")
def source(s3):
    return write(DATA, "s3://study/outputs-source.zarr", (24, 200), storage_options=s3[1], mode="w")


@pytest.fixture(autouse=True)
def small_chunks():
    with dask.config.set({"array.chunk-size": "160kB"}):
        yield


@pytest.fixture(params=["bucket", "client's folder"])
def folder(request, bucket, tmp_path):
    return bucket if request.param == "bucket" else str(tmp_path)


@pytest.fixture
def written_here(monkeypatch):
    """The keys that this process writes."""
    keys = []
    put = Destination.put
    monkeypatch.setattr(
        Destination, "put", lambda self, key, content: (keys.append(key), put(self, key, content))
    )
    return keys


def options_for(path, s3):
    return {"storage_options": s3[1]} if path.startswith("s3:") else {}


def contents(folder, s3):
    files, root = fsspec.url_to_fs(folder, **options_for(folder, s3).get("storage_options", {}))
    files.invalidate_cache()
    return {path.removeprefix(f"{root}/"): files.cat_file(path) for path in files.find(root)}


def test_workers_write_the_chunks_where_they_can(on_workers, s3, source, folder, written_here):
    with on_workers() as client:
        oocore.convert(source, f"{folder}/a.zarr", storage_options=s3[1])
        assert not client.futures
    stored = xr.open_zarr(f"{folder}/a.zarr", **options_for(folder, s3))["values"]
    np.testing.assert_array_equal(stored, DATA)
    assert stored.data.npartitions == 2
    assert sum(key.startswith("values/c") for key in written_here) == (0 if "s3:" in folder else 2)


@pytest.mark.filterwarnings("error::UserWarning:dask")
def test_chunks_by_sample_are_exchanged_and_written_in_one_pass(on_workers, s3, folder):
    by_sample = da.random.default_rng(0).normal(size=(24, 1000), chunks=(6, 1000))
    with on_workers():
        oocore.convert(by_sample, f"{folder}/a.zarr", **options_for(folder, s3))
    stored = xr.open_zarr(f"{folder}/a.zarr", **options_for(folder, s3))["values"]
    np.testing.assert_array_equal(stored, by_sample)
    assert stored.data.chunksize[0] == 24


def test_a_store_in_the_memory_of_the_client(on_workers, s3, source, tmp_path):
    with on_workers() as client:
        oocore.convert(source, url := f"memory://{tmp_path.name}/a.zarr", storage_options=s3[1])
        assert not any(client.run(lambda: len(fsspec.filesystem("memory").store)).values())
    np.testing.assert_array_equal(xr.open_zarr(url)["values"], DATA)


def test_a_worker_that_joins_late_writes_nothing_to_its_own_disk(
    on_workers, workers, s3, source, monkeypatch
):
    # It was not asked whether it sees the store, and has a folder of the same name.
    monkeypatch.setattr(chunk_writing, "_workers_can_write", lambda client, draft: True)
    with on_workers():
        oocore.convert(source, path := workers.scratch / "own.zarr", storage_options=s3[1])
    np.testing.assert_array_equal(xr.open_zarr(path)["values"], DATA)
    fsspec.filesystem("file").rm(str(path), recursive=True)


def test_workers_that_may_not_write_send_their_chunks(on_workers, s3, source, bucket, written_here):
    def forbid():
        def refuse(destination, inside):
            raise destination.refusal("no permission.")

        Destination.allowed = Destination.try_writing
        Destination.try_writing = refuse

    with on_workers() as client:
        client.run(forbid)
        try:
            with pytest.warns(oocore.OocoreWarning, match="workers cannot write .* no permission"):
                oocore.convert(source, f"{bucket}/a.zarr", storage_options=s3[1])
        finally:
            client.run(lambda: setattr(Destination, "try_writing", Destination.allowed))
    assert sum(key.startswith("values/c") for key in written_here) == 2


def test_a_failed_overwrite_leaves_the_earlier_store_and_no_late_chunk(on_workers, s3, folder):
    def fail_or_linger(block, block_id=None):
        time.sleep(0.7 if block_id[1] % 2 else 0.2)
        if block_id[1] == 2:
            raise oocore.InputError("unreadable")
        return block

    options = options_for(folder, s3) | {"kind": "data", "overwrite": True}
    write_store(DATA.to_dataset(name="x"), f"{folder}/a.zarr", **options)
    before = contents(folder, s3)
    values = da.ones(DATA.shape, chunks=(24, 100)).map_blocks(fail_or_linger, dtype=float)
    with on_workers() as client:
        with pytest.raises(oocore.InputError, match="unreadable"):
            write_store(DATA.copy(data=values).to_dataset(name="x"), f"{folder}/a.zarr", **options)
        while any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()):
            time.sleep(0.05)
    assert contents(folder, s3) == before


def test_a_worker_killed_while_writing_changes_nothing(on_workers, s3, bucket):
    files, options = s3

    def die_once(block, block_id=None):
        marker = f"{bucket}/killed"
        if block_id == (0, 2) and not files.exists(marker):
            files.pipe(marker, b"")
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    values = da.from_array(DATA.values, (24, 100)).map_blocks(die_once, dtype=float)
    with on_workers():
        dataset = DATA.copy(data=values).to_dataset(name="x")
        write_store(dataset, f"{bucket}/a.zarr", kind="data", storage_options=options)
    assert "killed" in contents(bucket, s3)
    np.testing.assert_array_equal(xr.open_zarr(f"{bucket}/a.zarr", storage_options=options)["x"], DATA)


def test_features_go_to_a_store_in_one_pass_with_their_whole_record(on_workers, s3, folder, written_here):
    def counted(block):
        get_worker().log_event("reads", 1)
        return block

    # Only the pass shows that these are raw counts, of which a t test warns.
    data = np.exp(2 * DATA + 3).round()
    data[:, :5] = 1.0
    data[0, 7] = np.nan
    design = {"groups": "batch", "test": "t", "reference": 0, "missing": "drop", "rng": 0}
    with warnings.catch_warnings(action="ignore"):
        expected = oocore.compare_features(data, **design).compute()
    lazy = data.copy(data=da.from_array(data.values, (24, 200)).map_blocks(counted, meta=data.values[:0]))
    with on_workers() as client, warnings.catch_warnings(record=True, action="always") as raised:
        before = len(client.get_events("reads"))
        features = oocore.compare_features(lazy, **design)
        oocore.write_features(features, f"{folder}/a.zarr", **options_for(folder, s3))
        assert len(client.get_events("reads")) - before == 2
    stored = xr.open_zarr(f"{folder}/a.zarr", **options_for(folder, s3))
    xr.testing.assert_allclose(stored, expected)
    assert stored["pvalue"].dims == ("group", "feature")
    assert (stored.attrs["n_constant"], stored.attrs["n_dropped"]) == (expected.attrs["n_constant"], 1)
    assert stored.attrs["warnings"] == expected.attrs["warnings"] != features.attrs["warnings"]
    ours = [str(each.message) for each in raised if each.category is oocore.OocoreWarning]
    assert ours == expected.attrs["warnings"]
    assert any(key.startswith("pvalue/c") for key in written_here) == ("s3:" not in folder)


def test_what_the_cluster_holds_already_is_written(on_workers, tmp_path):
    with on_workers():
        held = DATA.chunk(feature=100).persist()
        oocore.convert(held, tmp_path / "data.zarr")
        oocore.write_features(
            oocore.compare_features(held, "condition", test="t").persist(), tmp_path / "t.zarr"
        )
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "data.zarr")["values"], DATA)
    assert xr.open_zarr(tmp_path / "t.zarr").attrs["n_constant"] == 0


def test_ctrl_c_cancels_the_work_and_leaves_the_earlier_store(on_workers, workers, s3, source, bucket):
    oocore.convert(np.ones((4, 3)), f"{bucket}/a.zarr", storage_options=s3[1])
    before = contents(bucket, s3)
    words = ["simulate", oocore.list_scenarios().index[0], f"{bucket}/a.zarr", "--overwrite"]
    words += ["--sizes", "10,10", "--features", "60000", "--storage-options", json.dumps(s3[1])]
    words += ["--scheduler", workers.cluster.scheduler_address]

    def has_begun():
        assert contents(bucket, s3).keys() - before.keys()
        assert workers.cluster.scheduler.tasks

    moment = "distributed:Future.result"
    assert interrupted_command(moment, 1, *words, wait=has_begun, DASK_ARRAY__CHUNK_SIZE="400kB") == (130, "")
    with on_workers() as client:
        assert not any(client.processing().values())
        while any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()):
            time.sleep(0.05)
    assert contents(bucket, s3) == before


COMMANDS = [
    "convert {source} {out}/data.zarr",
    "pairwise {source} -m euclidean -o {out}/distances.zarr",
    f"compare {{source}} {DESIGN} -t energy -o {{out}}/result.zarr",
    f"features {{source}} {DESIGN} -t t -o {{out}}/features.zarr",
    f"features {{source}} {DESIGN} -t t -o {{out}}/features.csv",
    f"sets {{source}} {DESIGN} -t energy --sets {{sets}} -o {{out}}/sets.csv",
    f"each {{source}} {DESIGN} --reference control -o {{out}}/each.csv",
    f"neighborhoods {{source}} {DESIGN} -k 5 -o {{out}}/samples.tsv",
    "permanova {source} -f condition --seed 0 --resamples 99 -o {out}/terms.csv",
    "simulate {scenario} {out}/simulated.zarr --sizes 5,5 --features 2000 --seed 0",
]


def run(command, s3, *more):
    done = CliRunner().invoke(app, [*command.split(), "--storage-options", json.dumps(s3[1]), *more])
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split("{out}/")[1].split()[0])
def test_a_command_writes_what_it_does_on_one_machine(
    on_workers, workers, s3, source, bucket, tmp_path, command
):
    (tmp_path / "sets.gmt").write_text("first\t\t" + "\t".join(DATA["feature"].values[:50]))
    known = {"source": source, "sets": tmp_path / "sets.gmt", "scenario": oocore.list_scenarios().index[0]}
    alone, own = (str(tmp_path / name) for name in ("alone", "own"))
    os.mkdir(alone)
    os.mkdir(own)
    name = command.split("{out}/")[1].split()[0]
    printed = run(command.format(out=alone, **known), s3)
    for folder in (bucket, own):
        scheduler = workers.cluster.scheduler_address
        assert run(command.format(out=folder, **known), s3, "--scheduler", scheduler) == printed
        assert contents(folder, s3) == contents(alone, s3)
    assert any(key.startswith(name) for key in contents(alone, s3))


def test_pages_and_plots_and_what_info_says(on_workers, workers, s3, source, bucket, tmp_path):
    scheduler = ["--scheduler", workers.cluster.scheduler_address]
    run(f"compare {source} {DESIGN} -t energy -o {bucket}/r.zarr --report {bucket}/r.html", s3, *scheduler)
    run(f"features {source} {DESIGN} -t t --report {bucket}/f.html", s3, *scheduler)
    run(f"power {source} {DESIGN} -t energy --sizes 5 --runs 4 --plot {bucket}/p.svg", s3, *scheduler)
    written = contents(bucket, s3)
    assert b"<img" in written["r.html"]
    assert b"Top features" in written["f.html"]
    assert b"<svg" in written["p.svg"]
    assert not any(s3[1]["secret"].encode() in content for content in written.values())
    result = oocore.load_result(f"{bucket}/r.zarr", storage_options=s3[1])
    pd.testing.assert_frame_equal(
        result.table, oocore.compare(DATA, "condition", "energy", n_resamples=99, rng=0).table
    )
    result.save(tmp_path / "r.zarr")
    assert run(f"info {bucket}/r.zarr", s3) == run(f"info {tmp_path}/r.zarr", s3)
