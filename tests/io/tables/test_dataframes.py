"""A DataFrame is the same array through every entry point."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import oocore
from oocore import InputError, OocoreWarning, open_data
from oocore.study.data import as_data

RNG = np.random.default_rng(0)
IDS = pd.Index([f"s{number}" for number in range(16)])
VALUES = pd.DataFrame(RNG.normal(size=(16, 30)), IDS, [f"g{number}" for number in range(30)])
ARMS = pd.Series(["a", "b"] * 8, IDS, name="arm")
AGES = RNG.integers(20, 30, 16) + 30 * (ARMS == "b")
STUDY = VALUES.assign(arm=ARMS)


def energy(*arguments, **options):
    return oocore.compare(*arguments, tests="energy", rng=0, **options).table


EXPECTED = energy(VALUES.to_numpy(), ARMS.to_numpy())


def test_an_age_is_no_feature_whichever_way_it_comes_in(save):
    frame = STUDY.assign(age=AGES)
    for way in (lambda: frame, lambda: open_data(frame, groups="arm")):
        with pytest.warns(OocoreWarning, match="'age' were taken as annotations"):
            pd.testing.assert_frame_equal(energy(way(), "arm"), EXPECTED)
    for source in (save(frame), save(frame, "t.parquet"), anndata.AnnData(VALUES, frame[["arm", "age"]])):
        pd.testing.assert_frame_equal(energy(source, "arm"), EXPECTED)
    assert energy(open_data(frame, measurements="age"), "arm")["pvalue"].item() < 0.01


@pytest.mark.parametrize(
    "frame",
    [
        STUDY.assign(batch=[1, 2, 3, 4] * 4, note="x", seen=pd.Timestamp("2024-01-05")),
        STUDY.reset_index(names="sample"),
        STUDY.reset_index(names="id").set_axis(range(100, 116)),
        STUDY.set_index("arm", append=True),
        STUDY.astype({"arm": "category", "g3": object, "g4": "Float64"}),
        STUDY.T.rename_axis("gene"),
        STUDY.reset_index(names="sample").melt(["sample", "arm"]),
        pa.Table.from_pandas(STUDY),
    ],
)
def test_compare_and_open_data_agree(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OocoreWarning)
        assert as_data(frame, "sample", "arm").identical(open_data(frame, groups="arm"))
        pd.testing.assert_frame_equal(energy(frame, "arm"), EXPECTED)


@pytest.mark.parametrize("ids", [IDS, range(15, -1, -1)])
def test_labels_may_be_indexed_as_the_frame_or_by_its_ids(ids):
    frame = VALUES.assign(id=ids).reset_index(drop=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OocoreWarning)
        for labels in (ARMS.reset_index(drop=True), ARMS.set_axis(frame["id"])):
            found = oocore.compare(frame, labels[::-1], tests="energy").labels
            assert found.tolist() == ARMS.tolist()


@pytest.mark.parametrize(
    "frame",
    [
        VALUES.astype("f4"),
        VALUES.set_axis(range(30), axis="columns").reset_index(drop=True),
        VALUES.iloc[:, :2].set_axis(["x", "y"], axis="columns"),
        (VALUES * 100).astype(int),
        pd.DataFrame(RNG.normal(size=(16, 3000))),
    ],
)
def test_plain_numbers_keep_their_labels_and_their_type(frame):
    data = open_data(frame)
    assert data.dtype == frame.to_numpy().dtype
    pd.testing.assert_frame_equal(
        data.to_pandas(), frame, check_names=False, check_index_type=False, check_column_type=False
    )


def test_whole_numbers_at_the_edge_stay_features_with_a_warning():
    with pytest.warns(OocoreWarning, match="'smoker' were taken as measurements"):
        assert open_data(VALUES.assign(smoker=[0, 1] * 8)).shape == (16, 31)


def test_annotations_are_found_deep_in_a_wide_frame():
    frame = pd.DataFrame(RNG.normal(size=(16, 1000))).add_prefix("g")
    for place, name, column in ((400, "arm", ARMS.values), (500, "Score", AGES.values)):
        frame.insert(place, name, column)
    data = open_data(frame, groups="score")
    assert data.shape == (16, 1000)
    assert data["score"].values.tolist() == AGES.tolist()


def test_columns_that_other_arguments_name_are_no_features():
    frame = STUDY.assign(score=AGES, cage=pd.Categorical(np.arange(16) // 4))
    for covariates in (["score", "cage"], frame[["score", "cage"]]):
        assert as_data(frame, "sample", "arm", None, covariates).shape == (16, 30)
    assert as_data(frame, "sample", "arm", None, ["score", "cage"])["cage"].dtype == object


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (VALUES.assign(g3=[*range(15), "oops"]), "row 16, column 'g3', holds the text 'oops'"),
        (VALUES.assign(z=1j), "complex"),
        (VALUES[:0], "empty"),
    ],
)
def test_a_frame_that_is_not_numbers_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        oocore.compare(frame, ARMS)


def test_a_label_for_each_row_shows_that_rows_are_samples():
    pd.testing.assert_frame_equal(energy(VALUES.rename_axis("gene"), list(ARMS)), EXPECTED)


def test_undecoded_values_are_decoded_either_way():
    packed = xr.DataArray(
        [[2, -9], [4, 6]], dims=("subject", "x"), attrs={"_FillValue": -9, "scale_factor": 0.5}
    )
    for data in (open_data(packed), as_data(packed, "sample")):
        np.testing.assert_array_equal(data, [[1, np.nan], [2, 3]])
