"""Files at URLs give what they give on a disk, and those that allow it are read by ranges."""

import pickle
import shutil

import anndata
import dask
import fsspec
import h5py
import nibabel
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

from benchmarks.serving import Fault
from oocore import InputError, open_data
from tests.io.test_examples import FOLDER, SOURCES

RNG = np.random.default_rng(0)
COUNTS = (RNG.integers(1, 999, (40, 6000)) * (RNG.random((40, 6000)) < 0.5)).astype("f4")
VOLUMES = RNG.normal(size=(24, 20, 16, 12)).astype("f4")
SMALL_TASKS = {"array.chunk-size": "512KiB"}


def h5ad(form, **options):
    def save(path):
        anndata.AnnData(form(COUNTS), layers={"twice": form(2 * COUNTS)}).write_h5ad(path, **options)

    return save


def save_scan(path, values):
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), path)


def save_netcdf(path):
    data = xr.DataArray(COUNTS, dims=("sample", "feature"), name="x")
    data.to_netcdf(
        path, engine="h5netcdf", encoding={"x": {"zlib": True, "shuffle": True, "fletcher32": True}}
    )


def save_matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("X", data=COUNTS.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
            "single"
        )
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_bed(path):
    path.write_bytes(b"\x6c\x1b\x01" + RNG.bytes(1000 * 400))
    path.with_suffix(".fam").write_text("".join(f"f s{n} 0 0 1 1\n" for n in range(4000)))
    path.with_suffix(".bim").write_text("".join(f"1 v{n} 0 {n} A G\n" for n in range(400)))


BY_RANGES = {
    "rows.npy": lambda path: np.save(path, COUNTS),
    "columns.npy": lambda path: np.save(path, np.asfortranarray(COUNTS).astype(">f8")),
    "cube.npy": lambda path: np.save(path, COUNTS.reshape(40, 30, 200)),
    "stored.npz": lambda path: np.savez(path, X=COUNTS, group=np.arange(40) % 2),
    "dense.h5ad": h5ad(np.asarray),
    "gzip.h5ad": h5ad(np.asarray, compression="gzip"),
    "csr.h5ad": h5ad(sparse.csr_matrix),
    "csc.h5ad": h5ad(sparse.csc_matrix, compression="lzf"),
    "series.nii": lambda path: save_scan(path, VOLUMES),
    "series.nii.gz": lambda path: save_scan(path, VOLUMES),
    "study.nc": save_netcdf,
    "study.mat": save_matlab,
    "study.bed": save_bed,
}


@pytest.mark.parametrize("name", BY_RANGES)
def test_the_values_are_fetched_by_the_tasks(server, over_http, tmp_path, name):
    BY_RANGES[name](tmp_path / name)
    options = {"sample_dim": 0} if name.endswith(("npy", "mat")) else {}
    with dask.config.set({"array.chunk-size": "128KiB"} if "nii" in name else SMALL_TASKS):
        data = over_http.open(name, **options)
    # In these small files, the labels are much of the whole.
    assert server.bytes_sent < 0.6 * (tmp_path / name).stat().st_size
    assert data.data.npartitions > 1
    local = open_data(tmp_path / name, **options)
    xr.testing.assert_equal(pickle.loads(pickle.dumps(data)), local)
    part = (slice(3, 9), slice(5, 12), slice(1, 8))[: data.ndim]
    xr.testing.assert_equal(data[part], local[part])


@pytest.mark.parametrize("name", BY_RANGES)
def test_a_file_that_changes_or_vanishes_is_noticed(over_s3, tmp_path, name):
    path = tmp_path / name
    BY_RANGES[name](path)
    data = over_s3.open(name, **({"sample_dim": 0} if name.endswith(("npy", "mat")) else {}))
    shutil.copyfile(path, tmp_path / "copy")
    (tmp_path / "copy").replace(path)
    with pytest.raises(InputError, match="has changed since it was opened"):
        data.compute()
    path.unlink()
    with pytest.raises(InputError, match="cannot be found now"):
        data.compute()


@pytest.mark.parametrize("name", SOURCES)
def test_every_example_reads_as_on_a_disk(server, over_s3, name):
    server.folder = FOLDER
    ignored = {"names": "file", "errors": "ignore"}
    xr.testing.assert_equal(
        over_s3.open(name).drop_vars(**ignored), open_data(FOLDER / name).drop_vars(**ignored)
    )


def test_a_layer_is_read_without_the_rest(server, over_s3, tmp_path):
    BY_RANGES["csr.h5ad"](tmp_path / "cells.h5ad")
    data = over_s3.open("cells.h5ad", variable="twice")
    server.reset_counts()
    np.testing.assert_array_equal(data.values, 2 * COUNTS)
    assert server.bytes_sent < 0.6 * (tmp_path / "cells.h5ad").stat().st_size


def test_hdf5_chunks_that_are_unwritten_or_skipped_their_filter(over_http, tmp_path):
    noise = RNG.integers(0, 2**31, (8, 300)).astype("i4")
    anndata.AnnData(noise).write_h5ad(tmp_path / "d.h5ad")
    with h5py.File(tmp_path / "d.h5ad", "r+") as file:
        del file["X"]
        # LZF leaves a chunk as it is if it cannot shrink it.
        values = file.create_dataset("X", noise.shape, "i4", chunks=(8, 70), compression="lzf", fillvalue=7)
        values[:, :70] = noise[:, :70]
        values[:, 200:] = 1
        assert values.id.get_chunk_info(0).filter_mask
        expected = values[...]
    np.testing.assert_array_equal(over_http.open("d.h5ad").values, expected)


