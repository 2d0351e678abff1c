"""The result of `compare`, and how it is saved and loaded."""

import json
import os
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError
from oocore.findings import Findings, signed_heading
from oocore.io.base.inputs import check_apart
from oocore.io.stores.store import open_store, write_store
from oocore.methods.many_groups.pairwise_tests import PairResult
from oocore.study.data import as_measurements

StrPath = str | os.PathLike[str]

# The fields that a store keeps as they are, in its attributes.
_PLAIN = (
    *("statistic", "pvalue", "n_features", "n_dropped", "n_imputed", "metric", "effect_size", "exact"),
    *("n_relabellings", "seed", "version", "warnings", "notes", "settings"),
    *("kinds", "kind_pvalues", "pvalue_without_outliers", "approximate", "chance_effect_size"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Findings):
    """What `compare` found.

    Attributes
    ----------
    statistic, pvalue : float
        Those of the one test. With several, the smallest p-value, and the p-value of that.
    null_distribution : numpy.ndarray
        The statistic under each relabelling or simulated draw. It is empty for a closed-form null.
    table : pandas.DataFrame
        A row for each test: ``statistic``, ``pvalue``, ``adjusted_pvalue`` (allowing for the other tests)
        and ``null``.
    groups : dict
        The size of each group, by label.
    labels : pandas.Series
        The group of each sample that took part, by id.
    n_features, n_dropped, n_imputed : int
        The features that were used (None for precomputed distances), left out, and filled in.
    distances : numpy.ndarray
        The matrix of `metric` that the plots rest on.
    subsample : numpy.ndarray or None
        Where the samples were too many for one matrix: the positions in `labels` of the random ones that
        `distances` is of, and of up to 200 of a `subpopulation`. Their groups are `distance_labels`. Tests
        and effect size use all samples.
    effect_size : float
        The share of the dispersion that lies between groups (PERMANOVA's R²). It is a share of what
        strata and covariates leave, and with units it is that of the units' centres.
    chance_effect_size : float
        What chance alone gives: (k - 1) / (N - 1) for k groups and N samples in a plain design.
    kinds : list of str
        How the groups differ, of ``"location"``, ``"spread"``, ``"few features"``, ``"subpopulation"``
        and, if none of those is supported, ``"other"``. It is empty when nothing is detected, or no test used
        Euclidean distances.
    kind_pvalues : dict
        The p-value of each claim that was tested. They are approximate, and hold whatever else differs.
    leading_features : pandas.DataFrame or None
        The features that the default's maxima rank first. ``statistic`` is the correlation with the labels,
        positive where the second group is higher, and ``adjusted_pvalue`` allows for all features.
    subpopulation : pandas.DataFrame or None
        If that kind is claimed, the samples around which one group is in excess, the strongest first. It has
        the columns of `compare_neighborhoods`, and each sample's ``position`` in `labels`.
    outliers : list
        The ids of samples that lie far from all others. They are named, never removed.
    pvalue_without_outliers : float or None
        The same test without them, if there are any and the rest can be tested.
    exact : bool
        Whether all the `n_relabellings` that exist were used, and not a random sample of them.
    approximate : bool
        Whether the p-value comes from a fitted null distribution, or covariates make the permutations only
        nearly equally likely. Such a p-value is never `exact`.
    seed, version, settings
        What is needed to repeat the run. `settings` holds the rest of the record.
    warnings, notes : list of str
        Reasons for care, and what was read.

    Examples
    --------
    >>> import oocore
    >>> result = oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy")
    >>> result.exact, result.n_relabellings, round(result.effect_size, 3)
    (True, 70, 0.952)
    """

    #: The files and URLs that the data came from, which no output may replace.
    _inputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        from oocore.report.text import summary

        return summary(self)

    def _repr_html_(self) -> str:
        from oocore.report.html import fragment

        return fragment(self)

    def plot(self, kind: str = "null", ax: Any = None) -> Any:
        """Draw one view of the result, on `ax` or a new figure, and return the axes.

        The kinds are ``"null"`` (the null distribution and the observed value), ``"samples"`` (principal
        coordinates), ``"distances"`` (a heat map) and ``"spread"`` (distances within and between groups).
        """
        from oocore.report.plots import plot_result

        return plot_result(self, kind, ax)

    def report(
        self,
        path: StrPath,
        *,
        features: xr.Dataset | None = None,
        data: Any = None,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write one self-contained HTML page, to a path or to a URL with fsspec's `storage_options`.

        With `features` from `compare_features` it lists the top features, and with `data` too it draws them.
        """
        from oocore.report.html import write_report

        check_apart([self._inputs, data], path, storage_options=storage_options)
        if data is not None:
            labels = (self.settings.get(name) for name in ("strata", "covariates", "units"))
            data = as_measurements(data, "sample", self.settings["groups"] or (), *labels)
            data = data.isel(sample=self._rows_in(data))
        write_report(
            self, path, features=features, data=data, overwrite=overwrite, storage_options=storage_options
        )

    def to_dict(self) -> dict[str, Any]:
        """The result without its arrays, in the types that JSON holds."""
        follow_ups = self.follow_ups
        leading = self.leading_features
        subpopulation = self.subpopulation
        return {name: getattr(self, name) for name in _PLAIN} | {
            "groups": {str(label): size for label, size in self.groups.items()},
            "difference": signed_heading(list(self.groups)),
            "tests": records(self.table.reset_index()),
            "follow_ups": None if follow_ups is None else records(follow_ups),
            "outliers": json.loads(json.dumps(self.outliers, default=str)),
            "leading_features": None if leading is None else records(leading.reset_index()),
            "subpopulation": None if subpopulation is None else records(subpopulation.reset_index()),
        }

    def save(
        self, path: StrPath, *, overwrite: bool = False, storage_options: dict[str, Any] | None = None
    ) -> None:
        """Write a Zarr store that `load_result` reads back, and that xarray opens by itself.

        `path` may be a URL, with fsspec's `storage_options`.
        """
        check_apart(self._inputs, path, storage_options=storage_options)
        variables = {name: ("test", column.to_numpy()) for name, column in self.table.items()}
        labels = list(self.groups)
        codes = {label: code for code, label in enumerate(labels)}
        arrays: dict[Any, Any] = {
            "null_distribution": ("resample", self.null_distribution),
            "group_number": ("sample", np.array([codes[label] for label in self.labels])),
        }
        rows = "sample" if self.subsample is None else "subsample"
        arrays["distances"] = ((rows, f"other_{rows}"), self.distances)
        if self.subsample is not None:
            arrays["subsample"] = (rows, self.subsample)
        attrs = {name: getattr(self, name) for name in _PLAIN}
        plain = self.to_dict()
        ids = self.labels.index.tolist()
        attrs |= {"groups": labels, "outliers": [ids.index(outlier) for outlier in self.outliers]}
        attrs |= {name: plain[name] for name in ("follow_ups", "leading_features")}
        if self.subpopulation is not None:
            columns = self.subpopulation.drop(columns="group").to_dict("list")
            attrs["subpopulation"] = columns | {"excess": [codes[label] for label in columns["excess"]]}
        attrs["feature_dims"] = (
            [] if self.leading_features is None else list(self.leading_features.index.names)
        )
        coordinates = {"test": self.table.index.to_numpy(), "sample": self.labels.index.to_numpy()}
        write_store(
            xr.Dataset(variables | arrays, coordinates, attrs),
            path,
            kind="result",
            overwrite=overwrite,
            storage_options=storage_options,
        )

    def _rows_in(self, data: xr.DataArray) -> np.ndarray:
        ids = pd.Index(data["sample"].values.tolist(), tupleize_cols=False)
        if ids.equals(self.labels.index):
            return np.arange(len(ids))
        if not ids.is_unique or (rows := ids.get_indexer(self.labels.index)).min() < 0:
            raise InputError(
                "The data's sample ids do not match the result's. Give the data that was compared."
            )
        return np.asarray(rows)


def load_result(path: Any, *, storage_options: dict[str, Any] | None = None) -> Comparison:
    """Read a result that `Comparison.save` or ``oocore compare --output`` wrote.

    Parameters
    ----------
    path : str or path
        The store, or its URL.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import tempfile, oocore
    >>> path = f"{tempfile.mkdtemp()}/result.zarr"
    >>> oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy").save(path)
    >>> oocore.load_result(path).statistic
    35.0
    """
    store = open_store(path, kind="result", storage_options=storage_options).compute(scheduler="threads")
    labels = [tuple(label) if isinstance(label, list) else label for label in store.attrs["groups"]]
    codes = store["group_number"].values
    columns = {name: store[name].values for name in ("statistic", "pvalue", "adjusted_pvalue", "null")}
    ids = pd.Index(store["sample"].values, name="sample")
    leading = None
    if rows := store.attrs.get("leading_features"):
        leading = pd.DataFrame(rows).set_index(store.attrs["feature_dims"])
        leading = leading.rename_axis(columns=signed_heading(labels))
    groups = pd.Series(pd.Series(labels).to_numpy()[codes], ids, name="group")
    return Comparison(
        **{name: store.attrs[name] for name in _PLAIN if name in store.attrs},
        outliers=ids[store.attrs.get("outliers", [])].tolist(),
        leading_features=leading,
        null_distribution=store["null_distribution"].values,
        table=pd.DataFrame(columns, pd.Index(store["test"].values, name="test")),
        groups=dict(zip(labels, np.bincount(codes).tolist(), strict=True)),
        labels=groups,
        subpopulation=_saved_subpopulation(store.attrs.get("subpopulation"), groups, labels),
        distances=store["distances"].values,
        subsample=store["subsample"].values if "subsample" in store.variables else None,
        _follow_ups=partial(_saved_follow_ups, store.attrs["follow_ups"]),
    )


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows as JSON holds them, with every digit, and with None for NaN."""
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return list(json.loads(json.dumps(rows, default=str)))


def _saved_subpopulation(
    columns: dict[str, list[Any]] | None, groups: pd.Series, labels: list[Any]
) -> pd.DataFrame | None:
    """A store holds samples and groups by number, since JSON cannot hold every id and label."""
    if columns is None:
        return None
    table = groups.iloc[columns["position"]].to_frame()
    table["excess"] = pd.Series(labels).to_numpy()[columns["excess"]]
    for name in ("statistic", "pvalue", "adjusted_pvalue", "position"):
        table[name] = columns[name]
    return table.rename_axis(columns=signed_heading(labels))


def _saved_follow_ups(rows: list[dict[str, Any]] | None) -> pd.DataFrame | None:
    if rows is None:
        return None
    return pd.DataFrame(rows, columns=PairResult._fields).astype(dict.fromkeys(PairResult._fields[2:], float))
