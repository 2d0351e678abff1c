import anndata
import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import oocore
from oocore import InputError, open_data
from oocore.arrays import Compact
from oocore.cli.reading import parse_where
from oocore.io.stores.store import write_store
from tests.stores import CountingStore, no_computing, study, write

SHEET = pd.DataFrame(
    {
        "tissue": ["liver", "lung", "skin", None, "liver", "lung"],
        "age": [30, 50, 65, 70, np.nan, 49.5],
        "visit": [1, 2, 1, 2, 3, 3],
        "dose": np.array([0.1, 0.2, 0.1, 0.3, 0.1, 0.2], np.float32),
        "smokes": [True, False, True, False, False, False],
        "band": [">=50", "<50", ">=50", "<50", "<50", "<50"],
        "seen": pd.date_range("2024-03-29 15:00", periods=6),
        "wait": pd.to_timedelta([1, 2, 3, 4, 5, 6], "D"),
        "born": ["1990-01-05", "1971-02-01", "1959-12-31", "1954-06-01", "1980-01-01", "1974-07-07"],
    },
    index=list("abcdef"),
)


def annotated():
    coordinates = {name: ("sample", column.to_numpy()) for name, column in SHEET.items()}
    values = np.random.default_rng(0).normal(size=(6, 4))
    return xr.DataArray(values, {"sample": SHEET.index.to_numpy(), **coordinates}, ("sample", "feature"))


@pytest.mark.parametrize(
    ("where", "ids"),
    [
        ({"tissue": "liver"}, "ae"),
        ({"tissue": ["skin", "liver"]}, "ace"),
        ({"tissue": {"skin", "liver"}}, "ace"),
        ({"tissue": "!=liver"}, "bcf"),
        ({"tissue": ["!=liver", "!= lung"]}, "c"),
        ({"tissue": ["==liver", None]}, "ade"),
        ({"tissue": "!=NA"}, "abcef"),
        ({"age": ">=50"}, "bcd"),
        ({"age": [">30", "<=65"]}, "bcf"),
        ({"age": "NA"}, "e"),
        ({"age": "5e1"}, "b"),
        ({"age": "<50", "tissue": "lung"}, "f"),
        ({"visit": ["1", 3.0]}, "acef"),
        ({"visit": range(2, 4)}, "bdef"),
        ({"visit": np.array([1, 2])}, "abcd"),
        ({"dose": 0.1}, "ace"),
        ({"dose": "<=0.1"}, "ace"),
        ({"smokes": True}, "ac"),
        ({"smokes": "false"}, "bdef"),
        ({"band": ">=50"}, "ac"),
        ({"band": "!=>=50"}, "bdef"),
        ({"seen": "<=2024-03-31"}, "abc"),
        ({"seen": "2024-03-30"}, "b"),
        ({"seen": ">2024-04-02 14:00"}, "ef"),
        ({"seen": pd.Timestamp("2024-03-30 15:00")}, "b"),
        ({"born": "<1972-01-01"}, "bcd"),
        ({"wait": ">4 days"}, "ef"),
        ({"sample": ["f", "b"]}, "bf"),
        ({"tissue:visit": ["liver:3", "lung:2"]}, "be"),
    ],
)
def test_keeps_the_samples_that_meet_the_conditions(where, ids):
    with no_computing():
        kept = open_data(annotated(), where=where)
    assert "".join(kept["sample"].values) == ids
    np.testing.assert_array_equal(kept, annotated().sel(sample=list(ids)))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"tisue": "liver"}, "Did you mean 'tissue'.*'age'"),
        ({"tissue:stage": "liver:1"}, "'stage'"),
        ({"tissue": ["liver", "lnug"]}, "'lnug'.*'liver', 'lung', 'skin'"),
        ({"tissue": "!=lever"}, "'lever'.*'liver', 'lung', 'skin'"),
        ({"visit": 4}, "'1', '2', '3'"),
        ({"age": ">100"}, "No sample has age>100.*'70'"),
        ({"tissue": "skin", "visit": 2}, "No sample.*'tissue' has 'lung'.*'visit' has '1'"),
        ({"tissue": ">liver"}, "must both be numbers"),
        ({"age": ">2*20"}, "must both be numbers"),
        ({"seen": ">03/04/2024"}, "dates such as"),
        ({"wait": ">4"}, "durations such as"),
        ({"tissue": []}, "needs a value"),
        ({"age": lambda age: age > 3}, "needs a value"),
        ("age>3", "maps the names"),
    ],
)
def test_errors_say_what_there_is(where, message):
    with pytest.raises(InputError, match=message):
        open_data(annotated(), where=where)


def test_notes_count_the_kept_and_the_missing():
    kept = open_data(annotated(), where={"age": ">=50", "visit": [1, 2, 3]})
    assert kept.attrs["notes"][-2:] == [
        "Kept 3 of 6 samples, where age>=50; visit=1,2,3.",
        "Left out 1 with no value of 'age'.",
    ]
    assert open_data(kept, where={"visit": 2}).attrs["where"] == "age>=50; visit=1,2,3; visit=2"


