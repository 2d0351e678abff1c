"""`compare` with covariates and units."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import oocore
from oocore import InputError, OocoreWarning
from tests.stores import CountingStore, no_computing, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def study(seed=0, n=40, p=60, shift=0.0, n_groups=2):
    """Age goes with the groups and moves every feature."""
    rng = np.random.default_rng(seed)
    groups = np.arange(n) % n_groups
    age = 50 + 10 * (rng.normal(size=n) + groups)
    values = rng.normal(size=(n, p)) + np.outer(age, rng.normal(size=p)) / 10 + shift * groups[:, None]
    columns = {
        "group": groups,
        "age": age,
        "sex": rng.choice(["f", "m"], n),
        "site": np.arange(n) // (n // 2),
    }
    coords = {name: ("sample", column) for name, column in columns.items()}
    return xr.DataArray(values, coords | {"sample": [f"s{i}" for i in range(n)]}, ("sample", "feature"))


def cells(seed=0, n_donors=8, between=1.0, shift=0.0, scale=1.0):
    rng = np.random.default_rng(seed)
    donors = rng.permutation(np.repeat(np.arange(n_donors), rng.integers(2, 9, n_donors)))
    groups = donors % 2
    values = rng.normal(size=(len(donors), 40)) * scale ** groups[:, None] + shift * groups[:, None]
    values += between * rng.normal(size=(n_donors, 40))[donors]
    coords = {"group": ("sample", groups), "donor": ("sample", donors)}
    return xr.DataArray(values, coords, ("sample", "feature"))


def compare(data, tests=None, **arguments):
    return oocore.compare(data, "group", tests, **{"n_resamples": 199, "rng": 0} | arguments)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_a_confounder_is_found_unless_it_is_adjusted_for(n_groups):
    runs = [study(seed, n=42, n_groups=n_groups) for seed in range(30)]
    assert sum(compare(data, "energy").pvalue <= 0.05 for data in runs[:10]) >= 7
    assert sum(compare(data, covariates="age").pvalue <= 0.05 for data in runs) <= 4


def test_a_true_difference_survives_and_is_never_called_exact():
    result = compare(study(shift=0.8), covariates=["age", "sex"], strata="site")
    assert result.pvalue == 1 / 200
    assert (result.approximate, result.exact, result.settings["covariates"]) == (True, False, ["age", "sex"])
    assert "approximate" in result.settings["relabelling"]
    assert "dispersion" in result.table.index
    assert "biswas-ghosh" not in result.table.index
    assert not compare(study(n=6), "energy", covariates="age", n_resamples=999).exact


@pytest.mark.parametrize("covariate", ["age", "sex"])
def test_what_a_covariate_explains_changes_nothing_on_euclidean_distances(covariate):
    data = study(shift=0.2)
    column = data.age if covariate == "age" else data.sex == "f"
    moved = data + 5 * column * xr.DataArray(np.linspace(-1, 1, 60), dims="feature")
    tests = None if covariate == "age" else ["energy", "mmd", "inverse", "adjusted-maximum", "biswas-ghosh"]
    first, second = (compare(each, tests, covariates=covariate) for each in (data, moved))
    pd.testing.assert_frame_equal(first.table, second.table, rtol=1e-5)
    assert first.effect_size == pytest.approx(second.effect_size)


def test_a_factor_is_held_exactly_and_any_test_may_run():
    result = compare(study(), covariates="sex")
    assert not result.approximate
    assert "within each level of 'sex'" in result.settings["relabelling"]
    assert compare(study(), "spanning-tree", covariates="sex").pvalue > 0


def test_few_pairs_are_held_too_and_said_to_be_too_few():
    data = study(n=8, shift=9).assign_coords(pair=("sample", list("aabbccdd")))
    with pytest.warns(OocoreWarning, match="too small to reach"):
        result = compare(data, tests="one-pass", covariates="pair")
    assert (result.pvalue, result.exact) == (2 / 16, True)


def test_every_form_of_covariates_gives_the_same_result():
    data = study()
    table = pd.DataFrame({"age": data.age.values, "sex": data.sex.values}, data["sample"].values)
    frame = data.to_pandas().assign(group=data.group.values, age=table.age, sex=table.sex)
    expected = compare(data, "energy", covariates=["age", "sex"]).table
    for given, covariates in [
        (data, table.iloc[::-1]),
        (data, table.assign(sex=table.sex == "m")),
        (data, table.assign(sex=pd.Categorical((table.sex == "m") * 7))),
        (frame, ["age", "sex"]),
        (frame, frame[["age", "sex"]]),
        (oocore.pairwise(data).compute(), ["age", "sex"]),
    ]:
        pd.testing.assert_frame_equal(compare(given, "energy", covariates=covariates).table, expected)


def test_the_effect_size_is_a_partial_r_squared():
    data = study(shift=0.5)
    squares = [
        np.square(data.values - model @ np.linalg.lstsq(model, data.values)[0]).sum()
        for names in (["site", "age"], ["site", "age", "group"])
        for model in [np.column_stack([np.ones(40), *(data[name] for name in names)])]
    ]
    result = compare(data, "energy", strata="site", covariates="age")
    assert (result.effect_size, result.chance_effect_size) == pytest.approx(
        (1 - squares[1] / squares[0], 1 / 37)
    )


def test_with_unbalanced_strata_the_effect_size_sits_at_chance():
    rng, strata = np.random.default_rng(0), np.arange(40) // 20
    groups = np.r_[[0] * 16, [1] * 4, [0] * 4, [1] * 16]
    values = rng.normal(size=(40, 3000)) + 2 * strata[:, None]
    result = oocore.compare(values, groups, "energy", strata=strata, n_resamples=99, rng=0)
    assert result.effect_size == pytest.approx(1 / 38, rel=0.1)
    assert result.chance_effect_size == 1 / 38


def test_saved_distances_keep_the_parts_that_can_be_adjusted():
    saved = oocore.pairwise(study()).compute()
    assert not any("rank" in name or "mises" in name for name in compare(saved, covariates="age").table.index)
    with pytest.raises(InputError, match="saved 'rank' distances"):
        compare(saved, "cramer-von-mises", covariates="age")


@pytest.mark.parametrize(
    ("tests", "covariates", "message"),
    [
        ("log-rank", "age", r"log-rank does not hold its level with covariates.*'energy'"),
        ("energy:null=moments", "age", "does not hold under covariates"),
        (None, "group", "'group' determines the groups"),
        (None, "gappy", "'gappy' is missing or infinite for the samples 's3'"),
        (None, "name", "too few samples"),
        (None, "weight", "Unknown sample coordinate"),
        (None, 3, "covariates must be"),
    ],
)
def test_refusals_come_before_the_pass(tests, covariates, message):
    data = study().chunk()
    data = data.assign_coords(gappy=data.age.where(data["sample"] != "s3").compute(), name=data["sample"])
    data = data.assign_coords({name: data[name].compute() for name in data.coords})
    with no_computing(), pytest.raises(InputError, match=message):
        compare(data, tests, covariates=covariates)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"batch": np.arange(40) // 10}, "enters as a straight line"),
        ({"dose": np.ones(40)}, "the same for all samples"),
        ({"dose": np.arange(40) % 2 + np.linspace(0, 0.1, 40)}, "nearly determine"),
        ({"years": (np.arange(40) // 3).astype(str)}, "make all of its values numbers"),
    ],
)
def test_a_doubtful_covariate_is_warned_of(column, message):
    with pytest.warns(OocoreWarning, match=message):
        oocore.compare(
            study().values, study().group.values, "energy", covariates=pd.DataFrame(column), n_resamples=99
        )


@pytest.mark.parametrize("test", ["energy", "mmd:bandwidth=9"])
def test_small_designs_of_units_equal_full_enumeration(test):
    data = cells(n_donors=7, shift=0.5)
    donors, distances = data.donor.values, cdist(data, data)
    kernel = -distances if test == "energy" else np.exp(-(distances**2) / 162)

    def mean(first, second):
        return np.mean([kernel[donors == a][:, donors == b].mean() for a in first for b in second if a != b])

    def statistic(x):
        y = set(range(7)) - set(x)
        return 12 / 7 * (mean(x, x) + mean(y, y) - 2 * mean(x, y))

    null, seen = [statistic(x) for x in combinations(range(7), 3)], statistic((1, 3, 5))
    result = compare(data, test, units="donor")
    assert (result.exact, result.n_relabellings) == (True, 35)
    assert result.statistic == pytest.approx(seen)
    assert sorted(result.null_distribution) == pytest.approx(sorted(null))
    assert result.pvalue == np.mean(np.array(null) >= seen - 1e-12)
    assert result.groups == data.group.to_pandas().value_counts().to_dict()
    assert compare(oocore.pairwise(data), test, units="donor").pvalue == result.pvalue


def test_donors_are_no_difference_but_a_spread_within_them_is():
    runs = [cells(seed, 12) for seed in range(30)]
    assert compare(runs[0]).pvalue <= 0.01
    assert sum(compare(data, units="donor").pvalue <= 0.05 for data in runs) <= 4
    wider = compare(cells(0, 12, between=0.3, scale=1.4), units="donor", n_resamples=999)
    assert (wider.pvalue < 0.01, wider.kinds) == (True, ["spread"])
    assert "12 units of 'donor'" in wider.settings["relabelling"]


def test_units_strata_covariates_and_three_groups_together():
    data = cells(n_donors=24, between=0.3)
    rng = np.random.default_rng(0)
    data = data.assign_coords(
        group=data.donor % 3,
        site=data.donor // 12,
        age=("sample", rng.normal(size=24)[data.donor]),
        depth=("sample", rng.normal(size=len(data))),
    )
    data = data + 3 * data.age + 2 * data.depth + 4 * data.site + (data.group == 2)
    result = compare(data, units="donor", strata="site", covariates=["age", "depth"], n_resamples=499)
    assert result.pvalue <= 0.004
    assert (result.follow_ups["adjusted_pvalue"] <= 0.05).tolist() == [False, True, True]


def test_units_that_hold_every_group_are_strata():
    data = study().assign_coords(donor=("sample", np.arange(40) // 2))
    result = compare(data, units="donor")
    pd.testing.assert_frame_equal(result.table, compare(data, strata="donor").table)
    assert "every unit holds several groups" in result.settings["relabelling"]


def test_designs_that_units_do_not_cover():
    data = cells()
    with pytest.raises(InputError, match=r"give them as units='donor'"):
        compare(data, strata="donor")
    with pytest.raises(InputError, match=r"Some units hold several groups \('1'\)"):
        compare(data, units=np.maximum(data.donor.values, 1))
    with pytest.raises(InputError, match="at least 2 units"):
        compare(data, units=data.group.values)
    with pytest.raises(InputError, match="several strata"):
        compare(data, units="donor", strata=np.arange(len(data)) % 2)
    with pytest.raises(InputError, match="hotelling does not hold its level with units"):
        compare(data[:, :2], "hotelling", units="donor")
    with pytest.warns(OocoreWarning, match="More units are needed"):
        compare(cells(n_donors=6), "energy", units="donor")


@pytest.mark.parametrize("tests", ["energy", "one-pass"])
def test_covariates_and_units_add_no_read(tmp_path, tests):
    data = study().assign_coords(donor=("sample", np.arange(40) % 20))
    store = CountingStore(write(data, tmp_path / "s.zarr", (40, 20)))
    result = oocore.compare(oocore.open_data(store), "group", tests, covariates="age", units="donor", rng=0)
    assert result.approximate
    assert list(store.reads.values()) == [1, 1, 1]
