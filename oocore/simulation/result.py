"""The result of a power study: its table, its text and its curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv

import oocore
from oocore.errors import check_choice, import_extra
from oocore.io.base.inputs import check_apart
from oocore.io.base.paths import StrPath, public_name
from oocore.io.stores.atomic import StorageOptions, atomic_file, check_target
from oocore.report.cells import plain


@dataclass(frozen=True, eq=False, repr=False)
class PowerStudy:
    """What `power` found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``test`` and ``sizes``, with ``n_samples`` in all. ``power`` is the share of runs that
        rejected when the groups differ, and ``size`` the share when they do not. Each has the ends of its
        exact 95% interval in ``_low`` and ``_high``.
    source : str
        Where the data sets came from.
    alpha, n_runs, n_resamples, seed, transform_seed, version
        What repeats the study. ``transform_seed`` is that of a pilot's thinning.
    approximate : bool
        Whether covariates make the p-values of the runs approximate.
    warnings : list of str
    counted : {"samples", "units"}
        What the sizes count. With units, ``n_samples`` is the mean over the runs.

    Examples
    --------
    >>> import oocore
    >>> study = oocore.power("liu-location", tests="energy", sizes=[5, (20, 40)], n_runs=10, rng=0)
    >>> study.table[["test", "sizes", "n_samples"]]
         test     sizes  n_samples
    0  energy    (5, 5)         10
    1  energy  (20, 40)         60
    """

    table: pd.DataFrame
    source: str
    alpha: float
    n_runs: int
    n_resamples: int
    seed: int
    warnings: list[str]
    counted: str = "samples"
    _inputs: tuple[str, ...] = ()
    transform_seed: int | None = None
    approximate: bool = False
    version: str = oocore.__version__

    def __repr__(self) -> str:
        rows = [
            (
                "test",
                "sizes" if self.counted == "samples" else self.counted,
                "power (95% interval)",
                "size (95% interval)",
            )
        ]
        for row in self.table.to_dict("records"):
            rates = (
                f"{row[k]:.3f} ({row[k + '_low']:.3f} to {row[k + '_high']:.3f})" for k in ("power", "size")
            )
            rows.append((plain(row["test"]), "+".join(map(str, row["sizes"])), next(rates), next(rates)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        how = (
            f"{self.n_runs:,} runs of {self.n_resamples:,} resamples, alpha {self.alpha:g}, seed {self.seed}."
        )
        return "\n".join([f"{plain(self.source)}.", how, "", *lines])

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON holds it. The table's rows are under ``rows``."""
        facts = {name: value for name, value in vars(self).items() if name not in ("table", "_inputs")}
        return facts | {
            "rows": [row | {"sizes": list(row["sizes"])} for row in self.table.to_dict("records")]
        }

    def plot(self, ax: Any = None) -> Any:
        """Draw each test's power against the number of samples, with its interval, and its size dotted.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import oocore
        >>> from matplotlib.figure import Figure
        >>> study = oocore.power("liu-location", tests="energy", sizes=[5, 20], n_runs=10, rng=0)
        >>> study.plot(Figure().subplots()).get_xlabel()
        'Samples in the groups'
        """
        if ax is None:
            _, ax = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")
        ordered = self.table.sort_values("n_samples", kind="stable")
        designs = ordered.drop_duplicates("sizes")
        # Designs with the same total would fall on one another, so then each has a step of its own.
        places = designs["n_samples"] if designs["n_samples"].is_unique else range(len(designs))
        curves, names = [], []
        for name, rows in ordered.groupby("test", sort=False):
            reach = [rows["power"] - rows["power_low"], rows["power_high"] - rows["power"]]
            curves.append(ax.errorbar(places, rows["power"], reach, marker="o", markersize=4, capsize=3)[0])
            ax.plot(places, rows["size"], ":_", color=curves[-1].get_color())
            names.append(plain(name))
        level = ax.axhline(self.alpha, color="grey", linewidth=0.8)
        legend = ax.legend([*curves, level], [*names, f"alpha = {self.alpha:g}"], frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        ax.set_xticks(places, ["+".join(map(str, sizes)) for sizes in designs["sizes"]])
        ax.set(
            xlabel=f"{self.counted.capitalize()} in the groups",
            ylabel="Power (solid) and size (dotted)",
            ylim=(-0.02, 1.02),
        )
        ax.set_title(plain(self.source), parse_math=False, fontsize="medium", wrap=True)
        return ax

    def save_plot(
        self, path: StrPath, *, overwrite: bool = False, storage_options: StorageOptions = None
    ) -> None:
        """Write the curves to a .png, .pdf or .svg file, at a path or at a URL with `storage_options`."""
        check_apart(self._inputs, path, storage_options=storage_options)
        check_plot(path, overwrite=overwrite, storage_options=storage_options)
        figure = import_extra("matplotlib.figure", "plot", "Plotting").Figure(layout="constrained")
        self.plot(figure.subplots())
        with atomic_file(path, overwrite=overwrite, storage_options=storage_options) as draft:
            figure.savefig(draft, dpi=150)


def check_plot(path: StrPath, *, overwrite: bool, storage_options: StorageOptions = None) -> None:
    """Refuse, before the runs, a plot that could not be written."""
    import_extra("matplotlib", "plot", "Plotting")
    check_choice("kind of image", Path(public_name(str(path))).suffix.lower(), (".png", ".pdf", ".svg"))
    check_target(path, overwrite=overwrite, folder=False, storage_options=storage_options)


def summarise(
    rejected: np.ndarray, designs: dict[tuple[int, ...], int], names: Sequence[str]
) -> pd.DataFrame:
    """The table, from rejections by design, run, hypothesis and test, and each design's number of samples."""
    rows = []
    for (test, name), (design, sizes) in product(enumerate(names), enumerate(designs)):
        row = {"test": name, "sizes": sizes, "n_samples": designs[sizes]}
        for rate, runs in zip(("power", "size"), rejected[design, :, :, test].T, strict=True):
            low, high = _interval(int(runs.sum()), len(runs))
            row |= {rate: runs.mean(), f"{rate}_low": low, f"{rate}_high": high}
        rows.append(row)
    return pd.DataFrame(rows)


def _interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval."""
    low = betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return low, high
