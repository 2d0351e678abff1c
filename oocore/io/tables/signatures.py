"""What the tables of well-known tools look like. To support another tool, add it to `SIGNATURES`.

Names are compared without case, spaces and punctuation, so a table is still known after R has rewritten it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from oocore.io.metadata.annotations import simplified


@dataclass(frozen=True)
class Signature:
    """One tool's table."""

    tool: str
    #: Patterns that must each match the simplified name of a column.
    marks: tuple[str, ...]
    #: Where the samples are; or that the table is one sample, or has a row for each value.
    shape: Literal["columns", "rows", "sample", "long"] = "columns"
    #: The columns that can name the rows, the best first. In a long table they name the features.
    ids: tuple[str, ...] = ()
    #: The columns that can name the samples of a long table.
    samples: tuple[str, ...] = ()
    #: The values that can be read, the default first.
    quantities: tuple[str, ...] = ()
    #: A pattern for what the tool puts before or after the name of each sample.
    affix: str = ""
    #: Why there is no default, if there is none.
    choice: str = ""
    #: Numeric columns that are not measurements, and a column up to which none is.
    annotations: tuple[str, ...] = ()
    last_annotation: str = ""
    #: Rows are not features if one of these columns has a plus sign, or if their id matches `decoys`.
    flags: tuple[str, ...] = ()
    decoys: str = ""
    #: The names of the columns, for a table that has no header and starts with the cell `marks[0]`.
    header: tuple[str, ...] = ()
    #: Whether a feature that is zero has no row, and whether a zero stands for no measurement.
    omits_zeros: bool = False
    zeros_are_gaps: bool = False
    #: Whether columns that share a name summarise a class of samples.
    has_summaries: bool = False


_STRANDS = ("unstranded", "stranded_first", "stranded_second")

