import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import oocore
from oocore import InputError, OocoreWarning
from oocore.cli.app import app
from oocore.methods.many_groups import screen as tasks
from tests.stores import CountingStore, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def screen(sizes, shifts=(), n_features=6, seed=0):
    """Simulated cells in three batches and five donors to a group. The first group is the control."""
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(range(len(sizes)), sizes))
    batches, donors = rng.integers(3, size=len(codes)), 10 * codes + rng.integers(5, size=len(codes))
    values = rng.normal(size=(len(codes), n_features)) + batches[:, None]
    values += np.pad(np.array(shifts, float), (1, len(sizes)))[codes, None]
    names = np.array(["control", *(f"g{number:02}" for number in range(1, len(sizes)))])
    columns = {"guide": names[codes], "batch": batches.astype(str), "donor": donors}
    columns["age"] = rng.normal(size=len(codes))
    return xr.DataArray(values, {k: ("sample", v) for k, v in columns.items()}, ("sample", "feature"))


def each(data, *tests, **options):
    return oocore.compare_each(
        data, "guide", *tests, **{"reference": "control", "n_resamples": 99, "rng": 0} | options
    )


def one_by_one(data, table, tests, **options):
    return [
        oocore.compare(data, "guide", tests, levels=["control", group], n_resamples=99, rng=0, **options)
        for group in table.index
    ]


@pytest.mark.parametrize(
    ("tests", "options"),
    [
        ("energy", {}),
        ("biswas-ghosh", {"strata": "batch"}),
        ("energy", {"units": "donor"}),
        ("energy", {"units": "batch"}),
        ("cramer-von-mises", {"covariates": ["age"]}),
        ("edge-count", {}),
    ],
)
def test_each_row_is_what_compare_gives_for_the_pair(tests, options):
    data = screen([60, 20, 31, 25], [0.2])
    table = each(data, tests, **options)
    pairs = one_by_one(data, table, tests, **options)
    assert list(table.columns) == ["size", "statistic", "pvalue", "adjusted_pvalue", "effect_size"]
    assert table["size"].to_dict() == {"g01": 20, "g02": 31, "g03": 25}
    np.testing.assert_allclose(table["statistic"], [pair.statistic for pair in pairs])
    np.testing.assert_allclose(table["effect_size"], [pair.effect_size for pair in pairs])
    expected = np.array([pair.pvalue for pair in pairs])
    # Strata and units are shuffled in the order in which they appear, and small p-values are taken again.
    same_draws = (expected > 0.1) & (not {"strata", "units"} & {*options})
    np.testing.assert_array_equal(table["pvalue"][same_draws], expected[same_draws])
    np.testing.assert_allclose(table["pvalue"], expected, atol=0.15)


@pytest.mark.parametrize("options", [{}, {"strata": "batch"}])
def test_a_large_reference_is_summed_once_and_counts_in_full(monkeypatch, options):
    monkeypatch.setattr(tasks, "_MOVABLE", 200)
    data = screen([700, 12, 40, 300], [0, 1])
    table = each(data, **options)
    pairs = one_by_one(data, table, "energy", **options)
    np.testing.assert_allclose(table["statistic"], [pair.statistic for pair in pairs])
    np.testing.assert_allclose(table["effect_size"], [pair.effect_size for pair in pairs])
    assert (table["pvalue"] < 0.01).tolist() == [False, True, False]


def test_one_finding_among_many_survives_though_the_resamples_are_few():
    table = each(screen([300, *[20] * 80], [1.5]), strata="batch")
    assert table["pvalue"].iloc[0] == pytest.approx(1e-4)
    assert table.index[table["adjusted_pvalue"] < 0.05].tolist() == ["g01"]
    assert 0.35 < table["pvalue"].iloc[1:].mean() < 0.65


def test_the_data_is_read_once(tmp_path):
    store = CountingStore(write(screen([40, 10, 10, 10]), tmp_path / "s.zarr", (70, 2)))
    each(oocore.open_data(store), ["energy", "cramer-von-mises", "mmd"])
    assert (len(store.reads), set(store.reads.values())) == (3, {1})


def test_saved_distances_give_what_the_data_does():
    data = screen([40, 10, 12], [1])
    pd.testing.assert_frame_equal(each(oocore.pairwise(data).compute()), each(data))


def test_several_references_are_pooled_and_levels_pick_groups():
    data = screen([30, 10, 12, 14, 9])
    merged = data.assign_coords(guide=data["guide"].where(data["guide"] != "g02", "control"))
    table = each(data, reference=["control", "g02"], levels=["g04", "g01"])
    assert (table.index.tolist(), table.attrs["reference_size"]) == (["g04", "g01"], 42)
    pd.testing.assert_frame_equal(table, each(merged, levels=["g04", "g01"]))


def test_groups_that_cannot_be_tested_keep_their_rows_and_say_why():
    data = screen([30, 10, 1, 8])
    data["batch"].values[data["guide"].values == "g03"] = "9"
    with pytest.warns(OocoreWarning) as caught:
        table = each(data, strata="batch")
    assert table["adjusted_pvalue"].isna().tolist() == [False, True, True]
    said = " ".join(str(warning.message) for warning in caught)
    assert "'g02': Nothing was tested. It has one sample" in said
    assert "'g03': Nothing was tested. The groups share no stratum" in said


@pytest.mark.parametrize(
    ("tests", "options", "message"),
    [
        ("energy", {"reference": "contrl"}, "Did you mean 'control'"),
        ("energy", {"reference": []}, "reference is empty"),
        ("energy", {"levels": ["control"]}, "No group but the reference"),
        ("maximum", {}, "read the data again"),
        ("energy:null=moments", {"strata": "batch"}, "does not hold under strata"),
    ],
)
def test_bad_requests_are_refused(tests, options, message):
    with pytest.raises(InputError, match=message):
        each(screen([20, 10]), tests, **options)


def test_the_command_prints_and_writes_the_table(tmp_path):
    data, out = screen([40, 10, 12], [0, 3]), tmp_path / "each.csv"
    path = write(data, tmp_path / "s.zarr", (62, 6))
    command = ["each", str(path), "-g", "guide", "--reference", "control", "--seed", "0", "--resamples", "99"]
    printed = CliRunner().invoke(app, [*command, "--output", str(out)]).stdout
    assert "1 of 2 groups" in " ".join(printed.split())
    np.testing.assert_allclose(pd.read_csv(out, index_col="group"), each(data))
    assert json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["results"][0]["group"] == "g02"


def test_a_merged_spelling_is_warned_of_once_and_kept_with_the_table():
    cells = np.random.default_rng(0).normal(size=(40, 3))
    guides = ["control"] * 19 + ["Control"] + ["guide"] * 20
    with pytest.warns(oocore.OocoreWarning, match="Control") as caught:
        table = oocore.compare_each(cells, guides, reference="control", n_resamples=99, rng=0)
    assert table.attrs["warnings"] == [str(warning.message) for warning in caught]
    assert table.attrs["reference_size"] == 20
