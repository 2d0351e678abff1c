"""Which way a table lies, which columns are measurements, and how a sheet is joined."""

import numpy as np
import pandas as pd
import pytest

from oocore import InputError, OocoreWarning, open_data
from oocore.io.readers import parquet

pytestmark = pytest.mark.filterwarnings("error::oocore.OocoreWarning")

IDS = [f"s{number}" for number in range(6)]
ARMS = list("aabbab")
VALUES = np.random.default_rng(1).normal(size=(6, 12)).round(4)
FRAME = pd.DataFrame(VALUES, IDS, [f"f{number}" for number in range(12)])
SHEET = pd.DataFrame({"id": IDS, "arm": ARMS})


def check(data, arms=ARMS):
    np.testing.assert_array_equal(data.values, VALUES)
    assert arms is None or data["arm"].values.tolist() == arms


@pytest.mark.parametrize("orientation", ["rows", "columns"])
def test_without_evidence_the_orientation_is_asked_for(write, orientation):
    path = write((FRAME if orientation == "rows" else FRAME.T).to_csv())
    with pytest.raises(InputError, match="--orientation rows"):
        open_data(path)
    check(open_data(path, orientation=orientation), None)
    check(data := open_data(path, samples=SHEET[::-1]))
    assert "Read 6 samples and 12 features." in data.notes
    assert f"The samples are in {orientation}." in data.notes


@pytest.mark.parametrize("arms", [ARMS, [0, 0, 1, 1, 0, 1]])
@pytest.mark.parametrize("position", [0, 12])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_groups_show_the_orientation_and_are_no_feature(write, arms, position, transposed):
    frame = FRAME.astype(object)
    frame.insert(position, "arm", arms)
    check(open_data(write((frame.T if transposed else frame).to_csv()), groups="arm"), arms)


def test_groups_may_be_asked_for_in_another_case(write):
    check(open_data(write(FRAME.assign(Arm=[0, 0, 1, 1, 0, 1]).to_csv()), groups="arm"), [0, 0, 1, 1, 0, 1])


@pytest.mark.parametrize("name", ["Idx", "class", "Batch", "age", "patient_id", "y"])
def test_numeric_columns_with_usual_names_are_annotations(write, name):
    data = open_data(write(FRAME.assign(**{name: [3, 1, 4, 1, 5, 9]}).to_csv(index_label="sample")))
    check(data, None)
    assert data[name].values.tolist() == [3, 1, 4, 1, 5, 9]
    assert any(repr(name) in note and "annotations, not measurements" in note for note in data.notes)


def test_a_row_number_of_any_name_is_no_feature(write):
    frame = FRAME.assign(arm=ARMS).set_axis(range(1, 7))
    check(open_data(write(frame.to_csv(index_label="Lfd")), groups="arm"))


def test_numbers_among_the_annotations_are_set_aside_with_a_warning(write):
    path = write(pd.DataFrame({"kg": [70.5, 81, 64, 90, 55, 77], "arm": ARMS}, IDS).join(FRAME).to_csv())
    with pytest.warns(OocoreWarning, match="'kg' were taken as annotations"):
        check(open_data(path, groups="arm"))
    check(open_data(path, groups="arm", annotations="kg"))
    with pytest.raises(InputError, match=r"Unknown annotation column 'kgs'\. Did you mean 'kg'"):
        open_data(path, groups="arm", annotations="kgs")


@pytest.mark.parametrize("position", [0, 12])
def test_whole_numbers_beside_fractions_are_set_aside_with_a_warning(write, position):
    frame = FRAME.copy()
    frame.insert(position, "smoker", [0, 1, 1, 0, 0, 1])
    with pytest.warns(OocoreWarning, match="'smoker' were taken as annotations"):
        check(open_data(write(frame.to_csv(index_label="sample"))), None)
    assert open_data(write((100 * frame).astype(int).to_csv(index_label="sample"))).shape == (6, 13)


def test_numeric_ids_of_any_name_are_no_feature(write):
    counts = (100 * FRAME).astype(int).set_axis([1043, 1077, 1012, 2001, 2040, 2007])
    data = open_data(write(counts.assign(arm=ARMS).to_csv(index_label="EarTag")), groups="arm")
    np.testing.assert_array_equal(data, counts)


def test_an_axis_of_any_name_is_no_sample(write):
    path = write(FRAME.T.set_axis(np.linspace(1.5, 7, 12)).to_csv(index_label="Energy (eV)"))
    with pytest.warns(OocoreWarning, match=r"'Energy \(eV\)' were taken as annotations"):
        check(open_data(path, orientation="columns"), None)


def test_positions_and_tallies_of_counting_tools_are_no_measurements(write):
    genes = pd.DataFrame({"Chr": [1] * 11 + ["X"], "Start": range(5, 17), "Length": 900}, FRAME.columns)
    table = genes.join(FRAME.T)
    table.loc["__no_feature"] = ["", "", "", *range(6)]
    data = open_data(write(table.to_csv(index_label="Geneid", sep="\t")))
    check(data, None)
    assert data["Start"].values.tolist() == list(range(5, 17))
    assert data["__no_feature"].values.tolist() == list(range(6))


def test_a_header_of_wavelengths_is_an_axis(write):
    frame = FRAME.set_axis(np.linspace(900.5, 400, 12), axis="columns")
    frame.insert(0, "moisture", [1.5, 2.5, 1, 3, 2, 8])
    data = open_data(write(frame.to_csv(index=False)))
    check(data, None)
    np.testing.assert_array_equal(data["feature"], np.linspace(900.5, 400, 12))


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_table_without_a_header_keeps_its_first_row(tmp_path, delimiter, transposed):
    np.savetxt(tmp_path / "bare.txt", VALUES.T if transposed else VALUES, delimiter=delimiter)
    data = open_data(tmp_path / "bare.txt", samples=SHEET[["arm"]])
    check(data)
    assert any("by position" in note for note in data.notes)


