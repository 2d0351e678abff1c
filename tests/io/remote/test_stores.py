"""Zarr stores at URLs: their values, the requests that they cost, and the guard against lost chunks."""

import shutil
import warnings

import dask
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, GzipCodec, ShardingCodec, TransposeCodec
from zarr.storage import FsspecStore, MemoryStore

from benchmarks.serving import Fault
from oocore import InputError, OocoreWarning, convert, open_data
from tests.stores import study, write

VALUES = np.random.default_rng(0).integers(1, 99, (11, 1030)).astype("i4")
DATA = study(12, 400)
LAYOUTS = {
    "plain": {"chunks": (4, 100)},
    "gzip": {"chunks": (4, 100), "compressors": GzipCodec()},
    "version 2": {"chunks": (4, 100), "zarr_format": 2, "order": "F"},
    "shards": {"chunks": (4, 20), "shards": (8, 400), "compressors": BloscCodec()},
    "transposed in shards": {"chunks": (4, 20), "shards": (8, 400), "filters": TransposeCodec(order=(1, 0))},
    "index first": {"chunks": (4, 20), "shards": {"shape": (8, 400), "index_location": "start"}},
    "compressed shards": {"chunks": (8, 400), "serializer": ShardingCodec(chunk_shape=(4, 100))},
}


def create(store, values=VALUES, **layout):
    with warnings.catch_warnings(action="ignore"):
        array = zarr.create_array(store, shape=values.shape, dtype=values.dtype, **layout)
        array[...] = values


@pytest.mark.filterwarnings("ignore:Combining a `sharding_indexed`")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_its_values(over_http, tmp_path, layout):
    values = VALUES.copy()
    # Chunks, and a whole shard, that are never written.
    values[:8, 100:800] = 0
    create(tmp_path / "d.zarr", values, **LAYOUTS[layout])
    with dask.config.set({"array.chunk-size": "48KiB"}):
        data = over_http.open("d.zarr", sample_dim=0)
    np.testing.assert_array_equal(data.values, values)
    np.testing.assert_array_equal(over_http.open("d.zarr", sample_dim=0).values, values)
    np.testing.assert_array_equal(data[3:9, 395:810].values, values[3:9, 395:810])


def test_a_chunk_costs_one_request_whether_it_is_there_or_not(server, over_s3, tmp_path):
    create(tmp_path / "d.zarr", VALUES * (np.arange(1030) < 200), chunks=(11, 100))
    data = over_s3.open("d.zarr", sample_dim=0)
    server.reset_counts()
    data.compute()
    assert sorted(server.requests) == sorted(f"GET d.zarr/c/0/{number}" for number in range(11))


def test_neighbours_in_a_shard_share_a_request(server, over_s3, tmp_path):
    create(tmp_path / "d.zarr", chunks=(11, 10), shards=(11, 1030))
    with dask.config.set({"array.chunk-size": "48KiB"}):
        data = over_s3.open("d.zarr", sample_dim=0)
    server.reset_counts()
    data.compute(scheduler="sync")
    assert data.data.npartitions > 1
    assert len(server.requests) == 1 + data.data.npartitions
    assert server.bytes_sent < 4 * (tmp_path / "d.zarr/c/0/0").stat().st_size


def test_a_damaged_or_replaced_shard_is_refused(site, tmp_path):
    create(tmp_path / "d.zarr", chunks=(11, 10), shards=(11, 1030))
    data = site.open("d.zarr", sample_dim=0)
    data[:, :50].compute()
    shard = tmp_path / "d.zarr/c/0/0"
    shard.write_bytes(shard.read_bytes()[:-1])
    with pytest.raises(InputError, match="c/0/0 has changed"):
        data[:, 50:100].compute()
    with pytest.raises(InputError, match=r"checksum.*damaged"):
        site.open("d.zarr", sample_dim=0).compute()


def test_a_chunk_that_appears_or_vanishes_is_noticed(over_s3, tmp_path):
    create(tmp_path / "d.zarr", VALUES * (np.arange(1030) < 200), chunks=(11, 100))
    data = over_s3.open("d.zarr", sample_dim=0)
    shutil.copy(tmp_path / "d.zarr/c/0/1", tmp_path / "d.zarr/c/0/5")
    with pytest.raises(InputError, match="c/0/5 has changed"):
        data.compute()
    data = over_s3.open("d.zarr", sample_dim=0)
    (tmp_path / "d.zarr/c/0/1").unlink()
    with pytest.raises(InputError, match="c/0/1 was there"):
        data.compute()


def test_a_store_on_the_web_that_is_written_again_is_noticed(over_http, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100))
    data = over_http.open("d.zarr")
    assert any("cannot be listed" in note for note in data.attrs["notes"])
    write(DATA + 1, tmp_path / "d.zarr", (12, 100), mode="w")
    with pytest.raises(InputError, match="has changed"):
        data.compute()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_consolidated_store_opens_without_listing_and_warns(server, over_s3, tmp_path, zarr_format):
    write(DATA, tmp_path / "d.zarr", (12, 100), zarr_format=zarr_format)
    server.forbids_listing = True
    with pytest.warns(OocoreWarning, match="listing is forbidden"):
        data = over_s3.open("d.zarr")
    np.testing.assert_array_equal(data.values, DATA.values)


def test_a_converted_store_needs_no_listing(server, site, tmp_path):
    convert(DATA, tmp_path / "d.zarr")
    server.faults = [Fault("^LIST", 403)]
    with warnings.catch_warnings(action="error", category=OocoreWarning):
        data = site.open("d.zarr")
    assert "listed" not in str(data.attrs["notes"])
    (tmp_path / "d.zarr/values/c/0/0").unlink()
    with pytest.raises(InputError, match="is missing"):
        data.compute()


def test_a_listing_that_keeps_failing_ends_the_opening(server, over_s3, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100))
    server.faults = [Fault("^LIST", 503)]
    with dask.config.set({"oocore.retry-time": 0}), pytest.raises(InputError, match="did not answer"):
        over_s3.open("d.zarr")


def test_without_listing_a_store_must_be_consolidated(server, site, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100), consolidated=False)
    server.faults = [Fault("^LIST", 403)]
    with pytest.raises(InputError, match="consolidate_metadata"):
        site.open("d.zarr")


def test_a_forbidden_document_is_not_taken_for_an_absent_one(server, over_s3, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100), consolidated=False, zarr_format=2)
    server.faults = [Fault("x/.zattrs", 403)]
    with pytest.raises(InputError, match=r"x/\.zattrs cannot be read.*credentials"):
        over_s3.open("d.zarr")


def test_an_array_that_only_the_consolidated_metadata_has_is_refused(over_s3, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100))
    shutil.rmtree(tmp_path / "d.zarr/x")
    with pytest.raises(InputError, match="lost the array 'x'"):
        over_s3.open("d.zarr")


def test_one_of_zarrs_own_stores_is_retried_too(server, tmp_path):
    write(DATA, tmp_path / "d.zarr", (12, 100))
    data = open_data(FsspecStore.from_url(f"{server.http}/d.zarr", read_only=True))
    server.faults = [Fault("x/c", 503, 1)]
    np.testing.assert_array_equal(data.values, DATA.values)


def test_any_store_that_lists_its_keys_is_guarded():
    files = {}
    create(MemoryStore(files), chunks=(11, 100))
    data = open_data(MemoryStore(files), sample_dim=0)
    del files["c/0/3"]
    with pytest.raises(InputError, match="c/0/3 was there"):
        data.compute()
