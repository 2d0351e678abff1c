"""`samples`: make the columns of sample sheets into coordinates of the data."""

import re

import numpy as np
import pandas as pd

from oocore.errors import listing, warn
from oocore.io.base.request import Request, Sheet
from oocore.io.metadata.annotations import (
    DECLARED_TYPE,
    distinct_names,
    id_text,
    parse_annotation,
    plain_values,
    simplified,
    text_among_numbers,
)
from oocore.io.metadata.joining import Data, Rows, rows_by_key, rows_by_position
from oocore.io.metadata.keys import Key, Labelled, find_key
from oocore.io.readers.plink_samples import missing_phenotypes
from oocore.io.selecting import take_samples
from oocore.io.tables.annotation_cells import annotation_values

_PLINK_STATUS = re.compile(r"pheno|status|case|disease|diagnos|affect|trait|^(aff|cc|dx|sex)$")


def join_sheets(data: Data, sheets: list[Sheet], request: Request) -> Data:
    """The data with each column of each sheet as a coordinate."""
    waiting = list(sheets)
    while waiting:
        sheet, key = _next_sheet(data, waiting, request)
        waiting.remove(sheet)
        rows = rows_by_position(data, sheet, request) if key is None else rows_by_key(key, sheet, request)
        data = _with_rows(data, rows, sheet, request)
    return data


def _next_sheet(data: Labelled, sheets: list[Sheet], request: Request) -> tuple[Sheet, Key | None]:
    """The first sheet whose key fits best. One of donors must wait for that which says whose a sample is."""
    found = []
    for sheet in sheets:
        key = find_key(data, sheet, request)
        if key is not None and key.listed.all():
            return sheet, key
        found.append((sheet, key))
    return max(found, key=lambda pair: (pair[1].n_listed if pair[1] else 0, len(pair[0].frame)))


def _with_rows(data: Data, rows: Rows, sheet: Sheet, request: Request) -> Data:
    listed = rows.of_samples >= 0
    if not listed.all():
        data = take_samples(data, np.flatnonzero(listed))
    if rows.ids is not None:
        data = data.assign_coords(sample=rows.ids)
    coordinates = {}
    for name, cells in rows.frame.items():
        if name in rows.key_columns and (name in data.coords or not name):
            continue
        values = _column_values(name, cells, sheet, request, is_key=name in rows.key_columns)
        values = values[rows.of_samples[listed]]
        attrs = {DECLARED_TYPE: sheet.types[name]} if name in sheet.types else {}
        if name in data.dims or (name in data.coords and data[name].dims != ("sample",)) or not name:
            (name,) = distinct_names([name or "unnamed"], [*data.dims, *data.coords, *rows.frame])
        elif name in data.coords and list(map(id_text, data[name].values)) != list(map(id_text, values)):
            request.warn(f"its own {name!r} differs from that in {sheet.name}. The sheet's is used.")
        coordinates[name] = ("sample", values, attrs)
    return data.assign_coords(coordinates)


def _column_values(name: str, cells: pd.Series, sheet: Sheet, request: Request, is_key: bool) -> np.ndarray:
    """A column as numbers or labels, with a note of whatever was not plain."""
    if cells.dtype.kind != "O" or cells.dtype == "category":
        values = plain_values(cells)
    elif is_key:
        values = parse_annotation(cells)
    else:
        values = annotation_values(cells, request.missing_value, sheet.decimal, sheet.delimiter)
        _note_cells(name, cells, values, sheet, request)
    is_plink = "iid" in map(simplified, sheet.frame) or request.name.casefold().endswith(".bed")
    if is_plink and not is_key and values.dtype.kind in "if" and simplified(name) not in ("fid", "iid"):
        return _without_plink_codes(name, values, sheet, request)
    return values


def _note_cells(name: str, cells: pd.Series, values: np.ndarray, sheet: Sheet, request: Request) -> None:
    place = f"{sheet.name}, column {name!r}"
    if values.dtype == object and (odd := text_among_numbers(values)):
        request.note(f"In {place}, {listing(odd, 4)} stand among numbers, so the column is text.")
    if gaps := [text for text in dict.fromkeys(map(id_text, cells[pd.isna(values)])) if text.strip("NAna/")]:
        request.note(f"In {place}, took {listing(gaps, 4)} as missing.")
    if values.dtype != object:
        for row, cell in enumerate(cells):
            if "," in str(cell) and not np.isnan(values[row]):
                request.note(f"In {place}, read {cell!r} as {id_text(values[row])}.")
                break


def _without_plink_codes(name: str, values: np.ndarray, sheet: Sheet, request: Request) -> np.ndarray:
    """In PLINK's files -9 is missing. So is 0 in a status of 1 or 2, but not in a covariate."""
    column = pd.Series(values)
    gaps = missing_phenotypes(column, may_be_status=False)
    as_status = missing_phenotypes(column) & column.notna()
    if _PLINK_STATUS.search(simplified(name)) or request.missing_value == "0":
        gaps = as_status
    elif (as_status != gaps).any() and (name in request.groups or not request.groups):
        warn(
            f"{sheet.name}: {name!r} holds 0, 1 and 2, and its 0 is taken as a value. If it is a status, in "
            "which PLINK takes 0 as missing, call the column 'status', or leave out those samples with "
            f'where={{"{name}": "!=0"}} (--where "{name}!=0").'
        )
    if not gaps.any():
        return values
    codes = listing(map(id_text, column[gaps].unique()))
    request.note(f"In {sheet.name}, column {name!r}, took {codes} as missing, as PLINK does.")
    return column.mask(gaps).to_numpy()