@pytest.mark.parametrize(
    ("flags", "where"),
    [
        (["cell type=B, T"], {"cell type": ["B", "T"]}),
        (['kind="T, naive",B', "kind=NK"], {"kind": ["T, naive", "B", "NK"]}),
        (["age >= 50", "age<65"], {"age": [">=50", "<65"]}),
        (["age>=50,<65"], {"age": [">=50", "<65"]}),
        (["tissue!=liver,lung"], {"tissue": ["!=liver", "!=lung"]}),
        (["band=>=50"], {"band": [">=50"]}),
        (['"age>50"=yes'], {"age>50": ["yes"]}),
    ],
)
def test_flags(flags, where):
    assert parse_where(flags) == where


@pytest.mark.parametrize("flag", ["age", "=3", "age="])
def test_a_flag_needs_all_its_parts(flag):
    with pytest.raises(InputError, match="needs a column, an operator and a value"):
        parse_where([flag])


def test_chunks_without_a_chosen_sample_are_not_read(tmp_path):
    store = CountingStore(write(study(), tmp_path / "x.zarr", (4, 300)))
    with dask.config.set({"array.chunk-size": "10kB"}):
        kept = open_data(store, where={"batch": [0, 2], "condition": "treated"})
    assert not store.reads
    expected = study().isel(sample=[1, 3, 5, 7, 17, 19, 21, 23])
    np.testing.assert_array_equal(kept.values, expected)
    assert store.reads == {f"x/c/{row}/0": 1 for row in (0, 1, 4, 5)}
    assert kept.chunks[0] == (4, 4)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
def test_sparse_data_stays_sparse_and_gives_the_same_test(tmp_path, layout):
    counts = np.random.default_rng(0).poisson(0.2, (60, 50)).astype(np.float32)
    obs = pd.DataFrame({"kind": np.resize(list("BTN"), 60), "arm": np.resize(list("xy"), 60)})
    var = pd.DataFrame(index=[f"g{number}" for number in range(50)])
    anndata.AnnData(layout(counts), obs.rename(index=str), var).write_h5ad(tmp_path / "x.h5ad")
    with dask.config.set({"array.chunk-size": "8kB"}):
        kept = open_data(tmp_path / "x.h5ad", where={"kind": "!=T"}, exclude="g4?")
    rows = (obs["kind"] != "T").to_numpy()
    chunks = Compact.behind(kept.data).values.to_delayed().ravel()
    assert all(sparse.issparse(chunk) for chunk in dask.compute(*chunks))
    np.testing.assert_array_equal(kept.values, counts[rows, :40])
    ours = oocore.pairwise(kept, "euclidean")["euclidean"]
    np.testing.assert_allclose(ours, oocore.pairwise(counts[rows, :40], "euclidean")["euclidean"], atol=1e-5)


def test_genotypes_stay_packed(tmp_path):
    from bed_reader import to_bed

    calls = np.random.default_rng(0).choice([0, 1, 2, np.nan], (8, 12))
    to_bed(tmp_path / "x.bed", calls, {"sex": [1, 2] * 4})
    kept = open_data(tmp_path / "x.bed", where={"sample": ["iid2", "iid7"]}, exclude="sid12")
    assert Compact.behind(kept.data).values.compute().dtype == np.int8
    np.testing.assert_array_equal(kept.values, calls[[1, 6], :11])


@pytest.mark.parametrize("saved", [False, True])
def test_distances_lose_rows_and_columns(tmp_path, saved):
    distances = oocore.pairwise(study(), "euclidean").compute()
    matrix = distances["euclidean"].values
    source = distances["euclidean"].to_pandas()
    options = {"samples": study()["batch"].to_series().reset_index()}
    if saved:
        source = tmp_path / "distances.zarr"
        options = {}
        write_store(distances, source, kind="distances")
    kept = open_data(source, where={"batch": 1}, **options)
    (values,) = kept.data_vars.values()
    np.testing.assert_allclose(values, matrix[8:16, 8:16])
    ours = oocore.compare(kept, [0, 1] * 4, "energy", rng=0)
    theirs = oocore.compare(study()[8:16], [0, 1] * 4, "energy", rng=0)
    assert ours.pvalue == theirs.pvalue


@pytest.mark.parametrize("options", [{"where": {"batch": 0}}, {"aggregate": "batch"}])
def test_guards_on_inputs_and_lost_chunks_hold(tmp_path, options):
    store = tmp_path / "x.zarr"
    oocore.convert(study(), store)
    opened = open_data(xr.open_zarr(store)["values"], **options)
    with pytest.raises(InputError, match="would replace"):
        oocore.convert(opened, store, overwrite=True)
    (store / "values/c/0/0").unlink()
    with pytest.raises(InputError, match="values/c/0/0"):
        oocore.pairwise(opened, "euclidean")
    with pytest.raises(InputError, match="values/c/0/0"):
        open_data(store, **options).compute()
