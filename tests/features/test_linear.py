import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from typer.testing import CliRunner

import oocore
from oocore.cli.app import app
from oocore.methods.features import linear
from oocore.methods.features.fit import f_tail
from tests.features.running import features
from tests.stores import CountingStore, no_computing, real_matrix, study, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def sheet(n_groups, n=36, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"group": rng.permutation(np.arange(n) % n_groups), "site": rng.integers(3, size=n)})
    return table.assign(age=rng.normal(50, 10, n) + 5 * table["group"], sex=rng.choice(["f", "m"], n))


@pytest.mark.parametrize("n_groups", [2, 4])
@pytest.mark.parametrize("design", ["plain", "strata", "covariates", "both", "units"])
def test_t_and_f_are_those_of_statsmodels(n_groups, design):
    table, rng = sheet(n_groups), np.random.default_rng(1)
    values = rng.normal(size=(36, 4)) + np.outer(table["group"], [0, 1, -1e3, 0]) + [0, 0, 0, 1e4]
    values[:, 3] += 300 * table["site"]
    samples, given, options, terms = table, values, {}, "C(group)"
    if design == "units":
        unit = np.repeat(np.arange(36), rng.integers(1, 6, 36))
        samples, given, options = table.iloc[unit].reset_index(), values[unit], {"units": unit}
        given = given + rng.normal(size=given.shape)
        values = pd.DataFrame(given).groupby(unit).mean().to_numpy()
    if design not in ("plain", "covariates"):
        options["strata"], terms = samples["site"].to_numpy(), terms + " + C(site)"
    if design not in ("plain", "strata"):
        options["covariates"], terms = samples[["age", "sex"]], terms + " + age + sex"
    found = features(given, samples["group"].to_numpy(), test="t", **options)
    for column, y in enumerate(values.T):
        fit = smf.ols(f"y ~ {terms}", table.assign(y=y - y.mean())).fit()
        expected = fit.wald_test_terms(scalar=True).table.loc["C(group)", ["statistic", "pvalue"]].tolist()
        if n_groups == 2:
            expected = [fit.tvalues.iloc[1], fit.pvalues.iloc[1], fit.params.iloc[1]]
        ours = [found[name][column].item() for name in ("statistic", "pvalue", "effect") if name in found]
        assert ours == pytest.approx(expected, rel=1e-10, abs=0)


def test_units_that_hold_both_groups_give_the_paired_t():
    x, y = np.random.default_rng(0).normal(size=(2, 7, 5)) + 10 * np.arange(7)[:, None]
    found = features([x, y], test="t", units=np.tile(np.arange(7), 2))
    np.testing.assert_allclose(found["pvalue"], stats.ttest_rel(y, x).pvalue, rtol=1e-10)


def test_the_moderated_t_is_limmas(real_data):
    expected = json.loads((real_data / "designs.json").read_text())["moderated_t"]
    table = pd.read_csv(
        real_data / "matrices" / "chiaretti_all_samples.csv", dtype={"sample": str}, index_col=0
    )
    table = table.query("lineage == 'B' and mol_biol in ['NEG', 'BCR/ABL']").dropna()
    data = real_matrix(real_data, "chiaretti_all").sel(sample=table.index.to_numpy(str))
    found = features(
        data, "mol_biol", test="moderated-t", levels=["NEG", "BCR/ABL"], covariates=table[["sex", "age"]]
    )
    for name in ("statistic", "pvalue", "effect", "prior_df", "prior_variance"):
        np.testing.assert_allclose(found.sel(feature=expected["features"])[name], expected[name], rtol=1e-6)
    assert (found["adjusted_pvalue"] <= 0.05).sum() == expected["found_at_5_percent_fdr"]


def test_one_command_finds_the_known_genes_of_the_airway_study(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "files" / "counts")
    command = "features airway_rawcounts.csv --samples airway_metadata.csv -g dex --covariates celltype"
    command += " --transform log-cpm -t moderated-t --top 5000 --json"
    printed = json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)
    # limma finds 4,232 once the genes without reads are left out.
    assert printed["n_significant"] == 4232
    found = {row["feature"] for row in printed["features"] if row["adjusted_pvalue"] <= 0.05}
    dusp1_klf15_per1_crispld2 = {f"ENSG00000{number}" for number in (120129, 163884, 179094, 103196)}
    assert dusp1_klf15_per1_crispld2 <= found


def test_the_prior_is_recovered_and_the_statistic_is_the_formula():
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 3, 20_000)) * np.sqrt(0.3 * 6 / rng.chisquare(6, 20_000))
    found = features([x, y], test="moderated-t")
    df, variance = found["prior_df"].item(), found["prior_variance"].item()
    assert (df, variance) == pytest.approx((6, 0.3), rel=0.08)
    posterior = (df * variance + 3 * x.var(axis=0) + 3 * y.var(axis=0)) / (df + 4)
    t = (y.mean(axis=0) - x.mean(axis=0)) / np.sqrt(posterior * 2 / 3)
    np.testing.assert_allclose(found["statistic"], t, rtol=1e-9)
    np.testing.assert_allclose(found["pvalue"], 2 * stats.t.sf(abs(t), df + 4), rtol=1e-9)


