"""SomaScan's ADAT, with simulated values in the layout that SomaLogic describes."""

import numpy as np
import pytest

from oocore import InputError, open_data

pytestmark = pytest.mark.filterwarnings("error::oocore.OocoreWarning")

ADAT = """!Checksum|0
^HEADER
!Version|1.2
^COL_DATA
!Name|SeqId|Target|Type
^ROW_DATA
!Name|SlideId|SampleId|SampleType|RowCheck
^TABLE_BEGIN
||||SeqId|10000-28|10001-7|2171-12
||||Target|5'-Nucleotidase|C4b|
||||Type|Protein|Protein|Hybridization Control Elution
SlideId|SampleId|SampleType|RowCheck||||
258495800001|007|Sample|PASS||476.5|310.1|9000.5
258495800001|170261|Calibrator|PASS||500.5|300.5|9001.5
258495800002|170261|Calibrator|PASS||501.5|301.5|9002.5
258495800002|008|Sample|FLAG||474.4|293.5|9003.5
""".replace("|", "\t")


@pytest.mark.parametrize(
    "text",
    [ADAT, ADAT.replace("\t", ","), ADAT.replace("\t", ";").replace(".", ","), ADAT.replace("\n", "\t\r\n")],
)
def test_the_samples_and_proteins_are_read_with_their_annotations(write, text):
    data = open_data(write(text, "study.adat"))
    np.testing.assert_array_equal(data, [[476.5, 310.1], [474.4, 293.5]])
    assert data["sample"].values.tolist() == ["007", "008"]
    assert data["feature"].values.tolist() == ["10000-28", "10001-7"]
    assert data["Target"].values.tolist() == ["5'-Nucleotidase", "C4b"]
    assert "flags 1 of the samples" in " ".join(data.attrs["notes"])


def test_the_controls_are_kept_when_asked_for(write):
    path = write(ADAT.replace("170261", "170262", 1), "study.adat")
    assert open_data(path, variable="all").shape == (4, 3)
    assert open_data(path, where={"SampleType": "Calibrator"}).shape == (2, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ADAT[:60], "ends before"),
        (ADAT[: ADAT.index("258495800001")], "ends before"),
        (ADAT[:-15], "line 16"),
        (ADAT.replace("\tSeqId\t1", "\tId\t1"), "SeqId"),
    ],
)
def test_a_damaged_file_is_refused(write, text, cause):
    with pytest.raises(InputError, match=cause):
        open_data(write(text, "study.adat"))
