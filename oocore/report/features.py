"""The features with the smallest p-values."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, check_count

_COLUMNS = ("statistic", "effect", "pvalue", "adjusted_pvalue")


def top_features(features: xr.Dataset, n: int = 20) -> pd.DataFrame:
    """List the features with the smallest p-values. Among equal ones, the larger statistic comes first.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features`. If it is still lazy, this reads the data; compute it first to use it again.
    n : int, default 20
        How many to list. Features that were dropped never are.

    Returns
    -------
    pandas.DataFrame
        Indexed by feature label or grid position. Other coordinates, such as gene names, are columns.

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
    places = top_places(features, n)
    top = features.isel({dim: xr.Variable("top", at) for dim, at in places.items()})
    labels = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    dims = list(places)
    index = (
        pd.MultiIndex.from_arrays(labels, names=dims) if len(dims) > 1 else pd.Index(labels[0], name=dims[0])
    )
    others = [name for name, values in top.coords.items() if values.ndim and name not in places]
    names = [*others, *(name for name in _COLUMNS if name in top)]
    return pd.DataFrame({name: top[name].values for name in names}, index)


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
    return xr.Dataset.compute(features)


def top_places(features: xr.Dataset, n: int) -> dict[Hashable, np.ndarray]:
    """The positions of the top features along each dimension, found without sorting all of them."""
    check_count("n", n)
    grid = features["pvalue"]
    pvalues, statistics = grid.values.ravel(), features["statistic"].transpose(*grid.dims).values.ravel()
    last = min(n, pvalues.size - int(np.isnan(pvalues).sum())) - 1
    chosen = np.empty(0, int)
    if last >= 0:
        cut = np.partition(pvalues, last)[last]
        sure, tied = np.flatnonzero(pvalues < cut), np.flatnonzero(pvalues == cut)
        # Millions of features can share the smallest p-value that the relabellings allow.
        room, scores = last + 1 - len(sure), np.nan_to_num(-statistics[tied], nan=np.inf)
        edge = np.partition(scores, room - 1)[room - 1]
        chosen = np.concatenate([sure, tied[scores < edge], tied[scores == edge][:room]])
        chosen = chosen[np.lexsort((chosen, -statistics[chosen], pvalues[chosen]))][:n]
    return dict(zip(grid.dims, np.unravel_index(chosen, grid.shape), strict=True))
