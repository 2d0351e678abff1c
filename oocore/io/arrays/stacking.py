"""Join one array for each group into one array with a `group` coordinate."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from oocore.arrays import Compact
from oocore.errors import InputError, listing
from oocore.io.arrays.taking import rearrange
from oocore.io.arrays.unshared import with_same_features
from oocore.io.base.request import Request
from oocore.io.metadata.alignment import aligned_to, is_labelled
from oocore.io.metadata.annotations import distinct_names, plain_values


def stack_groups(parts: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Concatenate groups along ``sample``, matching their features by label.

    Parameters
    ----------
    parts : mapping of str to xarray.DataArray
        An array for each group, each with a dimension ``sample``. Features that any coordinate labels
        may be in any order, but must be the same. Unlabelled ones are matched by position. Genotypes are
        matched by their sites and alleles, and recoded where a part counts the other allele.

    Returns
    -------
    xarray.DataArray
        It has the first part's feature order and a coordinate ``group``, and is lazy if any part is.
        A part's own ``group`` becomes ``group_2``.

    Examples
    --------
    >>> import xarray as xr
    >>> from oocore.io import stack_groups
    >>> x = xr.DataArray([[1, 2]], {"gene": ["a", "b"]}, ("sample", "gene"))
    >>> y = xr.DataArray([[4, 3]], {"gene": ["b", "a"]}, ("sample", "gene"))
    >>> both = stack_groups({"tumour": x, "normal": y})
    >>> both.values.tolist(), both.group.values.tolist()
    ([[1, 2], [3, 4]], ['tumour', 'normal'])
    """
    request = Request("The groups")
    data = stack_parts(parts, request)
    if request.notes:
        data.attrs["notes"] = [*data.attrs.get("notes", []), *request.notes]
    return data


def stack_parts(parts: Mapping[str, xr.DataArray], request: Request) -> xr.DataArray:
    """`stack_groups`, for a request that says what to do with unshared features and takes the notes."""
    if not parts:
        raise InputError("There are no groups to stack. Give an array or a file for each group.")
    for label, part in parts.items():
        if "sample" not in part.dims:
            raise InputError(f"The group {label!r} has no dimension 'sample', only {listing(part.dims)}.")
    matched = with_same_features(list(parts.values()), list(map(str, parts)), request)
    aligned = _aligned(dict(zip(parts, matched, strict=True)))
    first = aligned[0]
    coordinates: dict[Hashable, xr.Variable] = {}
    for part in reversed(aligned):
        coordinates |= {name: item.variable for name, item in part.coords.items() if _of_features(item)}
    names = [name for part in aligned for name in part.coords if part[name].dims == ("sample",)]
    for name in dict.fromkeys(names):
        if name != "sample" or all("sample" in part.coords for part in aligned):
            key = distinct_names(["group"], ["group", *names])[0] if name == "group" else name
            coordinates[key] = xr.Variable("sample", _concatenated(aligned, name))
    labels = pd.Series(list(parts)).to_numpy()
    coordinates["group"] = xr.Variable("sample", labels.repeat([part.sizes["sample"] for part in aligned]))
    values = concatenate([part.data for part in aligned], first.dims.index("sample"))
    attrs = dict(first.attrs)
    if any("source" in part.attrs for part in aligned):
        sources = [str(part.attrs.get("source", label)) for label, part in parts.items()]
        attrs["source"] = ", ".join(sources)
        attrs["notes"] = [
            f"{source}: {note}"
            for source, part in zip(sources, aligned, strict=True)
            for note in part.attrs.get("notes", [])
        ]
    return xr.DataArray(values, coordinates, first.dims, attrs=attrs).rename(first.name)