@pytest.mark.parametrize("name", ["csr.h5ad", "stored.npz", "study.nc", "study.mat"])
def test_a_fault_while_the_labels_are_read_is_not_called_damage(server, over_http, tmp_path, name):
    BY_RANGES[name](tmp_path / name)
    server.faults = [Fault("", 503, after=1)]
    with (
        dask.config.set({"oocore.retry-time": 0}),
        pytest.raises(InputError, match="did not answer") as caught,
    ):
        over_http.open(name)
    assert "whole" not in str(caught.value)


def test_many_samples_do_not_cost_a_request_each_in_every_task(server, over_s3, tmp_path):
    values = RNG.integers(0, 9, (300, 100_000), np.int8)
    np.save(tmp_path / "d.npy", values)
    with dask.config.set({"array.chunk-size": "8MiB"}):
        data = over_s3.open("d.npy", sample_dim=0)
    server.reset_counts()
    np.testing.assert_array_equal(data.values, values)
    assert len(server.requests) == data.data.npartitions
    assert server.bytes_sent == values.nbytes


def test_a_server_without_ranges_is_downloaded_from_once(server, over_http, tmp_path):
    np.save(tmp_path / "d.npy", COUNTS)
    server.serves_ranges = False
    data = over_http.open("d.npy", sample_dim=0)
    server.reset_counts()
    np.testing.assert_array_equal(data.values, COUNTS)
    assert not server.requests


def test_an_empty_file_is_named(site, tmp_path):
    (tmp_path / "d.npy").touch()
    with pytest.raises(InputError, match="the file is empty"):
        site.open("d.npy")


def test_another_file_system_is_read_by_ranges_too(tmp_path):
    url = f"memory://{tmp_path.name}/d.npy"
    with fsspec.open(url, "wb") as file:
        np.save(file, COUNTS)
    data = open_data(url, sample_dim=0)
    np.testing.assert_array_equal(data[:, 10:20].values, COUNTS[:, 10:20])
    fsspec.filesystem("memory").rm(url)
    with pytest.raises(InputError, match="cannot be found now"):
        data.compute()


@pytest.fixture(params=["nii", "nii.gz"])
def scans(request, tmp_path):
    (tmp_path / "scans").mkdir()
    names = [f"scans/sub-{number}.{request.param}" for number in range(12)]
    for number, name in enumerate(names):
        save_scan(tmp_path / name, VOLUMES[..., number])
    save_scan(tmp_path / f"scans/mask.{request.param}", (VOLUMES[..., 0] > 1).astype("u1"))
    return names


def test_scans_by_a_pattern_with_a_mask_among_them(over_s3, scans):
    suffix = scans[0].partition(".")[2]
    with dask.config.set({"array.chunk-size": "128KiB"}):
        data = over_s3.open(f"scans/*.{suffix}", mask=over_s3.url(f"scans/mask.{suffix}"))
        values = data.values
    assert data["sample"].values.tolist() == [f"sub-{number}" for number in range(12)]
    np.testing.assert_array_equal(values, VOLUMES.T[:12, VOLUMES.T[0] > 1])


def test_signed_scans_in_a_list_and_beside_a_sheet(server, tmp_path, scans):
    server.signature = "sig=a-signature"
    signed = [f"{server.http}/{name}?{server.signature}" for name in scans]
    rows = [
        f"p{number},../{name},{url}" for number, (name, url) in enumerate(zip(scans, signed, strict=True))
    ]
    (tmp_path / "scans/sheet.csv").write_text("\n".join(["id,near,far", *rows]))
    sheet = f"{server.http}/scans/sheet.csv?{server.signature}"
    for data in (open_data(signed), open_data(sheet, variable="near"), open_data(sheet, variable="far")):
        np.testing.assert_array_equal(data.values, VOLUMES)
        assert "a-signature" not in str([data.attrs, *(each.values for each in data.coords.values())])
    with pytest.raises(InputError, match="given twice"):
        open_data([*signed, signed[0]])


def test_a_pattern_of_tables(over_s3, tmp_path):
    for name, rows in (("a", "s1,1,2\ns2,3,4"), ("b", "s3,5,6\ns4,7,8")):
        (tmp_path / f"{name}.csv").write_text(f"sample,g1,g2\n{rows}\n")
    xr.testing.assert_equal(over_s3.open("*.csv"), open_data(tmp_path / "*.csv"))
    with pytest.raises(InputError, match="no file matches"):
        over_s3.open("*.tsv")


def test_a_long_gzipped_series_is_unpacked_once(server, over_http, tmp_path):
    save_scan(tmp_path / "d.nii.gz", VOLUMES)
    with dask.config.set({"array.chunk-size": "32KiB"}):
        data = over_http.open("d.nii.gz")
    server.reset_counts()
    np.testing.assert_array_equal(data.values, VOLUMES)
    assert not server.requests


def test_a_streamed_series_is_checked_to_its_end(over_http, tmp_path):
    save_scan(tmp_path / "d.nii.gz", VOLUMES)
    content = (tmp_path / "d.nii.gz").read_bytes()
    (tmp_path / "d.nii.gz").write_bytes(content[:-8] + bytes(4) + content[-4:])
    with pytest.raises(InputError, match="not a whole NIfTI"):
        over_http.open("d.nii.gz")[..., :2].compute()
