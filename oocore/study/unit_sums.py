"""Counts summed for each unit and group, as a test on pseudobulk takes them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from oocore.design.hypothesis import crossed, differs_within
from oocore.errors import InputError
from oocore.io.aggregating import sum_samples
from oocore.io.selecting import take_samples
from oocore.study.covariates import typed
from oocore.study.samples import Samples


def summed_by_unit(
    data: xr.DataArray, samples: Samples, tested: Collection[str]
) -> tuple[xr.DataArray, Samples]:
    """The lazy sums of the samples that agree in every label and in the `tested` variables, and their labels.

    Any other numeric variable enters by its mean over a sum's members.
    """
    keys = [samples.labels["units"], *samples.labels.values(), *(samples.variables[name] for name in tested)]
    sum_of_sample = np.zeros(len(samples.rows), int)
    for key in keys:
        sum_of_sample = crossed(sum_of_sample, pd.factorize(key)[0])
    first_members = np.unique(sum_of_sample, return_index=True)[1]
    if len(first_members) == len(samples.rows):
        return data, samples

    ids = pd.Index(samples.ids[first_members], name="sample")
    variables = {name: _of_sums(name, values, sum_of_sample) for name, values in samples.variables.items()}
    of_sums = replace(
        samples,
        rows=np.arange(len(ids)),
        ids=ids,
        labels={option: labels.iloc[first_members] for option, labels in samples.labels.items()},
        variables={name: values.set_axis(ids) for name, values in variables.items()},
    )
    sums = sum_samples(take_samples(data, samples.rows), sum_of_sample)
    # Messages name a sum by its unit and group.
    named_by = [
        of_sums.labels[option].astype(str) for option in ("units", "groups") if option in samples.labels
    ]
    names = [":".join(parts) for parts in zip(*named_by, strict=True)]
    note = f"Summed the {len(samples.rows):,} samples into {len(ids):,}, one for each unit and group."
    notes = [*np.atleast_1d(data.attrs.get("notes", [])), note]
    return sums.assign_coords(sample=names).assign_attrs(notes=notes), of_sums


def _of_sums(name: str, values: pd.Series, sum_of_sample: np.ndarray) -> pd.Series:
    if not differs_within(sum_of_sample, pd.factorize(values)[0]).any():
        return values.iloc[np.unique(sum_of_sample, return_index=True)[1]]
    numbers = typed(values)
    if isinstance(numbers.dtype, pd.CategoricalDtype):
        raise InputError(
            f"{name!r} differs between the samples of one unit, and those are summed. Leave it out of the "
            "model, or test within each of its levels (split_by, --split-by)."
        )
    return pd.Series(np.bincount(sum_of_sample, numbers) / np.bincount(sum_of_sample))
