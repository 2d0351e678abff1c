"""Reads a chunked HDF5 dataset at a URL by ranges.

HDF5 itself would fetch one piece after another, each time walking the file's index. So the places of the
chunks are noted once, a task fetches its chunks side by side, and HDF5 only decodes them, in memory.
"""

from typing import Any
from uuid import uuid4

import numpy as np

from oocore.arrays import Box
from oocore.io.arrays.lazy import BlockReader, Index, chunks_in
from oocore.io.base.files import RemoteFile


class RemoteChunkReader(BlockReader):
    def __init__(self, source: str, file: RemoteFile, dataset: Any) -> None:
        super().__init__(source, dataset.shape, dataset.dtype, dataset.chunks, [file])
        self.file = file
        self.chunk_shape: Index = dataset.chunks
        self.stored_dtype = dataset.dtype
        self.fill_value = dataset.fillvalue
        properties = dataset.id.get_create_plist()
        self.filters = [properties.get_filter(number)[:3] for number in range(properties.get_nfilters())]
        #: For each chunk: its first byte, its size or 0 if it was never written, and the filters it skipped.
        self.places = _places(file, dataset)

    def read(self, box: Box) -> np.ndarray:
        import h5py

        written = [index for index in chunks_in(box, self.chunk_shape) if self.places[index][1]]
        places = [self.places[index].tolist() for index in written]
        contents = self.file.read([(start, start + size) for start, size, _ in places])
        room = sum(map(len, contents)) + 2**20
        with h5py.File(uuid4().hex, "w", "core", backing_store=False, block_size=room, rdcc_nbytes=0) as file:
            dataset = self._empty_twin(file)
            for index, content, (_, _, skipped) in zip(written, contents, places, strict=True):
                corner = tuple(at * size for at, size in zip(index, self.chunk_shape, strict=True))
                with _lock_of_h5py():
                    dataset.id.write_direct_chunk(corner, content, skipped)
            del contents
            # HDF5 learns which filters a chunk skipped only when it looks the chunk up anew.
            dataset.id.close()
            return file["values"][box]

    def _empty_twin(self, file: Any) -> Any:
        import h5py

        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        for code, flags, values in self.filters:
            properties.set_filter(code, flags, values)
        return file.create_dataset(
            "values",
            self.shape,
            self.stored_dtype,
            chunks=self.chunk_shape,
            maxshape=(None,) * self.ndim,
            fillvalue=self.fill_value,
            dcpl=properties,
        )


def _places(file: RemoteFile, dataset: Any) -> np.ndarray:
    chunk_shape = dataset.chunks
    grid = [-(-size // step) for size, step in zip(dataset.shape, chunk_shape, strict=True)]
    places = np.zeros((*grid, 3), np.int64)
    chunks: list[Any] = []
    with _lock_of_h5py():
        dataset.id.chunk_iter(chunks.append)
    shift = _shift(file, dataset, chunks[0]) if chunks else 0
    for chunk in chunks:
        index = tuple(at // step for at, step in zip(chunk.chunk_offset, chunk_shape, strict=True))
        places[index] = chunk.byte_offset + shift, chunk.size, chunk.filter_mask
    return places


def _shift(file: RemoteFile, dataset: Any, chunk: Any) -> int:
    """Some versions of HDF5 count from the end of the user block, which MATLAB's files begin with."""
    user_block = dataset.file.userblock_size
    if not user_block:
        return 0
    (found,) = file.read([(chunk.byte_offset, chunk.byte_offset + chunk.size)])
    with _lock_of_h5py():
        _, stored = dataset.id.read_direct_chunk(chunk.chunk_offset)
    return 0 if found == stored else user_block


def _lock_of_h5py() -> Any:
    """HDF5 takes one thread at a time. Some versions of h5py leave out their lock for raw chunks."""
    from h5py._objects import phil

    return phil
