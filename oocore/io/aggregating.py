"""`aggregate`: sum samples into one for each label, as cells are summed into a pseudobulk."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.arrays import as_dask
from oocore.errors import InputError, listing, warn
from oocore.io.arrays.sums import summed
from oocore.io.metadata.conditions import Column
from oocore.io.metadata.coordinates import columns_behind, sample_columns, with_step_recorded
from oocore.io.metadata.crossing import SEPARATOR, crossed_labels

#: The sample coordinate that counts the members of each sum.
N_AGGREGATED = "n_aggregated"


def aggregate_samples(data: xr.DataArray | xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    """One sum for each combination of the named columns that occurs. No values are read."""
    if isinstance(data, xr.Dataset):
        raise InputError(
            "Distances cannot be summed. Give aggregate (--aggregate) with the measurements, or keep the "
            "samples as they are and name the column in units (--units)."
        )
    columns = {
        str(column.name): column for name in names for column in columns_behind(data, name, "aggregate")
    }
    for name, column in columns.items():
        _check_complete(data, name, column)
    sums = sum_samples(data, crossed_labels(list(columns.values()), SEPARATOR.join(columns)))

    n_samples = data.sizes["sample"]
    n_sums = sums.sizes["sample"]
    annotations = _annotations(data)
    if n_sums == n_samples:
        warn(
            f"No two samples have the same {listing(columns)}, so nothing was summed. Check aggregate "
            f"(--aggregate): the annotations are {listing(annotations, 20)}."
        )
    sizes = sums[N_AGGREGATED].values
    notes = [
        f"Summed {n_samples:,} samples into {n_sums:,}, by {listing(columns)}. "
        f"{N_AGGREGATED!r} counts the members, from {sizes.min():,} to {sizes.max():,}."
    ]
    if dropped := [name for name in annotations if name not in sums.coords]:
        notes.append(f"Left out the annotations that vary within a sum: {listing(dropped, 20)}.")
    return with_step_recorded(sums, "aggregate", ",".join(columns), notes)


def sum_samples(data: xr.DataArray, labels: Any) -> xr.DataArray:
    """Sum the samples that share a label, lazily, given a label for each sample in their order.

    The labels become the ids, as text: in the order of their categories if they have any, and otherwise
    sorted. Annotations that are constant within every sum are kept, and ``n_aggregated`` counts the members.
    """
    if "transform" in data.attrs:
        raise InputError(
            f"{data.attrs.get('source', 'The data')} is already transformed by {data.attrs['transform']}, "
            "and such values cannot be summed. Start from the counts: transform (--transform) then applies "
            "to the sums."
        )
    labels = pd.Series(labels)
    if len(labels) != data.sizes["sample"] or labels.isna().any():
        raise InputError(f"Summing needs a label for each of the {data.sizes['sample']:,} samples.")
    categories = crossed_labels([labels], "labels").cat
    sum_of_sample = categories.codes.to_numpy(np.intp)
    axis = data.get_axis_num("sample")
    values = data.data if isinstance(data.data, da.Array) else as_dask(data.data, axis)

    of_features = data.coords.to_dataset().drop_dims("sample", errors="ignore").coords
    sums = xr.DataArray(summed(values, axis, sum_of_sample), of_features, data.dims, attrs=data.attrs)
    # Without this, xarray would call an array that has no name after its Dask graph.
    sums.name = data.name
    of_samples = {"sample": xr.Variable("sample", categories.categories.to_numpy(object))}
    of_samples |= _constant_annotations(data, sum_of_sample)
    of_samples[N_AGGREGATED] = xr.Variable("sample", _member_counts(data, sum_of_sample))
    return sums.assign_coords(of_samples)


def _check_complete(data: xr.DataArray, name: str, column: pd.Series) -> None:
    lacking = column.isna().to_numpy()
    if lacking.any():
        condition = f"!={Column(name, column).missing_word()}"
        raise InputError(
            f"The samples {listing(data['sample'].values[lacking], 4)} have no value of {name!r}, so they "
            f'belong to no sum. Fill it in, or leave them out with where={{"{name}": "{condition}"}} '
            f"(--where '{name}{condition}')."
        )


def _constant_annotations(data: xr.DataArray, sum_of_sample: np.ndarray) -> dict[str, xr.Variable]:
    """The annotations on which the members of every sum agree. A missing value agrees only with another."""
    first_members = np.unique(sum_of_sample, return_index=True)[1]
    constant = {}
    for name in _annotations(data):
        values = data[name].values
        of_sums = values[first_members]
        if pd.Series(values).equals(pd.Series(of_sums[sum_of_sample])):
            constant[name] = xr.Variable("sample", of_sums, data[name].attrs)
    return constant


def _annotations(data: xr.DataArray) -> list[str]:
    return [name for name in sample_columns(data) if name != "sample"]


def _member_counts(data: xr.DataArray, sum_of_sample: np.ndarray) -> np.ndarray:
    """How many of the original samples each sum holds, also where the samples are sums already."""
    if N_AGGREGATED not in sample_columns(data):
        return np.bincount(sum_of_sample)
    earlier = data[N_AGGREGATED].values
    if earlier.dtype.kind not in "iuf" or not np.isfinite(earlier).all():
        raise InputError(f"The annotation {N_AGGREGATED!r} must count each sample's members. Rename it.")
    return np.bincount(sum_of_sample, earlier).round().astype(np.int64)
