"""Features on a grid: which are neighbours, and the clusters of those that were found."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, check_count, listing
from oocore.methods.features.maps import Grid
from oocore.report.feature_plots.slices import SPACE
from oocore.report.features import computed, heading, one_comparison

# The order of features with these labels says nothing of which lie side by side.
_UNORDERED = {"voxel", "vertex"}


def top_clusters(features: xr.Dataset, n: int = 20, *, alpha: float = 0.05) -> pd.DataFrame:
    """List the clusters of neighbouring features that were found, strongest first.

    A cluster is a connected set of features of one sign whose adjusted p-values are at most `alpha`.
    Neighbours share a face.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features` on spectra, images or volumes, with any adjustment. If it is still lazy, this
        reads the data; compute it first to use it again.
    n : int, default 20
        The most clusters to list.
    alpha : float, default 0.05
        The level of the adjusted p-values.

    Returns
    -------
    pandas.DataFrame
        A row for each cluster. ``sign`` is that of the effect, which the columns' heading names, or 0 for a
        test that has none. ``size`` counts features. ``peak`` is the statistic that is furthest from
        zero, and ``adjusted_pvalue`` the smallest. The peak's label or position follows for each dimension.
        For scans, ``world_x``, ``world_y`` and ``world_z`` are its place by the affine, and ``volume`` the
        cluster's, both in the scans' unit of length.

    Examples
    --------
    >>> import numpy as np, oocore, xarray as xr
    >>> images = xr.DataArray(np.random.default_rng(0).normal(size=(30, 20, 20)), dims=("sample", "y", "x"))
    >>> images[15:, 4:8, 10:15] -= 3
    >>> groups = ["control"] * 15 + ["patient"] * 15
    >>> maps = oocore.compare_features(images, groups, test="t", adjust="tfce", n_resamples=199, rng=0)
    >>> oocore.top_clusters(maps)[["sign", "size"]].to_numpy()
    array([[-1, 20]])
    """
    check_count("n", n)
    if not isinstance(alpha, float | int) or not 0 < alpha < 1:
        raise InputError(f"alpha must be a number between 0 and 1, such as 0.05, not {alpha!r}.")
    features = one_comparison(features, "top_clusters")
    features = computed(features)
    if "adjusted_pvalue" not in features:
        raise InputError("The features have no 'adjusted_pvalue'. Give what compare_features returns.")
    template = features["pvalue"].assign_attrs(features.attrs)
    grid = as_grid(template, "top_clusters")
    flat = {name: item.transpose(*template.dims).values.ravel() for name, item in features.items()}
    # Enhancement joins features by the sign of its own heights.
    signed = flat.get("tfce", flat["effect"]) if "effect" in flat else np.zeros(template.size)
    signs, labels = np.sign(np.nan_to_num(signed)).astype(int), np.zeros(template.size, int)
    for sign in (1, -1, 0):
        members = (flat["adjusted_pvalue"] <= alpha) & (signs == sign)
        labels[members] = grid.clusters(members)[members] + labels.max()
    inside = np.flatnonzero(labels)
    found = pd.DataFrame(
        {"height": abs(flat["statistic"][inside]), "p": flat["adjusted_pvalue"][inside]}, inside
    )
    table = found.groupby(labels[inside]).agg(
        size=("p", "size"), p=("p", "min"), height=("height", "max"), at=("height", "idxmax")
    )
    table = table.sort_values(["p", "size", "height"], ascending=[True, False, False]).head(n)
    peaks, sizes = table["at"].to_numpy(int), table["size"].to_numpy()
    columns = {"sign": signs[peaks], "size": sizes, "peak": flat["statistic"][peaks]}
    columns |= {"adjusted_pvalue": table["p"].to_numpy()} | _places(template, peaks, sizes)
    clusters = pd.DataFrame(columns, pd.RangeIndex(1, len(table) + 1, name="cluster"))
    return clusters.rename_axis(columns=heading(features))


def _places(template: xr.DataArray, peaks: np.ndarray, sizes: np.ndarray) -> dict[Any, np.ndarray]:
    """Where the peaks lie: on the grid, and in the world if the affine still fits it."""
    at = dict(zip(template.dims, np.unravel_index(peaks, template.shape), strict=True))
    if axes := _listed_axes(template):
        places = {axis: template[axis].values[peaks] for axis in axes}
    else:
        places = {dim: template[dim].values[at[dim]] for dim in template.dims}
    affine = np.asarray(template.attrs.get("affine", ()), float)
    if affine.size != 16 or set(places) != set(SPACE):
        return places
    shape = template.attrs.get("volume_shape", [template.sizes.get(axis) for axis in SPACE])
    for axis, size in zip(SPACE, shape, strict=True):
        # A cropped axis without labels has lost its origin, and one labelled otherwise has its own scale.
        if not (
            template[axis].dtype.kind in "iu" if axis in template.coords else template.sizes[axis] == size
        ):
            return places
    affine = affine.reshape(4, 4)
    world = affine[:3, :3] @ np.array([places[axis] for axis in SPACE]) + affine[:3, 3:]
    places |= {f"world_{axis}": row for axis, row in zip(SPACE, world, strict=True)}
    return places | {"volume": sizes * abs(np.linalg.det(affine[:3, :3]))}


def as_grid(data: xr.DataArray, purpose: str) -> Grid:
    """The grid of the features, in their flat order."""
    dims = [dim for dim in data.dims if dim != "sample"]
    if axes := _listed_axes(data):
        grid = Grid.of([_along(data[axis], purpose, repeats=True) for axis in axes])
        if len(np.unique(grid.cells)) < len(grid.cells):
            raise InputError(f"{purpose} needs a grid, and some features have the same {listing(axes)}.")
        return grid
    if len(long := [dim for dim in dims if data.sizes[dim] > 1]) > 3:
        raise InputError(
            f"{purpose} needs a grid of up to three dimensions, and the features lie along {listing(long)}. "
            "Select along the others, or average over them."
        )
    places = np.meshgrid(*(_along(data[dim], purpose) for dim in long), indexing="ij")
    return Grid.of([place.ravel() for place in places] or [np.zeros(1, int)])


def _listed_axes(data: xr.DataArray) -> list[Hashable]:
    """The coordinates that place the features of one dimension in space, as those under a mask have."""
    dims = tuple(dim for dim in data.dims if dim != "sample")
    axes: list[Hashable] = [x for x in SPACE if x in data.coords and data[x].dims == dims != (x,)]
    return axes if len(dims) == 1 and len(axes) > 1 else []


def _along(coordinate: xr.DataArray, purpose: str, repeats: bool = False) -> np.ndarray:
    """Each label's place in the order of their values, with an empty place wherever a stretch is left out."""
    labels = coordinate.values
    try:
        values = labels.astype("int64" if labels.dtype.kind in "mM" else float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if _UNORDERED & {coordinate.name, *coordinate.coords} or np.isnan(values).any():
        raise InputError(
            f"{purpose} needs features on a grid, and nothing says which are neighbours along "
            f'{str(coordinate.name)!r} ({listing(labels[:3])}, ...). Use adjust="fwer" and top_features, or, '
            "if they do lie on a line, give that dimension numbers as its coordinate."
        )
    distinct, places = np.unique(values, return_inverse=True)
    if len(distinct) < len(values) and not repeats:
        raise InputError(
            f"{purpose} needs features on a grid, and some labels along {str(coordinate.name)!r} are "
            "repeated. Give each feature its own place."
        )
    steps = np.diff(distinct)
    if repeats:
        gaps = steps > 1.5 * steps.min(initial=np.inf) if labels.dtype.kind == "f" else steps > 1
    else:
        gaps = (
            steps > 3 * np.maximum(np.r_[0, steps][:-1], np.r_[steps, 0][1:]) if len(steps) > 1 else steps < 0
        )
    return np.asarray(np.r_[0, np.cumsum(1 + gaps)][places])
