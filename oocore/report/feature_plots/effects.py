"""Each feature's effect against its p-value, and against its mean."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from oocore.errors import InputError, check_count
from oocore.report import canvas
from oocore.report.feature_plots.points import EVIDENCE, Points, count_title, evidence, flat
from oocore.report.feature_words import effect_name
from oocore.report.features import computed, one_comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_volcano(features: xr.Dataset, *, n: int = 8, ax: Any = None) -> "Axes":
    """Draw each feature's effect against -log10 of its p-value, and colour those that were found.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features` with an ``effect``. If it is still lazy, this reads the data; compute it first
        to use it again.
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
    features = _with_effect(features, "plot_volcano")
    points = Points(flat(features, "effect"), evidence(flat(features, "pvalue")))
    target = canvas.axes(ax)
    points.draw_by_sign(target, features)
    reach = abs(points.x[points.shown]).max(initial=0) or 1
    height = points.y[points.shown].max(initial=0) or 1
    target.set(xlim=(-1.15 * reach, 1.15 * reach), ylim=(0, 1.2 * height))
    canvas.describe(target, count_title(features), effect_name(features), EVIDENCE)
    points.name_top(target, features, n)
    return target


def plot_ma(features: xr.Dataset, *, n: int = 8, ax: Any = None) -> "Axes":
    """Draw each feature's effect against its mean, and colour those that were found.

    Most features should lie about zero at every mean. A cloud that tilts or lies off zero shows that the
    samples need normalising.

    Parameters
    ----------
    features : xarray.Dataset
        From a t test of `compare_features`, with an ``effect``. If it is still lazy, this reads the data;
        compute it first to use it again.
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
    >>> x, y = np.random.default_rng(0).normal(np.linspace(2, 12, 2000), size=(2, 5, 2000))
    >>> y[:, ::100] += 5
    >>> features = oocore.compare_features({"control": x, "treated": y}, test="moderated-t")
    >>> oocore.plot_ma(features).get_xlabel()
    'Mean'
    """
    check_count("n", n, 0)
    features = _with_effect(features, "plot_ma")
    if "mean" not in features.data_vars:
        raise InputError('plot_ma needs the means of a t test. Use test="t", "moderated-t" or "voom".')
    points = Points(flat(features, "mean"), flat(features, "effect"))
    target = canvas.axes(ax)
    points.draw_by_sign(target, features)
    target.axhline(0, color=canvas.GREY, linewidth=0.8)
    reach = abs(points.y[points.shown]).max(initial=0) or 1
    target.set_ylim(-1.1 * reach, 1.35 * reach)
    mean_name = "Mean log₂ CPM" if features.attrs.get("test") == "voom" else "Mean"
    # The upright axis is the shorter, so what the sign means goes on a line of its own.
    canvas.describe(target, count_title(features), mean_name, effect_name(features).replace(" (", "\n(", 1))
    points.name_top(target, features, n)
    return target


def _with_effect(features: xr.Dataset, purpose: str) -> xr.Dataset:
    features = one_comparison(features, purpose)
    if "effect" not in features:
        raise InputError(
            f"{purpose} needs one effect for each feature, as two groups have. Pick two with levels "
            "(--levels), or test a contrast (--contrast) or a term with one column."
        )
    return computed(features)
