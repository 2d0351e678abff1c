"""The count matrices of 10x Genomics' Cell Ranger, as Matrix Market files or HDF5. Cells are the samples."""

import csv
import os
import re
import zlib
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.io import mmread

from oocore.errors import listing
from oocore.io.arrays.hdf5 import hdf5_reader, open_hdf5
from oocore.io.arrays.labelled import choose_variable, labelled_array
from oocore.io.arrays.sparse import SparseReader, sparse_in_memory
from oocore.io.arrays.unlabelled import name_axes, sample_axis
from oocore.io.base.files import File
from oocore.io.base.request import Request
from oocore.io.metadata.annotations import plain_values
from oocore.io.stores.remote import local_copy, local_file, sibling

_FEATURE_COLUMNS = ("feature", "feature_name", "feature_type")
_DAMAGE = (ValueError, OSError, EOFError, zlib.error, RuntimeError, OverflowError)


def read_matrix_market(source: Any, request: Request) -> xr.DataArray:
    """A matrix, with the barcodes and features in the files beside it if there are any."""
    barcodes = _beside(source, ["barcodes"], request)
    features = _beside(source, ["features", "genes"], request)
    path = local_file(source, request)
    try:
        matrix = sparse.csr_array(mmread(os.fspath(path)))
    except _DAMAGE as error:
        raise request.error(f"this is not a whole Matrix Market file ({error}). Copy it again.") from error
    if barcodes is None and features is None:
        request.accept("a Matrix Market file", "sample_dim", "orientation")
        axis = sample_axis(matrix.shape, {}, request)
        if axis == 0 and request.orientation is None and request.sample_dim is None and request.sheet is None:
            raise request.error(
                "there are no barcodes.tsv and features.tsv beside it to show where the samples are. Put "
                "them there, or pass orientation (--orientation); Cell Ranger writes the cells in columns."
            )
        return name_axes(sparse_in_memory(matrix, axis), axis)
    request.accept("a 10x matrix", "variable")
    if barcodes is None or features is None:
        lacking = "barcodes" if barcodes is None else "features"
        raise request.error(f"the matrix has no {lacking}.tsv beside it. Copy all three files.")
    shape = (len(features), len(barcodes))
    if matrix.shape not in (shape, shape[::-1]):
        raise request.error(
            f"the matrix has the shape {matrix.shape}, but there are {shape[0]:,} features and {shape[1]:,} "
            "barcodes. The three files must come from one run, and the two lists have no header."
        )
    matrix = matrix.T if matrix.shape == shape else matrix
    labels = {
        name: features[number].to_numpy() for number, name in enumerate(_FEATURE_COLUMNS[: features.shape[1]])
    }
    kept = _of_one_type(labels, request)
    values = sparse_in_memory(matrix if kept is None else matrix[:, kept], 0)
    return _labelled(values, barcodes[0].to_numpy(), labels, kept)


def read_tenx_hdf5(path: File, request: Request) -> xr.DataArray:
    """Cell Ranger 3 and later have one matrix, and earlier versions one for each genome."""
    request.accept("a 10x matrix", "variable")
    with open_hdf5(path, request) as file:
        genomes = [name for name in file if f"{name}/barcodes" in file]
        node = file["matrix" if "matrix" in genomes else choose_variable(genomes, request)]
        if lacking := [key for key in ("data", "indices", "indptr", "shape") if key not in node]:
            raise request.error(f"the matrix lacks {listing(lacking)}. Give a feature-barcode matrix.")
        keys = (
            ("features/id", "features/name", "features/feature_type")
            if "features" in node
            else ("genes", "gene_names")
        )
        labels = {
            name: _text(node[key]) for name, key in zip(_FEATURE_COLUMNS, keys, strict=False) if key in node
        }
        barcodes, shape = _text(node["barcodes"]), node["shape"][()][::-1]
        if {len(barcodes)} != {shape[0]} or set(map(len, labels.values())) != {shape[1]}:
            raise request.error("the matrix does not fit its barcodes and features. Write it again.")
        kept = _of_one_type(labels, request) if node.name == "/matrix" else None
        vectors = [hdf5_reader(request.name, path, node[key]) for key in ("data", "indices", "indptr")]
        return _labelled(
            SparseReader(request.name, shape, True, vectors, kept).to_dask(), barcodes, labels, kept
        )


def _beside(source: Any, kinds: list[str], request: Request) -> pd.DataFrame | None:
    """The list that shares the matrix's prefix, such as the GSM123_ that GEO adds."""
    endings = list(map("".join, product(("", "."), kinds, (".tsv.gz", ".tsv", ".txt.gz", ".txt"))))
    file = sibling(source, r"(?i)(matrix|counts)?\.mtx(\.gz)?", endings, request)
    if file is None:
        return None
    path = local_copy(file)
    try:
        options: dict[str, Any] = {"dtype": str, "na_filter": False, "quoting": csv.QUOTE_NONE}
        frame = pd.read_csv(os.fspath(path), sep="\t", header=None, **options)
    except _DAMAGE as error:
        raise request.error(f"its list of {kinds[0]} cannot be read ({error}). Copy it again.") from error
    return frame.map(lambda cell: re.sub(r'^"(.*)"$', r"\1", cell)) if frame.iat[0, 0][:1] == '"' else frame


def _of_one_type(labels: dict[str, np.ndarray], request: Request) -> np.ndarray | None:
    """The features of one assay, since antibody counts would drown the genes'. None means all."""
    types = list(pd.unique(labels.get("feature_type", np.array(["Gene Expression"]))))
    if len(types) == 1 and request.variable in (None, "all"):
        return None
    chosen = choose_variable([*types, "all"], request, default="Gene Expression")
    return None if chosen == "all" or len(types) == 1 else np.flatnonzero(labels["feature_type"] == chosen)


def _text(dataset: Any) -> np.ndarray:
    values = dataset.asstr(errors="replace")[()] if dataset.dtype.kind == "O" else dataset[()]
    return plain_values(values)


def _labelled(
    values: Any, barcodes: np.ndarray, labels: dict[str, np.ndarray], kept: np.ndarray | None
) -> xr.DataArray:
    coordinates = {name: ("feature", item if kept is None else item[kept]) for name, item in labels.items()}
    coordinates["sample"] = ("sample", barcodes)
    return labelled_array(values, ("sample", "feature"), coordinates)
