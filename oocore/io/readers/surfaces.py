"""Measurements on the brain's surface: CIFTI-2 and GIFTI. Each map in a file is a sample."""

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from oocore.arrays import Box
from oocore.errors import InputError, import_extra
from oocore.io.arrays.labelled import labelled_array
from oocore.io.arrays.lazy import BlockReader
from oocore.io.arrays.packing import unpacked
from oocore.io.arrays.raw import raw_reader
from oocore.io.base.files import File, RemoteFile, file_size, open_file
from oocore.io.base.request import Request

_NOT_MEASUREMENTS = {
    "pointset": "the shape of a surface",
    "triangle": "the shape of a surface",
    "label": "the labels of an atlas",
}


def read_cifti(path: File, request: Request) -> xr.DataArray:
    """Maps or time points over grayordinates or parcels. A matrix of connectivity is one sample."""
    request.accept("a CIFTI file")
    image = _load(path, "CIFTI", request.name)
    if not hasattr(image.header, "get_axis") or image.ndim != 2:
        raise request.error("this is not a CIFTI-2 file of two axes. Convert it with wb_command.")
    rows, columns = (image.header.get_axis(number) for number in (0, 1))
    if (kind := type(rows).__name__) == "LabelAxis":
        raise _not_measurements("label", request)
    stored = image.dataobj
    if file_size(path) < stored.offset + prod(stored.shape) * stored.dtype.itemsize:
        raise request.error("the file is cut short. Copy it again.")
    # The file is in Fortran order.
    values = raw_reader(request.name, path, stored.shape[::-1], stored.dtype, stored.offset).to_dask(1).T
    values = unpacked(
        values, {"scale_factor": stored.slope, "add_offset": stored.inter}, "the image", request
    )
    if not _is_spatial(columns) and _is_spatial(rows):
        rows, columns, values, kind = columns, rows, values.T, type(columns).__name__
    if not _is_spatial(columns):
        raise request.error("neither axis runs over places in the brain. Give a file of maps.")
    if _is_spatial(rows):
        seeds = {"seed": ("seed", _places(rows)["feature"][1])}
        return xr.DataArray(values[None], _places(columns) | seeds, ("sample", "seed", "feature")).rename(
            None
        )
    if kind == "SeriesAxis":
        request.note("Each time point is a sample.")
        return _labelled(values, [], _places(columns) | {"time": ("sample", rows.time)})
    return _labelled(values, list(rows.name), _places(columns))


class _GiftiReader(BlockReader):
    """The maps are packed inside XML, so a file is always read whole."""

    def __init__(self, source: str, path: os.PathLike[str], maps: np.ndarray) -> None:
        super().__init__(source, maps.shape, maps.dtype, maps.shape, [path])
        self.path = path

    def read(self, box: Box) -> np.ndarray:
        return _maps(_by_intent(_load(self.path, "GIFTI", self.source))[0])[box]


def read_gifti(path: os.PathLike[str], request: Request) -> xr.DataArray:
    """Maps with a value at each vertex."""
    request.accept("a GIFTI file")
    image = _load(path, "GIFTI", request.name)
    arrays, others = _by_intent(image)
    if not arrays:
        raise _not_measurements(next(iter(others), ""), request)
    if len({len(array.data) for array in arrays}) > 1:
        raise request.error("its maps differ in their numbers of vertices. Resample them to one mesh.")
    maps = _maps(arrays)
    vertices = others["node index"].data.ravel() if "node index" in others else np.arange(maps.shape[1])
    structure = {**arrays[0].meta, **image.meta}.get("AnatomicalStructurePrimary", "")
    places = {"feature": ("feature", _names(structure, vertices.astype(np.int64).tobytes(), 1))}
    names = [array.meta.get("Name", "") for array in arrays]
    values = _GiftiReader(request.name, path, maps).to_dask()
    return _labelled(values, names, places | {"vertex": ("feature", vertices)})


def _load(path: File, kind: str, source: str) -> Any:
    nibabel = import_extra("nibabel", "formats", f"Reading {source}")
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if not isinstance(path, RemoteFile):
                return nibabel.load(os.fspath(path))
            # Only CIFTI is read from its URL, and only its header is read here.
            with open_file(path) as stream:
                return nibabel.Cifti2Image.from_stream(stream)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # The header, the XML and the packed values each fail in their own way.
        raise InputError(f"{source}: this is not a whole {kind} file ({error}). Copy it again.") from error


def _not_measurements(intent: str, request: Request) -> InputError:
    return request.error(
        f"this file holds {_NOT_MEASUREMENTS.get(intent, 'no maps')}, and measurements are needed. Give "
        "files such as .shape.gii, .func.gii or .dscalar.nii."
    )


def _by_intent(image: Any) -> tuple[list[Any], dict[str, Any]]:
    """A GIFTI file's arrays of measurements, and its others by what they are for."""
    from nibabel.nifti1 import intent_codes

    intents = [(intent_codes.label[array.intent], array) for array in image.darrays]
    others = {intent: array for intent, array in intents if intent in (*_NOT_MEASUREMENTS, "node index")}
    return [array for intent, array in intents if intent not in others], others


def _maps(arrays: Sequence[Any]) -> np.ndarray:
    return np.concatenate([array.data.reshape(len(array.data), -1).T for array in arrays])


def _is_spatial(axis: Any) -> bool:
    return type(axis).__name__ in ("BrainModelAxis", "ParcelsAxis")


def _places(axis: Any) -> dict[str, tuple[str, np.ndarray]]:
    """Labels by which subjects' files are matched, since they may leave out different vertices."""
    if type(axis).__name__ == "ParcelsAxis":
        return {"feature": ("feature", axis.name.astype(object))}
    names, structures = np.empty((2, len(axis)), object)
    for name, run, part in axis.iter_structures():
        structures[run] = structure = name.removeprefix("CIFTI_STRUCTURE_")
        numbers = part.vertex[:, None] if name in axis.nvertices else part.voxel
        names[run] = _names(structure, numbers.astype(np.int64).tobytes(), numbers.shape[1])
    labels = {"feature": names, "structure": structures, "vertex": axis.vertex.astype(np.int32)}
    return {name: ("feature", values) for name, values in labels.items()}


@lru_cache(maxsize=64)
def _names(structure: str, numbers: bytes, width: int) -> np.ndarray:
    """Such as CORTEX_LEFT:17. Cached, so that the files of a thousand subjects share their labels."""
    places = np.frombuffer(numbers, np.int64).reshape(-1, width).tolist()
    return np.array([f"{structure or 'vertex'}:{','.join(map(str, place))}" for place in places], object)


def _labelled(values: da.Array, names: list[str], coordinates: dict[str, Any]) -> xr.DataArray:
    # The name of a lone map, or one that all share, says what was measured and not on whom.
    if len(set(names) - {""}) == len(values) > 1:
        coordinates = coordinates | {"sample": ("sample", np.array(list(map(str, names)), object))}
    return labelled_array(values, ("sample", "feature"), coordinates)
