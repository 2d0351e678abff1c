"""Which samples meet the conditions on one column, such as ``["B", "T"]`` or ``">=50"``.

A condition is split into an operator and a value. Nothing is evaluated as code.
"""

import operator
import re
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from oocore.errors import InputError, listing, unknown
from oocore.io.metadata.annotations import id_text
from oocore.io.metadata.crossing import in_order

#: The words for a missing value, each unless the column has it as a label.
MISSING_WORDS = ("NA", "nan", "")

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(r"\s*(<=|>=|==|!=|<|>)\s*(.*?)\s*", re.DOTALL)
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_TRUTHS = {"true": 1, "false": 0}


@dataclass(frozen=True)
class Condition:
    operator: str
    value: Any


class Column:
    """An annotation as its distinct values, the levels, on which conditions are tested."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name = name
        self.values = values
        # A sample without a value has the code -1.
        self.codes, self.levels = pd.factorize(values.to_numpy())

    def conditions(self, wanted: Any) -> list[Condition]:
        """The conditions that a value, a condition in text, or a list of those stands for."""
        items = _as_list(wanted)
        if not items or not all(map(pd.api.types.is_scalar, items)):
            raise InputError(
                f"For {self.name!r}, where (--where) needs a value, a list of values, or a condition such "
                f"as '>=50'. {self.contents()}"
            )
        return [self._condition(item) for item in items]

    def meets(self, conditions: list[Condition]) -> np.ndarray:
        """Which samples have any of the values that are asked for, and meet all the other conditions.

        A sample without a value is chosen only by asking for a missing value.
        """
        # The last place is that of the code -1.
        chosen = np.zeros(len(self.levels) + 1, bool)
        equalities = [condition for condition in conditions if condition.operator == "=="]
        for condition in equalities:
            chosen[self._places_of(condition.value)] = True
        if not equalities:
            chosen[:-1] = True
        for condition in conditions:
            if condition.operator == "!=":
                chosen[self._places_of(condition.value)] = False
            elif condition.operator in _ORDERINGS:
                chosen[:-1] &= self._compared(condition)
        return chosen[self.codes]

    def contents(self) -> str:
        """A sentence on the values that there are."""
        labels = self._labels()
        if not labels:
            return f"{self.name!r} has no values."
        if len(labels) > 12 and self.levels.dtype.kind in "iufMm":
            return f"{self.name!r} runs from {labels[0]} to {labels[-1]}."
        return f"{self.name!r} has {listing(labels, 40)}."

    def missing_word(self) -> str:
        """The word that stands for a missing value in this column."""
        return next((word for word in MISSING_WORDS if word not in self._places_by_text), "")

    def _labels(self) -> list[str]:
        return [id_text(level) for level in in_order(self.values.dropna())]

    def _condition(self, item: Any) -> Condition:
        parts = _CONDITION.fullmatch(item) if isinstance(item, str) else None
        if parts and id_text(item) not in self._places_by_text:
            return Condition(parts[1], parts[2])
        return Condition("==", item)

    @cached_property
    def _places_by_text(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, level in enumerate(self.levels):
            places.setdefault(id_text(level), []).append(place)
        return places

    def _places_of(self, value: Any) -> list[int]:
        """The levels that equal a value, which may be given as text."""
        if pd.isna(value):
            return [-1]
        text = id_text(value)
        if text in self._places_by_text:
            return self._places_by_text[text]
        if text in MISSING_WORDS:
            return [-1]
        # Labels such as "1.1" and "1.10" are not the same, though they read as the same number.
        is_text = any(isinstance(level, str) for level in self.levels)
        if not is_text or isinstance(value, date | np.datetime64):
            with suppress(ValueError):
                levels, typed = self._comparable(value)
                if places := np.flatnonzero(levels == typed).tolist():
                    return places
        raise unknown(f"value of {self.name!r} in where (--where):", text, self._labels())

    def _compared(self, condition: Condition) -> np.ndarray:
        try:
            levels, bound = self._comparable(condition.value)
        except ValueError:
            raise InputError(
                f"where (--where) cannot test {self.name}{condition.operator}{condition.value}: the column "
                f"and the bound must both be numbers, dates such as 2024-03-31, or durations such as "
                f"'3 days'. {self.contents()} Correct the bound, or list the values to keep."
            ) from None
        return np.asarray(_ORDERINGS[condition.operator](levels, bound))

    def _comparable(self, value: Any) -> tuple[Any, Any]:
        """The levels and a value, both as numbers, dates or durations. Raises ValueError if they are not."""
        kind = self.levels.dtype.kind
        if kind == "m":
            return pd.to_timedelta(self.levels), _duration(value)
        if kind in "biuf":
            return self.levels, _number(value)
        if kind != "M":
            with suppress(ValueError):
                return np.array([_number(level) for level in self.levels]), _number(value)
        return _dates(self.levels, value)


def describe(name: str, conditions: list[Condition]) -> list[str]:
    """The conditions as the command line spells them, such as ``cell_type=B,T`` and ``age>=50``."""
    values = [_quoted(condition.value) for condition in conditions if condition.operator == "=="]
    texts = [f"{name}={','.join(values)}"] if values else []
    for condition in conditions:
        if condition.operator != "==":
            texts.append(f"{name}{condition.operator}{_quoted(condition.value)}")
    return texts


def _as_list(wanted: Any) -> list[Any]:
    if isinstance(wanted, Set):
        return sorted(wanted, key=str)
    if hasattr(wanted, "ndim"):
        return list(np.atleast_1d(np.asarray(wanted)))
    if pd.api.types.is_list_like(wanted) and not isinstance(wanted, Mapping):
        return list(wanted)
    return [wanted]


def _quoted(value: Any) -> str:
    text = MISSING_WORDS[0] if pd.isna(value) else id_text(value)
    if re.search('[,;"]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _number(value: Any) -> float:
    """A plain Python number, which NumPy compares in the column's own precision."""
    text = id_text(value)
    if text.casefold() in _TRUTHS:
        return _TRUTHS[text.casefold()]
    with suppress(ValueError):
        return int(text)
    number = float(text)
    if np.isnan(number):
        raise ValueError(text)
    return number


def _duration(value: Any) -> pd.Timedelta:
    """A duration that names its unit. pandas would take a bare number for nanoseconds."""
    if not re.search("[A-Za-z:]", str(value)):
        raise ValueError(value)
    return pd.Timedelta(value)


def _dates(levels: np.ndarray, value: Any) -> tuple[pd.DatetimeIndex, pd.Timestamp]:
    """The levels and a value as dates. They must start with the year, as 03/04 is ambiguous."""
    text = id_text(value)
    texts = [id_text(level) for level in levels]
    if not all(map(_DAY.match, [text, *texts])):
        raise ValueError(text)
    bound = pd.Timestamp(text)
    if bound.tz is None:
        # Without a time zone, the bound is a time on each sample's own clock.
        dates = pd.DatetimeIndex([pd.Timestamp(level).tz_localize(None) for level in texts])
    else:
        dates = pd.to_datetime(texts, format="ISO8601", utc=True)
    # A day stands for the whole of it, so that "<=2024-03-31" includes that afternoon.
    return (dates.normalize() if _DAY.fullmatch(text) else dates), bound
