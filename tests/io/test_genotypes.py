"""PLINK and VCF Zarr, on simulated calls."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

import oocore
from oocore import InputError, open_data
from oocore.arrays import Compact
from oocore.io.readers import plink

bed_reader = pytest.importorskip("bed_reader")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "error::oocore.OocoreWarning")

_rng = np.random.default_rng(0)
CALLS = np.where(
    _rng.random((300, 13, 2)) < 0.02, -1, _rng.choice(3, (300, 13, 2), p=[0.6, 0.3, 0.1])
).astype("i1")
COUNTS = np.where((CALLS < 0).any(axis=2), np.nan, (CALLS > 0).sum(axis=2)).T
IDS, CHROMOSOMES = [f"{n:03}" for n in range(13)], np.repeat(["1", "2", "X"], 100)
POSITIONS, STATUS = 100 + 7 * np.arange(300), ["1", "2"] * 6 + ["1"]


def write_bed(folder, **properties):
    known = {"iid": IDS, "chromosome": CHROMOSOMES, "bp_position": POSITIONS, "pheno": STATUS}
    bed_reader.to_bed(folder / "a.bed", COUNTS, known | properties)
    return folder / "a.bed"


def vcf_dataset(calls=CALLS):
    return xr.Dataset(
        {
            "call_genotype": (("variants", "samples", "ploidy"), calls),
            "call_DP": (("variants", "samples"), calls[..., 0].astype("i2")),
            "sample_sex": ("samples", np.resize([1, 2, -1], 13)),
            "variant_contig": ("variants", np.repeat(np.int8([0, 1, 2]), 100)),
            "variant_position": ("variants", POSITIONS),
            "contig_id": ("contigs", np.array(["1", "2", "X"], object)),
            "sample_id": ("samples", np.array(IDS, object)),
        }
    )


def write_vcf(folder, calls=CALLS, zarr_format=2):
    chunks = {"call_genotype": {"chunks": (70, 5, 2)}}
    vcf_dataset(calls).to_zarr(folder / "a.vcz", zarr_format=zarr_format, encoding=chunks)
    return folder / "a.vcz"


SOURCES = {
    "bed": write_bed,
    "vcf": write_vcf,
    "vcf in Zarr v3": lambda folder: write_vcf(folder, zarr_format=3),
    "vcf in memory": lambda folder: vcf_dataset(),
    "converted": lambda folder: oocore.convert(write_bed(folder), folder / "a.zarr").attrs["source"],
}


@pytest.mark.parametrize("kind", SOURCES)
def test_users_see_nan_and_the_pass_small_integers(tmp_path, small_chunks, kind):
    data = open_data(source := SOURCES[kind](tmp_path))
    np.testing.assert_array_equal(data.transpose("sample", ...), COUNTS)
    assert data["sample"].values.tolist() == IDS
    np.testing.assert_array_equal(data["chromosome"].astype(str), CHROMOSOMES)
    np.testing.assert_array_equal(data["position"], POSITIONS)
    compact = Compact.behind(data.data)
    stored = compact.values.compute()
    assert stored.dtype == np.int8
    np.testing.assert_array_equal(stored == compact.missing, np.isnan(data.values))
    for derived in (data.data + 1, data.data[1:], data.data.persist()):
        assert Compact.behind(derived).values is derived
    with pytest.raises(InputError, match="missing"):
        oocore.compare(source, STATUS, "energy")
    filled = np.where(np.isnan(COUNTS), np.nanmedian(COUNTS, axis=0), COUNTS)
    for missing, values in (("impute", filled), ("drop", COUNTS[:, ~np.isnan(COUNTS).any(axis=0)])):
        distances = oocore.pairwise(source, "euclidean", missing=missing)["euclidean"]
        np.testing.assert_allclose(distances, squareform(pdist(values)), atol=1e-9)


def test_a_bed_equals_bed_readers_own_reading(tmp_path):
    data, bed = open_data(path := write_bed(tmp_path)), bed_reader.open_bed(path)
    np.testing.assert_array_equal(data, bed.read())
    np.testing.assert_array_equal(data[3:11:2, 250:10:-3], bed.read(np.s_[3:11:2, 250:10:-3]))
    for ours, theirs in {"variant": "sid", "allele_1": "allele_1", "family": "fid"}.items():
        assert data[ours].values.tolist() == getattr(bed, theirs).tolist()


def test_a_bed_that_runs_by_sample_is_read_too(tmp_path):
    path = write_bed(tmp_path)
    bed_reader.to_bed(tmp_path / "turned.bed", COUNTS.T.copy())
    path.write_bytes(b"\x6c\x1b\x00" + (tmp_path / "turned.bed").read_bytes()[3:])
    np.testing.assert_array_equal(open_data(path), COUNTS)
    np.testing.assert_array_equal(open_data(path)[2:9, 101:203], COUNTS[2:9, 101:203])


@pytest.mark.parametrize(
    ("old", "new"),
    [("\t", " "), ("\t", " \t  "), ("\n", "\r\n"), ("\n", " \n\n  "), ("\t100\t", "\t1e+02\t")],
)
def test_any_blanks_part_the_cells_of_a_bim(tmp_path, monkeypatch, old, new):
    monkeypatch.setattr(plink, "_BIM_BLOCK_BYTES", 1500)
    path = write_bed(tmp_path, sid=["NA", '"a', "007", *(f"rs{n}" for n in range(297))])
    expected = open_data(path)
    assert expected["variant"].values[:3].tolist() == ["NA", '"a', "007"]
    bim = path.with_suffix(".bim")
    bim.write_bytes(bim.read_text().replace(old, new).encode())
    xr.testing.assert_equal(open_data(path), expected)


@pytest.mark.parametrize("cell", ["", "sid50\tmore"])
def test_a_bim_with_a_broken_line_is_refused(tmp_path, cell):
    bim = (path := write_bed(tmp_path)).with_suffix(".bim")
    bim.write_text(bim.read_text().replace("\tsid50\t", f"\t{cell}\t"))
    with pytest.raises(InputError, match="six columns"):
        open_data(path)


def test_the_labels_of_very_many_variants_stay_in_their_file(tmp_path, monkeypatch):
    monkeypatch.setattr(plink, "MOST_INDEXED_LABELS", 10)
    monkeypatch.setattr(plink, "_BIM_BLOCK_BYTES", 1500)
    data = open_data(write_bed(tmp_path))
    assert data["position"].chunks is not None
    np.testing.assert_array_equal(data["position"][60:200], POSITIONS[60:200])
    found = oocore.compare_features(data, "phenotype", test="t", missing="impute").compute()
    top = oocore.top_features(found, 1).reset_index().iloc[0]
    assert top["position"] == POSITIONS[int(top["variant"].removeprefix("sid")) - 1]
    np.testing.assert_array_equal(oocore.convert(data, tmp_path / "a.zarr")["chromosome"], CHROMOSOMES)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ("1 2 0 -9", [1, 2, np.nan, np.nan]),
        ("0 1 1 -9", [0, 1, 1, np.nan]),
        ("0 2 1.5 NA", [0, 2, 1.5, np.nan]),
    ],
)
def test_a_missing_phenotype_is_no_group(tmp_path, codes, expected):
    path = write_bed(tmp_path, pheno=np.resize(codes.split(), 13), sex=np.resize([0, 1, 2], 13))
    np.testing.assert_array_equal(open_data(path)["phenotype"][:4], expected)
    np.testing.assert_array_equal(open_data(path)["sex"][:3], [np.nan, 1, 2])


def test_ids_that_repeat_across_families_get_the_family(tmp_path):
    assert open_data(write_bed(tmp_path, iid=["1"] * 13, fid=IDS))["sample"].values[2] == "002_1"


def test_files_that_do_not_go_together_are_refused(tmp_path):
    bim = (path := write_bed(tmp_path)).with_suffix(".bim")
    bim.write_text(bim.read_text().partition("\n")[2])
    with pytest.raises(InputError, match=r"299 variants of its \.bim"):
        open_data(path)
    write_bed(tmp_path).with_suffix(".fam").unlink()
    with pytest.raises(InputError, match=r"no \.fam"):
        open_data(path)


def test_a_fam_that_has_lost_a_line_is_refused_though_the_size_fits(tmp_path):
    bed_reader.to_bed(path := tmp_path / "a.bed", COUNTS[:12].copy())
    (fam := path.with_suffix(".fam")).write_text(fam.read_text().partition("\n")[2])
    with pytest.raises(InputError, match="more samples than"):
        open_data(path)


def test_a_bed_of_intervals_is_a_table(tmp_path):
    (path := tmp_path / "peaks.bed").write_text("gene\ts1\ts2\n" + "".join(f"g{n}\t1\t2\n" for n in range(5)))
    assert dict(open_data(path).sizes) == {"sample": 2, "feature": 5}


def test_padding_is_a_lower_ploidy_and_not_a_missing_call(tmp_path):
    calls = CALLS.copy()
    calls[0, :5] = [[1, -2], [0, -2], [-1, -2], [-2, -2], [2, 1]]
    np.testing.assert_array_equal(open_data(write_vcf(tmp_path, calls))[0, :5], [1, 0, np.nan, np.nan, 2])
    depths = open_data(tmp_path / "a.vcz", variable="call_DP", missing_value="nan")
    np.testing.assert_array_equal(depths[0, :5], [1, 0, np.nan, np.nan, 2])
    np.testing.assert_array_equal(depths["sample_sex"][:3], [1, 2, np.nan])
