"""Choose among several columns for each sample: an intensity and a count, or a value and its p-value."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from oocore.errors import listing, unknown
from oocore.io.base.request import QuantityError, Request, option
from oocore.io.metadata.annotations import simplified
from oocore.io.tables.signatures import Signature

# What is measured; what says how well it was measured; and what qualifies either.
_VALUES = (
    "intensity|intensities|ibaq|lfq|maxlfq|counts?|reads|numreads|tpm|fpkm|rpkm|cpm|rpm|beta|signal|area|height"
    "|abundances?|quantity|ratio|peptides|coverage|cov|depth|(?:un)?methylated|meth|expression|expr|values?|num|frac"
    "|conc|concentration|mean|median|score"
)
_SURE_QUALITY = (
    r"det(?:ect(?:ion)?)?[\W_]*p(?:[\W_]*val(?:ue)?s?)?|[pq][\W_]*val(?:ue)?s?|detection|nbeads|narrays|padj|fdr"
    r"|log2?[\W_]*f(?:c|old[\W_]*change)"
)
_QUALITY = rf"{_SURE_QUALITY}|stdev|stderr|sd|sem?|cv|calls?|flags?|error"
_QUALIFIERS = (
    "avg|min|max|raw|norm|normali[sz]ed|log2?|total|unique|razor|combined|spectral|ms|peak|beads?|array|abs"
    "|sequence|corrected|reporter|expected|est|read"
)
_WORD = rf"(?:{_QUALITY}|{_VALUES}|{_QUALIFIERS})"
_PHRASE = rf"{_WORD}(?:[\W_]*{_WORD}){{0,4}}"
_ALONE = re.compile(rf"(?i)({_PHRASE})\W*")
_AFTER = re.compile(rf"(?i)(.+?)[\W_]+({_PHRASE})[)\]]?")
_BEFORE = re.compile(rf"(?i)({_PHRASE})[\W_]+(.+)")

#: The sample of each column that holds one quantity.
Samples = dict[int, str]


@dataclass
class Choice:
    """The columns to read, and those of other quantities. With `only`, no further column is a sample."""

    samples: Samples
    skipped: list[int]
    only: bool


def names_quantity(name: str) -> bool:
    """Whether a column of this name says what was measured, and not in which sample."""
    return _ALONE.fullmatch(name) is not None


def names_quality(name: str) -> bool:
    """Whether a column of this name says how well something was measured."""
    return re.search(rf"(?i)(^|[\W_])({_QUALITY})($|[\W_])", name) is not None


def choose_column(names: dict[int, str], signature: Signature | None, request: Request) -> int:
    """The column of values in a table that is long, or holds one sample."""
    by_name = {simplified(name): index for index, name in names.items()}
    if request.quantity is not None:
        if simplified(request.quantity) not in by_name:
            raise QuantityError(f"{request.name}: {unknown('quantity', request.quantity, names.values())}")
        return by_name[simplified(request.quantity)]
    usual = [
        by_name[key] for key in map(simplified, signature.quantities if signature else ()) if key in by_name
    ]
    offered = usual or [index for index, name in names.items() if not names_quality(name)] or list(names)
    if not offered:
        raise request.error("there is no column of measurements. Check that this is the data.")
    if len(offered) > 1 and (not usual or (signature and signature.choice)):
        raise _ask([names[index] for index in offered], request, signature.choice if signature else "")
    _note(names[offered[0]], [name for index, name in names.items() if index != offered[0]], request)
    return offered[0]


def choose_columns(
    names: Sequence[str], signature: Signature | None, kept: set[int], request: Request
) -> Choice | None:
    """The columns of one quantity, if the table has its samples in columns and names their quantities.

    The columns in `kept` are samples under their own names, whatever those look like.
    """
    found = _by_quantity(dict(enumerate(names)))
    # A sheet that lists whole names, such as "iBAQ S1", has made the choice.
    listed = [key for key, samples in found.items() if len(kept) > 1 and kept <= samples.keys()]
    usual = signature.quantities if signature and not kept else listed if len(found) > 1 else ()
    for quantity in usual if request.quantity is None else [request.quantity]:
        if samples := with_quantity(names, quantity):
            others = {key: x for key, x in found.items() if len(x) > 1 and not x.keys() & samples.keys()}
            _note(quantity, others, request)
            if kept & samples.keys():
                samples = {index: names[index] for index in samples}
            elif signature and signature.affix:
                short = {index: re.sub(signature.affix, "", x) for index, x in samples.items()}
                samples = short if len(set(short.values()) - {""}) == len(short) else samples
            return Choice(samples, [index for each in others.values() for index in each], only=True)
    if request.quantity is not None:
        raise QuantityError(f"{request.name}: {unknown('quantity', request.quantity, found)}")
    free = {key: {i: x for i, x in samples.items() if i not in kept} for key, samples in found.items()}
    return _evident_choice(names, free, request)


def _evident_choice(names: Sequence[str], found: dict[str, Samples], request: Request) -> Choice | None:
    """Quantities count only if they come for the same samples, since a sample may be called `beta_1`."""
    plain = set(names)
    found = {key: samples for key, samples in found.items() if len(samples) > 1}
    sets = {key: set(samples.values()) for key, samples in found.items()}
    beside_plain = [key for key in found if sets[key] <= plain]
    paired = [key for key in found if key in beside_plain or list(sets.values()).count(sets[key]) > 1]
    sure = [key for key in found if re.search(rf"(?i)(^|[\W_])({_SURE_QUALITY})($|[\W_])", key)]
    quality = sure + [key for key in paired if names_quality(key) and key not in sure]
    values = [key for key in paired if key not in quality]
    if len(values) > 1 or set(values) & set(beside_plain):
        unnamed = " To read the columns that name no quantity, leave the others out of the file."
        raise _ask(values, request, more=unnamed if beside_plain else "")
    if not quality:
        return None
    request.note(f"Left out the columns of {listing(quality)}, which are not samples.")
    skipped = [index for key in quality for index in found[key]]
    return Choice(found[values[0]] if values else {}, skipped, only=bool(values))


def _by_quantity(names: dict[int, str]) -> dict[str, Samples]:
    """The columns whose names start or end with the words for a quantity."""
    found: dict[str, Samples] = defaultdict(dict)
    for index, name in names.items():
        # R and pandas number the repeats of a name.
        if (alone := _ALONE.fullmatch(re.sub(r"\.+\d+$", "", name))) and names_quality(alone[1]):
            found[alone[1]][index] = ""
        elif names_quantity(name):
            continue
        elif after := _AFTER.fullmatch(name):
            found[after[2]][index] = after[1]
        elif before := _BEFORE.fullmatch(name):
            found[before[1]][index] = before[2]
    return dict(found)


def with_quantity(names: Sequence[str], quantity: str) -> Samples:
    """The columns whose names are the quantity and a sample, in either order."""
    phrase = r"[\W_]*".join(re.findall(r"[^\W_]+", quantity))
    sides = []
    for pattern, further in (
        (rf"(?i){phrase}[\W_]+(.+)", rf"(?i){_PHRASE}[\W_]+(.+)"),
        (rf"(?i)(.+?)[\W_]+{phrase}[)\]]?", rf"(?i)(.+?)[\W_]+{_PHRASE}"),
    ):
        samples = {i: found[1] for i, name in enumerate(names) if (found := re.fullmatch(pattern, name))}
        # "Intensity" also ends "S1 MaxLFQ Intensity", and "iBAQ" starts "iBAQ peptides".
        every = set(samples.values())
        longer = {x for x in every if (found := re.fullmatch(further, x)) and found[1] in every}
        longer |= {x for x in every if re.fullmatch(rf"(?i)(({_QUALIFIERS}|peptides)[\W_]*)+", x)}
        sides.append({index: sample for index, sample in samples.items() if sample not in longer})
    return max(sides, key=len)


def _note(quantity: str, others: Iterable[str], request: Request) -> None:
    request.quantity_read = quantity
    rest = f"; quantity (--quantity) can also name {listing(others)}" if others else ""
    request.note(f"Read the values of {quantity!r}{rest}.")


def _ask(quantities: Sequence[str], request: Request, reason: str = "", more: str = "") -> QuantityError:
    return QuantityError(
        f"{request.name}: each sample has several values, {listing(quantities)}"
        f"{reason and f', and {reason}'}. Choose one, as in {option('quantity', quantities[0])}.{more}"
    )


def without_quantity(names: Sequence[str]) -> Samples:
    """The sample in each name that also says a quantity, as `S1.counts` does."""
    found = _by_quantity(dict(enumerate(names))).values()
    return {index: sample for samples in found for index, sample in samples.items() if sample}
