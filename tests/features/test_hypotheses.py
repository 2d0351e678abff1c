"""Terms of a formula, contrasts and the mean of one sample."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from statsmodels.stats.anova import anova_lm

import oocore
from tests.features.running import features, labelled

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


@pytest.fixture
def sheet():
    """An unbalanced study, whose age is confounded with the tissue."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"tissue": rng.choice(["gut", "lung", "skin"], 45), "sex": rng.choice(["f", "m"], 45, p=[0.3, 0.7])}
    )
    return table.assign(age=rng.normal(50, 8, 45) + 9 * (table["tissue"] == "gut"), arm=np.arange(45) % 2)


@pytest.fixture
def values(sheet):
    return np.random.default_rng(1).normal(size=(45, 3)) + np.outer(sheet["age"], [0, 0.05, -1])


@pytest.mark.parametrize("term", ["age", "tissue", "sex", "tissue:sex"])
def test_a_term_has_the_f_of_type_two(sheet, values, term):
    found = features(labelled(values, sheet), formula="age + tissue * sex", term=term, test="t")
    for column, y in enumerate(values.T):
        expected = anova_lm(smf.ols("y ~ age + tissue * sex", sheet.assign(y=y)).fit(), typ=2).loc[term]
        statistic = found["statistic"][column].item() ** (2 if expected["df"] == 1 else 1)
        assert statistic == pytest.approx(expected["F"], rel=1e-8)
        assert found["pvalue"][column].item() == pytest.approx(expected["PR(>F)"], rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "term", "coefficient", "difference"),
    [
        ("tissue + age", "age", "age", "per unit of age"),
        ("age + sex", "sex", "sex[T.m]", "m - f"),
        ("sex * age", "sex:age", "sex[T.m]:age", "(m - f) x (per unit of age)"),
    ],
)
def test_a_term_of_one_column_has_its_coefficient(sheet, values, formula, term, coefficient, difference):
    found = features(labelled(values, sheet), formula=formula, term=term, test="t")
    fits = [smf.ols(f"y ~ {formula}", sheet.assign(y=y)).fit() for y in values.T]
    np.testing.assert_allclose(found["effect"], [fit.params[coefficient] for fit in fits], rtol=1e-8)
    np.testing.assert_allclose(found["standard_error"], [fit.bse[coefficient] for fit in fits], rtol=1e-8)
    np.testing.assert_allclose(found["statistic"], [fit.tvalues[coefficient] for fit in fits], rtol=1e-8)
    np.testing.assert_allclose(found["mean"], values.mean(axis=0), rtol=1e-8)
    assert found.attrs["difference"] == difference


def test_strata_are_a_term_of_the_model(sheet, values):
    data = labelled(values, sheet)
    stratified = features(data, formula="age", strata="tissue", test="t")
    expected = features(data, formula="tissue + age", term="age", test="t")
    np.testing.assert_allclose(stratified["pvalue"], expected["pvalue"], rtol=1e-8)


@pytest.mark.parametrize(
    ("contrast", "weights"),
    [
        ({"skin": 1, "gut": -1}, [-1, 0, 1]),
        ("skin - gut", [-1, 0, 1]),
        ("lung=1, gut=-1/2, skin=-1/2", [-0.5, 1, -0.5]),
    ],
)
def test_a_contrast_borrows_the_variance_of_all_groups(sheet, values, contrast, weights):
    found = features(labelled(values, sheet), "tissue", contrast=contrast, covariates="age", test="t")
    for column, y in enumerate(values.T):
        expected = smf.ols("y ~ 0 + tissue + age", sheet.assign(y=y)).fit().t_test([*weights, 0])
        ours = [found[name][column].item() for name in ("effect", "standard_error", "pvalue")]
        theirs = [np.ravel(each)[0] for each in (expected.effect, expected.sd, expected.pvalue)]
        assert ours == pytest.approx(theirs, rel=1e-8)


