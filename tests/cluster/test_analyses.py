"""Every analysis, from a bucket, on workers that share no folder, gives the numbers of one machine."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import get_task_stream
from scipy import sparse

import oocore
from oocore.analyses import permuting
from oocore.arrays import Compact
from oocore.inference import permutation
from oocore.intermediate import sending
from oocore.stream import bin_sums, memory, neighbours
from tests.cluster.workers import dying_once, wait_until
from tests.stores import study, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

FEW = {"n_resamples": 99, "rng": 0}
SETS = {"first": [f"g{number}" for number in range(30)], "last": [f"g{number}" for number in range(50, 90)]}


def everything_in(result):
    """The parts of a comparison that rest on the data, as tables."""
    figures = [result.effect_size, *result.kind_pvalues.values(), *result.null_distribution]
    tables = [result.table, pd.DataFrame(figures), pd.DataFrame(result.distances)]
    return tables + [table for table in (result.leading_features, result.follow_ups) if table is not None]


ANALYSES = {
    "default": lambda data: everything_in(oocore.compare(data, "condition", **FEW)),
    "three groups": lambda data: everything_in(oocore.compare(data, "batch", "one-pass", **FEW)),
    "fitted null": lambda data: everything_in(oocore.compare(data, "condition", "mmd:null=moments", rng=0)),
    "bins": lambda data: everything_in(oocore.compare(data, "condition", bins=16, **FEW)),
    "bins with a covariate": lambda data: everything_in(
        oocore.compare(data, "condition", "energy", covariates="age", units="donor", bins=60, **FEW)
    ),
    "screen": lambda data: [oocore.compare_each(data, "guide", reference=[0, 1], **FEW)],
    "screen on matrices": lambda data: [
        oocore.compare_each(data, "guide", "edge-count", reference=[0, 1], **FEW)
    ],
    "neighbourhoods": lambda data: [oocore.compare_neighborhoods(data, "condition", split_by="half", **FEW)],
    "permanova": lambda data: [oocore.permanova(data, "age + condition", **FEW)],
    "sets": lambda data: [oocore.compare_sets(data, "condition", SETS, **FEW)],
    "features": lambda data: [oocore.compare_features(data, "condition", **FEW).to_dataframe()],
    "distances": lambda data: [pd.DataFrame(oocore.pairwise(data, "manhattan")["manhattan"].values)],
}


def assert_same(found, expected):
    assert len(found) == len(expected)
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """So little fits in a task that this small study takes the ways of a large one."""
    monkeypatch.setattr(bin_sums, "_SIDE_STEP", 50)
    monkeypatch.setattr(neighbours, "_SHORT_BAND", 20)
    monkeypatch.setattr(permuting, "_FEWEST_ROWS_TO_DIVIDE", 10)
    with dask.config.set({"array.chunk-size": "64kB"}):
        yield


@pytest.fixture(scope="module")
def annotated():
    data = study(120, 100, shift=0.25)
    number = np.arange(120)
    columns = {
        "guide": number // 2 % 5,
        "half": number // 60,
        "donor": number // 4 * 2 + number % 2,
        "age": np.random.default_rng(1).normal(size=30).repeat(4),
    }
    return data.assign_coords({name: ("sample", values) for name, values in columns.items()})


@pytest.fixture(scope="module")
def in_bucket(s3, annotated, tmp_path_factory):
    """Opens the study, which is chunked by sample."""
    files, options = s3
    path = write(annotated, tmp_path_factory.mktemp("analyses") / "rows.zarr", (30, 100))
    files.put(str(path), "study/analyses.zarr", recursive=True)
    return partial(oocore.open_data, "s3://study/analyses.zarr", storage_options=options)


@pytest.mark.parametrize("name", ANALYSES)
def test_workers_give_the_numbers_of_one_machine(on_workers, in_bucket, name):
    expected = ANALYSES[name](in_bucket())
    with on_workers():
        assert_same(ANALYSES[name](in_bucket()), expected)


@pytest.mark.parametrize("name", ["bins", "screen", "features"])
def test_sparse_rows_give_the_numbers_of_one_machine(on_workers, annotated, name):
    counts = sparse.csr_array(np.where(annotated.values > 1.4, annotated.values.round(1), 0))
    chunks = da.from_array(counts, (30, -1), asarray=False)
    data = annotated.copy(data=Compact(chunks, sparse=True, fill=0.1).expanded())
    with dask.config.set({"array.chunk-size": "16kB"}):
        expected = ANALYSES[name](data)
        with on_workers():
            assert_same(ANALYSES[name](data), expected)


def test_maps_are_enhanced(on_workers, s3, bucket, tmp_path):
    files, options = s3
    values = np.random.default_rng(0).normal(size=(12, 8, 6, 6))
    values[1::2, :4] += 1
    scans = xr.DataArray(values, {"arm": ("sample", np.arange(12) % 2)}, ("sample", "i", "j", "k"))
    files.put(str(write(scans, tmp_path / "scans.zarr", (2, 8, 6, 6))), bucket, recursive=True)
    plan = partial(oocore.compare_features, groups="arm", test="t", adjust="tfce", **FEW)
    expected = plan(oocore.open_data(bucket, storage_options=options)).compute()
    with on_workers():
        found = plan(oocore.open_data(bucket, storage_options=options)).compute()
    xr.testing.assert_equal(found, expected)
    assert expected["adjusted_pvalue"].min() < 0.05


def test_power_is_simulated(on_workers):
    simulate = partial(oocore.power, "liu-location", tests="energy", sizes=[10], n_runs=10, **FEW)
    expected = simulate().table
    with on_workers():
        assert_same([simulate().table], [expected])


@pytest.mark.parametrize(
    "analyse",
    [
        lambda data, **options: everything_in(oocore.compare(data, "condition", "one-pass", **options)),
        lambda data, **options: everything_in(oocore.compare(data, "condition", bins=40, **options)),
        lambda data, **options: [oocore.permanova(data, "age + condition", **options)],
    ],
    ids=["matrices", "bins", "permanova"],
)
def test_the_workers_share_the_permutations_of_one_machine(on_workers, annotated, monkeypatch, analyse):
    def refuse(*arguments, **keywords):
        raise AssertionError("The client permuted.")

    with dask.config.set({"array.chunk-size": "128MiB"}):
        expected = analyse(annotated, n_resamples=2999, rng=0)
        monkeypatch.setattr(permutation, "resample", refuse)
        with on_workers() as client:
            with get_task_stream(client) as stream:
                assert_same(analyse(annotated, n_resamples=2999, rng=0), expected)
            testing = {task["worker"] for task in stream.data if "oocore_test" in str(task["key"])}
            assert testing == set(client.nthreads())


def test_tests_too_large_for_the_workers_run_on_the_client(on_workers, in_bucket, monkeypatch):
    expected = ANALYSES["default"](in_bucket())
    monkeypatch.setattr(memory, "room_on", lambda worker: 2**17)
    with on_workers(), pytest.warns(oocore.OocoreWarning, match="permutations ran on the client"):
        assert_same(ANALYSES["default"](in_bucket()), expected)


def test_a_pass_too_large_for_the_workers_takes_bins_and_says_so(on_workers, monkeypatch):
    monkeypatch.setattr(memory, "room_on", lambda worker: 2**26)
    values = np.random.default_rng(0).normal(size=(2100, 2))
    test = partial(oocore.compare, values, np.arange(2100) % 2, "energy", **FEW)
    with dask.config.set({"array.chunk-size": "128MiB"}):
        expected = test(bins=1024)
        with on_workers(), pytest.warns(oocore.OocoreWarning, match="too little memory for matrices"):
            found = test()
    assert_same([found.table], [expected.table])


def test_bands_too_large_for_the_workers_are_refused_before_the_pass(on_workers, in_bucket, monkeypatch):
    monkeypatch.setattr(memory, "room_on", lambda worker: 2**16)
    with on_workers() as client:
        data = in_bucket()
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        with pytest.raises(oocore.InputError, match=r"Holding all features of .* a worker has"):
            oocore.compare(data, "condition", "energy", bins=16)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) == before


@pytest.mark.parametrize("name", ["default", "features"])
def test_a_worker_killed_while_chunks_are_exchanged_changes_nothing(on_workers, in_bucket, name):
    data = in_bucket()
    expected = ANALYSES[name](data)
    with on_workers() as client, dying_once(client) as die_once:

        def read(block, block_id=None):
            if block_id == (3, 0):
                die_once()
            return block

        found = ANALYSES[name](data.copy(data=data.data.map_blocks(read, meta=data.data._meta)))
    assert_same(found, expected)


@pytest.mark.parametrize("is_sent", [False, True], ids=["read by the workers", "sent by the client"])
def test_a_worker_killed_among_the_permutations_changes_nothing(
    on_workers, in_bucket, annotated, tmp_path, monkeypatch, is_sent
):
    monkeypatch.setattr(sending, "MOST_IN_GRAPH", 0)
    data = oocore.open_data(write(annotated, tmp_path / "s.zarr", (120, 25))) if is_sent else in_bucket()
    expected = ANALYSES["default"](data)
    permute_share = permuting._permute_share
    with on_workers() as client, dying_once(client) as die_once:

        def permute(test, share, advance):
            die_once()
            return permute_share(test, share, advance)

        monkeypatch.setattr(permuting, "_permute_share", permute)
        found = ANALYSES["default"](data)
    assert_same(found, expected)


def test_the_workers_hold_nothing_afterwards(on_workers, in_bucket):
    with on_workers() as client:
        result = oocore.compare(in_bucket(), "batch", **FEW)
        wait_until(lambda: not any(client.has_what().values()))
    assert len(result.follow_ups) == 3


def test_a_lazy_result_of_a_cluster_can_be_computed_without_it(on_workers, in_bucket):
    with on_workers():
        lazy = oocore.pairwise(in_bucket())
    xr.testing.assert_equal(lazy.compute(), oocore.pairwise(in_bucket()).compute())


def test_a_lazy_result_from_before_the_cluster_is_refused_with_the_way_out(on_workers, workers, in_bucket):
    with dask.config.set({"temporary-directory": str(workers.scratch)}):
        lazy = oocore.pairwise(in_bucket())
    with on_workers(), pytest.raises(oocore.InputError, match="again while the Client is open"):
        lazy.compute()
