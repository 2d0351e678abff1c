"""The default combination, and the tests that were made for it."""

import warnings
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.spatial.distance import squareform

import oocore
from oocore.design.design import Design
from oocore.methods.catalogue import one_pass_tests
from tests.oracles import averages, distances, qiu, relabelling, zhang_smaga


def literal_residual(pooled):
    """The statistic as a function of the labels, with the slope from an explicit regression."""
    ranks, n = distances.ranks(pooled), len(pooled)
    pairs = list(combinations(range(n), 2))
    squares = distances.matrix(pooled) ** 2
    predictors = [[squares[pair], *(sample in pair for sample in range(n))] for pair in pairs]
    slope = np.linalg.lstsq(predictors, [distances.manhattan(ranks[i], ranks[j]) for i, j in pairs])[0][0]

    def two_groups(first, second):
        def d(i, j):
            return squares[i, j]

        means = (
            2 * averages.between(first, second, d) - averages.within(first, d) - averages.within(second, d)
        )
        return qiu.Q(pooled[first], pooled[second], pooled) - slope * means / (2 * n)

    return lambda labels: averages.over_pairs(two_groups, relabelling.split(np.arange(n), labels))


def literal_whitened(pooled):
    """The same for the whitened kernel, by a regression and a matrix square root."""
    n, pairs = len(pooled), list(combinations(range(len(pooled)), 2))
    kernel = zhang_smaga.gaussian_kernel(zhang_smaga.median_distance(pooled) / 4)
    values = np.array([kernel(pooled[i], pooled[j]) for i, j in pairs])
    predictors = np.array([[sample in pair for sample in range(n)] for pair in pairs], float)
    centred = squareform(values - predictors @ np.linalg.lstsq(predictors, values)[0])
    whitened = centred @ np.linalg.inv(sqrtm(centred @ centred + np.sum(centred**2) / (4 * n) * np.eye(n)))
    return lambda labels: averages.over_pairs(
        zhang_smaga.T_n, relabelling.split(np.arange(n), labels), lambda i, j: whitened[i, j]
    )


@pytest.mark.parametrize("sizes", [(2, 2), (3, 5), (2, 2, 3)])
@pytest.mark.parametrize(
    ("test", "oracle"), [("rank-residual", literal_residual), ("whitened-mmd", literal_whitened)]
)
def test_each_is_its_definition(sizes, test, oracle):
    pooled = np.random.default_rng(0).normal(size=(sum(sizes), 6)).round(1)
    labels, literal = np.repeat(range(len(sizes)), sizes), oracle(pooled)
    with warnings.catch_warnings(action="ignore", category=oocore.OocoreWarning):
        result = oocore.compare(pooled, labels, test, rng=0)
    assert result.statistic == pytest.approx(literal(labels))
    assert result.pvalue == pytest.approx(relabelling.exact_pvalue(literal, labels))


@pytest.mark.parametrize(
    "pooled",
    [np.ones((12, 3)), np.eye(12), np.repeat([[0.0], [0.3]], 6, axis=0), np.eye(12)[:, :1]],
    ids=["constant", "simplex", "binary", "one outlier"],
)
def test_rank_residual_finds_nothing_where_squared_distances_explain_the_ranks(pooled):
    assert oocore.compare(pooled, np.repeat([0, 1], 6), "rank-residual", rng=0).pvalue == 1


@pytest.mark.parametrize("pooled", [np.ones((12, 3)), 0.1 * np.eye(12), np.eye(12)[:, :1]])
def test_whitening_does_not_blow_rounding_up_into_a_difference(pooled):
    assert oocore.compare(pooled, np.repeat([0, 1], 6), "whitened-mmd", rng=0).pvalue == 1


def test_whitening_keeps_ties_between_duplicates():
    pooled, labels = np.array([[0.0], [0.1], [0.3]])[[0, 0, 0, 1, 1, 2, 0, 1, 2]], np.arange(9) // 5
    expected = relabelling.exact_pvalue(literal_whitened(pooled), labels)
    assert oocore.compare(pooled, labels, "whitened-mmd", rng=0).pvalue == pytest.approx(expected)


@pytest.mark.parametrize("n", [2000, 2001, 50_000])
def test_the_default_has_no_limit_on_the_samples(n):
    for test in one_pass_tests(Design.of(np.arange(n) % 2)):
        test.check(Design.of(np.arange(n) % 2), 10)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_default_ignores_the_unit(unit):
    data = oocore.simulate("normal-location-scale", features=50, rng=0, dtype="float64").compute()
    plain, scaled = (oocore.compare(values, n_resamples=499, rng=0) for values in (data, data * unit))
    assert scaled.pvalue == plain.pvalue
    assert scaled.table["pvalue"].equals(plain.table["pvalue"])


@pytest.mark.parametrize("n", [4, 5, 7])
def test_the_default_takes_the_smallest_designs(n):
    with warnings.catch_warnings(action="ignore", category=oocore.OocoreWarning):
        result = oocore.compare(np.random.default_rng(0).normal(size=(n, 9)), np.arange(n) % 2, rng=0)
    assert result.table["pvalue"].between(0, 1, "right").all()


@pytest.mark.parametrize("name", ["normal-scale", "sarkar-1", "sarkar-2", "sarkar-7", "zhang-smaga-5"])
def test_the_default_sees_what_energy_misses(name):
    study = oocore.power(name, tests=["default", "energy"], n_runs=20, n_resamples=199, rng=0)
    default, energy = study.table["power"]
    assert default > 0.85
    assert energy < 0.5
    assert study.table["size"].max() <= 0.2
