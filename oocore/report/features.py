"""Reading a result of `compare_features`: its levels, its signs, and the features with the least p-values."""

from collections.abc import Hashable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, check_count
from oocore.findings import signed_heading

_COLUMNS = ("statistic", "effect", "standard_error", "mean", "tfce", "pvalue", "adjusted_pvalue")


def top_features(features: xr.Dataset, n: int = 20) -> pd.DataFrame:
    """List the features with the smallest p-values. Among equal ones, the larger effect comes first.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`. If it is still lazy, this reads the data; compute it first to use it again.
    n : int, default 20
        How many to list. Features that were dropped never are.

    Returns
    -------
    pandas.DataFrame
        Indexed by feature label or grid position. Other coordinates, such as gene names, are columns. Where
        there is an ``effect``, the columns are headed by what it is of, such as "treated - control".
        With `split_by`, the levels are the outer index, and the list is of all levels together.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> values = np.random.default_rng(0).normal(size=(40, 100))
    >>> values[20:, 7] += 3
    >>> features = oocore.compare_features(values, np.repeat(["a", "b"], 20), rng=0)
    >>> oocore.top_features(features, n=1).index.tolist()
    [7]
    """
    features = computed(features)
    counts = [str(name) for name in features.data_vars if str(name).startswith("n_observed")]
    table = feature_table(features, top_places(features, n), [*_COLUMNS, *counts])
    return table.rename_axis(columns=heading(features))


def feature_table(
    features: xr.Dataset, places: dict[Hashable, np.ndarray], variables: Sequence[str]
) -> pd.DataFrame:
    """A row for each of some features, with their annotations and those of the variables that exist."""
    top = features.isel({dim: xr.Variable("top", at) for dim, at in places.items()})
    labels = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    dims = list(places)
    index = (
        pd.MultiIndex.from_arrays(labels, names=dims) if len(dims) > 1 else pd.Index(labels[0], name=dims[0])
    )
    of_features = [name for name, item in features.coords.items() if set(item.dims) - {split_dim(features)}]
    names = [
        *(name for name in of_features if name not in places),
        *(name for name in variables if name in top.data_vars),
    ]
    return pd.DataFrame({name: top[name].values for name in names}, index)


def heading(features: xr.Dataset) -> str | None:
    """What a signed effect is of, to head a table. Results of the first release name only groups."""
    return features.attrs.get("difference") or signed_heading(features.attrs.get("groups", ()))


def compared_pair(features: xr.Dataset) -> tuple[str, str] | None:
    """The first group and the second, if the effect is the second's difference from the first."""
    difference = heading(features) or ""
    named = [label for label in features.attrs.get("groups", ()) if str(label) in difference]
    return next((pair for pair in permutations(named, 2) if signed_heading(pair) == difference), None)


def split_dim(features: xr.Dataset) -> str | None:
    """The dimension over the levels of `split_by`, if the result still has one."""
    name = features.attrs.get("split_by")
    return name if name in features.dims else None


def levels_tested(features: xr.Dataset) -> dict[Any, xr.Dataset]:
    """The result of each level of `split_by` that has one. A result without levels is under None."""
    dim = split_dim(features)
    if dim is None:
        return {None: features}
    found = {}
    for place, level in enumerate(features[dim].values.tolist()):
        own = features.isel({dim: place})
        if "level_sizes" in features.attrs:
            own = own.assign_attrs(group_sizes=features.attrs["level_sizes"][place])
        if own["pvalue"].count():
            found[level] = own
    return found


def check_one_level(features: Any, purpose: str) -> None:
    """Refuse a result with several levels of `split_by`, where its dimensions must be those of features."""
    check_features(features)
    if (dim := split_dim(features)) is not None:
        first = features[dim].values[:1].tolist()[0]
        raise InputError(
            f"{purpose} takes one level of {dim!r} at a time. Pick one, as in "
            f"features.sel({{{dim!r}: {first!r}}})."
        )


def check_features(features: Any) -> None:
    if not isinstance(features, xr.Dataset) or not {"statistic", "pvalue"} <= set(features.data_vars):
        raise InputError(
            "The features must be a Dataset with the variables 'statistic' and 'pvalue'. "
            "Give what compare_features returns."
        )
    if not features["pvalue"].ndim:
        raise InputError("The features have no dimension left. Select with a list, as in sel(gene=['TP53']).")


def computed(features: Any) -> xr.Dataset:
    """The checked result of `compare_features`, with all its variables from one pass."""
    check_features(features)
    return features.compute()


def top_places(features: xr.Dataset, n: int) -> dict[Hashable, np.ndarray]:
    """The positions of the top features along each dimension, found without sorting all of them."""
    check_count("n", n)
    grid = features["pvalue"]
    sizes = [features[name].transpose(*grid.dims) for name in ("effect", "statistic") if name in features]
    keys = [grid.values.ravel(), *(np.nan_to_num(-abs(size.values.ravel()), nan=np.inf) for size in sizes)]
    candidates = np.flatnonzero(~np.isnan(keys[0]))
    chosen, room = [], min(n, len(candidates))
    # Millions of features can share the smallest p-value that the relabellings allow, and the largest effect.
    for key in keys if room else ():
        values = key[candidates]
        cut = np.partition(values, room - 1)[room - 1]
        chosen.append(candidates[values < cut])
        candidates, room = candidates[values == cut], room - len(chosen[-1])
    top = np.concatenate([*chosen, candidates[:room]])
    top = top[np.lexsort([top, *(key[top] for key in reversed(keys))])]
    return dict(zip(grid.dims, np.unravel_index(top, grid.shape), strict=True))


def count_tested(features: xr.Dataset) -> int:
    """The features with a p-value, less the constant ones where their number was recorded."""
    # A selection keeps the record of the whole.
    idle = int(((features["pvalue"] == 1) & (features["statistic"] == 0)).sum())
    return int(features["pvalue"].count()) - min(int(features.attrs.get("n_constant", 0)), idle)


def tested_pvalues(features: xr.Dataset) -> np.ndarray:
    """The p-values of the features that vary, in one flat array."""
    pvalues = features["pvalue"]
    is_tested = pvalues.notnull()
    if features.attrs.get("n_constant"):
        is_tested &= (pvalues < 1) | (features["statistic"] != 0)
    return np.asarray(pvalues.values[is_tested.values])
