"""Decide which way a table lies, and which of its columns and rows are not measurements."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oocore.errors import listing, unknown
from oocore.io import vocabulary as words
from oocore.io.annotations import id_text, is_id_name, simplified
from oocore.io.cells import flags
from oocore.io.grid import Table
from oocore.io.joining import id_columns
from oocore.io.numerals import MISSING, NUMBER, TEXT, NumberFormat
from oocore.io.request import OrientationError, Request, option

MOST_ANNOTATIONS = 1000
_EDGE = 50
_CELLS_SEEN = 300_000


@dataclass
class Layout:
    """Where the samples are, and what is kept as text.

    `guessed` are the text columns that only their first cells marked as such, to be checked when all is read.
    """

    orientation: str
    text: list[int]
    ids: int | None = None
    guessed: list[int] = field(default_factory=list)
    leading_rows: int = 0
    named_rows: tuple[str, ...] = ()
    from_lengths: bool = False


class _Preview:
    """The first rows of a table."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        parts, room = [], max(3 if table.width < 2_000_000 else 1, _CELLS_SEEN // table.width)
        for block in table.head:
            rows = block.every_row()[:room]
            parts.append(block.text(rows, np.arange(table.width)))
            room -= len(rows)
        self.cells = pa.concat_arrays(parts)
        self.kinds = table.style.kinds(self.cells).reshape(-1, table.width)
        self.names = pa.array([], pa.string()) if table.names is None else table.names
        near = {*range(min(_EDGE, len(self.names))), *range(max(0, len(self.names) - _EDGE), len(self.names))}
        self.edges = {index: table.name(index) for index in sorted(near)}
        # A text row, such as the groups under the header, must not make every column look like text.
        texts, numbers = (self.kinds == TEXT).sum(axis=1), (self.kinds == NUMBER).sum(axis=1)
        wordy = (texts > texts.min()) & (numbers <= numbers.max() / 10) & (texts > table.width / 2)
        self.leading_rows = int(np.argmin(wordy))

    def column(self, index: int) -> list[str]:
        return self.cells[index :: self.table.width].to_pylist()[self.leading_rows :]

    def named(self, wanted: tuple[str, ...] | list[str]) -> list[int]:
        """The columns that have one of these names, exactly or else but for case and punctuation."""
        exact = np.flatnonzero(flags(pc.is_in(self.names, pa.array(wanted, pa.string())))).tolist()
        rest = set(map(simplified, set(wanted) - {self.table.name(index) for index in exact})) - {""}
        return exact + [index for index, name in self.edges.items() if simplified(name) in rest]

    @cached_property
    def has_text(self) -> np.ndarray:
        return np.asarray((self.kinds[self.leading_rows :] == TEXT).any(axis=0))

    @cached_property
    def sheet_ids(self) -> list[set[str]]:
        sheet = self.request.sheet
        return [set(cells) - {""} for cells in id_columns(sheet, self.request).values()] if sheet else []

    @cached_property
    def listed_names(self) -> np.ndarray:
        """Which columns are named by ids of the sheet."""
        found = [flags(pc.is_in(self.names, pa.array(ids, pa.string()))) for ids in self.sheet_ids]
        return max(found, key=np.sum) if found and len(self.names) else np.zeros(self.table.width, bool)

    @cached_property
    def listed_rows(self) -> tuple[float, int | None]:
        """The largest share of a column's cells that are ids of the sheet, and that column."""
        named = [index for index, name in self.edges.items() if is_id_name(name)]
        named += self.named(list(self.request.sheet.frame)) if self.request.sheet else []
        scored: list[tuple[bool, float, int, int]] = []
        for index in dict.fromkeys([*named, *np.flatnonzero(self.has_text)[:_EDGE].tolist(), 0]):
            cells = [id_text(cell) for cell in self.column(index)]
            share = max((len(ids & set(cells)) for ids in self.sheet_ids), default=0) / len(cells)
            if share > (0 if self.has_text[index] or index in named else 0.75):
                added = words.may_number_rows(self.table.name(index)) and words.counts_up(cells)
                scored.append((not added, share, -len(scored), index))
        return max(scored)[1::2] if scored else (0.0, None)

    @cached_property
    def numeric_names(self) -> np.ndarray:
        return NumberFormat(Request("")).kinds(pc.replace_substring(self.names, ",", ".")) == NUMBER


