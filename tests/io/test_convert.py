import errno
import gc
import subprocess
import sys
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem
from scipy import sparse

from oocore import InputError, convert, open_data
from oocore.io.feature_export import write_features
from oocore.io.tables import decoding

VALUES = np.random.default_rng(5).normal(size=(20, 300)).round(3)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_table_becomes_plain_zarr_chunked_by_features(tmp_path, write, small_chunks, scratch, transposed):
    frame = pd.DataFrame(VALUES, [f"{n:03}" for n in range(20)], [f"g{n // 2}" for n in range(300)])
    sheet = pd.DataFrame({"id": frame.index, "cell type/state": ["α", "β", np.nan, "α"] * 5})
    data = convert(write((frame.T if transposed else frame).to_csv()), tmp_path / "a.zarr", samples=sheet)
    stored = xr.open_zarr(tmp_path / "a.zarr")
    np.testing.assert_array_equal(stored["values"], VALUES)
    assert stored["values"].encoding["chunks"] == (20, 12)
    assert stored.attrs["oocore_format"] == 1
    assert stored["sample"].values.tolist() == list(frame.index)
    assert stored["feature"].values.tolist() == list(frame.columns)
    assert pd.Series(data["cell type/state"]).equals(sheet["cell type/state"])
    gc.collect()
    assert not list(scratch.iterdir())


def test_chunks_by_sample_are_staged_and_cleaned_up(tmp_path, small_chunks, scratch):
    volumes = VALUES.reshape(20, 10, 30)
    data = convert(da.from_array(volumes, (3, 10, 30)), tmp_path / "a.zarr", sample_dim=0)
    np.testing.assert_array_equal(data.values, volumes)
    assert data.data.chunksize[0] == 20
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("kind", ["rows", "columns", "h5ad"])
def test_the_values_are_never_in_memory_whole(tmp_path, monkeypatch, kind):
    shape = (400, 4000)
    if kind == "h5ad":
        matrix = sparse.random(*shape, density=0.01, format="csr", random_state=0)
        pytest.importorskip("anndata").AnnData(matrix).write_h5ad(path := tmp_path / "a.h5ad")
    else:
        rows, columns = shape if kind == "rows" else shape[::-1]
        lines = ["sample" if kind == "rows" else "gene", *(f",c{n}" for n in range(columns)), "\n"]
        (path := tmp_path / "a.csv").write_text(
            "".join(lines + [f"r{n}{',1.5' * columns}\n" for n in range(rows)])
        )
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2**15)
    with dask.config.set({"array.chunk-size": "1MiB", "num_workers": 2}):
        convert(path, tmp_path / "imports.zarr")
        tracemalloc.start()
        data = convert(path, tmp_path / "a.zarr")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert data.shape == shape
    assert peak < data.nbytes / 2


def test_very_many_labels_survive_without_an_index(tmp_path, examples, monkeypatch):
    for module in ("tables.parsing", "arrays.labelled", "open"):
        monkeypatch.setattr(f"oocore.io.{module}.MOST_INDEXED_LABELS", 20)
    data = convert(examples / "counts.tsv", tmp_path / "a.zarr")
    assert "feature" not in data.indexes
    write_features(data.sum("sample").to_dataset(name="total"), tmp_path / "totals.csv")
    expected = pd.read_csv(examples / "counts.tsv", sep="\t", index_col=0).sum(axis=1)
    assert pd.read_csv(tmp_path / "totals.csv", index_col=0)["total"].to_dict() == expected.to_dict()


def test_nothing_is_overwritten_unasked(tmp_path):
    convert(VALUES, store := tmp_path / "a.zarr")
    with pytest.raises(InputError, match="already exists"):
        convert(-VALUES, store)
    np.testing.assert_array_equal(convert(-VALUES, store, overwrite=True), -VALUES)
    with pytest.raises(InputError, match="a folder that is not a Zarr store"):
        convert(VALUES, tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_full_disk_keeps_the_earlier_store(tmp_path, monkeypatch, small_chunks):
    convert(VALUES, store := tmp_path / "a.zarr")
    write = LocalFileSystem.pipe_file

    def fill_up(self, path, content):
        if len(list(tmp_path.glob(".*/a.zarr/values/c/0/*"))) > 8:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, path, content)

    monkeypatch.setattr(LocalFileSystem, "pipe_file", fill_up)
    with pytest.raises(InputError, match=r"a\.zarr: No space left on device\. Free some space"):
        convert(-VALUES, store, overwrite=True)
    np.testing.assert_array_equal(open_data(store), VALUES)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


KILLED = """
import os, sys, dask, dask.array as da, oocore

def die(block, block_id=None):
    return os._exit(9) if block_id == (0, 5) else block

with dask.config.set({"array.chunk-size": "8KiB", "scheduler": "sync"}):
    values = da.ones((20, 300), chunks=(20, 30)).map_blocks(die, dtype=float)
    oocore.convert(values, sys.argv[1], overwrite=True)
"""


def test_a_killed_conversion_keeps_the_earlier_store_and_leaves_none_that_opens(tmp_path):
    convert(VALUES, store := tmp_path / "a.zarr")
    assert subprocess.run([sys.executable, "-c", KILLED, store], check=False).returncode == 9
    np.testing.assert_array_equal(open_data(store), VALUES)
    (draft,) = tmp_path.glob(".*.partial/a.zarr")
    assert list(draft.glob("values/c/0/*"))
    with pytest.raises(InputError, match="interrupted"):
        open_data(draft)
    with pytest.raises(InputError):
        open_data(draft / "values")
