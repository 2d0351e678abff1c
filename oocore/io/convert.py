"""Write any source as a Zarr store whose chunks hold all the samples for a run of features."""

import os
from contextlib import ExitStack
from math import prod
from typing import Any

import dask.array as da
import xarray as xr

from oocore.arrays import Compact
from oocore.chunking import chunk_limit, read_chunks
from oocore.errors import InputError
from oocore.intermediate import spacious_place
from oocore.io.arrays.rechunk import restaged
from oocore.io.base.destination import local_path, options_for_output
from oocore.io.base.inputs import check_apart, input_paths
from oocore.io.base.paths import StrPath
from oocore.io.base.reach import within_reach
from oocore.io.open import open_data
from oocore.io.stores.atomic import check_target
from oocore.io.stores.store import write_store


def convert(
    source: Any,
    store: StrPath,
    *,
    overwrite: bool = False,
    output_storage_options: dict[str, Any] | None = None,
    **options: Any,
) -> xr.DataArray:
    """Convert a source to a Zarr store that later passes read quickly, in bounded memory.

    Parameters
    ----------
    source
        Anything that `open_data` takes.
    store : str or path
        The path or URL of the store to write. It appears whole or not at all. It may not replace an input,
        or lie inside one. On a cluster the workers write it, or send their chunks here if they cannot.
    overwrite : bool, default False
        Whether to replace an existing store, which is kept until the new one is complete.
    output_storage_options : dict, optional
        Passed to fsspec for the store's URL. By default, `storage_options` serves the store too, unless an
        input is a URL of another protocol. Give ``{}`` to write with the environment's credentials.
    **options
        The keywords of `open_data`. The sample sheet is stored with the values, which are those that
        `where`, `aggregate` and `transform` leave.

    Returns
    -------
    xarray.DataArray
        The new store, opened lazily, with the notes on how the source was read.

    Examples
    --------
    >>> import tempfile, numpy as np, oocore
    >>> store = f"{tempfile.mkdtemp()}/study.zarr"
    >>> dict(oocore.convert(np.zeros((6, 40)), store).sizes)
    {'sample': 6, 'feature': 40}
    """
    inputs = input_paths([source, options.get("samples"), options.get("mask")])
    access = options_for_output(store, inputs, options.get("storage_options"), output_storage_options)
    check_apart(inputs, store, storage_options=access)
    check_target(store, overwrite=overwrite, folder=True, storage_options=access)
    data = open_data(source, **options)
    if isinstance(data, xr.Dataset):
        raise InputError(
            f"{data.attrs['source']} holds distances, which need no converting. Use it as it is."
        )
    check_apart(data, store, storage_options=access)
    notes = data.attrs.pop("notes")
    data.attrs["converted_from"] = data.attrs.pop("source")
    name = "values"
    while name in data.coords or name in data.dims:
        name += "_"
    data = within_reach(data)
    compact = Compact.behind(data.data)
    if compact.missing is not None:
        data = data.copy(deep=False, data=compact.values).assign_attrs(_FillValue=compact.missing)
    with ExitStack() as cleanup:
        values = _by_features(data.data, data.dims.index("sample"), cleanup)
        dataset = data.copy(deep=False, data=values).to_dataset(name=name)
        write_store(dataset, store, kind="data", overwrite=overwrite, storage_options=access)
    del data, dataset
    return open_data(local_path(store) or os.fspath(store), storage_options=access).assign_attrs(notes=notes)


def _by_features(values: da.Array, axis: int, cleanup: ExitStack) -> da.Array:
    """The values in chunks that span the samples."""
    widest = [int(values.shape[axis] if dim == axis else size) for dim, size in enumerate(values.chunksize)]
    if prod(widest) * values.dtype.itemsize <= chunk_limit():
        return values.rechunk(read_chunks(values.shape, values.dtype.itemsize, axis, widest))
    # How far the values will compress is not known, so the room for them cannot be checked.
    place = spacious_place(0)
    cleanup.enter_context(place.in_use())
    return restaged(values, read_chunks(values.shape, values.dtype.itemsize, axis), place)
