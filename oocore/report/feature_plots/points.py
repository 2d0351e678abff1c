"""Scatter plots with a point for each feature, which stay quick for millions."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from oocore.report import canvas
from oocore.report.feature_labels import feature_names
from oocore.report.features import count_tested, top_places

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points that share a cell of a grid this fine would hide each other, so one of them is drawn.
_CELLS = 600
_MOST_VECTOR_POINTS = 2000
EVIDENCE = "−log₁₀ p"


def flat(features: xr.Dataset, name: str) -> np.ndarray:
    """A variable's value for each feature, in the order of the p-values."""
    return features[name].transpose(*features["pvalue"].dims).values.ravel()


def evidence(pvalues: np.ndarray) -> np.ndarray:
    return np.asarray(abs(np.log10(pvalues.clip(1e-300))))


def is_found(features: xr.Dataset) -> np.ndarray:
    if "adjusted_pvalue" not in features:
        return np.zeros(features["pvalue"].size, bool)
    return flat(features, "adjusted_pvalue") <= 0.05


def count_title(features: xr.Dataset) -> str:
    return f"Adjusted p ≤ 0.05: {is_found(features).sum():,} of {count_tested(features):,} features"


@dataclass(frozen=True, eq=False)
class Points:
    """Each feature's place in a plot. One with a NaN is not drawn."""

    x: np.ndarray
    y: np.ndarray

    @property
    def shown(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.x) & np.isfinite(self.y))

    @property
    def size(self) -> float:
        """The size of a marker, which shrinks as the points grow in number."""
        return float(np.clip(300 / np.sqrt(max(self.shown.sum(), 1)), 2.5, 5))

    def draw(self, ax: "Axes", members: np.ndarray, colour: str) -> Any:
        """Draw the points that a mask marks, less those that others would hide."""
        at = np.flatnonzero(members & self.shown)
        if len(at) > _MOST_VECTOR_POINTS:
            in_cell = np.full((_CELLS + 1, _CELLS + 1), -1)
            in_cell[_cells(self.x[at]), _cells(self.y[at])] = at
            at = in_cell[in_cell >= 0]
        style: Any = {"color": colour, "ms": self.size, "mew": 0, "rasterized": len(at) > _MOST_VECTOR_POINTS}
        return ax.plot(self.x[at], self.y[at], "o", **style)[0]

    def draw_by_sign(self, ax: "Axes", features: xr.Dataset) -> None:
        """Draw all, with those that were found in the colour of their effect's sign, and count these."""
        found = is_found(features)
        effects = flat(features, "effect")
        self.draw(ax, ~found, canvas.LIGHT)
        signs = {"lower": found & (effects < 0), "higher": found & (effects >= 0)}
        marks = [self.draw(ax, members, canvas.colour(n)) for n, members in enumerate(signs.values())]
        names = [f"{word}: {members.sum():,}" for word, members in signs.items()]
        canvas.legend(
            ax, marks, names, loc="upper center", ncols=2, markerscale=5 / self.size, handletextpad=0
        )

    def name_top(self, ax: "Axes", features: xr.Dataset, n: int) -> None:
        """Name the first `n` features that were found, by their symbols where they have any."""
        if not n:
            return
        places = top_places(features, n)
        top = np.ravel_multi_index(tuple(places.values()), features["pvalue"].shape)
        nameable = is_found(features) & self.shown
        ax.figure.figure.draw_without_rendering()
        taken = [legend.get_window_extent()] if (legend := ax.get_legend()) else []
        for at, names in zip(top, feature_names(features, places), strict=True):
            if nameable[at]:
                _write_beside(ax, (self.x[at], self.y[at]), names[-1], taken)


def _cells(values: np.ndarray) -> np.ndarray:
    return np.asarray((values - values.min()) / (np.ptp(values) or 1) * _CELLS, np.int32)


def _write_beside(ax: "Axes", point: tuple[float, float], name: str, taken: list[Any]) -> None:
    """Write a name on the first side of its point where it covers no other and stays inside the axes."""
    outward = 1 if point[0] > np.mean(ax.get_xlim()) else -1
    for side, rise in ((outward, 0), (-outward, 0), (outward, 11), (-outward, 11), (outward, -11)):
        style: Any = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": "x-small"}
        text = ax.annotate(
            canvas.fitted(name, 20), point, (4 * side, rise), textcoords="offset points", **style
        )
        box = text.get_window_extent().padded(2)
        if ax.bbox.x0 < box.x0 and box.x1 < ax.bbox.x1 and not box.count_overlaps(taken):
            taken.append(box)
            return
        text.remove()
