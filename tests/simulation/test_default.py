"""The default combination, and the test that was made for it."""

import warnings
from itertools import combinations

import numpy as np
import pytest

import oocore
from tests.oracles import averages, distances, qiu, relabelling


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


@pytest.mark.parametrize("sizes", [(2, 2), (3, 5), (2, 2, 3)])
def test_rank_residual_is_its_definition(sizes):
    pooled = np.random.default_rng(0).normal(size=(sum(sizes), 6)).round(1)
    labels, literal = np.repeat(range(len(sizes)), sizes), literal_residual(pooled)
    with warnings.catch_warnings(action="ignore", category=oocore.OocoreWarning):
        result = oocore.compare(pooled, labels, "rank-residual", rng=0)
    assert result.statistic == pytest.approx(literal(labels))
    assert result.pvalue == pytest.approx(relabelling.exact_pvalue(literal, labels))


@pytest.mark.parametrize(
    "pooled",
    [np.ones((12, 3)), np.eye(12), np.repeat([[0.0], [0.3]], 6, axis=0), np.eye(12)[:, :1]],
    ids=["constant", "simplex", "binary", "one outlier"],
)
def test_rank_residual_finds_nothing_where_squared_distances_explain_the_ranks(pooled):
    assert oocore.compare(pooled, np.repeat([0, 1], 6), "rank-residual", rng=0).pvalue == 1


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


@pytest.mark.parametrize("name", ["normal-scale", "sarkar-1", "sarkar-2", "zhang-smaga-5"])
def test_the_default_sees_what_energy_misses(name):
    study = oocore.power(name, tests=["default", "energy"], n_runs=20, n_resamples=199, rng=0)
    default, energy = study.table["power"]
    assert default > 0.85
    assert energy < 0.5
    assert study.table["size"].max() <= 0.2
