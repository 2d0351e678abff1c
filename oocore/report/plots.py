"""The four views of a comparison."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from oocore.errors import check_choice
from oocore.findings import Findings
from oocore.report import canvas
from oocore.report.canvas import ACCENT, GREY, MOST_NAMED, colour, describe, fitted, group_names
from oocore.report.null_plot import draw_null
from oocore.report.ordination import principal_coordinates
from oocore.report.story import outlier_rows, subpopulation_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A heat map has no more pixels than this to a side, and quantiles need no more samples.
_MOST_SHOWN = 1500
_MOST_OUTLIERS_NAMED = 6
_ALL_ALIKE = "All samples are 0 apart."


def plot_result(result: Findings, kind: str = "null", ax: Any = None) -> "Axes":
    """Draw one view of a comparison.

    Parameters
    ----------
    result : Comparison
    kind : {"null", "samples", "distances", "spread"}
        The null distribution with the observed value; the samples in principal coordinates; the distances as
        a heat map; or the distances within and between groups.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import oocore
    >>> from oocore.report.plots import plot_result
    >>> result = oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy")
    >>> plot_result(result).get_title()
    'Null distribution: p = 0.0286'
    """
    check_choice("kind of plot", kind, KINDS)
    target = canvas.axes(ax)
    KINDS[kind](result, target)
    return target


def _draw_samples(result: Findings, ax: "Axes") -> None:
    codes = _codes(result)
    points, shares = principal_coordinates(result.distances)
    size = float(np.clip(4000 / len(codes), 3, 36))
    style: dict[str, Any] = {
        "s": size,
        "alpha": 0.8 if size > 8 else 0.5,
        "linewidths": 0,
        "rasterized": size <= 8,
    }
    handles = [
        ax.scatter(*points[codes == code].T, color=colour(code), marker=canvas.marker(code), **style)
        for code in range(len(result.groups))
    ]
    ax.set_aspect("equal", adjustable="datalim")
    names = group_names(result.groups)
    if len(outliers := outlier_rows(result)):
        ring = ax.scatter(
            points[outliers, 0], points[outliers, 1], 3.5 * size, facecolors="none", edgecolors=ACCENT
        )
        _name_points(ax, points, outliers, result)
        if len(names) < MOST_NAMED:
            handles, names = [*handles, ring], [*names, "outlying"]
    if len(marked := subpopulation_rows(result)):
        box = ax.scatter(
            points[marked, 0],
            points[marked, 1],
            3 * size,
            marker="s",
            facecolors="none",
            edgecolors="black",
            linewidths=0.6,
        )
        if len(names) < MOST_NAMED:
            handles.append(box)
            names.append("subpopulation")
    canvas.group_legend(ax, handles, names, markerscale=np.sqrt(36 / size))
    # Distances that no Euclidean space holds can put more than the whole dispersion on two axes.
    known = 0 < shares.sum() < 1.001
    x, y = (f"Coordinate {n}" + (f" ({share:.1%})" if known else "") for n, share in enumerate(shares, 1))
    title = f"Principal coordinates ({fitted(result.metric, 24)})"
    describe(ax, title + _of_residuals(result) + _share_shown(codes, result), x, y)
    if not points.any():
        canvas.remark(ax, _ALL_ALIKE)


def _name_points(ax: "Axes", points: np.ndarray, rows: np.ndarray, result: Findings) -> None:
    """Name the first few, on the side that faces the middle, unless a name is already there."""
    low, extent, named = points.min(axis=0), np.ptp(points, axis=0).max() or 1, np.empty((0, 2))
    ax.margins(0.08)
    for row in rows[:_MOST_OUTLIERS_NAMED]:
        if (abs(named - points[row]) < extent * np.array([0.4, 0.07])).all(axis=1).any():
            continue
        named = np.vstack([named, points[row]])
        left = points[row, 0] > (low[0] + points[:, 0].max()) / 2
        ax.annotate(
            fitted(result.distance_labels.index[row], 18),
            tuple(points[row]),
            (-9 if left else 9, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
            color=ACCENT,
            fontsize="small",
        )


def _draw_distances(result: Findings, ax: "Axes") -> None:
    distances, codes, outlying = _by_group(result)
    # The zeros of the diagonal would use up the colours, as wide data puts all samples far apart.
    np.fill_diagonal(distances, np.nan)
    # So would the outliers.
    low, high = np.nanquantile(distances[np.ix_(~outlying, ~outlying)], [0.005, 0.995])
    least, most = np.nanmin(distances), np.nanmax(distances)
    if low == high:
        low, high = (least, most) if least < most else (0, most or 1)
    image = ax.imshow(distances, vmin=low, vmax=high, cmap="viridis", aspect="auto")
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
    bar = ax.inset_axes((1.04, 0, 0.045, 1))
    ax.figure.colorbar(image, cax=bar, label=_distance_name(result), extend=extend)
    ax.set(xticks=[], yticks=[])
    ax.grid(False)
    if len(result.groups) <= MOST_NAMED:
        sizes = np.bincount(codes)
        ends = np.cumsum(sizes) - 0.5
        for end in ends[:-1]:
            ax.axhline(end, color="white", linewidth=1)
            ax.axvline(end, color="white", linewidth=1)
        _name_blocks(ax, group_names(result.groups), ends - sizes / 2, len(codes))
    x = "Samples, in order of group"
    if outlying.any():
        at = np.flatnonzero(outlying)
        below: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(at, np.full(len(at), -0.025), "^", color=ACCENT, scalex=False, scaley=False, **below)
        ax.xaxis.labelpad, x = 14, f"{x} (▲ outlying)"
    describe(ax, "Distances between samples" + _share_shown(codes, result), x)
    ax.spines[:].set_visible(False)


def _name_blocks(ax: "Axes", names: list[str], middles: np.ndarray, n_samples: int) -> None:
    """Name each block of rows, with a line to it, so that the names of small groups can keep apart."""
    lines = max(name.count("\n") + 1 for name in names)
    gap = n_samples * min(0.052 * lines, 1 / len(names))
    steps = gap * np.arange(len(names))
    pushed_down = np.maximum.accumulate(np.maximum(middles - steps, gap / 2))
    places = np.minimum(pushed_down, n_samples - steps[-1] - gap / 2) + steps
    for name, middle, place in zip(names, middles, places, strict=True):
        line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.6, "relpos": (1, 0.5), "shrinkB": 0}
        ax.annotate(
            name,
            (0, middle),
            (-0.05, place),
            xycoords=ax.get_yaxis_transform(),
            arrowprops=line | {"patchA": None},
            ha="right",
            va="center",
            fontsize="small" if len(names) <= 12 else "x-small",
        )


def _draw_spread(result: Findings, ax: "Axes") -> None:
    distances, codes, outlying = _by_group(result)
    same, upper = codes[:, None] == codes, np.triu(np.ones(distances.shape, bool), 1)
    count = len(result.groups)
    if count > MOST_NAMED:
        names = [f"within the {count:,} groups", "between groups"]
        _draw_range(ax, 0, distances[same & upper], colour(0))
        _draw_range(ax, 1, distances[~same & upper], GREY)
    elif count == 2:
        names = [*(f"within {name}" for name in group_names(result.groups)), "between groups"]
        for code in range(2):
            _draw_range(ax, code, distances[same & upper & (codes == code)], colour(code))
        _draw_range(ax, 2, distances[~same & upper], GREY)
    else:
        names = group_names(result.groups)
        for code in range(count):
            rows = codes == code
            within = _draw_range(ax, code - 0.17, distances[rows][(same & upper)[rows]], colour(0))
            between = _draw_range(ax, code + 0.17, distances[rows][~same[rows]], GREY)
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.98), "ncols": 2, "columnspacing": 1}
        canvas.legend(ax, [within, between], ["within the group", "to the others"], **place)
    ax.set_yticks(range(len(names)), names, fontsize="small" if len(names) <= 12 else "x-small")
    ax.set_ylim(len(names) - 0.5, -0.5)
    x = f"{_distance_name(result)}\nmedian, middle 50% and middle 90%"
    if outlying.any():
        for row in np.flatnonzero(outlying):
            others = distances[row, same[row] & (np.arange(len(codes)) != row)]
            height = 0 if count > MOST_NAMED else codes[row] - 0.17 * (count > 2)
            ax.plot(np.median(others), height, "^", color=ACCENT)
        x += " (▲ outlying)"
    describe(ax, "Within and between groups" + _share_shown(codes, result), x)
    if 2 < count <= MOST_NAMED:
        ax.set_title(ax.get_title(), fontsize="medium", pad=22)
    if not distances.any():
        canvas.remark(ax, _ALL_ALIKE)


def _draw_range(ax: "Axes", place: float, distances: np.ndarray, shade: str) -> Any:
    low, first, median, third, high = np.quantile(distances, [0.05, 0.25, 0.5, 0.75, 0.95])
    ax.hlines(place, low, high, color=shade, linewidth=1.2)
    bar = ax.hlines(place, first, third, color=shade, linewidth=6)
    ax.plot(median, place, "o", color="white", markeredgecolor=shade, markersize=6)
    return bar


def _codes(result: Findings) -> np.ndarray:
    numbers = {label: number for number, label in enumerate(result.groups)}
    return np.array([numbers[label] for label in result.distance_labels])


def _by_group(result: Findings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A copy of the distances in order of group, the groups, and whether each sample is outlying.

    They cover all samples, or the outlying ones and the same share of every group.
    """
    codes, rng = _codes(result), np.random.default_rng(0)
    outlying = np.isin(np.arange(len(codes)), outlier_rows(result))
    share, kept = min(1, _MOST_SHOWN / len(codes)), []
    for code in range(len(result.groups)):
        members = np.flatnonzero(codes == code)
        # At random, as every n-th sample could be all of one batch.
        drawn = rng.permutation(members)[: max(2, round(share * len(members)))]
        kept.append(np.union1d(drawn, members[outlying[members]]))
    rows = np.concatenate(kept)
    return result.distances[np.ix_(rows, rows)].astype(float, copy=False), codes[rows], outlying[rows]


def _share_shown(codes: np.ndarray, result: Findings) -> str:
    total = len(result.labels)
    if len(codes) == total:
        return ""
    if result.subsample is not None and result.subpopulation is not None:
        return f"\n({len(codes):,} of {total:,}: random, or of the subpopulation)"
    return f"\n(a random {len(codes):,} of {total:,} samples)"


def _of_residuals(result: Findings) -> str:
    """A line for the title, if the distances are not those of the data as it was given."""
    covariates = result.settings.get("covariates")
    # Older results do not record it, but their Euclidean distances were always of the residuals.
    if not covariates or not result.settings.get("residual_distances", result.metric == "euclidean"):
        return ""
    return f"\nof residuals from {fitted(', '.join(covariates), 30)}"


def _distance_name(result: Findings) -> str:
    return f"Distance ({fitted(result.metric, 24)})"


KINDS: dict[str, Callable[[Findings, "Axes"], None]] = {
    "null": draw_null,
    "samples": _draw_samples,
    "distances": _draw_distances,
    "spread": _draw_spread,
}
