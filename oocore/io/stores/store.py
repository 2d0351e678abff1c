"""The stores that this package writes: plain Zarr, marked with a format number and a kind."""

import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import Delayed

from oocore.errors import InputError, check_choice
from oocore.io.arrays.labelled import decode_labels
from oocore.io.base.inputs import check_apart
from oocore.io.base.paths import StrPath, public_name
from oocore.io.base.urls import remote_errors
from oocore.io.stores.atomic import NewStore, StorageOptions, atomic_store
from oocore.io.stores.completeness import mark_complete
from oocore.io.stores.storable import plain_attrs, storable
from oocore.io.stores.zarr_dataset import FORMAT, arrays_in, undecoded_dataset

# Commands that touch no store import this module too, so zarr is imported only where it is used.
if TYPE_CHECKING:
    import zarr

KINDS = ("data", "distances", "result", "features")


@dataclass(frozen=True)
class LateAttrs:
    """Attributes that are known only once the lazy variables have been computed."""

    #: Tasks that are computed in the same pass as the variables.
    tasks: Sequence[Delayed]
    #: Gives the attributes to add or replace, from the results of those tasks.
    finish: Callable[[list[Any]], dict[str, Any]]


def write_store(
    dataset: xr.Dataset,
    path: StrPath,
    *,
    kind: str,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    late: LateAttrs | None = None,
    advance: Callable[[float], None] | None = None,
) -> None:
    """Write a dataset as a Zarr store that appears whole or not at all.

    Parameters
    ----------
    dataset : xarray.Dataset
        What to write. Its lazy variables are computed together, in one pass. On a cluster the workers write
        their chunks, or send them to this process one by one if they cannot reach the store.
    path : str or path
        The store's folder or URL.
    kind : {"data", "distances", "result", "features"}
        Recorded as the attribute ``oocore_kind``.
    overwrite : bool, default False
        Whether to replace an existing store. It is kept until the new one is complete.
    storage_options : dict, optional
        Passed to fsspec for a URL.
    late : LateAttrs, optional
        The attributes that the pass adds.
    advance : callable, optional
        It is told each share of the pass as it is done.

    Examples
    --------
    >>> import tempfile, xarray as xr
    >>> from oocore.io.stores.store import write_store
    >>> path = f"{tempfile.mkdtemp()}/result.zarr"
    >>> write_store(xr.Dataset({"pvalue": ("test", [0.25])}), path, kind="result")
    >>> xr.open_zarr(path).attrs
    {'oocore_format': 1, 'oocore_kind': 'result'}
    """
    from oocore.io.stores.chunk_writing import write_chunks

    check_choice("kind of store", kind, KINDS)
    check_apart(dataset, path, storage_options=storage_options)
    dataset = storable(dataset).assign_attrs(oocore_format=FORMAT, oocore_kind=kind)
    ranks = {str(name): variable.ndim for name, variable in dataset.variables.items()}
    with atomic_store(path, ranks, overwrite=overwrite, storage_options=storage_options) as store:
        lazy = {str(name): item.data for name, item in dataset.variables.items() if item.chunks is not None}
        root = _write_all_but_lazy(dataset, store)
        arrays = root["consolidated_metadata"]["metadata"]
        results = write_chunks(lazy, arrays, store, late.tasks if late else (), advance)
        if late is not None:
            root["attributes"] |= plain_attrs(late.finish(results))
        for name, array in arrays.items():
            mark_complete(array)
            store.documents[f"{name}/zarr.json"] = json.dumps(array, indent=2).encode()
        store.documents["zarr.json"] = json.dumps(root, indent=2).encode()


