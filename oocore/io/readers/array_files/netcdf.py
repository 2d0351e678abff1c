"""NetCDF, both classic and version 4."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from oocore.arrays import Box
from oocore.errors import InputError, import_extra
from oocore.io.arrays.hdf5 import for_hdf5, hdf5_reader, open_hdf5
from oocore.io.arrays.labelled import (
    annotations_as_coordinates,
    from_undecoded,
    is_distances,
    measurements_name,
)
from oocore.io.arrays.lazy import BlockReader
from oocore.io.arrays.packing import NETCDF_FILLS
from oocore.io.base.files import File, read_bytes
from oocore.io.base.request import Request
from oocore.io.stores.remote import local_copy


class _ClassicReader(BlockReader):
    def __init__(self, source: str, path: File, name: str, variable: xr.Variable) -> None:
        super().__init__(source, variable.shape, variable.dtype, files=[path])
        self.path, self.name = path, name

    def read(self, box: Box) -> np.ndarray:
        with _open(self.path, "scipy") as dataset:
            return dataset.variables[self.name][box].values


def read_netcdf(path: File, request: Request) -> xr.DataArray | xr.Dataset:
    """One variable of a NetCDF file, with its coordinates."""
    request.accept("a NetCDF file", "variable", "sample_dim")
    classic = read_bytes(path, 0, 3) == b"CDF"
    if classic:
        # SciPy reads the classic format in parts only from a disk.
        path = local_copy(path)
    else:
        import_extra("h5netcdf", "formats", f"Reading {request.name}")
    try:
        with _open(path, "scipy" if classic else "h5netcdf") as dataset:
            if is_distances(dataset):
                return annotations_as_coordinates(xr.decode_cf(dataset).load())
            name = measurements_name(dataset, request)
            reader: BlockReader = _ClassicReader(request.name, path, name, dataset.variables[name])
            if not classic:
                with open_hdf5(path, request) as root:
                    reader = hdf5_reader(request.name, path, root[name])
            for variable in dataset.variables.values():
                if variable.ndim == 1:
                    _mark_unwritten(variable)
            data = from_undecoded(dataset, name, reader, request, NETCDF_FILLS.get(reader.dtype.str[1:]))
            for coordinate in data.coords.variables.values():
                coordinate.load()
            return data
    except InputError:
        raise
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise request.error(f"this is not a whole NetCDF file ({error}). Copy or write it again.") from error


def _mark_unwritten(labels: xr.Variable) -> None:
    fill = NETCDF_FILLS.get(labels.dtype.str[1:])
    if fill is not None and "_FillValue" not in labels.attrs and (labels.values == fill).any():
        labels.attrs["_FillValue"] = fill


@contextmanager
def _open(path: File, engine: str) -> Iterator[xr.Dataset]:
    with (
        for_hdf5(path) as target,
        xr.open_dataset(target, engine=engine, decode_cf=False, create_default_indexes=False) as dataset,
    ):
        yield dataset
