"""Sample annotations: tidy their text, and give them types that any store can hold."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import listing
from oocore.io.base.request import Request
from oocore.io.metadata.spellings import is_no_entry

# "None" and "-" are not here: as labels they usually mean no treatment, or negative.
_MISSING_LABELS = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", "n.a.", "#na", "\\n", ".", "?"}
_SPREADSHEET_ERROR = re.compile(
    r"#(div/0!|value!|ref!|name\?|num!|null!|spill!|calc!|error!|nv|wert!|zahl!|bezug!|valeur!|##+)|err:5\d\d"
)
_ANY_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+][0-9]+)?")
_ID_NAME = re.compile(
    r"|id|ids|name|index|unnamed0|rownames|geoaccession|barcode|run"
    r"|(sample|subject|patient|participant|specimen|cell|animal|mouse)s?(id|ids|name|no|number|code)?"
)
MOST_INDEXED_LABELS = 1_000_000
#: The attribute of a coordinate whose sheet declares it to be "categorical" or "numeric".
DECLARED_TYPE = "declared_type"


def simplified(name: object) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def is_id_name(name: object) -> bool:
    """Whether a column of this name usually identifies samples."""
    return _ID_NAME.fullmatch(simplified(name)) is not None


def tidy(text: object) -> str:
    """Text in one Unicode form, with single spaces and none around it."""
    return " ".join(unicodedata.normalize("NFC", str(text)).replace("\u200b", "").split())


def id_text(value: object) -> str:
    """An id as text, whatever type it was stored with."""
    if type(value) is str and value.isascii() and value.isalnum():
        return value
    if isinstance(value, tuple):
        return "_".join(map(id_text, value))
    if isinstance(value, bytes):
        return tidy(value.decode(errors="replace"))
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    return "" if value is None or value is pd.NA or value is pd.NaT else tidy(value)


def parse_annotation(cells: Iterable[object]) -> np.ndarray:
    """Cells of text as numbers if they all are plainly so, else as labels. Missing ones become NaN."""
    texts = [id_text(cell) for cell in cells]
    gaps = _gaps(set(texts))
    missing = [text in gaps for text in texts]
    labels = np.array([np.nan if gap else text for text, gap in zip(texts, missing, strict=True)], object)
    present = {text for text, gap in zip(texts, missing, strict=True) if not gap}
    if not present or not all(map(_PLAIN_NUMBER.fullmatch, present)):
        return labels
    numbers = labels.astype(float)
    if np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**53)):
        return numbers.astype(np.int64)
    # Labels such as the visits 1.1 and 1.10 must not merge.
    return numbers if len(set(map(float, present))) == len(present) else labels


def _gaps(texts: set[str]) -> set[str]:
    """Those of a column's distinct cells that stand for no value."""
    gaps = set()
    for text in texts:
        plain = text.casefold()
        if plain in _MISSING_LABELS or _SPREADSHEET_ERROR.fullmatch(plain) or is_no_entry(text):
            gaps.add(text)
    # Beside a single other label, such as "present", the word is a finding.
    worded = {text for text in texts if text.casefold() == "missing"}
    return gaps | worded if len(texts - gaps - worded) > 1 else gaps


def text_among_numbers(labels: Iterable[object]) -> list[str]:
    """The distinct cells that are text, in a column of which most are numbers."""
    counts = Counter(filter(None, map(id_text, labels)))
    odd = [text for text in counts if not _ANY_NUMBER.fullmatch(text)]
    n_odd = sum(counts[text] for text in odd)
    return odd if n_odd < counts.total() / 2 and len(counts) - len(odd) > 1 else []


def is_whole(values: np.ndarray) -> bool:
    """Whether the values are floats that integers could hold, but for any gaps."""
    if values.dtype.kind != "f":
        return False
    known = values[~np.isnan(values)]
    return bool(len(known) and (np.abs(known) < 2**53).all() and (known == np.round(known)).all())


def plain_values(values: pd.Series | pd.Index | np.ndarray) -> np.ndarray:
    """A column as a NumPy array that any store can hold, with NaN for what is missing."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        return np.char.decode(values, errors="replace").astype(object)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind not in "OUT":
        return np.asarray(values)
    labels = np.array(values.astype(object), dtype=object)
    if pd.api.types.infer_dtype(labels, skipna=False) == "string":
        return labels
    labels[pd.isna(labels)] = np.nan
    return pd.Series(labels).infer_objects().to_numpy()


def distinct_names(names: Iterable[str], taken: Iterable[object] = ()) -> list[str]:
    """The names, with a number added to those already used."""
    used, distinct = set(taken), []
    for name in names:
        candidate, count = name, 1
        while candidate in used:
            count += 1
            candidate = f"{name}_{count}"
        used.add(candidate)
        distinct.append(candidate)
    return distinct


def add_replicate_groups(data: xr.DataArray, name: str, request: Request) -> None:
    """Add the coordinate `<name>_group` if the labels are a few names followed by replicate numbers."""
    ending = r"(?i)[\s_,.#(-]*((?<![a-z])(bio(logical)?[\s_]*)?(rep(licate)?|r))?[\s_.#-]*\d+\)?$"
    stems = [re.sub(ending, "", str(label)) for label in data[name].values]
    sizes = Counter(stems)
    if len(sizes) > 1 and min(sizes.values()) > 1 and "" not in sizes and f"{name}_group" not in data.coords:
        data.coords[f"{name}_group"] = ("sample", np.array(stems, object))
        request.note(
            f"'{name}_group' is {name!r} without its replicate number: {listing(sizes)}. "
            "Check that these are your groups before using it."
        )
