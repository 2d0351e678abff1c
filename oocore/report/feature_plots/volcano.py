"""Each feature's effect against its p-value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from oocore.errors import InputError, check_count
from oocore.report import canvas
from oocore.report.features import (
    check_one_level,
    computed,
    count_tested,
    effect_name,
    feature_names,
    top_places,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points that share a cell of a grid this fine would hide each other, so one of them is drawn.
_CELLS = 600


def plot_volcano(features: xr.Dataset, *, n: int = 8, ax: Any = None) -> "Axes":
    """Draw each feature's effect against -log10 of its p-value, and colour those that were found.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features` on two groups. If it is still lazy, this reads the data; compute it first to
        use it again.
    n : int, default 8
        The most discoveries to name. A name that would cover another is left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 5, 2000))
    >>> y[:, :20] += 5
    >>> features = oocore.compare_features({"control": x, "treated": y}, test="moderated-t")
    >>> oocore.plot_volcano(features).get_xlabel()
    'Difference of means (above 0: higher in treated)'
    """
    check_count("n", n, 0)
    check_one_level(features, "plot_volcano")
    features = computed(features)
    if "effect" not in features:
        raise InputError("A volcano plot needs the effect of two groups. Pick two with levels (--levels).")
    grid, target = features["pvalue"], canvas.axes(ax)
    x, y = (
        features["effect"].transpose(*grid.dims).values.ravel(),
        abs(np.log10(grid.values.clip(1e-300))).ravel(),
    )
    adjusted = features.get("adjusted_pvalue", xr.ones_like(grid)).transpose(*grid.dims).values.ravel()
    found, shown = adjusted <= 0.05, np.isfinite(x) & np.isfinite(y)
    reach, height = abs(x[shown]).max(initial=0) or 1, y[shown].max(initial=0) or 1
    cells = np.nan_to_num(np.floor(x / reach * _CELLS / 2) * (_CELLS + 1) + np.floor(y / height * _CELLS))
    size = float(np.clip(300 / np.sqrt(max(shown.sum(), 1)), 2.5, 5))
    marks = []
    kinds = [
        (~found, canvas.LIGHT),
        (found & (x < 0), canvas.colour(0)),
        (found & (x >= 0), canvas.colour(1)),
    ]
    for members, colour in kinds:
        at = np.flatnonzero(members & shown)
        at = at[np.unique(cells[at], return_index=True)[1]]
        marks += target.plot(x[at], y[at], "o", color=colour, ms=size, mew=0, rasterized=len(at) > 2000)
    target.set(xlim=(-1.15 * reach, 1.15 * reach), ylim=(0, 1.2 * height))
    names = [
        f"{word}: {members.sum():,}"
        for word, (members, _) in zip(("lower", "higher"), kinds[1:], strict=True)
    ]
    canvas.legend(
        target, marks[1:], names, loc="upper center", ncols=2, markerscale=5 / size, handletextpad=0
    )
    title = f"Adjusted p ≤ 0.05: {found.sum():,} of {count_tested(features):,} features"
    canvas.describe(target, title, effect_name(features), "−log₁₀ p")
    if n:
        places = top_places(features, n)
        top = np.ravel_multi_index(tuple(places.values()), grid.shape)
        named = zip(top, feature_names(features, places), strict=True)
        _name(target, [(x[at], y[at], names[-1]) for at, names in named if found[at]])
    return target


def _name(ax: "Axes", points: list[tuple[float, float, str]]) -> None:
    """Write each name on the first side of its point where it covers no other and stays inside the axes."""
    ax.figure.figure.draw_without_rendering()
    taken: list[Any] = []
    for x, y, name in points:
        outward = 1 if x > 0 else -1
        for side, rise in ((outward, 0), (-outward, 0), (outward, 11), (-outward, 11), (outward, -11)):
            style: Any = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": "x-small"}
            text = ax.annotate(
                canvas.fitted(name, 20), (x, y), (4 * side, rise), textcoords="offset points", **style
            )
            box = text.get_window_extent().padded(2)
            if ax.bbox.x0 < box.x0 and box.x1 < ax.bbox.x1 and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
