import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import oocore
from tests.stores import CountingStore, study, write

DATA = study(40, shift=0.2)
NAMES = DATA["feature"].values
SETS = {"first": NAMES[:200], "middle": NAMES[100:251], "scattered": NAMES[::7]}


@pytest.mark.parametrize("limit", ["16kB", "128MiB"], ids=["running totals", "gathered values"])
@pytest.mark.parametrize(
    ("tests", "options"),
    [
        (oocore.CramerVonMises(), {}),
        (oocore.Energy(metric="correlation"), {"standardize": True}),
        (oocore.Energy(metric=oocore.Separable(np.abs, block=3)), {"strata": "batch"}),
        (["mmd", "log-rank"], {"missing": "drop"}),
        (None, {"missing": "impute"}),
    ],
)
def test_each_set_equals_compare_on_its_features_in_one_read(tmp_path, limit, tests, options):
    data = DATA.copy()
    if "missing" in options:
        data[3, [7, 150]] = np.nan
    store = CountingStore(write(data, tmp_path / "s.zarr", (40, 20)))
    options = options | {"n_resamples": 199, "rng": 0}
    with dask.config.set({"array.chunk-size": limit}):
        table = oocore.compare_sets(oocore.open_data(store), "condition", SETS, tests, **options)
    assert set(store.reads.values()) == {1}
    assert list(table.index) == list(SETS)
    for name, row in table.iterrows():
        alone = oocore.compare(data.sel(feature=SETS[name]), "condition", tests, **options)
        assert (row.statistic, row.pvalue, row.n_features) == pytest.approx(
            (alone.statistic, alone.pvalue, alone.n_features), rel=1e-10
        )
    np.testing.assert_allclose(table["adjusted_pvalue"], stats.false_discovery_control(table["pvalue"]))


def test_moments_are_used_only_where_they_hold():
    data = study(60, shift=0.5)
    table = oocore.compare_sets(data, "condition", SETS)
    assert set(table["null"]) == {"moments"}
    assert table["pvalue"].max() < 1e-6
    for options in (
        {"strata": "batch"},
        {"groups": "batch"},
        {"data": data[:10]},
        {"tests": "energy:null=permutation"},
    ):
        table = oocore.compare_sets(**{"data": data, "groups": "condition", "sets": SETS} | options)
        assert set(table["null"]) == {"permutation"}


@pytest.mark.parametrize(
    ("test", "message"),
    [("biswas-ghosh:null=chi2", "chi2 null may not hold"), ("mmd:bandwidth=0.1", "underflowed")],
)
def test_a_tests_own_warnings_reach_the_table(test, message):
    with pytest.warns(oocore.OocoreWarning, match=f"3 sets, 'first'.*{message}"):
        oocore.compare_sets(DATA, "condition", SETS, test)


def test_a_gmt_file_with_unknown_members_and_small_sets(tmp_path):
    path = tmp_path / "pathways.gmt"
    path.write_text("big\tnote\tg1\tg2\tg3\tg4\tg5\tg5\tnope\nsmall\tnote\tg1\tg2\n")
    with pytest.warns(oocore.OocoreWarning) as caught:
        table = oocore.compare_sets(DATA, "condition", str(path))
    assert table[["n_features", "n_unknown"]].to_dict("index") == {"big": {"n_features": 5, "n_unknown": 1}}
    assert (table.attrs["unknown"], list(table.attrs["skipped"])) == ({"big": ["nope"]}, ["small"])
    assert ["'nope'" in str(caught[0].message), "'small'" in str(caught[1].message)] == [True, True]


def test_members_are_found_in_a_coordinate_of_repeated_symbols():
    data = DATA.assign_coords(symbol=("feature", [f"GENE{number // 3}" for number in range(300)]))
    table = oocore.compare_sets(data, "condition", {"pair": ["GENE0", "GENE1"]})
    assert table.attrs["matched_by"] == "symbol"
    assert table["statistic"].item() == oocore.compare(DATA[:, :6], "condition", "cramer-von-mises").statistic


def test_an_atlas_over_a_volume():
    values = np.random.default_rng(0).normal(size=(4, 20, 5, 6))
    atlas = xr.DataArray(np.random.default_rng(1).choice(["left", "right", ""], (6, 4)), dims=("z", "x"))
    data, groups = xr.DataArray(values, {"region": atlas}, ("x", "sample", "y", "z")), np.arange(20) % 2
    inside = np.broadcast_to((atlas == "left").values.T[:, None], (4, 5, 6))
    expected = oocore.compare(np.moveaxis(values, 1, 0)[:, inside], groups, "energy").statistic
    for sets in ("region", atlas, {"left": atlas == "left", "right": (~inside).tolist()}):
        table = oocore.compare_sets(data.chunk(y=2), groups, sets, "energy")
        assert list(table.index) == ["left", "right"]
        assert table.loc["left", "statistic"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ({"other": ["TP53", "ABL1"]}, "No member of any set, such as 'ABL1'.*labelled 'g0'"),
        ({"tiny": ["g1"]}, "fewer than min_size=5"),
        ({"text": "g1"}, "must be a list"),
        ({}, "at least one set"),
        ("atlas", "Unknown GMT file or feature coordinate"),
        ("absent.gmt", "absent.gmt"),
        (xr.DataArray([1, 2], dims="feature"), "sizes"),
    ],
)
def test_bad_sets(sets, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.compare_sets(DATA, "condition", sets)
