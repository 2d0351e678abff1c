"""Sums over bins against whole matrices, which other tests hold to the papers' formulas."""

import dask
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from typer.testing import CliRunner

import oocore
from oocore import InputError
from oocore.cli.app import app
from oocore.metrics import patches
from oocore.stream import bin_sums, memory, strips
from tests.stores import CountingStore, study, write

FOUR = ["energy", "mmd", "cramer-von-mises", "biswas-ghosh"]
N = 150
RNG = np.random.default_rng(0)
GROUPS, BATCHES = RNG.choice(3, N, p=[0.5, 0.3, 0.2]), RNG.integers(3, size=N)
VALUES = RNG.normal(size=(N, 12)) + 0.3 * GROUPS[:, None] + BATCHES[:, None]
DONORS = 100 * GROUPS + RNG.integers(14, size=N)

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")


@pytest.fixture(autouse=True)
def small_patches(monkeypatch):
    monkeypatch.setattr(patches, "patch_side", lambda sources: 37)
    monkeypatch.setattr(bin_sums, "_SIDE_STEP", 74)


def assert_as_whole(data, groups=GROUPS, tests=FOUR, bins=24, rtol=1e-7, **options):
    whole, binned = (
        oocore.compare(data, groups, tests, n_resamples=19, rng=0, bins=each, **options)
        for each in (None, bins)
    )
    np.testing.assert_allclose(binned.table["statistic"], whole.table["statistic"], rtol=rtol)
    np.testing.assert_allclose(binned.effect_size, whole.effect_size, rtol=rtol)
    assert binned.chance_effect_size == whole.chance_effect_size
    assert (binned.n_features, binned.n_imputed) == (whole.n_features, whole.n_imputed)
    return whole, binned


def test_the_energy_statistic_is_the_literal_one():
    x, y = VALUES[GROUPS == 0], VALUES[GROUPS > 0]
    means = 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()
    found = oocore.compare([x + 1e6, y + 1e6], tests="energy", bins=16, n_resamples=19)
    assert found.statistic == pytest.approx(len(x) * len(y) / N * means, rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": BATCHES},
        {"units": DONORS},
        {"covariates": {"batch": BATCHES.astype(str)}},
        {"units": DONORS, "covariates": {"age": np.sin(DONORS)}},
        {"standardize": True},
    ],
    ids=lambda options: "-".join(options) or "plain",
)
def test_statistics_and_effect_size_are_those_of_the_whole_matrices(options):
    tests = FOUR[:3] if len(options) == 2 else FOUR
    assert_as_whole(VALUES, tests=tests, bins=32, **options)


@pytest.mark.parametrize(
    "metric", ["manhattan", "bounded", "correlation", oocore.Separable(np.sqrt, block=5)]
)
def test_any_metric_that_sums_over_features_will_do(metric):
    tests = [oocore.Energy(metric=metric), oocore.MMD(metric=metric, kernel="laplace", bandwidth_factor=3)]
    assert_as_whole(VALUES, tests=tests, standardize=True)


def test_few_units_are_relabelled_as_they_are_without_bins():
    whole, binned = assert_as_whole(VALUES, bins=64, units=DONORS)
    np.testing.assert_array_equal(binned.table["pvalue"], whole.table["pvalue"])


def test_pairs_of_groups_follow_up_from_the_sums():
    whole, binned = assert_as_whole(VALUES, tests=["energy"], strata=BATCHES, bins=48)
    columns = ["statistic", "effect_size"]
    np.testing.assert_allclose(binned.follow_ups[columns], whole.follow_ups[columns])


def test_float32_patches_keep_six_digits(monkeypatch):
    monkeypatch.setattr(strips, "_ALWAYS_DOUBLE", 0)
    assert_as_whole((VALUES + 1000).astype(np.float32), rtol=1e-5)


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_tall_and_wide_data_goes_through_files_that_do_not_stay(tmp_path, form, missing):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(N, 1100)) * (rng.random((N, 1100)) < np.linspace(0, 0.2, 1100))
    values[rng.integers(N, size=9), rng.integers(1100, size=9)] = np.nan
    with dask.config.set({"array.chunk-size": "200kB", "temporary-directory": str(tmp_path / "scratch")}):
        assert_as_whole(
            form(values), tests=[*FOUR, "energy:metric=cosine"], missing=missing, standardize=True
        )
    assert not list((tmp_path / "scratch").iterdir())


