"""Settle an opened array's labels: the names that were asked for, and one spelling for each group."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import unknown
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text, is_whole, parse_annotation, plain_values, simplified
from oocore.io.metadata.crossing import columns_named, unknown_part
from oocore.io.metadata.joining import Data
from oocore.io.metadata.spellings import any_alike, is_no_entry, lookalikes, merged_warnings, usual_spellings


def sample_columns(data: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of the coordinates that have a value for each sample, the ids among them."""
    return [str(name) for name, coordinate in data.coords.items() if coordinate.dims == ("sample",)]


def columns_behind(data: xr.DataArray | xr.Dataset, name: str, option: str) -> list[pd.Series]:
    """The column of this name, or those that it crosses. An error mentions the option that named it."""
    known = sample_columns(data)
    names = columns_named(name, known)
    if names is None:
        raise unknown(f"column in {option} (--{option}):", unknown_part(name, known), known)
    return [pd.Series(data[part].values, name=part) for part in names]


def with_step_recorded(data: Data, option: str, text: str, notes: list[str]) -> Data:
    """The data with an option's text in its attributes, after any that a store had, and with more notes."""
    if option in data.attrs:
        text = f"{data.attrs[option]}; {text}"
    return data.assign_attrs({option: text}, notes=[*data.attrs.get("notes", []), *notes])


def with_groups_as_asked(data: Data, request: Request) -> Data:
    """Let a group column be asked for in another case than the file's, where only one can be meant."""
    for name in request.groups:
        alike = [key for key in data.coords if simplified(key) == simplified(name) and key not in data.dims]
        is_found = columns_named(name, list(map(str, data.coords))) is not None
        if not is_found and len(alike) == 1 and alike[0] not in request.groups:
            request.note(f"Took {alike[0]!r} for {name!r}.")
            data = data.rename({alike[0]: name})
    return data


def with_labels_settled(data: Data, request: Request) -> Data:
    """The data with each group spelled one way, and with NaN for the labels that say there is none."""
    code = request.missing_value
    has_groups = bool(request.without_keys().groups)
    for name, coordinate in list(data.coords.items()):
        if coordinate.dims != ("sample",) or name == "sample" or not (code or coordinate.dtype.kind == "O"):
            continue
        labels = given = pd.Series(coordinate.values)
        try:
            distinct = labels.unique()
        except TypeError:
            # Cells that cannot be hashed, such as lists, are no labels.
            continue
        gaps = [label for label in distinct if is_no_entry(label)]
        gaps += _coded_as_missing(list(distinct), str(name), request)
        if gaps:
            labels = pd.Series(parse_annotation(labels.mask(labels.isin(gaps))))
        may_be_groups = name in request.groups or not (has_groups or labels.is_unique)
        if may_be_groups and (gaps or any_alike(distinct)):
            labels = _respelled(labels, str(name), request)
        if labels is not given:
            data = data.assign_coords({name: ("sample", plain_values(labels), coordinate.attrs)})
    return data


def with_whole_numbers(data: Data, before: Data) -> Data:
    """The data with integers in the columns that were floats only for gaps, which have been left out."""
    for name in sample_columns(data):
        values = data[name].values
        if is_whole(values) and not np.isnan(values).any() and before[name].isnull().any():
            data = data.assign_coords({name: ("sample", values.astype(np.int64), data[name].attrs)})
    return data


def _coded_as_missing(labels: list[object], name: str, request: Request) -> list[object]:
    """Those of a column's distinct labels that are the code in `missing_value`."""
    if request.missing_value is None:
        return []
    code = _number(request.missing_value)
    if code is None:
        return [label for label in labels if id_text(label).casefold() == request.missing_value.casefold()]
    coded = [label for label in labels if _number(id_text(label)) == code]
    if not coded:
        return []
    others = {_number(id_text(label)) or id_text(label) for label in labels if label not in coded} - {""}
    # The code for the values may also be a dose of 0, one of the batches 1 to 9, or a sign, -1 or 1.
    if code == 0 or (0 < code < 10 and code - 1 in others) or (abs(code) == 1 and len(others) < 3):
        request.note(
            f"In {name!r}, {id_text(code)} is a value, and not missing. To leave out those samples, pass "
            f'where={{"{name}": "!={id_text(code)}"}} (--where "{name}!={id_text(code)}").'
        )
        return []
    request.note(f"In {name!r}, took {id_text(code)} as missing, as asked.")
    return coded


def _number(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?", text) else None


def _respelled(labels: pd.Series, name: str, request: Request) -> pd.Series:
    usual = usual_spellings(labels.dropna(), name)
    apart = [label for label in labels.dropna().unique() if label not in usual]
    for message in merged_warnings(usual, repr(name)) + lookalikes(apart, apart, f"labels of {name!r}"):
        request.warn(message[0].lower() + message[1:])
    return labels.map(lambda label: usual.get(label, label)) if usual else labels
