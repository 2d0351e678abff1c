"""Each fault gets a message with the file, the place and the way out."""

import gzip
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from oocore import InputError, open_data
from oocore.io.readers import excel, sample_sheet
from oocore.io.readers.array_files import matlab
from oocore.io.tables import decoding, header, parsing

ROWS = "sample,a,b\n" + "".join(f"s{number},{number}.5,7\n" for number in range(1, 6))


@pytest.mark.parametrize(
    ("content", "place", "way_out"),
    [
        (ROWS.replace("3.5", "oops"), "line 4, column 'a', holds the text 'oops'", "--missing-value oops"),
        (ROWS.replace("1.5", "<LOD"), "line 2, column 'a'", "--annotations a"),
        (re.sub(r"[1-4]\.5", "ND", ROWS), "line 2, column 'a'", "--missing-value ND"),
        (ROWS.replace(".5", ".5%"), "line 2, column 'a', holds the text '1.5%'", "Correct it"),
        (ROWS.replace("3.5", '"3,5"'), "line 4, column 'a'", "--decimal"),
        (ROWS.replace("3.5,", ""), "line 4 (starting 's3') has 2 cells", "Fill in or remove"),
        (ROWS.replace("3.5", "3,5"), "line 4 (starting 's3') has 4 cells", "put quotes"),
        (ROWS.replace("1.5", "1,5"), "line 2 (starting 's1') has 4 cells", "put quotes"),
        (ROWS[:-4], "line 6 (starting 's5') has 2 cells", "cut short"),
        (ROWS.replace("s2", '"s2'), "line 3 opens a quote", "Close or remove it"),
        (ROWS.replace("s2", '"s2').replace("s4", 's4"'), "line 3 opens a quote", "Close or remove it"),
        (ROWS.replace("s1,", ",mg,mg\ns1,"), "line 2 holds text such as 'mg'", "remove it"),
        (ROWS + "Total,17.5,35\n", "the row 'Total'", "Remove it"),
        ("", "the file is empty", "Export"),
        ("\n , \n", "the file is empty", "Export"),
        ("sample,a,b\n", "header on line 1 and no rows", "Export"),
        ("sample,arm\ns1,x\ns2,y\n", "no columns of measurements", "not the sample sheet"),
        (ROWS + "\0" * 9, "zero bytes", "export it again"),
        (gzip.compress(ROWS.encode(), mtime=0)[:-12], "cut short or damaged", "download it again"),
        (ROWS.encode("utf-16")[:-1], "UTF-16", "Export it again"),
    ],
)
def test_faults_in_a_table(write, content, place, way_out):
    with pytest.raises(InputError) as caught:
        open_data(write(content))
    assert all(part in str(caught.value) for part in ("table.csv: ", place, way_out)), caught.value


@pytest.mark.parametrize(
    ("fault", "message"), [("1,x", "line 402, column 'b'"), ("1", "line 402 .* 2 cells")]
)
def test_a_late_fault_has_its_line_and_leaves_no_temporary_file(write, monkeypatch, scratch, fault, message):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 64)
    monkeypatch.setattr("oocore.io.arrays.raw.chunk_target", lambda: 100)
    lines = ["sample,a,b", *(f"s{number},1,2" for number in range(400)), f"last,{fault}"]
    with pytest.raises(InputError, match=message):
        open_data(write("\r\n".join(lines)))
    assert not list(scratch.iterdir())


def test_a_text_cell_in_a_workbook_has_its_row(tmp_path):
    pd.DataFrame({"sample": list("uvw"), "a": [1, "x", 3]}).to_excel(
        tmp_path / "b.xlsx", index=False, startrow=3
    )
    with pytest.raises(InputError, match=r"b\.xlsx: row 6, column 'a'"):
        open_data(tmp_path / "b.xlsx")


@pytest.mark.parametrize("share", [0, 0.1, 0.6, 0.9])
@pytest.mark.parametrize(
    "name",
    [
        *(
            "study.xlsx",
            "study.parquet",
            "study.gct",
            "annotated.gct",
            "dataset.soft",
            "series_matrix.txt.gz",
        ),
        *("study.h5ad", "study.nc", "study.zarr.zip", "study.npy", "study.npz", "volumes.nii.gz"),
    ],
)
def test_a_truncated_file_is_refused_by_name(examples, write, name, share):
    whole = (examples / name).read_bytes()
    with pytest.raises(InputError, match=rf"{name}.* again"):
        open_data(write(whole[: int(share * len(whole))], name)).compute()


def test_a_truncated_matlab_file_is_refused(examples, write):
    with pytest.raises(InputError, match=r"study\.mat: this is not a whole MATLAB file"):
        open_data(write((examples / "study.mat").read_bytes()[:1000], "study.mat"))


@pytest.mark.parametrize(
    ("name", "message"), [("study.gct", "announces 24 features"), ("dataset.soft", "cut short")]
)
def test_a_file_that_lacks_whole_lines_is_refused(examples, write, name, message):
    with pytest.raises(InputError, match=message):
        open_data(write("".join((examples / name).read_text().splitlines(True)[:-3]), name))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A file was unpickled.",)


def test_nothing_is_unpickled(tmp_path, write):
    objects = np.array([[Trap(), 1]] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", X=np.eye(2), arm=objects[:, 0])
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", write(pickle.dumps(Trap()), "a.pkl")):
        with pytest.raises(InputError, match="pickle"):
            open_data(path, groups="arm")
    with pytest.raises(InputError, match=r"not a whole \.npy file"):
        open_data(write(pickle.dumps(Trap()), "b.npy"))


def test_a_line_beyond_the_limit_is_refused_before_the_rest_is_read(write):
    # The damaged end would give another message if it were reached.
    endless = gzip.compress(b"1," * 2**20, 1) * 40 + b"damaged"
    with pytest.raises(InputError, match="longer than the limit of 64 MiB"):
        open_data(write(endless, "wide.csv.gz"))


@pytest.mark.parametrize(
    ("module", "limit", "name", "message"),
    [
        (header, "MOST_COLUMNS", "study.csv", "27 columns, and the limit is 5"),
        (parsing, "MOST_ROWS", "study.csv", "more rows than the limit of 5"),
        (excel, "LARGEST_WORKBOOK", "study.xlsx", "Save it as CSV"),
        (matlab, "MOST_LOADED_VALUES", "study.mat", "-v7.3"),
        (sample_sheet, "LARGEST_SHEET", "study.csv", "not swapped"),
    ],
)
def test_the_other_limits(examples, monkeypatch, module, limit, name, message):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match=message):
        open_data(examples / name, samples=examples / "samples.csv")


def test_far_too_many_rows_are_refused_from_the_size_alone(write, monkeypatch):
    monkeypatch.setattr("oocore.io.readers.text.MOST_ROWS", 100)
    with pytest.raises(InputError, match="more rows than the limit"):
        open_data(write("gene,a,b\n" + "g,1,2\n" * 2000))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("absent.csv", {}, "no such file"),
        ("scans", {}, r"give a pattern such as .*\*\.nii\.gz"),
        ("study.csv", {"mask": "mask.nii.gz"}, "does not apply to a table"),
        ("study.zarr", {"variable": "count"}, "Did you mean 'counts'"),
        ("study.csv", {"orientation": "row"}, "Did you mean 'rows'"),
    ],
)
def test_wrong_paths_and_options(examples, name, options, message):
    with pytest.raises(InputError, match=message):
        open_data(examples / name, **options)
