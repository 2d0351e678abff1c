"""Permutation p-values: equal to brute force, and of the right level on awkward null data."""

import numpy as np
import pytest
from scipy import stats

from oocore.design.design import Design
from oocore.inference import permutation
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
    LogRank,
    NearestNeighbors,
    SpanningTree,
)
from oocore.methods.catalogue import one_pass_tests
from oocore.methods.engine import run_tests
from tests.methods.running import pooled_for, run, sorted_groups
from tests.oracles import averages, distances, graphs, liu, others, qiu, zhang_smaga
from tests.oracles.averages import over_pairs
from tests.oracles.relabelling import exact_pvalue, split

SUMS = [Energy(), LogEnergy(), BiswasGhosh(), BiswasGhosh(k_sample="means"), MMD(), CramerVonMises()]
ORDERS = [
    *(LogRank(points=points) for points in ("samples", "group-means", 2)),
    *(LogRank(summary="ks", rho=1, k=5), NearestNeighbors(), NearestNeighbors(two_sided=True)),
    *(SpanningTree(), SpanningTree(metric="madd_manhattan", k=2), HamiltonianPath(), CrossMatch()),
    *(EdgeCount(graph=graph, k=2) for graph in ("mst", "knn", "path", "matching")),
    *(EdgeCount(k=2, weighted=True), HallTajvidi(), BallDivergence(), Hotelling()),
]
DESIGNS = {
    "equal": (sorted_groups(4, 4), None),
    "odd": (sorted_groups(3, 4), None),
    "three groups": (sorted_groups(2, 2, 2), None),
    "strata": (sorted_groups(4, 5), [0, 0, 0, 1, 0, 0, 1, 1, 1]),
}


def oracles(values, ties):
    """Each test, with a function of the labels that is larger for stronger evidence."""
    matrix, times = distances.matrix(values), liu.times(values, values)
    kernel = zhang_smaga.gaussian_kernel(zhang_smaga.median_distance(values))
    yield Energy(), lambda z: over_pairs(averages.energy, split(values, z))
    yield BiswasGhosh(), lambda z: over_pairs(averages.biswas_ghosh, split(values, z))
    yield MMD(), lambda z: over_pairs(zhang_smaga.T_n, split(values, z), kernel)
    yield CramerVonMises(), lambda z: over_pairs(qiu.Q, split(values, z), values)
    yield LogRank(summary="ks"), lambda z: liu.statistic(times, z, "ks")
    yield BallDivergence(), lambda z: over_pairs(others.ball_divergence, split(values, z))
    yield Hotelling(), lambda z: others.pillai(split(values, z))
    if not ties:
        trees = graphs.spanning_trees(matrix, 2)
        yield LogEnergy(), lambda z: over_pairs(averages.log_energy, split(values, z))
        yield NearestNeighbors(), lambda z: graphs.T_NN(matrix, z)
        yield NearestNeighbors(two_sided=True), lambda z: graphs.two_sided_NN(matrix, z)
        yield SpanningTree(), lambda z: -graphs.T_MST(matrix, z)
        yield HamiltonianPath(), lambda z: -graphs.T_SHP(matrix, z)
        yield CrossMatch(), lambda z: -graphs.T_NBP(matrix, z)
        yield EdgeCount(k=2), lambda z: graphs.T_CF(trees, z)
        yield EdgeCount(k=2, weighted=True), lambda z: graphs.Z_w(trees, z)
        yield HallTajvidi(), lambda z: others.hall_tajvidi(matrix, z)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_pvalues_equal_brute_force(design, ties):
    groups, strata = DESIGNS[design]
    values = np.random.default_rng(1).normal(size=(len(groups), 2)) + groups[:, None]
    values = values.round() / 10 if ties else values
    for test, oracle in oracles(values, ties):
        found = run(test, values, groups, strata=strata, n_resamples=999).pvalue
        assert found == pytest.approx(exact_pvalue(oracle, groups, strata)), str(test)


def null_pvalues(draw, groups, tests, runs, strata=None):
    """A column for each test, then one for their combination."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(runs):
        verdict = run_tests(tests, pooled_for(tests, draw(rng), groups, strata, n_resamples=39, seed=seed))
        rows.append([*(outcome.pvalue for outcome in verdict.outcomes), verdict.pvalue])
    return np.array(rows)


def assert_level(pvalues, tests):
    """No test rejects too often, and the combination, which has hardly any ties, not too seldom either."""
    for level in (0.05, 0.25):
        least, most = stats.binom.interval(0.999, len(pvalues), level)
        counts = dict(zip([*map(str, tests), "all"], (pvalues <= level).sum(axis=0), strict=True))
        assert {name: count for name, count in counts.items() if count > most} == {}
        assert counts["all"] >= least


@pytest.mark.parametrize("sizes", [(9, 14), (6, 7, 8)])
def test_level_on_tied_data_sorted_by_group(sizes):
    pvalues = null_pvalues(
        lambda rng: rng.integers(2, size=(sum(sizes), 2)), sorted_groups(*sizes), SUMS + ORDERS, 300
    )
    assert_level(pvalues, SUMS + ORDERS)


def test_level_on_sparse_counts_with_groups_of_30_and_70():
    tests = list(dict.fromkeys([*SUMS, *one_pass_tests(Design.of(np.arange(100) % 2))]))
    assert_level(
        null_pvalues(lambda rng: rng.poisson(0.03, (100, 60)), sorted_groups(30, 70), tests, 600), tests
    )


def test_strata_absorb_a_batch_effect():
    groups, batches = sorted_groups(14, 14), np.repeat([0, 1, 0, 1], [11, 3, 3, 11])

    def draw(rng):
        return rng.normal(size=(28, 10)) + 2 * batches[:, None]

    tests = list(dict.fromkeys([*SUMS, *ORDERS, *one_pass_tests(Design.of(np.arange(28) % 2))]))
    assert_level(null_pvalues(draw, groups, tests, 300, batches), tests)
    assert np.mean(null_pvalues(draw, groups, [Energy()], 20) <= 0.05) > 0.9


def test_a_pvalue_depends_on_neither_the_batch_size_nor_the_other_tests(monkeypatch):
    values, groups = np.random.default_rng(2).integers(3, size=(21, 4)) / 10, sorted_groups(9, 12)
    alone = [run(test, values, groups, n_resamples=99).pvalue for test in SUMS + ORDERS]
    monkeypatch.setattr(permutation, "batch_size", lambda design: 7)
    together = run_tests(SUMS + ORDERS, pooled_for(SUMS + ORDERS, values, groups, n_resamples=99))
    assert [outcome.pvalue for outcome in together.outcomes] == alone


def test_a_pvalue_depends_on_neither_the_unit_nor_the_order_of_the_features():
    values, groups = np.random.default_rng(3).integers(3, size=(21, 6)), sorted_groups(9, 12)
    first, *others = (
        [run(test, changed, groups, n_resamples=99).pvalue for test in SUMS + ORDERS]
        for changed in (values, 2.0**-40 * values, 2.0**40 * values[:, ::-1])
    )
    assert others == [first, first]


def test_a_pvalue_is_never_zero():
    groups = sorted_groups(20, 20)
    tests = one_pass_tests(Design.of(np.arange(40) % 2))
    values = np.random.default_rng(4).normal(size=(40, 5)) + 100 * groups[:, None]
    verdict = run_tests(tests, pooled_for(tests, values, groups, n_resamples=999))
    assert verdict.pvalue == verdict.outcomes[0].pvalue == 0.001
    assert len(verdict.null_distribution) == 999
