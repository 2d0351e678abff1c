"""AnnData, as .h5ad, as Zarr or in memory. Its observations are the samples."""

import os
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from oocore.arrays import as_dask, dense
from oocore.errors import import_extra
from oocore.io.arrays.hdf5 import hdf5_reader, open_hdf5
from oocore.io.arrays.labelled import choose_variable, labelled_array
from oocore.io.arrays.lazy import BlockReader
from oocore.io.arrays.sparse import SparseReader, sparse_in_memory
from oocore.io.base.files import File
from oocore.io.base.request import Request, option
from oocore.io.metadata.annotations import DECLARED_TYPE, distinct_names, id_text, plain_values
from oocore.stamps import not_as_opened

_RAW = "raw/X"
_SUMS_OF_LOGARITHMS = (
    "uns['log1p'] says that X holds logarithms, and their sums are not counts. For aggregate (--aggregate), "
    "name the layer that has the counts in variable (--variable)."
)


def read_h5ad(path: File, request: Request) -> xr.DataArray:
    """An .h5ad file."""
    with open_hdf5(path, request) as file:
        return read_anndata_group(file, partial(hdf5_reader, request.name, path), request)


def read_anndata_group(root: Any, reader: Callable[[Any], BlockReader], request: Request) -> xr.DataArray:
    """AnnData in an HDF5 or Zarr group, whose arrays `reader` makes lazy."""
    request.accept("AnnData", "variable")
    if "obs" not in root or "var" not in root:
        raise request.error("this is not AnnData: it has no obs or no var. Write it again with anndata.")
    keys = ["X", *(f"{kind}/{name}" for kind in _kinds(request) for name in _names(root, kind)), _RAW]
    key = _choose([key for key in keys if _is_matrix(_node(root, key))], request)
    if request.sums_samples and key == "X" and "log1p" in _names(root, "uns"):
        request.warn(_SUMS_OF_LOGARITHMS)
    var = None if key.startswith("obsm/") else _frame(root, "raw/var" if key == _RAW else "var", request)
    values = _stored_matrix(_node(root, key), reader, request)
    return _labelled(values, _frame(root, "obs", request), var, request)


def read_anndata_object(adata: Any, request: Request) -> xr.DataArray:
    """An AnnData in memory, or backed by a file, which then holds only X and raw."""
    request.accept("AnnData", "variable")
    if adata.isbacked and not adata.file.is_open:
        adata.file.open()
    has_x = "X" in adata.file if adata.isbacked else adata.X is not None
    held = {
        f"{kind}/{name}": item
        for kind in _kinds(request)
        for name, item in getattr(adata, kind).items()
        if name is not None and len(item.shape) == 2 and not isinstance(item, pd.DataFrame)
    }
    keys = ["X", *held] if has_x else list(held)
    if adata.raw is not None:
        keys.append(_RAW)
    key = _choose(keys, request)
    if request.sums_samples and key == "X" and "log1p" in adata.uns:
        request.warn(_SUMS_OF_LOGARITHMS)
    if key in held:
        values = _lazy(held[key])
    elif adata.isbacked:
        values = _backed_matrix(adata, key, request)
    else:
        values = _lazy(adata.raw.X if key == _RAW else adata.X)
    var = None if key.startswith("obsm/") else adata.raw.var if key == _RAW else adata.var
    return _labelled(values, adata.obs, var, request)


def _kinds(request: Request) -> tuple[str, ...]:
    """An embedding, such as principal components, is read only when it is asked for."""
    return ("layers",) if request.variable is None else ("layers", "obsm")


def _choose(keys: list[str], request: Request) -> str:
    """The key of the matrix to read. Each goes by its own name, unless another has that too."""
    short = {key: "raw" if key == _RAW else key.split("/", 1)[-1] for key in keys}
    counts = Counter(short.values())
    names = {name if counts[name] == 1 else key: key for key, name in short.items()}
    if request.variable in keys:
        return request.variable
    if request.variable == "raw" and counts["raw"] > 1:
        raise request.error(
            f"both .raw and a layer are called 'raw'. Pass {option('variable', _RAW)} for the first, or "
            f"{option('variable', 'layers/raw')} for the second."
        )
    return names[choose_variable(list(names), request, default="X")]


def _lazy(matrix: Any) -> da.Array:
    if isinstance(matrix, da.Array):
        return matrix.map_blocks(dense, meta=np.empty((0, 0), matrix.dtype))
    if sparse.issparse(matrix):
        return sparse_in_memory(matrix, 0)
    return as_dask(matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix))


