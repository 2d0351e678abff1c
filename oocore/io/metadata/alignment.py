"""Put the features of separate arrays in one order, by whatever labels they carry."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing
from oocore.io.metadata.annotations import simplified

Pair = tuple[str, str]


class FeatureLabelError(InputError):
    """Two arrays label their features, and not the same ones."""


def same_affine(one: object, other: object) -> bool:
    """Whether two voxel-to-world matrices agree, up to the rounding of a float32 header."""
    return np.allclose(np.asarray(one), np.asarray(other), rtol=1e-5, atol=1e-4)


def is_labelled(data: xr.DataArray) -> bool:
    """Whether anything but their positions tells the features apart."""
    return any(_labels(data, dim) for dim in data.dims if dim != "sample")


def aligned_to(first: xr.DataArray, part: xr.DataArray, names: Pair) -> xr.DataArray:
    """The part with the dimensions and the features of the first, in their order."""
    pair = "{!r} and {!r}".format(*names)
    if part.ndim == first.ndim == 2 and set(part.dims) != set(first.dims):
        (old,), (new,) = set(part.dims) - {"sample"}, set(first.dims) - {"sample"}
        part = part.rename({new: f"{new}_"} if new in part.coords else {}).rename({old: new})
    if set(part.dims) != set(first.dims):
        raise InputError(
            f"{pair} have different dimensions: {listing(first.dims)} against {listing(part.dims)}. "
            "Give them the same ones."
        )
    for key in ("affine", "volume_shape"):
        if key in first.attrs and key in part.attrs and not same_affine(first.attrs[key], part.attrs[key]):
            raise InputError(f"{pair} are on different grids. Resample them to one grid first.")
    if any(part.attrs.get(key) != first.attrs.get(key) for key in ("transform", "transform_reference")):
        raise InputError(f"{pair} were transformed differently. Transform them together, after joining them.")
    quantities = [str(item.attrs["quantity"]) for item in (first, part) if "quantity" in item.attrs]
    if len({simplified(name).rstrip("s") for name in quantities}) > 1:
        raise InputError(
            f"{pair} give different quantities, {listing(quantities)}. Name one that both have in quantity "
            "(--quantity)."
        )
    part = part.transpose(*first.dims)
    for dim in (dim for dim in first.dims if dim != "sample"):
        if (order := _order(_labels(first, dim), _labels(part, dim), dim, names)) is not None:
            part = part.isel({dim: order})
        if part.sizes[dim] != first.sizes[dim]:
            raise InputError(
                f"{pair} differ in their features: along {dim!r}, they have {first.sizes[dim]:,} and "
                f"{part.sizes[dim]:,}. Give both the same features, with the samples in rows."
            )
    for name, grid in first.coords.items():
        shared = grid.ndim > 1 and "sample" not in grid.dims and name in part.coords
        if shared and not grid.variable.broadcast_equals(part[name].variable):
            raise InputError(f"{pair} differ in the coordinate {name!r}. Resample them to one grid first.")
    return part


def _labels(data: xr.DataArray, dim: Hashable) -> dict[Hashable, pd.Index]:
    """The coordinates along a dimension, its own first."""
    along = sorted((name for name, x in data.coords.items() if x.dims == (dim,)), key=lambda x: x != dim)
    columns = {name: data.coords.variables[name].values for name in along}
    columns = {name: np.char.decode(x) if x.dtype.kind == "S" else x for name, x in columns.items()}
    return {name: pd.Index(x.astype(object) if x.dtype.kind == "T" else x) for name, x in columns.items()}


def _is_position(labels: pd.Index) -> bool:
    """Whether the labels only count the features, as those do that pandas and AnnData make up."""
    if str(labels[0]) not in ("0", "1"):
        return False
    counted = pd.RangeIndex(int(labels[0]), int(labels[0]) + len(labels))
    return labels.equals(counted if labels.dtype.kind in "iu" else counted.astype(str))


def _are_names(labels: pd.Index) -> bool:
    return labels.dtype.kind == "O" and labels.nunique() > 0.9 * len(labels) and not _is_position(labels)


def _order(
    ours: dict[Hashable, pd.Index], theirs: dict[Hashable, pd.Index], dim: Hashable, names: Pair
) -> np.ndarray | None:
    """The positions of our features among theirs, or None if they are in order already."""
    shared = [name for name in ours if name in theirs]
    differing = [name for name in shared if not ours[name].equals(theirs[name])]
    if dim in shared and not (_is_position(ours[dim]) or _is_position(theirs[dim])):
        if dim in differing:
            return _positions(ours[dim], theirs[dim], repr(dim), names)
        # Made-up names, such as V1 and V2, agree whatever the order of the features.
        shuffled = [x for x in differing if _are_names(ours[x]) and set(ours[x]) == set(theirs[x])]
        return (
            _positions(ours[shuffled[0]], theirs[shuffled[0]], repr(shuffled[0]), names) if shuffled else None
        )
    named = [[name for name, labels in side.items() if _are_names(labels)] for side in (ours, theirs)]
    if all(named):
        one, other = max(
            ((one, other) for one in named[0] for other in named[1]),
            key=lambda x: (ours[x[0]].isin(theirs[x[1]]).mean(), ours[x[0]].is_unique, x[0] == x[1]),
        )
        return _positions(ours[one], theirs[other], repr(one), names)
    if not differing:
        return None
    # Voxels and variants are named by several coordinates together.
    keys = [name for name in shared if name != dim] if differing != [dim] else [dim]
    both = (pd.MultiIndex.from_arrays([side[name] for name in keys]) for side in (ours, theirs))
    left, right = (index.to_flat_index() if len(keys) > 1 else index.get_level_values(0) for index in both)
    return _positions(left, right, listing(keys), names)


def _positions(ours: pd.Index, theirs: pd.Index, key: str, names: Pair) -> np.ndarray | None:
    if ours.equals(theirs):
        return None
    alone = [ours.difference(theirs, sort=False), theirs.difference(ours, sort=False)]
    if any(map(len, alone)):
        details = [f"only {g!r} has {listing(x, 5)}" for g, x in zip(names, alone, strict=True) if len(x)]
        raise FeatureLabelError(
            f"The feature labels along {key} do not match: {'; '.join(details)}. "
            'If a file lists only what it saw, open them with unshared="zero" (--unshared zero). To keep the '
            'features that all have, use unshared="drop". For scans, use one mask.'
        )
    if repeated := [*ours[ours.duplicated()], *theirs[theirs.duplicated()]]:
        raise InputError(
            f"The feature labels {listing(dict.fromkeys(repeated))} are repeated, so {names[0]!r} and "
            f"{names[1]!r} cannot be matched by label. Put their features in the same order."
        )
    return theirs.get_indexer(ours)
