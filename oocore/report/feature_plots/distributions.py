"""The top features' distribution functions, group by group."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing
from oocore.io.base.reach import scheduler_for
from oocore.report import canvas
from oocore.report.cells import p_equals
from oocore.report.feature_labels import feature_names
from oocore.report.features import computed, top_places

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAME_DATA = "Give the data that compare_features was run on."
_COLUMNS = 4


def plot_distributions(
    features: xr.Dataset, data: xr.DataArray, labels: Any, *, n: int = 4, ax: Any = None
) -> np.ndarray:
    """Draw each group's empirical distribution function for the top features, reading only those.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`.
    data : xarray.DataArray
        The values, with a dimension ``sample``. Missing ones are left out of the curves.
    labels : array-like
        The group of each sample.
    n : int, default 4
        How many features to draw.
    ax : Axes or a sequence of them, optional
        One for each feature. With fewer than `n`, only so many features are drawn.

    Returns
    -------
    numpy.ndarray of matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> import numpy as np, oocore, xarray as xr
    >>> from oocore.report.feature_plots.distributions import plot_distributions
    >>> data = xr.DataArray(np.random.default_rng(0).normal(size=(40, 100)), dims=("sample", "gene"))
    >>> data[20:, 7] += 3
    >>> labels = np.repeat(["a", "b"], 20)
    >>> axes = plot_distributions(oocore.compare_features(data, labels, rng=0), data, labels, n=2)
    >>> len(axes), axes[0].get_title().splitlines()[0]
    (2, 'gene 7')
    """
    if len(labels) != data.sizes["sample"]:
        raise InputError(
            f"There are {len(labels):,} labels for {data.sizes['sample']:,} samples. Give one each."
        )
    features = computed(features)
    places = top_places(features, n)
    tops = [dict(zip(places, at, strict=True)) for at in zip(*places.values(), strict=True)]
    if not tops:
        raise InputError("No feature has a p-value, as all were dropped. Use missing='impute' to keep them.")
    name = "adjusted_pvalue" if "adjusted_pvalue" in features else "pvalue"
    word = "p" if name == "pvalue" else "adjusted p"
    subtitles = [p_equals(float(features[name].isel(top)), word) for top in tops]
    found = [_place_in(data, features, top) for top in tops]
    in_data = {dim: np.array([place[dim] for place in found]) for dim in found[0]}
    groups, names = features.attrs.get("groups", []), feature_names(features, places)
    return draw_features(data, in_data, labels, ax, subtitles, groups=groups, names=names)


def draw_features(
    data: xr.DataArray,
    places: dict[Hashable, np.ndarray],
    labels: Any,
    ax: Any,
    subtitles: Sequence[str],
    *,
    groups: Sequence[str] = (),
    names: list[list[str]] | None = None,
) -> np.ndarray:
    """A panel for each feature, given by its position along each dimension. `groups` orders the colours."""
    given = [] if ax is None else [canvas.axes(one) for one in np.ravel(np.asarray(ax, object))]
    tops = [dict(zip(places, at, strict=True)) for at in zip(*places.values(), strict=True)]
    tops = tops[: len(given) or None]
    lazy = [data.variable.isel(top).data for top in tops]
    columns = dask.compute(*lazy, scheduler=scheduler_for(*lazy))
    codes, found = _in_order(labels, groups)
    legend, names = canvas.group_names(found), names or feature_names(data, places)
    panels = given[: len(tops)] or _new_panels(len(tops))
    for panel, name, subtitle, column in zip(panels, names, subtitles, columns, strict=False):
        curves = _draw_curves(panel, np.asarray(column, float), codes, len(legend))
        title = f"{canvas.fitted(', '.join(name), 22, lines=2)}\n{subtitle}"
        canvas.describe(panel, title, canvas.fitted(data.attrs.get("units", "Value"), 24))
        panel.set_ylim(-0.03, 1.03)
        panel.locator_params(axis="x", nbins=4)
    for panel in panels[::_COLUMNS]:
        panel.set_ylabel("Share of samples at or below")
    canvas.group_legend(panels[min(len(panels), _COLUMNS) - 1], curves, legend)
    return np.array(panels, object)


def _place_in(data: xr.DataArray, features: xr.Dataset, top: dict[Hashable, Any]) -> dict[Hashable, int]:
    """Where a feature lies in the data, also when the features were cut down or put in another order."""
    feature, place = features.isel(top), {}
    dims = [dim for dim in data.dims if dim != "sample"]
    if not set(top) <= set(dims) <= {*top, *feature.coords}:
        raise InputError(
            f"The features lie along {listing(top)}, the data along {listing(dims)}. {_SAME_DATA}"
        )
    for dim in dims:
        labelled = dim in feature.coords and dim in data.coords
        whole = features.sizes.get(dim) == data.sizes[dim]
        if whole and (not labelled or data[dim].variable[top[dim]].equals(feature[dim].variable)):
            place[dim] = int(top[dim])
        elif labelled and len(found := np.flatnonzero(data[dim].values == feature[dim].values)) == 1:
            place[dim] = int(found[0])
        else:
            raise InputError(f"The features do not match the data along {str(dim)!r}. {_SAME_DATA}")
    return place


def _in_order(labels: Any, groups: Sequence[str]) -> tuple[np.ndarray, list[Any]]:
    """Each sample's group number, and the groups, in the order that gives them their colours elsewhere."""
    codes, found = pd.factorize(pd.Series(list(labels)))
    known = {name: number for number, name in enumerate(groups)}
    order = np.argsort([known.get(str(label), len(known)) for label in found], kind="stable")
    return np.where(codes < 0, -1, np.argsort(order)[codes]), list(found[order])


def _new_panels(count: int) -> list["Axes"]:
    columns, rows = min(count, _COLUMNS), -(-count // _COLUMNS)
    figure = canvas.new_figure(2.4 * columns + 1.8, 3.2 * rows)
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _draw_curves(ax: "Axes", values: np.ndarray, codes: np.ndarray, n_groups: int) -> list[Any]:
    """Each spans the pooled range, so that a group whose values are all the same can still be seen."""
    finite, curves = np.isfinite(values), []
    for code in range(n_groups):
        x, counts = np.unique(values[finite & (codes == code)], return_counts=True)
        y = counts.cumsum() / max(counts.sum(), 1)
        if len(x):
            x, y = np.r_[values[finite].min(), x, values[finite].max()], np.r_[0, y, 1]
        curves += ax.step(x, y, where="post", color=canvas.colour(code), linestyle=canvas.dashes(code))
    return curves
