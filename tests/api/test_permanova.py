import json
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import oocore
from benchmarks import permanova as benchmark
from tests.oracles import permanova as oracle
from tests.stores import CountingStore, real_matrix, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def labelled(values, **annotations):
    coordinates = {name: ("sample", np.asarray(each)) for name, each in annotations.items()}
    return xr.DataArray(values, coordinates, ("sample", "feature"))


def noise(n_samples, n_features=6, seed=0):
    return np.random.default_rng(seed).normal(size=(n_samples, n_features))


RNG = np.random.default_rng(1)
DATA = labelled(
    np.exp(noise(30, 40) / 2),
    diet=RNG.choice(["fat", "lean", "mixed"], 30),
    sex=RNG.choice(["f", "m"], 30),
    age=RNG.uniform(20, 70, 30),
    dose=np.arange(30) % 4,
)


def share_as_large(values):
    return np.mean(np.array(values) >= values[0] - 1e-10)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize(
    ("key", "formula", "options"),
    [
        ("margin", "lineage + sex + age", {}),
        ("terms", "age + lineage * sex", {"by": "terms"}),
        ("braycurtis_margin", "lineage + sex + age", {"metric": "braycurtis"}),
    ],
)
def test_the_figures_are_vegans(real_data, tmp_path, saved, key, formula, options):
    sheet = pd.read_csv(
        real_data / "matrices" / "chiaretti_all_samples.csv", index_col=0, dtype={"sample": str}
    )
    data = real_matrix(real_data, "chiaretti_all")
    data = data.assign_coords({name: ("sample", sheet.loc[data["sample"], name].values) for name in sheet})
    if saved:
        oocore.pairwise(data, options.get("metric", "euclidean")).to_zarr(
            tmp_path / "d.zarr", consolidated=False
        )
        data = xr.open_zarr(tmp_path / "d.zarr", consolidated=False)
    table = oocore.permanova(data, formula, n_resamples=19, drop_incomplete=True, **options)
    expected = pd.DataFrame(json.loads((real_data / "designs.json").read_text())["permanova"][key]).T
    assert list(table.index) == [*expected.index, "Residual", "Total"]
    np.testing.assert_allclose(table.loc[expected.index, expected.columns], expected, rtol=1e-8)


@pytest.mark.parametrize(("by", "kind"), [("terms", 1), ("margin", 2)])
@pytest.mark.parametrize("formula", ["age + diet * sex", "C(dose) + age * diet + I(age ** 2)"])
def test_one_feature_gives_the_analysis_of_variance(by, kind, formula):
    from statsmodels.api import stats as anova
    from statsmodels.formula.api import ols

    frame = DATA[:, 0].to_dataframe("y")
    table = oocore.permanova(DATA[:, :1], formula, by=by, n_resamples=19).drop("Total")
    terms = list(table.index[:-1])
    if kind == 2:
        expected = anova.anova_lm(ols(f"y ~ {formula}", frame).fit(), typ=2).loc[table.index]
        np.testing.assert_allclose(
            table[["df", "sum_of_squares", "statistic"]], expected[["df", "sum_sq", "F"]]
        )
    else:
        errors = [ols(f"y ~ {'+'.join(['1', *terms[:n]])}", frame).fit().ssr for n in range(len(terms) + 1)]
        np.testing.assert_allclose(table["sum_of_squares"], [*-np.diff(errors), errors[-1]])


@pytest.mark.parametrize("sizes", [(3, 5), (2, 2, 3), (1, 2, 2, 2)])
def test_one_factor_is_the_enumerated_pseudo_f(sizes):
    from skbio.stats.distance import DistanceMatrix, permanova

    labels, values = np.repeat(list("abcd"[: len(sizes)]), sizes), np.exp(noise(sum(sizes)))
    distances = squareform(pdist(values, "braycurtis"))
    table = oocore.permanova(labelled(values, g=labels), "g", metric="braycurtis")
    every = [oracle.pseudo_f(distances, oracle.dummies(each)) for each in dict.fromkeys(permutations(labels))]
    assert table.loc["g", "pvalue"] == pytest.approx(share_as_large(every))
    theirs = permanova(DistanceMatrix(distances), labels, permutations=0)["test statistic"]
    assert table.loc["g", "statistic"] == pytest.approx(theirs)
    assert (table.attrs["exact"], table.attrs["approximate"]) == (True, [])


def test_a_continuous_outcome_is_the_permutation_test_of_a_correlation():
    x, y = noise(6, 2).T
    every = [abs(stats.pearsonr(order, y)[0]) for order in permutations(x)]
    assert oocore.permanova(labelled(y[:, None], x=x), "x").loc["x", "pvalue"] == share_as_large(every)


