"""Reading a result of `compare_features`: its comparisons, its signs, and its top features."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.array.core import slices_from_chunks

from oocore.errors import InputError, check_count
from oocore.findings import signed_heading
from oocore.io.base.reach import scheduler_for

_COLUMNS = ("statistic", "effect", "standard_error", "mean", "tfce", "pvalue", "adjusted_pvalue")
_SIZES = ["reference_size", "group_size"]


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
        With `split_by` or `reference`, the levels and the groups are the outer index, and the list is of
        all comparisons together.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> values = np.random.default_rng(0).normal(size=(40, 100))
    >>> values[20:, 7] += 3
    >>> features = oocore.compare_features(values, np.repeat(["a", "b"], 20), rng=0)
    >>> oocore.top_features(features, n=1).index.tolist()
    [7]
    """
    check_features(features)
    # A result in a store may be larger than memory, and costs little to read twice.
    is_stored = "preferred_chunks" in features["pvalue"].encoding
    features = as_two_groups(features) if is_stored else computed(features)
    counts = [str(name) for name in features.data_vars if str(name).startswith("n_observed")]
    table = feature_table(features, top_places(features, n), [*_COLUMNS, *counts])
    return table.rename_axis(columns=heading(features))


def feature_table(
    features: xr.Dataset, places: dict[Hashable, np.ndarray], variables: Sequence[str]
) -> pd.DataFrame:
    """A row for each of some features, with their annotations and those of the variables that exist."""
    top = features.isel({dim: xr.Variable("top", at) for dim, at in places.items()})
    top = top.compute(scheduler=scheduler_for(top))
    labels = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    dims = list(places)
    index = (
        pd.MultiIndex.from_arrays(labels, names=dims) if len(dims) > 1 else pd.Index(labels[0], name=dims[0])
    )
    outer = set(comparison_dims(features))
    of_features = [name for name, item in features.coords.items() if set(item.dims) - outer]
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


def comparison_dims(features: xr.Dataset) -> list[str]:
    """The dimensions over the levels of `split_by` and over the groups, those that the result still has."""
    names = [features.attrs.get("split_by"), "group" if "reference" in features.attrs else None]
    return [str(name) for name in names if name in features.dims]


def comparisons_tested(features: xr.Dataset) -> dict[tuple[Any, ...], xr.Dataset]:
    """The result of each comparison that has one, under its labels along `comparison_dims`."""
    dims = comparison_dims(features)
    if not dims:
        return {(): as_two_groups(features)}
    pvalues = features["pvalue"]
    counts = pvalues.count([dim for dim in pvalues.dims if dim not in dims]).transpose(*dims).values
    labels = [features[dim].values.tolist() for dim in dims]
    found = {}
    for places in product(*map(range, counts.shape)):
        if not counts[places]:
            continue
        own = features.isel(dict(zip(dims, places, strict=True)))
        if "level_sizes" in features.attrs and dims[0] == features.attrs["split_by"]:
            own = own.assign_attrs(group_sizes=features.attrs["level_sizes"][places[0]])
        key = tuple(along[place] for along, place in zip(labels, places, strict=True))
        found[key] = as_two_groups(own)
    return found


def level_name(features: xr.Dataset, key: tuple[Any, ...]) -> str:
    """Words that open a heading with the level of `split_by` in such a key, if there is one."""
    column = features.attrs.get("split_by")
    return f"{column} {key[0]}. " if column in features.dims else ""


def reference_name(record: Mapping[str, Any]) -> str:
    """What each group was compared with. Several labels were pooled."""
    return " + ".join(np.atleast_1d(record["reference"]))


def as_two_groups(features: xr.Dataset) -> xr.Dataset:
    """One comparison with a reference, named as if its two groups had been tested alone. Others stay."""
    is_one = "group" in features.coords and all(name in features.coords for name in _SIZES)
    if "reference" not in features.attrs or not is_one or comparison_dims(features):
        return features
    reference = reference_name(features.attrs)
    group = str(features["group"].item())
    counts = {"n_observed_reference": f"n_observed_{reference}", "n_observed_group": f"n_observed_{group}"}
    pair = features.rename({old: new for old, new in counts.items() if old in features})
    return pair.drop_vars(["group", *_SIZES]).assign_attrs(
        groups=[reference, group],
        group_sizes=[int(features[name]) for name in _SIZES],
        difference=f"{group} - {reference}",
    )


def one_comparison(features: Any, purpose: str) -> xr.Dataset:
    """The result, if its dimensions are those of features alone, and not of levels or groups."""
    check_features(features)
    if dims := comparison_dims(features):
        first = {dim: features[dim].values[:1].tolist()[0] for dim in dims}
        raise InputError(
            f"{purpose} takes one level of {' and of '.join(map(repr, dims))} at a time. Pick one, as in "
            f"features.sel({first!r})."
        )
    return as_two_groups(features)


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
    return as_two_groups(features.compute())


def top_places(features: xr.Dataset, n: int) -> dict[Hashable, np.ndarray]:
    """The positions of the top features along each dimension, found without sorting all of them."""
    check_count("n", n)
    grid = features["pvalue"]
    names = [name for name in ("pvalue", "effect", "statistic") if name in features]
    keys = []
    positions = []
    for box in slices_from_chunks(grid.chunks or [[size] for size in grid.shape]):
        pvalues, *sizes = (features[name].variable.transpose(*grid.dims)[box].values for name in names)
        own_keys = [pvalues.ravel(), *(np.nan_to_num(-abs(size.ravel()), nan=np.inf) for size in sizes)]
        top = _first(own_keys, n)
        keys.append([key[top] for key in own_keys])
        places = [at + side.start for at, side in zip(np.unravel_index(top, pvalues.shape), box, strict=True)]
        positions.append(np.ravel_multi_index(places, grid.shape))
    top = np.concatenate(positions)
    top = top[np.lexsort([top, *np.hstack(keys)[::-1]])[:n]]
    return dict(zip(grid.dims, np.unravel_index(top, grid.shape), strict=True))


def _first(keys: list[np.ndarray], n: int) -> np.ndarray:
    """The positions of the n that would come first if sorted by the keys, in no order. NaN never does."""
    candidates = np.flatnonzero(~np.isnan(keys[0]))
    chosen, room = [], min(n, len(candidates))
    # Millions of features can share the smallest p-value that the relabellings allow, and the largest effect.
    for key in keys if room else ():
        values = key[candidates]
        cut = np.partition(values, room - 1)[room - 1]
        chosen.append(candidates[values < cut])
        candidates, room = candidates[values == cut], room - len(chosen[-1])
    return np.concatenate([*chosen, candidates[:room]])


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
