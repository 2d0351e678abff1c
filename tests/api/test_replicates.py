"""Units that hold several groups, and several samples of each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import oocore
from oocore import InputError, OocoreWarning

pytestmark = pytest.mark.filterwarnings("ignore::oocore.OocoreWarning")

RESAMPLING = {"n_resamples": 199, "rng": 0}
BY_HAND = {"units": "library", "strata": "donor"}


def paired_cells(seed=0, n_donors=7, n_cells=8, shift=0.0):
    """Each simulated donor gave a library of cells for each condition, and the libraries differ a little."""
    rng = np.random.default_rng(seed)
    library = rng.permutation(np.repeat(np.arange(2 * n_donors), n_cells))
    donor = library // 2
    values = rng.normal(size=(len(library), 30)) + shift * (library % 2)[:, None]
    values += (
        0.5 * rng.normal(size=(n_donors, 30))[donor] + 0.5 * rng.normal(size=(2 * n_donors, 30))[library]
    )
    columns = {"group": library % 2, "donor": donor, "library": library}
    return xr.DataArray(
        values, {name: ("sample", each) for name, each in columns.items()}, ("sample", "feature")
    )


def without(data, libraries):
    return data[~np.isin(data.library, libraries)]


PVALUES = {
    "compare": lambda data, **design: oocore.compare(data, "group", **design).table["pvalue"],
    "bins": lambda data, **design: oocore.compare(data, "group", bins=16, **design).table["pvalue"],
    "features": lambda data, **design: oocore.compare_features(data, test="t", **design)["pvalue"].values,
    "sets": lambda data, **design: oocore.compare_sets(data, "group", {"a": range(9)}, **design)["pvalue"],
    "each": lambda data, **design: oocore.compare_each(data, reference=0, **design)["pvalue"],
    "permanova": lambda data, **design: oocore.permanova(data, "group", **design)["pvalue"],
}


@pytest.mark.parametrize("lost", [[], [4]])
@pytest.mark.parametrize("analysis", PVALUES)
def test_the_samples_of_one_unit_and_group_count_once(analysis, lost):
    data = without(paired_cells(shift=0.2), lost)
    found = PVALUES[analysis](data, units="donor", **RESAMPLING)
    np.testing.assert_allclose(found, PVALUES[analysis](data, **BY_HAND, **RESAMPLING))


def test_the_t_of_a_feature_is_the_paired_t_of_the_libraries_means():
    data = paired_cells()
    means = data.groupby("library").mean().values
    found = oocore.compare_features(data, test="t", units="donor")
    np.testing.assert_allclose(found["pvalue"], stats.ttest_rel(means[1::2], means[::2]).pvalue)


def test_libraries_are_no_difference_but_a_shift_is():
    runs = [paired_cells(seed) for seed in range(20)]
    assert oocore.compare(runs[0], "group", "energy", strata="donor", **RESAMPLING).pvalue <= 0.01
    pvalues = [oocore.compare(data, "group", "energy", units="donor", **RESAMPLING).pvalue for data in runs]
    assert np.count_nonzero(np.array(pvalues) <= 0.05) <= 3
    assert oocore.compare(paired_cells(shift=1), "group", units="donor", **RESAMPLING).pvalue == 2 / 128


def test_ranks_of_single_features_count_each_replicate_once():
    found = oocore.compare_features(paired_cells(shift=3), units="donor", **RESAMPLING)
    np.testing.assert_allclose(found["pvalue"], 2 / 128)


def test_the_printout_names_and_counts_the_replicates():
    result = oocore.compare(without(paired_cells(), [4]), "group", "energy", units="donor", **RESAMPLING)
    said = " ".join(repr(result).split())
    assert "each unit of 'donor' in one group count as one replicate, and there are 13 replicates" in said
    assert "but for 1 with one group" in said
    assert (result.n_relabellings, result.warnings) == (2**6, [])


def test_strata_that_cut_across_replicates_do_not_multiply_them():
    data = paired_cells()
    kind = data.library.to_pandas().groupby(data.library.values).cumcount() % 2
    data = data.assign_coords(kind=("sample", np.where(kind, "B", "T")))
    result = oocore.compare(data, "group", "energy", units="donor", strata="kind", **RESAMPLING)
    expected = oocore.compare(data, "group", "energy", covariates="kind", **BY_HAND, **RESAMPLING)
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert (result.n_relabellings, result.exact) == (2**7, True)
    assert "they are a covariate" in result.settings["relabelling"]


def test_a_number_that_varies_within_units_counts_each_visit_once():
    data = paired_cells()
    data = data.assign_coords(day=data.group * (1.0 + data.donor))
    table = oocore.permanova(data, "day", units="donor", **RESAMPLING)
    expected = oocore.permanova(data, "day", **BY_HAND, **RESAMPLING)
    pd.testing.assert_frame_equal(table, expected)
    assert "one value of 'day' count as one replicate, and there are 14" in table.attrs["relabelling"]["day"]


def test_power_draws_whole_donors_and_holds_its_size():
    pilot = paired_cells(n_donors=16, n_cells=4)
    study = oocore.power(pilot, "group", "energy", units="donor", sizes=[7], n_runs=40, **RESAMPLING)
    assert study.table["power"].item() <= 0.2


def test_units_that_each_group_numbers_anew_are_refused_with_ways_out_that_work():
    data = without(paired_cells(n_donors=9), [13, 15, 17])
    with pytest.raises(InputError, match=r"as if each group counted its own.*genotype:mouse"):
        oocore.compare(data, "group", "energy", units="donor")
    nested = oocore.compare(data, "group", "energy", units="group:donor", n_resamples=9999)
    paired = oocore.compare(data, "group", "energy", units="group:donor", strata="donor")
    assert (nested.n_relabellings, paired.n_relabellings) == (5005, 2**6)


def test_gaps_elsewhere_or_among_names_are_lost_halves():
    scattered = without(paired_cells(n_donors=9), [3, 8, 17])
    last = without(paired_cells(n_donors=9), [13, 15, 17])
    for data in (scattered, last.assign_coords(donor=last.donor * 7 + 100)):
        result = oocore.compare(data, "group", "energy", units="donor")
        assert (result.n_relabellings, result.warnings) == (2**6, [])


def test_one_gap_at_the_end_runs_with_a_warning():
    with pytest.warns(OocoreWarning, match=r"taken as pairs.*\('6'\).*genotype:mouse"):
        result = oocore.compare(without(paired_cells(), [13]), "group", "energy", units="donor")
    assert result.n_relabellings == 2**6
