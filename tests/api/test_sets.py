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
AGE, DONOR = np.random.default_rng(1).uniform(20, 70, 40), np.arange(40) % 15


@pytest.mark.parametrize("limit", ["16kB", "128MiB"], ids=["running totals", "gathered values"])
@pytest.mark.parametrize(
    ("tests", "options"),
    [
        (oocore.CramerVonMises(), {}),
        (oocore.Energy(metric="correlation"), {"standardize": True}),
        (oocore.Energy(metric=oocore.Separable(np.abs, block=3)), {"strata": np.arange(40) // 8}),
        (oocore.CramerVonMises(), {"covariates": AGE, "strata": "batch"}),
        (oocore.Energy(), {"units": DONOR, "covariates": AGE, "groups": DONOR % 3}),
        ("one-pass", {"units": np.arange(40) // 4}),
        (["mmd", "log-rank"], {"missing": "drop"}),
        (None, {"missing": "impute"}),
    ],
)
def test_each_set_equals_compare_on_its_features_in_one_read(tmp_path, limit, tests, options):
    data = DATA.copy()
    if "missing" in options:
        data[3, [7, 150]] = np.nan
    store = CountingStore(write(data, tmp_path / "s.zarr", (40, 20)))
    options = {"groups": "condition", "n_resamples": 199, "rng": 0} | options
    with dask.config.set({"array.chunk-size": limit}):
        table = oocore.compare_sets(oocore.open_data(store), sets=SETS, tests=tests, **options)
    assert set(store.reads.values()) == {1}
    assert list(table.index) == list(SETS)
    for name, row in table.iterrows():
        alone = oocore.compare(data.sel(feature=SETS[name]), tests=tests or "one-pass", **options)
        assert (row.statistic, row.pvalue, row.n_features, row.effect_size) == pytest.approx(
            (alone.statistic, alone.pvalue, alone.n_features, alone.effect_size), rel=1e-8
        )
    assert table.attrs["chance_effect_size"] == alone.chance_effect_size
    whole = oocore.compare_sets(data, sets=SETS, tests="energy", **options)
    np.testing.assert_allclose(table["competitive_pvalue"], whole["competitive_pvalue"], rtol=1e-6)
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
    [
        ("biswas-ghosh:null=chi2", "chi2 null of biswas-ghosh may not hold"),
        ("mmd:bandwidth=0.1", "underflowed"),
    ],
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


@pytest.mark.parametrize("tests", ["cramer-von-mises", "energy", None])
def test_unbalanced_strata_favour_neither_sign(tests):
    batch, groups = np.repeat([0, 1], 20), np.repeat([0, 1, 0, 1], [15, 5, 5, 15])
    values = np.random.default_rng(0).normal(size=(40, 300)) + 2 * batch[:, None]
    values += np.outer(groups, np.repeat([0.5, -0.5, 0], 100))
    sets = {"up": range(100), "down": range(100, 200), "same": range(200, 300)}
    table = oocore.compare_sets(values, groups, sets, tests, strata=batch, n_resamples=199, rng=0)
    assert list(table["pvalue"] <= 0.01) == [True, True, False]
    assert table.loc["same", "effect_size"] == pytest.approx(1 / 38, rel=0.4)


def test_a_set_that_differs_more_stands_out_where_every_set_differs():
    rng, groups = np.random.default_rng(0), np.arange(30) % 3
    values = rng.normal(size=(30, 2000)) + rng.normal(0, 0.5, (3, 2000))[groups]
    values[:, :30] += rng.normal(0, 1, (3, 30))[groups]
    sets = {"planted": range(30)} | {n: rng.choice(2000, 30, replace=False) for n in range(150)}
    table = oocore.compare_sets(values, groups, sets, n_resamples=99, rng=0)
    assert (table["pvalue"] <= 0.05).mean() > 0.95
    assert table["competitive_pvalue"].idxmin() == table["effect_size"].idxmax() == "planted"
    assert stats.kstest(table["competitive_pvalue"][1:], "uniform").pvalue > 0.01


def test_correlated_sets_hold_their_level_where_drawing_features_does_not():
    rng, groups = np.random.default_rng(0), np.arange(20) % 2
    values = rng.normal(size=(20, 40_000))
    values[:, :8000] += 2 * np.repeat(rng.normal(size=(20, 200)), 40, axis=1)
    sets = {n: range(40 * n, 40 * n + 40) for n in range(200)}
    table = oocore.compare_sets(values, groups, sets, n_resamples=19, rng=0)
    t = abs(stats.ttest_ind(values[::2], values[1::2]).statistic)
    naive = stats.ttest_1samp(t[:8000].reshape(200, 40), t.mean(), axis=1, alternative="greater").pvalue
    assert 0.01 <= (table["competitive_pvalue"] < 0.05).mean() <= 0.08 < 0.25 < np.mean(naive < 0.05)


def test_constant_features_do_not_compete_and_nor_does_a_set_of_everything():
    sets = {"some": range(50), "all": range(400), "constant": range(300, 400)}
    table = oocore.compare_sets(np.pad(DATA.values, ((0, 0), (0, 100))), DATA["condition"].values, sets)
    alone = oocore.compare_sets(DATA, "condition", {"some": NAMES[:50]})
    np.testing.assert_allclose(table["competitive_pvalue"], [*alone["competitive_pvalue"], np.nan, np.nan])


def test_the_study_is_checked_and_a_test_that_reads_twice_is_refused():
    with pytest.warns(oocore.OocoreWarning, match="looks like a donor"):
        oocore.compare_sets(DATA.assign_coords(donor=("sample", np.arange(40) % 8)), "condition", SETS)
    with pytest.raises(oocore.InputError, match="reads the data twice"):
        oocore.compare_sets(DATA, "condition", SETS, "maximum")


def simulated_counts():
    """Counts of 4 + 4 libraries. Most genes have hardly a read, and a third of all change."""
    rng = np.random.default_rng(0)
    groups = np.arange(8) % 2
    means = np.exp(rng.normal(0, 3.5, 12_000))
    changes = rng.normal(0, 0.6, 12_000) * (rng.random(12_000) < 1 / 3)
    expressed = np.flatnonzero(means > 20)
    planted = np.r_[expressed[:25], np.flatnonzero(means < 0.02)[:100]]
    changes[planted] = 1.2
    counts = rng.poisson(means * np.exp(np.outer(groups, changes)) * rng.gamma(25, 1 / 25, (8, 12_000)))
    sets = {"planted": planted, "its expressed genes": expressed[:25]}
    sets |= {n: rng.choice(expressed, 50, replace=False) for n in range(150)}
    return counts, groups, sets


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
@pytest.mark.parametrize("how", [None, "log-cpm"])
def test_genes_with_hardly_a_read_neither_fill_the_background_nor_dilute_a_set(how):
    counts, groups, sets = simulated_counts()
    values = oocore.transform(counts, how) if how else counts
    options = {"tests": "energy", "n_resamples": 19, "rng": 0}
    pvalues = oocore.compare_sets(values, groups, sets, **options)["competitive_pvalue"]
    assert pvalues["planted"] == pytest.approx(pvalues["its expressed genes"])
    assert pvalues["planted"] < 0.01
    assert 0 < (pvalues.iloc[2:] < 0.05).mean() <= 0.08

    chunked = xr.DataArray(values, dims=("sample", "gene")).chunk(gene=2500)
    standardised = oocore.compare_sets(chunked, groups, sets, standardize=True, **options)
    np.testing.assert_allclose(standardised["competitive_pvalue"], pvalues, rtol=0.02)


@pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
@pytest.mark.parametrize("how", [None, "log-median-ratio"])
def test_random_sets_of_expressed_genes_do_not_stand_out_on_airway(real_data, how):
    folder = real_data / "files" / "counts"
    counts = oocore.open_data(folder / "airway_rawcounts.csv", samples=folder / "airway_metadata.csv").load()
    expressed = counts["feature"].values[counts.mean("sample") > 10]
    rng = np.random.default_rng(0)
    sets = {n: rng.choice(expressed, 50, replace=False) for n in range(200)}
    data = oocore.transform(counts, how) if how else counts
    table = oocore.compare_sets(data, "dex", sets, "energy", strata="celltype", rng=0)
    assert (table["competitive_pvalue"] < 0.05).mean() <= 0.08
