"""Sheets whose rows are found by several columns, by parts of the ids, or by a shared annotation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oocore import InputError, OocoreWarning, open_data


def measured(ids, **annotations):
    values = np.random.default_rng(0).normal(size=(len(ids), 5))
    coordinates = {name: ("sample", np.array(labels)) for name, labels in annotations.items()}
    return xr.DataArray(values, {"sample": list(ids), **coordinates}, ("sample", "feature"))


def crossed(**levels):
    """A sheet with every combination, and each row's own position in `place`, in halves."""
    sheet = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    return sheet.assign(place=np.arange(len(sheet)) + 0.5)


def shuffled(sheet):
    return sheet.sample(frac=1, random_state=1).reset_index(drop=True)


@pytest.mark.parametrize(
    ("pattern", "levels"),
    [
        ("{genotype}_{rep}", {"genotype": ["WT", "KO"], "rep": [1, 2, 3]}),
        ("{genotype}{rep:02}", {"genotype": ["WT", "KO"], "rep": range(1, 13)}),
        ("rep{rep}.{genotype}", {"genotype": ["wt", "ko"], "rep": [1, 2, 3]}),
        ("{genotype}_{rep}_S2_L001", {"genotype": ["WT", "KO"], "rep": [1, 2, 3]}),
        ("{arm}-{rep}", {"arm": ["treated", "not treated"], "rep": [1, 2, 3]}),
        (
            "{participant_id}_{ses}_gm",
            {"participant_id": ["sub-01", "sub-02"], "ses": ["ses-pre", "ses-post"]},
        ),
        ("sub-{subject:02}_ses-{visit}", {"subject": range(1, 6), "visit": [1, 2]}),
        ("{line}_{dose}uM_{rep}", {"line": ["A549", "HeLa"], "dose": [0, 0.5, 5], "rep": [1, 2]}),
        ("{a}_{b}_d{day}_{rep}", {"a": ["WT", "KO"], "b": ["M", "F"], "day": [0, 7], "rep": [1, 2, 3]}),
        ("{FID}_{IID}", {"FID": range(1, 41), "IID": [1, 2, 3]}),
    ],
)
def test_ids_made_of_a_sheets_values_find_their_rows(save, pattern, levels):
    sheet = crossed(**levels)
    rows = itertools.product(*levels.values())
    ids = [pattern.format(**dict(zip(levels, row, strict=True))) for row in rows]
    table = measured(ids).to_pandas().add_prefix("g").T.rename_axis("gene")
    data = open_data(save(table), samples=save(shuffled(sheet), "sheet.csv", index=False))
    assert data.place.values.tolist() == sheet.place.tolist()


def test_ids_made_of_values_show_which_way_a_table_lies(save):
    table = measured(["KO_2", "WT_1", "KO_1", "WT_2"]).to_pandas().add_prefix("g").T
    with pytest.warns(OocoreWarning, match="'WT 3', 'KO 3' are not in"):
        data = open_data(save(table), samples=crossed(genotype=["WT", "KO"], rep=[1, 2, 3]))
    assert data.place.values.tolist() == [4.5, 0.5, 3.5, 1.5]


def test_ids_with_a_quantity_are_not_taken_apart(save):
    sheet = crossed(genotype=["WT", "KO"], rep=[1, 2])
    sheet["sample"] = ["WT_1", "WT_2", "KO_1", "KO_2"]
    table = measured(sheet["sample"] + "_counts").to_pandas().add_prefix("g").T
    assert open_data(save(table), samples=sheet).sample.values.tolist() == sheet["sample"].tolist()


def test_parts_that_fit_two_ways_are_refused():
    sheet = crossed(genotype=["WT", "KO"], rep=[1, 2, 3]).assign(cage=[2, 3, 1] * 2)
    with pytest.raises(InputError, match="Add a column 'sample'"):
        open_data(measured([f"{g}_{r}" for g in ("WT", "KO") for r in (1, 2, 3)]), samples=sheet)


def test_a_sample_whose_parts_have_no_row_is_named():
    sheet = crossed(genotype=["WT", "KO"], rep=[1, 2, 3])
    data = measured([f"{g}_{r}" for g in ("WT", "KO") for r in (1, 2, 3)])
    with pytest.raises(InputError, match=r"no row for the samples 'WT_1'.*--drop-unlisted"):
        open_data(data, samples=sheet[1:])
    with pytest.warns(OocoreWarning, match="Left out 1 of 6 samples.*'WT_1'"):
        kept = open_data(data, samples=shuffled(sheet[1:]), drop_unlisted=True)
    assert kept.place.values.tolist() == sheet.place[1:].tolist()
    np.testing.assert_array_equal(kept, data[1:])


def test_a_key_of_two_columns_needs_a_header(save):
    sheet = crossed(FID=["F1", "F2", "F3", "F4"], IID=[1, 2, 3])
    data = measured(sheet.FID + "_" + sheet.IID.astype(str))
    with pytest.raises(InputError, match="starts with the sample 'F1_1'"):
        open_data(data, samples=save(sheet, header=False, index=False))


