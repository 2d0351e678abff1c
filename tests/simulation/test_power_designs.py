import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import oocore
from oocore import InputError, power
from oocore.design.design import Design
from oocore.simulation.data_sets import NullModel
from oocore.simulation.subsamples import Subsampling

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")
QUICK = {"n_runs": 10, "n_resamples": 39, "rng": 0}
LONG = {"tests": "energy", "n_runs": 100, "n_resamples": 99, "rng": 0}


def labelled(values, **annotations):
    coordinates = {name: ("sample", np.asarray(each)) for name, each in annotations.items()}
    return xr.DataArray(values, coordinates, ("sample", "feature"))


def donors(rng, sizes, shift=1.2):
    """Donors of 2 to 6 cells, which differ far less than the donors do."""
    donor = np.repeat(np.arange(sum(sizes)), rng.integers(2, 7, sum(sizes)))
    group = donor >= sizes[0]
    values = rng.normal(size=sum(sizes))[donor] + shift * group + rng.normal(0, 0.1, len(donor))
    return labelled(values[:, None], group=group, donor=donor)


def t_test_power(noncentrality, df):
    return stats.ncf.sf(stats.t.isf(0.025, df) ** 2, 1, df, noncentrality)


@pytest.mark.parametrize("kind", ["pilot", "generator"])
def test_power_is_that_of_the_donors_and_not_of_their_cells(kind):
    source = donors if kind == "generator" else donors(np.random.default_rng(2), (200, 200))
    study = power(source, "group", sizes=8, units="donor", **LONG)
    (row,) = study.table.itertuples()
    assert row.power == pytest.approx(t_test_power(1.2**2 * 4, 14), abs=0.15)
    assert row.size <= 0.1
    assert (study.counted, row.n_samples) == ("units", pytest.approx(64, abs=3))


@pytest.mark.parametrize("role", ["strata", "units", "covariates"])
def test_pairs_stay_together_and_have_the_power_that_compare_has(role):
    rng, (pair, group) = np.random.default_rng(0), np.divmod(np.arange(300), 2)
    differences = 0.9 + rng.permutation(stats.norm.ppf((np.arange(150) + 0.5) / 150))
    values = rng.normal(size=150)[pair] + group * differences[pair]
    pilot = labelled(values[:, None], group=group, pair=[f"p{each}" for each in pair])
    (row,) = power(pilot, "group", sizes=10, **{role: "pair"}, **LONG).table.itertuples()
    compared = [
        oocore.compare(
            pilot[np.isin(pair, rng.permutation(150)[:10])], "group", "energy", **{role: "pair"}
        ).pvalue
        for _ in range(30)
    ]
    assert row.power == pytest.approx(np.mean(np.array(compared) <= 0.05), abs=0.2)
    assert row.power > 0.3 > 0.1 > row.size
    assert row.n_samples == 20


def test_batches_keep_their_shares_of_each_group():
    design = Design.of(np.repeat([0, 1, 0, 1], [30, 10, 10, 30]), strata=np.repeat([0, 1], 40))
    for seed in range(5):
        samples, drawn = Subsampling(design).draw((8, 12), seed)
        assert (len(set(samples)), drawn.table.tolist()) == (20, [[6, 3], [2, 9]])
        assert NullModel(design).relabelled(drawn, seed, samples).table.tolist() == [[6, 3], [2, 9]]


def confounded(n_samples, effect=0.5):
    rng = np.random.default_rng(0)
    age = rng.normal(size=n_samples)
    group = age + rng.normal(size=n_samples) > 0
    values = rng.normal(size=(n_samples, 20)) + (age + effect * group)[:, None]
    return labelled(values, group=group, age=age)


