"""Read a table, by its schema, into a labelled array."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from dask.system import CPU_COUNT

from oocore.errors import listing
from oocore.io.arrays.raw import collect_rows
from oocore.io.base.request import OrientationError, Request, option
from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import (
    MOST_INDEXED_LABELS,
    distinct_names,
    id_text,
    is_id_name,
    parse_annotation,
)
from oocore.io.tables.annotation_cells import annotation_values
from oocore.io.tables.cells import flags
from oocore.io.tables.grid import Block, Table
from oocore.io.tables.numerals import NUMBER, TEXT, matches
from oocore.io.tables.schema import Schema

MOST_ROWS = 20_000_000
_CELLS_IN_FLIGHT = 2_000_000
_NUMBER_IN_DISGUISE = r"^[<>≤≥]? ?[-+−(]?[$€£]? ?[.,]?\d[\d.,'’ \x{a0}\x{202f}]*([eE][-+]?\d+)?[-%€)]?$"
_DATE = r"^\d\d?\.\d\d?\.\d\d(\d\d)?$"


@dataclass
class _Labels:
    """The text of a table: its annotation columns, with their line numbers, and its annotation rows."""

    columns: dict[int, list[pa.Array]]
    lines: list[np.ndarray] = field(default_factory=list)
    rows: list[tuple[str, pa.Array]] = field(default_factory=list)


def read_table(table: Table, schema: Schema, request: Request) -> xr.DataArray:
    """Parse the table once. Its values go to memory if they are few, and else to a temporary file."""
    in_rows = schema.orientation == "rows"
    measured = np.delete(np.arange(table.width), schema.text + schema.skipped)
    labels = _Labels({index: [] for index in schema.text})
    blocks = _values(table, schema, measured, labels, request)
    values = collect_rows(blocks, len(measured), 0 if in_rows else 1, request.name)
    if not len(values):
        raise request.error("there are no rows of numbers below the header. Export or download it again.")
    if schema.from_lengths and request.sheet and values.shape == (len(request.sheet.frame),) * 2:
        raise OrientationError(
            f"{request.name}: the sheet has no ids in common with the table, and fits its rows as well as "
            f"its columns. Pass {option('orientation', 'rows')} or {option('orientation', 'columns')}."
        )
    columns = {index: pa.chunked_array(parts, pa.string()) for index, parts in labels.columns.items()}
    for index in schema.guessed:
        check_is_text(table, index, columns[index], labels.lines, request)
    columns = {index: cells for index, cells in columns.items() if table.name(index) or _any(cells)}
    down, across = ("sample", "feature") if in_rows else ("feature", "sample")
    coordinates = {}
    ids = schema.ids if schema.ids is not None else id_column(table, columns, in_rows, request)
    if ids is not None:
        coordinates[down] = xr.Variable(down, as_ids(columns[ids], down))
    if table.names is not None:
        coordinates[across] = xr.Variable(across, as_ids(table.names.take(measured), across))
    others = [
        (table.name(i), down, cells) for i, cells in columns.items() if i != ids or _asked(table, i, request)
    ]
    others += [(name, across, cells) for name, cells in labels.rows]
    keys = distinct_names([name or "unnamed" for name, _, _ in others], ("sample", "feature"))
    for key, (_, dim, cells) in zip(keys, others, strict=True):
        annotation = _sample_annotation(cells, table, request) if dim == "sample" else as_annotation(cells)
        coordinates[key] = xr.Variable(dim, annotation)
    request.note(f"The samples are in {schema.orientation}.")
    if columns:
        names = [table.name(index) or "(unnamed)" for index in columns]
        request.note(f"Took the columns {listing(names, 20)} as annotations, not measurements.")
    if labels.rows:
        request.note(f"Took the rows {listing(name for name, _ in labels.rows)} as annotations.")
    check_samples(coordinates.get("sample"), request)
    # Given to the constructor, millions of labels would be copied.
    data = xr.DataArray(values if in_rows else values.T, dims=("sample", "feature")).rename(None)
    return data.assign_coords(xr.Coordinates(coordinates, indexes={}))


def too_many_rows(request: Request) -> Exception:
    """The error for a table whose labels alone would crowd the memory."""
    return request.error(
        f"the table has more rows than the limit of {MOST_ROWS:,}. Write the values as Zarr or .npy instead."
    )


def _values(
    table: Table, schema: Schema, measured: np.ndarray, labels: _Labels, request: Request
) -> Iterator[np.ndarray]:
    """The numbers of each block in turn. Threads parse them while the next lines are read and split."""
    pending: deque[Future[np.ndarray]] = deque()
    threads, seen = min(CPU_COUNT, 4), 0
    with ThreadPoolExecutor(threads) as pool:
        for block in table.blocks():
            rows = block.every_row()
            found = _annotation_rows(table, block, schema, seen, request)
            for row, index in found.items():
                at = np.array([row])
                labels.rows.append((block.text(at, np.array([index]))[0].as_py(), block.text(at, measured)))
            if (seen := seen + len(rows)) > MOST_ROWS:
                raise too_many_rows(request)
            rows = np.delete(rows, list(found))
            for index, parts in labels.columns.items():
                parts.append(block.text(rows, np.array([index])))
            if schema.guessed:
                labels.lines.append(block.lines[rows].astype(np.int32))
            pending.append(pool.submit(numbers_of, table, block, rows, measured, request))
            while len(pending) > (threads if table.width < _CELLS_IN_FLIGHT else 0):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _annotation_rows(
    table: Table, block: Block, schema: Schema, seen: int, request: Request
) -> dict[int, int]:
    """The rows of a block that describe the samples, each with the column that names it."""
    if schema.orientation == "rows":
        return {}
    found = dict.fromkeys(range(min(schema.leading_rows - seen, len(block.lines))), 0)
    # Row numbers may stand before the ids.
    naming = schema.text[: 1 + words.may_number_rows(table.name(0))] if schema.ids is None else [schema.ids]
    for index in naming:
        cells = block.column(index)
        marked = matches(cells, f"{words.TALLIES}|{words.SAMPLE_ROWS}")
        marked |= flags(pc.is_in(cells, pa.array(schema.named_rows, pa.string()))) & (index == naming[0])
        for row in np.flatnonzero(marked).tolist():
            if not words.is_named(cells[row].as_py(), request.measurements):
                found.setdefault(row, index)
    return dict(sorted(found.items()))


def numbers_of(
    table: Table, block: Block, rows: np.ndarray, columns: np.ndarray, request: Request
) -> np.ndarray:
    """Some cells of a block as a matrix, or an error that gives the first that is text."""
    values = block.numbers(rows, columns, table.style)
    if values is None:
        cells = block.text(rows, columns)
        position = int(np.argmax(table.style.kinds(cells) == TEXT))
        row, column = divmod(position, len(columns))
        raise table.text_cell_error(block.lines[rows[row]], columns[column], cells[position].as_py(), request)
    return values


def check_is_text(
    table: Table, index: int, column: pa.ChunkedArray, lines: list[np.ndarray], request: Request
) -> None:
    """Refuse a column that was set aside for its text, if it is really numbers with some text among them."""
    cells = column[:200_000].combine_chunks()
    kinds = table.style.kinds(cells)
    texts, numbers = cells.filter(kinds == TEXT), int((kinds == NUMBER).sum())
    if not len(texts):
        return
    disguised = (matches(texts, _NUMBER_IN_DISGUISE) & ~matches(texts, _DATE)).sum()
    if numbers + disguised >= len(texts) - disguised or (numbers and len(texts.unique()) <= 3):
        line = np.concatenate(lines)[np.argmax(kinds == TEXT)]
        raise table.text_cell_error(line, index, texts[0].as_py(), request)


def _any(cells: pa.ChunkedArray) -> bool:
    return bool(pc.any(pc.not_equal(cells, "")).as_py())


def _asked(table: Table, index: int, request: Request) -> bool:
    return table.name(index) in request.groups and table.name(index) != "sample"


def id_column(
    table: Table, columns: dict[int, pa.ChunkedArray], in_rows: bool, request: Request
) -> int | None:
    """The annotation column that best names the rows."""
    ranked = []
    for index, column in columns.items():
        name, cells = table.name(index), column[:10_000].to_pylist()
        # Row numbers have gaps once rows are left out.
        before_ids = not in_rows and index + 1 in columns and words.names_features(table.name(index + 1))
        if words.may_number_rows(name) and (
            words.counts_up(cells) or (before_ids and all(map(str.isdigit, cells)))
        ):
            continue
        distinct = len(set(cells)) == len(cells)
        if in_rows:
            surely = name.lower() in ("id", "sample", "sample_id", "sampleid") and name not in request.groups
            worded = name not in request.groups and parse_annotation(cells).dtype == object
            if (surely and len(set(cells)) > len(cells) / 2) or (distinct and (is_id_name(name) or worded)):
                ranked.append((not surely, not is_id_name(name), index))
        elif index < 2 or words.names_features(name):
            ranked.append((False, False, index))
    return min(ranked)[2] if ranked else None


def as_ids(cells: pa.Array | pa.ChunkedArray, dim: str) -> np.ndarray:
    """Ids stay text, except for an axis of features such as wavelengths."""
    if dim == "sample":
        return np.array([id_text(cell) for cell in cells.to_pylist()], object)
    plain = r"^-?(0|[1-9]\d{0,14})([.,]\d+)?$"
    if matches(cells[:100], plain).all() and matches(cells, plain).all():
        values = pc.replace_substring(cells, ",", ".").cast(pa.float64()).to_numpy()
        steps = np.diff(values)
        if matches(cells, "[.,]").any() and ((steps > 0).all() or (steps < 0).all()):
            return values
    return _strings(cells)


def _strings(cells: pa.Array | pa.ChunkedArray) -> np.ndarray:
    if len(cells) <= MOST_INDEXED_LABELS:
        return np.array(cells.to_pylist(), object)
    # Millions of Python strings would take four times the memory.
    strings = np.empty(len(cells), np.dtypes.StringDType())
    for start in range(0, len(cells), 2**16):
        strings[start : start + 2**16] = cells[start : start + 2**16].to_pylist()
    return strings


def as_annotation(cells: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A column of text as numbers or labels."""
    distinct = cells.unique()
    if len(distinct) > MOST_INDEXED_LABELS:
        return _strings(cells)
    return parse_annotation(distinct.to_pylist())[pc.index_in(cells, distinct).to_numpy()]


def _sample_annotation(cells: pa.Array | pa.ChunkedArray, table: Table, request: Request) -> np.ndarray:
    """What a table says of its samples, with numbers as it writes its measurements."""
    if len(cells) > MOST_INDEXED_LABELS:
        return as_annotation(cells)
    # Points are also the default, so unless they were asked for they do not show what a comma is.
    is_known = table.style.grouped or table.style.decimal == ","
    decimal = table.style.decimal if is_known else None
    return annotation_values(cells.to_pylist(), request.missing_value, decimal)


def check_samples(ids: xr.Variable | None, request: Request) -> None:
    """Warn of repeated ids, and refuse a total among the samples."""
    if ids is None or request.sheet is not None:
        return
    index = pd.Index(ids.values)
    if len(repeated := index[index.duplicated()].unique()):
        request.warn(
            f"the sample ids {listing(repeated)} are repeated. Each row or column counts as a sample. "
            "If this is a long table, name its columns in long (--long SAMPLE,FEATURE)."
        )
    if totals := [label for label in index[-3:] if words.is_tally(str(label))]:
        raise request.error(f"the row {listing(totals)} sums up the others, and is not a sample. Remove it.")