def concatenate(arrays: Sequence[Any], axis: int) -> Any:
    """Join arrays along an axis. Matrices that are all sparse, or all packed, stay so."""
    if not all(isinstance(values, da.Array) and values.ndim == 2 for values in arrays):
        return np.concatenate(arrays, axis)
    compacts = [Compact.behind(values) for values in arrays]
    are_sparse = all(compact.sparse for compact in compacts)
    if not are_sparse and any(compact.missing is None for compact in compacts):
        return da.concatenate(arrays, axis)
    # Dask cannot cut sparse chunks to one size itself.
    sizes = max((values.chunks[1 - axis] for values in arrays), key=len)
    dtype = np.result_type(*(compact.values.dtype for compact in compacts))
    missing = compacts[0].missing
    pieces = []
    for compact in compacts:
        values = rearrange(compact, 1 - axis, np.arange(sum(sizes)), sizes).values
        if values.dtype != dtype or compact.missing != missing:
            meta = np.empty((0, 0), dtype)
            values = values.map_blocks(_converted, dtype, compact.missing, missing, meta=meta)
        pieces.append(values)
    fill = np.average([compact.fill for compact in compacts], weights=[values.size for values in arrays])
    return replace(compacts[0], values=da.concatenate(pieces, axis), fill=float(fill)).expanded()


def _converted(chunk: Any, dtype: np.dtype, missing: int | None, new_missing: int | None) -> Any:
    chunk = chunk.astype(dtype)
    if missing != new_missing:
        chunk[chunk == missing] = new_missing
    return chunk


def _in_order_of(first: xr.DataArray, part: xr.DataArray, names: tuple[str, str]) -> xr.DataArray:
    """The same as `aligned_to`, but sparse or packed values stay so."""
    if part.ndim != 2 or not isinstance(part.data, da.Array):
        return aligned_to(first, part, names)
    compact = Compact.behind(part.data)
    if not compact.sparse and compact.missing is None:
        return aligned_to(first, part, names)
    # One sample whose values number the features shows where each has gone.
    sample_axis = part.get_axis_num("sample")
    numbers = np.expand_dims(np.arange(part.shape[1 - sample_axis]), sample_axis)
    probe = part.isel(sample=slice(1)).copy(deep=False, data=numbers)
    order = aligned_to(first, probe, names).values.ravel()
    compact = rearrange(compact, 1 - sample_axis, order)
    if sample_axis != first.get_axis_num("sample"):
        turned = da.blockwise(_transposed, "ji", compact.values, "ij", meta=compact.values._meta)
        compact = replace(compact, values=turned)
    return aligned_to(first, part, names).copy(deep=False, data=compact.expanded())


def _transposed(chunk: Any) -> Any:
    return chunk.T


def _of_features(coordinate: xr.DataArray) -> bool:
    return coordinate.ndim > 0 and "sample" not in coordinate.dims


def _concatenated(parts: list[xr.DataArray], name: Hashable) -> np.ndarray:
    """A sample coordinate over all parts, missing where a part lacks it."""
    columns = []
    for part in parts:
        present = name in part.coords and part[name].dims == ("sample",)
        values = plain_values(part[name].values) if present else np.full(part.sizes["sample"], np.nan)
        columns.append(pd.Series(values).to_numpy(object))
    return plain_values(np.concatenate(columns))


def _aligned(parts: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
    """The parts with the same dimensions and features, in the same order."""
    first_label, first = next(iter(parts.items()))
    labelled = [label for label, part in parts.items() if is_labelled(part)]
    others = [_in_order_of(first, part, (first_label, label)) for label, part in list(parts.items())[1:]]
    if len(labelled) < len(parts):
        # Each part without labels could be in the order of any of the others.
        for label in labelled[1:]:
            one, other = (parts[key] for key in (labelled[0], label))
            ordered = aligned_to(one, other, (labelled[0], label))
            along = [
                name for name, item in other.coords.items() if _of_features(item) and name in ordered.coords
            ]
            if not all(ordered[x].variable.broadcast_equals(other[x].variable) for x in along):
                raise InputError(
                    "The groups order their features differently, and some have no labels to match them by. "
                    "Label the features of every group."
                )
    return [first, *others]
