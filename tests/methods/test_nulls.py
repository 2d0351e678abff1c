"""The nulls other than permutation: their p-values, their warnings and their refusals."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from benchmarks import nulls
from oocore.errors import InputError
from oocore.inference.permutation import resample
from oocore.inference.relabellings import Plan
from oocore.methods import MMD, BiswasGhosh, CramerVonMises, EdgeCount, Energy, Hotelling, LogRank
from oocore.methods.catalogue import TESTS, as_test
from oocore.methods.cramer_von_mises import published_variance
from oocore.methods.engine import run_tests
from oocore.metrics import Reduction
from oocore.metrics.triples import TripleCounts
from tests.methods.running import data_sets, pooled_for, run, sorted_groups
from tests.oracles import averages, others, qiu, zhang_smaga
from tests.oracles.relabelling import split

EVERY = [
    EdgeCount(null=null, weighted=True) if (kind, null) == (EdgeCount, "normal") else kind(null=null)
    for kind in TESTS.values()
    if not kind.reads_twice
    for null in ("permutation", *kind.nulls)
]
ANALYTIC = [test for test in EVERY if test.null not in ("permutation", "auto")]


def simulated(kind, m, n, n_features, seed=0):
    return nulls.DATA[kind](np.random.default_rng(seed), (m + n, n_features)), sorted_groups(m, n)


@given(data_sets(max_groups=2, sizes=(4, 9)))
def test_biswas_ghosh_chi_square(data):
    if averages.biswas_ghosh_variance(*split(*data)) > 1e-12:
        assert run(BiswasGhosh(null="chi2"), *data).pvalue == pytest.approx(
            averages.biswas_ghosh_pvalue(*split(*data))
        )
    else:
        with pytest.raises(InputError, match="not positive"):
            run(BiswasGhosh(null="chi2"), *data)


@given(data_sets(max_groups=2, sizes=(3, 5)))
def test_qius_variance(data):
    counts = Reduction((TripleCounts(),))(data[0]).results[0]
    assert published_variance(counts, data[1] == 0) == pytest.approx(qiu.variance(*split(*data)), abs=1e-12)


def test_qius_pvalue_is_two_sided():
    data = simulated("read counts", 7, 8, 20)
    assert run(CramerVonMises(null="published"), *data).pvalue == pytest.approx(qiu.pvalue(*split(*data)))


def test_qius_variance_is_warned_of_and_then_refused_as_features_grow():
    test = CramerVonMises(null="published")
    assert run(test, *simulated("normal", 30, 30, 200)).warning is None
    assert "of the exact one" in run(test, *simulated("normal", 10, 10, 1_000)).warning
    with pytest.raises(InputError, match="not positive"):
        run(test, *simulated("normal", 10, 10, 20_000))


@given(data_sets(max_groups=2, sizes=(4, 9)))
def test_three_cumulant_pvalues(data):
    kernel = zhang_smaga.gaussian_kernel(1.5)
    for null, oracle in (
        ("three-cumulant", zhang_smaga.pvalue_3c2),
        ("three-cumulant-spectral", zhang_smaga.pvalue_3c1),
    ):
        assert run(MMD(null=null, bandwidth=1.5), *data).pvalue == pytest.approx(
            oracle(*split(*data), kernel)
        )


@pytest.mark.parametrize(("n_features", "sigma"), [(1, 1), (1, 9), (30, 2), (30, 20)])
def test_grettons_approximations(n_features, sigma):
    data, kernel = simulated("normal", 12, 12, n_features), zhang_smaga.gaussian_kernel(sigma)
    expected = zhang_smaga.pvalue_pearson(*split(*data), kernel)
    assert run(MMD(null="pearson", bandwidth=sigma), *data).pvalue == pytest.approx(expected, rel=1e-5)
    draws = (np.random.default_rng(1).chisquare(1, (20_000, 24)) - 1) @ zhang_smaga.eigenvalues(
        *split(*data), kernel
    )
    expected = np.mean(draws >= zhang_smaga.T_n(*split(*data), kernel))
    outcome = run(MMD(null="spectrum", bandwidth=sigma), *data, n_resamples=20_000)
    assert outcome.pvalue == pytest.approx(expected, abs=0.015)


@given(data_sets(max_groups=2, sizes=(6, 9), features=(1, 4)))
def test_hotellings_f(data):
    assert run(Hotelling(null="f"), *data).pvalue == pytest.approx(others.hotelling_pvalue(*split(*data)))


@pytest.mark.parametrize("test", [test for test in ANALYTIC if test.null in ("normal", "moments")], ids=str)
def test_curves_have_the_moments_of_all_relabellings(test):
    data, shuffled = simulated("read counts", 6, 9, 8), replace(test, null="permutation")
    verdict = run_tests([shuffled], pooled_for([shuffled], *data, n_resamples=9999))
    values = verdict.null_distribution
    z = (verdict.statistic - values.mean()) / values.std() * (-1 if test.name == "spanning-tree" else 1)
    expected = stats.pearson3.sf(z, stats.skew(values) if test.null == "moments" else 0)
    assert len(values) == 5005
    assert run(test, *data).pvalue == pytest.approx(expected)


def test_moments_hold_in_the_far_tail_under_a_weak_shared_factor():
    test = CramerVonMises(null="moments")
    pooled = pooled_for([test], *simulated("weak factor", 30, 30, 300))
    statistic = test.prepare(pooled)
    values = resample([statistic], Plan(pooled.design, 1_000_000, seed=0))[0]
    rare = np.quantile(values, 1 - 1e-4)
    tail = test.pvalue(pooled, statistic, rare)
    assert tail.warning is None
    assert 0.6e-4 < tail.pvalue < 2e-4
    assert stats.pearson3.sf(rare, stats.skew(values), values.mean(), values.std()) < 0.3e-4


def test_curves_hold_their_level_wherever_they_do_not_warn():
    fitted = [test for test in nulls.CURVES if test.null != "spectrum"]
    sizes = list(nulls.curve_sizes(fitted, [(4, 5), (8, 32), (24, 24)], [8], 20_000))
    limits = {0.05: 0.075, 0.01: 0.021, 0.001: 0.003, 0.0001: 0.0006}
    assert [size for size in sizes if not size.warned and size.size > limits[size.level]] == []
    assert any(size.warned and size.size > limits[size.level] for size in sizes)
    assert np.mean([not size.warned for size in sizes if "24 + 24" in size.case]) > 0.4


@pytest.mark.parametrize(
    ("test", "data", "warning"),
    [
        ("cramer-von-mises:null=moments", ("read counts", 10, 12, 40), None),
        ("cramer-von-mises:null=moments", ("normal", 5, 40, 40), "at least 8"),
        ("cramer-von-mises:null=moments", ("sparse counts", 15, 15, 3), "few samples carry"),
        ("cramer-von-mises:null=moments", ("sparse counts", 200, 200, 1), "distinct values"),
        ("log-energy:null=moments", ("sparse counts", 30, 30, 40), "0 apart"),
        ("cramer-von-mises:null=normal", ("normal", 30, 30, 500), None),
        ("cramer-von-mises:null=normal", ("strong factor", 30, 30, 500), "too small"),
        ("cramer-von-mises:null=published", ("strong factor", 30, 30, 50), "too small"),
        ("mmd:null=three-cumulant", ("normal", 20, 30, 500), None),
        ("mmd:null=three-cumulant-spectral", ("normal", 20, 30, 500), "too large"),
        ("mmd:null=spectrum", ("normal", 20, 30, 500), "too large"),
        ("mmd:null=spectrum", ("normal", 50, 50, 3), None),
        ("biswas-ghosh:null=chi2", ("normal", 100, 100, 5), None),
        ("biswas-ghosh:null=chi2", ("normal", 20, 20, 500), "at least 75"),
        ("biswas-ghosh:null=chi2,metric=cosine", ("weak factor", 80, 80, 2), "as far from the rest"),
        ("log-rank:null=multiplier", ("normal", 100, 100, 5), None),
        ("log-rank:null=multiplier", ("normal", 60, 60, 5), "at least 100"),
        ("spanning-tree:null=normal", ("normal", 50, 50, 5), None),
        ("spanning-tree:null=normal", ("normal", 9, 200, 5), "few samples carry"),
        ("edge-count:null=chi2", ("normal", 50, 50, 5), None),
        ("hotelling:null=f", ("normal", 20, 30, 40), None),
        ("hotelling:null=f", ("sparse counts", 5, 60, 1), "for normal data"),
    ],
)
def test_warnings(test, data, warning):
    values, groups = simulated(*data)
    found = run(as_test(test), values + 0.3 * ("cosine" in test), groups).warning
    assert found is None if warning is None else warning in found


def test_a_normal_curve_warns_only_where_its_tail_falls_short():
    test = CramerVonMises(null="normal")
    pooled = pooled_for([test], *simulated("normal", 30, 30, 200))
    statistic = test.prepare(pooled)
    deviation = statistic.evaluate.moments().deviation
    warnings = [test.pvalue(pooled, statistic, z * deviation).warning for z in (2, 4.5, 20)]
    assert [warning and "too short" in warning for warning in warnings] == [None, True, None]


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("standardize", [False, True])
def test_samples_that_are_all_the_same_give_1(level, standardize):
    tests = [*EVERY, LogRank(points="group-means"), LogRank(points=3), Energy(metric="madd_bounded")]
    tests += [LogRank(points=[[1, 2, 3]], null=null) for null in ("permutation", "multiplier")]
    values, groups = np.tile(level * np.array([1, 2, 7]), (16, 1)), sorted_groups(8, 8)
    pooled = pooled_for(tests, values, groups, standardize=standardize)
    for verdict in [run_tests(tests, pooled), *(run_tests([test], pooled) for test in tests)]:
        assert verdict.pvalue == 1
        assert {(outcome.pvalue, outcome.adjusted) for outcome in verdict.outcomes} == {(1, 1)}
        assert np.isfinite(verdict.statistic)


DEGENERATE = {
    "one differs": lambda n: np.eye(n, 1),
    "two kinds": lambda n: np.arange(n)[:, None] % 2,
    "separated": lambda n: np.arange(n)[:, None] >= n // 2,
    "equidistant": np.eye,
    "star": lambda n: np.eye(n, n - 1),
    "outlier": lambda n: np.append(np.arange(n - 1), 1e100)[:, None],
    "far apart": lambda n: 1e3 * np.arange(n)[:, None] ** 2,
}


@pytest.mark.parametrize("kind", DEGENERATE)
@pytest.mark.parametrize("sizes", [(2, 2), (2, 3), (3, 3), (9, 9), (8, 21)])
def test_degenerate_data_gives_a_pvalue_or_a_refusal(kind, sizes):
    answered = 0
    for test in [*EVERY, MMD(null="three-cumulant", bandwidth=1), EdgeCount(null="chi2", k=1)]:
        try:
            outcome = run(test, DEGENERATE[kind](sum(sizes)), sorted_groups(*sizes))
        except InputError:
            continue
        answered += 1
        assert 0 < outcome.pvalue <= 1, str(test)
        assert np.isfinite(outcome.statistic), str(test)
    assert answered > len(EVERY) - 6


@pytest.mark.parametrize(
    "test", [test for test in ANALYTIC if test.null not in test.restricted_nulls], ids=str
)
def test_strata_and_more_groups_are_refused(test):
    values = np.random.default_rng(0).normal(size=(12, 2))
    with pytest.raises(InputError, match="strata"):
        run(test, values, sorted_groups(6, 6), strata=np.arange(12) % 2)
    if test.null not in test.k_sample_nulls:
        with pytest.raises(InputError, match="two groups, not 3"):
            run(test, values, sorted_groups(4, 4, 4))