def plan(table: Table, request: Request, default: str | None = None) -> Layout:
    """The layout of a table, from the options, the sheet, and its names and first rows."""
    preview = _Preview(table, request)
    orientation = request.orientation or _evident_orientation(preview, request) or default
    from_lengths = orientation is None and request.sheet is not None
    if orientation is None:
        orientation = _orientation_from_shape(preview, request)
    if orientation == "rows" and preview.leading_rows:
        column = int(np.argmax((preview.kinds[0] == TEXT) & ~preview.has_text))
        raise request.error(
            f"{table.unit} {table.head[0].lines[0]} holds text such as {preview.cells[column].as_py()!r} "
            "where numbers belong. If it is a second header or a row of units, remove it."
        )
    layout = _columns(preview, orientation, request)
    layout.from_lengths = from_lengths
    if orientation == "columns" and 0 in layout.text:
        labels = preview.cells[0 :: table.width].to_pylist()
        asked = set(map(simplified, request.groups))
        coded = [label for label in labels[: preview.leading_rows + 3] if words.names_groups(label)]
        alike = [label for label in labels[:_EDGE] + labels[-_EDGE:] if simplified(label) in asked]
        layout.leading_rows = preview.leading_rows
        layout.named_rows = (*request.groups, *request.annotations, *coded, *alike, *words.TALLIES)
    elif preview.leading_rows:
        raise request.error("the rows of text under the header have no names. Name them in a first column.")
    return layout


def _evident_orientation(preview: _Preview, request: Request) -> str | None:
    """What the ids of the sheet, the place of the groups, or the name of the first column shows."""
    in_columns = preview.listed_names.sum() / max(1, (~preview.has_text).sum())
    if in_columns < 0.5 and preview.listed_names.any() and preview.numeric_names[preview.listed_names].all():
        in_columns = 0
    in_rows = preview.listed_rows[0]
    if in_columns > 0.75 and in_rows > 0.75:
        raise _doubt(preview, request, "the sheet's ids match both its rows and its columns")
    if in_columns or in_rows:
        return "columns" if in_columns > in_rows else "rows"
    if preview.named(request.groups):
        return "rows"
    labels = preview.cells[0 :: preview.table.width].to_pylist()
    asked = set(map(simplified, request.groups))
    if any(simplified(label) in asked for label in labels[:_EDGE] + labels[-_EDGE:]):
        return "columns"
    if any(words.names_groups(label) for label in labels[: preview.leading_rows]):
        return "columns"
    for index, name in list(preview.edges.items())[:3]:
        if words.names_samples(name) and not preview.leading_rows:
            return "rows"
        if words.names_features(name) and (
            preview.has_text[index] or _reads_as_labels(preview.column(index))
        ):
            return "columns"
    for index, name in preview.edges.items():
        if words.names_groups(name) and len(set(cells := preview.column(index))) <= len(cells) / 2:
            return "rows"
    return None


def _reads_as_labels(cells: list[str]) -> bool:
    """Whether numbers are distinct and whole, as ids are, or in order, as wavelengths are."""
    if all(cell.isdigit() for cell in cells):
        return len(set(cells)) > 0.9 * len(cells)
    return _in_order(cells)


def _in_order(cells: list[str]) -> bool:
    values = NumberFormat(Request("")).parse(pa.array([cell.replace(",", ".") for cell in cells]))
    return values is not None and len(values) > 2 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def _orientation_from_shape(preview: _Preview, request: Request) -> str:
    if request.sheet is not None:
        samples = preview.table.width - len(_columns(preview, "columns", Request(""), quiet=True).text)
        return "columns" if samples == len(request.sheet.frame) else "rows"
    axis = preview.names.filter(preview.numeric_names).to_pylist()[:10_000]
    rows = sum(len(block.lines) for block in preview.table.head)
    if len(axis) > max(0.9 * min(preview.table.width, 10_000), rows) and _in_order(axis):
        request.note(
            "Took the rows as the samples, since the header runs like the axis of a spectrum. "
            f"For the columns, pass {option('orientation', 'columns')}."
        )
        return "rows"
    absent = f"it has no column or row {listing(request.groups)}, and " if request.groups else ""
    raise _doubt(preview, request, f"{absent}nothing shows where the samples are")


def _doubt(preview: _Preview, request: Request, reason: str) -> OrientationError:
    columns = f" The columns are {listing(preview.names[:5].to_pylist())}, ..." if len(preview.names) else ""
    return OrientationError(
        f"{request.name}: {reason}.{columns} If each row is a sample, pass {option('orientation', 'rows')}; "
        f"if each column is, {option('orientation', 'columns')}. Groups that are in another file are given "
        "by samples (--samples)."
    )


