"""Decodes Zarr chunks straight into their array, where zarr would hand each between threads and copy it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.core.sync import sync

from oocore.arrays import Box
from oocore.io.arrays.lazy import Index, chunks_in, extent
from oocore.io.stores.checked_store import CheckedStore

_SMALLEST_REMOTE = 2**20
_DECOMPRESSORS = {"zstd": numcodecs.Zstd, "blosc": numcodecs.Blosc}


@dataclass(frozen=True)
class PlainEncoding:
    """Numbers in C order and this machine's byte order, with at most a compressor and a checksum."""

    compressor: str | None
    checksum: bool

    @classmethod
    def of(cls, array: zarr.Array) -> "PlainEncoding | None":
        metadata: Any = array.metadata
        if array.dtype.kind not in "iuf" or not array.dtype.isnative or not np.little_endian:
            return None
        if prod(array.chunks) * array.dtype.itemsize < 8:
            return None  # There is no room for the mark that `decode` needs.
        if metadata.zarr_format == 2:
            plain = metadata.order == "C" and not metadata.filters
            names = [] if metadata.compressor is None else [metadata.compressor.codec_id]
            # numcodecs can put its checksum before the values, too.
            plain = plain and getattr(metadata.compressor, "location", "end") == "end"
        else:
            first, *rest = (codec.to_dict() for codec in metadata.codecs)
            plain = first in ({"name": "bytes"}, {"name": "bytes", "configuration": {"endian": "little"}})
            names = [codec["name"] for codec in rest]
        checksum = names[-1:] == ["crc32c"]
        compressor, *others = names[: len(names) - checksum] or [None]
        return (
            cls(compressor, checksum)
            if plain and not others and compressor in (None, *_DECOMPRESSORS)
            else None
        )

    def decode(self, stored: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        if self.checksum:
            stored, expected = stored[:-4], int.from_bytes(stored[-4:].tobytes(), "little")
            if google_crc32c.value(stored) != expected:
                raise ValueError("the chunk's checksum is wrong")
        if self.compressor is None:
            return np.require(stored.view(dtype).reshape(shape), requirements=["A", "W"])
        values = np.empty(shape, dtype)
        # The decompressors do not say how much they wrote, so a mark shows whether they reached the end.
        raw, mark = values.reshape(-1).view(np.uint8), os.urandom(8)
        raw[-8:] = np.frombuffer(mark, np.uint8)
        _DECOMPRESSORS[self.compressor]().decode(stored, raw)
        if raw[-8:].tobytes() == mark:
            raise ValueError("the chunk holds too few values")
        return values


def read_directly(array: zarr.Array, encoding: PlainEncoding, box: Box) -> np.ndarray | None:
    """The values in a box, or None where zarr does better, as it fetches a store's chunks side by side."""
    store = array.store
    is_local = isinstance(store, CheckedStore) and store.is_local
    is_large = prod(array.chunks) * array.dtype.itemsize >= _SMALLEST_REMOTE
    if not (is_local or (is_large and len(chunks_in(box, array.chunks)) == 1)):
        return None

    def content(index: Index) -> np.ndarray | None:
        place = array.store_path / array.metadata.encode_chunk_key(index)
        if isinstance(store, CheckedStore) and is_local:
            return store.read_file(place.path)
        fetched = sync(place.get())
        return None if fetched is None else fetched.as_numpy_array()

    return assemble(array, encoding, box, content)


def assemble(
    array: zarr.Array, encoding: PlainEncoding, box: Box, content: Callable[[Index], np.ndarray | None]
) -> np.ndarray:
    """The values in a box, given a way to get the bytes of each chunk, or None for one that is absent."""
    shape = array.chunks
    indices = chunks_in(box, shape)
    block = np.empty(extent(box) if len(indices) > 1 else 0, array.dtype)
    for index in indices:
        stored = content(index)
        if stored is None:
            chunk = np.full(shape, 0 if array.fill_value is None else array.fill_value, array.dtype)
        else:
            chunk = encoding.decode(stored, shape, array.dtype)
        shifts = [side.start - at * size for side, at, size in zip(box, index, shape, strict=True)]
        part = chunk[
            tuple(slice(max(0, by), by + size) for by, size in zip(shifts, extent(box), strict=True))
        ]
        if len(indices) == 1:
            return part
        corner = [max(0, -by) for by in shifts]
        block[tuple(slice(at, at + size) for at, size in zip(corner, part.shape, strict=True))] = part
    return block
