import json
import shutil

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from tests.stores import real_matrix, study, write

DATA = study(shift=0.12)


@pytest.fixture(autouse=True)
def _store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(DATA, tmp_path / "study.zarr", (24, 50))


def run(command, status=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_json_is_the_python_result_and_progress_goes_to_standard_error():
    result = run(
        "compare study.zarr --groups condition --levels treated,control --strata batch --standardize --seed "
        "5 --resamples 499 --test energy --test mmd:bandwidth_factor=0.5 --json --progress"
    )
    tests = ["energy", oocore.MMD(bandwidth_factor=0.5)]
    expected = oocore.compare(
        DATA, "condition", tests, strata="batch", standardize=True, n_resamples=499, rng=5
    )
    printed = json.loads(result.stdout)
    assert (printed["pvalue"], printed["n_features"]) == (expected.pvalue, 300)
    assert list(printed["groups"].items()) == [("treated", 12), ("control", 12)]
    pd.testing.assert_frame_equal(pd.DataFrame(printed["tests"]).set_index("test"), expected.table)
    assert "100%" in result.stderr


@pytest.mark.parametrize("name", ["alon_colon", "chiaretti_all", "uci_arcene"])
def test_real_stores(real_data, tmp_path, name):
    data = real_matrix(real_data, name)
    write(data, tmp_path / "real.zarr", (-1, 900))
    printed = json.loads(run("compare real.zarr --groups group --seed 0 --json").stdout)
    assert printed["pvalue"] == oocore.compare(data, "group", rng=0).pvalue < 0.01


def test_a_saved_result_prints_again_and_is_not_overwritten_unasked(tmp_path):
    first = run("compare study.zarr --groups batch --output result.zarr --report page.html").stdout
    assert run("info result.zarr").stdout == first
    assert "cramer-von-mises" in first
    assert oocore.load_result("result.zarr").groups == {0: 8, 1: 8, 2: 8}
    assert "cramer-von-mises" in (tmp_path / "page.html").read_text()
    assert "overwrite" in run("compare study.zarr --groups batch --output result.zarr", 2).stderr
    run("compare study.zarr --groups condition --output result.zarr --overwrite")
    assert len(oocore.load_result("result.zarr").groups) == 2


def test_saved_distances_replace_the_data():
    run("pairwise study.zarr --output distances.zarr --missing drop --progress")
    run("pairwise study.zarr other.zarr --metric manhattan,rank --metric madd_bounded")
    shutil.rmtree("study.zarr")
    printed = json.loads(
        run("compare distances.zarr --groups condition --seed 0 --json --report page.html").stdout
    )
    assert printed["pvalue"] == oocore.compare(DATA, "condition", "one-pass", rng=0).pvalue
    assert set(json.loads(run("info other.zarr --json").stdout)["metrics"]) == {
        "manhattan",
        "rank",
        "madd_bounded",
    }


def test_a_table_with_a_sheet_is_converted_and_described():
    DATA.to_pandas().T.to_csv("counts.csv")
    DATA["condition"].to_pandas().rename("condition")[::-1].to_csv("sheet.csv")
    run("convert counts.csv counts.zarr --samples sheet.csv")
    printed = run("info counts.zarr").stdout
    assert "24 samples and 300 features" in printed
    assert "condition: control (12), treated (12)" in printed


@pytest.mark.parametrize("output", ["all.csv", "all.zarr"])
def test_features(output):
    expected = oocore.compare_features(DATA, "condition", rng=0).to_dataframe()
    printed = run(f"features study.zarr --groups condition --seed 0 --top 1 --output {output}").stdout
    assert expected["statistic"].idxmax() in printed
    assert "higher in treated" in printed
    written = pd.read_csv(output, index_col=0) if "csv" in output else xr.open_zarr(output).to_dataframe()
    pd.testing.assert_frame_equal(written[expected.columns], expected)
    assert len(json.loads(run("features study.zarr --groups condition --json").stdout)["features"]) == 20


def test_sets(tmp_path):
    (tmp_path / "sets.gmt").write_text("=1+1\tnote\tg1\tg2\tg3\tg4\tg5\tnope\n")
    result = run("sets study.zarr --groups condition --sets sets.gmt --output sets.csv --json")
    expected = oocore.compare(DATA[:, 1:6], "condition", "cramer-von-mises").statistic
    assert json.loads(result.stdout)["sets"][0]["statistic"] == expected
    assert "Warning: Left out 1 unknown" in result.stderr
    assert pd.read_csv("sets.csv")["set"].tolist() == ["'=1+1"]
    assert "=1+1" in run("sets study.zarr --groups condition --sets sets.gmt").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare absent.zarr --groups condition", "absent.zarr"),
        ("compare study.zarr", "--groups"),
        ("compare study.zarr --groups sex", "'condition'"),
        ("compare study.zarr --groups condition --test anova", "'energy'"),
        ("compare study.zarr --groups condition --storage-options anon", "JSON object"),
        ("compare study.zarr --groups condition --output study.zarr --overwrite", "the data itself"),
        ("pairwise study.zarr", "--output"),
        ("pairwise study.zarr study.zarr/ --overwrite", "the data itself"),
        ("pairwise study.zarr d.zarr --metric chebyshev", "'manhattan'"),
        ("features study.zarr --groups condition --output map.nii", "NIfTI"),
        ("sets study.zarr --groups condition --sets feature --output sets.png", ".csv"),
    ],
)
def test_bad_input_is_one_message_and_exit_2(command, message):
    result = run(command, 2)
    assert message in result.stderr.splitlines()[-1]
    assert not result.stdout
