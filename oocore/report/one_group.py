"""The features that are seen in one group only, and so have no t however much they differ."""

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError
from oocore.report.features import compared_pair, comparison_dims, comparisons_tested, computed, feature_table

_COUNT = "n_observed_{}"


def seen_in_one_group(features: xr.Dataset) -> pd.DataFrame:
    """List the features that have values in one group and in no other.

    A protein that a bait pulls down is often absent from every control. It has no difference of means and
    no p-value, and yet it may be the finding. In a contrast of two groups, only those two count.

    Parameters
    ----------
    features : xarray.Dataset
        From `compare_features` on groups, with ``missing="omit"``. If it is still lazy, this reads the data;
        compute it first to use it again.

    Returns
    -------
    pandas.DataFrame
        Indexed as by `top_features`, with other coordinates, such as gene names, as columns. ``group`` is the
        group that has the feature, and ``complete`` whether each of its samples does. The ``mean`` and the
        number of observed values in each group follow. The complete ones come first, with the later groups
        ahead of the first, which is usually the control, and the highest means ahead of the rest. With
        `reference`, the outer index ``comparison`` names the group that was compared with it.

    Examples
    --------
    >>> import numpy as np, oocore
    >>> control, bait = np.random.default_rng(0).normal(size=(2, 3, 50))
    >>> control[:, [4, 9]] = bait[0, 9] = np.nan
    >>> features = oocore.compare_features({"control": control, "bait": bait}, test="t", missing="omit")
    >>> oocore.seen_in_one_group(features)[["group", "complete"]].to_dict("index")
    {4: {'group': 'bait', 'complete': True}, 9: {'group': 'bait', 'complete': False}}
    """
    features = computed(features)
    if not counts_by_group(features):
        raise InputError(
            "The features have no counts of observed values for each group. Give compare_features groups, "
            'and missing="omit" (--missing omit).'
        )
    dims = comparison_dims(features)
    if not dims:
        return _of_one_level(features)
    tables = {key: _of_one_level(own) for key, own in comparisons_tested(features).items()}
    # The table has a column "group" of its own, which may hold the reference.
    names = ["comparison" if dim == "group" else dim for dim in dims]
    return pd.concat(tables, names=names)


def counts_by_group(features: xr.Dataset) -> bool:
    """Whether the result counts each group's observed values."""
    if "reference" in features.attrs and "n_observed_group" in features:
        return True
    groups = features.attrs.get("groups", [])
    return bool(len(groups)) and all(_COUNT.format(label) in features for label in groups)


def one_group_parts(features: xr.Dataset) -> tuple[dict[str, pd.DataFrame], str | None]:
    """For one level, each group's complete features under a title, and a sentence on the partial ones."""
    if not counts_by_group(features):
        return {}, None
    table = _of_one_level(features)
    pair = compared_pair(features)
    complete = table[table["complete"]]
    counts = [_COUNT.format(label) for label in features.attrs["groups"]]
    lists = {}
    for group, rows in complete.groupby("group", sort=False):
        others = "any other group" if pair is None else pair[pair[0] == group]
        title = f"Seen in every sample of {group} and in none of {others}, and so not tested: {len(rows):,}."
        lists[title] = rows.drop(columns=["group", "complete", *counts])
    partial = table["group"][~table["complete"]].value_counts(sort=False)
    if partial.empty:
        return lists, None
    numbers = " and ".join(f"{count:,} in {group}" for group, count in partial.items())
    return lists, f"Seen in one group only, but not in all its samples: {numbers}."


def _of_one_level(features: xr.Dataset) -> pd.DataFrame:
    sizes = dict(zip(features.attrs["groups"], features.attrs["group_sizes"], strict=True))
    groups = list(compared_pair(features) or sizes)
    grid = features["pvalue"]

    def flat(name: str) -> np.ndarray:
        return features[name].transpose(*grid.dims).values.ravel()

    counts = np.array([flat(_COUNT.format(label)) for label in groups])
    found = np.flatnonzero(np.count_nonzero(counts > 0, axis=0) == 1)
    codes = (counts[:, found] > 0).argmax(axis=0)
    complete = counts[codes, found] == np.array([sizes[label] for label in groups])[codes]
    means = flat("mean")[found] if "mean" in features else np.zeros(len(found))
    order = np.lexsort([-means, -codes, ~complete])

    places = dict(zip(grid.dims, np.unravel_index(found[order], grid.shape), strict=True))
    variables = ["mean", *(_COUNT.format(label) for label in sizes)]
    table = feature_table(features, places, variables)
    table = table.rename(columns={"group": "feature_group", "complete": "feature_complete"})
    place = len(table.columns) - len(table.columns.intersection(variables))
    table.insert(place, "complete", complete[order])
    table.insert(place, "group", np.array(groups, object)[codes[order]])
    return table
