"""Each scenario's law, against the moments or the distribution function that its paper states."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import sqrtm, toeplitz

from oocore import simulate
from oocore.simulation import list_scenarios
from oocore.simulation.blocks import BLOCK_WIDTH, Block, banded, exchangeable, independent, student

# Six features that straddle two blocks.
SEAM = slice(BLOCK_WIDTH - 3, BLOCK_WIDTH + 3)
BANDED = toeplitz(0.5 ** np.arange(6))


def draw(name, n=20_000, **settings):
    return np.split(simulate(name, sizes=n, rng=0, dtype="float64", **settings).values, 2)


def equal_correlation(rho, p=6):
    return (1 - rho) * np.eye(p) + rho


def follows(values, law):
    return stats.kstest(values, law.cdf).pvalue > 1e-3


def laplace(mean, variance):
    return stats.laplace(mean, np.sqrt(variance / 2))


@pytest.mark.parametrize(
    ("name", "feature", "first", "second"),
    [
        ("normal-location", 0, stats.norm(), stats.norm(0.25)),
        ("normal-scale", 9, stats.norm(), stats.norm(0, 1.25**0.5)),
        ("normal-location-scale", 9, stats.norm(), stats.norm(0.1, 1.1**0.5)),
        ("laplace-location", 0, laplace(0, 1), laplace(0.25, 1)),
        ("laplace-scale", 0, laplace(0, 1), laplace(0, 1.25)),
        ("laplace-location-scale", 0, laplace(0, 1), laplace(0.1, 1.1)),
        ("normal-laplace", 0, stats.norm(), stats.laplace()),
        ("ar1", 0, stats.norm(0.25, 1.09**0.5), stats.norm(0.25, 1.16**0.5)),
        ("ar1", 15, stats.norm(0.25 / 0.7, 0.91**-0.5), stats.norm(0.25 / 0.6, 0.84**-0.5)),
        ("liu-location", 3, stats.norm(), stats.norm(0.5)),
        ("liu-scale", 3, stats.norm(), stats.norm(0, 1.05)),
        ("liu-mixture", 5, stats.norm(), stats.norm()),
        ("t-location", 3, stats.t(2), stats.t(2, 0.25)),
        ("t-scale", 3, stats.t(2), stats.t(2, 0, 2.5**0.5)),
        ("t-location-scale", 3, stats.t(2), stats.t(2, 0.15, 2**0.5)),
        ("sarkar-1", 7, stats.norm(), stats.norm(0, 2**0.5)),
        ("sarkar-1", 8, stats.norm(0, 2**0.5), stats.norm()),
        ("sarkar-2", 0, stats.norm(0, 5**0.5), stats.t(5, 0, 3**0.5)),
        ("sarkar-3", 0, stats.norm(), stats.norm(0.1, 1.1)),
        ("sarkar-4", 0, stats.cauchy(), stats.cauchy(0.1, 1.1)),
        ("sarkar-5", 3, stats.norm(), stats.norm((0.01 * np.log(16)) ** 0.5, (0.5 * np.log(16)) ** 0.5)),
        ("sarkar-5", 4, stats.norm(), stats.norm()),
        ("sarkar-6", 5, stats.norm(), stats.t(3, 0, 3**-0.5)),
        ("sarkar-6", 6, stats.norm(), stats.norm()),
        ("sarkar-8", 0, stats.norm(0, 3**0.5), stats.t(3)),
        ("sparse-shift", 4, stats.norm(), stats.norm(1.5)),
        ("sparse-shift", 5, stats.norm(), stats.norm()),
        ("factors", 1, stats.norm(), stats.norm(-0.5)),
        ("factors", 2, stats.norm(), stats.norm()),
    ],
)
def test_a_feature_has_the_stated_law(name, feature, first, second):
    x, y = draw(name, features=16)
    assert follows(x[:, feature], first)
    assert follows(y[:, feature], second)


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("normal-scale", BANDED, 1.25 * BANDED),
        ("zhang-smaga-2", 2 * equal_correlation(0.5), 2 * equal_correlation(0.5)),
        ("zhang-smaga-3", 2 * equal_correlation(0.5), 2 * equal_correlation(0.5)),
        ("zhang-smaga-5", 2 * equal_correlation(0.95), 2 * equal_correlation(0.5)),
        ("zhang-smaga-6", BANDED, equal_correlation(0.5)),
        ("zhang-smaga-7", equal_correlation(0.5), 1.5625 * equal_correlation(0.5)),
        ("zhang-smaga-8", equal_correlation(0.5), 2.125 * equal_correlation(0.5)),
    ],
)
@pytest.mark.parametrize(("features", "columns"), [(6, slice(None)), (BLOCK_WIDTH + 3, SEAM)])
def test_covariances_hold_within_and_across_blocks(name, first, second, features, columns):
    for values, expected in zip(draw(name, 5000, features=features), (first, second), strict=True):
        np.testing.assert_allclose(np.cov(values[:, columns].T), expected, atol=0.12 * expected.max())


def test_series_follow_their_recursion_across_blocks():
    for group, (values, a, b) in enumerate(
        zip(draw("ar2", 3, features=1100), (0.3, 0.35), (0.2, 0.25), strict=True)
    ):
        noise = np.hstack([independent(Block(0, group, 3, 1100, index)) for index in range(3)])
        np.testing.assert_allclose(values[:, 2:] - a * values[:, 1:-1] - b * values[:, :-2], noise[:, 2:])


def test_heavy_tailed_noise_is_mixed_by_the_symmetric_root():
    block = Block(0, 0, 4, 6, 0)
    noise = independent(block, student(4))
    np.testing.assert_allclose(banded(block, 0.5, student(4)), noise @ sqrtm(BANDED))
    np.testing.assert_allclose(exchangeable(block, 0.3, noise, 2), noise @ sqrtm(equal_correlation(0.3)))


def test_a_multivariate_t_sample_has_one_radius_in_all_blocks():
    _, y = draw("sarkar-8", 300, features=2 * BLOCK_WIDTH)
    assert follows(np.mean(y**2, axis=1), stats.f(2 * BLOCK_WIDTH, 3))


def test_zhang_and_smagas_means():
    x, y = draw("zhang-smaga-4", features=4)
    np.testing.assert_allclose(x.mean(axis=0), np.arange(1, 5) / 30**0.5, atol=0.03)
    np.testing.assert_allclose(y.mean(axis=0) - x.mean(axis=0), 0.4, atol=0.04)


def test_the_clusters_of_example_7():
    for values, centre in zip(draw("sarkar-7", 2000, features=100), ([0.3, 0.3], [0.3, -0.3]), strict=True):
        wide = values.var(axis=1) > 2.1
        assert wide.mean() == pytest.approx(0.5, abs=0.04)
        np.testing.assert_allclose(values[~wide].reshape(-1, 2).mean(axis=0), centre, atol=0.03)
        np.testing.assert_allclose(-values[wide].reshape(-1, 2).mean(axis=0), centre, atol=0.03)


def test_lius_mixture_adds_the_stated_variance_on_average_over_its_means():
    pairs = (
        np.split(simulate("liu-mixture", sizes=300, features=5, rng=seed).values, 2) for seed in range(100)
    )
    excess = np.mean([y.var(axis=0) - x.var(axis=0) for x, y in pairs])
    assert excess == pytest.approx(0.65 * 1.85, abs=0.12)


def test_counts_have_the_stated_fold_change_and_dispersion():
    x, y = draw("counts", features=20, effect=1)
    assert (x == x.round()).all()
    assert x.min() == 0
    common = x.mean(axis=0) > 1
    ratios = y.mean(axis=0) / x.mean(axis=0)
    np.testing.assert_allclose(ratios[common], np.array([2, 0.5] + [1] * 18)[common], rtol=0.05)
    top = x[:, x.mean(axis=0).argmax()]
    assert (top.var() - top.mean()) / top.mean() ** 2 == pytest.approx(1.2 * np.exp(0.04) - 1, rel=0.1)


def test_a_few_factors_carry_half_the_variance():
    x, _ = draw("factors", 1000, features=BLOCK_WIDTH + 200, n_factors=3)
    shares = np.linalg.eigvalsh(np.cov(x.T))[::-1] / x.shape[1]
    assert shares[:3].sum() == pytest.approx(0.5, abs=0.03)
    assert shares[3] < 0.01


@pytest.mark.parametrize("name", list_scenarios().index)
def test_the_null_version_draws_both_groups_from_the_first_ones_law(name):
    x, y = draw(name, 3000, features=4, effect=0)
    np.testing.assert_array_equal(x, draw(name, 3000, features=4)[0])
    assert not np.array_equal(x, y)
    assert stats.ks_2samp(x, y).pvalue.min() > 1e-4
