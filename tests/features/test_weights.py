"""The linear model with weights: by value, by group, and by a covariance between samples."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr
from scipy import optimize

import oocore
from oocore.methods.features.lowess import lowess
from tests.features.running import features, labelled

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def test_omitting_fits_each_feature_on_the_samples_that_have_it():
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"arm": np.repeat(["a", "b"], [9, 15]), "age": rng.normal(size=24)})
    values = np.where(rng.random((24, 8)) < 0.25, np.nan, rng.normal(20, 1, (24, 8)))
    values[:9, 7] = np.nan
    found = features(labelled(values, sheet), "arm", covariates="age", test="t", missing="omit")
    fits = [smf.ols("y ~ arm + age", sheet.assign(y=y)).fit() for y in values.T[:7]]
    np.testing.assert_allclose(found["effect"][:7], [fit.params.iloc[1] for fit in fits], rtol=1e-8)
    np.testing.assert_allclose(found["pvalue"][:7], [fit.pvalues.iloc[1] for fit in fits], rtol=1e-8)
    np.testing.assert_array_equal(found["n_observed_a"], np.isfinite(values[:9]).sum(axis=0))
    np.testing.assert_array_equal(found["n_observed_b"], np.isfinite(values[9:]).sum(axis=0))
    assert np.isnan(found["pvalue"][7])


def test_omitting_changes_nothing_without_gaps():
    rng = np.random.default_rng(0)
    values, groups = rng.normal(size=(9, 200)) * rng.lognormal(0, 0.5, 200), np.arange(9) % 3
    omitted = features(values, groups, test="moderated-t", missing="omit")
    np.testing.assert_allclose(omitted["pvalue"], features(values, groups, test="moderated-t")["pvalue"])


def test_unequal_variances_give_weighted_least_squares():
    rng = np.random.default_rng(0)
    groups = np.repeat([0, 1], [30, 8])
    deviations = 1 + 2 * groups
    values = rng.normal(size=(38, 20_000)) * deviations[:, None] * rng.lognormal(0, 1, 20_000)
    found = features(values, groups, test="t", equal_var=False)
    expected = [sm.WLS(y, sm.add_constant(groups), deviations**-2.0).fit().tvalues[1] for y in values.T[:20]]
    np.testing.assert_allclose(found["statistic"][:20], expected, rtol=0.02)
    assert (found["pvalue"] <= 0.05).mean() == pytest.approx(0.05, abs=0.006)


@pytest.fixture(scope="module")
def families():
    """Genotypes of twelve families of ten, and a trait that runs in the families."""
    rng = np.random.default_rng(0)
    family = np.repeat(np.arange(12), 10)
    genotypes = rng.binomial(2, rng.beta(2, 2, (12, 400))[family]).astype(float)
    trait = rng.normal(size=12)[family] + rng.normal(size=120)
    ids = [f"m{number}" for number in range(120)]
    return labelled(genotypes, pd.DataFrame({"trait": trait})).assign_coords(sample=ids)


def kinship(data):
    scaled = (data.values - data.values.mean(axis=0)) / data.values.std(axis=0)
    return scaled @ scaled.T / scaled.shape[1]


def test_relatedness_is_generalised_least_squares_at_the_reml_heritability(families):
    trait, related, ones = families["trait"].values, kinship(families), np.ones(120)

    def covariance(share):
        return share * related + (1 - share) * np.eye(120)

    def deviance(share):
        inverse = np.linalg.inv(covariance(share))
        residuals = trait - ones @ inverse @ trait / inverse.sum()
        squares = residuals @ inverse @ residuals
        return np.linalg.slogdet(covariance(share))[1] + np.log(inverse.sum()) + 119 * np.log(squares)

    share = optimize.minimize_scalar(deviance, bounds=(0, 0.999), options={"xatol": 1e-9}).x
    found = features(families, formula="trait", test="t", relatedness=True)
    assert found.attrs["heritability"] == pytest.approx(share, abs=0.005)
    fits = [sm.GLS(trait, sm.add_constant(x), covariance(share)).fit() for x in families.values.T[:10]]
    np.testing.assert_allclose(found["statistic"][:10], [fit.tvalues[1] for fit in fits], atol=2e-3)


def test_inflation_is_warned_of_until_relatedness_explains_it(families):
    plain = features(families, formula="trait", test="t")
    assert plain.attrs["inflation"] > 1.5
    assert "relatedness=True" in plain.attrs["warnings"][0]
    mixed = features(families, formula="trait", test="t", relatedness=True)
    assert mixed.attrs["inflation"] == pytest.approx(1, abs=0.2)
    assert mixed.attrs["warnings"] == []


@pytest.mark.parametrize("form", ["array", "shuffled frame", "table", "numbers"])
def test_a_given_kinship_is_matched_to_the_samples(families, form, tmp_path):
    ids = families["sample"].values
    shuffled = pd.DataFrame(kinship(families), ids, ids).sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "kinship.csv")
    np.savetxt(tmp_path / "kinship.txt", kinship(families))
    given = {
        "array": kinship(families),
        "shuffled frame": shuffled,
        "table": tmp_path / "kinship.csv",
        "numbers": tmp_path / "kinship.txt",
    }[form]
    found = features(families, formula="trait", test="t", relatedness=given)
    expected = features(families, formula="trait", test="t", relatedness=True)
    np.testing.assert_allclose(found["statistic"], expected["statistic"], atol=1e-3)


@pytest.mark.parametrize(
    ("given", "cause"), [(np.eye(7), "7 rows"), (np.ones(120), "square"), (np.tri(120), "symmetric")]
)
def test_a_wrong_kinship_is_refused(families, given, cause):
    with pytest.raises(oocore.InputError, match=cause):
        features(families, formula="trait", test="t", relatedness=given)


def test_lowess_is_that_of_statsmodels():
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=700)
    y = np.sin(x) + rng.standard_t(3, 700) / 4
    expected = sm.nonparametric.lowess(y, x, frac=0.5, it=3, delta=0.01 * np.ptp(x))
    np.testing.assert_allclose(np.interp(expected[:, 0], *lowess(x, y, 0.5)), expected[:, 1], atol=1e-8)


@pytest.fixture(scope="module")
def cells():
    """Two types of cells from six donors, in both conditions. The first 20 genes double or halve."""
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame(
        {name: rng.integers(n, size=900) for name, n in (("donor", 6), ("arm", 2), ("kind", 2))}
    )
    rates = rng.lognormal(0, 1, 300) * rng.lognormal(0, 0.3, (6, 300))[sheet["donor"]]
    rates[:, :20] *= np.exp2(np.outer(sheet["arm"], np.tile([1, -1], 10)))
    return labelled(rng.poisson(rates), sheet)


def test_voom_sums_the_cells_of_each_unit_and_group(cells):
    sums = cells.to_pandas().groupby([cells["donor"].values, cells["arm"].values]).sum()
    summed = labelled(sums.to_numpy(), sums.index.to_frame(name=["donor", "arm"]).astype(str))
    expected = features(summed, formula="donor + arm", term="arm", test="voom")
    found = features(cells, "arm", units="donor", test="voom")
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=1e-8)
    assert np.median(found["effect"][:20] * np.tile([1, -1], 10)) == pytest.approx(1, abs=0.1)


def test_voom_gives_each_level_its_own_result_whatever_the_chunks(cells):
    split = features(cells.chunk(feature=70), "arm", units="donor", test="voom", split_by="kind")
    alone = features(cells[cells["kind"] == 1], "arm", units="donor", test="voom")
    for name in alone.data_vars:
        np.testing.assert_allclose(split[name].sel(kind=1), alone[name], rtol=1e-7)


def test_voom_is_not_misled_by_depth_or_by_a_dominant_gene():
    rng = np.random.default_rng(0)
    groups = np.repeat([0, 1], 4)
    rates = rng.lognormal(4, 2, 2000) * rng.gamma(20, 0.05, (8, 2000)) * (1 + 2 * groups[:, None])
    rates[4:, 0] = rates[4:].sum(axis=1)
    found = features(rng.poisson(rates), groups, test="voom")
    assert np.flatnonzero(found["adjusted_pvalue"] <= 0.01).tolist() == [0]
    assert found.attrs["n_filtered"] == found["pvalue"].isnull().sum() > 0
    assert found.attrs["warnings"] == []


@pytest.mark.parametrize(
    "change", [np.negative, np.log1p, lambda counts: counts * (np.arange(6) > 0)[:, None]]
)
def test_voom_refuses_what_are_no_counts(change):
    counts = xr.DataArray(change(np.random.default_rng(0).poisson(300, (6, 200))), dims=("sample", "gene"))
    with pytest.raises(oocore.InputError, match=r"counts|reads"):
        features(counts, list("aaabbb"), test="voom")


def test_a_trend_from_some_of_very_many_genes_is_close_to_that_from_all(monkeypatch):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(4, 1, 6000) * rng.gamma(20, 0.05, (8, 6000)))
    # The kept genes lie at odd places only, where a stride of two would find none.
    counts[:, ::2] = 0
    expected = features(counts, [0, 1] * 4, test="voom")
    monkeypatch.setattr("oocore.methods.features.voom._MOST_IN_TREND", 1500)
    found = features(counts, [0, 1] * 4, test="voom")
    assert found.attrs["n_filtered"] == expected.attrs["n_filtered"] >= 3000
    assert 0 < float(abs(found["statistic"] - expected["statistic"]).max()) < 0.15
