"""Datasets in HDF5 files, which hold AnnData, NetCDF-4 and MATLAB 7.3."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from oocore.arrays import Box
from oocore.errors import InputError, import_extra
from oocore.io.arrays.hdf5_chunks import RemoteChunkReader
from oocore.io.arrays.lazy import BlockReader
from oocore.io.arrays.raw import raw_reader
from oocore.io.base.files import File, RemoteFile, open_file
from oocore.io.base.request import Request


class _Hdf5Reader(BlockReader):
    """Reads boxes of one dataset, opening the file each time."""

    def __init__(self, source: str, path: File, dataset: Any) -> None:
        super().__init__(source, dataset.shape, dataset.dtype, dataset.chunks, [path])
        self.path = path
        self.key = dataset.name

    def read(self, box: Box) -> np.ndarray:
        import h5py

        # One read meets each stored chunk once, so a cache of chunks would only add a copy.
        with for_hdf5(self.path) as target, h5py.File(target, "r", rdcc_nbytes=0) as file:
            return file[self.key][box]


def hdf5_reader(source: str, file: File, dataset: Any) -> BlockReader:
    """A reader for a dataset of the open file. At a URL, it fetches just the ranges that hold the values."""
    if isinstance(file, RemoteFile) and _holds_plain_numbers(dataset):
        if dataset.chunks is not None and hasattr(dataset.id, "chunk_iter"):
            return RemoteChunkReader(source, file, dataset)
        # A dataset that is chunked, compact or never written has no offset or no storage.
        if (offset := dataset.id.get_offset()) is not None and dataset.id.get_storage_size():
            return raw_reader(source, file, dataset.shape, dataset.dtype, offset)
    if isinstance(file, RemoteFile) and (dataset.is_virtual or dataset.external):
        raise InputError(
            f"{source}: the values of {dataset.name!r} are in other files, which cannot be followed from a "
            "URL. Copy all the files to a disk, or write them again as one."
        )
    return _Hdf5Reader(source, file, dataset)


@contextmanager
def open_hdf5(path: File, request: Request) -> Iterator[Any]:
    """The open file. Damage, whenever in the block it shows, becomes an error that names the file."""
    h5py = import_extra("h5py", "formats", f"Reading {request.name}")
    try:
        with for_hdf5(path) as target, h5py.File(target, "r") as file:
            yield file
    except OSError as error:
        raise request.error(
            f"this is not a whole HDF5 file ({error}). "
            "Copy it again, or close the program that is writing it."
        ) from error


@contextmanager
def for_hdf5(file: File) -> Iterator[Any]:
    """What h5py, or a library on top of it, takes for the file: its path, or a stream."""
    if not isinstance(file, RemoteFile):
        yield os.fspath(file)
        return
    # h5py holds its lock while it waits for the network's thread. If that thread were to collect one of
    # h5py's objects as garbage, it would wait for the lock in turn.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with open_file(file) as stream:
            yield stream
    finally:
        if was_collecting:
            gc.enable()


def _holds_plain_numbers(dataset: Any) -> bool:
    """Whether the stored bytes are those of NumPy's type, and are in this file."""
    import h5py

    if dataset.dtype.kind not in "biuf" or not dataset.size or dataset.is_virtual or dataset.external:
        return False
    return bool(dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype, logical=True))
