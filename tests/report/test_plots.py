import io
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist, squareform

import oocore
from oocore.methods.catalogue import TESTS
from oocore.report.ordination import principal_coordinates

KINDS = ["null", "samples", "distances", "spread"]


def drawn_text(figure):
    buffer = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return "".join(
        node.text or "" for node in ElementTree.fromstring(buffer.getvalue()).findall(".//{*}text")
    )


def relabelled(result, labels):
    return replace(
        result, labels=pd.Series(labels), groups=pd.Series(labels).value_counts(sort=False).to_dict()
    )


@pytest.mark.parametrize("n_samples", [40, 1100])
def test_principal_coordinates_of_euclidean_distances_are_principal_components(n_samples):
    values = np.random.default_rng(0).normal(size=(n_samples, 6)) * [5, 3, 1, 1, 1, 1]
    points, shares = principal_coordinates(squareform(pdist(values)))
    left, singular, _ = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(abs(points), abs(left * singular)[:, :2], atol=1e-3)
    np.testing.assert_allclose(shares, singular[:2] ** 2 / np.sum(singular**2), rtol=1e-5)


@pytest.mark.parametrize("n_samples", [60, 1100])
def test_equidistant_samples_share_the_dispersion_equally(n_samples):
    _, shares = principal_coordinates(1 - np.eye(n_samples))
    np.testing.assert_allclose(shares, 1 / (n_samples - 1), rtol=1e-3)


def test_samples_are_drawn_in_their_groups(result, data):
    ax = result.plot("samples")
    centred = data.values - data.values.mean(axis=0)
    first = abs(centred @ np.linalg.svd(centred)[2][0])
    for points, start in zip(ax.collections, (0, 1), strict=True):
        np.testing.assert_allclose(abs(points.get_offsets()[:, 0]), first[start::2], atol=1e-8)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["control", "treated"]


def test_the_heat_map_is_in_order_of_group_and_leaves_the_result_alone(result, data):
    expected = squareform(pdist(np.vstack([data[::2], data[1::2]])))
    np.testing.assert_allclose(result.plot("distances").images[0].get_array().filled(0), expected)
    assert not result.distances.diagonal().any()


def test_the_spread_shows_the_medians(result, data):
    expected = [np.median(d) for d in (pdist(data[::2]), pdist(data[1::2]), cdist(data[::2], data[1::2]))]
    assert [line.get_xdata()[0] for line in result.plot("spread").lines] == pytest.approx(expected)


def test_the_spread_of_several_groups_sets_each_against_the_rest(hostile, hostile_data):
    expected = []
    for label in hostile.groups:
        inside, outside = hostile_data[hostile_data.group == label], hostile_data[hostile_data.group != label]
        expected += [np.median(pdist(inside)), np.median(cdist(inside, outside))]
    assert [line.get_xdata()[0] for line in hostile.plot("spread").lines] == pytest.approx(expected)


@pytest.mark.parametrize("test", list(TESTS))
def test_the_shaded_tail_is_the_pvalue(test):
    values = np.random.default_rng(3).normal(size=(12, 2)) + np.repeat([0, 1], 6)[:, None]
    result = oocore.compare(values, np.repeat(["a", "b"], 6), f"{test}:null=permutation", rng=0)
    ax = result.plot()
    everything, tail = (patch.get_data().values.sum() for patch in ax.patches)
    assert everything == 924
    assert tail / everything == pytest.approx(result.pvalue)
    assert ax.lines[0].get_xdata()[0] == result.statistic


def test_small_is_extreme_for_combined_tests(result):
    ax = replace(result, statistic=0.1).plot()
    everything, tail = (patch.get_data().values.sum() for patch in ax.patches)
    assert (everything, tail) == (199, np.sum(result.null_distribution <= 0.1))
    assert ax.xaxis_inverted()


@pytest.mark.parametrize("pvalue", [0.3, 1e-308])
def test_a_closed_form_null_has_no_made_up_histogram(data, pvalue):
    ax = replace(oocore.compare(data, "group", "hamiltonian-path", rng=0), pvalue=pvalue).plot()
    assert not ax.patches
    assert "The exact null is a formula" in drawn_text(ax.figure)


@pytest.mark.parametrize("tests", [None, "energy"])
def test_constant_data(tests):
    result = oocore.compare(np.ones((10, 3)), ["a", "b"] * 5, tests)
    figure, axes = plt.subplots(1, 4)
    assert [result.plot(kind, ax=ax) for kind, ax in zip(KINDS, axes, strict=True)] == list(axes)
    text = drawn_text(figure)
    assert "p = 1" in text
    assert text.count("All samples are 0 apart") == 2
    assert "nan" not in text


@pytest.mark.parametrize("kind", KINDS[1:])
def test_labels_stay_text(hostile, hostile_labels, kind):
    text = drawn_text(hostile.plot(kind).figure)
    assert [shown for shown in hostile_labels.values() if shown not in text] == []


@pytest.mark.parametrize("kind", KINDS[1:])
def test_long_labels_fit_and_can_be_told_apart(result, kind):
    labels = [
        f"{'Relapsed after treatment ' * 3}{number}{' in the second cohort' * 3}" for number in range(6)
    ]
    figure = relabelled(result, labels * 4).plot(kind).figure
    figure.canvas.draw()
    box, text = figure.get_tightbbox().frozen(), drawn_text(figure)
    assert all(f"{number}. Relapsed" in text for number in range(1, 7))
    assert box.x0 >= 0
    assert box.x1 <= figure.get_figwidth()


def test_many_samples_are_thinned_openly_and_no_group_is_lost(result):
    distances = squareform(pdist(np.random.default_rng(0).normal(size=(3002, 2))))
    ax = relabelled(replace(result, distances=distances), ["many"] * 3000 + ["few"] * 2).plot("distances")
    assert ax.images[0].get_array().shape == (1501, 1501)
    assert "a random 1,501 of 3,002 samples" in ax.get_title()


def test_many_groups_are_not_all_named(result):
    distances = squareform(pdist(np.random.default_rng(0).normal(size=(60, 2))))
    many = relabelled(replace(result, distances=distances), list(range(30)) * 2)
    assert many.plot("samples").get_legend().get_title().get_text() == "first 20 of 30"
    assert many.plot("spread").get_yticklabels()[0].get_text() == "within the 30 groups"
    assert not many.plot("distances").texts


def test_bad_input_is_refused_before_a_figure_opens(result, monkeypatch):
    with pytest.raises(oocore.InputError, match="Did you mean 'samples'"):
        result.plot("sample")
    with pytest.raises(oocore.InputError, match="one matplotlib Axes"):
        result.plot(ax=[1, 2])
    assert not plt.get_fignums()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(oocore.InputError, match=r"\[plot\]"):
        result.plot()
