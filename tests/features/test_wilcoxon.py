"""The rank-sum tests against SciPy, and against van Elteren's formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import oocore
from tests.features.running import features
from tests.features.test_tie_tables import awkward_features

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def study(n=300, n_groups=4):
    rng = np.random.default_rng(0)
    return awkward_features(n, rng)[:, :-2], rng.integers(n_groups, size=n)


def with_stored_zeros(values):
    matrix = sparse.csr_array(
        np.where((values == 0) & (np.arange(len(values)) % 3 == 0)[:, None], 7.25, values)
    )
    matrix.data[matrix.data == 7.25] = 0
    return matrix


def assert_equals_scipy(found, second, first):
    varies = (np.vstack([first, second]) != first[0]).any(axis=0)
    expected = stats.mannwhitneyu(second[:, varies], first[:, varies], method="asymptotic")
    np.testing.assert_allclose(found.pvalue[varies], expected.pvalue, rtol=1e-10)
    np.testing.assert_allclose((found.effect[varies] + 0.5) * len(first) * len(second), expected.statistic)
    np.testing.assert_allclose(2 * stats.norm.sf(abs(found.statistic)), found.pvalue, rtol=1e-10)
    assert (found.statistic * found.effect >= 0).all()
    np.testing.assert_allclose(found.adjusted_pvalue[varies], stats.false_discovery_control(expected.pvalue))


@pytest.mark.parametrize("form", [np.asarray, with_stored_zeros])
def test_two_groups_give_mann_and_whitneys_test(form):
    values, groups = study(n_groups=2)
    found = features(form(values), groups, test="wilcoxon")
    assert_equals_scipy(found, values[groups == 1], values[groups == 0])
    assert not found.exact
    assert found.approximate
    assert "asymptotic" in found.basis


@pytest.mark.parametrize("form", [np.asarray, with_stored_zeros])
@pytest.mark.parametrize("reference", [2, "rest"])
def test_each_group_is_tested_against_the_reference(form, reference):
    values, groups = study()
    found = features(form(values), groups, test="wilcoxon", reference=reference)
    assert len(found.group) == (4 if reference == "rest" else 3)
    for group in found.group.values:
        others = groups != int(group) if reference == "rest" else groups == reference
        assert_equals_scipy(found.sel(group=group), values[groups == int(group)], values[others])


def test_more_groups_give_kruskal_and_walliss_test():
    values, groups = study()
    found = features(sparse.csc_array(values), groups, test="wilcoxon")
    expected = stats.kruskal(*(values[groups == group] for group in range(4)))
    np.testing.assert_allclose(found.statistic, expected.statistic, rtol=1e-9)
    np.testing.assert_allclose(found.pvalue, expected.pvalue, rtol=1e-9)


def van_elteren(column, groups, strata):
    """The chi-square of the sums of ranks over strata, each divided by its stratum's size plus one."""
    n_groups = groups.max() + 1
    sums = np.zeros(n_groups)
    covariance = np.zeros((n_groups, n_groups))
    for stratum in np.unique(strata):
        own = strata == stratum
        scores = stats.rankdata(column[own]) / (own.sum() + 1) - 0.5
        members = np.eye(n_groups)[groups[own]]
        sums += scores @ members
        covariance += (scores @ scores) * np.cov(members.T)
    statistic = sums @ np.linalg.pinv(covariance, 1e-10) @ sums
    return stats.chi2.sf(statistic, np.linalg.matrix_rank(covariance, 1e-10))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_groups", [2, 3])
def test_strata_give_van_elterens_test(form, n_groups):
    values, groups = study(n_groups=n_groups)
    strata = np.random.default_rng(1).binomial(3, 0.3 + 0.2 * groups)
    found = features(form(values), groups, test="wilcoxon", strata=strata)
    expected = [van_elteren(column, groups, strata) for column in values.T]
    np.testing.assert_allclose(found.pvalue, expected, rtol=1e-8)


def test_constant_and_dropped_features_are_told_apart_and_fwer_is_holms():
    values, groups = study(n_groups=2)
    values = np.column_stack([np.ones(len(values)), values[:, :4], values[:, 5] + groups])
    values[3, 1] = np.nan
    found = features(sparse.csr_array(values), groups, test="wilcoxon", missing="drop", adjust="fwer")
    np.testing.assert_array_equal(found.pvalue[:2], [1, np.nan])
    assert found.adjusted_pvalue[-1] == pytest.approx(4 * found.pvalue[-1].item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": np.arange(40) // 5}, "cannot allow for units"),
        ({"units": np.arange(40) % 20}, "cannot allow for units"),
        ({"covariates": pd.DataFrame({"age": np.sin(np.arange(40))})}, "cannot adjust"),
        ({"adjust": "tfce"}, "permutes nothing"),
    ],
)
def test_designs_that_need_permutations_are_refused_with_a_way_out(options, message):
    values = np.random.default_rng(2).normal(size=(40, 6))
    groups = np.arange(40) // 20
    with pytest.raises(oocore.InputError, match=f"{message}.*cramer-von-mises"):
        oocore.compare_features(values, groups, test="wilcoxon", **options)
    assert features(values, groups, test="cramer-von-mises", n_resamples=99, **options).pvalue.notnull().all()


@pytest.mark.parametrize("sizes", [(3000, 40), (3000, 40, 40)])
def test_false_discoveries_among_rare_genes_are_warned_of_and_the_advice_ends_them(sizes):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    counts = sparse.csr_array(np.random.default_rng(3).random((len(groups), 500)) < 0.001, dtype=float)
    with pytest.warns(oocore.OocoreWarning, match="Some discoveries may be false"):
        assert (features(counts, groups, test="wilcoxon").adjusted_pvalue < 0.05).any()
    assert not (features(counts, groups).adjusted_pvalue < 0.05).any()


def test_sound_discoveries_are_not_warned_of():
    groups = np.repeat([0, 1], [3000, 200])
    rates = np.where((groups[:, None] == 1) & (np.arange(200) < 20), 1.5, 0.5)
    found = features(np.random.default_rng(4).poisson(rates), groups, test="wilcoxon")
    assert (found.adjusted_pvalue[:20] < 0.05).all()
    assert not any("may be false" in warning for warning in found.attrs["warnings"])
