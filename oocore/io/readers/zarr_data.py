"""Zarr v2 and v3: xarray datasets, AnnData, bare arrays and groups of them."""

from functools import partial
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from oocore.io.arrays.genotypes import CALLS
from oocore.io.arrays.labelled import (
    annotations_as_coordinates,
    choose_variable,
    from_undecoded,
    is_distances,
    measurements_name,
)
from oocore.io.arrays.packing import PACKING, unpacked
from oocore.io.arrays.unlabelled import Member, from_members
from oocore.io.base.inputs import record_input
from oocore.io.base.paths import is_url
from oocore.io.base.request import Request, option
from oocore.io.base.urls import remote_errors
from oocore.io.readers.anndata import read_anndata_group
from oocore.io.stores.checked_store import CheckedStore
from oocore.io.stores.inventory import NEVER_LISTED
from oocore.io.stores.store import read_whole_group
from oocore.io.stores.zarr_access import ZarrReader, open_node, watch
from oocore.io.stores.zarr_dataset import (
    arrays_in,
    declared,
    dimension_names,
    doubtful_fill,
    undecoded_dataset,
)


def read_zarr(source: Any, request: Request) -> xr.DataArray | xr.Dataset:
    """Open whatever a Zarr store holds, without reading its values."""
    node = open_node(source, request.name, request.storage_options)
    record_input(source)
    with remote_errors(request.name):
        data = _read_node(node, request)
    _tell_of_unguarded(cast(CheckedStore, node.store), request)
    return data


def _read_node(node: zarr.Group | zarr.Array, request: Request) -> xr.DataArray | xr.Dataset:
    if isinstance(node, zarr.Array):
        return _read_array(node, request)
    if node.attrs.get("encoding-type") == "anndata" or all(
        _is_frame(node.get(key)) for key in ("obs", "var")
    ):
        return read_anndata_group(node, partial(ZarrReader, request.name), request)
    arrays = arrays_in(node, request.name)
    if not arrays and (inner := sorted(node.group_keys())):
        raise request.error(f"the arrays are in a subgroup. Add it to the path, as in .../{inner[0]}.")
    if not arrays and is_url(request.name) and node.metadata.consolidated_metadata is None:
        raise request.error(
            "the server lists no arrays in this store, and it has no consolidated metadata to name them. "
            "Run zarr.consolidate_metadata on the store."
        )
    matrices = {key: dimension_names(array) for key, array in arrays.items() if array.ndim > 1}
    if matrices and _has_names(matrices, request):
        return _read_labelled(arrays, node.attrs.asdict(), request)
    return _read_bare(arrays, request)


def _tell_of_unguarded(store: CheckedStore, request: Request) -> None:
    """Say so if there is no listing to tell a chunk that gets lost from one that was never written."""
    reasons = set(store.unguarded().values())
    consequence = "a chunk that gets lost would be read as the fill value, like one that was never written"
    if failures := sorted(reasons - {NEVER_LISTED}):
        request.warn(
            f"its chunks cannot be listed ({failures[0]}), so {consequence}. Allow listing, or use a store "
            "that oocore's convert wrote, which has every chunk."
        )
    elif reasons:
        request.note(f"The chunks of this store cannot be listed, so {consequence}.")


def _has_names(matrices: dict[str, tuple[str, ...] | None], request: Request) -> bool:
    """Whether the dimensions of the array to read have names. Others in the store need not."""
    if request.variable in matrices or not any(matrices.values()):
        return bool(matrices.get(str(request.variable)))
    if not all(matrices.values()):
        request.variable = choose_variable(list(matrices), request, default="X")
        return bool(matrices[request.variable])
    return True


def _is_frame(node: zarr.Group | zarr.Array | None) -> bool:
    """Before anndata 0.7, a data frame was an array of records."""
    return isinstance(node, zarr.Group) or (node is not None and node.dtype.names is not None)


def _read_labelled(
    arrays: dict[str, zarr.Array], attrs: dict[str, Any], request: Request
) -> xr.DataArray | xr.Dataset:
    request.accept("a Zarr store with named dimensions", "variable", "sample_dim")
    dataset = undecoded_dataset(arrays, attrs)
    if is_distances(dataset):
        request.accept("a store of distances")
        return annotations_as_coordinates(read_whole_group(dataset, arrays, request.name))
    if (kind := attrs.get("oocore_kind")) in ("result", "features"):
        raise request.error(
            f"this store holds test results (its kind is {kind!r}), not data. Open it with "
            + ("oocore.load_result." if kind == "result" else "xarray.open_zarr.")
        )
    name = measurements_name(dataset, request)
    stored = dataset.variables[name]
    if name != CALLS:
        stored.attrs = _settled(arrays[name], name, request)
    if "converted_from" in stored.attrs:
        # Release 0.1.0 kept these, though it had since scaled or transformed the values.
        stored.attrs = {key: value for key, value in stored.attrs.items() if not key.startswith("valid_")}
    for key, array in arrays.items():
        fitting = [dim for dim, size in stored.sizes.items() if array.shape == (size,)]
        if key not in dataset.variables and len(fitting) == 1:
            dataset[key] = (fitting, _labels(array))
    data = from_undecoded(dataset, name, ZarrReader(request.name, arrays[name]), request)
    # The labels of features are read only when they are needed.
    for key, array in arrays.items():
        if key in data.coords or (array.ndim == 1 and array.shape[0] in data.shape):
            watch(array)
    return data


def _read_array(array: zarr.Array, request: Request) -> xr.DataArray | xr.Dataset:
    if not dimension_names(array):
        return _read_bare({"values": array}, request)
    request.accept("a Zarr array with named dimensions", "sample_dim")
    if "coordinates" in array.attrs:
        raise request.error(
            "this array is one variable of an xarray dataset. Open the folder above it, with "
            "variable (--variable) naming the array."
        )
    return _read_labelled({"values": array}, {}, request)


def _read_bare(arrays: dict[str, zarr.Array], request: Request) -> xr.DataArray:
    request.accept("a bare Zarr array", "variable", "sample_dim", "orientation")
    members = {
        name: Member(
            array.shape,
            partial(_lazy, array, name, request),
            partial(_labels, array),
            array.dtype.kind not in "OSUT",
        )
        for name, array in arrays.items()
    }
    return from_members(members, request)


def _lazy(array: zarr.Array, name: str, request: Request, axis: int) -> da.Array:
    values = ZarrReader(request.name, array).to_dask(axis)
    return unpacked(values, _settled(array, name, request), name, request)


def _labels(array: zarr.Array) -> np.ndarray:
    attrs = {key: value for key, value in declared(array).items() if key in PACKING}
    packed = xr.Dataset({"labels": ("label", np.ravel(array[...]), attrs)})
    return np.asarray(xr.decode_cf(packed)["labels"].values)


def _settled(array: zarr.Array, name: str, request: Request) -> dict[str, Any]:
    """The array's attributes, once the user has been heard on a fill value that may mean either thing."""
    attrs, fill = declared(array), doubtful_fill(array)
    if fill is not None and request.missing_value is None:
        read_as = "Zeros are read as zeros" if fill == 0 else "Such values are read as they are"
        request.warn(
            f"{name!r} has the fill value {fill:g}, which in Zarr may or may not mark missing values. "
            f"{read_as}. If they are missing, pass {option('missing_value', f'{fill:g}')}; "
            f"if not, {option('missing_value', 'nan')} says so."
        )
    elif fill is not None and request.missing_value in (f"{fill:g}", str(float(fill))):
        # The user speaks of the stored number, which scaling turns into another.
        attrs["_FillValue"], request.missing_value = fill, None
    return attrs