def _columns(preview: _Preview, orientation: str, request: Request, quiet: bool = False) -> Layout:
    """Sort the columns into measurements and text."""
    table, in_rows = preview.table, orientation == "rows"
    asked = set(_asked_columns(preview, request, in_rows))
    known = {index for index, name in preview.edges.items() if words.is_annotation(name, orientation)}
    ids = preview.listed_rows[1] if in_rows else None
    if in_rows:
        known |= set(preview.named(list(request.sheet.frame)) if request.sheet else [])
        known |= {
            index for index, name in preview.edges.items() if name == "y" and index in (0, table.width - 1)
        }
        if len(preview.names) > 10 and preview.numeric_names.mean() > 0.9:
            known |= {index for index in preview.edges if not preview.numeric_names[index]}
    first = preview.column(0)
    numbers_rows = words.counts_up(first) and (len(first) > 4 or words.may_number_rows(table.name(0)))
    padded = all(cell.isdigit() for cell in first) and any(len(cell) > 1 and cell[0] == "0" for cell in first)
    if ids is not None or ((numbers_rows or padded) and not preview.has_text[0]):
        known.add(ids or 0)
    if not in_rows:
        known -= set(np.flatnonzero(preview.listed_names).tolist())
    for index in np.flatnonzero(flags(pc.equal(preview.names, ""))).tolist():
        if (preview.kinds[:, index] == NUMBER).any() and not preview.has_text[index] and index > 1:
            raise request.error(f"column {index + 1:,} has numbers and no name. Name it in the header.")
        known.add(index)
    guessed = set(np.flatnonzero(preview.has_text).tolist()) - known - asked
    text = known | asked | guessed
    if not quiet:
        text |= _numbers_among_annotations(preview, text, text - asked, in_rows, request)
    if len(text) > MOST_ANNOTATIONS or len(text) == table.width:
        raise _too_much_text(preview, sorted(guessed), request)
    return Layout(orientation, sorted(text), ids, sorted(guessed))


def _asked_columns(preview: _Preview, request: Request, in_rows: bool) -> list[int]:
    if preview.table.names is None:
        numbers = [int(name) for name in (*request.annotations, *request.groups) if name.isdigit()]
        return [number - 1 for number in numbers if 0 < number <= preview.table.width]
    for name in request.annotations:
        if not preview.named([name]) and (
            in_rows or name not in preview.cells[0 :: preview.table.width].tolist()
        ):
            raise request.error(str(unknown("annotation column", name, preview.edges.values())))
    for name in request.groups if in_rows else ():
        if len(preview.named([name])) > 1:
            raise request.error(f"several columns are called {name!r}. Keep one, and rename the others.")
    return preview.named([*request.annotations, *(request.groups if in_rows else ())])


def _numbers_among_annotations(
    preview: _Preview, text: set[int], found: set[int], in_rows: bool, request: Request
) -> set[int]:
    """The numeric columns that stand among the annotations at the left, before the measurements start."""
    table = preview.table
    worded = [
        index for index in text if preview.has_text[index] and not (preview.kinds[:, index] == NUMBER).any()
    ]
    named = [
        index for index in found if not preview.has_text[index] and (preview.kinds[:, index] != MISSING).any()
    ]
    last = max((index for index in worded + named if index < min(_EDGE, table.width / 3)), default=0)
    among = set(range(last)) - text
    if not in_rows:
        unlisted_first = preview.listed_names[1:].any() and not text and _reads_as_labels(preview.column(0))
        among = {
            index for index in among | ({0} if unlisted_first else set()) if not preview.listed_names[index]
        }
    if among:
        request.warn(
            f"the numeric columns {listing(map(table.name, sorted(among)))} come before the measurements, "
            "and were taken as annotations. To confirm that, name them in annotations (--annotations). If "
            "they are measurements, move them to the right of the other annotations."
        )
    return among


def _too_much_text(preview: _Preview, guessed: list[int], request: Request) -> Exception:
    table = preview.table
    mixed = [index for index in guessed[:10_000] if (preview.kinds[:, index] == NUMBER).any()]
    if not mixed and len(guessed) < 3:
        return request.error(
            f"there are no columns of measurements, only {listing(map(table.name, range(table.width)))}. "
            "Check that this is the data and not the sample sheet, and that commas, semicolons or tabs "
            "separate it."
        )
    column = mixed[0] if mixed else guessed[len(guessed) // 2]
    row = preview.leading_rows + int(np.argmax(preview.kinds[preview.leading_rows :, column] == TEXT))
    line = np.concatenate([block.lines for block in table.head])[row]
    cell = preview.cells[row * table.width + column].as_py()
    if mixed or cell[:1].isdigit():
        return table.text_cell_error(line, column, cell, request)
    return request.error(
        f"its columns hold text, such as {cell[:40]!r} on {table.unit} {line}, and measurements must be "
        "numbers. Check that this is the data and not the sample sheet."
    )
