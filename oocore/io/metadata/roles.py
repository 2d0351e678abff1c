"""What an annotation's name says that it is. Its values alone cannot tell donors from subtypes."""

import re
from enum import Enum

# The words that suggest a batch, in three parts by what a table's column of that name is taken for.
#: It is taken for groups.
BATCH_GROUPS = "batch|cohort"
#: It is taken for another annotation.
BATCH_ANNOTATIONS = "plate|site|lane|flowcell|date|order"
# It may be a measurement, as the gene KIT is.
_OTHER_BATCHES = (
    "run|chip|slide|center|centre|lab|hospital|scanner|instrument|platform|operator|technician|kit|chemistry"
    "|study|pool|library"
)


class Role(Enum):
    """The patterns are tried in this order, so "donor_age" is a trait and "sample_type" a description."""

    DEPTH = (
        r"lib(rary)?size|depth|n?counts?|n?reads|n?umis?|ngenes|nfeatures?|size ?factors?|lib(rary)? size"
        r"|n (genes|features)"
    )
    #: Computed from the measurements, and so a consequence of any difference.
    DERIVED = r"louvain|leiden|clusters?|snn|pred(icted|iction)?|pca?|umap|tsne|phase|(s|g m) score|doublet"
    TRAIT = r"age|sex|gender|bmi|weight|ethnicity|ancestry|race|rin|pmi|smok(er|ing)"
    DESCRIPTION = (
        r"(cell|sub)?types?|stage|grade|(sub)?class|(sub)?group|labels?|condition|treatment|drug|dose|time"
        r"|timepoint|diagnosis|disease|status|state|phenotype|genotype|tissue|histology|title|description"
        r"|source|annotation|guide|perturbation|response|outcome|characteristics"
    )
    UNIT = (
        r"(donor|subject|subj|patient|participant|individual|person|animal|mouse|rat|cage|litter|family"
        r"|specimen|(bio)?sample|ident|(cell)?line|clone|embryo|plant|tank|well|unit|replicate|rep)"
        r"s?(id|no|nr)?"
    )
    BATCH = rf"({BATCH_GROUPS}|{BATCH_ANNOTATIONS}|{_OTHER_BATCHES})(id|no|nr)?"
    UNKNOWN = r".*"


def words(name: str) -> list[str]:
    """The words of a name such as "donorID" or "n_genes", in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def role_of(name: str) -> Role:
    text = " ".join(words(name))
    return next(role for role in Role if re.search(rf"(^| )({role.value})( |$)", text))
