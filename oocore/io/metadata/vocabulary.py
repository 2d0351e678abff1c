"""The names that people give to columns which are not measurements."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

from oocore.io.metadata.annotations import is_id_name, simplified
from oocore.io.metadata.roles import BATCH_ANNOTATIONS, BATCH_GROUPS

_FEATURE_ID = re.compile(
    r"(gene|probe|probeset|feature|transcript|protein|peptide|metabolite|compound|otu|asv|taxon|mirna|snp"
    r"|exon|sgrna|clade|variant|peak|cpg|locus|ensembl|ensemblgene|ensgene|entrez|entrezgene|hgnc|hugo)s?(id|ids|name|names|symbol)?"
    r"|idref|symbol|targetid|trackingid|wavelength(nm)?|wavenumber(cm1)?|ramanshift(cm1)?|mz|ppm"
)
_ABOUT_FEATURES = re.compile(
    r"chr|chrom|chromosome|seqnames|start|end|stop|strand|pos|position|width|(gene|transcript|effective)?length"
    r"|description|identifier|annotation|taxonomy|(gene)?biotype|rt|retentiontime|mass|gc|gccontent|basemean"
    r"|logfc|log2foldchange|pvalue|padj|qvalue|fdr|lfcse|logcpm|aveexpr|adjpval|efflength|mapinfo|(ncbi)?taxid"
    r"|taxonomyid|charge|molweight(kda)?|mwkda|sequencecoverage|(n|num|numberof|unique)(peptides|psms|proteins)"
    r"|(mz|rt)(med|min|max)|npeaks|stat|tss|(gene|tx|chrom)(start|end)(bp)?|(start|end)(pos|position)"
)
_GROUP = re.compile(
    r"(sample)?(group|class|label|condition|treatment|status|diagnosis|outcome|phenotype|sex|gender|type"
    rf"|{BATCH_GROUPS})(s|id|code)?|target|disease|genotype|response|cluster"
)
_ABOUT_SAMPLES = re.compile(
    rf"{BATCH_ANNOTATIONS}|bmi|rep|replicate|time|timepoint|day|week|visit|dose|pair|block|year|stage|grade"
    r"|age(at.+|(in)?(years|yrs|months|weeks|days))?|(survival|followup)(time|days|months|years)?"
    r"|(os|pfs|dfs)(time|days|months|status|event)|rin|pmi|passage|cage|litter"
    r"|(run|injection)order|donor(id)?|libsize|librarysize|metadata.+|imagenumber|objectnumber"
)
_ABOUT_EITHER = re.compile(r"idx|row(no|num|number|id)?|notes?|comments?|remarks?|total|sum|mean|average")
_ROW_NUMBER = ("", "index", "idx", "unnamed0", "row", "x", "n", "no", "nr")
_SAMPLE_WORDS = (
    "sample",
    "subject",
    "patient",
    "participant",
    "specimen",
    "animal",
    "mouse",
    "cell",
    "barcode",
)

_UNASSIGNED = "no_feature|ambiguous(_readpair_position)?|too_low_aQual|not_aligned|alignment_not_unique"
#: Counting tools append tallies of unassigned reads as if they were genes, and people append totals.
TALLIES = (
    rf"^(X?_{{0,2}}({_UNASSIGNED})|X?_(empty|lowaqual|notaligned)|N_(unmapped|multimapping|noFeature|ambiguous)"
    r"|Unassigned_[A-Za-z_]+|UNMAPPED|UNINTEGRATED(\|.*)?|UNGROUPED(\|.*)?|\*"
    r"|(?i:(grand[ _.]|column[ _.])?totals?([ _.](reads|counts?))?|lib(rary)?[ _.]?size)|Sum|Mean|Average)$"
)
#: Rows that describe the samples wherever they stand. In capitals, the short ones could be genes.
SAMPLE_ROWS = (
    r"^((?i:(injection|run|acquisition|analysis)[ _.]?order|batch([ _.]?(id|no|number))?)|[Aa]ge|[Ss]ex|BMI)$"
)
# Symbols of human, mouse and fly genes that are also the usual names of annotations.
_GENES = {"IDS", "Ids", "GC", "Gc", "run", "row", "Rep", "rin", "Pmi", "y"}
_VARIABLE = re.compile(
    r"variable|var|key|name|analyte|assay|marker|biomarker|measure|parameter|target(name)?|species|genus|taxa"
    r"|lipid|molecule(name)?|precursor(id)?|proteingroups?|peptidesequence|roi|region|cytokine"
)
_RUN = re.compile(r"(r|raw)?file(name)?|replicatename|library(id)?|(bio)?sample.*")
_FEATURE_LABEL = re.compile(
    r"ENS[A-Z]{0,4}[GTP]\d{11}.*|cg\d{8}|ILMN_\d+|\d+(_[a-z])?_at|rs\d{3,}|[NX][MR]_\d{6,}.*|FBgn\d+|AT\dG\d{5}"
    r"|(?i:otu|asv)_?\d+|(hsa|mmu)-(miR|mir|let)-.+"
)
_PREDICTOR = re.compile(r"(?i)(x|v|f|pc|var|col|feat|feature|pixel|attr|attribute)?[ _.]?[\d.]+")
_COMMON_GENES = {
    "A1BG",
    "A2M",
    "AAAS",
    "ACTB",
    "GAPDH",
    "TP53",
    "EGFR",
    "BRCA1",
    "MYC",
    "PTEN",
    "KRAS",
    "ESR1",
}
_SAMPLE_LABEL = re.compile(
    r"GSM\d+.*|[SED]R[RXS]\d{6,}.*|(TCGA|GTEX|TARGET)[-.].+|SAM[NED]A?\d+|ACH[-.]\d{6}"
)


def names_features(name: str) -> bool:
    """Whether a column of this name identifies features, so that the samples are in columns."""
    return _FEATURE_ID.fullmatch(simplified(name)) is not None


def names_samples(name: str) -> bool:
    """Whether a column of this name identifies samples, and could not identify features."""
    return is_id_name(name) and simplified(name).startswith(_SAMPLE_WORDS)


def names_groups(name: str) -> bool:
    """Whether a column of this name usually holds groups."""
    return _GROUP.fullmatch(simplified(name)) is not None


def may_identify(name: str) -> bool:
    """Whether a name ends as those of identifiers do."""
    return re.search(r"(id|no|nr|num|number|code|tag)$", simplified(name)) is not None


def may_number_rows(name: str) -> bool:
    """Whether programs give this name to the row numbers that they add."""
    return simplified(name) in _ROW_NUMBER


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(list(cells) == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def is_annotation(name: str, orientation: str) -> bool:
    """Whether a column of this name describes the table's rows, given where the samples are."""
    plain = simplified(name)
    if _ABOUT_EITHER.fullmatch(plain) or (orientation == "rows" and is_tally(name)):
        return True
    if orientation == "rows":
        return is_id_name(name) or names_groups(name) or _ABOUT_SAMPLES.fullmatch(plain) is not None
    identifies = names_features(name) or plain in ("", "id", "name", "index", "unnamed0", "rownames")
    return identifies or _ABOUT_FEATURES.fullmatch(plain) is not None


