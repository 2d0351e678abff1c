"""The names and first rows of a table, from which its layout is decided."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from oocore.io.base.request import Request
from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import id_text, is_id_name, simplified
from oocore.io.metadata.id_parts import best_readers, words_of
from oocore.io.metadata.ids import listed, match_ids
from oocore.io.metadata.keys import id_columns, sheet_texts
from oocore.io.tables.cells import flags
from oocore.io.tables.grid import Table
from oocore.io.tables.numerals import MISSING, NUMBER, TEXT, NumberFormat, matches

EDGE = 50
_CELLS_SEEN = 300_000


class Preview:
    """The first rows of a table."""

    def __init__(self, table: Table, request: Request) -> None:
        self.table, self.request = table, request
        self._columns: dict[int, list[str]] = {}
        # One sample's file leaves little to decide, and there may be thousands.
        seen = _CELLS_SEEN // (10 if request.per_file == "sample" else 1)
        parts, room = [], max(3 if table.width < 2_000_000 else 1, seen // table.width)
        for block in table.head:
            rows = block.every_row()[:room]
            parts.append(block.text(rows, np.arange(table.width)))
            room -= len(rows)
        self.cells = pa.concat_arrays(parts)
        #: Whether the table goes on below these rows.
        self.is_partial = table.goes_on() or sum(len(x.lines) for x in table.head) * table.width > len(
            self.cells
        )
        self.kinds = table.style.kinds(self.cells).reshape(-1, table.width)
        self.names = pa.array([], pa.string()) if table.names is None else table.names
        near = {*range(min(EDGE, len(self.names))), *range(max(0, len(self.names) - EDGE), len(self.names))}
        self.edges = {index: table.name(index) for index in sorted(near)}
        # A text row, such as the groups under the header, must not make every column look like text.
        texts, numbers = (self.kinds == TEXT).sum(axis=1), (self.kinds == NUMBER).sum(axis=1)
        wordy = (texts > texts.min()) & (numbers <= numbers.max() / 10) & (texts > table.width / 2)
        self.labels: list[str] = self.cells[0 :: table.width].to_pylist()
        self.leading_rows = int(np.argmin(wordy))
        # Rows of numbers, such as the order of injection, may stand above the row of the groups.
        for row in np.flatnonzero(wordy[:10]).tolist():
            if row >= self.leading_rows and words.is_known(self.labels[row] or "?", request.groups):
                self.leading_rows = row + int(np.argmin(wordy[row:]))
        self.wordy_rows = wordy
        asked = set(map(simplified, (*request.groups, *request.annotations)))
        ends = self.labels[:EDGE] + self.labels[-EDGE:]
        self.asked_rows = [label for label in ends if label and simplified(label) in asked]
        self.kinds[np.isin(self.labels, self.asked_rows), 1:] = MISSING

    def column(self, index: int) -> list[str]:
        """A column's first cells, below any rows of text."""
        if index not in self._columns:
            self._columns[index] = self.cells[index :: self.table.width].to_pylist()[self.leading_rows :]
        return self._columns[index]

    def named(self, wanted: tuple[str, ...] | list[str]) -> list[int]:
        """The columns that have one of these names, exactly or else but for case and punctuation."""
        exact = np.flatnonzero(flags(pc.is_in(self.names, pa.array(wanted, pa.string())))).tolist()
        rest = set(map(simplified, set(wanted) - {self.table.name(index) for index in exact})) - {""}
        found = {index for index, name in self.edges.items() if simplified(name) in rest}
        rest -= {simplified(self.edges[index]) for index in found}
        # Deep in the table, a name in capitals is a gene's.
        deep = pc.and_(
            pc.is_in(pc.utf8_lower(self.names), pa.array(rest, pa.string())),
            pc.invert(pc.utf8_is_upper(self.names)),
        )
        return exact + sorted(found) + np.flatnonzero(flags(deep)).tolist()

    @cached_property
    def has_text(self) -> np.ndarray:
        """Which columns have a cell that is neither a number nor missing."""
        return np.asarray((self.kinds[self.leading_rows :] == TEXT).any(axis=0))

    @cached_property
    def mostly_numbers(self) -> np.ndarray:
        """Which columns have more numbers than text."""
        kinds = self.kinds[self.leading_rows :]
        return np.asarray((kinds == NUMBER).sum(axis=0) > (kinds == TEXT).sum(axis=0))

    @cached_property
    def asked_measurements(self) -> list[int]:
        """The columns that the user says are measurements."""
        names = self.names.to_pylist() if (patterns := self.request.measurements) else []
        return [
            i for i, name in enumerate(names) if words.is_named(name, patterns) and self.mostly_numbers[i]
        ]

    @cached_property
    def values(self) -> np.ndarray:
        """The cells as numbers, with NaN for the others."""
        values, numeric = np.full(self.kinds.size, np.nan), self.kinds.ravel() == NUMBER
        values[numeric] = self.table.style.parse(self.cells.filter(numeric))
        return np.where(np.isfinite(values), values, np.nan).reshape(self.kinds.shape)

    @cached_property
    def is_square(self) -> bool:
        """Whether the rows are labelled as the columns are, as in a matrix of distances."""
        if not 2 < len(self.labels) < len(self.names) < 100_000 or not are_distinct(self.labels):
            return False
        named = len(match_ids(self.labels, self.names[1:].to_pylist()).partners) == len(self.labels)
        return named and (not words.counts_up(self.labels) or not np.nansum(self.values[:, 1:].diagonal()))

    @cached_property
    def sheet_ids(self) -> list[set[str]]:
        """The cells of each column of the sheet that could hold ids."""
        sheet = self.request.sheet
        return [set(cells) - {""} for cells in id_columns(sheet, self.request).values()] if sheet else []

    @cached_property
    def listed_names(self) -> np.ndarray:
        """Which columns are named by ids of the sheet."""
        names = self.names.to_pylist() if self.request.sheet else []
        found = [listed(names, ids) for ids in self.sheet_ids]
        if not any(found):
            found = [self._made_of_sheet_values(names)]
        masks = [flags(pc.is_in(self.names, pa.array(ids, pa.string()))) for ids in found]
        return max(masks, key=np.sum) if names else np.zeros(self.table.width, bool)

    def _made_of_sheet_values(self, names: list[str]) -> set[str]:
        """The names that each spell out a row of the sheet, as `KO_1` does, if most of them do."""
        sheet = self.request.sheet
        if sheet is None or not 0 < len(names) < 2 * len(sheet.frame) + EDGE:
            return set()
        # A name such as KO_1_TPM is an id with a quantity, and is matched once that is taken off.
        header = " ".join(names)
        for ids in self.sheet_ids:
            some = sorted(ids)[:EDGE]
            if sum(label in header and not label.isdigit() for label in some) > len(some) / 2:
                return set()
        for reader in best_readers(names, sheet_texts(sheet))[:1]:
            found = {name for name in names if reader.read(words_of(name)) is not None}
            if len(reader.names) > 1 and len(found) > (~self.has_text).sum() / 2:
                return found
        return set()

    @cached_property
    def listed_rows(self) -> tuple[float, int | None]:
        """The largest share of a column's cells that are ids of the sheet, and that column."""
        named = [index for index, name in self.edges.items() if is_id_name(name)]
        named += np.flatnonzero(self.has_text)[:EDGE].tolist()
        shared = self.named(list(self.request.sheet.frame)) if self.request.sheet else []
        scored: list[tuple[int, float, int, int]] = []
        for index in dict.fromkeys([*named, 0, *shared]):
            cells = [id_text(cell) for cell in self.column(index)]
            share = max((len(listed(cells, ids)) for ids in self.sheet_ids), default=0) / len(cells)
            if share > (0 if index in named else 0.75):
                added = words.may_number_rows(self.table.name(index)) and words.counts_up(cells)
                scored.append((0 if added else 1 + (index in named), share, -len(scored), index))
        return max(scored)[1::2] if scored else (0.0, None)

    @cached_property
    def numeric_names(self) -> np.ndarray:
        """Which columns are named by numbers."""
        return matches(self.names, r"^[-+]?[.,]?\d+[.,]?\d*([eE][-+]?\d+)?$")


def reads_as_labels(cells: list[str]) -> bool:
    """Whether numbers are distinct and whole, as ids are, or in order, as wavelengths are."""
    return are_distinct(cells) if all(cell.isdigit() for cell in cells) else in_order(cells)


def are_distinct(cells: list[str]) -> bool:
    """Whether hardly any cell is repeated."""
    return len(set(cells)) > 0.9 * len(cells)


def in_order(cells: list[str]) -> bool:
    """Whether the cells are numbers that only rise or only fall."""
    values = NumberFormat(Request("")).parse(pa.array([cell.replace(",", ".") for cell in cells]))
    return values is not None and len(values) > 2 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1
