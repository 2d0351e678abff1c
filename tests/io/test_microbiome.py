"""Kraken, Bracken and QIIME 2, on simulated counts in the layouts of their manuals."""

import zipfile

import numpy as np
import pytest

from oocore import InputError, open_data

pytestmark = pytest.mark.filterwarnings("error::oocore.OocoreWarning")

# The reads of the clade, those of the taxon itself, its rank, id and name.
FIRST = [
    (5, 5, "U", 0, "unclassified"),
    (95, 1, "R", 1, "root"),
    (94, 4, "G", 10, "  Alpha"),
    (60, 50, "S", 11, "    Alpha one"),
    (10, 10, "S1", 12, "      Alpha one K-12, variant #2"),
    (30, 30, "S", 13, "    Alpha two"),
]
SECOND = [
    (50, 0, "R", 1, "root"),
    (42, 2, "G", 20, "  Beta"),
    (40, 40, "S", 21, "    Beta one"),
    (8, 0, "G", 10, "  Alpha"),
    (8, 8, "S", 13, "    Alpha two"),
]


def report(rows, minimizers=""):
    return "".join(
        "{:6.2f}\t{}\t{}{}\t{}\t{}\t{}\n".format(row[0], *row[:2], minimizers, *row[2:]) for row in rows
    )


@pytest.mark.parametrize("minimizers", ["", "\t900\t70"])
@pytest.mark.parametrize("above", ["", "percent\tclade\ttaxon\trank\tid\tname\n"])
def test_reports_are_read_at_one_rank_and_joined_with_zeros(write, minimizers, above):
    paths = [
        write(above + report(rows, minimizers), name) for rows, name in ((FIRST, "a.txt"), (SECOND, "b.txt"))
    ]
    data = open_data(paths)
    assert data["sample"].values.tolist() == ["a", "b"]
    assert data["feature"].values.tolist() == ["Alpha one", "Alpha two", "Beta one"]
    assert data["taxonomy_id"].values.tolist() == [11, 13, 21]
    np.testing.assert_array_equal(data, [[60, 30, 0], [0, 8, 40]])
    np.testing.assert_array_equal(open_data(paths, quantity="genus"), [[94, 0], [8, 42]])
    np.testing.assert_array_equal(open_data(paths, quantity="direct").sum("feature"), [95, 50])


def test_a_pattern_of_reports_for_each_group(write, tmp_path):
    for name, rows in {"ill1": FIRST, "ill2": FIRST, "well1": SECOND, "well2": SECOND}.items():
        write(report(rows), f"{name}.kreport")
    data = open_data([str(tmp_path / "ill*"), str(tmp_path / "well*")])
    np.testing.assert_array_equal(data[1:3], [[60, 30, 0], [0, 8, 40]])


def test_what_has_no_species_is_refused_with_a_way_out(write):
    paths = [write(report(FIRST[:3]), "a.kreport"), write(report(SECOND), "b.kreport")]
    with pytest.raises(InputError, match="--quantity genus"):
        open_data(paths)
    assert open_data(paths, quantity="genus").shape == (2, 2)
    with pytest.raises(InputError, match="holds one sample"):
        open_data(paths[1])
    with pytest.raises(InputError, match="line 1 of this Kraken report"):
        open_data(write(report(SECOND).replace("\t50\t", "\t\t"), "c.kreport"))
    with pytest.raises(InputError, match="--report"):
        open_data(write("C\tread1\t562\t150|150\t562:13 0:4 |:| 562:20\n" * 9, "a.kraken"))


def test_brackens_combined_table_gives_counts_or_fractions(examples):
    counts = open_data(examples / "bracken.tsv")
    fractions = open_data(examples / "bracken.tsv", quantity="frac", samples=examples / "samples.csv")
    assert counts["sample"].values.tolist() == [f"S{number:02}" for number in range(1, 13)]
    np.testing.assert_allclose(fractions, counts / counts.sum("feature"), atol=1e-5)


def artifact(path, kind, name, content):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("id/provenance/metadata.yaml", "type: Other\n")
        archive.writestr("id/metadata.yaml", f"uuid: id\ntype: {kind}\n")
        archive.writestr(f"id/data/{name}", content)
    return path


def test_an_artifact_of_distances_is_read_and_others_are_named(tmp_path, examples, write):
    table = "\ta\tb\tc\na\t0.0\t0.5\t0.25\nb\t0.5\t0.0\t0.75\nc\t0.25\t0.75\t0.0\n"
    found = open_data(artifact(tmp_path / "a.qza", "DistanceMatrix", "distance-matrix.tsv", table))
    np.testing.assert_array_equal(found["precomputed"][2], [0.25, 0.75, 0])
    with pytest.raises(InputError, match=r"FeatureData\[Taxonomy\]. Give one of the type FeatureTable"):
        open_data(artifact(tmp_path / "b.qza", "FeatureData[Taxonomy]", "taxonomy.tsv", "x"))
    with pytest.raises(InputError, match="not a whole QIIME 2 artifact"):
        open_data(write((examples / "table.qza").read_bytes()[:-50], "c.qza"))
