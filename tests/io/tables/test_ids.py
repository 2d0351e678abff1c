"""Samples find their rows of the sheet, and their groups, however the ids and labels are spelled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oocore
from oocore import InputError, OocoreWarning, open_data
from oocore.study.labels import per_sample
from tests.io.tables.study import ARMS, COUNTS, IDS, LEVELS, SHEET, check, said

NUMBERS = [4101, 4102, 4103, 4207, 4208, 4209]


def spelled(form):
    return [
        form.format(id=name, arm=name[:2], n=name[-1], low=name.lower(), no=no)
        for name, no in zip(IDS, NUMBERS, strict=True)
    ]


def sheet_of(ids, name="sample"):
    return pd.DataFrame({name: ids, "arm": ARMS}).iloc[[4, 0, 5, 2, 1, 3]]


@pytest.mark.parametrize(
    ("in_data", "in_sheet"),
    [
        ("X{no}", "{no}"),
        ("{no}", "X{no}"),
        ("x{no}", "{no}"),
        ("{no}", "{no}.0"),
        ("X{no}.A", "{no}-A"),
        ("{arm}.{n}..liver.", "{arm} {n} (liver)"),
        ("X.{id}", "#{id}"),
        ("{low}", "{id}"),
        ("{low}_liver", "{arm}-{n} Liver"),
        ("D:\\runs\\{id}.d", "{id}"),
        ("D:\\runs\\{id}.d\\", "{low}"),
        ("/data/{id}.mzML", "{id}.raw"),
        ("{id}", "fastq/{id}_S7_L001_R1_001.fastq.gz"),
        ("star/{id}/Aligned.out.bam", "{id}"),
        ("{id}.markdup.sorted.bam", "{id}"),
        ("X.data.bam.{id}.bam", "{id}"),
        ("20240105_QE_{id}_200ng.raw", "{id}"),
        ("GSM{no}_{id}.CEL.gz", "GSM{no}"),
        ("{id}.counts", "{id}"),
        ("{id}_TPM", "{id}"),
    ],
)
@pytest.mark.parametrize("transposed", [False, True])
def test_ids_match_across_spellings(save, in_data, in_sheet, transposed):
    if transposed and in_data.endswith("TPM"):
        return pytest.skip("Only columns name a quantity.")
    table = COUNTS.set_axis(spelled(in_data), axis="columns")
    path = save(table.T, index_label="sample") if transposed else save(table, index_label="gene")
    sheet = save(sheet_of(spelled(in_sheet), "library"), "sheet.csv", index=False)
    return check(open_data(path, samples=sheet, groups="arm"))


def test_a_respelled_match_shows_the_orientation_and_is_reported(save):
    data = open_data(save(COUNTS.set_axis(spelled("X{no}"), axis="columns")), samples=sheet_of(NUMBERS))
    check(data)
    assert said(data, "apart from R's changes to names ('X4101' is '4101')")


def test_a_match_must_be_one_to_one(save):
    path = save(
        COUNTS.set_axis(["a.1", "a.2", "a.3", "b.1", "b.2", "b.3"], axis="columns"), index_label="gene"
    )
    sheet = pd.concat([sheet_of(["a-1", "a-2", "a-3", "b-1", "b-2", "b-3"]), sheet_of(["a 1"] * 6)[:1]])
    with pytest.raises(InputError, match=r"no row for the samples 'a\.1'"):
        open_data(path, samples=sheet)


def test_ids_that_differ_only_in_case_or_sign_stay_apart(save):
    ids = ["a1", "A1", "CD4+", "CD4-", "b1", "B1"]
    check(open_data(save(COUNTS.set_axis(ids, axis="columns"), index_label="gene"), samples=sheet_of(ids)))


@pytest.mark.parametrize("name", ["library", "Tube", "sample"])
@pytest.mark.parametrize("ids", [NUMBERS, range(1, 7), spelled("P{no}")])
@pytest.mark.parametrize("place", [0, 1])
def test_unmatched_ids_are_never_joined_by_position(save, name, ids, place):
    sheet = sheet_of(ids, name).iloc[:, :: 1 - 2 * place]
    with pytest.raises(InputError, match="no column matches the sample ids"):
        open_data(
            save(COUNTS, index_label="gene"), samples=save(sheet, "sheet.csv", index=False), groups="arm"
        )


def test_a_sheet_without_ids_still_joins_by_position(save):
    sheet = pd.DataFrame(
        {"glucose": [1.125, 5.251, 3.375, 9.517, 2.625, 7.753], "age": [31, 45, 52, 38, 60, 27], "arm": ARMS}
    )
    with pytest.warns(OocoreWarning, match="joined by position"):
        check(open_data(save(COUNTS, index_label="gene"), samples=sheet))


@pytest.mark.parametrize("name", ["sample", "library", "BioSample"])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_rows_for_lanes_are_one_sample(save, name, suffix):
    lanes = pd.concat([SHEET, SHEET, SHEET[:2]], ignore_index=True).rename(columns={"sample": name})
    lanes.insert(0, "Run", [f"SRR{number:07}" for number in range(len(lanes))])
    lanes.loc[0, "arm"] = None
    data = open_data(
        save(COUNTS, index_label="gene"), samples=save(lanes, f"s.{suffix}", index=False), groups="arm"
    )
    check(data)
    assert "Run" not in data.coords
    assert said(data, "They differ in 'Run'")


def test_rows_for_lanes_must_agree_on_the_group(save):
    lanes = pd.concat([SHEET, SHEET.replace("KO", "WT")[:1]])
    with pytest.raises(InputError, match=r"'KO_2' are repeated, and their rows differ in 'arm'"):
        open_data(save(COUNTS), samples=lanes, groups="arm")


@pytest.mark.parametrize(
    "header",
    [
        "#SampleID,arm,mm,cm\n#q2:types,categorical,numeric,numeric\n# A note.\n# Another.\n",
        "sample-id,arm,mm,cm\n#q2:types,categorical,numeric,numeric\n",
        "sample,arm,Size,\n,,length,width\n",
        ",,Size,\nsample,arm,length,width\n",
        "#Sample Identifier,Arm,Length,Width\n#STRING,STRING,NUMBER,NUMBER\n#1,1,1,1\nSAMPLE_ID,ARM,MM,CM\n",
    ],
)
@pytest.mark.parametrize("groups", ["arm", None])
def test_headers_of_sheets(save, write, header, groups):
    sheet = write(header + SHEET.assign(a=1, b=2).to_csv(index=False, header=False), "sheet.csv")
    data = open_data(save(COUNTS), samples=sheet, groups=groups)
    check(data, groups="arm" if "arm" in data.coords else "ARM")


def grouped(save, labels, name="arm"):
    frame = LEVELS.T.assign(**{name: labels})
    return open_data(save(frame, index_label="sample"), groups=name)[name].values.tolist()


@pytest.mark.parametrize(
    ("usual", "slip"),
    [
        ("control", "Control"),
        ("Control", "CONTROL"),
        ("WT", "wt"),
        ("low dose", "lowdose"),
        ("LPS 4h", "lps 4h"),
        ("No", "no"),
        ("naïve", "NAÏVE."),
        ("wildType", "WildType"),
    ],
)
def test_a_slip_of_case_is_the_same_group(save, usual, slip):
    labels, expected = [slip, usual, usual, "b", "b", "b"], [usual] * 3 + ["b"] * 3
    with pytest.warns(OocoreWarning, match=f"were all taken as '{usual}'"):
        assert grouped(save, labels) == expected
    for given in (labels, pd.Categorical(labels)):
        with pytest.warns(OocoreWarning, match=f"were all taken as '{usual}'"):
            assert per_sample(xr.DataArray(np.ones(6), dims="sample"), given, "groups").tolist() == expected


@pytest.mark.parametrize(
    "genotypes",
    [
        ["AA", "Aa", "aa"],
        ["AA", "Aa", "BB"],
        ["A/A", "A/a", "+"],
        ["AABB", "AaBb", "aabb"],
        ["AABB", "aabb", "F1"],
        ["Sh2/sh2", "sh2/sh2", "WT"],
        ["WxWx", "wxwx", "F1"],
    ],
)
def test_genotypes_are_never_merged(save, genotypes):
    assert grouped(save, genotypes * 2) == genotypes * 2
    assert list(oocore.compare(np.vstack([LEVELS.T] * 2), genotypes * 4, "energy").groups) == sorted(
        genotypes
    )


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("arm", ["A", "a", "B"]),
        ("arm", ["5 mM", "5 MM", "none"]),
        ("arm", ["PHYB", "phyB", "Col"]),
        ("genotype", ["FLC", "flc", "Col"]),
        ("arm", ["FLC", "flc", "flc"]),
        ("arm", ["AA male", "Aa male", "AA female"]),
    ],
)
def test_labels_whose_case_may_matter_stay_apart_with_a_warning(save, name, labels):
    with pytest.warns(OocoreWarning, match="taken as different"):
        assert grouped(save, labels * 2, name) == labels * 2


@pytest.mark.parametrize(
    "gap", ["[Not Available]", "[Unknown]", "[not evaluated]", "(missing)", "not reported", "'--"]
)
def test_words_for_no_entry_are_missing_labels(save, gap):
    labels = [*ARMS[:5], gap]
    frame = LEVELS.T.assign(arm=labels)
    array = xr.DataArray(LEVELS.T.values, {"arm": ("sample", labels)}, ("sample", "feature"))
    for source in (save(frame), frame, array):
        assert open_data(source, groups="arm")["arm"].isnull().values.tolist() == [False] * 5 + [True]
    with pytest.raises(InputError, match="label is missing for the samples '5'"):
        oocore.compare(LEVELS.T.values, labels)


@pytest.mark.parametrize("code", ["ND", -999])
def test_the_code_for_a_missing_value_holds_in_the_sheet(save, code):
    data = open_data(
        save(COUNTS), samples=save(SHEET.assign(age=[code, 1, 2, 3, 4, 5]), "s.csv"), missing_value=code
    )
    np.testing.assert_array_equal(data["age"], [1, 4, 3, 5, np.nan, 2])


@pytest.mark.parametrize(
    ("in_data", "in_labels"), [("X{no}", "{no}"), ("{low}", "{id}"), ("runs/{id}.d", "{id}")]
)
def test_labels_in_python_are_matched_as_a_sheet_is(in_data, in_labels):
    data = xr.DataArray(np.ones(6), {"sample": spelled(in_data)})
    labels = sheet_of(spelled(in_labels)).set_index("sample")["arm"]
    for given in (labels, labels.to_dict(), pd.concat([labels, labels[:2]])):
        with pytest.warns(OocoreWarning, match="were matched to the samples apart from"):
            assert per_sample(data, given, "groups").tolist() == ARMS


def test_row_numbers_of_a_series_are_no_ids():
    data = xr.DataArray(np.ones(6), {"sample": list("543210")})
    with pytest.raises(InputError, match="for other samples"):
        per_sample(data, pd.Series(ARMS), "groups")


@pytest.mark.parametrize("form", ["{:.3E}".format, lambda number: f"{number:,}".replace(",", ".")])
def test_ids_that_a_spreadsheet_reformatted_are_still_ids(save, form):
    sheet = save(sheet_of(list(map(form, NUMBERS)), "library"), "sheet.csv", index=False)
    with pytest.raises(InputError, match="no column matches the sample ids"):
        open_data(save(COUNTS, index_label="gene"), samples=sheet)


def test_a_pattern_takes_none_of_the_sheets_for_data(tmp_path):
    for number in range(4):
        (tmp_path / f"s{number}.csv").write_text(f"gene,count\nabc,{number}\ndef,7\nghi,9\n")
    (tmp_path / "arms.csv").write_text("sample,arm\ns0,a\ns1,a\ns2,b\ns3,b\n")
    (tmp_path / "ages.csv").write_text("sample,age\ns3,43\ns2,42\ns1,41\ns0,40\n")
    data = oocore.open_data(tmp_path / "*.csv", samples=[tmp_path / "arms.csv", tmp_path / "ages.csv"])
    assert data["age"].values.tolist() == [40, 41, 42, 43]
    assert data["arm"].values.tolist() == ["a", "a", "b", "b"]
