"""Group labels as people type them: one group spelled two ways, and the words for a missing label."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from oocore.errors import listing

_NOT_GIVEN = ("available", "applicable", "evaluated", "reported", "collected", "provided", "recorded")
_BRACKETED = ("na", "n/a", "missing", "blank", "null", "unknown", "discrepancy", "pending")
#: What clinical tables and sequence archives write where they have no entry, in lower case.
NO_ENTRY = frozenset(
    [f"not {word}" for word in _NOT_GIVEN]
    + [
        f"{opening}{words}{closing}"
        for opening, closing in ("[]", "()", "<>")
        for words in (*_BRACKETED, *(f"not {word}" for word in _NOT_GIVEN))
    ]
    + ["'--", "restricted access"]
)
# The sequence archives may give a reason, as in "missing: control sample".
_NO_ENTRY_WITH_REASON = re.compile(r"(missing|not (applicable|collected|provided)) ?: ?[a-z].*")
_ABOUT_ALLELES = re.compile(r"(?i)geno|allele|haplo|zygo|^gt$|^rs\d+$")
_NEVER_ALLELES = {"wt", "ko", "ki", "kd", "oe", "no", "hc", "het", "hom", "mut", "wild", "type", "wildtype"}
_NEVER_ALLELES |= {"control", "ctrl", "mutant", "knockout", "null"}


def is_no_entry(label: object) -> bool:
    """Whether a label only says that there is none, as `[Not Available]` does."""
    if not isinstance(label, str):
        return False
    text = " ".join(label.replace("_", " ").split()).casefold()
    return text in NO_ENTRY or _NO_ENTRY_WITH_REASON.fullmatch(text) is not None


def _unspelled(label: object) -> str:
    """A label without its case, its spaces and a full stop."""
    return "".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).rstrip(".")


def any_alike(distinct: Collection[Any]) -> bool:
    """Whether any two of these labels nearly agree. If none do, there is no need to count every sample's."""
    return len(_by_spelling(distinct)) < len(distinct)


def usual_spellings(labels: Iterable[Any], name: str) -> dict[str, str]:
    """The commonest spelling of each label that is a slip for it, as `Control` is for `control`."""
    spellings = _by_spelling(label for label, _ in Counter(labels).most_common())
    sexes = spellings.keys() == {"f", "m"}
    usual: dict[str, str] = {}
    # Labels that would leave a single group are meant to differ.
    for alike in spellings.values() if len(spellings) > 1 else ():
        if (
            len(alike) > 1
            and all(isinstance(x, str) for x in alike)
            and (sexes or not _case_may_matter(alike, name))
        ):
            usual |= dict.fromkeys(alike[1:], alike[0])
    return usual


def merged_warnings(usual: dict[str, str], name: str) -> list[str]:
    """Says which labels were taken as one."""
    return [
        f"In {name}, the labels {listing([kept, *(x for x in usual if usual[x] == kept)])} differ only in "
        f"case or spacing, and were all taken as {kept!r}. If they differ, rename one."
        for kept in dict.fromkeys(usual.values())
    ]


def lookalikes(found: Iterable[Any], used: Collection[Any], role: str) -> list[str]:
    """Warns of labels that are kept apart though they nearly agree, unless they are plainly genotypes."""
    return [
        f"The labels {listing(alike)} differ only in case, spacing or type, and are taken as different "
        f"{role}. If they mean the same, spell them alike."
        for alike in _by_spelling(found).values()
        if len(alike) > 1 and any(label in used for label in alike)
        if not all(isinstance(label, str) and _is_genotype(label) for label in alike)
    ]


def _by_spelling(labels: Iterable[Any]) -> dict[str, list[Any]]:
    spellings = defaultdict(list)
    for label in labels:
        spellings[_unspelled(label)].append(label)
    return spellings


def _case_may_matter(alike: list[str], name: str) -> bool:
    """Whether the labels may be alleles (Aa, phyB) or units (mM), in which a capital changes the meaning."""
    alike = [unicodedata.normalize("NFKC", label) for label in alike]
    if len({"".join(label.split()).rstrip(".") for label in alike}) == 1:
        return False
    split = [re.findall(r"[^\W\d_]+", label) for label in alike]
    if len(set(map(len, split))) > 1:
        split = [["".join(words)] for words in split]
    for place, forms in enumerate(zip(*split, strict=True)):
        word = forms[0].casefold()
        if len(set(forms)) == 1 or word in _NEVER_ALLELES:
            continue
        # Sh2/sh2 names a gene twice.
        twice = any(word == other.casefold() for other in split[0][:place] + split[0][place + 1 :])
        odd = len(word) < 5 and any(form not in (word, word.upper(), word.title()) for form in forms)
        if len(word) < 3 or twice or odd or _is_genotype(word) or _ABOUT_ALLELES.search(name):
            return True
    return False


def _is_genotype(label: str) -> bool:
    """Whether the label is alleles in pairs or more, as AA, A/a, AaBb and Wxwx are."""
    pairs = r"(?:([a-z]{1,3}\d?)(?:[/|]?\1)++[ ;]?)+"
    return label == label.strip() and re.fullmatch(pairs, label[:60].casefold()) is not None
