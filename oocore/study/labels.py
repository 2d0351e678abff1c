"""One label for each sample, from any form in which the user gives them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing, unknown, warn
from oocore.io.metadata.annotations import id_text, is_whole
from oocore.io.metadata.crossing import columns_named, crossed_labels, unknown_part
from oocore.io.metadata.ids import match_ids
from oocore.io.metadata.spellings import any_alike, is_no_entry, merged_warnings, usual_spellings

Labelled = xr.DataArray | xr.Dataset


def annotation_names(data: Labelled) -> list[str]:
    """The names of the coordinates that say something of each sample."""
    return [str(name) for name, item in data.coords.items() if item.dims == ("sample",) and name != "sample"]


def sample_ids(data: Labelled) -> pd.Index:
    """The samples' ids, or their positions if they have none."""
    ids = _plain(data["sample"].values) if "sample" in data.coords else range(data.sizes["sample"])
    return pd.Index(ids, name="sample")


def per_sample(data: Labelled, given: Any, role: str) -> pd.Series:
    """One label for each sample, indexed by its id. Empty text and `[Not Available]` are missing labels.

    `given` is the name of a column, a crossing such as ``"a:b"``, or the labels themselves. `role` is the
    argument that it came in, for messages.
    """
    if isinstance(given, str):
        return _column(data, given, role)
    name = str(getattr(given, "name", None) or role)
    return _tidied(_in_sample_order(data, given, role), name, role)


def _column(data: Labelled, name: str, role: str) -> pd.Series:
    known = annotation_names(data)
    parts = columns_named(name, known)
    if parts is None:
        raise unknown(f"sample coordinate for {role}", unknown_part(name, known), known)
    ids = sample_ids(data)
    columns = [_tidied(pd.Series(_plain(data[part].values), ids), part, role) for part in parts]
    return columns[0] if len(columns) == 1 else crossed_labels(columns, name)


def _in_sample_order(data: Labelled, given: Any, role: str) -> pd.Series:
    """Labels that were given as values. They are matched by id where both sides have ids."""
    ids = sample_ids(data)
    match_by_id = "sample" in data.coords
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = pd.Series(_plain(given.values), _plain(given[given.dims[0]].values))
    elif isinstance(given, Mapping):
        given = pd.Series(given)
        match_by_id = True
    if isinstance(given, pd.Series) and match_by_id:
        given = _aligned(given, _ids_like(given.index, data, ids), role)
    if isinstance(given, xr.DataArray | np.ndarray) or hasattr(given, "dask"):
        given = _plain(given)
    if getattr(given, "ndim", 1) != 1 or not isinstance(given, Iterable) or isinstance(given, set):
        raise InputError(f"{role} must be the name of a coordinate, or one label for each sample.")
    labels = pd.Series(given)
    if len(labels) != len(ids):
        raise InputError(
            f"There are {len(labels):,} labels in {role} for {len(ids):,} samples. Give one for each "
            "sample, and check that the samples are the rows."
        )
    return labels.set_axis(ids)


def _tidied(labels: pd.Series, name: str, role: str) -> pd.Series:
    """The labels with NaN for the words that mean none, and with one spelling for each."""
    if role != "covariates" and labels.hasnans and labels.dtype == float and is_whole(labels.to_numpy()):
        # The groups 1 and 2 must not become 1.0 and 2.0 because a third sample has none.
        return labels.astype("Int64").astype(object).mask(labels.isna(), np.nan)
    if labels.dtype.kind != "O":
        return labels
    try:
        distinct = labels.unique()
    except TypeError:
        raise InputError(f"Each label in {role} must be a single value, such as text or a number.") from None
    texts = [label for label in distinct if isinstance(label, str)]
    if gaps := [text for text in texts if not text.strip() or is_no_entry(text)]:
        labels = labels.mask(labels.isin(gaps))
    if not any_alike(texts):
        return labels
    usual = usual_spellings(labels.dropna(), name)
    warn(*merged_warnings(usual, role if name == role else repr(name)))
    for slip, label in usual.items():
        labels = labels.mask(labels == slip, label)
    return labels


