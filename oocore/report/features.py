"""The features with the smallest p-values, and the words for per-feature results."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, check_count
from oocore.findings import signed_heading
from oocore.report.canvas import fitted
from oocore.report.cells import format_label

_COLUMNS = ("statistic", "effect", "tfce", "pvalue", "adjusted_pvalue")

_REFERENCES = {
    "cramer-von-mises": ["Anderson (1962)", "Kiefer (1959)", "Besag and Clifford (1991)"],
    "t": [],
    "moderated-t": ["Smyth (2004)"],
    "fdr": ["Benjamini and Hochberg (1995)"],
    "fwer": ["Westfall and Young (1993)"],
    "tfce": ["Smith and Nichols (2009)"],
}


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
        Indexed by feature label or grid position. Other coordinates, such as gene names, are columns. For two
        groups, the columns are headed by the difference that ``effect`` is of, such as "treated - control".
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
    places = top_places(features, n)
    top = features.isel({dim: xr.Variable("top", at) for dim, at in places.items()})
    labels = [top[dim].values if dim in top.coords else at for dim, at in places.items()]
    dims = list(places)
    index = (
        pd.MultiIndex.from_arrays(labels, names=dims) if len(dims) > 1 else pd.Index(labels[0], name=dims[0])
    )
    of_features = [name for name, item in features.coords.items() if set(item.dims) - {split_dim(features)}]
    names = [
        *(name for name in of_features if name not in places),
        *(name for name in _COLUMNS if name in top),
    ]
    return pd.DataFrame({name: top[name].values for name in names}, index).rename_axis(
        columns=heading(features)
    )


def heading(features: xr.Dataset) -> str | None:
    """Which group is taken from which, for the corner of a table with signed effects."""
    return signed_heading(features.attrs.get("groups", ()))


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
        own = features.isel({dim: place}).assign_attrs(group_sizes=features.attrs["level_sizes"][place])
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


def feature_names(labelled: xr.Dataset | xr.DataArray, places: dict[Hashable, np.ndarray]) -> list[list[str]]:
    """For each feature its label, and then any second name that it has, such as the gene of a probe."""
    coordinates = {
        name: item for name, item in labelled.coords.items() if item.ndim and set(item.dims) <= set(places)
    }
    names = []
    for place in zip(*places.values(), strict=True):
        at = dict(zip(places, place, strict=True))
        known = {
            name: item.variable.isel(at, missing_dims="ignore").values[()]
            for name, item in coordinates.items()
        }
        labels = {dim: known.pop(dim, position) for dim, position in at.items()}
        if "voxel" in labels and set("xyz") <= set(known):
            labels = {axis: known[axis] for axis in "xyz"}
        parts = [
            label if isinstance(label, str) and len(labels) == 1 else f"{dim} {format_label(label)}"
            for dim, label in labels.items()
        ]
        names.append(
            [", ".join(parts), *(other for other in known.values() if isinstance(other, str) and other)][:2]
        )
    return names


def count_tested(features: xr.Dataset) -> int:
    """The features with a p-value, less the constant ones where their number was recorded."""
    # A selection keeps the record of the whole.
    idle = int(((features["pvalue"] == 1) & (features["statistic"] == 0)).sum())
    return int(features["pvalue"].count()) - min(int(features.attrs.get("n_constant", 0)), idle)


def compares_means(features: xr.Dataset) -> bool:
    """Whether the test was one of the t tests. Results of the first release do not name theirs."""
    return features.attrs.get("test") in ("t", "moderated-t")


def statistic_name(features: xr.Dataset) -> str:
    if not compares_means(features):
        return "Cramér–von Mises statistic"
    letter = "t" if "effect" in features else "F"
    return f"Moderated {letter}" if features.attrs["test"] == "moderated-t" else letter


def effect_name(features: xr.Dataset) -> str:
    """The title of an axis of effects."""
    return with_direction("Difference of means" if compares_means(features) else "Effect", features)


def with_direction(name: str, features: xr.Dataset) -> str:
    """The title of an axis of signed values, which says in which group they are higher."""
    groups = features.attrs.get("groups", [])
    return f"{name} (above 0: higher in {fitted(groups[1], 18)})" if len(groups) == 2 else name


def effect_meaning(features: xr.Dataset) -> str:
    """A plain sentence on what the effect of two groups is."""
    first, second = features.attrs.get("groups", ["the first group", "the second group"])
    adjusted = [word for word in ("strata", "covariates") if features.attrs.get(word)]
    beyond = f", adjusted for the {' and the '.join(adjusted)}" if adjusted else ""
    if compares_means(features):
        return f"The effect is the mean in {second} less the mean in {first}{beyond}."
    return f"The effect is the chance that a value in {second} exceeds one in {first}, less ½{beyond}."


def feature_references(features: xr.Dataset) -> list[str]:
    """The sources of the test and of the adjustment."""
    used = features.attrs.get("test", "cramer-von-mises"), features.attrs.get("adjust", "fdr")
    return [reference for name in used for reference in _REFERENCES.get(name, [])]