def test_the_groups_of_a_table_without_a_header_are_named_by_number(write):
    data = open_data(write(FRAME.assign(arm=ARMS).to_csv(header=False, index=False)), groups="13")
    check(data.rename({"13": "arm"}))


def test_a_first_row_that_may_be_data_is_asked_about(write):
    path = write(FRAME.to_csv(header=False))
    with pytest.raises(InputError, match="may be a header or data"):
        open_data(path, samples=SHEET)
    check(open_data(path, samples=SHEET, header=False))


def test_a_square_table_with_no_ids_is_asked_about(write):
    with pytest.raises(InputError, match="fits its rows as well as its columns"):
        open_data(write(FRAME.iloc[:, :6].to_csv(index=False)), samples=SHEET[["arm"]])


@pytest.mark.parametrize("transposed", [False, True])
def test_numeric_ids_stay_text_and_join_in_any_order(write, transposed):
    ids = ["007", "7", "12", "003", "070", "5"]
    frame = FRAME.set_axis(ids).rename_axis("nr")
    sheet = write(SHEET.assign(id=ids)[::-1].to_csv(index=False), "sheet.csv")
    data = open_data(write((frame.T if transposed else frame).to_csv()), samples=sheet)
    check(data)
    assert data["sample"].values.tolist() == ids


def test_row_numbers_never_stand_in_for_mistyped_ids(write):
    data = write(FRAME.reset_index(names="id").to_csv())
    sheet = write(SHEET[::-1].replace("s2", "z2").reset_index(drop=True).to_csv(), "sheet.csv")
    with pytest.raises(InputError, match=r"no row for the samples 's2'.*unmatched ids are 'z2'"):
        open_data(data, samples=sheet)


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (SHEET[:4], "no row for the samples 's4', 's5'"),
        (pd.concat([SHEET, SHEET[:1].assign(arm="b")]), "the ids 's0' are repeated"),
        (SHEET.assign(id=list("uvwxyz")), "no column matches the sample ids"),
        (pd.DataFrame({"PID": range(101, 107), "arm": ARMS}), "no column matches the sample ids"),
        (SHEET[1:].set_axis(["s0", "a"], axis="columns"), "Add a header"),
        (SHEET[["arm"]][:5], "has 5 rows and .* has 6 samples"),
        (SHEET.set_axis(["arm", "arm"], axis="columns"), "several columns are called 'arm'"),
    ],
)
def test_a_sheet_that_does_not_fit_is_refused(write, sheet, message):
    path = write(sheet.to_csv(index=False), "sheet.csv")
    with pytest.raises(InputError, match=message):
        open_data(write(FRAME.to_csv(index_label="sample")), samples=path, groups="arm")


def test_spare_rows_of_a_sheet_are_listed(write):
    sheet = pd.concat([SHEET, pd.DataFrame({"id": ["s9"], "arm": "a"})], ignore_index=True)
    with pytest.warns(OocoreWarning, match="'s9' are not in"):
        check(open_data(write(FRAME.T.to_csv()), samples=sheet))


def test_a_bare_list_of_labels_is_a_sheet(write):
    with pytest.warns(OocoreWarning, match="joined by position"):
        data = open_data(write(FRAME.to_csv()), samples=write("\n".join(ARMS), "labels.txt"))
    assert data["group"].values.tolist() == ARMS


@pytest.mark.parametrize("transposed", [False, True])
def test_a_file_for_each_group_is_matched_by_feature_label(write, transposed):
    parts = {"tumour": FRAME[:2], "normal": FRAME[2:].iloc[:, ::-1]}
    paths = [write((part.T if transposed else part).to_csv(), f"{name}.csv") for name, part in parts.items()]
    check(data := open_data(paths), None)
    assert data["group"].values.tolist() == ["tumour"] * 2 + ["normal"] * 4


def test_files_that_share_their_sample_ids_give_a_warning(write):
    paths = [write(FRAME.T.to_csv(index_label="Sample"), name) for name in ("a.csv", "b.csv")]
    with pytest.warns(OocoreWarning, match="share their sample ids, such as 'f0'"):
        open_data(paths)


def test_files_with_other_features_are_refused(write):
    paths = [
        write(FRAME[:3].to_csv(), "a.csv"),
        write(FRAME[3:].rename(columns={"f3": "g"}).to_csv(), "b.csv"),
    ]
    with pytest.raises(InputError, match="only 'a' has 'f3'; only 'b' has 'g'"):
        open_data(paths, orientation="rows")


def test_a_dataframe_has_its_samples_in_rows():
    data = open_data(FRAME.assign(arm=pd.Categorical(ARMS)))
    check(data)
    assert data["sample"].values.tolist() == IDS


def test_parquet_is_read_in_batches_with_its_index(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_CELLS_PER_BLOCK", 1)
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 3), np.float32), columns=list("abc"))
    frame.index = pd.RangeIndex(100, 200, 2, name="subject")
    frame.to_parquet(tmp_path / "data.parquet")
    data = open_data(tmp_path / "data.parquet")
    np.testing.assert_array_equal(data.values, frame)
    assert data["sample"].values.tolist() == list(map(str, frame.index))


def test_worksheets_are_asked_about_when_several_hold_numbers(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        (2 * FRAME).to_excel(book, sheet_name="Doubled")
        FRAME.to_excel(book, sheet_name="Raw")
        SHEET.to_excel(book, sheet_name="Samples", index=False)
    with pytest.raises(InputError, match="several worksheets hold numbers"):
        open_data(path, orientation="rows")
    check(open_data(path, variable="Raw", samples=path, groups="arm"))
