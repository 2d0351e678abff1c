"""Sets under a formula or a contrast."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app

OPTIONS = {"n_resamples": 199, "rng": 0}
SETS = {name: range(30 * n, 30 * n + 30) for n, name in enumerate(["age", "both", "b", "c", "offset"])}


def simulated():
    """Each of the first five sets of 30 features follows one thing, as its name says."""
    rng = np.random.default_rng(0)
    age = rng.uniform(-1, 1, 36)
    arm = np.tile(["a", "b", "c"], 12)
    sex = np.repeat(["f", "m"], 18)
    causes = [age, 2 * ((arm == "b") - 1 / 3) * ((sex == "m") - 0.5), arm == "b", arm == "c", np.ones(36)]
    values = rng.normal(size=(36, 3000))
    values[:, :150] += 1.2 * np.repeat(np.column_stack(causes), 30, axis=1) * rng.choice([-1, 1], 150)
    coordinates = {"age": ("sample", age), "arm": ("sample", arm), "sex": ("sample", sex)}
    return xr.DataArray(values, coordinates, ("sample", "gene"))


DATA = simulated()


@pytest.mark.parametrize(
    ("formula", "term", "expected"),
    [("age + arm", "age", ["age"]), ("arm * sex", "arm:sex", ["both"]), ("age + arm", "arm", ["b", "c"])],
)
def test_a_term_finds_its_own_sets_and_agrees_with_permanova(formula, term, expected):
    table = oocore.compare_sets(DATA, sets=SETS, formula=formula, term=term, **OPTIONS)
    assert list(table.index[table["competitive_pvalue"] < 0.001]) == expected
    assert (table.attrs["term"], table.attrs["tests"]) == (term, ["permanova"])
    for name, members in SETS.items():
        alone = oocore.permanova(DATA[:, members], formula, by="margin", **OPTIONS).loc[term]
        assert table.loc[name, "statistic"] == pytest.approx(alone["statistic"])
        assert table.loc[name, "pvalue"] == alone["pvalue"]


def test_a_contrast_is_blind_to_a_group_that_it_leaves_out():
    table = oocore.compare_sets(DATA, "arm", SETS, contrast={"b": 1, "a": -1}, **OPTIONS)
    assert list(table.index[table["competitive_pvalue"] < 0.001]) == ["b"]
    assert list(table.index[table["pvalue"] <= 0.005]) == ["b"]
    groups = [DATA.values[DATA["arm"] == label][:, SETS["b"]] for label in "abc"]
    between = 6 * np.square(groups[1].mean(axis=0) - groups[0].mean(axis=0)).sum()
    within = sum(12 * group.var(axis=0).sum() for group in groups) / 33
    assert table.loc["b", "statistic"] == pytest.approx(between / within)


def test_a_factor_alone_competes_as_its_groups_do():
    as_term = oocore.compare_sets(DATA, sets=SETS, formula="arm", **OPTIONS)
    as_groups = oocore.compare_sets(DATA, "arm", SETS, "energy", **OPTIONS)
    np.testing.assert_allclose(as_term["competitive_pvalue"], as_groups["competitive_pvalue"], rtol=1e-6)


def test_sets_that_a_term_does_not_touch_hold_their_level():
    sets = {n: range(150 + 15 * n, 165 + 15 * n) for n in range(190)}
    table = oocore.compare_sets(DATA, sets=sets, formula="age + arm", term="age", n_resamples=99, rng=0)
    assert stats.kstest(table["pvalue"], "uniform").pvalue > 0.01
    assert 0.01 <= (table["competitive_pvalue"] < 0.05).mean() <= 0.08


def test_one_sample_has_only_the_competitive_test():
    with pytest.warns(oocore.OocoreWarning, match="pvalue is NaN"):
        table = oocore.compare_sets(DATA, sets=SETS, formula="1", **OPTIONS)
    assert table[["pvalue", "adjusted_pvalue"]].isna().all(axis=None)
    assert table["competitive_pvalue"].idxmin() == "offset"
    assert table.loc["age", "competitive_pvalue"] > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [({"formula": "age"}, "no sets"), ({"formula": "age", "sets": SETS, "tests": "mmd"}, "PERMANOVA")],
)
def test_bad_arguments(options, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.compare_sets(DATA, **options)


def test_the_command_names_what_it_tested(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    oocore.convert(DATA.assign_coords(gene=[f"g{n}" for n in range(3000)]), "study.zarr")
    lines = ["\t".join([name, "", *(f"g{n}" for n in members)]) for name, members in SETS.items()]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))

    def run(*flags):
        words = ["sets", "study.zarr", "--sets", "sets.gmt", "--resamples", "199", "--seed", "0", *flags]
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    assert run("--formula", "age + arm", "--term", "age").startswith(
        "The term age in age + arm, over 36 samples: 1 of 5 sets"
    )
    assert run("--groups", "arm", "--contrast", "b - a").startswith("b - a, among a (12), b (12), c (12): ")
    assert run("--formula", "1").startswith(
        "The mean, over 36 samples: 5 sets, in the order of their competitive"
    )
    printed = pd.DataFrame(json.loads(run("--formula", "1", "--json"))["sets"])
    assert printed["set"][0] == "offset"
