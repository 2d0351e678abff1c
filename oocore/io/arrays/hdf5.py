"""Datasets in HDF5 files, which hold AnnData, NetCDF-4 and MATLAB 7.3."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from oocore.arrays import Box
from oocore.errors import import_extra
from oocore.io.arrays.lazy import BlockReader
from oocore.io.base.request import Request


class Hdf5Reader(BlockReader):
    """Reads boxes of one dataset, opening the file each time."""

    def __init__(self, source: str, path: os.PathLike[str], dataset: Any) -> None:
        super().__init__(source, dataset.shape, dataset.dtype, dataset.chunks, [path])
        self.path, self.key = path, dataset.name

    def read(self, box: Box) -> np.ndarray:
        import h5py

        # One read meets each stored chunk once, so a cache of chunks would only add a copy.
        with h5py.File(os.fspath(self.path), "r", rdcc_nbytes=0) as file:
            return file[self.key][box]


@contextmanager
def open_hdf5(path: os.PathLike[str], request: Request) -> Iterator[Any]:
    """The open file. Damage, whenever in the block it shows, becomes an error that names the file."""
    h5py = import_extra("h5py", "formats", f"Reading {request.name}")
    try:
        with h5py.File(os.fspath(path), "r") as file:
            yield file
    except OSError as error:
        raise request.error(
            f"this is not a whole HDF5 file ({error}). "
            "Copy it again, or close the program that is writing it."
        ) from error
