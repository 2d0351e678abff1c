"""Finds the features of each set, from a GMT file, a mapping, or a coordinate such as an atlas."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing, unknown
from oocore.io.readers.gmt import read_gmt
from oocore.study.data import count_features, feature_dims
from oocore.study.labels import as_python


@dataclass(frozen=True, eq=False)
class Membership:
    #: Each set's sorted flat positions.
    positions: dict[Any, np.ndarray]
    #: The members that are not in the data, for each set that has any.
    unknown: dict[Any, list[Any]]
    #: The coordinate that members were looked up in.
    matched_by: str | None = None


def as_membership(data: xr.DataArray, sets: Any, by: str | None) -> Membership:
    names = _feature_coordinates(data)
    if isinstance(sets, str) and sets in names:
        sets = data[sets]
    elif isinstance(sets, str | os.PathLike):
        if isinstance(sets, str) and not (os.path.exists(sets) or {".", "/"} & set(sets)):
            raise unknown("GMT file or feature coordinate", sets, names)
        sets = read_gmt(sets)
    if isinstance(sets, xr.DataArray | np.ndarray):
        return Membership({name: np.sort(at) for name, at in _index(_flat(data, sets)).items()}, {})
    if not isinstance(sets, Mapping) or not sets:
        raise InputError(
            "sets must be a GMT file, a mapping from names to members, or a feature coordinate, with at "
            "least one set."
        )
    for name, members in sets.items():
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise InputError(f"The members of the set {str(name)!r} must be a list of features, or a mask.")
    masks = {}
    lists = {}
    for name, members in sets.items():
        values = np.asarray(members if hasattr(members, "dtype") else list(members))
        if values.dtype == bool:
            masks[name] = members
        else:
            lists[name] = values.ravel().tolist()
    found = _look_up(data, lists, by) if lists else Membership({}, {})
    positions = found.positions | {name: np.flatnonzero(_flat(data, mask)) for name, mask in masks.items()}
    return Membership({name: positions[name] for name in sets}, found.unknown, found.matched_by)


def _feature_coordinates(data: xr.DataArray) -> list[str]:
    return [str(name) for name, item in data.coords.items() if item.ndim and "sample" not in item.dims]


def _flat(data: xr.DataArray, values: Any) -> np.ndarray:
    """A value for each feature in the order of the pass, from an array over any feature dimensions."""
    sizes = {dim: data.sizes[dim] for dim in feature_dims(data)}
    if not isinstance(values, xr.DataArray):
        values = xr.DataArray(values, dims=list(sizes) if np.ndim(values) == len(sizes) else None)
    if any(sizes.get(dim) != size for dim, size in values.sizes.items()):
        raise InputError(
            f"The atlas or mask has the sizes {dict(values.sizes)}, and the features {sizes}. Match them."
        )
    for dim in values.dims:
        if dim in values.coords and dim in data.coords and not np.array_equal(values[dim], data[dim]):
            raise InputError(
                f"The atlas or mask has other labels along {dim!r} than the data. Align them first."
            )
    return np.asarray(values.variable.set_dims(sizes).transpose(*sizes).values).ravel()


def _index(labels: np.ndarray) -> dict[Any, np.ndarray]:
    """The positions of each label. Missing and empty labels belong nowhere."""
    labels = labels.astype(object) if labels.dtype.kind == "T" else labels
    found = pd.Series(labels).groupby(labels).indices
    return {as_python(label): at for label, at in found.items() if label != ""}


def _look_up(data: xr.DataArray, lists: dict[Any, list[Any]], by: str | None) -> Membership:
    """Match members in the feature labels, or in the one other coordinate where they are found."""
    names = _feature_coordinates(data)
    dims = feature_dims(data)
    if by is not None and by not in names:
        raise unknown("feature coordinate", by, names)
    texts = {name: list(map(str, members)) for name, members in lists.items()}
    wanted = set().union(*texts.values())

    def matches(name: str | None) -> dict[str, np.ndarray]:
        labels = np.arange(count_features(data)) if name is None else _flat(data, data[name])
        text = pd.Series(labels.astype(str) if labels.dtype.kind in "SU" else labels.tolist()).astype(str)
        text = text[text.isin(wanted)]
        positions = text.index.to_numpy()
        return {label: positions[at] for label, at in _index(text.to_numpy()).items()}

    # Without feature labels, members are positions.
    primary = by or (str(dims[0]) if len(dims) == 1 and dims[0] in names else None)
    index = matches(primary) if primary or len(dims) == 1 else {}
    if not index and by is None:
        others = {
            name: found for name in names if data[name].dtype.kind in "OSUT" and (found := matches(name))
        }
        if len(others) > 1:
            raise InputError(f"The sets' members are found in {listing(others)}. Name one with by (--by).")
        primary, index = next(iter(others.items()), (primary, {}))
    if not index:
        labels = f"labelled {listing(data[primary].values.ravel()[:3])}" if primary else "without such labels"
        raise InputError(
            f"No member of any set, such as {listing(sorted(wanted)[:3])}, is among the features, which are "
            f"{labels}. Use the same kind of identifier, or add a coordinate that has it."
        )
    none = np.empty(0, int)
    positions = {
        name: np.unique(np.concatenate([none, *(index[text] for text in own if text in index)]))
        for name, own in texts.items()
    }
    absent = {
        name: [member for member, text in zip(members, texts[name], strict=True) if text not in index]
        for name, members in lists.items()
    }
    return Membership(positions, {name: members for name, members in absent.items() if members}, primary)
