"""Labels, numbers and tables as text, the same in a terminal, a plot and a page."""

import unicodedata
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

#: The levels that readers compare a p-value with.
LEVELS = (0.001, 0.01, 0.05)

_HEADINGS = {
    "pvalue": "p-value",
    "adjusted_pvalue": "adjusted p",
    "competitive_pvalue": "competitive p",
    "effect_size": "effect size",
    "sum_of_squares": "sum of squares",
}
# Other numbers are labels, and keep all their digits.
_MEASURED = {
    *("statistic", "effect", "tfce", "sum_of_squares", "r2"),
    *("peak", "volume", "world_x", "world_y", "world_z"),
}
# Control and format characters, lone surrogates, and line and paragraph separators.
_INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# Several scripts need these two format characters to spell ordinary words.
_JOINERS = "\u200c\u200d"


def plain(text: object) -> str:
    r"""Make control characters visible, so that a label cannot move the cursor or reorder a line.

    Examples
    --------
    >>> from oocore.report.cells import plain
    >>> print(plain("\x1b[31mred\n"))
    \x1b[31mred\n
    """
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in _INVISIBLE and character not in _JOINERS
        else character
        for character in (text.decode(errors="backslashreplace") if isinstance(text, bytes) else str(text))
    )


def format_pvalue(pvalue: float) -> str:
    """Three digits, or as many as keep it on its own side of each usual level. It is never 0."""
    if np.isnan(pvalue):
        return "n/a"
    if pvalue < 1e-300:
        return "< 1e-300"
    for digits in range(3, 17):
        text = f"{pvalue:.{digits}g}"
        if all(np.sign(float(text) - level) == np.sign(pvalue - level) for level in LEVELS):
            return text
    return repr(float(pvalue))


def p_equals(pvalue: float, name: str = "p") -> str:
    text = format_pvalue(pvalue)
    return f"{name} {text}" if text.startswith("<") else f"{name} = {text}"


def format_number(value: float) -> str:
    """Four digits, without an exponent for thousands."""
    if np.isnan(value):
        return "n/a"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def format_label(value: Any) -> str:
    """A label with every digit that tells it from its neighbours, and without the noise of rounding."""
    if isinstance(value, tuple):
        return ", ".join(map(format_label, value))
    if isinstance(value, np.float32):
        value = float(str(value))
    if pd.isna(value) is True:
        return ""
    return f"{value:.12g}" if isinstance(value, float) else plain(value)


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool
    #: A label says which row this is, and an annotation tells more about it. The rest are results.
    role: Literal["label", "annotation", "result"] = "result"


def columns(frame: pd.DataFrame) -> list[Column]:
    """The table as text. The index comes first, unless it only numbers the rows."""
    numbered = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    levels = [] if numbered else [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    labels = [replace(_column(values), role="label") for values in levels]
    others = [_column(values) for _, values in frame.items()]
    results = [number for number, name in enumerate(frame.columns) if name in _HEADINGS or name in _MEASURED]
    # Without an index, the columns before the results are what tells the rows apart.
    role: Literal["label", "annotation"] = "annotation" if levels else "label"
    for number in range(min(results, default=0)):
        others[number] = replace(others[number], role=role)
    return labels + others


def _column(values: pd.Index | pd.Series) -> Column:
    name, numeric = "" if values.name is None else str(values.name), values.dtype.kind in "iuf"
    if numeric and name in ("pvalue", "adjusted_pvalue", "competitive_pvalue"):
        cells = [format_pvalue(value) for value in values]
    elif numeric and name == "effect_size":
        cells = ["n/a" if np.isnan(value) else f"{value:.1%}" for value in values]
    elif numeric and name in _MEASURED:
        cells = [format_number(value) for value in values]
    else:
        cells = [format_label(value) for value in (values.to_numpy() if numeric else values)]
    return Column(_HEADINGS.get(name, plain(name)), cells, numeric)
