"""The distances between all samples, as a Dataset that can be saved and tested later."""

from collections.abc import Iterable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import squareform

from oocore.analyses.whole_groups import matrices_request
from oocore.errors import InputError
from oocore.io.base.inputs import INPUTS
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.metrics import MADD, Metric, MetricLike, as_metric
from oocore.stream import Pass
from oocore.study.checks import tallies_for
from oocore.study.reading import plan_reading
from oocore.study.record import PROVENANCE
from oocore.study.stored import DIMS, PRECOMPUTED, checked_matrix, squared_up
from oocore.study.study import Study

_KIND = {"oocore_format": FORMAT, "oocore_kind": "distances"}
_COUNTS = ("n_dropped", "n_imputed")


def parse_metrics(metrics: MetricLike | Iterable[MetricLike]) -> list[Metric | MADD]:
    """One metric or several, by name or as objects, as a checked list."""
    if isinstance(metrics, str) or not isinstance(metrics, Iterable):
        metrics = [metrics]
    chosen = [as_metric(metric) for metric in metrics]
    if not chosen:
        raise InputError("The list of metrics is empty. Name at least one, such as 'euclidean'.")
    return chosen


def plan(study: Study, metrics: Sequence[Metric | MADD]) -> tuple[xr.Dataset, Pass]:
    """The lazy distances, and the pass behind them."""
    data = study.measurements
    n_samples = study.n_samples
    if n_samples < 2:
        raise InputError("There is one sample, and distances need two. Check that the samples are the rows.")
    for metric in metrics:
        if isinstance(metric, MADD):
            metric.check(n_samples)
    tasks, (last,) = plan_reading([matrices_request(study, metrics)], lazy=True)
    planned = tasks.up_to(last)
    measured = planned.result

    cleaning = study.cleaning
    attrs = _KIND | {"n_features": study.n_features, "n_samples": n_samples}
    attrs |= {"missing": cleaning.missing, "standardize": int(cleaning.standardize)}
    attrs |= {name: data.attrs[name] for name in (*PROVENANCE, INPUTS) if name in data.attrs}
    variables = {}
    for metric in metrics:
        matrix = dask.delayed(_matrix)(measured, dask.delayed(metric, traverse=False))
        values = da.from_delayed(matrix, (n_samples, n_samples), float)
        variables[metric.name] = xr.Variable(DIMS, values, attrs | {"metric": metric.name})

    coordinates = _sample_coordinates(data, variables)
    for summary in tallies_for(data, cleaning.missing):
        tallies = da.from_delayed(measured.tallies, (2, n_samples), float)
        coordinates |= {
            name: xr.Variable("sample", tallies[row]) for name, row in summary.coordinates.items()
        }
    for name in _COUNTS if cleaning.missing != "raise" else ():
        count = dask.delayed(np.array)(getattr(measured, name))
        coordinates[name] = xr.Variable((), da.from_delayed(count, (), int))
    if study.record.warnings:
        attrs["warnings"] = study.record.warning_texts
    return xr.Dataset(variables, coordinates, attrs), planned


def from_matrix(distances: Any) -> xr.Dataset:
    """The user's own matrix of dissimilarities, checked and in the form that `plan` gives."""
    if isinstance(distances, xr.Dataset):
        raise InputError("precomputed takes one matrix. Pick it, as in dataset[name].")
    labelled = _labelled_matrix(distances)
    if labelled.ndim != 2:
        raise InputError(f"Precomputed distances must be a square matrix, not of shape {labelled.shape}.")
    if set(labelled.dims) != set(DIMS):
        labelled = labelled.rename(dict(zip(labelled.dims, DIMS, strict=True)))
    labelled = squared_up(labelled)
    matrix = checked_matrix(labelled.values, "The precomputed matrix")
    variables = {PRECOMPUTED: xr.Variable(DIMS, matrix, _KIND | {"metric": PRECOMPUTED})}
    return xr.Dataset(variables, _sample_coordinates(labelled, variables), dict(_KIND))


def _matrix(measured: Any, metric: Metric | MADD) -> np.ndarray:
    if isinstance(metric, MADD):
        return metric.derive(measured.results[metric.base])
    return measured.results[metric]


def _labelled_matrix(distances: Any) -> xr.DataArray:
    """A DataArray, a DataFrame, an array or SciPy's condensed form, as a DataArray."""
    if isinstance(distances, xr.DataArray):
        return distances
    if isinstance(distances, pd.DataFrame):
        labels = {"sample": distances.index.to_numpy()}
        if not isinstance(distances.columns, pd.RangeIndex):
            # A table read from a file has text in its header even where its first column has numbers.
            ids = dict(zip(distances.index.astype(str), distances.index, strict=True))
            labels["other_sample"] = distances.columns.map(lambda name: ids.get(str(name), name)).to_numpy()
        return xr.DataArray(distances.to_numpy(), labels, DIMS)
    values = np.asarray(distances)
    side = round((2 * values.size) ** 0.5 + 0.5)
    is_condensed = values.ndim == 1 and side * (side - 1) == 2 * values.size
    return xr.DataArray(squareform(values) if is_condensed else values)


def _sample_coordinates(data: xr.DataArray, taken: Iterable[str]) -> dict[Any, xr.Variable]:
    """The samples' coordinates, free of the encodings and types that another store could not hold."""
    coordinates = {}
    for name, item in data.coords.items():
        if item.dims != ("sample",):
            continue
        values: Any = item.data.rechunk(-1) if item.chunks else np.asarray(item.values)
        if values.dtype.kind in "UT" and not item.chunks:
            values = values.astype(object)
        key = f"{name}_" if name in {*taken, *_COUNTS} else name
        coordinates[key] = xr.Variable("sample", values, item.attrs)
    if "sample" in coordinates:
        coordinates["other_sample"] = xr.Variable("other_sample", coordinates["sample"].values)
    return coordinates
