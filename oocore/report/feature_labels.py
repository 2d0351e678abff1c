"""What to call a feature: its label, and the name that people know it by, such as a gene's symbol."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.report.cells import format_label

# What tools call a column of names, in lower case and without punctuation. The best come first.
_NAME_COLUMNS = (
    r"(gene|hgnc|hugo|mgi)?symbols?",
    r"(pg|external)?gene(s|names?)",
    r"(feature|compound|metabolite)?names?|gene|identifier",
)
_RESULTS = ("statistic", "effect", "standard_error", "mean", "tfce", "pvalue", "adjusted_pvalue")
_MOST_ANNOTATIONS = 4
_LONGEST_TEXT = 40


def name_column(columns: Iterable[Hashable]) -> Hashable | None:
    """The annotation that holds the features' names, if the heading of any says so."""
    spelt = {column: re.sub("[^a-z]", "", str(column).lower()) for column in columns}
    matches = (
        column for pattern in _NAME_COLUMNS for column in spelt if re.fullmatch(pattern, spelt[column])
    )
    return next(matches, None)


def feature_names(labelled: xr.Dataset | xr.DataArray, places: dict[Hashable, np.ndarray]) -> list[list[str]]:
    """For each feature its label, and then any second name that it has, such as the gene of a probe."""
    coordinates = {
        name: item for name, item in labelled.coords.items() if item.ndim and set(item.dims) <= set(places)
    }
    others = {name: item for name, item in coordinates.items() if name not in places}
    second = name_column(others) or next((name for name, item in others.items() if _tells_apart(item)), None)
    names = []
    for place in zip(*places.values(), strict=True):
        at = dict(zip(places, place, strict=True))
        known = {
            name: item.variable.isel(at, missing_dims="ignore").values[()]
            for name, item in coordinates.items()
        }
        labels = {dim: known.get(dim, position) for dim, position in at.items()}
        if "voxel" in labels and set("xyz") <= set(known):
            labels = {axis: known[axis] for axis in "xyz"}
        parts = [
            _first_of_list(label)
            if isinstance(label, str) and len(labels) == 1
            else f"{dim} {format_label(label)}"
            for dim, label in labels.items()
        ]
        own = [", ".join(parts)]
        name = known.get(second)
        if isinstance(name, str) and name:
            own.append(_first_of_list(name))
        names.append(own)
    return names


def for_reading(table: pd.DataFrame, *, whole_ids: bool = False) -> pd.DataFrame:
    """A table of features that fits a page: names first, only brief annotations, and lists of ids cut."""
    counts = [name for name in table if str(name).startswith("n_observed")]
    results = [name for name in table if name in _RESULTS and name != "standard_error"]
    annotations = [name for name in table if name not in {*_RESULTS, *counts}]
    names = name_column(annotations)
    kept = [name for name in annotations if name != names and _is_brief(table[name])]
    if names is not None:
        kept = [names] if len(annotations) > _MOST_ANNOTATIONS else [names, *kept]

    shown = table[[*kept[:_MOST_ANNOTATIONS], *results]].copy()
    if names is not None:
        shown[names] = shown[names].map(_first_of_list)
    if "mean" in shown:
        shown["mean"] = shown["mean"].map(lambda mean: float(f"{mean:.4g}"))
    if counts:
        shown["observed"] = [" + ".join(map(format_label, row)) for row in table[counts].to_numpy()]
    return shown if whole_ids else shown.rename(index=_first_of_list)


def _first_of_list(label: Any) -> Any:
    """A long list of ids, as a protein group has, by its first and the number of the others."""
    if not isinstance(label, str) or ";" not in label or len(label) <= _LONGEST_TEXT / 2:
        return label
    first, *others = label.split(";")
    return f"{first} (+{len(others)})"


def _is_brief(column: pd.Series) -> bool:
    """Whether a column says something, and in few enough characters for a table."""
    return 0 < max((len(format_label(value)) for value in column), default=1) <= _LONGEST_TEXT


def _tells_apart(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is text that differs from feature to feature, as a chromosome does not."""
    if coordinate.dtype.kind not in "OUT" or str(coordinate.name).startswith(("allele", "chromosome")):
        return False
    first = coordinate.variable[(slice(1000),) * coordinate.ndim].values.ravel()
    return len(set(first.tolist())) > len(first) / 10
