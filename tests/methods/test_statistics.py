"""Every statistic equals its literal definition."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from oocore.methods import (
    MMD,
    BallDivergence,
    BiswasGhosh,
    CramerVonMises,
    CrossMatch,
    EdgeCount,
    Energy,
    HallTajvidi,
    HamiltonianPath,
    Hotelling,
    LogEnergy,
    NearestNeighbors,
    SpanningTree,
)
from oocore.metrics import MADD
from tests.methods.running import data_sets, run, sorted_groups
from tests.oracles import averages, distances, graphs, others, qiu, zhang_smaga
from tests.oracles.averages import over_pairs
from tests.oracles.relabelling import split

metrics = st.sampled_from(["euclidean", "manhattan", "bounded", "gaussian"])
close = partial(pytest.approx, rel=1e-9, abs=1e-11)


def statistic(test, data, **settings):
    return run(test, *data, **settings).statistic


@given(data_sets(), metrics)
def test_energy(data, metric):
    expected = over_pairs(averages.energy, split(*data), getattr(distances, metric))
    assert statistic(Energy(metric=metric), data) == close(expected)


@given(data_sets())
def test_log_energy_counts_duplicates_as_the_closest_pair(data):
    matrix = distances.matrix(data[0])
    floor = matrix[matrix > 0].min()
    expected = over_pairs(
        averages.log_energy, split(*data), lambda x, y: max(distances.euclidean(x, y), floor)
    )
    assert statistic(LogEnergy(), data) == close(expected)


@given(data_sets(max_groups=4), metrics)
def test_biswas_ghosh_in_both_forms(data, metric):
    samples, d = split(*data), getattr(distances, metric)
    assert statistic(BiswasGhosh(metric=metric), data) == close(over_pairs(averages.biswas_ghosh, samples, d))
    means = BiswasGhosh(metric=metric, k_sample="means")
    assert statistic(means, data) == close(averages.biswas_ghosh_means(samples, d))


@given(data_sets())
def test_cramer_von_mises_is_the_triple_sum(data):
    assert statistic(CramerVonMises(), data) == close(over_pairs(qiu.Q, split(*data), data[0]))


@given(data_sets(), st.sampled_from(["gaussian", "laplace"]), st.sampled_from([0.25, 1, 30]))
def test_mmd_at_each_kind_of_bandwidth(data, kernel, factor):
    matrix = distances.matrix(data[0])
    median = zhang_smaga.median_distance(data[0]) or np.median(matrix[matrix > 0])
    for bandwidth, sigma in (("median", median), ("dimension", data[0].shape[1] ** 0.5), (1.7, 1.7)):
        function = getattr(zhang_smaga, f"{kernel}_kernel")(sigma * factor)
        test = MMD(kernel=kernel, bandwidth=bandwidth, bandwidth_factor=factor)
        assert statistic(test, data) == close(over_pairs(zhang_smaga.T_n, split(*data), function))


def test_mmd_takes_the_positive_distances_when_the_median_is_zero():
    data = np.array([[0.0]] * 9 + [[3.0]]), sorted_groups(4, 6)
    assert statistic(MMD(), data) == statistic(MMD(bandwidth=3), data)


def test_mmd_keeps_its_digits_under_a_bandwidth_far_wider_than_the_data():
    values = np.random.default_rng(0).normal(size=(20, 4)) + 2 * sorted_groups(10, 10)[:, None]
    outcome = run(MMD(bandwidth=1e9), values, sorted_groups(10, 10), n_resamples=99)
    limit = averages.log_energy(values[:10], values[10:], lambda x, y: np.exp(np.sum((x - y) ** 2)))
    assert outcome.statistic * 1e18 == close(5 * limit)
    assert outcome.pvalue == 0.01


@given(data_sets(), metrics)
def test_ball_divergence(data, metric):
    expected = over_pairs(others.ball_divergence, split(*data), getattr(distances, metric))
    assert statistic(BallDivergence(metric=metric), data) == close(expected)


@given(data_sets(ties=False))
def test_hall_tajvidi(data):
    assert statistic(HallTajvidi(), data) == close(others.hall_tajvidi(distances.matrix(data[0]), data[1]))


@given(data_sets(ties=False, features=(2, 6)), st.integers(1, 3))
def test_graph_counts(data, k):
    matrix, groups = distances.matrix(data[0]), data[1]
    assert statistic(NearestNeighbors(k=k), data) == close(graphs.T_NN(matrix, groups, k))
    two_sided = NearestNeighbors(k=k, two_sided=True)
    assert statistic(two_sided, data) == close(graphs.two_sided_NN(matrix, groups, k))
    assert statistic(SpanningTree(k=k), data) == graphs.T_MST(matrix, groups, k)
    assert statistic(HamiltonianPath(), data) == graphs.T_SHP(matrix, groups)
    assert statistic(CrossMatch(), data) == graphs.T_NBP(matrix, groups)


@given(data_sets(ties=False, features=(2, 6)), st.integers(1, 3))
def test_edge_counts_on_all_four_graphs(data, k):
    matrix, groups = distances.matrix(data[0]), data[1]
    for graph, edges in {
        "mst": graphs.spanning_trees(matrix, k),
        "knn": graphs.neighbour_graph(matrix, k),
        "path": graphs.short_path(matrix),
        "matching": graphs.matching(matrix),
    }.items():
        assert statistic(EdgeCount(graph=graph, k=k), data) == close(graphs.T_CF(edges, groups))
        assert statistic(EdgeCount(graph=graph, k=k, weighted=True), data) == close(graphs.Z_w(edges, groups))


@pytest.mark.parametrize(
    ("test", "oracle"),
    [
        (NearestNeighbors(k=2), partial(graphs.T_NN, k=2)),
        (SpanningTree(k=2), partial(graphs.T_MST, k=2)),
        (HamiltonianPath(), graphs.T_SHP),
        (EdgeCount(k=1), lambda matrix, groups: graphs.T_CF(graphs.spanning_trees(matrix), groups)),
        (HallTajvidi(), others.hall_tajvidi),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_with_ties_a_graph_statistic_has_the_law_of_the_definition_under_a_tiny_jitter(test, oracle):
    data = np.array([[0.0], [0], [0], [1], [0], [1], [1], [2], [2]]), sorted_groups(4, 5)
    matrix, rng = distances.matrix(data[0]), np.random.default_rng(0)
    jitters = (noise + noise.T for noise in 1e-6 * rng.random((150, 9, 9)))
    expected = np.round([oracle(matrix + jitter, data[1]) for jitter in jitters], 9)
    found = np.round([statistic(test, data, seed=seed, n_resamples=1) for seed in range(150)], 9)
    assert len(set(found)) > 1
    assert stats.ks_2samp(found, expected, method="asymp").pvalue > 0.01


@given(data_sets(ties=False, sizes=(3, 7), features=(3, 6)))
def test_tests_on_madd(data):
    matrix = distances.madd(distances.matrix(data[0], distances.bounded))
    metric, rows = MADD("bounded"), split(np.arange(len(matrix)), data[1])
    assert statistic(SpanningTree(metric=metric), data) == graphs.T_MST(matrix, data[1])
    expected = over_pairs(averages.energy, rows, lambda i, j: matrix[i, j])
    assert statistic(Energy(metric=metric), data) == close(expected)


@given(data_sets(sizes=(6, 9), features=(1, 4)))
def test_hotelling(data):
    samples = split(*data)
    expected = others.hotelling(*samples) if len(samples) == 2 else others.pillai(samples)
    assert statistic(Hotelling(), data) == close(expected)
    redundant = np.column_stack([data[0] * 1e-8, np.ones(len(data[0])), 1e6 * data[0].sum(axis=1)])
    assert statistic(Hotelling(), (redundant, data[1])) == close(expected)
