"""The printout, the JSON and the page of the command features, for each kind of hypothesis."""

import html
import json
import re
import shlex

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

SAMPLES = {
    "arm": ("sample", ["a", "b", "c"] * 4),
    "site": ("sample", ["north"] * 6 + ["south"] * 6),
    "age": ("sample", np.random.default_rng(0).uniform(20, 70, 12)),
}
GENES = {"gene": [f"id{n}" for n in range(60)], "symbol": ("gene", [f"<i>S{n}" for n in range(60)])}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def store(values, coordinates=SAMPLES | GENES, dim="gene"):
    data = xr.DataArray(values, coordinates, ("sample", dim))
    oocore.convert(data, "study.zarr")
    return data


def run(flags, status=0):
    result = CliRunner().invoke(app, ["features", "study.zarr", *shlex.split(flags)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output if status else result.stdout


def page(name="page.html"):
    with open(name, encoding="utf-8") as file:
        text = file.read()
    assert "<i>" not in text
    return html.unescape(re.sub("<(?!img)[^>]*>", " ", text))


def pull_down():
    values = np.random.default_rng(0).normal(20, 1, (12, 60))
    arm = np.array(SAMPLES["arm"][1])
    values[arm == "a", :3] = np.nan
    values[arm == "c", 1:4] = np.nan
    values[arm == "b", 3] = np.nan
    values[1, 2] = np.nan
    return store(values)


@pytest.mark.parametrize(
    ("flags", "opening", "sign", "n_plots"),
    [
        (
            "--formula 'age + arm' --term age",
            "The term age in age + arm, over 12 samples: ",
            "per unit of age",
            3,
        ),
        ("--formula 1", "The mean, over 12 samples: ", "the mean is above 0", 2),
        ("--groups arm --contrast 'a - c'", "a - c, among a (4), b (4), c (4): ", "higher in a (a - c)", 3),
        ("--formula 'arm * site' --term arm:site", "The term arm:site in arm * site, among a:north", None, 1),
        ("--groups site --no-equal-var", "north (6) against south (6): ", "higher in south", 3),
    ],
)
def test_each_hypothesis_is_named_with_its_sign(flags, opening, sign, n_plots):
    store(np.random.default_rng(0).normal(size=(12, 60)))
    printed = run(f"{flags} --test t --report page.html --output all.csv")
    assert printed.startswith(opening)
    assert sign in printed if sign else "effect" not in printed
    assert opening.removesuffix(": ") in page()
    assert page().count("<img") == n_plots

    written = pd.read_csv("all.csv", index_col="gene")
    first = json.loads(run(f"{flags} --test t --json"))["features"][0]
    assert first["gene"] == written["pvalue"].idxmin()
    assert first["symbol"] in page()
    assert first["mean"] == pytest.approx(written.loc[first["gene"], "mean"])
    assert ("standard_error" in first) == (sign is not None)


def test_voom_counts_the_genes_that_it_filtered():
    counts = np.random.default_rng(0).poisson(np.repeat([0.3, 300], [15, 45]), (12, 60))
    store(counts * 100 * (np.arange(60) >= 15) + counts)
    printed = run("--groups site --test voom --output page.html")
    assert " of 45 features " in printed
    assert "Another 15 have too few reads" in printed
    assert "log₂ fold change from north to south" in page()


def test_features_that_one_group_alone_has_are_listed():
    data = pull_down()
    features = oocore.compare_features(data, "arm", test="t", missing="omit")
    table = oocore.seen_in_one_group(features)
    assert list(table.index) == ["id1", "id3", "id2"]
    assert table[["group", "complete"]].to_numpy().tolist() == [["b", True], ["a", True], ["b", False]]
    assert table["n_observed_b"].tolist() == [4, 0, 3]

    flags = "--groups arm --contrast 'b - a' --test t --missing omit"
    listed = run(f"{flags} --report page.html").partition("Seen in every sample of b and in none of a")[2]
    assert sorted(re.findall(r"S\d+", listed.partition("Seen in every sample of a")[0])) == ["S0", "S1"]
    assert "not in all its samples: 1 in b." in listed
    assert len(re.findall(r"S\d+", page().partition("Seen in one group only")[2])) == 3
    rows = json.loads(run(f"{flags} --json"))["seen_in_one_group"]
    assert [(row["group"], row["complete"]) for row in rows] == [
        *[("b", True)] * 2,
        ("a", True),
        ("b", False),
    ]

    with pytest.raises(oocore.InputError, match="omit"):
        oocore.seen_in_one_group(oocore.compare_features(data, "arm", test="t", missing="drop"))


def test_each_level_gets_a_section_and_its_own_list():
    features = oocore.compare_features(pull_down(), "arm", test="t", missing="omit", split_by="site")
    complete = oocore.seen_in_one_group(features)["complete"]
    assert (complete["north", "id2"], complete["south", "id2"]) == (False, True)
    oocore.write_features(features, "page.html")
    assert "site north. a (2) against b (2) against c (2)" in page()
    assert page().count("Seen in every sample of b") == 2
    with pytest.raises(oocore.InputError, match="already exists"):
        oocore.write_features(features, "page.html")


def test_genotypes_get_their_inflation_and_plots():
    rng = np.random.default_rng(0)
    family = np.arange(120) // 10
    calls = rng.binomial(2, rng.beta(2, 2, (12, 400))[family]).astype(np.int8)
    ids = [f"s{n}" for n in range(120)]
    coordinates = {
        "sample": ids,
        "trait": ("sample", rng.normal(size=12)[family] + rng.normal(size=120)),
        "chromosome": ("variant", np.arange(400) // 100),
        "position": ("variant", np.arange(400) % 100),
    }
    store(calls, coordinates, "variant")
    pd.DataFrame((family[:, None] == family) * 0.5 + np.eye(120) / 2, ids, ids).to_csv("kinship.csv")
    flags = "--formula trait --test t"
    inflations = [
        json.loads(run(f"{flags} {more} --json"))["inflation"]
        for more in ("", "--relatedness", "--kinship kinship.csv")
    ]
    assert max(inflations[1:]) < 1.3 < inflations[0]
    printed = run(f"{flags} --relatedness --report page.html")
    assert f"by chance, is {inflations[1]:.3g}." in printed
    assert "along the genome" in page()
    assert "Kang et al." in page()
    assert "another input" in run(f"{flags} --kinship kinship.csv --output kinship.csv --overwrite", 2)


@pytest.mark.parametrize(
    "flags",
    ["-g arm --reference a -t t --json", "-g arm --levels a,b --split-by site -t moderated-t --missing omit"],
)
def test_the_printout_is_the_same_from_a_store_that_is_read_in_chunks(flags):
    values = np.random.default_rng(0).normal(size=(12, 60))
    if "omit" in flags:
        values[::3, 5] = np.nan
    store(values)
    printed = run(f"{flags} --seed 0 -o all.csv")
    with dask.config.set({"array.chunk-size": "2kB"}):
        assert run(f"{flags} --seed 0 -o all.zarr") == printed
    stored = xr.open_zarr("all.zarr")["pvalue"]
    table = pd.read_csv("all.csv", index_col=list(stored.dims))
    pd.testing.assert_series_equal(table["pvalue"], stored.to_series())
