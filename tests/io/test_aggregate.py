import warnings

import anndata
import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import oocore
from oocore import InputError, OocoreWarning, open_data
from oocore.arrays import Compact
from oocore.io.aggregating import sum_samples
from tests.stores import CountingStore, no_computing, study, write


def cells(layout=np.asarray, rate=1.0, n_cells=300):
    """Simulated counts of cells in no order, from ten libraries of five donors."""
    rng = np.random.default_rng(0)
    library = rng.integers(1, 11, n_cells)
    obs = pd.DataFrame(
        {
            "library": library,
            "donor": [f"d{number % 5}" for number in library],
            "kind": rng.choice(["T", "B", "NK"], n_cells),
            "quality": rng.random(n_cells),
        }
    )
    counts = rng.poisson(rate, (n_cells, 70)).astype(np.float32)
    return anndata.AnnData(layout(counts), obs.rename(index=str))


def labelled(values, **columns):
    dims = ("sample", *"xyz"[: values.ndim - 1])
    return xr.DataArray(values, {name: ("sample", column) for name, column in columns.items()}, dims)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("chunk_size", ["3kB", "128MiB"])
@pytest.mark.parametrize("rate", [0.01, 1.0])
def test_equals_a_groupby_in_pandas(tmp_path, layout, chunk_size, rate):
    adata = cells(layout, rate)
    adata.write_h5ad(tmp_path / "x.h5ad")
    with dask.config.set({"array.chunk-size": chunk_size}), no_computing():
        sums = open_data(tmp_path / "x.h5ad", where={"kind": "!=NK"}, aggregate="library,kind")
    adata = adata[adata.obs["kind"] != "NK"]
    grouped = adata.to_df().groupby([adata.obs["library"], adata.obs["kind"]], observed=True)
    expected = grouped.sum()
    np.testing.assert_array_equal(sums.values, expected)
    assert sums["sample"].values.tolist() == [f"{library}:{kind}" for library, kind in expected.index]
    assert sums["n_aggregated"].values.tolist() == grouped.size().tolist()
    assert sums["donor"].values.tolist() == [f"d{library % 5}" for library, _ in expected.index]
    assert "quality" not in sums.coords
    assert Compact.behind(sums.data).sparse == (layout is not np.asarray and rate < 1)


def test_crossed_names_and_lists_mean_the_same():
    ways = [open_data(cells(), aggregate=way) for way in ("donor:kind", "donor, kind", ["donor", "kind"])]
    xr.testing.assert_identical(ways[0], ways[1])
    xr.testing.assert_identical(ways[0], ways[2])


def test_sums_of_sums_count_the_cells():
    twice = open_data(open_data(cells(), aggregate="library,kind"), aggregate="donor")
    xr.testing.assert_equal(twice, open_data(cells(), aggregate="donor"))
    assert twice.attrs["aggregate"] == "library,kind; donor"


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_any_dimensions_and_chunks(axis):
    values = np.random.default_rng(0).normal(size=(40, 5, 6))
    labels = np.arange(40) % 3
    dims = ["x", "y"]
    dims.insert(axis, "sample")
    data = labelled(values).transpose(*dims).chunk(sample=1, x=2, y=4)
    sums = sum_samples(data, labels)
    assert sums.dims == data.dims
    expected = [values[labels == label].sum(axis=0) for label in range(3)]
    np.testing.assert_allclose(sums.transpose("sample", ...), expected)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("dtype", "column", "total"),
    [
        (bool, [1, 1, 1], 3),
        (np.uint8, [255, 255, 255], 765),
        (np.int32, [2**31 - 1, 2**31 - 1, 2], 2**32),
        (np.int64, [2**60, 1, 0], 2**60 + 1),
        (np.float32, [2**24, 1, 0], 2**24 + 1),
    ],
)
def test_no_digit_is_lost(layout, dtype, column, total):
    data = open_data(layout(np.array([column, column], dtype).T), sample_dim=0)
    assert sum_samples(data, ["a"] * 3).values.tolist() == [[total, total]]


def test_a_gap_makes_only_its_own_sum_missing():
    calls = np.array([[1, -1], [2, 1], [0, 2], [1, 1]], np.int8)
    packed = open_data(labelled(calls).assign_attrs(_FillValue=-1))
    assert Compact.behind(packed.data).missing == -1
    with_nan = open_data(sparse.csr_array(packed.values), sample_dim=0)
    for data in (packed, with_nan):
        np.testing.assert_array_equal(sum_samples(data, list("aabb")), [[3, np.nan], [1, 3]])


@pytest.mark.parametrize(("label", "condition"), [("b", "!=NA"), ("NA", "!=nan")])
def test_samples_without_a_key_are_refused_with_a_way_out(label, condition):
    data = labelled(np.ones((4, 3)), library=np.array(["a", "a", None, label], object))
    with pytest.raises(InputError, match=f"--where 'library{condition}'"):
        open_data(data, aggregate="library")
    assert open_data(data, aggregate="library", where={"library": condition})["n_aggregated"].sum() == 3


def test_what_cannot_be_summed():
    with pytest.raises(InputError, match="already transformed by log1p"):
        open_data(open_data(cells(), transform="log1p"), aggregate="donor")
    with pytest.raises(InputError, match="Distances cannot be summed"):
        open_data(oocore.pairwise(study(), "euclidean"), aggregate="batch")
    with pytest.raises(InputError, match="Did you mean 'donor'"):
        open_data(cells(), aggregate="kind:donr")
    with pytest.warns(OocoreWarning, match="nothing was summed"):
        open_data(cells(), aggregate="sample")


def test_warns_of_logarithms_that_scanpy_recorded(tmp_path):
    adata = cells()
    adata.layers["counts"] = adata.X.copy()
    adata.uns["log1p"] = {"base": 2}
    adata.write_h5ad(tmp_path / "x.h5ad")
    for source in (adata, tmp_path / "x.h5ad"):
        with pytest.warns(OocoreWarning, match="logarithms.*--variable"):
            open_data(source, aggregate="donor")
        with warnings.catch_warnings(action="error", category=OocoreWarning):
            open_data(source, aggregate="donor", variable="counts")


@pytest.mark.parametrize("transform", [None, "log1p", "log-cpm", "log-median-ratio", "thin"])
def test_the_cells_are_read_once_and_the_sums_are_transformed(tmp_path, transform):
    data = open_data(cells()).drop_attrs()
    store = CountingStore(write(data, tmp_path / "x.zarr", (50, 35)))
    with dask.config.set({"array.chunk-size": "8kB"}):
        values = open_data(store, aggregate="donor", transform=transform, rng=0).values
    assert list(store.reads.values()) == [1] * 12
    expected = data.to_pandas().astype(float).groupby(data["donor"].values).sum().to_numpy()
    if transform:
        expected = oocore.transform(expected, transform, rng=0)
    np.testing.assert_allclose(values, expected)


def test_stores_and_netcdf_keep_the_record(tmp_path):
    options = {"where": {"kind": ["B", "T"], "quality": ">0.1"}, "aggregate": "donor:kind"}
    sums = open_data(cells(sparse.csr_matrix, 0.01), **options)
    stored = oocore.convert(cells(sparse.csr_matrix, 0.01), tmp_path / "x.zarr", **options)
    sums.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    for again in (stored, open_data(tmp_path / "x.nc")):
        xr.testing.assert_equal(again, sums)
        assert again.attrs["where"] == "kind=B,T; quality>0.1"
        assert again.attrs["aggregate"] == "donor,kind"
