from itertools import combinations, permutations

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import oocore
from tests.features.running import features
from tests.stores import real_matrix, study

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def literal(values, groups):
    """Kiefer's sum over groups and pooled points of n_g (F_g - H)² / N, for each column."""
    at_most = values[:, None] <= values[None]
    gaps = {g: at_most[groups == g].mean(axis=0) - at_most.mean(axis=0) for g in set(groups)}
    return sum((groups == g).mean() * np.square(gap).sum(axis=0) for g, gap in gaps.items())


def every_split(n, m):
    return [np.isin(np.arange(n), first) for first in combinations(range(n), m)]


def test_without_ties_the_statistic_and_exact_pvalue_are_scipys():
    x, y = np.split(study(15, 40, shift=0).values, [6])
    found, expected = features([x, y + 0.5]), stats.cramervonmises_2samp(x, y + 0.5, method="exact", axis=0)
    np.testing.assert_allclose(found["statistic"], expected.statistic, rtol=1e-10)
    np.testing.assert_allclose(found["pvalue"], expected.pvalue, rtol=1e-10)
    np.testing.assert_allclose(found["adjusted_pvalue"], stats.false_discovery_control(expected.pvalue))


@pytest.mark.parametrize("n_samples", [23, 300])
def test_with_ties_statistic_and_effect_are_the_literal_ones(n_samples):
    values = np.random.default_rng(0).poisson(1.5, (n_samples, 20))
    two, three = np.arange(n_samples) % 3 == 0, np.arange(n_samples) % 4 % 3
    found, x, y = features(values, two), values[~two], values[two]
    np.testing.assert_allclose(found["statistic"], literal(values, two), rtol=1e-10)
    superiority = stats.mannwhitneyu(y, x, axis=0).statistic / (len(x) * len(y))
    np.testing.assert_allclose(found["effect"], superiority - 0.5, atol=1e-12)
    found = features(values, three)
    np.testing.assert_allclose(found["statistic"], literal(values, three), rtol=1e-10)
    assert "effect" not in found


@pytest.mark.parametrize("design", ["two groups", "strata", "three groups"])
def test_pvalues_and_the_maximum_are_those_of_full_enumeration(design):
    groups, strata, splits = np.arange(10) % 5 < 2, None, every_split(10, 4)
    if design == "strata":
        strata, splits = np.arange(10) // 5, [split for split in splits if split[:5].sum() == 2]
    if design == "three groups":
        groups = np.array([0, 0, 1, 1, 2, 2, 2])
        splits = list(map(np.array, set(permutations(groups))))
    rng = np.random.default_rng(1)
    values = np.c_[rng.poisson(1, (len(groups), 12)), rng.normal(size=(len(groups), 4)), np.ones(len(groups))]
    null, observed = np.array([literal(values, split) for split in splits]), literal(values, groups) - 1e-12
    for adjust in ("fdr", "fwer"):
        found = features(values, groups, strata=strata, adjust=adjust)
        np.testing.assert_allclose(found["pvalue"], (null >= observed).mean(axis=0))
    np.testing.assert_allclose(found["adjusted_pvalue"], (null.max(axis=1)[:, None] >= observed).mean(axis=0))
    assert found["pvalue"][-1] == 1


@pytest.mark.parametrize("rate", [0.1, 1, None])
def test_the_level_holds_on_counts_with_unequal_groups(rate):
    rng, shape = np.random.default_rng(2), (100, 40_000)
    pvalues = features(rng.poisson(rate, shape) if rate else rng.normal(size=shape), np.arange(100) < 30)[
        "pvalue"
    ]
    for level in (0.05, 0.001):
        assert (pvalues <= level).sum() <= stats.binom.ppf(0.999, pvalues.size, level)
    assert (pvalues <= 0.05).mean() > (0.02 if rate == 0.1 else 0.045)


def test_beyond_the_relabellings_the_pvalue_bounds_the_exact_one_closely():
    # For a feature of zeros and ones, the exact law is hypergeometric.
    ones = np.r_[np.arange(40) < 4, np.arange(40) < 34]
    exact = 2 * stats.hypergeom.cdf(4, 80, 38, 40)
    assert exact <= features(ones[:, None], np.arange(80) < 40)["pvalue"].item() < 30 * exact
    x, y = np.arange(15.0), np.arange(15.0) + 11.5
    exact = stats.cramervonmises_2samp(x, y, method="exact").pvalue
    assert exact <= features([x, y], n_resamples=999)["pvalue"].item() < 30 * exact


def test_planted_features_are_found_with_the_false_discovery_rate_held():
    rng, groups = np.random.default_rng(3), np.arange(100) < 30
    rates = np.full((100, 20_000), 2.0)
    rates[groups, :1000] = 4
    found = features(rng.poisson(rates), groups)["adjusted_pvalue"].values <= 0.05
    assert found[:1000].mean() > 0.9
    assert found[1000:].sum() <= stats.binom.ppf(0.999, found.sum(), 0.05)


@pytest.mark.parametrize("adjust", ["fdr", "fwer"])
def test_a_volume_comes_back_as_a_volume_whatever_its_chunks(adjust):
    values = np.random.default_rng(4).normal(size=(4, 5, 30, 6)).round(2)
    values[1, 2, 15:, 3] += 5
    values[0, 0, 0, 0] = np.nan
    data = xr.DataArray(values, {"x": [2, 4, 6, 8]}, ("x", "y", "subject", "z"))
    options = {"sample_dim": "subject", "missing": "drop", "adjust": adjust}
    found = features(data, np.arange(30) >= 15, **options)
    assert found["statistic"].dims == ("x", "y", "z")
    assert found["effect"].sel(x=4, y=2, z=3) == 0.5
    assert np.argwhere(found["pvalue"].isnull().values).tolist() == [[0, 0, 0]]
    with dask.config.set({"array.chunk-size": "2kB"}):
        staged = features(data.chunk(subject=4, y=3), np.arange(30) >= 15, **options)
    assert "chunked by sample" in staged.attrs["warnings"].pop()
    xr.testing.assert_identical(staged, found)


def test_the_abl1_probes_lead_in_leukaemia(real_data):
    data = real_matrix(real_data, "chiaretti_all")
    found = features(data[data["group"] == "B"], "mol_biol", levels=["NEG", "BCR/ABL"])
    leaders = found.to_dataframe().nsmallest(3, "pvalue")
    assert set(leaders.index) == {"1636_g_at", "39730_at", "1635_at"}
    assert (leaders["effect"] > 0.3).all()


def test_bad_input():
    with pytest.raises(oocore.InputError, match="'fdr', 'fwer'"):
        oocore.compare_features(study(), "condition", adjust="holm")
    with pytest.raises(oocore.InputError, match="no longer hold the features"):
        oocore.compare_features(oocore.pairwise(study()), "condition")
