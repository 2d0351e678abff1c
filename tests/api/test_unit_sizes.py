"""Units that are smaller in one group."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import oocore

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

UNEVEN = [2, 3, 4, 5, 15, 18, 20, 16, 22, 24, 30, 17]
RESAMPLING = {"n_resamples": 99, "rng": 0}


def cells_of(sizes, group_sizes, seed=0, n_features=100):
    """Simulated cells that all have one distribution, from donors who are dealt to the groups in order."""
    donors = np.repeat(np.arange(len(sizes)), sizes)
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)[donors]
    values = np.random.default_rng(seed).normal(size=(len(donors), n_features))
    coords = {"group": ("sample", groups), "donor": ("sample", donors), "sample": np.arange(len(donors))}
    return xr.DataArray(values, coords, ("sample", "feature"))


def sizes_kept(data, result):
    return np.bincount(data.donor.sel(sample=result.labels.index.values)).tolist()


def test_a_few_small_units_do_not_pass_for_a_difference():
    runs = [cells_of(UNEVEN, [4, 8], seed) for seed in range(20)]
    means = [data.groupby("donor").mean().values for data in runs[:5]]
    assert all(oocore.compare(each, np.arange(12) < 4, **RESAMPLING).pvalue <= 0.05 for each in means)
    pvalues = [oocore.compare(data, "group", units="donor", **RESAMPLING).pvalue for data in runs]
    assert np.count_nonzero(np.array(pvalues) <= 0.05) <= 2


def test_the_larger_units_are_cut_to_the_others_sizes_at_random_and_on_record():
    data = cells_of(UNEVEN, [4, 8])
    result = oocore.compare(data, "group", units="donor", **RESAMPLING)
    assert sizes_kept(data, result) == [2, 3, 4, 5, 2, 3, 4, 2, 4, 5, 5, 3]
    assert (result.settings["n_samples"], result.settings["n_unmatched"]) == (42, 134)
    assert "134 of the 176 samples were left out" in " ".join(repr(result).split())
    assert len(result.table) >= 10

    same = oocore.compare(data, "group", "energy", units="donor", rng=result.seed)
    other = oocore.compare(data, "group", "energy", units="donor", rng=1)
    assert same.labels.equals(result.labels)
    assert not other.labels.equals(result.labels)


def test_sizes_that_merely_vary_keep_every_sample():
    data = cells_of([2, 18, 4, 22, 9, 3, 15, 20, 5, 8], [5, 5])
    result = oocore.compare(data, "group", units="donor", **RESAMPLING)
    assert (len(result.labels), result.warnings) == (len(data), [])


def test_the_halves_of_a_pair_are_cut_to_the_smaller():
    libraries = cells_of([2, 9, 4, 3, 6, 5, 12, 30, 9, 14, 11, 25], [6, 6])
    data = libraries.assign_coords(pair=libraries.donor % 6)
    result = oocore.compare(data, "group", "energy", units="pair", **RESAMPLING)
    assert sizes_kept(data, result) == [2, 9, 4, 3, 6, 5] * 2


PVALUES = {
    "features": lambda data, **options: oocore.compare_features(data, test="t", **options).compute(),
    "sets": lambda data, **options: oocore.compare_sets(data, "group", {"some": range(9)}, **options),
    "each": lambda data, **options: oocore.compare_each(data, reference=0, **options),
    "each on values": lambda data, **options: oocore.compare_each(
        data, tests="whitened-mmd", reference=0, **options
    ),
    "each on distances": lambda data, **options: oocore.compare_each(
        oocore.pairwise(data), reference=0, **options
    ),
    "permanova": lambda data, **options: oocore.permanova(data, "group", **options),
}


@pytest.mark.parametrize("analysis", PVALUES)
def test_every_analysis_tests_the_same_samples_and_says_so(analysis):
    data = cells_of(UNEVEN, [4, 8])
    kept = oocore.compare(data, "group", "energy", units="donor", **RESAMPLING).labels.index.values
    found = PVALUES[analysis](data, units="donor", **RESAMPLING)
    expected = PVALUES[analysis](data.sel(sample=kept), units="donor", **RESAMPLING)
    np.testing.assert_allclose(found["pvalue"], expected["pvalue"])
    assert any("were left out" in warning for warning in found.attrs["warnings"])
    assert not any("were left out" in warning for warning in expected.attrs["warnings"])


def test_one_group_of_small_units_costs_the_others_of_a_screen_nothing():
    data = cells_of([20, 22, 18, 24, 1, 1, 1, 1, 21, 19, 23, 20], [4, 4, 4])
    table = oocore.compare_each(data, reference=0, units="donor", **RESAMPLING)
    alone = oocore.compare_each(data, reference=0, units="donor", levels=[2], **RESAMPLING)
    assert table.loc[2, "statistic"] == pytest.approx(alone.loc[2, "statistic"])
    assert table["pvalue"].notna().all()
    assert any(warning.startswith("For '1': The units' sizes") for warning in table.attrs["warnings"])


def test_each_level_of_a_split_is_matched_on_its_own():
    parts = [cells_of(sizes, [4, 8], n_features=5) for sizes in (UNEVEN, [6] * 12)]
    data = xr.concat(
        [part.assign_coords(kind=part.group * 0 + at) for at, part in enumerate(parts)], "sample"
    )
    data = data.assign_coords(sample=np.arange(len(data)))
    options = {"sets": {"all": range(5)}, "units": "donor", **RESAMPLING}
    table = oocore.compare_sets(data, "group", split_by="kind", **options)
    for level, part in enumerate(parts):
        pd.testing.assert_frame_equal(table.loc[level], oocore.compare_sets(part, "group", **options))
    assert [record["n_unmatched"] for record in table.attrs["by_level"].values()] == [134, 0]
    assert table.attrs["n_unmatched"] == 134


def test_voom_sums_every_sample():
    data = cells_of(UNEVEN, [4, 8])
    counts = data.copy(data=np.random.default_rng(0).poisson(20, data.shape))
    found = oocore.compare_features(counts, test="voom", units="donor").compute()
    assert found.attrs["n_unmatched"] == 0
    assert "Summed the 176 samples" in " ".join(found.attrs["notes"])


def test_the_paired_t_takes_every_sample():
    halves = np.repeat(np.arange(16), np.tile([3, 30], 8))
    values = np.random.default_rng(0).normal(size=(len(halves), 50))
    found = oocore.compare_features(values, halves % 2, units=halves // 2, test="t").compute()
    means = np.array([values[halves == half].mean(axis=0) for half in range(16)])
    np.testing.assert_allclose(found["pvalue"], stats.ttest_rel(means[1::2], means[::2]).pvalue)
    assert found.attrs["warnings"] == []


def test_weights_by_group_hold_the_level_on_every_sample():
    donors = np.repeat(np.arange(14), [3] * 4 + [30] * 10)
    values = np.random.default_rng(0).normal(size=(len(donors), 10_000))
    found = oocore.compare_features(values, donors < 4, units=donors, test="t", equal_var=False).compute()
    assert found.attrs["n_samples"] == len(donors)
    assert (found["pvalue"] <= 0.05).mean() == pytest.approx(0.05, abs=0.01)
