"""Files that are read in parts, whether they are on a disk or at a URL."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from oocore.errors import InputError
from oocore.io.base.batches import in_few_requests, into_rows
from oocore.io.base.protocols import Span, Version
from oocore.io.base.urls import Url
from oocore.stamps import not_as_opened

#: A stream fetches whole blocks of this size, and opening a file brings its first.
BLOCK_BYTES = 2**14
_MOST_BLOCKS_AHEAD = 2**9
_MOST_BLOCKS_KEPT = 2**10
_CLOSE_BLOCKS = 8


@dataclass(eq=False)
class RemoteFile:
    """A file at a URL, as it was when it was opened. Every reply is checked against that version."""

    url: Url
    version: Version
    first_block: bytes = field(default=b"", repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteFile, (self.url, self.version)

    @property
    def size(self) -> int:
        return self.version.size or 0

    def read(self, spans: Sequence[tuple[int, int]]) -> list[memoryview]:
        """The bytes in each span, fetched side by side."""
        return self.url.wait(self.fetch(spans))

    async def fetch(self, spans: Sequence[tuple[int, int]]) -> list[memoryview]:
        """As `read`, to be awaited beside the requests for other files."""
        return await in_few_requests(self._get, spans)

    def read_into(self, starts: Sequence[int], runs: np.ndarray) -> None:
        """Fill each row of an array of bytes from its start in the file. The starts must increase."""
        self.url.wait(into_rows(self._get, starts, runs))

    def is_seen_here(self) -> bool:
        """Whether this process finds the same file at the URL."""
        try:
            return self.url.wait(self.url.version()) == self.version
        except InputError:
            return False

    async def _get(self, span: Span) -> bytes:
        start = span[0]
        stop = self.size if span[1] is None else min(span[1], self.size)
        if start >= stop:
            return b""
        reply = await self.url.get((start, stop))
        if reply is None or reply.version != self.version:
            raise not_as_opened(self.url.name, "the file", gone=reply is None)
        if len(reply.content) < stop - start:
            # A server may send less than was asked for, and say so.
            if not reply.content:
                raise not_as_opened(self.url.name, "the file", gone=False)
            return reply.content + await self._get((start + len(reply.content), stop))
        return reply.content


File = os.PathLike[str] | RemoteFile


def file_size(file: File) -> int:
    return file.size if isinstance(file, RemoteFile) else os.path.getsize(file)


def read_bytes(file: File, start: int, stop: int) -> bytes:
    """A run of bytes, which is shorter if the file ends before `stop`."""
    if isinstance(file, RemoteFile):
        return bytes(file.read([(start, stop)])[0])
    with open(file, "rb") as stream:
        stream.seek(start)
        return stream.read(stop - start)


@contextmanager
def open_file(file: File) -> Iterator[IO[bytes]]:
    """The file as a stream that can seek."""
    if not isinstance(file, RemoteFile):
        with open(file, "rb") as local:
            yield local
        return
    remote = _RemoteStream(file)
    try:
        with io.BufferedReader(remote) as stream:
            yield stream
    finally:
        # A library may take a failed request for damage, or for a part that the file does not have.
        if remote.failure is not None:
            raise remote.failure


class _RemoteStream(io.RawIOBase):
    """Keeps its latest blocks. The more of what it fetches is read, the more it fetches at a time."""

    def __init__(self, file: RemoteFile) -> None:
        self.file = file
        self.failure: InputError | None = None
        self._position = 0
        self._blocks = {0: memoryview(file.first_block)} if file.first_block else {}
        # Since the reading came to this region: the blocks that it has used, and how many were fetched.
        self._used: set[int] = set()
        self._n_fetched = 0
        self._last_miss = 0
        self._reach = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.file.size}
        if origins[whence] + offset < 0:
            raise OSError("a position before the start of the file")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, target: Any) -> int:
        if self._position >= self.file.size:
            return 0
        number, skipped = divmod(self._position, BLOCK_BYTES)
        if number not in self._blocks:
            self._fetch(number, -(-(skipped + len(target)) // BLOCK_BYTES))
        self._used.add(number)
        part = self._blocks[number][skipped : skipped + len(target)]
        target[: len(part)] = part
        self._position += len(part)
        return len(part)

    def _fetch(self, first: int, needed: int) -> None:
        if self.failure is not None:
            raise self.failure
        window = self._window(first, needed)
        try:
            (content,) = self.file.read([(window.start * BLOCK_BYTES, window.stop * BLOCK_BYTES)])
        except InputError as error:
            self.failure = error
            raise
        for number in list(self._blocks)[:-_MOST_BLOCKS_KEPT]:
            del self._blocks[number]
        for number, start in enumerate(range(0, len(content), BLOCK_BYTES), window.start):
            self._blocks[number] = content[start : start + BLOCK_BYTES]

    def _window(self, first: int, needed: int) -> range:
        """The blocks to fetch for a read that starts in block `first`.

        HDF5 reads text back and forth within a region, so the window reaches both ways. It grows only while
        the reads stay close and use what was fetched, which those of an index between the values do not.
        """
        is_close = abs(first - self._last_miss) <= _CLOSE_BLOCKS + 2 * self._reach
        if not is_close or 3 * len(self._used) < self._n_fetched:
            self._used = set()
            self._n_fetched = 0
        self._reach = min(len(self._used), _MOST_BLOCKS_AHEAD)
        self._last_miss = first
        start = first
        while start > max(0, first - self._reach) and start - 1 not in self._blocks:
            start -= 1
        stop = first + min(needed, _MOST_BLOCKS_AHEAD)
        while stop < first + self._reach and stop not in self._blocks:
            stop += 1
        self._n_fetched += stop - start
        return range(start, stop)
