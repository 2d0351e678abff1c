"""Arrays in memory or mapped from files as Dask arrays, and the compact forms behind dense ones."""

import mmap
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks, slices_from_chunks
from dask.task_spec import DataNode, Task, TaskRef
from scipy import sparse

from oocore.chunking import read_chunks
from oocore.stamps import Stamp

Box = tuple[slice, ...]


def as_dask(values: Any, axis: int = 0, n_samples: int | None = None) -> da.Array:
    """The array in chunks of features, neither copied nor hashed, as `da.from_array` would have it.

    Its samples run along `axis`. `n_samples` counts also those of arrays that will be stacked with this one.
    """
    n_samples = n_samples or max(1, values.shape[axis])
    shape = [n_samples if other == axis else size for other, size in enumerate(values.shape)]
    whole_samples = [n_samples if other == axis else 1 for other in range(values.ndim)]
    chunks = normalize_chunks(read_chunks(shape, values.dtype.itemsize, axis, whole_samples), values.shape)
    name, mapped = f"oocore-array-{uuid4().hex}", _Mapped.of(values)
    keys = [(name, *index) for index in product(*(range(len(sizes)) for sizes in chunks))]
    graph: dict[Any, Any] = {f"original-{name}": DataNode(f"original-{name}", mapped)} if mapped else {}
    for key, box in zip(keys, slices_from_chunks(chunks), strict=True):
        if mapped:
            graph[key] = Task(key, _Mapped.read, TaskRef(f"original-{name}"), box)
        elif type(values) is np.ndarray or sparse.issparse(values):
            graph[key] = DataNode(key, values[box])
        else:
            graph[key] = Task(key, dense, values[box])
    dtype = np.float64 if np.ma.isMaskedArray(values) else values.dtype
    lazy = da.Array(graph, name, chunks, meta=np.empty((0,) * values.ndim, dtype))
    if sparse.issparse(values):
        return Compact(lazy, sparse=True, fill=values.nnz / max(1, prod(values.shape))).expanded()
    return lazy


@dataclass(frozen=True, eq=False)
class Compact:
    """Values as they are read: in SciPy's sparse chunks, or as int8 in which one code marks a gap.

    Users get only the expanded form, so no code is ever taken for a number. That form's name says what
    lies behind it. Any operation gives a new name, after which the expanded values are simply used.
    To keep the compact form, operate on `values` and expand the result, as `io.arrays.taking` does.
    """

    values: da.Array
    sparse: bool = False
    missing: int | None = None
    #: The share of the entries that sparse chunks store.
    fill: float = 1.0

    def expanded(self) -> da.Array:
        """The values in dense chunks, and as float32 with NaN if there is a code for gaps."""
        if not self.sparse and self.missing is None:
            return self.values
        form = f"sparse{self.fill:.3e}" if self.sparse else f"gaps{self.missing}"
        expand = dense if self.sparse else partial(with_nan, missing=self.missing)
        axes = tuple(range(self.values.ndim))
        meta = np.empty((0,) * len(axes), self.values.dtype if self.sparse else np.float32)
        name = f"oocore-{form}-of-{self.values.name}"
        return da.blockwise(expand, axes, self.values, axes, name=name, meta=meta)

    @classmethod
    def behind(cls, values: da.Array) -> "Compact":
        """The compact form of an array, with the same shape and chunks. Most arrays are their own."""
        named = re.fullmatch(r"oocore-(?:sparse(.+?)|gaps(-?\d+))-of-(.+)", values.name)
        # Persisting keeps an array's name, and drops what it was made from.
        if named is None or named[3] not in getattr(values.dask, "layers", ()):
            return cls(values)
        fill, missing, name = named.groups()
        meta = np.empty((0,) * values.ndim, values.dtype if fill else np.int8)
        stored = da.Array(values.dask.cull_layers([name]), name, values.chunks, meta=meta)
        return cls(stored, sparse=True, fill=float(fill)) if fill else cls(stored, missing=int(missing))


def with_nan(block: np.ndarray, missing: int | None) -> np.ndarray:
    """Small integers as float32, with NaN for the code of a gap."""
    values = block.astype(np.float32)
    values[block == missing] = np.nan
    return values


def dense(block: Any) -> np.ndarray:
    """A chunk as a plain array, in which masked values are NaN."""
    if np.ma.isMaskedArray(block):
        return np.asarray(np.ma.filled(block.astype(float), np.nan))
    if sparse.issparse(block) or hasattr(block, "todense"):
        return np.asarray(block.toarray() if sparse.issparse(block) else block.todense())
    return np.asarray(block)


@dataclass(frozen=True)
class _Mapped:
    """A view of a mapped file. Each read maps it anew, since pages stay resident while a map is open."""

    stamp: Stamp
    writable: bool
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, values: Any) -> "_Mapped | None":
        if type(values) not in (np.ndarray, np.memmap):
            return None
        root = values
        while isinstance(root.base, np.ndarray):
            root = root.base
        # A copy-on-write map may differ from its file, and a temporary file may have no name any more.
        if not (isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap)) or root.mode == "c":
            return None
        if root.filename is None or not os.path.isfile(root.filename):
            return None
        offset = root.offset + values.ctypes.data - root.ctypes.data
        stamp = Stamp.of(os.fspath(root.filename))
        mapped = cls(stamp, root.mode != "r", offset, values.shape, values.strides, values.dtype)
        # The path may have been given to another file since it was mapped.
        some = tuple(slice(None, None, max(1, size // 3)) for size in values.shape)
        with suppress(ValueError, TypeError):
            if mapped.read(some).tobytes() == values[some].tobytes():
                return mapped
        return None

    @property
    def sources(self) -> list[Any]:
        """What it reads from, for `within_reach`."""
        return [self.stamp.path]

    def read(self, box: Box) -> np.ndarray:
        try:
            raw = np.memmap(self.stamp.path, mode="r")
            return np.ndarray(self.shape, self.dtype, raw, self.offset, self.strides)[box].copy()
        finally:
            self.stamp.check("The mapped array", may_be_edited=self.writable)
