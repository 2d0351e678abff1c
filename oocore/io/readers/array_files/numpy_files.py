"""NumPy's .npy and .npz, and the .npz of a SciPy sparse matrix. Nothing is ever unpickled."""

import struct
import zipfile
import zlib
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import IO

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from oocore.errors import InputError
from oocore.io.arrays.raw import raw_reader
from oocore.io.arrays.sparse import sparse_in_memory
from oocore.io.arrays.unlabelled import Member, from_members, name_axes, sample_axis
from oocore.io.base.files import File, file_size, open_file, read_bytes
from oocore.io.base.request import Request
from oocore.io.base.scratch import copy_to_scratch

_PICKLED = "holds Python objects, which are pickled and never read. Save it as numbers, or with .astype(str)."


@dataclass
class _Header:
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    length: int

    @classmethod
    def read(cls, file: IO[bytes]) -> "_Header":
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        return cls(*read(file), file.tell())

    def lazy(self, path: File, start: int, request: Request, axis: int) -> da.Array:
        """The array whose header is at byte `start` of a file."""
        needed = start + self.length + prod(self.shape) * self.dtype.itemsize
        if (size := file_size(path)) < needed:
            raise request.error(
                f"the file is cut short, at {size:,} of {needed:,} bytes. Copy or save it again."
            )
        shape = self.shape[::-1] if self.fortran else self.shape
        reader = raw_reader(request.name, path, shape, self.dtype, start + self.length)
        return reader.to_dask(len(shape) - 1 - axis).T if self.fortran else reader.to_dask(axis)


def read_npy(path: File, request: Request) -> xr.DataArray:
    """One array, which is read in parts."""
    request.accept("a .npy file", "sample_dim", "orientation")
    try:
        with open_file(path) as file:
            header = _Header.read(file)
    except InputError:
        raise
    except ValueError as error:
        raise request.error(
            f"this is not a whole .npy file ({error}). Save it again with numpy.save."
        ) from error
    if header.dtype.hasobject:
        raise request.error(f"the array {_PICKLED}")
    if len(header.shape) == 1 and request.per_file == "sample":
        return name_axes(header.lazy(path, 0, request, 0)[None], 0)
    axis = sample_axis(header.shape, {}, request)
    return name_axes(header.lazy(path, 0, request, axis), axis)


def read_npz(path: File, request: Request) -> xr.DataArray:
    """The matrix in an archive, with its vectors as coordinates."""
    request.accept("a .npz file", "variable", "sample_dim", "orientation")
    try:
        with open_file(path) as file, zipfile.ZipFile(file) as archive:
            if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
                file.seek(0)
                matrix = sparse.load_npz(file)
                axis = sample_axis(matrix.shape, {}, request)
                return name_axes(sparse_in_memory(matrix, axis), axis)
            return from_members(_members(archive, path, request), request)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise request.error(f"this is not a whole .npz file ({error}). Copy or save it again.") from error


def _members(archive: zipfile.ZipFile, path: File, request: Request) -> dict[str, Member]:
    members = {}
    for entry in archive.infolist():
        name = entry.filename.removesuffix(".npy")
        with archive.open(entry) as file:
            header = _Header.read(file)
        if not header.dtype.hasobject:
            lazy = partial(_lazy_member, archive, entry, header, path, request)
            members[name] = Member(
                header.shape, lazy, partial(_load, archive, entry), header.dtype.kind not in "SU"
            )
        elif name in (*request.groups, request.variable) or len(archive.infolist()) == 1:
            raise request.error(f"the array {name!r} {_PICKLED}")
        else:
            request.warn(f"the array {name!r} is left out: it {_PICKLED}")
    return members


def _load(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(entry) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _lazy_member(
    archive: zipfile.ZipFile,
    entry: zipfile.ZipInfo,
    header: _Header,
    path: File,
    request: Request,
    axis: int,
) -> da.Array:
    if entry.compress_type != zipfile.ZIP_STORED:
        request.note("Unpacked the array to a temporary file, since it is compressed as a whole.")
        with archive.open(entry) as stream:
            return header.lazy(copy_to_scratch(stream, request.name, ".npy"), 0, request, axis)
    # A member starts after a header of 30 bytes, whose last four give the lengths of two more fields.
    lengths = read_bytes(path, entry.header_offset + 26, entry.header_offset + 30)
    start = entry.header_offset + 30 + sum(struct.unpack("<HH", lengths))
    return header.lazy(path, start, request, axis)
