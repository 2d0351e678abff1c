"""The default test's parts on the features, and what it says of a difference."""

from itertools import combinations

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oocore
from oocore.methods import scan
from tests.stores import CountingStore, study, write

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def compare(values, groups, tests=None, **arguments):
    return oocore.compare(values, groups, tests, **{"n_resamples": 499, "rng": 0} | arguments)


def noise(seed, n=40, p=400):
    return np.random.default_rng(seed).normal(size=(n, p))


def r_squared(columns, groups):
    """Of each column on the labels' columns, by least squares."""
    fitted = groups @ np.linalg.lstsq(groups, columns)[0]
    return np.square(fitted).sum(axis=0) / np.square(columns).sum(axis=0)


@pytest.mark.parametrize("n_groups", [2, 3])
@pytest.mark.parametrize("stratified", [False, True])
def test_the_maxima_and_the_inverse_follow_their_formulas(n_groups, stratified):
    rng, groups = np.random.default_rng(0), np.arange(24) % n_groups
    strata = np.arange(24) // 12 * stratified
    values = (noise(1, 24, 1100) + rng.normal(size=(24, 2)) @ rng.normal(size=(2, 1100))) * rng.lognormal(
        size=1100
    )
    cells = np.eye(strata.max() + 1)[strata]
    R = np.eye(24) - cells @ np.linalg.pinv(cells)
    Z, x = R @ values / np.linalg.norm(R @ values, axis=0), R @ np.eye(n_groups)[groups, 1:]
    lengths, vectors = np.linalg.eigh(Z @ Z.T)
    factors = vectors[:, -((round(R.trace()) + 1) // 8) :]
    P = np.eye(24) - factors @ factors.T
    kernel = Z @ Z.T @ np.linalg.inv(Z @ Z.T + 0.1 * np.median(lengths[lengths > 1e-6]) * np.eye(24))
    np.fill_diagonal(kernel, np.nan)

    def mean(a, b):
        return np.nanmean(kernel[groups == a][:, groups == b])

    found = compare(np.c_[values, np.ones(24)], groups, strata=strata).table["statistic"]
    assert found["maximum"] == pytest.approx(np.sqrt(r_squared(Z, x).max()))
    assert found["adjusted-maximum"] == pytest.approx(
        np.sum(r_squared(P @ Z, P @ x) ** 8) ** (1 / 16), rel=2e-3
    )
    pairs = combinations(range(n_groups), 2)
    assert found["inverse"] == pytest.approx(
        sum(12 / n_groups * (mean(a, a) + mean(b, b) - 2 * mean(a, b)) for a, b in pairs)
    )


def test_the_maximum_equals_full_enumeration():
    values, groups = noise(0, 9, 30), np.arange(9) < 4
    labellings = [np.isin(np.arange(9), some) for some in combinations(range(9), 4)]
    null = [abs(np.corrcoef(x, values.T)[0, 1:]).max() for x in labellings]
    result = compare(values, groups, "maximum")
    assert sorted(result.null_distribution) == pytest.approx(sorted(null))
    assert (result.pvalue, result.exact) == (np.mean(np.array(null) >= null[0]), True)


def test_the_default_is_exact_over_every_labelling():
    values = noise(3, 7, 40) * np.arange(1, 8)[:, None]
    labellings = [np.isin(np.arange(7), some) for some in combinations(range(7), 3)]
    assert sorted(compare(values, x).pvalue for x in labellings) == pytest.approx(np.arange(1, 36) / 35)


def test_one_pass_is_the_first_seven_rows_and_reads_once(tmp_path):
    store = CountingStore(write(study(), tmp_path / "s.zarr", (24, 50)))
    sex = pd.DataFrame({"sex": list("ffmm" * 6)}, study()["sample"].values)
    seven = compare(oocore.open_data(store), "condition", "one-pass", covariates=sex)
    assert set(store.reads.values()) == {1}
    default = compare(oocore.open_data(store), "condition", covariates=sex)
    assert set(store.reads.values()) == {3}
    assert list(default.table.index[7:]) == ["inverse", "maximum", "adjusted-maximum"]
    pd.testing.assert_frame_equal(default.table.iloc[:7, :2], seven.table.iloc[:, :2])


def test_neither_the_unit_nor_the_chunks_matter():
    data = study(n_features=2500, shift=0.05)
    expected = compare(data, "condition")
    for other in (data * 1e-9 + 1e-7, data.chunk(sample=7, feature=333)):
        found = compare(other, "condition")
        assert found.pvalue == expected.pvalue
        pd.testing.assert_frame_equal(found.table.iloc[:, 1:], expected.table.iloc[:, 1:])
        pd.testing.assert_frame_equal(found.leading_features, expected.leading_features, rtol=1e-5)


def test_a_few_features_are_found_and_named(tmp_path):
    data = study(40, 9000, shift=0).assign_coords(symbol=("feature", [f"G{at}" for at in range(9000)]))
    data[1::2, [5, 2000]] += xr.DataArray([3, -2.8], dims="feature")
    data[3] *= 3
    result = compare(data, "condition")
    assert compare(data, "condition", "one-pass").pvalue > 0.02
    assert (result.pvalue, result.pvalue_without_outliers, result.outliers) == (1 / 500, 1 / 500, ["s03"])
    assert "few features" in result.kinds
    named = result.leading_features.query("adjusted_pvalue <= 0.05")
    assert np.sign(named.set_index("symbol")["statistic"]).to_dict() == {"G5": 1, "G2000": -1}
    result.save(tmp_path / "r.zarr")
    loaded = oocore.load_result(tmp_path / "r.zarr")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.outliers == ["s03"]


@pytest.mark.parametrize(("shift", "expected"), [(0, None), (6, 1 / 5000)])
def test_where_the_maxima_see_few_relabellings_a_bound_goes_further(monkeypatch, shift, expected):
    monkeypatch.setattr(scan, "_MOST_WORK", 1)
    values, groups = noise(1, 100, 3000), np.arange(100) % 2
    values[1::2, 0] += shift / 2
    result = compare(values, groups, n_resamples=4999)
    assert result.settings["maxima_relabellings"] == 255
    assert result.pvalue == expected if expected else result.pvalue > 0.05


def test_float32_sums_give_the_same_verdict():
    values, groups = (noise(0, 40, 3000) + 100).astype("f4"), np.arange(40) % 2
    values[1::2, :3] += 1.2
    expected = compare(values, groups)
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr("oocore.stream.graph._ALWAYS_DOUBLE", 0)
        found = compare(values, groups)
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-4, atol=2.1e-3)


@pytest.mark.parametrize("sizes", [(20, 20), (30, 10), (10, 30)])
@pytest.mark.parametrize(("change", "kind"), [((0.3, 1), "location"), ((0, 1.3), "spread")])
def test_the_kind_of_a_pure_change(sizes, change, kind):
    groups = np.repeat([0, 1], sizes)[:, None]
    runs = (noise(seed) * change[1] ** groups + change[0] * groups for seed in range(10))
    found = [compare(values, groups.ravel(), n_resamples=99).kinds for values in runs]
    assert all(kind in kinds for kinds in found)
    assert sum(kinds == [kind] for kinds in found) >= 8


def test_other_differences_and_none():
    assert compare(oocore.simulate("sarkar-2", rng=0), None).kinds == ["other"]
    nothing = compare(noise(0), np.arange(40) % 2)
    assert (nothing.pvalue > 0.05, nothing.kinds, nothing.outliers) == (True, [], [])


def test_distances_have_no_features_to_read_again():
    saved = oocore.pairwise(study()).compute()
    assert len(compare(saved, "condition").table) == 7
    with pytest.raises(oocore.InputError, match="maximum needs the features"):
        compare(saved, "condition", "maximum")
    with pytest.raises(oocore.InputError, match="cannot be combined"):
        compare(saved, "condition", ["default", "energy"])


def test_many_groups_leave_out_what_costs_their_square():
    groups = np.arange(90) // 3
    result = compare(noise(0, 90, 30) + groups[:, None] % 2, groups, n_resamples=99)
    assert (result.pvalue, result.kinds, result.table.index[-1]) == (0.01, [], "inverse")
    with pytest.raises(oocore.InputError, match="up to 20 groups"):
        compare(noise(0, 90, 30), groups, "maximum")


@pytest.mark.parametrize("units", [None, np.arange(240) // 10])
def test_a_part_of_very_many_samples_names_the_kind(monkeypatch, units):
    monkeypatch.setattr("oocore.methods.default.kinds._MOST_ROWS", 60)
    groups = np.arange(240) // 120
    assert compare(noise(1, 240, 50) + groups[:, None] / 2, groups, units=units, n_resamples=99).kinds == [
        "location"
    ]


@pytest.mark.parametrize("shape", [(4, 1), (5, 2), (8, 1), (12, 300)])
@pytest.mark.parametrize(
    "values", [np.zeros, lambda shape: np.eye(*shape), lambda shape: np.indices(shape)[0] % 2]
)
def test_degenerate_data_gives_a_pvalue_and_no_nan(shape, values):
    result = compare(values(shape), np.arange(shape[0]) % 2)
    assert 0 < result.pvalue <= 1
    assert np.isfinite([*result.table["pvalue"], *result.kind_pvalues.values(), result.effect_size]).all()
    assert "spread" not in result.kinds


@pytest.mark.parametrize(("sizes", "scale"), [((10, 10), 3), ((5, 15), 3), ((10, 10), 10)])
def test_a_far_wider_group_of_few_samples_is_not_called_shifted(sizes, scale):
    groups, kinds = np.repeat([0, 1], sizes), []
    for seed in range(12):
        values = np.random.default_rng(seed).normal(size=(20, 4000)) * np.where(groups, scale, 1)[:, None]
        kinds += oocore.compare(values, groups, n_resamples=199, rng=seed).kinds
    assert kinds.count("spread") == 12
    assert max(kinds.count("location"), kinds.count("few features")) <= 2


@pytest.mark.parametrize("strata", [None, np.arange(40) % 2])
def test_a_few_markers_seen_only_in_cases_leave_most_rows_alike(strata):
    groups, kinds = np.repeat([0, 1], 20), []
    for seed in range(25):
        markers = np.random.default_rng(seed).poisson(0.15 * groups[:, None], (40, 5))
        result = compare(markers, groups, strata=strata, n_resamples=199)
        assert all(0 < pvalue <= 1 for pvalue in result.kind_pvalues.values())
        kinds += result.kinds
    assert kinds.count("location") >= 15