def test_the_data_is_read_once(tmp_path):
    store = CountingStore(write(study(N, 40), tmp_path / "s.zarr", (50, 10)))
    oocore.compare(oocore.open_data(store), "condition", bins=16, n_resamples=19)
    assert (len(store.reads), set(store.reads.values())) == (12, {1})


def test_null_pvalues_are_uniform_where_strata_differ_and_samples_come_sorted(monkeypatch):
    monkeypatch.undo()
    rng, strata = np.random.default_rng(2), np.arange(120) // 40
    values, pvalues = np.sort(rng.normal(size=(120, 2)), axis=0), []
    with dask.config.set(scheduler="sync"):
        for seed in range(100):
            groups = rng.random(120) < 0.2 + 0.3 * strata
            result = oocore.compare(
                values, groups, "energy", strata=strata, bins=30, n_resamples=99, rng=seed
            )
            pvalues.append(result.pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.parametrize(("shift", "scale", "kinds"), [(0.15, 1, ["location"]), (0, 1.1, ["spread"])])
def test_the_kind_of_a_difference_draws_on_all_samples(monkeypatch, shift, scale, kinds):
    monkeypatch.undo()
    x, y = np.random.default_rng(3).normal(size=(2, 1200, 6))
    assert oocore.compare([x, y * scale + shift], bins=100, n_resamples=999, rng=0).kinds == kinds


def test_what_does_not_fit_takes_bins_says_so_and_shows_a_subsample(monkeypatch, tmp_path):
    monkeypatch.undo()
    monkeypatch.setattr(memory, "available", lambda: 2**24)
    values, groups = np.random.default_rng(4).normal(size=(1500, 3)), np.arange(1500) < 20
    result = oocore.compare(values, groups, n_resamples=99, rng=0)
    assert list(result.table.index[:3]) == ["energy", "cramer-von-mises", "biswas-ghosh"]
    assert "random bins" in " ".join(repr(result).split())
    assert (len(result.labels), result.distance_labels.sum()) == (1500, 20)
    np.testing.assert_allclose(result.distances, cdist(*[values[result.subsample]] * 2))
    again = oocore.compare(values, groups, n_resamples=99, rng=0, bins=result.settings["bins"])
    np.testing.assert_array_equal(again.null_distribution, result.null_distribution)
    result.save(tmp_path / "result.zarr")
    assert oocore.load_result(tmp_path / "result.zarr").distance_labels.equals(result.distance_labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": "spanning-tree"}, "needs about .* These tests do not: 'energy'"),
        ({"tests": "mmd:null=spectrum"}, 'null="permutation"'),
        ({"covariates": {"age": np.sin(np.arange(N))}}, "Cut each into a few levels"),
        ({"tests": "energy:metric=madd_rank", "bins": 16}, "Use 'rank' itself"),
        ({"bins": 10**6}, "The most is"),
        ({"bins": 1}, "at least 8"),
    ],
)
def test_what_needs_every_pair_is_refused_with_a_way_out(monkeypatch, options, message):
    monkeypatch.setattr(memory, "available", lambda: 2**17)
    with pytest.raises(InputError, match=message):
        oocore.compare(VALUES, GROUPS > 0, n_resamples=9, **options)


def test_equal_samples_do_not_differ_and_huge_ones_are_refused():
    assert oocore.compare(np.ones((N, 3)), GROUPS, bins=16, n_resamples=99).pvalue == 1
    with pytest.raises(InputError, match="overflow"):
        oocore.compare(VALUES * 1e200, GROUPS, "energy", bins=16)


def test_the_command_takes_bins(tmp_path):
    path = write(study(N, 10), tmp_path / "s.zarr", (N, 10))
    printed = CliRunner().invoke(app, ["compare", str(path), "-g", "condition", "--bins", "30"]).stdout
    assert "30 random bins" in " ".join(printed.split())