def _plain(values: Any) -> np.ndarray:
    """The values as a NumPy array, with Python's strings for text and NaN for what is masked."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(object), np.nan)
    values = np.asarray(values)
    if values.dtype.kind == "S":
        values = np.char.decode(values)
    return values.astype(object) if values.dtype.kind in "TU" else values


def _ids_like(index: pd.Index, data: Labelled, ids: pd.Index) -> pd.Index:
    """The samples' ids, or the index of the DataFrame that they came from if the labels have that."""
    if "index" not in annotation_names(data):
        return ids
    rows = pd.Index(_plain(data["index"].values), name="sample")
    texts = set(map(id_text, index))
    by_row = texts.issuperset(map(id_text, rows))
    by_id = texts.issuperset(map(id_text, ids))
    # Ids that are numbers may also be numbers of rows, and a column of the frame is indexed by those.
    return rows if by_row and not (by_id and index.name is not None) else ids


def _aligned(labels: pd.Series, ids: pd.Index, role: str) -> pd.Series:
    """The labels in the order of the ids."""
    index = labels.index.to_flat_index()
    if index.equals(ids):
        return labels
    ours = pd.Index([id_text(label) for label in ids])
    theirs = pd.Index([id_text(label) for label in index])
    if isinstance(labels.index, pd.MultiIndex) and ours.equals(theirs):
        return labels
    # An id that comes again with the same label, as for another lane, is one sample.
    first = ~pd.DataFrame({"id": theirs, "label": labels.to_numpy().astype(str)}).duplicated().to_numpy()
    labels = labels[first]
    theirs = theirs[first]
    if repeated := [*theirs[theirs.duplicated()], *ours[ours.duplicated()]]:
        raise InputError(
            f"The sample ids {listing(dict.fromkeys(repeated))} are repeated, so {role} cannot be matched by "
            "id. Make the ids unique, or give a plain list in the order of the samples."
        )
    # Row numbers are no ids, and must not pass for ids that are text.
    numbered = index.name is None and index.equals(pd.RangeIndex(len(index))) and ids.dtype.kind == "O"
    match = match_ids(ours, [] if numbered else theirs)
    if absent := [label for label in ours if label not in match.partners]:
        raise InputError(
            f"The labels in {role} are for other samples: there is none for {listing(absent, 5)}, "
            f"and they are indexed by {listing(index, 3)}. Index them by sample id, or give a plain list "
            "(labels.to_numpy()) to match them by position."
        )
    if match.overlooked:
        warn(f"The ids in {role} were matched to the samples apart from {match}.")
    return labels.iloc[theirs.get_indexer([match.partners[label] for label in ours])]


def chosen_levels(found: list[Any], levels: Any) -> list[Any]:
    """The labels that `levels` names, in its order."""
    is_one = isinstance(levels, str) or not isinstance(levels, Iterable)
    chosen = []
    for level in [levels] if is_one else levels:
        label = _label_named(found, level)
        if label in chosen:
            raise InputError(f"The level {str(level)!r} is given twice. Name each group once.")
        chosen.append(label)
    return chosen


def _label_named(found: list[Any], level: Any) -> Any:
    """The label that a level stands for. Text may stand for a number, as it must on the command line."""
    matches = [label for label in found if label == level]
    matches += [label for label in found if str(label) == str(level)]
    with suppress(TypeError, ValueError):
        matches += [label for label in found if not isinstance(label, str) and label == float(level)]
    if not matches:
        raise unknown("level", level, found)
    return matches[0]


def as_python(label: Any) -> Any:
    """A NumPy scalar as Python's own type, which prints and is stored plainly."""
    return label.item() if hasattr(label, "item") else label
