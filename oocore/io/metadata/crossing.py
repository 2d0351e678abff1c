"""Crossed columns: the name ``"tissue:status"`` stands for every combination of the two that occurs."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from oocore.errors import InputError
from oocore.io.metadata.annotations import id_text

SEPARATOR = ":"


def columns_named(name: str, known: Collection[str]) -> list[str] | None:
    """The columns that a name stands for, or None if it is neither a column nor a crossing of columns.

    A column that really has the name comes first, also as one part of a crossing.
    """
    if name in known:
        return [name]
    pieces = name.split(SEPARATOR)
    for count in reversed(range(1, len(pieces))):
        first = SEPARATOR.join(pieces[:count]).strip()
        rest = columns_named(SEPARATOR.join(pieces[count:]).strip(), known)
        if first in known and rest is not None:
            return [first, *rest]
    return None


def possible_columns(name: str) -> list[str]:
    """Every column that a name could need, the shortest first, for when the columns are not yet known."""
    pieces = name.split(SEPARATOR)
    runs = []
    for length in range(1, len(pieces) + 1):
        for start in range(len(pieces) - length + 1):
            runs.append(SEPARATOR.join(pieces[start : start + length]).strip())
    return [run for run in runs if run]


def unknown_part(name: str, known: Collection[str]) -> str:
    """For a name that stands for no columns, the part of it that an error should point at."""
    parts = [part.strip() for part in name.split(SEPARATOR)]
    if not any(part in known for part in parts):
        return name
    return next((part for part in parts if part not in known), name)


def crossed_labels(columns: Sequence[pd.Series], name: str) -> pd.Series:
    """Labels such as ``"basal:pregnant"``, as categories in the order of the first column, then the next.

    A sample that lacks any of the parts has no label.
    """
    codes = []
    texts = []
    for column in columns:
        levels = in_order(column.dropna())
        codes.append(pd.Index(levels, tupleize_cols=False).get_indexer(column))
        texts.append([id_text(level) for level in levels])
    by_sample = np.column_stack(codes)
    complete = (by_sample >= 0).all(axis=1)
    combinations, which = _distinct_rows(by_sample[complete])
    labels = pd.Index(
        [SEPARATOR.join(text[code] for text, code in zip(texts, row, strict=True)) for row in combinations]
    )
    if labels.has_duplicates:
        raise InputError(
            f"Crossing {name!r} gives the label {labels[labels.duplicated()][0]!r} to two combinations, "
            "because the labels themselves hold colons. Rename those labels."
        )
    crossed = np.full(len(by_sample), -1)
    crossed[complete] = which
    return pd.Series(pd.Categorical.from_codes(crossed, labels), columns[0].index, name=name)


def _distinct_rows(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order, and which of them each row is. `np.unique` is slow to sort whole rows."""
    which = np.zeros(len(codes), np.int64)
    for column in codes.T:
        which, ranked = pd.factorize(which * (column.max(initial=0) + 1) + column, sort=True)
    distinct = np.empty((len(ranked), codes.shape[1]), codes.dtype)
    distinct[which] = codes
    return distinct, which


def in_order(labels: pd.Series) -> list:
    """The distinct labels: in their own order if they are categories, and otherwise sorted."""
    distinct = labels.drop_duplicates()
    try:
        return list(distinct.sort_values())
    except TypeError:
        return sorted(distinct, key=str)
