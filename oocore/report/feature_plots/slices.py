"""Cuts per-feature results down to the line or the plane that a plot can show."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from oocore.errors import InputError, check_choice, listing
from oocore.report.canvas import fitted
from oocore.report.cells import format_label
from oocore.report.features import computed, top_places

SPACE = ("x", "y", "z")


def cut(features: xr.Dataset, where: dict[str, Any]) -> tuple[xr.Dataset, str]:
    """The computed features along one or two labelled dimensions, and a title that says where they lie."""
    if is_masked(features):
        features = _as_volume(computed(features))
    dims = features["pvalue"].dims
    for asked in where:
        check_choice("dimension", asked, [str(name) for name in dims])
    # Positions become labels, so that a part of the grid keeps its place in the whole.
    shown = features.assign_coords(
        {dim: np.arange(features.sizes[dim]) for dim in dims if dim not in features.coords}
    )
    shown = shown.isel({dim: _positions(shown[dim], label) for dim, label in where.items()})
    if not shown["pvalue"].ndim or not shown["pvalue"].size:
        raise InputError(f"Too few features are left to draw by {listing(where)}. Leave a dimension free.")
    shown = computed(shown)
    for dim in shown["pvalue"].dims:
        if shown.sizes[dim] == 1 and shown["pvalue"].ndim > 1:
            shown = shown.squeeze(dim)
    spare, through = _spare_dims(shown["pvalue"].dims), ""
    if spare:
        top = top_places(shown, 1)
        through = ", through the top feature" if len(top[spare[0]]) else ""
        shown = shown.isel({dim: top[dim][0] if through else 0 for dim in spare})
    fixed = [f"{dim} = {format_label(shown[dim].values[()])}" for dim in dims if dim not in shown.dims]
    return shown, fitted(", ".join(fixed)) + through


def is_masked(features: xr.Dataset) -> bool:
    """Whether the features are the voxels under a mask, each with its place in the volume."""
    placed = all(axis in features.coords and features[axis].dims == ("voxel",) for axis in SPACE)
    return placed and "volume_shape" in features.attrs and features["pvalue"].ndim == 1


def _as_volume(features: xr.Dataset) -> xr.Dataset:
    volumes = {name: np.full(features.attrs["volume_shape"], np.nan) for name in features.data_vars}
    for name, volume in volumes.items():
        volume[tuple(features[axis].values for axis in SPACE)] = features[name].values
    return xr.Dataset({name: (SPACE, volume) for name, volume in volumes.items()})


def _positions(coordinate: xr.DataArray, label: Any) -> Any:
    labels, dim = coordinate.values, coordinate.name
    try:
        if isinstance(label, slice):
            if labels.dtype.kind not in "iuf":
                return coordinate.to_index().slice_indexer(label.start, label.stop, label.step)
            # Spectra often run from high to low, so either order of the ends will do.
            start, stop = (-np.inf if label.start is None else label.start), label.stop
            low, high = sorted((start, np.inf if stop is None else stop))
            return np.flatnonzero((low <= labels) & (labels <= high))[:: label.step]
        if labels.dtype.kind not in "iuf":
            return int(coordinate.to_index().get_loc(label))
        if np.ndim(label) == 0 and labels.min() <= label <= labels.max():
            return int(abs(labels.astype(float) - label).argmin())
    except (KeyError, TypeError) as error:
        raise _not_on(dim, label, labels) from error
    raise _not_on(dim, label, labels)


def _not_on(dim: Hashable, label: Any, labels: np.ndarray) -> InputError:
    numeric = labels.dtype.kind in "iuf"
    valid = f"from {labels.min():g} to {labels.max():g}" if numeric else f"such as {listing(labels[:3])}"
    return InputError(
        f"{label!r} is not one place along {str(dim)!r}. Give a label {valid}, or a slice of them."
    )


def _spare_dims(dims: tuple[Hashable, ...]) -> list[Hashable]:
    """All but two, keeping those of space where there are any."""
    return sorted(dims, key=lambda dim: SPACE.index(str(dim)) if dim in SPACE else len(SPACE))[2:]
