"""The rotation test, and what is said of studies that are too small for permutation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import oocore
from oocore.inference.rotations import sphere_tail
from oocore.report.facts import follow_ups_remark

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


def study(sizes, shift=0.0, features=100, seed=0):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return np.random.default_rng(seed).normal(size=(len(groups), features)) + shift * groups[:, None], groups


def words(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize(("large", "small"), [(1, 1), (1, 2), (2, 5), (1, 40), (300, 900)])
@pytest.mark.parametrize("pvalue", [0.999, 0.5, 0.01, 1e-6])
def test_the_tail_of_two_eigenvalues_is_a_beta_tail(large, small, pvalue):
    beta = stats.beta(large / 2, small / 2)
    observed = beta.isf(pvalue)
    eigenvalues = np.repeat([0.0, 1.0], [small, large])
    assert sphere_tail(eigenvalues, observed) == pytest.approx(beta.sf(observed), rel=1e-6)


def test_one_feature_gives_the_t_and_f_tests():
    values, groups = study([4, 4], 3, features=1)
    x, y = values.reshape(2, 4)
    free = oocore.compare(values, groups, "rotation")
    paired = oocore.compare(values, groups, "rotation", strata=np.arange(8) % 4)
    assert free.pvalue == pytest.approx(stats.ttest_ind(x, y).pvalue, rel=1e-3)
    assert paired.pvalue == pytest.approx(stats.ttest_rel(x, y).pvalue, rel=1e-3)

    values, groups = study([2, 2, 2], 1, features=1)
    three = oocore.compare(values, groups, n_resamples=99_999, rng=0)
    assert three.pvalue == pytest.approx(stats.f_oneway(*values.reshape(3, 2)).pvalue, abs=0.005)


@pytest.mark.parametrize("n_groups", [2, 3])
def test_it_agrees_with_rotating_the_data_itself(n_groups):
    rng = np.random.default_rng(1)
    values, groups = study([4] * n_groups, 0.3, features=6)
    values = values @ rng.normal(size=(6, 6))
    age = rng.normal(size=len(groups))
    batch = np.arange(len(groups)) % 2
    basis = linalg.null_space(np.column_stack([batch, 1 - batch, age]).T)
    labels = linalg.orth(basis.T @ np.eye(n_groups)[groups][:, 1:])
    residuals = basis.T @ values
    residuals /= np.linalg.norm(residuals, axis=0)
    rotated = stats.ortho_group.rvs(len(residuals), 5000, rng) @ residuals
    observed = np.square(labels.T @ residuals).sum() / 6
    expected = np.mean(np.square(labels.T @ rotated).sum(axis=(1, 2)) / 6 >= observed)

    covariates = pd.DataFrame({"age": age})
    result = oocore.compare(values, groups, "rotation", strata=batch, covariates=covariates, rng=0)
    assert result.statistic == pytest.approx(observed)
    assert result.pvalue == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("bins", [None, 8])
def test_units_count_as_their_means(bins):
    cells, groups = study([30, 30], 0.2, features=20)
    means = cells.reshape(6, 10, 20).mean(axis=1)
    result = oocore.compare(cells, groups, units=np.arange(60) // 10, bins=bins, rng=0)
    assert result.pvalue == pytest.approx(oocore.compare(means, groups[::10]).pvalue, rel=1e-4)
    assert "means of the 6 replicates were rotated" in words(result)


@pytest.mark.parametrize(
    ("sizes", "paired", "rotates"),
    [
        ((2, 2), False, True),
        ((3, 3), False, True),
        ((3, 4), False, False),
        ((5, 5), True, True),
        ((6, 6), True, False),
    ],
)
def test_the_default_rotates_only_where_permutation_cannot_reach_the_level(sizes, paired, rotates):
    values, groups = study(sizes, 2)
    strata = np.arange(len(groups)) % sizes[0] if paired else None
    result = oocore.compare(values, groups, strata=strata, rng=0)
    assert result.pvalue <= 0.05
    assert (result.table.index.tolist() == ["rotation"]) == rotates
    assert ("roughly normal errors" in words(result)) == rotates
    assert result.approximate == rotates
    assert not result.warnings


def test_a_test_that_could_not_show_a_difference_says_so(tmp_path):
    small = study([3, 3], 5)
    named = oocore.compare(*small, "energy")
    older = replace(named, settings={k: v for k, v in named.settings.items() if k != "smallest_pvalue"})
    named.save(tmp_path / "named.zarr")
    advice = {
        "--test rotation": [
            named,
            older,
            oocore.load_result(tmp_path / "named.zarr"),
            oocore.compare(*small, "one-pass", rng=0),
            oocore.compare(oocore.pairwise(small[0]), small[1], rng=0),
        ],
        "Use more resamples": [
            oocore.compare(*study([9, 9], 5), n_resamples=9, rng=0),
            oocore.compare(*study([2, 2, 2], 5), n_resamples=9, rng=0),
        ],
    }
    for way_out, results in advice.items():
        for result in results:
            assert words(result).startswith("This test cannot tell whether")
            assert way_out in words(result)
            assert "was detected" not in words(result) + result._repr_html_()
    named.report(tmp_path / "report.html")
    assert "was detected" not in (tmp_path / "report.html").read_text()


def test_small_pairs_of_a_larger_study_are_rotated():
    result = oocore.compare(*study([3, 3, 3], 2), rng=0)
    assert len(result.table) > 1
    assert (result.follow_ups["adjusted_pvalue"] < 0.01).all()
    assert "rotation test" in follow_ups_remark(result)


def test_identical_replicates_are_no_infinite_evidence():
    with pytest.warns(oocore.OocoreWarning, match="replicates are identical"):
        assert oocore.compare([np.zeros((3, 2)), np.ones((3, 2))]).pvalue == 0.1
    assert oocore.compare([np.ones((3, 2)), np.ones((3, 2))]).pvalue == 1


def test_each_group_can_be_rotated_against_a_reference():
    values, groups = study([3, 3, 3], 2)
    assert (oocore.compare_each(values, groups, "rotation", reference=0)["pvalue"] < 0.01).all()


def test_power_follows_the_default():
    found = oocore.power(
        "normal-location", tests="default", sizes=[3], effect=2, features=50, n_runs=30, rng=0
    )
    assert found.table["power"].item() > 0.9
    assert not found.warnings


def test_airway_and_six_arrays(real_data):
    folder = real_data / "files"
    sheet = folder / "counts/airway_metadata.csv"
    airway = oocore.open_data(folder / "counts/airway_rawcounts.csv", samples=sheet, transform="log-cpm")
    assert oocore.compare(airway, "dex", strata="celltype").pvalue <= 0.001
    arrays = oocore.open_data(folder / "geo/GSE42872_series_matrix.txt.gz")
    assert oocore.compare(arrays, [0, 0, 0, 1, 1, 1]).pvalue <= 0.001
