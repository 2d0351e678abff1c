"""Write results for each feature as CSV, Zarr or NIfTI."""

import json
from collections.abc import Iterator
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, import_extra
from oocore.io.base.inputs import check_apart
from oocore.io.base.paths import NIFTI, StrPath, has_suffix, public_name
from oocore.io.export import TABLE, write_frames
from oocore.io.readers.nifti import AXES
from oocore.io.stores.atomic import StorageOptions, atomic_file, check_target
from oocore.io.stores.store import write_store

STORE = "zarr/?"
_ROWS_PER_WRITE = 2**17
_DESCRIPTIVE = ("standard_error", "mean", "n_observed")


def check_features_target(
    path: StrPath,
    template: xr.DataArray | xr.Dataset,
    *,
    overwrite: bool,
    storage_options: StorageOptions = None,
) -> None:
    """Refuse, before the pass, a path that could not be written. `template` is the data or its results."""
    name = public_name(str(path))
    if not has_suffix(name, f"{TABLE}|{NIFTI}|{STORE}"):
        raise InputError(
            f"Cannot write {name}: the name must end in .csv, .tsv, .zarr, .nii or .nii.gz, or for a report "
            "in .html."
        )
    check_apart(template, path, storage_options=storage_options)
    check_target(path, overwrite=overwrite, folder=has_suffix(name, STORE), storage_options=storage_options)
    if has_suffix(path, NIFTI):
        import_extra("nibabel", "formats", f"Writing {name}")
        if (split := template.attrs.get("split_by")) in template.dims:
            raise InputError(
                f"Cannot write {name}: an image holds the maps of one level of {split!r}. Pick one "
                "(--where), or write .csv or .zarr."
            )
        if "reference" in template.attrs and "group" in template.dims:
            raise InputError(
                f"Cannot write {name}: an image holds the maps of one comparison. Name its two groups with "
                "levels (--levels) in place of reference, or write .csv or .zarr."
            )
        if "affine" not in template.attrs or not (_is_masked(template) or _is_whole(template)):
            raise InputError(
                f"Cannot write {name}: the features are not the voxels of a whole NIfTI volume or mask, so "
                "their place in space is unknown. Write .csv or .zarr instead."
            )


def write_features(
    dataset: xr.Dataset, path: StrPath, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Write a table, an image or a store, whole or not at all. `oocore.write_features` describes them."""
    check_features_target(path, dataset, overwrite=overwrite, storage_options=storage_options)
    if has_suffix(path, NIFTI):
        _write_volumes(_maps_of_test(dataset).compute(), path, overwrite, storage_options)
    elif has_suffix(path, TABLE):
        write_frames(_feature_frames(dataset.compute()), path, overwrite, storage_options)
    else:
        write_store(dataset, path, kind="features", overwrite=overwrite, storage_options=storage_options)


def _feature_frames(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A row for each feature, a few at a time, since the labels of all would fill the memory."""
    dims = max((variable.dims for variable in dataset.data_vars.values()), key=len)
    shape = [dataset.sizes[dim] for dim in dims]
    labels = [name for name, item in dataset.coords.items() if item.ndim and set(item.dims) <= set(dims)]
    names = [*dims, *dataset.data_vars, *(name for name in labels if name not in dims)]
    arrays = {name: dataset[name].variable.to_base_variable() for name in names}
    for start in range(0, max(1, prod(shape)), _ROWS_PER_WRITE):
        flat = np.arange(start, min(start + _ROWS_PER_WRITE, prod(shape)))
        place = dict(zip(dims, np.unravel_index(flat, shape), strict=True))
        columns = {name: item.values[tuple(place[dim] for dim in item.dims)] for name, item in arrays.items()}
        plain = {name: x.astype(object) if x.dtype.kind in "ST" else x for name, x in columns.items()}
        yield pd.DataFrame(plain).set_index(list(dims))


def _is_masked(data: xr.DataArray | xr.Dataset) -> bool:
    return "volume_shape" in data.attrs and all(x in data.coords and data[x].dims == ("voxel",) for x in AXES)


def _is_whole(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether the features are a whole volume. A cropped one no longer fits its affine."""
    shape = [data.sizes.get(axis) for axis in AXES]
    return None not in shape and shape == list(data.attrs.get("volume_shape", shape))


def _maps_of_test(dataset: xr.Dataset) -> xr.Dataset:
    """The variables that an image of a test holds, which are the same for every t test."""
    if "statistic" not in dataset:
        return dataset
    return dataset.drop_vars([name for name in dataset.data_vars if str(name).startswith(_DESCRIPTIVE)])


def _write_volumes(
    dataset: xr.Dataset, path: StrPath, overwrite: bool, storage_options: StorageOptions
) -> None:
    nibabel = import_extra("nibabel", "formats", "Writing an image")
    names = [str(name) for name in dataset.data_vars]
    if _is_masked(dataset):
        volumes = np.full((*dataset.attrs["volume_shape"], len(dataset.data_vars)), np.nan)
        volumes[tuple(dataset[axis].values for axis in AXES)] = dataset.to_dataarray().values.T
    else:
        volumes = dataset.to_dataarray().transpose(*AXES, "variable").values.astype(np.float64)
    affine = np.asarray(dataset.attrs["affine"], float)
    image = (nibabel.Nifti1Image if max(volumes.shape) < 2**15 else nibabel.Nifti2Image)(volumes, affine)
    image.set_sform(affine, int(dataset.attrs.get("affine_code", 0)) or "aligned")
    image.header.set_xyzt_units(dataset.attrs.get("spatial_unit", "unknown"))
    image.header["descrip"] = ", ".join(names).encode()[:80]
    # The description holds only 80 bytes, and has no room for what the signs mean.
    comment = json.dumps({"volumes": names, "difference": dataset.attrs.get("difference")})
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", comment.encode()))
    with atomic_file(path, overwrite=overwrite, storage_options=storage_options) as draft:
        image.to_filename(draft)
