"""Read the cells of an annotation as numbers, by the rules for a table's own, or else as labels."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from oocore.errors import InputError
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text, parse_annotation
from oocore.io.tables.numerals import MISSING, NUMBER, NumberFormat, infer_format

# As labels, these usually mean no treatment, or negative.
_MAY_BE_LABELS = ("none", "-", "--", "–", "—")
# Zeros in front, more digits than a float holds, and wells such as 1E3 belong to ids.
_CODE = re.compile(r"[-+]?0\d.*|\d{16,}|\d+[eE]\d+")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SPACED_THOUSANDS = re.compile(r"[-+−]?[1-9]\d?\d?([ '’]\d\d\d)+([.,]\d+)?")
_PLAIN_DECIMAL = re.compile(r"[-+−]?(?:\d+([.,])(?:\d\d?|\d{4,})|0([.,])\d+)")
_MAY_BE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d?\d?[.,]\d\d\d")


def shown_decimal_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark of the numbers that leave no doubt of it, if they all have the same."""
    found = (_PLAIN_DECIMAL.fullmatch(cell) for cell in cells if isinstance(cell, str))
    marks = {number[1] or number[2] for number in found if number}
    return marks.pop() if len(marks) == 1 else None


def annotation_values(
    cells: Sequence[object] | pd.Series,
    missing_value: str | None = None,
    decimal: str | None = None,
    delimiter: str = "\t",
) -> np.ndarray:
    """Numbers if every cell is one or is missing, and else labels. What is missing becomes NaN.

    `decimal` settles numbers such as 1,234, which stay text without it. A code for a missing value that is a
    number is masked later, as in every other format.
    """
    codes, distinct = pd.factorize(np.array([id_text(cell) for cell in cells], object))
    texts = list(distinct)
    if missing_value is not None and not re.fullmatch(r"[-+]?[\d.,]+", missing_value):
        texts = ["" if text.casefold() == missing_value.casefold() else text for text in texts]
    labels = parse_annotation(texts)
    present = ~pd.isna(labels)
    filled = [text for text, is_present in zip(texts, present, strict=True) if is_present]
    numbers = _numbers(filled, len(codes), decimal, delimiter)
    if numbers is None:
        return labels[codes]
    if present.all() and (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all():
        return numbers.astype(np.int64)[codes]
    values = np.full(len(texts), np.nan)
    values[present] = numbers
    return values[codes]


def _numbers(texts: list[str], n_cells: int, decimal: str | None, delimiter: str) -> np.ndarray | None:
    """A column's distinct cells as numbers, or None if they are labels."""
    if not any(text[-1:].isdigit() for text in texts) or any(map(_CODE.fullmatch, texts)):
        return None
    texts = [text.translate(_FULL_WIDTH) for text in texts]
    texts = [re.sub("[ '’]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text for text in texts]
    cells = pa.array(texts, pa.string())
    style = _format_of(texts, decimal, delimiter)
    if style is None:
        return None
    kinds = style.kinds(cells)
    n_numbers = int((kinds == NUMBER).sum())
    are_measured = n_numbers > min(8, max(3, n_cells / 3))
    if not are_measured and any(text.casefold() in _MAY_BE_LABELS for text in texts):
        return None
    numbers = style.parse(cells)
    if numbers is None:
        return None
    # Labels such as the visits 1.1 and 1.10 must not merge, but 8 and 8.0 among measurements are one number.
    known = numbers[kinds != MISSING]
    fractions = known[known != np.round(known)]
    if len(set(fractions)) < len(fractions) and not are_measured:
        return None
    return numbers


def _format_of(texts: list[str], decimal: str | None, delimiter: str) -> NumberFormat | None:
    """The format that a column shows itself, or else the one given. None if that leaves a doubt."""
    marked = [text for text in texts if re.search(r"\d[.,]\d", text)]
    is_doubtful = bool(marked) and all(map(_MAY_BE_THOUSANDS.fullmatch, marked))
    if is_doubtful and decimal is not None:
        return NumberFormat(Request(""), decimal, grouped=True)
    try:
        return infer_format(pa.array(texts, pa.string()), delimiter, Request(""))
    except InputError:
        # Thousands would seldom be in every number, and if they were, only the unit would change.
        all_have_points = all("." in text for text in texts if text[-1:].isdigit())
        return NumberFormat(Request("")) if all_have_points else None
