"""Intermediate data in temporary files, for a job on one machine."""

import os
import pickle
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from oocore.cluster import on_worker
from oocore.errors import InputError
from oocore.intermediate.files import TemporaryFiles, reading_back, remove
from oocore.intermediate.place import Place

_PROBE_BYTES = 2**14


class OnDisk(Place):
    def __init__(self) -> None:
        self.files = TemporaryFiles()
        self._folder_number = _number_on_disk(self.files.folder)

    def keep(self, array: np.ndarray) -> Any:
        # A lazy result may be planned before a cluster is started, and then be computed on it.
        if on_worker() or not array.size:
            return array
        with self.files.new_file() as (path, file):
            file.write(np.ascontiguousarray(array).data)
        return _ArrayFile(path, array.dtype, array.shape)

    def pack(self, parcels: Iterable[Any]) -> "_ParcelFile":
        if on_worker() and self._folder_number not in (None, _number_on_disk(self.files.folder)):
            raise InputError(
                "This lazy result was planned for one machine, before the cluster was active, and the "
                "workers do not share its temporary folder. Make it again while the Client is open."
            )
        with self.files.new_file() as (path, file):
            starts = [_write_parcel(parcel, file) for parcel in parcels]
        return _ParcelFile(path, np.array(starts))

    def release(self, items: Iterable[Any]) -> None:
        remove(item.path for item in items if isinstance(item, _ArrayFile | _ParcelFile))

    def in_use(self) -> AbstractContextManager[Any]:
        return self.files.in_use()

    def clean_up_after_failures(self, key: Any) -> None:
        self.files.remove_after_failures(key)

    @staticmethod
    def _parcels_for(packed: list[Any], receiver: int) -> "_Delivery":
        return _Delivery(packed, receiver)


@dataclass(frozen=True)
class _ArrayFile:
    """An array in a file. Each use maps it anew, since pages stay resident while a map is open."""

    path: str
    dtype: np.dtype
    shape: tuple[int, ...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        with reading_back():
            mapped = np.memmap(self.path, self.dtype, "r", shape=self.shape)
        return np.array(mapped, dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class _ParcelFile:
    """The parcels of one sender, and the byte at which each starts."""

    path: str
    starts: np.ndarray

    def __getitem__(self, receiver: int) -> Any:
        with reading_back(), open(self.path, "rb") as file:
            file.seek(self.starts[receiver])
            return _read_parcel(file)


@dataclass(frozen=True, eq=False)
class _Delivery:
    """Reads one receiver's parcels one at a time, so that they need not all be in memory."""

    files: list[_ParcelFile]
    receiver: int

    def __iter__(self) -> Iterator[Any]:
        return (file[self.receiver] for file in self.files)


def _write_parcel(parcel: Any, file: BinaryIO) -> int:
    """Write a small pickle and then the bytes of its arrays, uncopied. Return where it starts."""
    start = file.tell()
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(parcel, protocol=5, buffer_callback=buffers.append)
    raw = [buffer.raw() for buffer in buffers]
    stored = [_compressed(each) for each in raw]
    sizes = [(len(before), len(after)) for before, after in zip(raw, stored, strict=True)]
    pickle.dump((outline, sizes), file)
    file.writelines(stored)
    return start


def _read_parcel(file: Any) -> Any:
    from numcodecs import LZ4

    try:
        outline, sizes = pickle.load(file)
    except (EOFError, pickle.UnpicklingError) as error:
        raise OSError(f"{file.name} is cut short") from error
    buffers = []
    for raw_size, stored_size in sizes:
        stored = np.empty(stored_size, np.uint8)
        if file.readinto(stored) != stored_size:
            raise OSError(f"{file.name} is cut short")
        is_raw = stored_size == raw_size
        buffers.append(stored if is_raw else LZ4().decode(stored, np.empty(raw_size, np.uint8)))
    return pickle.loads(outline, buffers=buffers)


def _compressed(raw: memoryview) -> bytes | memoryview:
    """The bytes, compressed if that pays, as it does for counts that are mostly zero."""
    from numcodecs import LZ4

    if len(raw) > _PROBE_BYTES > 2 * len(LZ4().encode(raw[:_PROBE_BYTES])):
        packed = LZ4().encode(raw)
        if len(packed) < len(raw):
            return packed
    return raw


def _number_on_disk(folder: str) -> int | None:
    """The folder's inode, by which two machines can tell that one path leads to different folders."""
    return os.stat(folder).st_ino if os.path.isdir(folder) else None
