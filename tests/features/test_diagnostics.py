"""Where the t is wrong, a warning says so, and its advice leads to a right answer."""

import numpy as np
import pytest

import oocore
from tests.features.running import features

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def warning_of(result):
    (text,) = result.attrs["warnings"]
    return text


def found_in(result):
    return np.flatnonzero(result["adjusted_pvalue"] <= 0.05)


@pytest.mark.parametrize("transform", [None, "log-median-ratio"])
def test_raw_and_low_counts_are_sent_to_voom(transform):
    rng = np.random.default_rng(0)
    rates = np.r_[np.full(60, 300), rng.lognormal(1.5, 3, 2940)] * rng.gamma(20, 0.05, (6, 3000))
    rates[3:, :60] *= np.tile([5, 0.2], 30)
    counts, groups = rng.poisson(rates), list("aaabbb")
    warned = features(oocore.open_data(counts, transform=transform), groups, test="moderated-t")
    assert 'test="voom"' in warning_of(warned)
    advised = features(counts, groups, test="voom")
    assert advised.attrs["warnings"] == []
    is_true = found_in(advised) < 60
    assert is_true.sum() >= 55
    assert is_true.mean() >= 0.85


def test_a_small_noisy_group_is_sent_to_unequal_variances():
    groups = np.repeat([0, 1], [40, 10])
    values = np.random.default_rng(0).normal(size=(50, 2000)) * (1 + groups[:, None])
    warned = features(values, groups, test="t")
    assert len(found_in(warned)) > 20
    assert "equal_var=False" in warning_of(warned)
    advised = features(values, groups, test="t", equal_var=False)
    assert (len(found_in(advised)), advised.attrs["warnings"]) == (0, [])


@pytest.mark.parametrize("kind", ["skewed values", "rare variants"])
def test_a_tail_that_does_not_hold_is_sent_to_permutation(kind):
    rng = np.random.default_rng(0)
    if kind == "skewed values":
        values, groups = rng.lognormal(size=(85, 3000)) - 1, np.arange(85) < 5
    else:
        values, groups = rng.binomial(2, 0.003, (500, 1000)), np.arange(500) < 50
    warned = features(values, groups, test="t")
    assert len(found_in(warned)) > 0
    assert 'test="cramer-von-mises"' in warning_of(warned)
    advised = features(values, groups)
    assert (len(found_in(advised)), advised.attrs["warnings"]) == (0, [])


def test_rare_variants_that_are_associated_are_not_taken_for_noise_or_kinship():
    rng = np.random.default_rng(0)
    cases = np.arange(500) < 50
    frequencies = rng.uniform(0.005, 0.02, 300) * np.where(np.outer(cases, np.arange(300) < 30), 6, 1)
    assert "far tail" in warning_of(features(rng.binomial(2, frequencies), cases, test="t"))


@pytest.mark.parametrize("sizes", [(4, 4), (20, 20), (40, 10)])
def test_clean_studies_are_not_warned(sizes):
    rng = np.random.default_rng(0)
    values = rng.normal(8, 1, (sum(sizes), 1000)) * rng.lognormal(0, 0.3, 1000)
    assert features(values, np.repeat([0, 1], sizes), test="moderated-t").attrs["warnings"] == []
