"""Kraken's report on one sample, which Bracken writes too: a row for each taxon seen, at every rank."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import xarray as xr

from oocore.arrays import as_dask
from oocore.errors import listing, unknown
from oocore.io.base.request import QuantityError, Request, option
from oocore.io.tables.cells import choose_delimiter, split_rows
from oocore.io.tables.decoding import Text
from oocore.io.tables.grid import Table, rectangular
from oocore.io.tables.numerals import NumberFormat
from oocore.io.tables.parsing import as_annotation, numbers_of

_RANKS = {"species": "S", "genus": "G", "family": "F", "order": "O", "class": "C", "phylum": "P"}
_DIRECT = "direct"
_UNCLASSIFIED = "U"
# A row has the clade's percentage, its reads, and the reads of the taxon itself. Two counts of minimizers
# may follow. It ends with the rank, the taxon's id and its name.
_CLADE_READS = 1
_OWN_READS = 2
_NEXT = r" *[\t,;|] *"
_NUMBERS = rf" *\d+(?:[.,]\d+)?%?(?:{_NEXT}\d[\d.eE+]*){{2,4}}"
_ROW = re.compile(rf"{_NUMBERS}{_NEXT}(?P<rank>[URDKPCOFGS]\d*|-){_NEXT}(?P<id>\d+)(?:\.0)?{_NEXT}.+")
# The ranks and ids of unclassified reads, of the root (which Kraken 1 gives no rank), and of bacteria.
_TOPS = {("U", "0"), ("R", "1"), ("-", "1"), ("D", "2")}
_READ = re.compile(r"[CU]\t[^\t]+\t[^\t]+\t\d+(\|\d+)?\t(\w+:|$).*")
_LINES_SEARCHED = 12


def is_report(lines: Sequence[str]) -> bool:
    """Whether a file that starts with these lines is a report, perhaps under a title or a header."""
    top = [line for line in lines[:_LINES_SEARCHED] if line.strip()]
    rows = [row for row in map(_as_row, top) if row]
    # Other tables may have such columns, but they do not start at the top of the taxonomy.
    has_top = any((row["rank"], row["id"]) in _TOPS for row in rows)
    has_root = any(line.rstrip().endswith("root") for line in top)
    return len(rows) >= len(top) / 2 > 0 and (has_top or has_root)


def refuse_list_of_reads(first_line: str, request: Request) -> None:
    """Refuse Kraken's other output, which has a row for each read."""
    if _READ.fullmatch(first_line):
        raise request.error(
            "this is Kraken's list of reads, which has no counts. Give the files that kraken2 writes with "
            "--report."
        )


def read_report(text: Text, request: Request) -> xr.DataArray:
    """The reads of each clade at one rank, or those of every taxon itself, so that none counts twice."""
    request.accept("a Kraken report", "quantity")
    quantity = (request.quantity or "species").lower()
    if quantity not in (*_RANKS, _DIRECT):
        raise QuantityError(f"{request.name}: {unknown('quantity of Kraken', quantity, (*_RANKS, _DIRECT))}")
    reads, ranks, ids, names = _columns(text, _OWN_READS if quantity == _DIRECT else _CLADE_READS, request)
    if quantity == _DIRECT:
        kept = ranks != _UNCLASSIFIED
        what = "the reads that it gave to each taxon itself"
    else:
        kept = ranks == _RANKS[quantity]
        what = f"the reads of each {quantity}"
    if not kept.any():
        present = [rank for rank, code in _RANKS.items() if code in ranks]
        way_out = f", or choose another rank, as in {option('quantity', present[0])}" if present else ""
        raise QuantityError(f"{request.name}: this Kraken report has no {quantity}. Leave it out{way_out}.")
    if np.isnan(reads[kept]).any():
        lacking = listing(names[kept & np.isnan(reads)], 3)
        raise request.error(f"this Kraken report has no count for {lacking}. Copy or write it again.")
    others = [name for name in (*_RANKS, _DIRECT) if name != quantity]
    request.note(
        f"Recognised a Kraken report, and read {what}; quantity (--quantity) can also name {listing(others)}."
    )
    request.parsed = True
    request.omits_zeros = True
    coordinates = {
        "sample": np.array(["reads"], object),
        "feature": names[kept],
        "taxonomy_id": ("feature", as_annotation(pa.array(ids[kept]))),
    }
    values = as_dask(reads[None, kept])
    return xr.DataArray(values, coordinates, ("sample", "feature"), attrs={"quantity": quantity}).rename(None)


def _as_row(line: str) -> re.Match[str] | None:
    return _ROW.fullmatch(line.replace('"', ""))


def _columns(text: Text, column: int, request: Request) -> list[np.ndarray]:
    """One column of reads, and the rank, the id and the name of each row."""
    while not _as_row(text.peek(1)[0]):
        if skipped := (text.pop() or "").strip():
            if re.match(r"\d+\.\d\d\t", skipped):
                raise request.error(f"line {text.line - 1} of this Kraken report is damaged. Write it again.")
            request.note(f"Skipped a line above the report: {skipped[:60]!r}.")
    delimiter = choose_delimiter(text.peek(100))
    batches = list(split_rows(text.blocks(), delimiter, request))
    width = int(batches[0].reaches()[0])
    if width not in (6, 8):
        raise request.error(f"a Kraken report has 6 or 8 columns, and this has {width}. Give it as written.")
    table = Table(None, width, [], iter(()), NumberFormat(request))
    parts = []
    for rows in batches:
        block = rectangular(rows, width, request)
        reads = numbers_of(table, block, block.every_row(), np.array([column]), request)
        labels = [np.array(block.column(index).to_pylist(), object) for index in range(width - 3, width)]
        parts.append([reads.ravel(), *labels])
    return [np.concatenate(each) for each in zip(*parts, strict=True)]
