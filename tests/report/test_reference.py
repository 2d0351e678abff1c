"""Tables, plots, pages and the command, for a result with a dimension over groups."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning", "ignore:The data type")

ARMS = np.tile(["control", "a", "b", "control"], 6)


@pytest.fixture(scope="module")
def data():
    values = np.random.default_rng(0).normal(size=(24, 40))
    values[ARMS == "a", 3] += 9
    values[ARMS == "b", 5] -= 14
    labels = {"arm": ("sample", ARMS), "site": ("sample", np.repeat(["x", "y"], 12))}
    return xr.DataArray(values, labels | {"gene": [f"g{n}" for n in range(40)]}, ("sample", "gene"))


@pytest.fixture(scope="module")
def found(data):
    return oocore.compare_features(data, "arm", test="t", reference="control", rng=0).compute()


def test_the_top_features_are_of_all_groups_or_of_the_one_that_is_picked(data, found):
    top = oocore.top_features(found, 2)
    assert top.index.tolist() == [("b", "g5"), ("a", "g3")]
    assert top.columns.name == "group - control"
    alone = oocore.compare_features(data, "arm", test="t", levels=["control", "a"])
    pd.testing.assert_frame_equal(oocore.top_features(found.sel(group="a")), oocore.top_features(alone))


def test_the_top_features_of_a_store_are_found_chunk_by_chunk(found, tmp_path):
    tied = found.assign(pvalue=found["pvalue"].round(1))
    tied.chunk(group=1, gene=7).to_zarr(tmp_path / "found.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "found.zarr", consolidated=False)
    pd.testing.assert_frame_equal(oocore.top_features(stored, 30), oocore.top_features(tied, 30))


@pytest.mark.parametrize("reference", ["control", "rest"])
def test_plots_take_one_group_and_name_it(data, reference):
    found = oocore.compare_features(data, "arm", test="t", reference=reference).compute()
    with pytest.raises(oocore.InputError, match=r"one level of 'group' .* features.sel\({'group': 'a'}\)"):
        oocore.plot_volcano(found)
    picked = found.sel(group="a")
    assert "higher in a" in oocore.plot_volcano(picked).get_xlabel()
    assert "higher in a" in oocore.plot_statistic(picked).get_ylabel()
    (panel,) = oocore.plot_features(picked, data, "arm", n=1)
    assert [text.get_text() for text in panel.get_legend().get_texts()] == [reference, "a"]


def test_features_of_one_group_alone_are_listed_for_each_comparison(data):
    with_gaps = data.where((data["arm"] == "b") | (data["gene"] != "g9"))
    found = oocore.compare_features(with_gaps, "arm", test="t", missing="omit", reference="control")
    seen = oocore.seen_in_one_group(found)
    assert seen[["group", "complete"]].to_dict("index") == {("b", "g9"): {"group": "b", "complete": True}}


def test_the_command_prints_and_writes_every_comparison(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oocore.convert(data, "study.zarr")

    def run(*flags):
        command = ["features", "study.zarr", "--groups", "arm", "--test", "t", "--top", "1", *flags]
        result = CliRunner().invoke(app, command, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return " ".join(result.stdout.split())

    printed = run("--reference", "control", "--output", "all.csv", "--report", "page.html")
    assert "higher in the group than in control" in printed
    assert "control (12) against a (6): 1 of 40 features" in printed
    page = (tmp_path / "page.html").read_text()
    assert "a (6), b (6), each against control" in page
    assert "control (12) against b (6)" in page
    table = pd.read_csv("all.csv", index_col=["group", "gene"])
    assert len(table) == 80
    assert table["pvalue"].idxmin() == ("b", "g5")

    assert "site y. rest (9) against b (3)" in run("--reference", "rest", "--split-by", "site")
    listed = json.loads(run("--reference", "control,a", "--json"))
    assert listed["reference"] == ["control", "a"]
    assert [(row["group"], row["gene"]) for row in listed["features"]] == [("b", "g5")]
