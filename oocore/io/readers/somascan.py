"""SomaScan's ADAT: a matrix of samples by aptamers, with the annotations of both to its left and above it."""

import csv
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import xarray as xr

from oocore.errors import check_choice, listing
from oocore.io.base.request import Request, option
from oocore.io.metadata.annotations import distinct_names, parse_annotation
from oocore.io.tables.cells import split_rows
from oocore.io.tables.decoding import Text
from oocore.io.tables.grid import Block, Table, rectangular
from oocore.io.tables.numerals import infer_format
from oocore.io.tables.parsing import check_samples, read_table
from oocore.io.tables.schema import Schema

_EVERYTHING = "all"
_CONTROL_SAMPLES = r"(?i)qc|calibrator|buffer|blank"
_CONTROL_APTAMERS = r"(?i)hybridization control.*|non-?biotin|non-?cleavable|spuriomer"
_CUT_SHORT = "this SomaScan file ends before its first sample. Copy or download it again."


def is_adat(lines: Sequence[str]) -> bool:
    """Whether a file that starts with these lines is an ADAT. A checksum may stand before its header."""
    return any(_opens(line, "HEADER") for line in lines[:10])


def read_adat(text: Text, request: Request) -> xr.DataArray:
    """The signal of each aptamer in each sample, without the assay's own controls unless all is asked for."""
    request.accept("a SomaScan file", "variable", "decimal")
    if request.variable is not None:
        check_choice("variable of a SomaScan file", request.variable, [_EVERYTHING])
    while not _opens(_next_line(text, request), "TABLE_BEGIN"):
        pass
    about_samples, about_aptamers, delimiter = _read_heading(text, request)
    n_fields = len(about_samples)
    table = _table(text, [*about_samples, "", *about_aptamers.pop("SeqId")], delimiter, request)
    ids = about_samples.index("SampleId") if "SampleId" in about_samples else None
    # The controls repeat their ids, so those are checked only once the controls are gone.
    trial = request.trial()
    data = read_table(table, Schema("rows", list(range(n_fields)), ids, skipped=[n_fields]), trial)
    for name, cells in zip(distinct_names(about_aptamers, data.coords), about_aptamers.values(), strict=True):
        data.coords[name] = ("feature", parse_annotation(cells))
    request.parsed = True
    request.note("Recognised a SomaScan file. Its values are intensities, which transform log2 suits.")
    if request.variable != _EVERYTHING:
        data = _without_controls(data, request)
    check_samples(data.coords.variables.get("sample"), request)
    if "RowCheck" in data.coords and (n_flagged := np.count_nonzero(data["RowCheck"].values == "FLAG")):
        request.note(f"RowCheck flags {n_flagged:,} of the samples. --where RowCheck=PASS leaves those out.")
    return data


def _opens(line: str, section: str) -> bool:
    return line.lstrip('" ').startswith(f"^{section}")


def _next_line(text: Text, request: Request) -> str:
    """The next line that is not blank."""
    while (line := text.pop()) is not None:
        if line.strip('\t,;|" '):
            return line
    raise request.error(_CUT_SHORT)


def _read_heading(text: Text, request: Request) -> tuple[list[str], dict[str, list[str]], str]:
    """The names of the samples' fields, the aptamers' fields with their cells, and the separator."""
    line = _next_line(text, request)
    # The aptamers' rows start with an empty cell for each field of the samples.
    delimiter = line.lstrip('" ')[0]
    rows = []
    while delimiter in "\t,;|" and not (cells := _cells(line, delimiter))[0]:
        rows.append(cells)
        line = _next_line(text, request)
    corner = next(index for index, cell in enumerate(rows[0]) if cell) if rows else 0
    fields = {row[corner]: row[corner + 1 :] for row in rows if len(row) > corner}
    ids = fields.get("SeqId", [])
    n_aptamers = max((index + 1 for index, cell in enumerate(ids) if cell), default=0)
    if not n_aptamers or not all(ids[:n_aptamers]):
        raise request.error(
            "under ^TABLE_BEGIN, this SomaScan file has no row that gives each aptamer's SeqId. Give the "
            "file as it was delivered."
        )
    about_aptamers = {name: _padded(row, n_aptamers) for name, row in fields.items()}
    return _padded(_cells(line, delimiter), corner), about_aptamers, delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _padded(cells: list[str], length: int) -> list[str]:
    return [cells[index] if index < len(cells) else "" for index in range(length)]


def _table(text: Text, names: list[str], delimiter: str, request: Request) -> Table:
    """The rows of the samples, under these names."""
    batches = split_rows(text.blocks(), delimiter, request)
    first = next(batches, None)
    if first is None:
        raise request.error(_CUT_SHORT)
    head: list[Block] = [rectangular(first, len(names), request)]
    rest = (rectangular(rows, len(names), request) for rows in batches)
    style = infer_format(first.cells[:200_000], delimiter, request)
    return Table(pa.array(names), len(names), head, rest, style)


def _without_controls(data: xr.DataArray, request: Request) -> xr.DataArray:
    """The data without the controls among its samples and aptamers, unless the request is about those."""
    for dim, field, pattern, kind in (
        ("sample", "SampleType", _CONTROL_SAMPLES, "samples"),
        ("feature", "Type", _CONTROL_APTAMERS, "aptamers"),
    ):
        if field not in data.coords or data[field].dims != (dim,) or field in request.groups:
            continue
        types = data[field].values
        is_control = np.array([re.fullmatch(pattern, str(label)) is not None for label in types])
        if is_control.any() and not is_control.all():
            found = listing(dict.fromkeys(types[is_control]))
            request.note(
                f"Left out {is_control.sum():,} control {kind} ({found}); "
                f"{option('variable', _EVERYTHING)} keeps them."
            )
            data = data.isel({dim: np.flatnonzero(~is_control)})
    return data
