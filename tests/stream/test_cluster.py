import gc
import json
import os
import signal
from functools import partial

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from oocore.stream import bin_sums
from oocore.stream.tasks import TasksAfterPass
from tests.stores import study, write

pytestmark = [pytest.mark.filterwarnings("ignore:.*chunked by sample"), pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "2GB"}
    # Workers give up on one that was killed only after this long.
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "5s"})
    with impatient, LocalCluster(n_workers=2, threads_per_worker=2, **options) as running:
        yield running


@pytest.fixture(params=[(24, 40), (1, 600)], ids=["by feature", "by sample"])
def path(request, tmp_path):
    (tmp_path / "scratch").mkdir()
    with dask.config.set({"array.chunk-size": "32kB", "temporary-directory": str(tmp_path / "scratch")}):
        yield write(study(n_features=600, shift=0.1), tmp_path / "s.zarr", request.param)
    assert not list((tmp_path / "scratch").glob("oocore*"))


def test_a_cluster_gives_the_threaded_answer(cluster, path):
    data, sets = oocore.open_data(path), {"first": [f"g{number}" for number in range(90)]}

    def answers(progress):
        return (
            oocore.compare(data, "condition", rng=0, progress=progress).table,
            oocore.compare_sets(data, "condition", sets, rng=0, progress=progress),
            oocore.compare_features(data, "condition", strata="batch", rng=0).to_dataframe(),
        )

    expected = answers(False)
    with Client(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        for found, wanted in zip(answers(True), expected, strict=True):
            pd.testing.assert_frame_equal(found, wanted, check_exact=True)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"test": "voom"},
        {"test": "voom", "units": "donor"},
        {"test": "t", "relatedness": True},
        {"test": "t", "equal_var": False},
    ],
    ids=str,
)
def test_weights_are_found_on_a_cluster_and_held_chunks_stay_there(cluster, options):
    rng = np.random.default_rng(0)
    labels = {"arm": ("sample", np.arange(24) % 2), "donor": ("sample", np.arange(24) // 4)}
    counts = xr.DataArray(rng.poisson(rng.lognormal(3, 1, 300), (24, 300)), labels, ("sample", "gene"))
    expected = oocore.compare_features(counts, "arm", **options).compute()["pvalue"]
    with Client(cluster):
        # Nothing but the lazy p-values refers to the persisted chunks.
        lazy = oocore.compare_features(counts.chunk(gene=100).persist(), "arm", **options)["pvalue"]
        gc.collect()
        np.testing.assert_allclose(lazy.compute(), expected, rtol=1e-6)


def test_values_are_read_on_the_workers_only(cluster, path):
    here = os.getpid()

    def read(block):
        assert os.getpid() != here
        return block

    data = oocore.open_data(path)
    data = data.copy(data=data.data.map_blocks(read, meta=data.data._meta))
    with Client(cluster):
        assert oocore.compare(data, "condition", "energy", rng=0).n_features == 600


def test_the_command_line_joins_a_scheduler(cluster, path):
    before = cluster.scheduler.n_tasks
    arguments = ["compare", str(path), "--groups", "condition", "--seed", "0", "--json"]
    printed = CliRunner().invoke(app, [*arguments, "--scheduler", cluster.scheduler_address]).stdout
    assert json.loads(printed)["pvalue"] == oocore.compare(oocore.open_data(path), "condition", rng=0).pvalue
    assert cluster.scheduler.n_tasks > before


@pytest.mark.parametrize("progress", [False, True])
@pytest.mark.parametrize("opener", [oocore.open_data, xr.open_zarr])
def test_a_truncated_chunk_on_a_worker_names_the_store(cluster, tmp_path, opener, progress):
    path = write(study(), tmp_path / "damaged.zarr", (24, 50))
    chunk = path / "x" / "c" / "0" / "3"
    chunk.write_bytes(chunk.read_bytes()[:-100])
    with Client(cluster), pytest.raises(oocore.InputError, match=r"damaged\.zarr"):
        oocore.compare(opener(path), "condition", progress=progress)


def test_matrices_too_large_for_a_worker_are_refused(cluster):
    with Client(cluster), pytest.raises(oocore.InputError, match=r"a worker has 1\.86 GiB"):
        oocore.pairwise(np.zeros((12_000, 2)))


def test_a_worker_killed_mid_pass_changes_nothing(cluster, path, tmp_path):
    data, marker = oocore.open_data(path), tmp_path / "killed"
    expected = oocore.compare(data, "condition", rng=0)

    def die_once(block, block_id=None):
        if sum(block_id) == 3 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    data = data.copy(data=data.data.map_blocks(die_once, meta=data.data._meta))
    with Client(cluster) as client:
        found = oocore.compare(data, "condition", rng=0)
        client.wait_for_workers(2)
    assert marker.exists()
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)


@pytest.mark.parametrize("limit", ["16kB", "128MiB"], ids=["in bands", "in memory"])
def test_a_worker_killed_among_the_patches_changes_nothing(cluster, tmp_path, monkeypatch, limit):
    monkeypatch.setattr(bin_sums, "_SIDE_STEP", 100)
    data, marker, step = study(400, 20, shift=0.02), tmp_path / "killed", TasksAfterPass.step

    def die_once(function, of_rows, of_columns, lineup, rows, columns):
        if rows.start == 100 and columns.start == 200 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return function(of_rows, of_columns, lineup, rows, columns)

    def answer():
        return oocore.compare(data, "condition", strata="batch", bins=50, n_resamples=99, rng=0)

    with dask.config.set({"array.chunk-size": limit, "temporary-directory": str(tmp_path)}):
        expected = answer()
        monkeypatch.setattr(
            TasksAfterPass, "step", lambda self, kind, *task: step(self, kind, die_once, *task)
        )
        with Client(cluster) as client:
            found = answer()
            client.wait_for_workers(2)
    assert marker.exists()
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    assert not list(tmp_path.glob("oocore*"))


def test_a_screen_on_a_cluster_gives_the_threaded_answer(cluster):
    test = partial(
        oocore.compare_each, study(600, 5), np.arange(600) % 8 // 3, reference=0, n_resamples=99, rng=0
    )
    expected = test()
    with Client(cluster):
        pd.testing.assert_frame_equal(test(progress=True), expected, check_exact=True)


@pytest.mark.parametrize("split_by", [None, "half"])
def test_features_raise_and_keep_the_same_warnings_on_a_cluster(cluster, split_by):
    data = study().assign_coords(half=("sample", np.arange(24) // 12))
    depths = np.where(data.condition == "treated", 2, 1)
    data = data.copy(data=np.random.default_rng(0).poisson(np.outer(depths, np.geomspace(0.1, 50, 300))))

    def raised_and_kept(compute):
        with pytest.warns(oocore.OocoreWarning) as caught:
            found = compute(oocore.compare_features(data, "condition", test="t", split_by=split_by, rng=0))
        return [str(each.message) for each in caught if each.category is oocore.OocoreWarning], found.attrs

    raised, attrs = raised_and_kept(lambda lazy: lazy.compute())
    assert raised == attrs["warnings"]
    assert "times the depth" in raised[0]
    with Client(cluster) as client:
        assert raised_and_kept(lambda lazy: lazy.compute()) == (raised, attrs)
        assert raised_and_kept(lambda lazy: lazy.compute(progress=True)) == (raised, attrs)
        assert raised_and_kept(lambda lazy: client.compute(lazy).result()) == (raised, attrs)
        assert raised_and_kept(lambda lazy: lazy.persist().compute()) == (raised, attrs)
        assert raised_and_kept(lambda lazy: lazy["pvalue"].compute())[0] == raised
