"""The voxels of NIfTI files, on a disk or at URLs."""

import gzip
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import IO, Any, cast

import numpy as np

from oocore.arrays import Box
from oocore.chunking import chunk_limit, chunk_target
from oocore.errors import InputError
from oocore.io.arrays.lazy import BlockReader, extent
from oocore.io.base.batches import together
from oocore.io.base.files import File, RemoteFile, open_file
from oocore.stamps import Stamp

# Every task unpacks the whole of a gzipped series, so only one that takes few tasks is left at its URL.
_MOST_STREAMS = 4


@dataclass
class Scan:
    """Where a file's voxels are, and how they lie in space."""

    name: str
    path: File
    compressed: bool
    offset: int
    dtype: np.dtype
    scale: tuple[float, float]
    grid: tuple[int, ...]
    volumes: int
    attrs: dict[str, Any]
    #: None for a remote file, which checks each reply itself.
    stamp: Stamp | None

    @property
    def scaled_dtype(self) -> np.dtype:
        return self.dtype if self.scale == (1, 0) else np.dtype(np.float64)

    def span(self, volume: int, run: slice) -> tuple[int, int]:
        """The bytes of the unpacked file that hold a run of one volume's voxels, with x the fastest axis."""
        start = self.offset + (volume * prod(self.grid) + run.start) * self.dtype.itemsize
        return start, start + (run.stop - run.start) * self.dtype.itemsize

    def scaled(self, content: Any, run: slice) -> np.ndarray:
        """The values that the bytes of a run stand for."""
        with damage_explained(self.name):
            values = np.frombuffer(content, self.dtype, run.stop - run.start)
        return values if self.scale == (1, 0) else values.astype(np.float64) * self.scale[0] + self.scale[1]


Volume = tuple[Scan, int]


class VolumeReader(BlockReader):
    """Samples by the voxels of a mask, or else samples by z, y and x."""

    def __init__(self, source: str, scans: list[Scan], kept: np.ndarray | None) -> None:
        self.volumes = [(scan, volume) for scan in scans for volume in range(scan.volumes)]
        self.kept = kept
        features = scans[0].grid[::-1] if kept is None else kept.shape
        dtype = np.result_type(*{scan.scaled_dtype for scan in scans})
        whole = any(scan.compressed for scan in scans)
        samples = _volumes_per_stream(scans[0], kept) if _is_series_in_gzip(scans[0]) else 1
        stored = (samples, features[0] if whole else 1, *features[1:])
        super().__init__(source, (len(self.volumes), *features), dtype, stored)
        # Each read checks only the stamps of its own scans.
        self.sources = [scan.path for scan in scans]

    def read(self, box: Box) -> np.ndarray:
        block = np.empty(extent(box), self.dtype)
        if self.kept is None:
            plane = prod(self.shape[2:])
            slabs = _runs(self.volumes[box[0]], slice(box[1].start * plane, box[1].stop * plane))
            for row, slab in zip(block, slabs, strict=True):
                row[:] = slab.reshape(-1, *self.shape[2:])[:, box[2], box[3]]
        else:
            kept = self.kept[box[1]]
            runs = _runs(self.volumes[box[0]], slice(int(kept[0]), int(kept[-1]) + 1))
            for row, run in zip(block, runs, strict=True):
                row[:] = run[kept - kept[0]]
        return block


def is_worth_streaming(scan: Scan, kept: np.ndarray | None) -> bool:
    """Whether tasks should unpack a gzipped series themselves, and not read an unpacked copy."""
    is_remote = isinstance(scan.path, RemoteFile)
    return is_remote and scan.volumes <= _MOST_STREAMS * _volumes_per_stream(scan, kept)


@contextmanager
def unpacked(file: File, compressed: bool) -> Iterator[IO[bytes]]:
    """The file as a stream of its NIfTI bytes."""
    with open_file(file) as stream:
        if not compressed:
            yield stream
            return
        with gzip.open(stream) as inner:
            yield cast(IO[bytes], inner)