SIGNATURES = (
    # A file for each sample.
    Signature(
        "Salmon", ("name", "effectivelength", "numreads"), "sample", ("Name",), (), ("NumReads", "TPM")
    ),
    Signature("kallisto", ("targetid", "estcounts"), "sample", ("target_id",), (), ("est_counts", "tpm")),
    Signature(
        "RSEM",
        ("geneid", "effectivelength", "expectedcount"),
        "sample",
        ids=("transcript_id", "gene_id"),
        quantities=("expected_count", "TPM", "FPKM"),
    ),
    Signature(
        "STAR",
        ("nunmapped",),
        "sample",
        ids=("gene_id",),
        quantities=_STRANDS,
        choice="which is right depends on the strand that the library kit keeps (dUTP kits: stranded_second)",
        header=("gene_id", *_STRANDS),
    ),
    Signature(
        "the GDC",
        ("geneid", "unstranded", "strandedfirst"),
        "sample",
        ids=("gene_id",),
        quantities=(*_STRANDS, "tpm_unstranded", "fpkm_unstranded", "fpkm_uq_unstranded"),
    ),
    Signature(
        "the GDC",
        ("mirnaid", "readcount", "crossmapped"),
        "sample",
        ids=("miRNA_ID",),
        quantities=("read_count", "reads_per_million_miRNA_mapped"),
    ),
    Signature(
        "StringTie",
        ("geneid", "coverage", "fpkm", "tpm"),
        "sample",
        ids=("Gene ID",),
        quantities=("TPM", "FPKM", "Coverage"),
    ),
    Signature("Cufflinks", ("trackingid", "fpkm", "fpkmconflo"), "sample", ("tracking_id",), (), ("FPKM",)),
    Signature(
        "Bracken",
        ("taxonomyid", "newestreads"),
        "sample",
        ids=("name",),
        quantities=("new_est_reads", "fraction_total_reads"),
        omits_zeros=True,
    ),
    Signature(
        "MetaPhlAn",
        ("cladename", "relativeabundance"),
        "sample",
        ids=("clade_name",),
        quantities=("relative_abundance",),
        omits_zeros=True,
    ),
    # A row for each value.
    Signature(
        "DIA-NN",
        ("run", "proteingroup", "pgmaxlfq"),
        "long",
        ids=("Protein.Group",),
        samples=("Run",),
        quantities=("PG.MaxLFQ",),
        zeros_are_gaps=True,
    ),
    Signature(
        "Spectronaut",
        ("rfilename", "pgproteingroups|pgproteinaccessions", "pgquantity"),
        "long",
        ids=("PG.ProteinGroups", "PG.ProteinAccessions"),
        samples=("R.FileName",),
        quantities=("PG.Quantity",),
    ),
    Signature("Olink", ("sampleid", "assay", "npx"), "long", ("OlinkID", "Assay"), ("SampleID",), ("NPX",)),
    Signature(
        "MSstats",
        ("originalrun", "protein", "logintensities"),
        "long",
        ids=("Protein",),
        samples=("originalRUN",),
        quantities=("LogIntensities",),
    ),
    Signature("phyloseq", ("otu", "sample", "abundance"), "long", ("OTU",), ("Sample",), ("Abundance",)),
    # A column, or several, for each sample.
    Signature(
        "MaxQuant",
        ("(majority)?proteinids|leadingrazorprotein|leadingproteins", "(lfq|reporter)?intensity.+|ibaq.+"),
        ids=("Protein IDs", "Majority protein IDs", "Sequence", "id"),
        quantities=(
            *("LFQ intensity", "Reporter intensity corrected", "Ratio H/L normalized", "Intensity", "iBAQ"),
        ),
        flags=("Reverse", "Decoy", "Potential contaminant", "Contaminant", "Only identified by site"),
        decoys="REV__|CON__",
        zeros_are_gaps=True,
    ),
    Signature(
        "FragPipe",
        ("proteinid", "entryname", ".+(intensity|spectralcount)"),
        ids=("Modified Sequence", "Peptide Sequence", "Protein"),
        quantities=("MaxLFQ Intensity", "Intensity", "Spectral Count"),
        decoys="rev_|contam_",
        zeros_are_gaps=True,
    ),
    Signature(
        "Proteome Discoverer",
        ("accession", r"abundances?(normalized)?f\d+.*"),
        ids=("Accession",),
        quantities=("Abundances (Normalized)", "Abundance"),
        affix=r"^F\d+\W+(Sample|Control)\W+",
    ),
    Signature(
        "Spectronaut",
        ("pgproteingroups|pgproteinaccessions", ".+pgquantity"),
        ids=("PG.ProteinGroups", "PG.ProteinAccessions"),
        affix=r"^(\[|X\.)\d+\W+",
        quantities=("PG.Quantity",),
    ),
    Signature(
        "DIA-NN",
        ("proteingroup|genes", "firstproteindescription|nsequences"),
        ids=("Precursor.Id", "Protein.Group", "Genes"),
        annotations=("N.Sequences", "N.Proteotypic.Sequences", "Proteotypic", "Precursor.Charge"),
    ),
    Signature(
        "Bracken",
        ("name", "tax(onomy)?id", "tax(onomy)?(lvl|level)", ".+(num|frac)"),
        ids=("name",),
        quantities=("num", "frac"),
        affix=r"(?i)[._]bracken([._]\w+)*$|\.(tsv|txt)$",
        annotations=("taxonomy_id", "tax_id"),
        omits_zeros=True,
    ),
    Signature("GenomeStudio", (".+avg(beta|signal)|avgsignal.+",), quantities=("AVG_Beta", "AVG_Signal")),
    Signature("MZmine", ("rowid", "rowmz"), ids=("row ID",), quantities=("Peak area", "Peak height")),
    Signature(
        "MS-DIAL",
        ("alignmentid", "averagertmin"),
        ids=("Alignment ID",),
        annotations=("Average Rt(min)", "Average Mz"),
        last_annotation="MS/MS spectrum",
        has_summaries=True,
    ),
    Signature("XCMS", ("mzmin", "mzmax", "rtmin", "rtmax", "npeaks"), last_annotation="npeaks"),
    Signature("HOMER", ("peakid.*", "peakscore", "distancetotss"), last_annotation="Gene Type"),
    # A row for each sample.
    Signature(
        "mothur",
        ("label", "group", "num(otu|asv)s"),
        "rows",
        ("Group",),
        annotations=("label", "numOtus", "numASVs"),
    ),
    Signature(
        "PLINK", ("fid", "iid", "pat", "mat", "phenotype"), "rows", ("IID",), last_annotation="PHENOTYPE"
    ),
)


def recognise(names: Sequence[str]) -> Signature | None:
    """The first signature that a header fits."""
    # Tools put their own columns at the edges, however many samples there are.
    seen = "\n".join(map(simplified, [*names[:300], *names[300:][-100:]]))
    for signature in SIGNATURES:
        if not signature.header and all(re.search(f"(?m)^({mark})$", seen) for mark in signature.marks):
            return signature
    return None


def recognise_headerless(cells: Sequence[str]) -> Signature | None:
    """The signature of a table that has no header, from its first row."""
    fitting = (x for x in SIGNATURES if len(x.header) == len(cells) and simplified(cells[0]) == x.marks[0])
    return next(fitting, None)


def places(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The positions of those of the wanted columns that there are, in the order wanted."""
    exact = {name: index for index, name in reversed(list(enumerate(names)))}
    plain = {simplified(name): index for name, index in exact.items()} if set(wanted) - exact.keys() else {}
    found = (exact.get(name, plain.get(simplified(name))) for name in wanted)
    return [index for index in found if index is not None]
