"""The plots with a point for each feature, on results that are written out by hand."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import oocore


def result(pvalues, coordinates=None, attrs=None, **more):
    pvalues = np.asarray(pvalues, float)
    variables = {"statistic": 1 - pvalues, "pvalue": pvalues, "adjusted_pvalue": pvalues} | more
    along = {name: ("variant", values) for name, values in (coordinates or {}).items()}
    return xr.Dataset({name: ("variant", values) for name, values in variables.items()}, along, attrs)


def drawn(ax):
    return sorted(
        point for line in ax.lines if line.get_marker() == "o" for point in line.get_xydata().tolist()
    )


def test_chromosomes_lie_end_to_end_in_their_natural_order():
    loci = {
        "variant": ["a", "b", "c", "d", "e", "f", "g"],
        "chromosome": ["chrX", "chr10", "chr2", "chr2", "chr10", "chr2", None],
        "position": [5, 900, 300, 100, 100, -9, 7],
    }
    ax = oocore.plot_manhattan(result(10.0 ** -np.array([0.5, 1, 6, 0.1, 0.2, 9, 0.3]), loci))
    x, y = np.transpose(drawn(ax))
    np.testing.assert_allclose(y, [0.1, 6, 0.2, 1, 0.5, 9, 0.3])
    np.testing.assert_allclose(np.diff(x)[[0, 2]], [200, 800])
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2", "10", "X", "?"]
    assert ax.get_xlabel() == "Chromosome (?: 2 without a position)"
    assert [text.get_text() for text in ax.texts] == ["f", "c"]


def test_a_lone_peak_survives_among_many_variants():
    pvalues = np.random.default_rng(0).uniform(0.06, 1, 400_000)
    pvalues[123_456] = 1e-30
    loci = {"chromosome": np.arange(400_000) // 20_000, "position": np.arange(400_000) % 20_000}
    for plot in (oocore.plot_manhattan, oocore.plot_qq):
        points = np.array(drawn(plot(result(pvalues, loci))))
        assert len(points) < 300_000
        assert points[:, 1].max() == pytest.approx(30)


def test_the_quantile_plot_shows_the_inflation_and_leaves_out_constant_features():
    squares = 1.5 * stats.chi2.ppf((np.arange(101) + 0.5) / 101, 1)
    pvalues = np.r_[stats.chi2.sf(squares, 1), np.ones(50), np.nan]
    ax = oocore.plot_qq(result(pvalues, attrs={"n_constant": 50}))
    assert ax.get_title() == "Inflation 1.5"
    expected = -np.log10([np.arange(101, 0, -1) / 102, pvalues[:101]])
    np.testing.assert_allclose(np.transpose(drawn(ax)), expected)


def test_effects_against_means_are_named_by_symbol():
    labels = {"variant": list("abcd"), "Protein.names": list("wxyz"), "Gene.names": ["A1", "B2", "C3", "D4"]}
    attrs = {"test": "voom", "groups": ["old", "young"], "difference": "young - old"}
    values = {"effect": [2, -3, 0.1, np.nan], "mean": [1, 5, 9, np.nan]}
    ax = oocore.plot_ma(result([0.01, 0.02, 0.5, np.nan], labels, attrs, **values))
    assert drawn(ax) == [[1, 2], [5, -3], [9, 0.1]]
    assert [text.get_text() for text in ax.texts] == ["A1", "B2"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Mean log₂ CPM",
        "log₂ fold change\n(above 0: higher in young)",
    )


@pytest.mark.parametrize(
    ("attrs", "label"),
    [
        ({"difference": "per unit of $age$"}, r"Effect (per unit of \$age\$)"),
        ({"difference": "mean - 0"}, "Mean"),
        ({"difference": "a - b", "groups": ["a", "b"]}, "Difference of means (above 0: higher in a)"),
        ({"difference": "a - c", "groups": ["a", "b", "c"]}, "Difference of means (above 0: higher in a)"),
        ({"groups": ["a", "b"]}, "Difference of means (above 0: higher in b)"),
    ],
)
def test_an_axis_of_effects_follows_the_difference(attrs, label):
    features = result([0.01, 0.5], attrs={"test": "t"} | attrs, effect=[1, -1])
    assert oocore.plot_volcano(features).get_xlabel() == label
    assert oocore.top_features(features).columns.name == attrs.get("difference", "b - a")


@pytest.mark.parametrize(
    ("plot", "features", "message"),
    [
        (oocore.plot_manhattan, result([0.5]), "'chromosome'"),
        (oocore.plot_qq, result([np.nan]), "No feature has a p-value"),
        (oocore.plot_ma, result([0.5], effect=[1]), "means of a t test"),
        (oocore.plot_ma, result([0.5], mean=[1]), "contrast"),
    ],
)
def test_a_result_that_lacks_what_a_plot_needs_is_refused(plot, features, message):
    with pytest.raises(oocore.InputError, match=message):
        plot(features)
