"""A per-feature result along a spectrum, or on a slice of a volume."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from oocore.errors import check_choice
from oocore.report import canvas
from oocore.report.canvas import ACCENT, GREY, describe, fitted
from oocore.report.feature_plots.slices import SPACE, cut
from oocore.report.feature_words import effect_name, has_signed_statistic, statistic_name, with_direction
from oocore.report.features import count_tested, one_comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    "tfce": "TFCE",
    "standard_error": "Standard error",
    "mean": "Mean",
    "pvalue": "−log₁₀ p",
    "adjusted_pvalue": "−log₁₀ adjusted p",
}
# More points than this are drawn through the lowest and highest of each run of neighbours.
_MOST_POINTS = 50_000
_MOST_TICKS = 30
_ORDERED = "iufM"


def plot_statistic(
    features: xr.Dataset, *, variable: str = "statistic", ax: Any = None, **where: Any
) -> "Axes":
    """Draw a per-feature result along one dimension, or as an image over two.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`. If it is still lazy, this reads the data; compute it first to use it again.
    variable : str, default "statistic"
        Any variable of the result, such as "effect" or "adjusted_pvalue". P-values are drawn as -log10.
        After TFCE, an image outlines what was found at 0.05.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    **where
        A label or a slice of labels for any dimension, such as ``z=12``. A number takes the nearest label, or
        is a position where the dimension has no labels. If more than two dimensions are left, the slice goes
        through the top feature.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, oocore, xarray as xr
    >>> values = np.random.default_rng(0).normal(size=(30, 6, 5, 4))
    >>> data = xr.DataArray(values, dims=("sample", "x", "y", "z"))
    >>> data[15:, 1, 2, 3] += 4
    >>> features = oocore.compare_features(data, np.repeat(["a", "b"], 15), rng=0).compute()
    >>> oocore.plot_statistic(features).get_title()
    'z = 3, through the top feature'
    >>> oocore.plot_statistic(features, variable="effect", y=2).get_title()
    'y = 2'
    """
    features = one_comparison(features, "plot_statistic")
    check_choice("variable", variable, [str(name) for name in features.data_vars])
    shown, title = cut(features, where)
    values = shown[variable].astype(float)
    if variable.endswith("pvalue"):
        values = values.copy(data=abs(np.log10(values.values.clip(min=1e-300))))
    target = canvas.axes(ax)
    names = _NAMES | {"statistic": statistic_name(features), "effect": effect_name(features)}
    name = names.get(variable) or fitted(variable)
    is_signed = "effect" in features and (
        variable in ("effect", "tfce") or (variable == "statistic" and has_signed_statistic(features))
    )
    if is_signed and variable != "effect":
        name = with_direction(name, features)
    if values.ndim == 1:
        _draw_line(target, values, shown)
        labels = values[values.dims[0]]
        numbered = labels.dtype.kind not in _ORDERED and len(labels) > _MOST_TICKS
        describe(target, title, _axis_name(labels) + (", by position" if numbered else ""), name)
    else:
        values = values.transpose(*_rows_and_columns(values.dims))
        centred = is_signed or bool((values < 0).any())
        extent = _draw_image(target, values, name, _aspect(values, features), centred)
        if "tfce" in shown:
            _outline(target, shown["adjusted_pvalue"].transpose(*values.dims).values <= 0.05, extent)
        describe(target, title, *(_axis_name(values[dim]) for dim in values.dims[::-1]))
    return target


def _rows_and_columns(dims: tuple[Hashable, ...]) -> list[Hashable]:
    return sorted(dims, key=str, reverse=True) if set(dims) <= set(SPACE) else list(dims)


def _axis_name(coordinate: xr.DataArray) -> str:
    units = coordinate.attrs.get("units")
    return fitted(f"{coordinate.name} ({units})" if units else coordinate.name)


def _draw_line(ax: "Axes", values: xr.DataArray, features: xr.Dataset) -> None:
    labels = values[values.dims[0]].values
    ordered = labels.dtype.kind in _ORDERED
    x = labels if ordered else np.arange(len(labels))
    order = np.argsort(x, kind="stable")
    kept = order[_envelope(values.values[order])]
    x, y = x[kept], values.values[kept]
    size = float(np.clip(30 / np.sqrt(len(x)), 2, 5))
    dots: dict[str, Any] = {"marker": "o", "markeredgewidth": 0, "rasterized": len(x) > 2000}
    if ordered or len(kept) < len(labels):
        ax.plot(x, y, color=GREY, linewidth=0.7, markersize=size if len(x) <= 100 else 0, **dots)
    else:
        ax.plot(x, y, color=GREY, linestyle="", markersize=size, **dots)
    if x.dtype.kind in "iu":
        ax.locator_params(axis="x", integer=True)
    if not ordered and len(labels) <= _MOST_TICKS:
        ax.set_xticks(x, [fitted(label, 16) for label in labels], rotation=90, fontsize="small")
    if "adjusted_pvalue" in features:
        found = features["adjusted_pvalue"].values <= 0.05
        marks = ax.plot(
            x[found[kept]], y[found[kept]], color=ACCENT, linestyle="", markersize=size * 1.3, **dots
        )
        count = f"adjusted p ≤ 0.05: {found.sum():,} of {count_tested(features):,} features"
        canvas.legend(ax, marks, [count], loc="upper right", markerscale=4.5 / size, handletextpad=0)
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.1 * (high - low))


def _envelope(values: np.ndarray) -> np.ndarray:
    """The positions to draw, among which is every peak that could be seen."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values))
    kept: list[Any] = []
    length = -(-len(values) // 2000)
    for start in range(0, len(values), length):
        run = values[start : start + length]
        kept += [start] if np.isnan(run).all() else [start + np.nanargmin(run), start + np.nanargmax(run)]
    return np.unique(kept)


def _step(labels: np.ndarray) -> float | None:
    """The spacing of labels that are evenly spaced numbers."""
    if labels.dtype.kind not in "iuf":
        return None
    steps = np.diff(labels.astype(float))
    return float(steps.mean()) if steps[0] and np.allclose(steps, steps[0], rtol=1e-2, atol=0) else None


def _aspect(values: xr.DataArray, features: xr.Dataset) -> Any:
    """True proportions for a slice of space. An affine gives the size of a voxel along x, y and z."""
    if not set(values.dims) <= set(SPACE):
        return "auto"
    affine = np.asarray(features.attrs.get("affine", ()))
    if affine.size != 16 or any(values[dim].dtype.kind not in "iu" for dim in values.dims):
        return "equal"
    sizes = np.linalg.norm(affine.reshape(4, 4)[:3, :3], axis=0)
    height, width = (sizes[SPACE.index(str(dim))] for dim in values.dims)
    return height / width if height and width else "equal"


def _draw_image(ax: "Axes", values: xr.DataArray, name: str, aspect: Any, signed: bool) -> list[float]:
    extent = []
    for dim, axis in zip(values.dims[::-1], (ax.xaxis, ax.yaxis), strict=True):
        labels = values[dim].values
        if step := _step(labels):
            extent += [float(labels[0]) - step / 2, float(labels[-1]) + step / 2]
            ax.locator_params(axis="x" if axis is ax.xaxis else "y", integer=labels.dtype.kind in "iu")
        else:
            extent += [-0.5, len(labels) - 0.5]
            ticks = np.arange(0, len(labels), -(-len(labels) // 12))
            rotation = 90 if axis is ax.xaxis else 0
            axis.set_ticks(
                ticks, [fitted(labels[at], 16) for at in ticks], rotation=rotation, fontsize="small"
            )
    limit = float(abs(values).where(np.isfinite(values), 0).max()) or 1
    image = ax.imshow(
        values.values.clip(-limit, limit),
        origin="lower",
        extent=(extent[0], extent[1], extent[2], extent[3]),
        aspect=aspect,
        cmap="RdBu_r" if signed else "magma",
        vmin=-limit if signed else 0,
        vmax=limit,
    )
    ax.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]))
    # Dropped features show the background, which is in neither scale of colours.
    ax.set_facecolor(canvas.LIGHT)
    ax.grid(False)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=name)
    return extent


def _outline(ax: "Axes", found: np.ndarray, extent: list[float]) -> None:
    """Draw the edges between the cells that were found and the others."""
    left, right, bottom, top = extent
    x, y = np.linspace(left, right, found.shape[1] + 1), np.linspace(bottom, top, found.shape[0] + 1)
    padded = np.pad(found, 1)
    rows, columns = np.nonzero(np.diff(padded, axis=1)[1:-1])
    ax.vlines(x[columns], y[rows], y[rows + 1], color="black", linewidth=0.8)
    rows, columns = np.nonzero(np.diff(padded, axis=0)[:, 1:-1])
    ax.hlines(y[rows], x[columns], x[columns + 1], color="black", linewidth=0.8)
