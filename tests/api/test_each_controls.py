"""`compare_each` when the controls that it pools differ among themselves."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import oocore
from oocore import OocoreWarning
from oocore.design.linear_model import LinearModel
from oocore.methods.many_groups.controls import ControlVariation

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def screen(seed=0, own_effect=0.25, n_guides=20):
    """Simulated guides with small effects of their own. The first ten are controls, and the last is a hit."""
    rng = np.random.default_rng(seed)
    guides = rng.permutation(np.repeat(np.arange(n_guides), 30))
    cells = rng.normal(size=(len(guides), 12)) + own_effect * rng.normal(size=(n_guides, 12))[guides]
    cells[guides == n_guides - 1] += 1
    return cells, guides


def each(cells, guides, reference=range(10), **options):
    return oocore.compare_each(cells, guides, reference=list(reference), n_resamples=199, rng=0, **options)


def test_effects_that_the_controls_have_too_are_no_findings():
    cells, guides = screen()
    as_one = each(cells, np.maximum(guides, 9), [9])
    assert (as_one["adjusted_pvalue"] <= 0.05).sum() >= 6
    with pytest.warns(OocoreWarning, match="controls differ among themselves.*allows for the spread"):
        table = each(cells, guides)
    assert table.index[table["adjusted_pvalue"] <= 0.05].tolist() == [19]
    assert table.attrs["approximate"]
    np.testing.assert_allclose(table["statistic"], as_one["statistic"])


def test_controls_that_are_alike_change_nothing():
    cells, guides = screen(own_effect=0)
    table = each(cells, guides)
    pd.testing.assert_frame_equal(table, each(cells, np.maximum(guides, 9), [9]))
    assert (table.attrs["approximate"], table.attrs["warnings"]) == (False, [])


@pytest.mark.parametrize("design", ["plain", "strata", "units"])
def test_bins_values_and_saved_distances_agree(design):
    cells, guides = screen(n_guides=13)
    plates = np.arange(len(guides)) % 3
    options = {"plain": {}, "strata": {"strata": plates}, "units": {"units": guides * 6 + np.arange(390) % 6}}
    options = options[design]
    if design == "strata":
        cells = cells + 2 * plates[:, None]
    on_bins = each(cells, guides, **options)
    on_values = each(
        cells, guides, tests=["energy", "log-rank" if design == "plain" else "energy"], **options
    )
    saved = each(oocore.pairwise(cells).compute(), guides, **options)
    assert on_bins.attrs["approximate"]
    for table in (on_values, saved):
        # The first guide's p-value is that from the controls' spread, which needs no permutations.
        assert table["pvalue"].iloc[0] == pytest.approx(on_bins["pvalue"].iloc[0], rel=1e-4)


def test_a_covariate_is_no_difference_between_controls():
    cells, guides = screen(own_effect=0, n_guides=12)
    depth = np.random.default_rng(1).normal(size=len(guides)) + guides % 3
    cells += depth[:, None]
    assert "controls differ" in each(cells, guides).attrs["warnings"][0]
    adjusted = each(cells, guides, covariates=pd.DataFrame({"depth": depth}))
    assert not any("controls differ" in warning for warning in adjusted.attrs["warnings"])


def test_too_few_controls_and_merged_controls_are_warned_of():
    cells, guides = screen()
    with pytest.warns(OocoreWarning, match="Name at least 5 controls"):
        each(cells, guides, range(3), levels=[18, 19])
    with pytest.warns(OocoreWarning, match=r"give the units as strata"):
        each(cells, guides, units=np.arange(len(guides)) % 6, levels=[18, 19])


def test_on_squared_distances_it_is_the_analysis_of_variance():
    controls = np.repeat(np.arange(6), 8)
    rng = np.random.default_rng(0)
    values = rng.normal(size=48) + rng.normal(size=6)[controls] / 2
    squares = cdist(values[:, None], values[:, None], "sqeuclidean")
    found = ControlVariation.of(squares, LinearModel.of(np.zeros(48, int)), controls)
    assert (found.f_value, found.pvalue) == pytest.approx(tuple(stats.f_oneway(*values.reshape(6, 8))))
    assert found.effect_variance == pytest.approx((found.f_value - 1) / 8)