@pytest.mark.parametrize("how", [{"strata": "block"}, {"formula": "block + g"}], ids=str)
def test_blocks_are_held_exactly(how):
    block, g = np.repeat(["x", "y"], [6, 5]), np.array([0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1])
    values = noise(11) + 3 * (block == "x")[:, None]
    table = oocore.permanova(labelled(values, g=g, block=block), **{"formula": "g"} | how)
    halves = product(*(dict.fromkeys(permutations(g[block == each])) for each in "xy"))
    every = [oracle.pseudo_f(squareform(pdist(values)), np.r_[x, y], block == "x") for x, y in halves]
    assert table.loc["g", "pvalue"] == pytest.approx(share_as_large(every))
    assert "g" not in table.attrs["approximate"]


def test_a_factor_of_many_levels_in_complete_blocks():
    block, g = np.divmod(np.arange(8), 4)
    values = noise(8) + 3 * block[:, None]
    table = oocore.permanova(labelled(values, g=g, block=block), "block + C(g)")
    orders = (np.r_[g[:4], order] for order in permutations(range(4)))
    every = [oracle.pseudo_f(squareform(pdist(values)), oracle.dummies(each), block) for each in orders]
    assert table.loc["C(g)", "pvalue"] == pytest.approx(share_as_large(every))


def test_nested_units_are_relabelled_whole():
    unit = np.repeat(np.arange(8), [2, 9, 3, 1, 5, 4, 7, 2])
    values = noise(len(unit)) + noise(8, seed=1)[unit]
    data = labelled(values, g=unit < 4, unit=unit)
    table, naive = (oocore.permanova(data, "g", units=units, rng=0) for units in ("unit", None))
    squares = squareform(pdist([values[unit == each].mean(axis=0) for each in range(8)])) ** 2
    every = [squares[list(some)][:, np.setdiff1d(range(8), some)].sum() for some in combinations(range(8), 4)]
    assert table.loc["g", "pvalue"] == pytest.approx(share_as_large(every))
    assert naive.loc["g", "pvalue"] < 0.02 < table.loc["g", "pvalue"]
    pd.testing.assert_frame_equal(table.drop(columns="pvalue"), naive.drop(columns="pvalue"))


@pytest.mark.parametrize("real", ["arm", "time", "arm:time"])
def test_repeated_measures_find_only_the_effect_that_is_there(real):
    subject, time = np.divmod(np.arange(48), 3)
    arm, time = subject % 2 - 0.5, time - 1.0
    effect = {"arm": 2 * arm, "time": time / 2, "arm:time": arm * time}[real]
    values = noise(48, 30) + 2 * noise(16, 30, 1)[subject] + effect[:, None]
    data = labelled(values, arm=arm, time=time, subject=subject)
    table = oocore.permanova(data, "arm * C(time)", units="subject", n_resamples=999, rng=0)
    assert list(table.index[table["pvalue"] < 0.02]) == [real.replace("time", "C(time)")]
    assert table.attrs["approximate"] == ["arm:C(time)"]


@pytest.mark.parametrize(
    "name", ["The noise grows with the confounder", "An interaction of two real effects"]
)
def test_the_level_holds_on_wide_data(name):
    found = benchmark.pvalues(
        *benchmark.STUDIES[name], lambda r, n: r.normal(size=(n, 300)), 24, 200, "euclidean"
    )
    pvalues = np.fromiter(found, float)
    assert np.mean(pvalues <= 0.05) <= 0.09
    assert 0.35 < np.mean(pvalues <= 0.5) < 0.6


def test_an_effect_is_found_beside_a_confounder_and_called_approximate():
    data = DATA + 0.05 * DATA["age"] + 0.4 * (DATA["sex"] == "f")
    table = oocore.permanova(data, "sex + age + diet", n_resamples=999, rng=0)
    assert list(table.index[table["pvalue"] < 0.01]) == ["sex", "age"]
    assert not table.attrs["exact"]
    assert "approximate" in table.attrs["relabelling"]["sex"]


def test_every_form_of_input_gives_the_same_table_from_one_read(tmp_path):
    store = CountingStore(write(DATA, tmp_path / "s.zarr", (30, 7)))
    frame = DATA.to_pandas().assign(diet=DATA["diet"].values, age=DATA["age"].values)
    frame.rename(columns=lambda name: f"f{name}" if isinstance(name, int) else name).to_csv(
        tmp_path / "s.csv"
    )
    given = oocore.precomputed(pdist(DATA)).assign_coords(diet=DATA["diet"], age=DATA["age"])
    expected = oocore.permanova(DATA, "diet * age", n_resamples=99, rng=0)
    for data in (oocore.open_data(store), frame, tmp_path / "s.csv", oocore.pairwise(DATA), given):
        pd.testing.assert_frame_equal(oocore.permanova(data, "~ diet * age", n_resamples=99, rng=0), expected)
    assert set(store.reads.values()) == {1}


@pytest.mark.parametrize(
    "name", ["cell type", "age-sex", "2nd.dose", "class", "v1", "`BMI (kg/m2)`", "`print(1)`"]
)
def test_a_name_is_only_ever_a_name(name):
    table = oocore.permanova(DATA.rename(diet=name.strip("`")), f"{name}*sex", n_resamples=19, rng=0)
    assert table.index[0] == name.strip("`")
    np.testing.assert_array_equal(table, oocore.permanova(DATA, "diet*sex", n_resamples=19, rng=0))


