"""Stores that have lost a part, and sources that vanish or change after they were opened."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scipy import sparse
from zarr.storage import LocalStore, MemoryStore, WrapperStore

import oocore
from oocore import InputError, convert, open_data
from oocore.io.base.destination import Destination
from oocore.io.stores.store import open_store, write_store
from tests.archives import record
from tests.archives.conftest import FOLDER

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

VALUES = np.random.default_rng(0).poisson(5, (8, 60)).astype(np.int32)
KINDS = ["data", "distances", "result", "features"]


def first_release(kind, folder):
    shutil.unpack_archive(FOLDER / f"{kind}.zarr.zip", folder / "old.zarr")
    return folder / "old.zarr"


def this_release(kind, folder):
    write_store(open_store(first_release(kind, folder)), folder / "new.zarr", kind=kind)
    return folder / "new.zarr"


def read_whole(kind, store):
    if kind == "result":
        return oocore.load_result(store)
    return (open_store(store) if kind == "features" else open_data(store)).compute(scheduler="sync")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("release", [first_release, this_release])
def test_every_lost_chunk_of_our_own_stores_is_found(tmp_path, release, kind):
    store = release(kind, tmp_path)
    chunks = [path for path in store.rglob("*") if path.is_file() and path.name != "zarr.json"]
    assert len(chunks) > 4
    for chunk in chunks:
        aside = chunk.rename(tmp_path / "aside")
        with pytest.raises(InputError, match=f"{chunk.relative_to(store)} is missing"):
            read_whole(kind, store)
        aside.rename(chunk)
    read_whole(kind, store)


@pytest.mark.parametrize("release", [first_release, this_release])
def test_a_lost_array_and_a_chunk_lost_before_zipping_are_found(tmp_path, release):
    store = release("data", tmp_path)
    (store / "values/c/0/0").unlink()
    with pytest.raises(InputError, match="is missing"):
        open_data(shutil.make_archive(tmp_path / "study.zarr", "zip", store)).compute()
    shutil.rmtree(store / "sample")
    with pytest.raises(InputError, match="lost its arrays 'sample'"):
        open_data(store)


@pytest.mark.parametrize("dtype", ["int32", "uint8", "bool", "float32", "float64"])
@pytest.mark.parametrize("encoding", ["kept", "dropped", "opened"])
def test_a_copy_by_xarray_may_lack_its_empty_chunks(tmp_path, encoding, dtype):
    data = record.counts().copy(data=np.full((8, 60), np.nan if dtype[0] == "f" else 0, dtype))
    convert(data, tmp_path / "ours.zarr")
    copy = xr.open_zarr(tmp_path / "ours.zarr").load()
    if encoding == "opened":
        copy = open_data(tmp_path / "ours.zarr").drop_vars("cell type/state").drop_vars("comment")
        copy = copy.to_dataset(name="values").assign_attrs(oocore_format=1, oocore_kind="data")
    (copy.drop_encoding() if encoding == "dropped" else copy).to_zarr(tmp_path / "copy.zarr")
    found = open_data(tmp_path / "copy.zarr")
    assert found.dtype == dtype
    for name in ("visit", "smoker"):
        np.testing.assert_array_equal(found[name], data[name])
    np.testing.assert_array_equal(found, data)


def test_zeros_that_a_user_saves_with_our_attributes_or_in_our_store_open(tmp_path):
    data = record.counts().drop_vars(["cell type/state", "comment"])
    oocore.pairwise(data, "euclidean", missing="drop").to_zarr(tmp_path / "distances.zarr")
    assert not (tmp_path / "distances.zarr/visit/c").exists()
    assert not open_data(tmp_path / "distances.zarr")["visit"].any()
    store = first_release("data", tmp_path)
    added = xr.Dataset({"plate": ("sample", np.zeros(8, int))}, attrs=xr.open_zarr(store).attrs)
    added.to_zarr(store, mode="a")
    assert not open_data(store)["plate"].any()


def test_chunks_that_went_astray_fail_the_writing(tmp_path, monkeypatch):
    put = Destination.put
    monkeypatch.setattr(
        Destination, "put", lambda self, key, chunk: put(self, key.replace("/c/", "/d/"), chunk)
    )
    with pytest.raises(InputError, match="did not arrive"):
        convert(VALUES, tmp_path / "a.zarr")
    assert not list(tmp_path.iterdir())


def dataset(values):
    return xr.Dataset({"x": (("sample", "gene"), values)}, {"length": ("gene", values[0])})


def write_zip(path, values):
    dataset(values).to_zarr(path.with_name("unzipped"), mode="w")
    shutil.make_archive(path.with_suffix(""), "zip", path.with_name("unzipped"))


def write_h5ad(path, matrix):
    pytest.importorskip("anndata").AnnData(matrix).write_h5ad(path)


def write_nifti(path, values):
    pytest.importorskip("nibabel").Nifti1Image(values.T.reshape(3, 4, 5, 8), np.eye(4)).to_filename(path)


WRITERS = {
    "ours.zarr": lambda path, x: convert(x, path, overwrite=True),
    "v3.zarr": lambda path, x: dataset(x).to_zarr(path, mode="w"),
    "v2.zarr": lambda path, x: zarr.create_array(path, data=x, zarr_format=2, overwrite=True),
    "shards.zarr": lambda path, x: zarr.create_array(
        path, data=x, chunks=(4, 10), shards=(8, 20), overwrite=True
    ),
    "a.zip": write_zip,
    "a.npy": np.save,
    "a.npz": np.savez,
    "classic.nc": lambda path, x: dataset(x).to_netcdf(path, engine="scipy"),
    "hdf5.nc": lambda path, x: dataset(x).to_netcdf(path, engine="h5netcdf"),
    "dense.h5ad": write_h5ad,
    "sparse.h5ad": lambda path, x: write_h5ad(path, sparse.csr_matrix(x)),
    "a.nii": write_nifti,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_source_that_vanishes_or_changes_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name, VALUES)
    data = open_data(path)
    path.rename(tmp_path / "moved")
    with pytest.raises(InputError, match=f"{name}.*cannot be found now"):
        data.compute()
    (tmp_path / "moved").rename(path)
    assert data.sum() == VALUES.sum()
    WRITERS[name](path, VALUES[::-1].copy())
    with pytest.raises(InputError, match=f"{name}.*has changed since it was opened"):
        data.compute()
    assert open_data(path).sum() == VALUES.sum()


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(("start", "value"), [(0, 0), (0, 7), (40, 7)], ids=["deleted", "rewritten", "added"])
def test_one_chunk_that_changes_in_a_users_store_is_found(tmp_path, wrapped, start, value):
    array = zarr.create_array(tmp_path, shape=VALUES.shape, chunks=(8, 20), dtype="i4")
    array[:, :40] = VALUES[:, :40]
    data = open_data(WrapperStore(LocalStore(tmp_path, read_only=True)) if wrapped else tmp_path)
    assert data.sum() == VALUES[:, :40].sum()
    array[:, start : start + 20] = value
    with pytest.raises(InputError, match=f"c/0/{start // 20}"):
        data.compute()


def test_a_store_of_nothing_but_zeros_must_still_be_there(tmp_path):
    content = {}
    for store in (tmp_path / "a.zarr", MemoryStore(content)):
        zarr.create_array(store, shape=(4, 5), dtype="i4")
    opened = [open_data(tmp_path / "a.zarr"), open_data(MemoryStore(content))]
    shutil.rmtree(tmp_path / "a.zarr")
    content.clear()
    for data in opened:
        with pytest.raises(InputError, match="cannot be found now"):
            data.compute()


def test_labels_that_are_read_late_are_those_of_the_store_that_was_opened(tmp_path):
    dataset(VALUES).to_zarr(tmp_path / "a.zarr")
    data = open_data(tmp_path / "a.zarr")
    dataset(VALUES[::-1]).to_zarr(tmp_path / "a.zarr", mode="w")
    with pytest.raises(InputError, match="length/c/0 has changed"):
        data["length"].to_numpy()


def test_scans_that_trade_names_are_found_though_size_and_time_agree(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    for name, row in zip("ab", VALUES, strict=False):
        nibabel.Nifti1Image(row.reshape(3, 4, 5), np.eye(4)).to_filename(tmp_path / f"{name}.nii")
        os.utime(tmp_path / f"{name}.nii", (0, 0))
    data = open_data(str(tmp_path / "*.nii"))
    for old, new in ("ac", "ba", "cb"):
        (tmp_path / f"{old}.nii").rename(tmp_path / f"{new}.nii")
    with pytest.raises(InputError, match=r"a\.nii has changed"):
        data.compute()


def test_a_mapped_array_keeps_its_own_values_when_its_path_gets_another_file(tmp_path):
    np.save(tmp_path / "a.npy", VALUES), np.save(tmp_path / "b.npy", VALUES + 1)
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    before = open_data(mapped)
    (tmp_path / "b.npy").replace(tmp_path / "a.npy")
    np.testing.assert_array_equal(open_data(mapped), VALUES)
    with pytest.raises(InputError, match="has changed"):
        before.compute()


def test_a_store_that_only_the_workers_cannot_see(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "here").mkdir()
    dataset(VALUES).to_zarr(tmp_path / "here/a.zarr")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(**options):
        # The worker keeps the working folder that it started in.
        monkeypatch.chdir(tmp_path / "here")
        data = open_data(LocalStore("a.zarr", read_only=True))
        with pytest.raises(InputError, match="every worker must see it"):
            data.compute()
        assert oocore.compare(data, [0, 1] * 4, "energy").pvalue > 0


@pytest.mark.parametrize("opener", [xr.open_zarr, lambda path: xr.open_zarr(path)["values"][:, 1:] + 1])
def test_a_store_that_xarray_opened_is_checked_before_the_pass(tmp_path, opener):
    convert(pd.DataFrame(VALUES), store := tmp_path / "a.zarr", orientation="rows")
    data = opener(store)
    assert oocore.compare(data, [0, 1] * 4, "energy").pvalue > 0
    (store / "values/c/0/0").unlink()
    with pytest.raises(InputError, match="values/c/0/0 is missing"):
        oocore.compare(data, [0, 1] * 4, "energy")
    shutil.rmtree(store)
    with pytest.raises(InputError, match="cannot be found now"):
        oocore.compare(data, [0, 1] * 4, "energy")
