"""Zarr stores: local, zipped, and on an S3 server on loopback."""

import re
from collections import Counter

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, GzipCodec, ZstdCodec
from zarr.storage import LocalStore, WrapperStore

from oocore import InputError, OocoreWarning, convert, open_data

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "error::oocore.OocoreWarning")

VALUES = np.random.default_rng(4).poisson(1.0, (12, 400)).astype(np.int32)
ARMS = np.array(["a", "b"] * 6, object)


def save(store, zarr_format=3, storage_options=None, **encoding):
    dataset = xr.Dataset({"x": (("sample", "gene"), VALUES)}, {"arm": ("sample", ARMS)})
    encoding = {"x": {"chunks": (12, 100)} | encoding}
    dataset.to_zarr(store, zarr_format=zarr_format, encoding=encoding, storage_options=storage_options)
    return store


class CountingStore(WrapperStore):
    reads = Counter()  # noqa: RUF012

    async def get(self, key, prototype, byte_range=None):
        if re.match(r"x/(c/)?\d", key):
            self.reads[key] += 1
        return await self._store.get(key, prototype, byte_range)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("chunks", [(12, 100), (1, 400), (5, 30)])
def test_opening_reads_no_values_and_computing_reads_each_chunk_once(
    tmp_path, small_chunks, zarr_format, chunks
):
    save(tmp_path, zarr_format, chunks=chunks)
    CountingStore.reads.clear()
    data = open_data(CountingStore(LocalStore(tmp_path, read_only=True)), transform="log1p")
    assert data["arm"].values.tolist() == list(ARMS)
    assert not CountingStore.reads
    np.testing.assert_allclose(data.values, np.log1p(VALUES))
    assert list(CountingStore.reads.values()) == [1] * zarr.open_array(tmp_path / "x").nchunks


def test_tiny_chunks_are_gathered_and_shards_are_split(tmp_path, small_chunks):
    tiny = open_data(save(tmp_path / "tiny", chunks=(12, 2)))
    sharded = open_data(save(tmp_path / "sharded", chunks=(6, 20), shards=(12, 400)))
    for data in (tiny, sharded):
        assert data.data.numblocks == (1, 10)
        np.testing.assert_array_equal(data.values, VALUES)


def zero_filled(path, **attrs):
    array = zarr.open_group(path, mode="w", zarr_format=2).create_array(
        "x",
        shape=VALUES.shape,
        dtype="i4",
        fill_value=0,
        attributes={"_ARRAY_DIMENSIONS": ["sample", "gene"]} | attrs,
    )
    array[:] = VALUES
    return path


def test_zeros_under_a_fill_value_of_zero_are_zeros_and_the_doubt_is_stated(tmp_path):
    with pytest.warns(OocoreWarning, match="fill value 0.*Zeros are read as zeros"):
        np.testing.assert_array_equal(open_data(zero_filled(tmp_path)), VALUES)
    np.testing.assert_array_equal(open_data(tmp_path, missing_value="nan"), VALUES)
    np.testing.assert_array_equal(open_data(tmp_path, missing_value=0), np.where(VALUES, VALUES, np.nan))


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
def test_zeros_that_are_declared_missing_are_missing(tmp_path, key):
    np.testing.assert_array_equal(
        open_data(zero_filled(tmp_path, **{key: 0})), np.where(VALUES, VALUES, np.nan)
    )


def test_another_fill_value_is_missing(tmp_path):
    np.testing.assert_array_equal(
        open_data(save(tmp_path, 2, _FillValue=2)), np.where(VALUES == 2, np.nan, VALUES)
    )


@pytest.mark.parametrize("keep", [0, 10, -3])
@pytest.mark.parametrize(
    "encoding",
    [{"compressors": x} for x in (None, ZstdCodec(), BloscCodec(), GzipCodec())]
    + [{"zarr_format": 2}, {"chunks": (6, 50), "shards": (12, 100)}],
    ids=["raw", "zstd", "blosc", "gzip", "v2", "shard"],
)
def test_a_truncated_chunk_names_the_store(tmp_path, encoding, keep):
    store = save(tmp_path / "study.zarr", **encoding)
    chunk = store / ("x/0.2" if "zarr_format" in encoding else "x/c/0/2")
    chunk.write_bytes(chunk.read_bytes()[:keep])
    data = open_data(store)
    with pytest.raises(InputError, match=r"study\.zarr: .*cut short"):
        data.compute()


def test_a_newer_format_and_an_unknown_sample_dimension_are_refused(tmp_path):
    xr.Dataset({"x": (("time", "place"), VALUES)}).to_zarr(tmp_path)
    with pytest.raises(InputError, match=r"which of the dimensions time \(12\), place \(400\)"):
        open_data(tmp_path)
    assert open_data(tmp_path, sample_dim="place").dims == ("time", "sample")
    zarr.open_group(tmp_path).attrs["oocore_format"] = 2
    with pytest.raises(InputError, match="Upgrade oocore"):
        open_data(tmp_path, sample_dim="place")


@pytest.mark.parametrize("encoding", [{"zarr_format": 2}, {"chunks": (6, 50), "shards": (12, 200)}], ids=str)
def test_a_remote_store(s3, tmp_path, encoding):
    files, options = s3
    url = f"s3://study/{len(encoding)}.zarr"
    files.put(str(save(tmp_path / "local", **encoding)), url, recursive=True)
    data = convert(url, tmp_path / "copy.zarr", storage_options=options)
    np.testing.assert_array_equal(data.values, VALUES)
    assert data["arm"].values.tolist() == list(ARMS)
    assert "dummy" not in str(data.attrs)
    chunk = f"{url}/x/" + ("0.1" if "zarr_format" in encoding else "c/0/1")
    files.pipe(chunk, files.cat(chunk)[:-9])
    with pytest.raises(InputError, match=f"{url}: .*cut short"):
        open_data(url, storage_options=options).compute()


def test_a_remote_store_that_loses_or_changes_a_chunk(s3, tmp_path):
    files, options = s3
    convert(VALUES, tmp_path / "ours.zarr")
    files.put(str(tmp_path / "ours.zarr"), "study/ours.zarr", recursive=True)
    files.rm("study/ours.zarr/values/c/0/0")
    with pytest.raises(InputError, match="is missing"):
        open_data("s3://study/ours.zarr", storage_options=options).compute()
    files.put(str(save(tmp_path / "theirs.zarr")), "study/theirs.zarr", recursive=True)
    data = open_data("s3://study/theirs.zarr", storage_options=options)
    files.copy("study/theirs.zarr/x/c/0/0", "study/theirs.zarr/x/c/0/1")
    with pytest.raises(InputError, match="x/c/0/1 has changed"):
        data.compute()
    files.rm("study/theirs.zarr", recursive=True)
    with pytest.raises(InputError, match="cannot be found now"):
        data.compute()


def test_a_remote_table_and_its_sheet(s3, examples):
    files, options = s3
    for name in ("counts.tsv", "samples.csv"):
        files.put(str(examples / name), f"study/{name}")
    data = open_data("s3://study/counts.tsv", samples="s3://study/samples.csv", storage_options=options)
    xr.testing.assert_equal(data, open_data(examples / "counts.tsv", samples=examples / "samples.csv"))


@pytest.mark.parametrize("name", ["absent.zarr", "absent.csv"])
def test_a_remote_source_that_is_absent_is_named(s3, name):
    with pytest.raises(InputError, match=f"s3://study/{name}.*Check the"):
        open_data(f"s3://study/{name}", storage_options=s3[1])
