"""`where`: keep the samples whose annotations meet some conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from oocore.errors import InputError
from oocore.io.arrays.taking import take_along
from oocore.io.metadata.conditions import Column, describe
from oocore.io.metadata.coordinates import columns_behind, with_step_recorded
from oocore.io.metadata.crossing import crossed_labels
from oocore.io.metadata.joining import Data

# A long list of ids is recorded whole, but a note shows only this many characters of it.
_LONGEST_SHOWN = 200


def select_samples(data: Data, where: Mapping[str, Any]) -> Data:
    """The samples that meet the conditions on every column, in their order. No values are read."""
    chosen = {}
    texts = []
    columns = [_column(data, name) for name in where]
    for column in columns:
        conditions = column.conditions(where[column.name])
        chosen[column.name] = column.meets(conditions)
        texts += describe(column.name, conditions)
    text = "; ".join(texts)
    shown = text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
    kept = np.logical_and.reduce(list(chosen.values()))
    if not kept.any():
        raise _empty_selection(shown, columns, chosen)
    notes = [f"Kept {kept.sum():,} of {len(kept):,} samples, where {shown}."]
    for column in columns:
        lacking = (column.codes < 0) & ~kept & _chosen_by_others(column, chosen)
        if lacking.any():
            notes.append(f"Left out {lacking.sum():,} with no value of {column.name!r}.")
    return with_step_recorded(take_samples(data, np.flatnonzero(kept)), "where", text, notes)


def take_samples(data: Data, rows: np.ndarray) -> Data:
    """The samples at increasing positions. Distances lose the others along both of their dimensions."""
    if isinstance(data, xr.DataArray):
        return take_along(data, "sample", rows)
    others = rows
    if "sample" in data.coords and "other_sample" in data.coords:
        ids = data["sample"].to_index()
        other_ids = data["other_sample"].to_index()
        if not ids.equals(other_ids):
            others = np.flatnonzero(other_ids.isin(ids[rows]))
    return data.isel(sample=rows, other_sample=others)


def _column(data: xr.DataArray | xr.Dataset, name: str) -> Column:
    parts = columns_behind(data, name, "where")
    return Column(name, parts[0] if len(parts) == 1 else crossed_labels(parts, name))


def _chosen_by_others(column: Column, chosen: dict[str, np.ndarray]) -> np.ndarray:
    """The samples that meet the conditions on all the other columns."""
    kept = np.ones(len(column.codes), bool)
    for name, meets in chosen.items():
        if name != column.name:
            kept &= meets
    return kept


def _empty_selection(text: str, columns: list[Column], chosen: dict[str, np.ndarray]) -> InputError:
    """The error lists what each column has, among the samples that the other conditions leave."""
    sentences = []
    for column in columns:
        others = _chosen_by_others(column, chosen)
        if others.any() and not others.all():
            left = Column(column.name, column.values[others])
            sentences.append(f"Where the rest holds, {left.contents()}")
        else:
            sentences.append(column.contents())
    return InputError(f"No sample has {text}. {' '.join(sentences)} Widen where (--where).")