def test_family_and_id_are_matched_where_only_the_sheet_repeats_ids():
    sheet = crossed(FID=["a", "b", "c"], IID=["x", "y", "z"])
    with pytest.warns(OocoreWarning, match="rows are left out"):
        data = open_data(measured("xyz", family=["c", "a", "b"]), samples=sheet)
    assert data.place.values.tolist() == [6.5, 1.5, 5.5]


def test_columns_that_table_and_sheet_share_are_a_key(save):
    sheet = crossed(subject=["P1", "P2", "P3", "P4"], visit=[1, 2])
    table = sheet[["subject", "visit"]].join(measured(range(8)).to_pandas().add_prefix("g"))
    data = open_data(save(table, index=False), samples=shuffled(sheet))
    assert data.place.values.tolist() == sheet.place.tolist()


@pytest.mark.parametrize(
    ("column", "donors"), [("donor", [3, 1, 2]), ("Donor ID", [3, 1, 2]), ("patient", ["c", "a", "b"])]
)
def test_a_sheet_of_donors_reaches_their_cells(column, donors):
    of_cells = np.tile([0, 1, 2], 4)
    cells = measured([f"cell{n}" for n in range(12)], donor=np.array(donors)[of_cells])
    data = open_data(cells, samples=pd.DataFrame({column: donors, "age": [30, 40, 50]})[::-1])
    assert data.age.values.tolist() == [30, 40, 50] * 4


def test_a_sheet_of_participants_reaches_each_of_their_scans():
    ids = [f"sub-{n}_ses-{visit}" for n in (1, 2, 10) for visit in (1, 2)]
    sheet = pd.DataFrame({"participant_id": ["sub-10", "sub-1", "sub-2"], "age": [50, 30, 40]})
    assert open_data(measured(ids), samples=sheet).age.values.tolist() == [30, 30, 40, 40, 50, 50]


def test_an_id_that_only_holds_another_does_not_take_its_row():
    sheet = pd.DataFrame({"sample": ["WT_1", "WT_2", "KO_1"], "age": [1, 2, 3]})
    with pytest.raises(InputError, match="no row for the samples 'WT_1_b'"):
        open_data(measured(["WT_1", "WT_2", "KO_1", "WT_1_b"]), samples=sheet)


@pytest.mark.parametrize("order", [1, -1])
def test_several_sheets_are_all_joined_in_whichever_order(order):
    of_samples = pd.DataFrame({"sample": list("dcba"), "donor": ["y", "y", "x", "x"]})
    of_donors = pd.DataFrame({"donor": ["y", "x"], "age": [60, 20]})
    data = open_data(measured("abcd"), samples=[of_samples, of_donors][::order])
    assert data.age.values.tolist() == [20, 20, 60, 60]


def test_sheets_with_the_same_columns_are_stacked():
    first = pd.DataFrame({"sample": ["d", "a"], "age": [4, 1]})
    second = pd.DataFrame({"age": [3, 2], "sample": ["c", "b"]})
    assert open_data(measured("abcd"), samples=[first, second]).age.values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("ids", "name", "labels"),
    [
        (["WT_a", "WT_b", "KO_a", "KO_b"], "genotype", ["KO", "KO", "WT", "WT"]),
        (["a_day0", "b_day0", "a_day7", "b_day7"], "day", [0, 7, 0, 7]),
        (["a", "b", "a_LPS", "b_LPS"], "stimulus", ["LPS", "LPS", "medium", "medium"]),
    ],
)
def test_an_order_that_the_ids_contradict_is_refused(ids, name, labels):
    with pytest.raises(InputError, match="is not in their order"):
        open_data(measured(ids), samples=pd.DataFrame({name: labels}))


def test_an_order_that_an_annotation_contradicts_is_refused():
    with pytest.raises(InputError, match="is not in their order"):
        open_data(measured("wxyz", sex=list("FFMM")), samples=pd.DataFrame({"sex": list("FMFM")}))


def test_a_join_by_position_warns_unless_the_ids_confirm_every_column():
    data = measured(["WT_a", "WT_b", "KO_a", "KO_b"])
    sheet = pd.DataFrame({"genotype": ["WT", "WT", "KO", "KO"]})
    assert open_data(data, samples=sheet).genotype.values.tolist() == sheet.genotype.tolist()
    with pytest.warns(OocoreWarning, match="joined by position"):
        assert open_data(data, samples=sheet.assign(age=[5, 5, 9, 7])).age.values.tolist() == [5, 5, 9, 7]


def test_a_shared_measurement_that_nearly_agrees_is_no_key():
    data = measured(range(6), age=[31, 42, 53, 64, 75, 86]).drop_vars("sample")
    sheet = pd.DataFrame({"age": [31, 42, 53, 64, 75, 87], "arm": list("aaabbb")})
    with pytest.warns(OocoreWarning, match="its own 'age' differs"):
        assert open_data(data, samples=sheet).arm.values.tolist() == list("aaabbb")