def test_equal_variances_give_an_infinite_prior():
    x, y = stats.zscore(np.random.default_rng(0).normal(size=(2, 5, 50)), axis=1, ddof=1)
    found = features([x, y + 1], test="moderated-t", adjust="fwer")
    assert found["prior_df"] == np.inf
    np.testing.assert_allclose(found["statistic"], np.sqrt(2.5))


@pytest.mark.parametrize("test", ["cramer-von-mises", "t", "moderated-t"])
@pytest.mark.parametrize("adjust", ["fdr", "fwer"])
def test_features_with_nothing_to_test_change_no_other(test, adjust):
    data = study(n_features=40, shift=1)
    idle = np.c_[np.zeros((24, 500)), np.full(24, 0.1), 0.3 * data["batch"].values]
    options = {"test": test, "adjust": adjust, "strata": data["batch"].values, "n_resamples": 499}
    alone = features(data.values, data["condition"].values, **options)
    beside = features(np.c_[data.values, idle], data["condition"].values, **options)
    for name in alone.data_vars:
        np.testing.assert_allclose(beside[name][:40], alone[name], rtol=1e-9)
        expected = idle.mean(axis=0) if name == "mean" else float(name.endswith("pvalue"))
        np.testing.assert_allclose(beside[name][40:], expected, rtol=1e-14)


def test_a_feature_without_error_gets_the_pvalue_of_its_relabelling():
    found = features([np.zeros((4, 1)), np.full((4, 1), -0.1)], test="t")
    assert (found["statistic"].item(), found["pvalue"].item()) == (-np.inf, 2 / 70)


@pytest.mark.parametrize("test", ["t", "moderated-t"])
@pytest.mark.parametrize("single", [False, True])
def test_the_maximum_is_that_of_full_enumeration(test, single, monkeypatch):
    if single:
        monkeypatch.setattr(linear, "_ALWAYS_DOUBLE", 0)
    rng = np.random.default_rng(3)
    values = rng.normal(size=(11, 2500)) * rng.lognormal(0, 0.7, 2500)
    values[5:, :100] += 3
    found = features(
        study(11, 2500).copy(data=values).chunk(feature=400), np.arange(11) >= 5, test=test, adjust="fwer"
    )
    df, variance = (
        found[name].item() if name in found.coords else 0 for name in ("prior_df", "prior_variance")
    )
    maxima = []
    for first in combinations(range(11), 5):
        x, y = values[list(first)], np.delete(values, first, axis=0)
        posterior = (df * variance + 5 * x.var(axis=0) + 6 * y.var(axis=0)) / (df + 9)
        maxima.append(abs((y.mean(axis=0) - x.mean(axis=0)) / np.sqrt(posterior * 11 / 30)).max())
    expected = (np.array(maxima)[:, None] >= abs(found["statistic"].values) - 1e-9).mean(axis=0)
    np.testing.assert_allclose(found["adjusted_pvalue"], expected, atol=1.5 / 462 if single else 1e-12)
    assert (found.attrs["exact"], found.attrs["approximate"]) == (test == "t", test != "t")


@pytest.mark.parametrize(("between", "df"), [(1, 3.5), (1, 198), (5, 40)])
def test_the_interpolated_tail_is_scipys(between, df):
    statistics = np.r_[0, np.nan, np.inf, np.geomspace(1e-9, 1e3, 120_000)]
    np.testing.assert_allclose(
        f_tail(statistics, between, df), special.fdtrc(between, df, statistics), rtol=1e-12
    )


@pytest.mark.parametrize("adjust", ["fdr", "fwer", "tfce"])
def test_it_is_lazy_and_reads_once(adjust, tmp_path):
    store = CountingStore(write(study().drop_vars("feature"), tmp_path / "s.zarr", (24, 50)))
    data = oocore.open_data(store)
    with no_computing():
        options = {"test": "moderated-t", "covariates": ["batch"], "adjust": adjust, "n_resamples": 299}
        lazy = oocore.compare_features(data, "condition", **options)
    lazy.compute()
    assert list(store.reads.values()) == [1] * 6


def test_bad_input():
    with pytest.raises(oocore.InputError, match="Did you mean 'moderated-t'"):
        oocore.compare_features(study(), "condition", test="moderated_t")
    with pytest.raises(oocore.InputError, match="never share a stratum"):
        oocore.compare_features(study(), np.arange(24) // 6, test="t", strata=np.arange(24) // 12)
    with pytest.raises(oocore.InputError, match="degrees of freedom"):
        oocore.compare_features(study(4), "condition", test="t", strata=[0, 0, 1, 2])
    with pytest.raises(oocore.InputError, match="Rescale"):
        features(study() * 1e200, "condition", test="t")
