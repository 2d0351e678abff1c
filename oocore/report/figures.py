"""The report's plots, as images that live inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import import_extra
from oocore.findings import Findings
from oocore.report.cells import p_equals
from oocore.report.feature_plots.distributions import draw_features, plot_distributions
from oocore.report.feature_plots.effects import plot_ma, plot_volcano
from oocore.report.feature_plots.statistic import plot_statistic
from oocore.report.feature_plots.variants import has_loci, plot_manhattan, plot_qq
from oocore.report.feature_words import has_inflation, is_one_sample
from oocore.report.features import count_tested
from oocore.report.plots import plot_result

_CAPTIONS = {
    "null": "What chance alone gives. The further out the red line lies, the stronger the evidence.",
    "samples": "The samples on the plane that best keeps their distances. Groups that overlap here can still "
    "differ in other directions.",
    "distances": "Each pair of samples. A dark block on the diagonal is a group whose samples are alike.",
    "spread": "A shift in location makes distances between groups longer than those within. A difference in "
    "scale makes those within one group longer than those within another.",
}
_FEATURE_CAPTIONS: dict[Callable[..., Any], str] = {
    plot_manhattan: "Each variant's evidence along the genome. Those in red are found after the adjustment.",
    plot_qq: "The p-values against those of chance. They should leave the diagonal only at the top. If they "
    "rise above it throughout, the samples are related or come from several populations.",
    plot_volcano: "Each feature's effect and its evidence. Those in colour are found after the adjustment.",
    plot_ma: "Each feature's effect and its mean. If most do not lie about zero at every mean, the samples "
    "may need normalising.",
    plot_statistic: "The test of each feature by itself. Further from zero is stronger evidence.",
}
_PANELS = 4


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str
    #: For a row of panels as wide as the page, the same in two rows, for a phone.
    narrow: str | None = None


def result_pictures(result: Findings) -> list[Picture]:
    closed_form = {"null": "The p-value beside the 5% level. Evidence grows to the right."}
    captions = _CAPTIONS if len(result.null_distribution) else _CAPTIONS | closed_form
    return [_picture(partial(plot_result, result, kind), caption) for kind, caption in captions.items()]


def feature_pictures(features: xr.Dataset) -> list[Picture]:
    """The plots that suit the result: those of variants, or those of effects and of the statistic."""
    plots: list[Callable[..., Any]] = []
    if has_loci(features):
        plots.append(plot_manhattan)
    if (has_loci(features) or has_inflation(features)) and count_tested(features):
        plots.append(plot_qq)
    if "effect" in features:
        plots.append(plot_volcano)
    if not has_loci(features):
        # The effect of one sample is its mean.
        if {"effect", "mean"} <= set(features.data_vars) and not is_one_sample(features):
            plots.append(plot_ma)
        plots.append(plot_statistic)
    return [_picture(partial(plot, features), _FEATURE_CAPTIONS[plot]) for plot in plots]


def top_feature_pictures(result: Findings, features: xr.Dataset, data: xr.DataArray) -> list[Picture]:
    count = min(_PANELS, int(features["pvalue"].count()))
    if not count:
        return []
    return [_distributions(partial(plot_distributions, features, data, result.labels.to_numpy()), count)]


def leading_pictures(result: Findings, table: pd.DataFrame, data: xr.DataArray) -> list[Picture]:
    """The features that the comparison itself named, if their labels lead to one place each in the data."""
    top, dims = table.head(_PANELS), [dim for dim in data.dims if dim != "sample"]
    if top.empty or set(top.index.names) != set(dims):
        return []
    found = {
        dim: [np.flatnonzero(data[dim].values == label) for label in top.index.get_level_values(dim)]
        for dim in dims
    }
    if any(len(matches) != 1 for along in found.values() for matches in along):
        return []
    draw = partial(
        draw_features,
        data,
        {dim: np.concatenate(along) for dim, along in found.items()},
        result.labels.to_numpy(),
        subtitles=[p_equals(pvalue, "adjusted p") for pvalue in top["adjusted_pvalue"]],
        groups=[str(label) for label in result.groups],
    )
    return [_distributions(draw, len(top))]


def _distributions(draw: Callable[..., Any], count: int) -> Picture:
    caption = (
        "The top features' distribution functions. A curve further to the right is a group with higher "
        "values. These features were picked for differing most, so they overstate the difference."
    )
    return _picture(draw, caption, (2.3 * count + 2, 3.4), count)


def _picture(
    draw: Callable[..., Any], caption: str, size: tuple[float, float] = (5.6, 4.2), panels: int = 1
) -> Picture:
    """SVG in an <img>: it runs no script, and the browser's fonts cover scripts that matplotlib's lack."""
    style = import_extra("matplotlib.style", "plot", "The report")
    figures = import_extra("matplotlib.figure", "plot", "The report")
    with (
        style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "oocore"}]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        # Made without pyplot, the figure needs no display and does not turn up in a notebook.
        figure = figures.Figure(figsize=size, layout="constrained")
        draw(ax=figure.subplots(1, panels))
        source = _as_url(figure)
        if panels <= 2:
            return Picture(source, caption)
        figure.set_size_inches(5.6, 6)
        grid = figure.add_gridspec(2, 2)
        for number, ax in enumerate(figure.axes):
            ax.set_subplotspec(grid[number])
        figure.axes[2].set_ylabel(figure.axes[0].get_ylabel())
        return Picture(source, caption, _as_url(figure))


def _as_url(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
