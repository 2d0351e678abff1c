import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy.stats import ecdf

import oocore
from oocore.report.feature_plots.distributions import plot_distributions


def from_statistic(statistic, dims, coords=None, **attrs):
    pvalue = np.exp(-statistic)
    variables = {
        "statistic": statistic,
        "pvalue": pvalue,
        "adjusted_pvalue": pvalue,
        "effect": statistic / 100,
    }
    return xr.Dataset({name: (dims, values) for name, values in variables.items()}, coords, attrs)


@pytest.fixture
def volume():
    statistic = np.random.default_rng(0).uniform(size=(4, 5, 6))
    statistic[1, 2, 3] = 9
    return from_statistic(statistic, ("x", "y", "z"), affine=np.diag([1, 2, 5, 1]).tolist())


@pytest.fixture
def spectrum():
    return from_statistic(np.array([1.0, 4, 2, 8, 0]), "nm", {"nm": [900.0, 800, 700, 600, 500]})


def test_a_spectrum_is_drawn_on_its_coordinate_with_discoveries_marked(spectrum):
    line, marks = oocore.plot_statistic(spectrum).lines
    assert line.get_xydata().tolist() == [[500, 0], [600, 8], [700, 2], [800, 4], [900, 1]]
    assert marks.get_xdata().tolist() == [600, 800]


@pytest.mark.parametrize("part", [slice(600, 800), slice(800, 600)])
def test_a_range_may_be_given_either_way_round(spectrum, part):
    line = oocore.plot_statistic(spectrum, variable="pvalue", nm=part).lines[0]
    assert line.get_ydata() == pytest.approx(np.array([8, 2, 4]) / np.log(10))


def test_a_lone_peak_survives_thinning():
    statistic = np.random.default_rng(0).uniform(size=300_000)
    statistic[123_457], statistic[:1000] = 50, np.nan
    line, marks = oocore.plot_statistic(from_statistic(statistic, "feature")).lines
    assert len(line.get_xdata()) <= 4000
    assert marks.get_xydata().tolist() == [[123_457, 50]]


@pytest.mark.parametrize("order", ["xyz", "zyx"])
def test_a_volume_is_cut_through_its_top_voxel_in_true_proportion(volume, order):
    ax = oocore.plot_statistic(volume.transpose(*order))
    np.testing.assert_array_equal(ax.images[0].get_array(), volume.statistic[:, :, 3].T)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("x", "y", 2)


def test_a_chosen_slice_keeps_its_place_and_centres_the_effect(volume):
    ax = oocore.plot_statistic(volume, variable="effect", y=2, z=slice(2, 4))
    np.testing.assert_array_equal(ax.images[0].get_array(), volume.effect[:, 2, 2:5].T)
    assert (ax.get_ylim(), ax.images[0].get_clim(), ax.get_aspect()) == ((1.5, 4.5), (-0.09, 0.09), 5)


def test_masked_voxels_go_back_into_their_volume(volume):
    voxels = volume.stack(voxel=["x", "y", "z"]).reset_index("voxel").assign_attrs(volume_shape=[4, 5, 6])
    ax = oocore.plot_statistic(voxels.isel(voxel=voxels.x.values > 0))
    expected = volume.statistic[:, :, 3].values.T.copy()
    expected[:, 0] = np.nan
    np.testing.assert_array_equal(ax.images[0].get_array().filled(np.nan), expected)


