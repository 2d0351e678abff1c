"""The p-values of variants along the genome, and against those that chance would give."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from oocore.errors import InputError, check_count
from oocore.report import canvas
from oocore.report.cells import format_label
from oocore.report.feature_plots.points import EVIDENCE, Points, count_title, evidence, flat, is_found
from oocore.report.feature_words import inflation
from oocore.report.features import computed, one_comparison, tested_pvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The space between two chromosomes, and the least distance between their names, as shares of the genome.
_GAP = 0.004
_ROOM_FOR_NAME = 0.033
_SHARE_UNPLACED = 0.08


def has_loci(features: xr.Dataset) -> bool:
    """Whether each feature has a chromosome and a position, as the variants of PLINK and VCF Zarr do."""
    dims = features["pvalue"].dims
    placed = all(
        name in features.coords and features[name].dims == dims for name in ("chromosome", "position")
    )
    return placed and features["position"].dtype.kind in "iuf"


def plot_manhattan(features: xr.Dataset, *, n: int = 3, ax: Any = None) -> "Axes":
    """Draw -log10 of each variant's p-value along the genome, and colour those that were found.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`, with the coordinates ``chromosome`` and ``position``. Variants whose
        position is missing or negative come last, under a question mark. If the result is still lazy, this
        reads the data; compute it first to use it again.
    n : int, default 3
        The most discoveries to name. A name that would cover another is left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, oocore, xarray as xr
    >>> calls = np.random.default_rng(0).binomial(2, 0.3, size=(200, 300))
    >>> loci = {"chromosome": ("variant", ["10", "2", "X"] * 100), "position": ("variant", range(1, 301))}
    >>> data = xr.DataArray(calls, loci, ("sample", "variant"))
    >>> features = oocore.compare_features(data, ["case", "control"] * 100, test="t")
    >>> [tick.get_text() for tick in oocore.plot_manhattan(features).get_xticklabels()]
    ['2', '10', 'X']
    """
    check_count("n", n, 0)
    features = one_comparison(features, "plot_manhattan")
    if not has_loci(features):
        raise InputError(
            "A Manhattan plot needs each feature's 'chromosome', and its 'position' as a number. Add them "
            "with assign_coords, or use plot_statistic."
        )
    features = computed(features)
    codes, chromosomes = _in_natural_order(flat(features, "chromosome"))
    positions = flat(features, "position").astype(float)
    unplaced = (codes < 0) | ~(positions >= 0)
    if unplaced.any():
        # The strongest variant may be one of these, so they get a stretch of their own.
        width = _SHARE_UNPLACED * _lengths(codes[~unplaced], positions[~unplaced]).sum()
        positions[unplaced] = np.linspace(0, width or 1, unplaced.sum())
        codes[unplaced] = len(chromosomes)
        chromosomes.append("?")
    offsets, centres = _end_to_end(codes, positions, len(chromosomes))
    points = Points(positions + offsets[codes], evidence(flat(features, "pvalue")))

    target = canvas.axes(ax)
    found = is_found(features)
    points.draw(target, ~found & (codes % 2 == 0), canvas.GREY)
    points.draw(target, ~found & (codes % 2 == 1), canvas.LIGHT)
    points.draw(target, found, canvas.ACCENT)
    target.margins(x=0.01)
    target.set_ylim(0, 1.1 * (points.y[points.shown].max(initial=0) or 1))
    named = _with_room(centres)
    target.set_xticks(centres[named], [canvas.fitted(chromosomes[at], 8) for at in named], fontsize="small")
    remark = f" (?: {unplaced.sum():,} without a position)" if unplaced.any() else ""
    canvas.describe(target, count_title(features), f"Chromosome{remark}", EVIDENCE)
    points.name_top(target, features, n)
    return target


def plot_qq(features: xr.Dataset, *, ax: Any = None) -> "Axes":
    """Draw the p-values against the quantiles that chance would give, both as -log10.

    Few variants affect a trait, so the points should follow the diagonal and leave it only at the top. The
    title gives the inflation: the median chi-square over its null value. Well above 1, it shows related
    samples or population structure. Among genes it shows no fault, since many of those really change.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`. If it is still lazy, this reads the data; compute it first to use it again.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure. The band holds each of independent p-values with a chance
        of 95%.

    Returns
    -------
    matplotlib.axes.Axes

    References
    ----------
    Devlin and Roeder (1999), Genomic control for association studies.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> x, y = np.random.default_rng(0).normal(size=(2, 20, 5000))
    >>> oocore.plot_qq(oocore.compare_features([x, y], test="t")).get_xlabel()
    '−log₁₀ p expected by chance'
    """
    features = one_comparison(features, "plot_qq")
    features = computed(features)
    pvalues = np.sort(tested_pvalues(features))
    count = len(pvalues)
    if not count:
        raise InputError("No feature has a p-value to draw. Check the warnings of compare_features.")
    points = Points(evidence(np.arange(1, count + 1) / (count + 1)), evidence(pvalues))

    target = canvas.axes(ax)
    # The k-th smallest of n uniform p-values follows Beta(k, n + 1 - k).
    ranks = np.unique(np.geomspace(1, count, 200).round())
    expected = evidence(ranks / (count + 1))
    upper, lower = (evidence(special.betaincinv(ranks, count + 1 - ranks, q)) for q in (0.025, 0.975))
    target.fill_between(expected, lower, upper, color=canvas.LIGHT, alpha=0.5, linewidth=0)
    target.plot(expected, expected, color=canvas.GREY, linewidth=0.8)
    points.draw(target, np.ones(count, bool), canvas.colour(0))
    target.set(xlim=(0, None), ylim=(0, None))
    title = f"Inflation {inflation(features):.3g}"
    canvas.describe(target, title, f"{EVIDENCE} expected by chance", f"{EVIDENCE} observed")
    return target


def _in_natural_order(labels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each variant's chromosome as a number, or -1, and their names, with chr2 before chr10 and chrX."""
    codes, found = pd.factorize(labels)
    names = [re.sub("(?i)^chr(?=.)", "", format_label(label)) for label in found]
    keys = [int(name) if name.isdecimal() else np.inf for name in names]
    order = np.argsort(keys, kind="stable")
    return np.append(np.argsort(order), -1)[codes], [names[at] for at in order]


def _lengths(codes: np.ndarray, positions: np.ndarray) -> pd.Series:
    """The distance from the first variant to the last, on each chromosome that has any."""
    by_chromosome = pd.Series(positions).groupby(codes)
    return by_chromosome.max() - by_chromosome.min()


def _end_to_end(codes: np.ndarray, positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """What to add to the positions of each chromosome to lay all in a row, and their centres in it."""
    firsts = pd.Series(positions).groupby(codes).min().reindex(range(count)).to_numpy()
    lengths = _lengths(codes, positions).reindex(range(count), fill_value=0).to_numpy()
    widths = lengths + (_GAP * lengths.sum() or 1) * min(1, 25 / max(count, 1))
    starts = widths.cumsum() - widths
    return starts - firsts, np.where(np.isnan(firsts), np.nan, starts + lengths / 2)


def _with_room(centres: np.ndarray) -> list[int]:
    """The chromosomes whose names do not run into the one before."""
    drawn = np.flatnonzero(~np.isnan(centres))
    room = _ROOM_FOR_NAME * centres[drawn].max(initial=0)
    named: list[int] = []
    for at in drawn.tolist():
        if not named or centres[at] - centres[named[-1]] >= room:
            named.append(at)
    return named
