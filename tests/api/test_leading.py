"""The features that the default names are those whose means differ."""

import numpy as np
import pytest
from scipy import stats

import oocore
from oocore.design.design import Design
from oocore.methods.default.unequal_spreads import allowing_for_spreads

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def named(values, groups, seed):
    tests = ["maximum", "adjusted-maximum"]
    table = oocore.compare(values, groups, tests, n_resamples=199, rng=seed).leading_features
    return table.index[table["adjusted_pvalue"] <= 0.05].to_numpy()


def with_factors(rng, n_samples, n_features=600):
    """Simulated features that share six strong factors."""
    shared = rng.normal(size=(n_samples, 6)) @ rng.normal(size=(6, n_features))
    return shared + rng.normal(size=(n_samples, n_features))


def test_many_shifted_features_do_not_get_others_named():
    groups = np.arange(48) % 2
    n_false = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        values = with_factors(rng, 48)
        values[:, :120] += np.outer(groups, rng.choice([-4, 4], 120))
        found = named(values, groups, seed)
        assert len(found) > 20
        n_false += (found >= 120).any()
    assert n_false <= 1


def test_a_few_features_that_the_factors_hide_are_still_named():
    groups = np.arange(64) % 2
    n_found = 0
    for seed in range(5):
        values = with_factors(np.random.default_rng(seed), 64)
        values[:, :4] += 1.7 * groups[:, None]
        n_found += np.count_nonzero(named(values, groups, seed) < 4)
    assert n_found >= 15


@pytest.mark.parametrize(("sizes", "n_wider"), [((30, 10), 1000), ((30, 10), 100), ((10, 10), 1000)])
def test_a_wider_group_gets_no_feature_named(sizes, n_wider):
    groups = np.repeat([0, 1], sizes)
    n_false = 0
    for seed in range(20):
        values = np.random.default_rng(seed).normal(size=(len(groups), 1000))
        values[groups == 1, :n_wider] *= 4
        n_false += len(named(values, groups, seed)) > 0
    assert n_false <= 2


def test_a_feature_with_unequal_variances_keeps_the_evidence_of_welchs_test():
    groups = np.repeat([0, 1], [30, 10])
    feature = np.random.default_rng(0).normal(size=40) * (1 + 4 * groups) + 6 * groups
    errors = np.array([[np.var(feature[groups == group]) * size for group, size in enumerate([30, 10])]])
    square = np.corrcoef(feature, groups)[0, 1] ** 2
    design = Design.of(groups)
    (shrunk,) = allowing_for_spreads(np.array([square]), errors, np.ones(40), design, design.model)
    welch = stats.ttest_ind(feature[:30], feature[30:], equal_var=False)
    assert stats.beta.sf(shrunk, 1 / 2, 38 / 2) == pytest.approx(welch.pvalue)
