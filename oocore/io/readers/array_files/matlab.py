"""MATLAB's .mat files: up to version 7 through SciPy, and version 7.3, which is HDF5, lazily."""

import os
import zlib
from functools import partial
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse
from scipy.io import matlab

from oocore.arrays import as_dask, dense
from oocore.errors import InputError
from oocore.io.arrays.hdf5 import hdf5_reader, open_hdf5
from oocore.io.arrays.lazy import BlockReader
from oocore.io.arrays.sparse import SparseReader, sparse_in_memory
from oocore.io.arrays.unlabelled import Member, from_members
from oocore.io.base.files import File, open_file
from oocore.io.base.request import Request
from oocore.io.stores.remote import local_copy

MOST_LOADED_VALUES = 2**28
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def read_mat(source: File, request: Request) -> xr.DataArray:
    """The matrix in a file, with its vectors and cell arrays of labels as coordinates."""
    request.accept("a MATLAB file", "variable", "sample_dim", "orientation")
    try:
        with open_file(source) as stream:
            is_hdf5 = matlab.matfile_version(stream)[0] == 2
        if is_hdf5:
            with open_hdf5(source, request) as file:
                return from_members(_hdf5_members(file, source, request), request)
        path = local_copy(source)
        contents = matlab.whosmat(os.fspath(path), appendmat=False)
        _warn_of_unread({name: kind for name, _, kind in contents}, request)
        members = {
            name: Member(
                shape,
                partial(_loaded_matrix, path, name, 0 if kind == "sparse" else prod(shape), request),
                partial(_labels, path, name),
                kind.startswith(_NUMERIC),
            )
            for name, shape, kind in contents
            if kind.startswith((*_NUMERIC, "cell", "char"))
        }
        return from_members(members, request)
    except InputError:
        raise
    except (matlab.MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise request.error(f"this is not a whole MATLAB file ({error}). Copy or save it again.") from error


def _load(path: os.PathLike[str], name: str) -> Any:
    return matlab.loadmat(os.fspath(path), appendmat=False, variable_names=[name])[name]


def _loaded_matrix(path: os.PathLike[str], name: str, size: int, request: Request, axis: int) -> da.Array:
    if size > MOST_LOADED_VALUES:
        raise request.error(
            f"{name!r} has {size:,} values, and before version 7.3 a file is read whole, up to "
            f"{MOST_LOADED_VALUES:,}. In MATLAB, save it with -v7.3."
        )
    matrix = _load(path, name)
    return sparse_in_memory(matrix, axis) if sparse.issparse(matrix) else as_dask(matrix, axis)


def _labels(path: os.PathLike[str], name: str) -> np.ndarray:
    values = _load(path, name)
    if sparse.issparse(values):
        return values.toarray()
    if values.dtype.kind == "U":
        # The rows of a character matrix are padded to one length.
        return np.char.strip(values).astype(object)
    if values.dtype.kind == "O":
        return np.array([np.ravel(cell)[0] if np.size(cell) else np.nan for cell in values.ravel()], object)
    return values


def _hdf5_members(file: Any, path: File, request: Request) -> dict[str, Member]:
    """MATLAB stores its arrays by columns, so HDF5 shows each one transposed."""
    members = {}
    kinds = {name: np.bytes_(node.attrs.get("MATLAB_class", "")).decode() for name, node in file.items()}
    _warn_of_unread(kinds, request)
    for name, node in file.items():
        kind = kinds[name]
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            # A matrix of zeros has no entries stored.
            vectors = [
                hdf5_reader(request.name, path, node[key]) if key in node else np.empty(0, dtype)
                for key, dtype in (("data", float), ("ir", int), ("jc", int))
            ]
            reader = SparseReader(request.name, shape, False, vectors)
            members[name] = Member(shape, reader.to_dask, partial(_sparse_labels, reader))
        elif kind == "char" and "MATLAB_empty" not in node.attrs and min(node.shape) > 1:
            # Only its rows count, each of which is a label.
            members[name] = Member(
                node.shape[1:],
                partial(_transposed, hdf5_reader(request.name, path, node)),
                partial(_hdf5_rows, node),
                False,
            )
        elif (
            hasattr(node, "dtype")
            and kind.startswith((*_NUMERIC, "cell"))
            and "MATLAB_empty" not in node.attrs
        ):
            lazy = partial(_transposed, hdf5_reader(request.name, path, node))
            members[name] = Member(node.shape[::-1], lazy, partial(_hdf5_labels, file, node), kind != "cell")
    return members


def _warn_of_unread(kinds: dict[str, str], request: Request) -> None:
    """The measurements may be in a struct, and another matrix must not be taken for them in silence."""
    wanted = request.variable or ("X" if "X" in kinds else None)
    for name, kind in kinds.items():
        is_read = kind.startswith((*_NUMERIC, "cell", "char"))
        if kind and not is_read and wanted in (None, name) and not name.startswith(("#", "__")):
            request.warn(f"the {kind} {name!r} is not read. If it holds the data, save that as a matrix.")


def _sparse_labels(reader: SparseReader) -> np.ndarray:
    return dense(reader[()])


def _hdf5_rows(node: Any) -> np.ndarray:
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le").strip() for row in node[()].T], object)


def _transposed(reader: BlockReader, axis: int) -> da.Array:
    return reader.to_dask(reader.ndim - 1 - axis).T


def _hdf5_labels(file: Any, node: Any) -> np.ndarray:
    if node.dtype.kind != "O":
        return node[()]
    labels: list[object] = []
    for cell in map(file.__getitem__, node[()].ravel()):
        if "MATLAB_empty" in cell.attrs or not hasattr(cell, "dtype"):
            labels.append(np.nan)
        elif cell.attrs.get("MATLAB_class") == b"char":
            labels.append(cell[()].astype("<u2").tobytes().decode("utf-16-le"))
        else:
            labels.append(cell[()].ravel()[0])
    return np.array(labels, object)