def test_the_null_keeps_the_confounding_and_loses_the_effect():
    data = confounded(400)
    group, age = data["group"].values, data["age"].values
    null = NullModel(design := Design.of(group.astype(int), covariates=age))
    drawn = [null.relabelled(design, seed).codes for seed in range(20)]
    assert np.mean([np.corrcoef(each, age)[0, 1] for each in drawn]) == pytest.approx(
        np.corrcoef(group, age)[0, 1], abs=0.03
    )
    x = np.column_stack([np.ones(400), age, group])
    assert abs(np.mean([np.linalg.lstsq(x, each)[0][2] for each in drawn])) < 0.05
    alike, before = null.without_effect(data.values), np.linalg.lstsq(x, data.values)[0]
    np.testing.assert_allclose(np.linalg.lstsq(x, alike)[0], before * [[1], [1], [0]], atol=1e-10)
    found = null.distances_without_effect(squareform(pdist(data.values)))
    np.testing.assert_allclose(found, squareform(pdist(alike)), atol=1e-8)


def test_the_size_holds_under_a_confounder_however_large_the_effect():
    data = confounded(200, effect=3)
    table = power(data, "group", sizes=15, covariates="age", **LONG).table
    assert table["power"].item() > 0.9 > 0.1 > table["size"].item()
    saved = power(
        oocore.pairwise(data).compute(), "group", sizes=15, covariates="age", **LONG | {"n_runs": 20}
    )
    pd.testing.assert_frame_equal(
        saved.table, power(data, "group", sizes=15, covariates="age", **LONG | {"n_runs": 20}).table
    )


def test_the_default_runs_on_the_values_if_they_can_be_held():
    data = oocore.simulate("sparse-shift", sizes=30, features=3000, changed=1, effect=3.5, rng=0)
    table = power(
        data, "group", ["default", "one-pass", "maximum"], sizes=12, **QUICK | {"n_resamples": 499}
    ).table
    assert min(table["power"][[0, 2]]) >= 0.8 > table["power"][1]
    with dask.config.set({"array.chunk-size": "100kB"}):
        study = power(data, "group", sizes=12, **QUICK | {"n_resamples": 499})
    assert "too much to hold" in study.warnings[0]
    assert study.table["power"].item() == table["power"][1]


def test_all_of_the_design_together_for_three_groups_with_gaps():
    rng, donor = np.random.default_rng(0), np.arange(180) // 3
    frame = pd.DataFrame(rng.normal(size=(180, 30)) + 2 * (donor % 3 == 1)[:, None])
    frame.iloc[3, 4] = np.nan
    frame = frame.assign(group=donor % 3, donor=donor, site=donor // 30, age=rng.normal(size=60)[donor])
    design = {
        "strata": "site",
        "covariates": ["age"],
        "units": "donor",
        "missing": "impute",
        "sizes": [(8, 8, 8)],
    }
    for source in (frame, lambda rng, sizes: frame.sample(frac=1, random_state=rng)):
        study = power(source, "group", ["default", "cramer-von-mises"], **design, **QUICK | {"n_runs": 3})
        assert list(study.table["power"]) == [1, 1]


def test_studies_that_cannot_be_tested_are_counted_or_refused():
    group = np.arange(40) % 2
    rare = labelled(np.random.default_rng(0).normal(size=(40, 3)), group=group, x=group * (np.arange(40) > 8))
    study = power(rare, "group", "energy", sizes=4, covariates="x", **QUICK)
    assert any("Nothing could be tested" in warning for warning in study.warnings)
    many = np.random.default_rng(0).normal(size=(40, 9))
    with pytest.raises(InputError, match=r"groups of \(4, 4\) cannot be tested"):
        power(rare, "group", sizes=4, covariates=many, **QUICK)
    with pytest.raises(InputError, match="Give one size"):
        power(rare, "group", sizes=[(4, 5)], units=np.arange(40) // 2, **QUICK)
    with pytest.raises(InputError, match="with 4 units of 0"):
        power(rare, "group", sizes=5, units=np.arange(40) % 8, **QUICK)
    with pytest.raises(InputError, match="Unknown sample coordinate for units"):
        power(donors, sizes=5, units="dnor", **QUICK)
