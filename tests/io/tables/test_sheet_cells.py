"""A sheet's cells are numbers, labels or gaps by the rules of a table."""

import numpy as np
import pandas as pd
import pytest

import oocore
from oocore import OocoreWarning, open_data

IDS = [f"S{n}" for n in range(6)]
VALUES = pd.DataFrame(
    np.random.default_rng(0).normal(size=(6, 4)), pd.Index(IDS, name="sample"), list("abcd")
)
GAP = np.nan


@pytest.fixture
def read(tmp_path):
    """The coordinate that these cells become."""

    def column(cells, delimiter="\t", name="x", beside=None, **options):
        path = tmp_path / "sheet.txt"
        pd.DataFrame({"sample": IDS, name: cells, **(beside or {})}).to_csv(path, sep=delimiter, index=False)
        return open_data(VALUES.to_xarray().to_array("feature"), samples=path, **options)[name].values

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("8,4|7|6,25|0,5|-1,5|9", [8.4, 7, 6.25, 0.5, -1.5, 9]),
        ("1.234,5|2|3|4|5|6", [1234.5, 2, 3, 4, 5, 6]),
        ("1,234,567|2,000|3|4|5|6", [1234567, 2000, 3, 4, 5, 6]),
        ("1 234|2'000|3|4|5|6", [1234, 2000, 3, 4, 5, 6]),
        ("+1|.5|−2|1.5e3|８|8.0", [1, 0.5, -2, 1500, 8, 8]),
        ("1.5|#DIV/0!|#VALUE!|.|missing|2", [1.5, GAP, GAP, GAP, GAP, 2]),
        ("1.5|2.5|3.5|4.5|-|not collected", [1.5, 2.5, 3.5, 4.5, GAP, GAP]),
    ],
)
@pytest.mark.parametrize("delimiter", ";\t,")
def test_numbers_are_read_as_people_write_them(read, cells, expected, delimiter):
    np.testing.assert_array_equal(read(cells.split("|"), delimiter), expected)


@pytest.mark.parametrize(
    "cells",
    [
        "007|008|007|008|009|010",
        "1.1|1.10|1.1|1.10|1.1|1.10",
        "none|5|10|none|5|10",
        "1E3|1E4|2E3|2E4|3E3|3E4",
        "present|missing|present|missing|present|missing",
        "987|1,234|2,500|640|1,100|3,000",
    ],
)
def test_labels_and_doubtful_numbers_stay_text(read, cells):
    assert read(cells.split("|")).tolist() == cells.split("|")


def test_the_option_or_another_column_settles_a_doubtful_mark(read):
    cells = ["987", "1,234", "2,500", "640", "1,100", "3,000"]
    assert read(cells, decimal=".")[1] == 1234
    assert read(cells, decimal=",")[1] == 1.234
    assert read(cells, beside={"rin": ["8.4"] * 6})[1] == 1234
    assert read(cells, beside={"rin": ["8,4"] * 6})[1] == 1.234


@pytest.mark.parametrize(("cell", "code"), [("-9", -9), ("-9.0", -9), ("9", 9), ("nd", "ND"), ("-1", -1.0)])
def test_missing_value_reaches_the_sheet(read, cell, code):
    values = read(["1", "2", "3", "1", "2", cell], missing_value=code)
    np.testing.assert_array_equal(values, [1, 2, 3, 1, 2, GAP])


@pytest.mark.parametrize(("labels", "code"), [([0, 10], 0), ([-1, 1], -1), ([8, 9], 9)])
def test_a_code_that_is_one_of_a_series_of_labels_stays(read, labels, code):
    assert read(labels * 3, missing_value=code).tolist() == labels * 3


@pytest.mark.parametrize("word", ["missing: control sample", "Missing", "restricted access", "#REF!"])
def test_words_for_no_entry_are_no_group(read, word):
    assert pd.isna(read(["a", "b", "a", "b", "a", word])).tolist() == [False] * 5 + [True]


def test_plinks_codes_are_missing_in_its_files(read):
    cells = [1, 2, 0, -9, 1, 2]
    np.testing.assert_array_equal(read(cells, name="status", beside={"IID": IDS}), [1, 2, GAP, GAP, 1, 2])
    with pytest.warns(OocoreWarning, match="its 0 is taken as a value"):
        np.testing.assert_array_equal(read(cells, name="smoking", beside={"IID": IDS}), [1, 2, 0, GAP, 1, 2])
    assert read(cells, name="status").tolist() == cells


def test_whole_numbers_stay_whole_beside_a_gap():
    sheet = pd.DataFrame({"sample": IDS, "status": ["1", "2", "1", "2", "NA", "2"]})
    assert open_data(VALUES, samples=sheet, where={"status": [1, 2]}).status.dtype.kind == "i"
    with pytest.warns(OocoreWarning, match="Left out 1"):
        result = oocore.compare(open_data(VALUES, samples=sheet), "status", "energy", drop_incomplete=True)
    assert list(map(str, result.to_dict()["groups"])) == ["1", "2"]


def test_a_tables_own_annotations_have_its_decimal_mark(tmp_path):
    rin = [8.4, 7.1, 6.0, 9.3, 8.8, 7.7]
    VALUES.assign(rin=rin).to_csv(tmp_path / "table.csv", sep=";", decimal=",")
    assert open_data(tmp_path / "table.csv", groups="rin").rin.values.tolist() == rin