@contextmanager
def damage_explained(name: str, *kinds: type[Exception]) -> Iterator[None]:
    """Explain a failure to read or unpack a file."""
    expected: tuple[type[Exception], ...] = (EOFError, OSError, ValueError, zlib.error, *kinds)
    try:
        yield
    except InputError:
        raise
    except expected as error:
        raise InputError(
            f"{name}: this is not a whole NIfTI file ({error}). Copy or export it again."
        ) from error


def _is_series_in_gzip(scan: Scan) -> bool:
    return scan.compressed and scan.volumes > 1


def _volumes_per_stream(scan: Scan, kept: np.ndarray | None) -> int:
    voxels = prod(scan.grid) if kept is None else len(kept)
    return max(1, chunk_limit() // (voxels * scan.scaled_dtype.itemsize))


def _runs(volumes: Sequence[Volume], run: slice) -> Iterator[np.ndarray]:
    """The same run of voxels from each volume."""
    if _is_series_in_gzip(volumes[0][0]):
        yield from _streamed_runs(volumes, run)
        return
    for batch in _batches(volumes, run):
        fetched = _fetch(batch, run)
        for number, (scan, volume) in enumerate(batch):
            if number not in fetched:
                yield _local_run(scan, volume, run)
            elif scan.compressed:
                with damage_explained(scan.name):
                    content = memoryview(gzip.decompress(fetched.pop(number)))
                yield scan.scaled(content[slice(*scan.span(volume, run))], run)
            else:
                yield scan.scaled(fetched.pop(number), run)


def _local_run(scan: Scan, volume: int, run: slice) -> np.ndarray:
    start, stop = scan.span(volume, run)
    try:
        with damage_explained(scan.name), unpacked(scan.path, scan.compressed) as file:
            if scan.compressed:
                # Only reading to the end compares the checksum.
                return scan.scaled(memoryview(file.read())[start:stop], run)
            file.seek(start)
            return scan.scaled(file.read(stop - start), run)
    finally:
        cast(Stamp, scan.stamp).check(scan.name)


def _streamed_runs(volumes: Sequence[Volume], run: slice) -> Iterator[np.ndarray]:
    scan = volumes[0][0]
    with damage_explained(scan.name), unpacked(scan.path, compressed=True) as stream:
        for _, volume in volumes:
            start, stop = scan.span(volume, run)
            stream.seek(start)
            yield scan.scaled(stream.read(stop - start), run)
        # Only reading to the end compares the checksum.
        while stream.read(2**22):
            pass


def _remote_span(scan: Scan, volume: int, run: slice) -> tuple[int, int]:
    """The bytes to fetch, which are none for a local file."""
    if not isinstance(scan.path, RemoteFile):
        return 0, 0
    return (0, scan.path.size) if scan.compressed else scan.span(volume, run)


def _batches(volumes: Sequence[Volume], run: slice) -> Iterator[list[Volume]]:
    """As many volumes as may be fetched at once. With a mask, that can be far more than is kept of them."""
    room = 2 * chunk_target()
    batch: list[Volume] = []
    nbytes = 0
    for scan, volume in volumes:
        start, stop = _remote_span(scan, volume, run)
        if batch and nbytes + stop - start > room:
            yield batch
            batch = []
            nbytes = 0
        batch.append((scan, volume))
        nbytes += stop - start
    yield batch


def _fetch(batch: Sequence[Volume], run: slice) -> dict[int, memoryview]:
    """The bytes for each remote volume, by its place in the batch."""
    spans: dict[RemoteFile, dict[int, tuple[int, int]]] = {}
    for number, (scan, volume) in enumerate(batch):
        if isinstance(scan.path, RemoteFile):
            spans.setdefault(scan.path, {})[number] = _remote_span(scan, volume, run)
    if not spans:
        return {}
    for file in spans:
        file.url.connect()
    requests = [partial(file.fetch, list(wanted.values())) for file, wanted in spans.items()]
    found = next(iter(spans)).url.wait(together(requests))
    numbers = [number for wanted in spans.values() for number in wanted]
    return dict(zip(numbers, (part for parts in found for part in parts), strict=True))