def is_known(name: str, asked: Sequence[str] = ()) -> bool:
    """Whether a cell reads as the name of a column."""
    plain = simplified(name)
    return bool(plain) and (
        plain in map(simplified, asked) or is_annotation(name, "rows") or is_annotation(name, "columns")
    )


def is_tally(name: str) -> bool:
    """Whether a row or column of this name counts unassigned reads, or sums up the others."""
    return re.match(TALLIES, name) is not None


def is_gene(name: str) -> bool:
    """Whether the name of an annotation is also a gene's symbol."""
    return name in _GENES


def names_variables(name: str) -> bool:
    """Whether a long table's column of this name says which feature each row is about."""
    return names_features(name) or _VARIABLE.fullmatch(simplified(name)) is not None


def names_runs(name: str) -> bool:
    """Whether a long table's column of this name says which sample each row is about."""
    plain = simplified(name)
    is_id = is_id_name(name) and not may_number_rows(name) and plain != "name"
    return is_id or (_RUN.fullmatch(plain) is not None and not names_groups(name))


def look_like_features(labels: Sequence[str]) -> bool:
    """Whether the labels are the accessions of genes, probes or taxa, or include well-known genes."""
    accessions = sum(_FEATURE_LABEL.fullmatch(label) is not None for label in labels[:200])
    return accessions > len(labels[:200]) / 2 or len(_COMMON_GENES & {x.upper() for x in labels}) > 2


def look_like_symbols(labels: Sequence[str]) -> bool:
    """Whether the labels may be those of genes: neither numbered predictors, nor a few plain words."""
    if sum(_PREDICTOR.fullmatch(label) is not None for label in labels) > len(labels) / 2:
        return False
    with_digits = sum(re.search(r"\d", label) is not None for label in labels)
    is_mixed = len({label[:1].isupper() for label in labels}) > 1
    return look_like_features(labels) or len(labels) >= 20 or with_digits > len(labels) / 2 or is_mixed


def look_like_samples(labels: Sequence[str]) -> bool:
    """Whether most of the labels are accessions of samples in a public archive."""
    return sum(_SAMPLE_LABEL.fullmatch(label) is not None for label in labels[:200]) > len(labels[:200]) / 2


def is_named(label: object, patterns: Sequence[str]) -> bool:
    """Whether a label is one of the names, which may have wildcards."""
    return any(str(label) == pattern or fnmatchcase(str(label), pattern) for pattern in patterns)
