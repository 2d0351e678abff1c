import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oocore
from tests.stores import no_computing, study, write

DATA = study().chunk(feature=100)
LABELS, IDS = DATA["condition"].values, DATA["sample"].values
DATA = DATA.assign_coords(condition=("sample", LABELS), batch=("sample", DATA["batch"].values))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": ["a"] * 24}, "only one group, 'a'"),
        ({"levels": ["control"]}, "only one group"),
        ({"groups": ["lone", *LABELS[1:]]}, "only one in 'lone'"),
        ({"groups": [None, *LABELS[1:]]}, "missing for the samples 's00'"),
        ({"groups": [*LABELS[1:], " "]}, "missing for the samples 's23'"),
        ({"groups": np.r_[np.nan, np.arange(23) % 2]}, "missing for the samples 's00'"),
        ({"groups": LABELS[1:]}, "23 labels in groups for 24 samples"),
        ({"groups": pd.Series(LABELS)}, "for other samples"),
        ({"groups": pd.Series(LABELS, [*IDS[:-1], "s00"])}, "'s00' are repeated"),
        ({"groups": np.ones((24, 2))}, "one label for each sample"),
        ({"groups": None}, "'condition', 'batch'"),
        ({"groups": "conditon"}, "Did you mean 'condition'"),
        ({"levels": ["control", "sick"]}, "Unknown level 'sick'.*'control', 'treated'"),
        ({"levels": ["control", "control"]}, "given twice"),
        ({"tests": "anova"}, "Unknown test.*'energy'.*'hotelling'"),
        ({"tests": "energy:metric=chebyshev"}, "Unknown metric.*'manhattan'"),
        ({"tests": []}, "empty"),
        ({"tests": "energy:null=moments", "strata": "batch"}, "does not hold under strata"),
        ({"tests": "hotelling"}, "fewer features than samples"),
        ({"strata": "condition"}, "strata allow no relabelling"),
        ({"strata": [None] + [0] * 23}, "stratum label is missing"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"rng": -1}, "rng"),
        ({"rng": "seed"}, "rng"),
        ({"missing": "ignore"}, "'drop', 'impute'"),
        ({"sample_dim": "subject"}, "no dimension 'subject'"),
        ({"data": DATA.astype(complex)}, "complex"),
        ({"data": DATA.astype(str)}, "text"),
        ({"data": DATA[:, :0]}, "no features"),
        ({"data": xr.Dataset({"a": DATA, "b": DATA})}, "'a', 'b'. Pick one"),
        ({"data": pd.DataFrame({"name": IDS, "x": "a"}), "groups": LABELS}, "no columns of measurements"),
        ({"data": [DATA[:12], DATA[12:, 1:]], "groups": None}, "do not match.*'g0'"),
        ({"data": [np.ones((5, 3)), np.ones((5, 4))], "groups": None}, "differ in their features"),
        ({"data": [[1, 2], [3]], "groups": [0, 1]}, "rows differ in length"),
        ({"data": None}, "must be an array"),
        ({"data": oocore.pairwise(DATA, "manhattan")}, "needs 'euclidean'.*only 'manhattan'"),
        ({"data": oocore.pairwise(DATA), "standardize": True}, "not computed with standardize"),
    ],
)
def test_bad_input_is_refused_before_the_pass(arguments, message):
    with no_computing(), pytest.raises(oocore.InputError, match=message):
        oocore.compare(**{"data": DATA, "groups": "condition"} | arguments)


@pytest.mark.parametrize("gap", [np.nan, -np.inf])
def test_the_first_gap_is_named_with_the_ways_out(gap):
    data = study()
    data[7, 20] = data[4, 250] = data[4, 280] = gap
    with pytest.raises(oocore.InputError, match=r"sample 's04', feature 'g250'.*drop.*impute"):
        oocore.compare(data.chunk(feature=100), "condition")


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0, 1], [2, 0]], "not symmetric: row 0, column 1"),
        ([[1, 0.5], [0.5, 1]], "not similarities"),
        ([[0, -1], [-1, 0]], "negative"),
        ([[0, np.nan], [np.nan, 0]], "NaN"),
        (np.zeros((2, 3)), "square"),
        (np.zeros(4), "square"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
        (pd.DataFrame(np.zeros((2, 2)), ["a", "b"], ["a", "c"]), "not the same samples"),
    ],
)
def test_a_matrix_must_hold_dissimilarities(matrix, message):
    with pytest.raises(oocore.InputError, match=message):
        oocore.precomputed(matrix)


def test_precomputed_distances_cannot_serve_as_ranks():
    with pytest.raises(oocore.InputError, match="come from the data"):
        oocore.compare(oocore.precomputed(1 - np.eye(24)), LABELS, "cramer-von-mises")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA[:6], "tests": "energy"}, "too small to reach p = 0.05: with 20 relabellings.* 0.1,"),
        (
            {"data": DATA[:8], "strata": np.arange(8) // 2, "tests": "one-pass"},
            "too small to reach p = 0.05: with 16",
        ),
        ({"n_resamples": 9}, "9 resamples cannot reach"),
        ({"groups": ["a", "A ", "b"] * 8}, "'A ', 'a' differ only in case"),
        ({"tests": "biswas-ghosh:null=chi2"}, "chi2 null of biswas-ghosh.* may not hold"),
        ({"tests": "mmd:bandwidth=0.1"}, "kernel of mmd:bandwidth=0.1 has underflowed"),
    ],
)
def test_reasons_for_care_are_warned_of_and_kept(arguments, message):
    with pytest.warns(oocore.OocoreWarning, match=message) as caught:
        result = oocore.compare(**{"data": DATA, "groups": "condition"} | arguments)
    assert result.warnings == [str(warning.message) for warning in caught]


def test_zeros_that_xarray_masks_are_pointed_out(tmp_path):
    encoding = {"x": {"_FillValue": 0}}
    path = write(study().round().clip(0), tmp_path / "s.zarr", (24, 50), zarr_format=2, encoding=encoding)
    with pytest.warns(oocore.OocoreWarning, match="every zero in this data as missing"):
        oocore.compare(xr.open_zarr(path), "condition", missing="impute")