def _backed_matrix(adata: Any, key: str, request: Request) -> da.Array:
    """The file holds the values, and the object the selection and any changes to the annotations."""
    path, held = Path(adata.filename).resolve(), adata.file["obs"].file
    held.flush()
    if not path.exists() or not os.path.samestat(os.fstat(held.id.get_vfd_handle()), path.stat()):
        raise not_as_opened(request.name, f"the file {path.name}", gone=not path.exists())
    values = _stored_matrix(_node(held, key), partial(hdf5_reader, request.name, path), request)
    if not adata.is_view:
        return values
    return values[adata._oidx] if key == _RAW else values[adata._oidx][:, adata._vidx]


def _node(root: Any, key: str) -> Any:
    """Before anndata 0.7, the parts of raw had names such as raw.X."""
    return next((root[name] for name in (key, key.replace("raw/", "raw.")) if name in root), None)


def _names(root: Any, kind: str) -> list[str]:
    """Before anndata 0.7, obsm was an array of records, which is not read."""
    return [] if kind not in root or hasattr(root[kind], "dtype") else list(root[kind])


def _is_matrix(node: Any) -> bool:
    if node is None or node.attrs.get("encoding-type") in ("null", "dataframe", "awkward-array"):
        return False
    return getattr(node, "ndim", 2) == 2


def _stored_matrix(node: Any, reader: Callable[[Any], BlockReader], request: Request) -> da.Array:
    if hasattr(node, "dtype"):
        return reader(node).to_dask()
    layout = id_text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))[:3]
    if layout not in ("csr", "csc"):
        raise request.error(f"{node.name!r} is neither dense, CSR nor CSC. Write it again as one of those.")
    shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    vectors = [reader(node[key]) for key in ("data", "indices", "indptr")]
    matrix = SparseReader(request.name, shape, layout == "csr", vectors, large_chunks=request.sums_samples)
    return matrix.to_dask()


def _frame(root: Any, key: str, request: Request) -> pd.DataFrame:
    anndata = import_extra("anndata", "formats", f"Reading {request.name}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", anndata.OldFormatWarning)
        node = _node(root, key)
        if getattr(getattr(node, "dtype", None), "names", None):
            return _old_frame(node[...], root)
        frame = None if node is None else anndata.io.read_elem(node)
    if not isinstance(frame, pd.DataFrame):
        raise request.error(f"its {key} is not a data frame. Write it again with anndata.")
    return frame


def _old_frame(records: np.ndarray, root: Any) -> pd.DataFrame:
    """Before anndata 0.7: records that start with the ids, and the names of categories in uns."""
    columns = {}
    for name in records.dtype.names or ():
        values = _text(records[name])
        if f"uns/{name}_categories" in root and values.dtype.kind in "iu":
            categories = _text(np.ravel(root[f"uns/{name}_categories"][...]))
            # obs and var may each have a column of this name, and the names belong to only one of them.
            if values.max(initial=-1) < len(categories):
                values = np.where(values < 0, np.nan, categories.astype(object)[values])
        if values.ndim == 1:
            columns[name] = values
    return pd.DataFrame(columns).set_index(next(iter(columns)))


def _text(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "OS" or values.ndim > 1:
        return values
    return np.array([x.decode(errors="replace") if isinstance(x, bytes) else x for x in values], object)


def _labelled(
    values: da.Array, obs: pd.DataFrame, var: pd.DataFrame | None, request: Request
) -> xr.DataArray:
    var = pd.DataFrame(index=range(values.shape[1])) if var is None else var
    if values.shape != (len(obs), len(var)):
        raise request.error(
            f"the matrix has the shape {values.shape}, but obs has {len(obs):,} rows and var {len(var):,}. "
            "Write it again."
        )
    coordinates = {"sample": xr.Variable("sample", plain_values(obs.index))}
    coordinates["feature"] = xr.Variable("feature", plain_values(var.index))
    for dim, frame in (("sample", obs), ("feature", var)):
        for key, name in zip(distinct_names(map(str, frame), coordinates), frame, strict=True):
            values_of_column = plain_values(frame[name])
            # Numbered batches that are stored as categories must not be fitted as a straight line.
            are_codes = frame[name].dtype == "category" and values_of_column.dtype.kind in "iuf"
            attrs = {DECLARED_TYPE: "categorical"} if are_codes and dim == "sample" else {}
            coordinates[key] = xr.Variable(dim, values_of_column, attrs)
            if name == "sample" and dim == "sample":
                request.note(f"The column 'sample' of obs is called {key!r}, since 'sample' holds the ids.")
    return labelled_array(values, ("sample", "feature"), coordinates)