@pytest.mark.parametrize(
    ("formula", "terms", "df"),
    [
        ("sex + diet %in% sex", ["sex", "sex:diet"], [1, 4]),
        ("sex/diet", ["sex", "sex:diet"], [1, 4]),
        ("(sex + age + dose)^2 - age:dose - sex:dose", ["sex", "age", "dose", "sex:age"], [1, 1, 1, 1]),
        ("factor(dose) + poly(age, 2)", ["C(dose)", "poly(age, 2)"], [3, 2]),
        ("bs(age, df=4) + sqrt(dose)", ["bs(age, df=4)", "sqrt(dose)"], [4, 1]),
    ],
)
def test_the_operators_and_functions_of_r(formula, terms, df):
    table = oocore.permanova(DATA, formula, n_resamples=19)
    assert (list(table.index[:-2]), list(table["df"][:-2])) == (terms, df)


GAPPY = DATA.assign_coords(age=DATA["age"].where(np.arange(30) != 4))
MORE = DATA.assign_coords(
    months=12 * DATA["age"],
    site=("sample", ["here"] * 30),
    tube=("sample", [f"t{n}" for n in range(30)]),
    donor=("sample", [f"{sex}{n % 3}" for n, sex in enumerate(DATA["sex"].values)]),
    pair=("sample", np.arange(30) // 2),
)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("deit + age", {}, "Unknown sample coordinate in the formula 'deit'. Did you mean 'diet'"),
        ("age-sex", {}, "'age-sex'.*space before the minus"),
        ("age - group", {}, "subtracts 'group'"),
        ("y ~ age", {}, "after the ~"),
        ("age + (1|donor)", {}, "units"),
        ("age - 1", {}, "intercept"),
        ("", {}, "must name"),
        ("age +* sex", {}, "cannot be read"),
        ("age + {x}", {}, "Unknown sample coordinate"),
        (["age"], {}, "must be text"),
        ("BMI (kg)", {}, "Unknown function 'BMI'.*backticks"),
        ("log(diet)", {}, "needs numbers"),
        ("log(dose)", {}, "not a finite number for the samples '0', '4'"),
        ("bs(age, df=1)", {}, "cannot be computed"),
        ("age + diet + months", {}, "'age' is aliased: it follows from 'months', so"),
        ("sex + donor", {}, "'sex' is aliased.*units"),
        ("site + age", {}, "'site' is the same for all"),
        ("tube", {}, "no residual"),
        ("age", {"by": "marginal"}, "Did you mean 'margin'"),
        ("age", {"data": GAPPY}, "'age' is missing.* '4'.*1 of 30 samples with drop_incomplete"),
        ("age", {"data": DATA - 1, "metric": "braycurtis"}, "negative values"),
        ("age", {"data": DATA * 0}, "0 apart"),
        ("age", {"data": oocore.pairwise(DATA), "metric": "braycurtis"}, "needs 'braycurtis' distances"),
        ("sex", {"strata": "donor"}, "constant within each stratum.*units"),
        ("sex", {"units": np.r_[["both"] * 6, MORE["donor"][6:]]}, "Some units hold several"),
        ("sex", {"units": "donor", "strata": "diet"}, "several strata"),
        ("sex", {"units": "sex"}, "at least 2 units"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.permanova(**{"data": MORE, "formula": formula} | options)


def test_rounding_is_no_evidence_when_one_term_explains_everything():
    table = oocore.permanova(
        DATA.copy(data=np.outer(DATA["age"], DATA[0])), "age + diet", n_resamples=99, rng=0
    )
    assert list(table["pvalue"][:2]) == [0.01, 1]


def test_warnings():
    def said(data, formula, **options):
        return " ".join(oocore.permanova(data, formula, n_resamples=99, **options).attrs["warnings"])

    assert said(DATA, "diet + sex") == said(DATA, "diet + sex", strata="diet") == ""
    assert said(DATA.rename(diet="batch"), "batch + sex") == ""
    assert "Left out 1 of 30 samples" in said(GAPPY, "age", drop_incomplete=True)
    assert "'sex' has no p-value" in said(MORE, "sex + age", strata="donor")
    assert 'units="donor"' in said(MORE, "sex")
    assert "wrap its name in C()" in said(DATA.rename(dose="batch"), "batch")
    assert "too small to reach" in said(labelled(noise(5), g=list("aabbb")), "g")
    depth = np.where(DATA["sex"] == "f", 1, 2)[:, None] * np.geomspace(0.1, 50, 400)
    counts = labelled(np.random.default_rng(0).poisson(depth), sex=DATA["sex"])
    assert "of 'm' have about 2.0 times the depth" in said(counts, "sex", metric="braycurtis")