def test_a_trait_of_donors_is_tested_on_their_means():
    rng = np.random.default_rng(0)
    donors, ages = np.repeat(np.arange(12), rng.integers(2, 6, 12)), rng.normal(size=12)
    values = rng.normal(size=(len(donors), 3)) + rng.normal(size=(12, 3))[donors]
    data = labelled(values, pd.DataFrame({"donor": donors, "age": ages[donors]}))
    found = features(data, formula="age", units="donor", test="t")
    means = pd.DataFrame(values).groupby(donors).mean()
    np.testing.assert_allclose(found["pvalue"], [stats.linregress(ages, means[j]).pvalue for j in means])


def test_an_interaction_with_time_compares_the_donors_changes():
    before, after = np.random.default_rng(0).normal(size=(2, 11, 4)) + 5 * np.arange(11)[:, None]
    arm = np.repeat(["drug", "placebo"], [4, 7])
    sheet = pd.DataFrame({"donor": [*range(11)] * 2, "arm": [*arm] * 2, "time": np.repeat(["t0", "t1"], 11)})
    data = labelled(np.vstack([before, after]), sheet)
    found = features(data, formula="arm * time", term="arm:time", units="donor", test="t")
    change = after - before
    np.testing.assert_allclose(found["statistic"], stats.ttest_ind(change[4:], change[:4]).statistic)


def test_one_sample_is_students_test_and_flips_every_sign():
    values = np.random.default_rng(0).normal(size=(8, 5)) + np.array([0, 0, 0.5, -1, 2])
    found = features(values, formula="1", test="t", adjust="fwer")
    expected = stats.ttest_1samp(values, 0)
    np.testing.assert_allclose(found["statistic"], expected.statistic)
    np.testing.assert_allclose(found["pvalue"], expected.pvalue)

    signs = np.array(list(product([-1, 1], repeat=8)))
    maxima = abs(stats.ttest_1samp(signs[:, :, None] * values, 0, axis=1).statistic).max(axis=1)
    as_extreme = maxima[:, None] >= abs(expected.statistic) * (1 - 1e-9)
    np.testing.assert_allclose(found["adjusted_pvalue"], as_extreme.mean(axis=0))
    assert found.attrs["exact"]


@pytest.mark.parametrize("formula", ["1", "dose"])
def test_enhancement_finds_a_broad_bump(formula):
    rng = np.random.default_rng(0)
    dose = rng.normal(size=20)
    values = rng.normal(size=(20, 120))
    values[:, 40:70] += 0.9 * (dose[:, None] if formula == "dose" else 1)
    data = xr.DataArray(values, {"dose": ("sample", dose)}, ("sample", "point"))
    found = features(data, formula=formula, test="t", adjust="tfce", n_resamples=199)
    significant = found["adjusted_pvalue"].values <= 0.05
    assert significant[40:70].mean() > 0.8
    assert not significant[:35].any()
    assert not significant[75:].any()


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"groups": "age"}, "formula"),
        ({"formula": "age + sex"}, "term"),
        ({"formula": "age + sex", "term": "tissue"}, "age"),
        ({"formula": "age", "groups": "sex"}, "groups"),
        ({"formula": "age", "test": "cramer-von-mises"}, "moderated-t"),
        ({"groups": "tissue", "contrast": {"gut": 1, "lung": -2}}, "add up to 0"),
        ({"groups": "tissue", "contrast": {"gut": 1, "liver": -1}}, "liver"),
        ({"groups": "tissue", "contrast": "gut against lung"}, "cannot be read"),
        ({"groups": "tissue", "contrast": "gut=one,lung=-1"}, "must be numbers"),
        ({"formula": "age", "equal_var": False}, "has no groups"),
        ({"groups": "sex", "test": "voom", "adjust": "tfce"}, "fwer"),
        ({"formula": "(age + sex + arm + tissue)^40"}, "List the terms"),
        ({"formula": "poly(age, 10**9)"}, "degree"),
        ({"formula": " + ".join(["age"] * 2000)}, "characters"),
    ],
)
def test_a_hypothesis_that_cannot_be_tested_is_explained(sheet, values, options, advice):
    with pytest.raises(oocore.InputError, match=advice):
        features(labelled(values, sheet), **{"test": "t"} | options)
