"""From the user's contrast to a weight for each group."""

import csv
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from oocore.errors import InputError, listing
from oocore.study.labels import chosen_levels

_EXAMPLE = '{"treated": 1, "control": -1} (--contrast treated=1,control=-1)'


def contrast_weights(contrast: Any, groups: Sequence[Any]) -> np.ndarray:
    """The weight of each group, from a mapping, or from text such as ``"a=1,b=-1"`` or ``"a - b"``."""
    if isinstance(contrast, str):
        contrast = _parsed(contrast, [str(label) for label in groups])
    if not isinstance(contrast, Mapping | pd.Series) or not len(contrast):
        raise InputError(f"contrast must give the weights of some groups, as in {_EXAMPLE}.")
    given = dict(contrast)
    weights = np.zeros(len(groups))
    for label, weight in zip(chosen_levels(list(groups), list(given)), given.values(), strict=True):
        weights[list(groups).index(label)] = _number(weight)
    if not weights.any() or abs(weights.sum()) > 1e-9 * abs(weights).sum():
        raise InputError(
            f"The weights of a contrast must add up to 0 and not all be 0, as in {_EXAMPLE}, and these add "
            f"up to {weights.sum():g}. Write a third as 1/3. To test one group's mean against 0, select it "
            '(--where) and give formula="1".'
        )
    return weights


def contrast_text(weights: np.ndarray, groups: Sequence[Any]) -> str:
    """The contrast as a sum, with the groups that count positively first."""
    text = ""
    for place in np.argsort(weights <= 0, kind="stable"):
        if weights[place]:
            size = "" if abs(weights[place]) == 1 else f"{abs(weights[place]):.4g} x "
            text += f" {'+' if weights[place] > 0 else '-'} {size}{groups[place]}"
    return text.removeprefix(" + ")


def _parsed(text: str, labels: list[str]) -> dict[str, Any]:
    # Labels may hold dashes themselves, so a difference is cut where both sides are labels.
    cuts = [(text[:at].strip(), text[at + 1 :].strip()) for at, sign in enumerate(text) if sign == "-"]
    differences = [
        (first, second) for first, second in cuts if first != second and {first, second} <= {*labels}
    ]
    if len(differences) == 1:
        return dict(zip(differences[0], (1, -1), strict=True))
    entries = [entry.rpartition("=") for entry in next(csv.reader([text], skipinitialspace=True), [])]
    weights = {label.strip(): weight for label, equals, weight in entries if equals}
    if len(weights) < len(entries):
        raise InputError(
            f"The contrast {text!r} cannot be read. Name each group once with its weight, as in {_EXAMPLE}, "
            f"or write a difference of two. The groups are {listing(labels, 20)}."
        )
    return weights


def _number(weight: Any) -> float:
    """A weight as a number. Text may be a fraction."""
    numerator, _, denominator = str(weight).partition("/")
    try:
        number = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"The weights of a contrast must be numbers, as in {_EXAMPLE}, not {weight!r}.")
    return number