def test_labels_pick_a_row_and_name_the_ticks(volume):
    named = volume.isel(z=3).rename(x="gene").assign_coords(gene=["a", r"$\b$", "c", "d"])
    np.testing.assert_array_equal(
        oocore.plot_statistic(named, gene="c").lines[0].get_ydata(), volume.statistic[2, :, 3]
    )
    ax = oocore.plot_statistic(named)
    ax.figure.canvas.draw()
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["a", r"\$\b\$", "c", "d"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"w": 1}, "Unknown dimension 'w'"),
        ({"z": 6}, "from 0 to 5"),
        ({"z": "top"}, "from 0 to 5"),
        ({"z": slice(10, 12)}, "Too few features"),
        ({"x": 0, "y": 0, "z": 0}, "Leave a dimension free"),
        ({"variable": "p"}, "Unknown variable"),
    ],
)
def test_bad_slices_are_refused(volume, options, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.plot_statistic(volume, **options)


def test_distribution_functions_are_scipys(features, data):
    gappy = data.round(0).where(data < 5.5)
    axes = plot_distributions(features, gappy[::-1].T, data.group.values[::-1], n=2)
    for ax, gene in zip(axes, ["g4", "g17"], strict=True):
        assert ax.get_title().startswith(f"{gene}\n")
        for line, group in zip(ax.lines, ["control", "treated"], strict=True):
            expected = ecdf(gappy.sel(gene=gene)[data.group == group].dropna("sample")).cdf
            np.testing.assert_allclose(
                line.get_xydata()[1:-1].T, [expected.quantiles, expected.probabilities]
            )


def test_only_the_chunks_of_the_top_features_are_read(features, data):
    read = []

    def record(block, block_id=None):
        read.append(block_id)
        return block

    lazy = data.copy(data=data.chunk(gene=5).data.map_blocks(record, meta=np.empty((0, 0))))
    plot_distributions(features, lazy, data.group.values, n=2)
    assert sorted(read) == [(0, 0), (0, 3)]


def test_features_are_found_by_label(features, data):
    _, ax = plt.subplots()
    for some in (
        features.sel(gene=["g17", "g2"]),
        features.isel(gene=slice(None, None, -1)).drop_sel(gene="g4"),
    ):
        ax.clear()
        assert list(plot_distributions(some, data, data.group.values, ax=ax)) == [ax]
        np.testing.assert_array_equal(ax.lines[0].get_xdata()[1:-1], np.sort(data[::2, 17]))
    shuffled = plot_distributions(features, data[:, ::-1], data.group.values, n=1)[0]
    np.testing.assert_array_equal(shuffled.lines[0].get_xdata()[1:-1], np.sort(data[::2, 4]))


def test_other_data_is_refused(features, data):
    labels = data.group.values
    for other in (data[:, 10:], data.rename(gene="probe"), data.drop_vars("gene")[:, 1:]):
        with pytest.raises(oocore.InputError, match="compare_features was run on"):
            plot_distributions(features, other, labels)
    with pytest.raises(oocore.InputError, match="23 labels for 24 samples"):
        plot_distributions(features, data, labels[1:])
    with pytest.raises(oocore.InputError, match="all were dropped"):
        plot_distributions(features * np.nan, data, labels)


def test_the_volcano_colours_and_names_what_was_found():
    x, y = np.random.default_rng(0).normal(size=(2, 6, 300))
    y[:, :5] += [9, -9, 12, 15, -18]
    genes = {"gene": [f"id{n}" for n in range(300)], "symbol": ("gene", [f"G{n}" for n in range(300)])}
    data = xr.DataArray(np.r_[x, y], genes, ("sample", "gene"))
    found = oocore.compare_features(data, np.arange(12) // 6, test="t", adjust="fwer").compute()
    ax = oocore.plot_volcano(found, n=20)
    for line, genes in zip(ax.lines[1:], ([1, 4], [0, 2, 3]), strict=True):
        expected = np.c_[found["effect"][genes], -np.log10(found["pvalue"][genes])]
        np.testing.assert_allclose(sorted(line.get_xydata().tolist()), sorted(expected.tolist()))
    assert {text.get_text() for text in ax.texts} == {f"G{n}" for n in range(5)}
    with pytest.raises(oocore.InputError, match="two groups"):
        oocore.plot_volcano(found.drop_vars("effect"))


def test_a_map_of_t_has_a_scale_for_both_signs(volume):
    signed = volume.assign(statistic=-volume["statistic"]).assign_attrs(test="t")
    assert oocore.plot_statistic(signed).images[0].get_clim() == (-9, 9)
