"""Warnings about the scale of the values: a few features that swamp the rest, and logarithms taken twice."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import oocore
from oocore.metrics import METRICS, Reduction
from oocore.metrics.scales import FeatureSpreads

RNG = np.random.default_rng(0)
GROUP = np.arange(24) % 2
COUNTS = RNG.poisson(RNG.lognormal(2, 1.5, 300) * RNG.lognormal(0, 0.2, (12, 1)).repeat(2, axis=0))
CPM = 1e6 * COUNTS / COUNTS.sum(axis=1, keepdims=True)


def study(values):
    coordinates = {"group": ("sample", GROUP), "feature": [f"f{n}" for n in range(values.shape[1])]}
    return xr.DataArray(values, coordinates, ("sample", "feature"))


def thicknesses():
    """The groups differ in 30 thicknesses, beside which stand a head size and a weight."""
    rng = np.random.default_rng(1)
    regions = rng.normal(2.5, 0.1, (24, 30)) - 0.2 * GROUP[:, None]
    return study(np.c_[regions, rng.normal(1.5e6, 1e5, 24), rng.normal(70, 12, 24)])


def warned(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return " | ".join(str(each.message) for each in caught if each.category is oocore.OocoreWarning)


@pytest.mark.parametrize(
    "analysis",
    [
        lambda data, **options: oocore.compare(data, "group", n_resamples=99, **options),
        lambda data, **options: oocore.compare(data, "group", "energy", bins=12, n_resamples=99, **options),
        lambda data, **options: oocore.permanova(data, "group", n_resamples=99, **options),
        lambda data, **options: oocore.permanova(
            data, "group", metric="manhattan", n_resamples=99, **options
        ),
    ],
)
def test_features_that_swamp_the_rest_are_named_unless_standardized(analysis):
    assert warned(lambda: analysis(thicknesses())).count("'f30', 'f31' hold at least 99%") == 1
    assert "of the distance" not in warned(lambda: analysis(thicknesses(), standardize=True))


def test_leaving_them_out_as_advised_shows_the_difference():
    text = warned(lambda: oocore.permanova(thicknesses(), "group", n_resamples=99))
    data = oocore.open_data(thicknesses(), exclude=re.search(r'exclude="(.+?)"', text)[1])
    table = oocore.permanova(data, "group", n_resamples=99, rng=0)
    assert table.loc["group", "r2"] > 0.4
    assert not table.attrs["warnings"]


def test_tests_that_ignore_scale_are_not_warned_of():
    assert not warned(lambda: oocore.compare(thicknesses(), "group", "energy:metric=rank", n_resamples=99))
    assert not warned(lambda: oocore.compare(thicknesses(), "group", "cramer-von-mises", n_resamples=99))
    assert "distance" not in warned(
        lambda: oocore.compare_features(thicknesses(), "group", test="t").compute()
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("width", [200, 9000])
def test_the_spreads_are_the_variances_and_their_total_is_never_too_low(form, width):
    rng = np.random.default_rng(2)
    values = rng.normal(size=(200, width)) * (rng.random((200, width)) < 0.03)
    values[:, [5, -3]] *= [300, 1000]
    found = Reduction((METRICS["euclidean"], FeatureSpreads()))(form(values)).results[1]
    variances = values.var(axis=0)
    assert found.positions[:2].tolist() == [width - 3, 5]
    np.testing.assert_allclose(found.widest, variances[found.positions])
    assert found.total >= variances.sum() * (1 - 1e-12)
    assert width > 200 or found.total == pytest.approx(variances.sum())


LOGGED = {
    "scanpy": np.log1p(CPM / 100).astype(np.float32),
    "log2 of counts": np.log2(1 + COUNTS),
    "arrays": RNG.normal(8, 1.5, (24, 300)).clip(1),
}


def through_analysis(values, how):
    return warned(
        lambda: oocore.permanova(oocore.open_data(study(values), transform=how), "group", n_resamples=99)
    )


@pytest.mark.parametrize("how", ["log1p", "log2", "log-cpm", "log-median-ratio"])
@pytest.mark.parametrize("kind", LOGGED)
def test_logarithms_taken_twice_are_warned_of(how, kind):
    values = LOGGED[kind] + (how == "log2")
    assert through_analysis(values, how).count("already on a log scale") == 1
    assert "already on a log scale" in warned(lambda: oocore.transform(values, how))


def test_a_test_of_each_feature_warns_of_logged_sparse_values():
    data = oocore.open_data(sparse.csr_array(LOGGED["scanpy"]), transform="log1p")
    assert "already on a log" in warned(lambda: oocore.compare_features(data, GROUP, test="t").compute())


def test_scaled_or_transformed_values_are_warned_of():
    assert "every sample sums to 1,000,000" in through_analysis(CPM, "log-cpm")
    assert "between 0 and 1" in through_analysis(CPM / 1e6, "log1p")
    assert "by log-cpm" in warned(
        lambda: oocore.transform(oocore.transform(study(COUNTS), "log-cpm"), "log1p")
    )


@pytest.mark.parametrize(
    ("values", "how"),
    [
        (COUNTS, "log-cpm"),
        (COUNTS + 0.3 * (COUNTS > 5), "log-median-ratio"),
        (np.minimum(COUNTS, 9), "log1p"),
        (CPM, "log1p"),
        (RNG.lognormal(15, 2, (24, 300)), "log2"),
        (RNG.lognormal(0, 0.4, (24, 300)), "log2"),
    ],
)
def test_the_values_that_a_transform_is_for_give_no_warning(values, how):
    assert not through_analysis(values, how)
