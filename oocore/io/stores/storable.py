"""A dataset in the names, types, chunks and attributes that Zarr v3 can hold."""

import json
import re
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.io.base.inputs import INPUTS

_LABELS_PER_CHUNK = 2**17
# Blosc takes less than 2 GiB at a time.
_LARGEST_CHUNK = 2**30


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose names, types, chunks and attributes Zarr v3 can hold."""
    stacked = [dim for dim, index in dataset.indexes.items() if isinstance(index, pd.MultiIndex)]
    dataset = dataset.reset_index([dim for dim in stacked if dim in dataset.dims])
    variables, coordinates, renamed = {}, {}, {}
    for name, variable in dataset.variables.items():
        variable = _storable_variable(variable)
        if name not in dataset.coords:
            variables[name] = variable
        elif name in dataset.dims or re.fullmatch(r"(?!__|zarr\.json)\w[^\s/\\:*?\"<>|]*", str(name)):
            coordinates[str(name)] = variable
        else:
            # xarray lists coordinates with spaces between them, and each name becomes a folder.
            stored = re.sub(r"\W", "_", str(name)).strip("_") or "coordinate"
            while stored in dataset.variables or stored in renamed:
                stored += "_"
            coordinates[stored], renamed[stored] = variable, str(name)
    attrs = plain_attrs(dataset.attrs) | ({"oocore_coordinates": renamed} if renamed else {})
    return xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), attrs)


def _storable_variable(variable: xr.Variable) -> xr.Variable:
    from zarr.codecs import BloscCodec, Crc32cCodec

    attrs = plain_attrs(variable.attrs)
    if variable.dtype.kind == "b":
        # xarray's own convention for them. As booleans, they would leave no value to mark the array with.
        variable, attrs = variable.astype(np.int8), attrs | {"dtype": "bool"}
    # The fastest to read of those that shrink counts (benchmarks/reading.py). The checksum shows damage.
    shuffle: Any = "bitshuffle" if variable.dtype.itemsize == 1 else "shuffle"
    encoding: dict[str, Any] = {"compressors": [BloscCodec(cname="lz4", shuffle=shuffle), Crc32cCodec()]}
    if variable.chunks is not None and variable.dtype.kind in "iuf" and variable.size:
        values = variable.data
        if prod(values.chunksize) * values.dtype.itemsize > _LARGEST_CHUNK:
            values = values.rechunk("auto", block_size_limit=_LARGEST_CHUNK)
        if any(len(set(sizes[:-1])) > 1 or sizes[-1] > sizes[0] for sizes in values.chunks):
            values = values.rechunk(values.chunksize)
        return xr.Variable(variable.dims, values, attrs, encoding)
    values = np.asarray(variable.values)
    if values.dtype.kind in "OSUT":
        # Zarr v3 specifies only text of variable length.
        if values.dtype.kind == "O" and (missing := pd.isna(values)).any():
            values = np.where(missing, "", values)
            attrs["oocore_empty_is_missing"] = True
        if values.dtype.kind != "T":
            values = values.astype(np.dtypes.StringDType())
        if values.ndim == 1:
            encoding["chunks"] = (max(1, min(values.size, _LABELS_PER_CHUNK)),)
    return xr.Variable(variable.dims, values, attrs, encoding)


def plain_attrs(attrs: dict[Any, Any]) -> dict[str, Any]:
    """Attributes as JSON holds them, without the paths and URLs of the inputs."""
    attrs = {key: value for key, value in attrs.items() if key != INPUTS}
    return json.loads(json.dumps(attrs, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x)))