def _write_all_but_lazy(dataset: xr.Dataset, store: NewStore) -> dict[str, Any]:
    """Write the chunks of the variables that are in memory, and return the root's consolidated document."""
    from zarr.storage import MemoryStore

    from oocore.io.stores.chunk_writing import DocumentsHeldBack

    dataset = dataset.copy(deep=False)
    for name, variable in dataset.variables.items():
        if name in store.draft.key_encodings:
            variable.encoding["chunk_key_encoding"] = store.draft.key_encodings[name]
        if variable.chunks is not None:
            # xarray needs only their form, and would go through the whole graph to plan writing them.
            variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=variable.chunks)
    # Without its documents, what a killed process leaves behind opens neither as a store nor in part.
    held: dict[str, Any] = {}
    target: Any = DocumentsHeldBack(MemoryStore(held), store)
    with warnings.catch_warnings():
        # xarray looks for consolidated metadata first, and warns every reader of a store without it.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        dataset.to_zarr(target, zarr_format=3, consolidated=True, compute=False, write_empty_chunks=True)
    return dict(json.loads(held["zarr.json"].to_bytes()))


def open_store(
    path: Any, *, kind: str | None = None, storage_options: dict[str, Any] | None = None
) -> xr.Dataset:
    """Open a store that `write_store` wrote.

    Parameters
    ----------
    path : str, path or zarr Store
        The store, or its URL.
    kind : str, optional
        The kind that the store must be.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    xarray.Dataset
        Its numeric data variables are lazy.

    Examples
    --------
    >>> import tempfile, xarray as xr
    >>> from oocore.io.stores.store import open_store, write_store
    >>> path = f"{tempfile.mkdtemp()}/result.zarr"
    >>> write_store(xr.Dataset({"pvalue": ("test", [0.25])}), path, kind="result")
    >>> open_store(path, kind="result").pvalue.values
    array([0.25])
    """
    import zarr

    from oocore.io.stores.zarr_access import open_node

    name = public_name(str(path))
    node = open_node(path, name, storage_options)
    if not isinstance(node, zarr.Group):
        raise InputError(f"{name} is a bare Zarr array, not a store written by oocore. Use open_data for it.")
    with remote_errors(name):
        arrays = arrays_in(node, name)
        dataset = undecoded_dataset(arrays, node.attrs)
        found = dataset.attrs.get("oocore_kind")
        if kind is not None and found != kind:
            held = f"a store of kind {found!r}" if found else "a Zarr store that oocore did not write"
            raise InputError(f"{name} is {held}, but one of kind {kind!r} is needed. Check the path.")
        return read_whole_group(dataset, arrays, name)


def kind_of_store(path: Any, storage_options: StorageOptions = None) -> str | None:
    """Which of our kinds a Zarr store is of, if any. No array is read."""
    from oocore.io.stores.zarr_access import open_node

    kind = open_node(path, public_name(str(path)), storage_options).attrs.get("oocore_kind")
    return kind if isinstance(kind, str) else None


def read_whole_group(undecoded: xr.Dataset, arrays: dict[str, "zarr.Array"], name: str) -> xr.Dataset:
    """Decode a group, with its numeric data variables lazy and its labels in memory."""
    from oocore.io.stores.zarr_access import ZarrReader

    decoded = decode_labels(undecoded.copy())
    for key, variable in list(decoded.variables.items()):
        array = arrays.get(str(key)) if key in decoded.data_vars else None
        if array is not None and array.ndim and _is_stored_as_is(variable):
            decoded[key] = xr.Variable(variable.dims, ZarrReader(name, array).to_dask(), variable.attrs)
            continue
        values = variable.values
        if values.dtype.kind == "T":
            values = values.astype(object)
        decoded[key] = xr.Variable(variable.dims, values, variable.attrs)
    return decoded


def _is_stored_as_is(variable: xr.Variable) -> bool:
    """Whether the variable holds numbers that need no decoding."""
    encoding = variable.encoding
    packed = {"scale_factor", "add_offset", "missing_value"} & set(encoding)
    masked = not pd.isna(encoding.get("_FillValue", np.nan))
    return variable.dtype.kind in "iuf" and variable.dtype == encoding.get("dtype") and not (packed or masked)
