"""Sample sheets, from any table, a GEO series matrix, a CLS file or a DataFrame."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from oocore.errors import InputError
from oocore.io.base.paths import EXCEL, PARQUET, has_suffix
from oocore.io.base.request import Request, Sheet
from oocore.io.metadata.annotations import distinct_names, simplified, tidy
from oocore.io.readers import excel, gct, geo
from oocore.io.readers.dataframe import with_index_as_columns
from oocore.io.stores.remote import local_file
from oocore.io.tables.annotation_cells import shown_decimal_mark
from oocore.io.tables.cells import choose_delimiter
from oocore.io.tables.decoding import Text
from oocore.io.tables.grid import Table
from oocore.io.tables.header import text_table

LARGEST_SHEET = 256 * 2**20
_ROWS_SEEN = 1000


def read_sheets(sources: Sequence[tuple[Any, str]], of_data: Request) -> list[Sheet]:
    """Read each source under its name. Sheets with the same columns are parts of one, and are stacked."""
    sheets: dict[frozenset[str], Sheet] = {}
    for source, name in sources:
        sheet = read_sheet(source, name, of_data)
        first = sheets.setdefault(frozenset(sheet.frame), sheet)
        if first is not sheet:
            first.name = f"{first.name} with {sheet.name}"
            first.frame = pd.concat([first.frame, sheet.frame], ignore_index=True)
            first.decimal = first.decimal if first.decimal == sheet.decimal else None
    return list(sheets.values())


def read_sheet(source: Any, name: str, of_data: Request) -> Sheet:
    """Read a sheet. Cells from text stay text, so that an id such as 007 keeps its zeros."""
    request = Request(
        name, storage_options=of_data.storage_options, groups=of_data.groups, notes=of_data.notes
    )
    if isinstance(source, pd.Series):
        source = source.to_frame("group" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        sheet = Sheet(name, with_index_as_columns(source))
    elif isinstance(source, str | os.PathLike):
        sheet = _read_file(local_file(source, request), request)
    else:
        raise InputError(
            "samples must be the path of a sheet or a DataFrame, or a list of those, not a "
            f"{type(source).__name__}."
        )
    names = [tidy(column) for column in sheet.frame.columns]
    for group in request.groups:
        if names.count(group) > 1:
            raise request.error(f"several columns are called {group!r}. Keep one, and rename the others.")
    sheet.frame = sheet.frame.set_axis(distinct_names(names), axis="columns")
    for column, dtype in sheet.frame.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            sheet.types[column] = "categorical"
    top = sheet.frame.head(_ROWS_SEEN).to_numpy(object).ravel()
    sheet.decimal = of_data.decimal or shown_decimal_mark(top)
    return sheet


def _read_file(path: os.PathLike[str], request: Request) -> Sheet:
    name = request.name
    if has_suffix(name, EXCEL):
        return Sheet(name, _cells(excel.sheet_table(path, request), request))
    if has_suffix(name, PARQUET):
        from oocore.io.readers.parquet import read_frame

        _check_size(path, request)
        return Sheet(name, read_frame(path, request))
    text = Text(path, request)
    if has_suffix(name, r"cls(\.gz)?"):
        return Sheet(name, gct.read_cls(text, request), is_ordered=True)
    if any(geo.is_series(line) for line in text.peek(2)):
        return Sheet(name, geo.series_samples(text, request))
    _check_size(path, request)
    lines = text.peek(100)
    delimiter = choose_delimiter(lines)
    frame = _cells(text_table(text, request, of_numbers=False), request)
    return Sheet(name, frame, _declared_types(lines, delimiter, frame), delimiter=delimiter)


def _declared_types(lines: list[str], delimiter: str, frame: pd.DataFrame) -> dict[str, str]:
    """The types in the row `#q2:types` of QIIME 2's metadata."""
    for line in lines:
        cells = [cell.strip(' "\r\n').casefold() for cell in line.split(delimiter)]
        if cells[0] == "#q2:types":
            pairs = zip(frame.columns, cells, strict=False)
            return {tidy(name): kind for name, kind in pairs if kind in ("categorical", "numeric")}
    return {}


def _check_size(path: os.PathLike[str], request: Request) -> None:
    if os.path.getsize(path) > LARGEST_SHEET:
        raise request.error(
            f"a sample sheet may have up to {LARGEST_SHEET // 2**20} MiB, and this is larger. "
            "Check that the data and the sheet are not swapped."
        )


def _cells(table: Table, request: Request) -> pd.DataFrame:
    columns = np.arange(table.width)
    cells = [cell for block in table.blocks() for cell in block.text(block.every_row(), columns).to_pylist()]
    names = [table.name(index) for index in range(table.width)]
    if table.width == 1 and names[0] in cells and simplified(names[0]) not in map(simplified, request.groups):
        request.note(f"{request.name} is a list of labels without a header, which became 'group'.")
        return pd.DataFrame({"group": names + cells}, dtype=object)
    frame = pd.DataFrame(np.array(cells, object).reshape(-1, table.width), columns=names, dtype=object)
    return frame.loc[:, (frame != "").any().to_numpy() | (frame.columns != "")]
