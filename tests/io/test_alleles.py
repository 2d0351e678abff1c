"""Genotypes of several files are counts of one allele, or are refused. All calls are simulated."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist, squareform

from oocore import InputError, OocoreWarning, convert, open_data, pairwise
from oocore.arrays import Compact
from oocore.io import stack_groups

bed_reader = pytest.importorskip("bed_reader")
pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "error::oocore.OocoreWarning", "ignore:.*is chunked by sample"
)

N = 400
RNG = np.random.default_rng(0)
COUNTS = np.where(RNG.random((12, N)) < 0.03, np.nan, RNG.binomial(2, 0.3, (12, N)))
ALLELES = np.array([["A", "G"], ["C", "T"], ["C", "A"], ["A", "T"]] * (N // 4), object)
SOME = RNG.random(N) < 0.4
ORDER = RNG.permutation(N)
NONE = np.zeros(N, bool)
COMPLEMENT = np.vectorize({"A": "T", "T": "A", "C": "G", "G": "C"}.get)


def coded(counts, alleles, swapped):
    return np.where(swapped, 2 - counts, counts), np.where(swapped[:, None], alleles[:, ::-1], alleles)


def bed(path, counts=COUNTS, alleles=ALLELES, swapped=NONE, order=slice(None), **given):
    counts, alleles = coded(counts, alleles, swapped)
    variants = {
        "chromosome": np.repeat(["1", "2"], N // 2),
        "bp_position": 1 + np.arange(N) % (N // 2),
        "sid": [f"rs{n}" for n in range(N)],
        "allele_1": alleles[:, 0],
        "allele_2": alleles[:, 1],
    }
    properties = {name: np.asarray(values)[order] for name, values in (variants | given).items()}
    properties["iid"] = [f"{path.stem}{n}" for n in range(len(counts))]
    bed_reader.to_bed(path, counts[:, order].copy(), properties)
    return path


def vcz(path, swapped=NONE, contigs=("chr1", "chr2")):
    counts, alleles = coded(COUNTS, ALLELES, swapped)
    calls = np.where(np.isnan(counts.T[..., None]), -1, counts.T[..., None] > np.arange(2)).astype("i1")
    variables = {
        "call_genotype": (("variants", "samples", "ploidy"), calls),
        "variant_allele": (("variants", "alleles"), np.c_[alleles[:, ::-1], [""] * N].astype(object)),
        "variant_contig": ("variants", np.repeat(np.int8([0, 1]), N // 2)),
        "variant_position": ("variants", 1 + np.arange(N) % (N // 2)),
        "contig_id": ("contigs", np.array(contigs, object)),
        "sample_id": ("samples", np.array([f"{path.stem}{n}" for n in range(12)], object)),
    }
    fills = {name: {"_FillValue": -1} for name in ("call_genotype", "variant_contig", "variant_position")}
    xr.Dataset(variables).to_zarr(path, zarr_format=2, encoding=fills)
    return path


def values(paths, **options):
    return open_data(paths, **options).transpose("sample", ...).values


SECONDS = {
    "swapped": lambda at: bed(at / "b.bed", swapped=SOME),
    "shuffled": lambda at: bed(at / "b.bed", swapped=SOME, order=ORDER),
    "renamed": lambda at: bed(at / "b.bed", swapped=SOME, order=ORDER, sid=["."] * N),
    "vcf": lambda at: vcz(at / "b.vcz", swapped=SOME),
    "converted": lambda at: convert(bed(at / "c.bed", swapped=SOME), at / "b.zarr").attrs["source"],
}


@pytest.mark.parametrize("first", [lambda at: bed(at / "a.bed"), lambda at: vcz(at / "a.vcz")])
@pytest.mark.parametrize("second", SECONDS)
def test_swapped_alleles_are_recoded_and_stay_packed(tmp_path, small_chunks, first, second):
    data = open_data([first(tmp_path), SECONDS[second](tmp_path)])
    both = np.vstack([COUNTS, COUNTS])
    np.testing.assert_array_equal(data.transpose("sample", ...), both)
    assert data["allele_1"].values.tolist() == ALLELES[:, 0].tolist()
    assert Compact.behind(data.data).values.dtype == np.int8
    assert f"other allele of {SOME.sum()} variants" in " ".join(data.attrs["notes"])
    expected = squareform(pdist(both[:, ~np.isnan(both).any(axis=0)]))
    np.testing.assert_allclose(pairwise(data, "euclidean", missing="drop")["euclidean"], expected, atol=1e-9)


def test_arrays_in_memory_and_files_of_one_person_are_recoded_too(tmp_path):
    paths = [bed(tmp_path / "a.bed", COUNTS[:1]), bed(tmp_path / "b.bed", COUNTS[1:2], swapped=SOME)]
    np.testing.assert_array_equal(values(paths), COUNTS[:2])
    parts = {path.stem: open_data(path).compute() for path in paths}
    np.testing.assert_array_equal(stack_groups(parts), COUNTS[:2])
    with pytest.raises(InputError, match="outside 0 to 2"):
        stack_groups({name: 5 * part for name, part in parts.items()})


def test_variants_without_positions_are_matched_by_name(tmp_path):
    unplaced = bed(tmp_path / "b.bed", swapped=SOME, order=ORDER, bp_position=[0] * N)
    np.testing.assert_array_equal(values([bed(tmp_path / "a.bed"), unplaced])[12:], COUNTS)


def test_the_variants_of_one_site_are_told_apart_by_their_alleles(tmp_path):
    sites = {"bp_position": 1 + np.arange(N) // 4, "sid": ["."] * N}
    paths = [bed(tmp_path / "a.bed", **sites), bed(tmp_path / "b.bed", swapped=SOME, order=ORDER, **sites)]
    np.testing.assert_array_equal(values(paths)[12:], COUNTS)


def test_an_allele_that_a_file_has_not_seen_is_learnt_from_the_others(tmp_path):
    counts = COUNTS.copy()
    counts[:, :2] = 0
    unseen = bed(tmp_path / "a.bed", counts, allele_1=["0", "0", *ALLELES[2:, 0]])
    swapped = bed(tmp_path / "b.bed", swapped=np.arange(N) == 0)
    data = open_data([unseen, swapped])
    np.testing.assert_array_equal(data[12:], COUNTS)
    assert data["allele_1"].values[:2].tolist() == ["A", "C"]
    np.testing.assert_array_equal(values([swapped, unseen])[12:, :2], [[2, 0]] * 12)
    third = bed(tmp_path / "c.bed", allele_1=["C", *ALLELES[1:, 0]])
    with pytest.raises(InputError, match="other alleles"):
        open_data([unseen, swapped, third])


def test_another_strand_is_matched_except_for_ambiguous_alleles(tmp_path):
    paths = [bed(tmp_path / "a.bed"), bed(tmp_path / "b.bed", alleles=COMPLEMENT(ALLELES), swapped=SOME)]
    with pytest.raises(InputError, match=r"different strands.*100 of the variants.*--unshared drop"):
        open_data(paths)
    np.testing.assert_array_equal(values(paths, unshared="drop")[12:], COUNTS[:, np.arange(N) % 4 < 3])


def test_a_swap_of_ambiguous_alleles_alone_is_warned_of(tmp_path):
    with pytest.warns(OocoreWarning, match="only A/T and C/G"):
        open_data([bed(tmp_path / "a.bed"), bed(tmp_path / "b.bed", swapped=np.arange(N) % 4 == 3)])


def test_what_cannot_be_matched_is_refused_with_a_way_out(tmp_path):
    first = bed(tmp_path / "a.bed")
    for change, cause in [
        ({"order": slice(1, None)}, "1 only in 'a', such as 'rs0 1:1 A/G'"),
        ({"allele_1": ["T", *ALLELES[1:, 0]]}, "'rs0 1:1 A/G' against 'rs0 1:1 T/G'"),
    ]:
        paths = [first, bed(tmp_path / "b.bed", **change)]
        with pytest.raises(InputError, match=f"{cause}.*--unshared drop"):
            open_data(paths)
        np.testing.assert_array_equal(values(paths, unshared="drop")[12:], COUNTS[:, 1:])
    with pytest.raises(InputError, match="is not zero"):
        open_data(paths, unshared="zero")
    with pytest.raises(InputError, match="one genome build"):
        open_data([first, bed(tmp_path / "b.bed", bp_position=5000 + np.arange(N))])


def test_calls_that_may_be_haploid_are_not_recoded(tmp_path):
    paths = [vcz(tmp_path / "a.vcz", contigs=("1", "X")), vcz(tmp_path / "b.vcz", SOME, ("1", "X"))]
    with pytest.raises(InputError, match="only for diploid"):
        open_data(paths)
