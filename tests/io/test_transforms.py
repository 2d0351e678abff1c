import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from oocore import InputError, OocoreWarning, open_data, pairwise, transform
from oocore.arrays import Compact
from oocore.io import transforms

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.lognormal(2, 1.5, 120) * np.linspace(1, 3, 6)[:, None])


def labelled(values):
    return xr.DataArray(values, dims=("sample", "feature"))


def thinned(values, rng=0):
    unit = max(1, np.rint(values).sum(axis=1).min() / 1e6)
    return np.rint(unit * (2 ** transform(values, "thin", rng=rng) - 1))


@pytest.mark.parametrize("count", [1, 3, 40, 5000, 10**8])
@pytest.mark.parametrize("ratio", [1.01, 2, 9])
def test_thinned_counts_are_binomial(count, ratio):
    size = 40_000
    values = np.zeros((2, size))
    values[0], values[1, 0] = count, round(count * size / ratio)
    law = stats.binom(count, values[1, 0] / (count * size))
    draws, smallest = thinned(values)
    edges = np.unique([-1, *law.ppf([0.001, 0.01, *np.linspace(0.1, 0.9, 9), 0.99, 0.999]), count])
    observed = np.histogram(draws, edges + 0.5)[0]
    assert stats.chisquare(observed, size * np.diff(law.cdf(edges))).pvalue > 0.001
    np.testing.assert_array_equal(smallest, values[1])


def test_draws_are_independent_between_samples_features_and_seeds():
    values = np.full((4, 20_000), 20)
    values[0] = 10
    first, second = thinned(values, 0)[1:], thinned(values, 1)[1:]
    rows = np.vstack([first, second, np.roll(first, 1, axis=1)])
    assert abs(np.corrcoef(rows) - np.eye(9)).max() < 0.03


@pytest.mark.parametrize("how", ["thin", "log-median-ratio"])
@pytest.mark.parametrize("chunks", [(6, 7), (1, 120), (4, 50)])
def test_the_chunks_and_the_order_of_dimensions_do_not_matter(how, chunks):
    expected = transform(COUNTS, how, rng=3)
    lazy = transform(da.from_array(COUNTS, chunks), how, rng=3)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy, expected, 1e-13)
    np.testing.assert_allclose(lazy[2:, 30:], expected[2:, 30:], 1e-13)
    cube = xr.DataArray(COUNTS.reshape(6, 10, 12), dims=("cell", "x", "y")).transpose("x", "cell", "y")
    found = transform(cube.chunk(x=3, cell=chunks[0], y=5), how, sample_dim="cell", rng=3)
    np.testing.assert_allclose(found.transpose("cell", ...).values.reshape(6, -1), expected, 1e-13)


@pytest.mark.parametrize("how", ["thin", "log-median-ratio", "log-cpm", "log1p"])
def test_sparse_counts_stay_sparse(how):
    counts = np.hstack([COUNTS, np.zeros((6, 9000), int)])
    found = open_data(sparse.csr_array(counts), transform=how, rng=0)
    expected = transform(counts, how, rng=0)
    assert Compact.behind(found.data).sparse
    np.testing.assert_allclose(found, expected, 1e-13)
    np.testing.assert_allclose(pairwise(found, "euclidean").euclidean, cdist(expected, expected), atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_log2_makes_zeros_missing(form):
    found = open_data(form(np.array([[8, 0, 1], [0, 2, 0.5]], np.float32)), transform="log2")
    np.testing.assert_array_equal(found, [[3, np.nan, 0], [np.nan, 1, -1]])
    assert found.dtype == np.float32
    assert "zeros became missing" in found.attrs["notes"][-1]


def test_log2_refuses_negative_values_with_a_way_out():
    values = np.array([[800, -99], [4, 2]])
    with pytest.raises(InputError, match="missing_value=-99"):
        transform(values, "log2")
    assert open_data(values, transform="log2", missing_value=-99).isnull().sum() == 1


def test_a_drawn_seed_is_recorded_and_repeats_the_thinning():
    first = transform(labelled(COUNTS), "thin")
    seed = first.attrs["transform_seed"]
    assert f"seed {seed}" in first.attrs["notes"][-1]
    np.testing.assert_array_equal(transform(pd.DataFrame(COUNTS), "thin", rng=seed), first)
    assert (transform(COUNTS, "thin", rng=seed + 1) != first).any()


def test_thinning_keeps_gaps_the_type_and_the_input():
    values = COUNTS.astype(np.float32)
    values[3, 5] = np.nan
    before, found = values.copy(), transform(values, "thin", rng=0)
    assert found.dtype == np.float32
    np.testing.assert_array_equal(np.isnan(found), np.isnan(values))
    np.testing.assert_array_equal(values, before)


def test_estimated_counts_are_rounded_and_normalised_values_refused():
    estimated = COUNTS + 0.3 * (np.arange(120) % 2)
    np.testing.assert_array_equal(thinned(estimated), thinned(COUNTS))
    with pytest.raises(InputError, match="TPM"):
        transform(1e6 * COUNTS / COUNTS.sum(axis=1, keepdims=True), "thin")
    with pytest.raises(InputError, match="already transformed by log1p"):
        transform(transform(labelled(COUNTS), "log1p"), "thin")


def test_a_failed_library_is_named():
    values = pd.DataFrame(COUNTS * np.array([1, 50, 50, 50, 50, 50])[:, None], list("abcdef"))
    with pytest.warns(OocoreWarning, match="shallow samples, 'a',"):
        transform(values, "thin", rng=0)


def test_median_ratios_follow_the_formula_and_ignore_an_abundant_feature():
    counts = COUNTS.copy()
    counts[3:, 0] = 10**6
    full = counts[:, counts.min(axis=0) > 0]
    factors = stats.gmean(np.quantile(full / stats.gmean(full), [0.4999, 0.5001], axis=1, method="nearest"))
    found = transform(labelled(counts), "log-median-ratio")
    np.testing.assert_allclose(found, np.log2(1 + counts / factors[:, None]), 1e-12)
    np.testing.assert_allclose(found.library_size, factors * stats.gmean(counts.sum(axis=1)))
    np.testing.assert_allclose(found[:, 1:], transform(COUNTS, "log-median-ratio")[:, 1:], atol=0.03)


def test_median_ratios_of_a_large_array_rest_on_evenly_spaced_features(monkeypatch):
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(5, 1, 5000) * np.arange(1, 5)[:, None])
    full = transform(counts, "log-median-ratio")
    monkeypatch.setattr(transforms, "_MOST_RATIOS", 4000)
    assert 0 < abs(transform(counts, "log-median-ratio") - full).max() < 0.01


def test_median_ratios_of_sparse_counts_point_to_thinning():
    counts = np.tile(np.eye(4), 30)
    with pytest.raises(InputError, match="use thin"):
        transform(counts, "log-median-ratio")
    counts[:, 0] = 5
    with pytest.warns(OocoreWarning, match="use thin"):
        transform(counts, "log-median-ratio")


def test_the_size_factors_of_the_airway_study_are_those_of_deseq2(real_data):
    counts = pd.read_csv(real_data / "files/counts/airway_rawcounts.csv", index_col=0).T
    factors = counts.sum(axis=1) / (2 ** transform(counts, "log-median-ratio") - 1).sum(axis=1)
    published = [1.0236476, 0.8961667, 1.1794861, 0.6700538, 1.1776714, 1.3990365, 0.9207787, 0.9445141]
    np.testing.assert_allclose(factors, published, atol=1e-7)
