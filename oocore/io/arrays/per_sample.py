"""Join arrays that are one sample each, and name the samples by their files."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, takewhile
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.arrays import as_dask
from oocore.errors import listing
from oocore.io.arrays.raw import collect_rows
from oocore.io.arrays.unshared import needs_matching, with_same_features
from oocore.io.base.paths import file_stem
from oocore.io.base.request import Request
from oocore.io.metadata.alignment import aligned_to
from oocore.io.metadata.annotations import add_replicate_groups, plain_values


def as_one_sample(data: xr.DataArray) -> xr.DataArray:
    """The array as a single sample. What its reader took for several samples are the rows of that one."""
    return data if data.sizes["sample"] == 1 else data.rename(sample="row").expand_dims("sample")


def stack_samples(
    parts: Iterator[tuple[xr.DataArray, Request]],
    names: list[str],
    labels: list[Any] | None,
    request: Request,
) -> xr.DataArray:
    """Stack the samples by their feature labels, of which only the first sample's are held in memory."""
    first, own = next(parts)
    first = first.transpose("sample", ...)
    rest: Iterator[xr.DataArray] = (part for part, _ in parts)
    request.omits_zeros = own.omits_zeros
    if needs_matching(first, request):
        every = [_without_repeats(part) if own.omits_zeros else part for part in (first, *rest)]
        first, *others = with_same_features(every, names, request)
        rest = iter(others)
    annotations = []

    def arrays() -> Iterator[da.Array]:
        aligned = (aligned_to(first, x, (own.name, x.attrs["source"])) for x in rest)
        for part in chain([first], aligned):
            annotations.append({key: x.values[0] for key, x in part.coords.items() if x.dims == ("sample",)})
            yield part.data

    if own.parsed and first.ndim == 2:
        rows = (np.asarray(row.compute(scheduler="synchronous"), float) for row in arrays())
        values = collect_rows(rows, first.shape[1], 0, request.name)
    else:
        values = da.concatenate(list(arrays()))
    coordinates = {key: x.variable for key, x in first.coords.items() if x.ndim and "sample" not in x.dims}
    data = xr.DataArray(values, dims=first.dims, attrs=first.attrs).rename(None)
    data = data.assign_coords(xr.Coordinates(coordinates, indexes={}))
    data = data.assign_coords({dim: first[dim].variable for dim in first.dims[1:] if dim in first.indexes})
    for key, column in pd.DataFrame(annotations).items():
        if key != "sample" or column.is_unique:
            data.coords["name_in_file" if key == "sample" else key] = ("sample", plain_values(column))
    data = data.assign_coords(sample=np.array(labels or file_ids(names), object))
    # What holds for the first file holds for the others, which have the same features.
    request.adopt(
        replace(own, notes=[note for note in own.notes if not note.startswith("The samples are in")])
    )
    request.note(f"Each file is one sample: {listing(data['sample'].values, 4)}.")
    if labels is None:
        data.coords["file"] = ("sample", np.array(names, object))
        folders = [os.path.basename(os.path.dirname(name)) for name in names]
        if 1 < len(set(folders)) <= len(names) / 2:
            data.coords["folder"] = ("sample", np.array(folders, object))
    if request.sheet is None:
        add_replicate_groups(data, "sample", request)
    return data


def file_ids(paths: list[str]) -> list[str]:
    """What tells the files apart: their names without a common ending, or else their folders."""
    steps = [re.split(r"[/\\]", path.rstrip("/\\"))[::-1] for path in paths]
    differing = [list(step) for step in zip(*steps, strict=False) if len(set(step)) > 1]
    if len({step[0] for step in steps}) > 1:
        stems = [file_stem(name) for name in differing[0]]
        common = takewhile(lambda letters: len(set(letters)) == 1, zip(*map(reversed, stems), strict=False))
        ending = re.search(r"[._-]\D.*$", "".join(letters[0] for letters in common)[::-1])
        differing[0] = [stem.removesuffix(ending[0]) or stem for stem in stems] if ending else stems
    joined = ["_".join(parts[::-1]) for parts in zip(*differing, strict=True)]
    return next(ids for ids in (*differing, joined, paths) if len(set(ids)) == len(paths))


def _without_repeats(part: xr.DataArray) -> xr.DataArray:
    """A sample in which the rows of one label, such as two taxa of one name, are summed."""
    labels = pd.Index(part["feature"].values)
    if labels.is_unique:
        return part
    sums = pd.Series(part.values.ravel(), labels).groupby(level=0, sort=False).sum(min_count=1)
    firsts = part.transpose("sample", ...).isel(feature=~labels.duplicated())
    return firsts.copy(deep=False, data=as_dask(sums.to_numpy()[None]))
