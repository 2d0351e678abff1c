"""A Zarr store at a URL, for reading. Unlike zarr's own, it retries, and makes one request for one read."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import Any, TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore

from oocore.io.base.protocols import Span
from oocore.io.base.urls import ForbiddenError, Url

Result = TypeVar("Result")

#: The names of the files that describe arrays and groups.
DOCUMENTS = (".zarray", ".zmetadata", "zarr.json", ".zattrs", ".zgroup")


class UrlStore(Store):
    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, url: Url) -> None:
        super().__init__(read_only=True)
        self.url = url
        #: The last refusal of a document, which explains a store that then seems to have none.
        self.refusal: ForbiddenError | None = None

    @classmethod
    def in_place_of(cls, store: Store) -> Store:
        """Ours for a store of zarr's that is just a URL with options, and else the store itself."""
        if type(store) is not FsspecStore:
            return store
        files = getattr(store.fs, "sync_fs", store.fs)
        protocols = {files.protocol} if isinstance(files.protocol, str) else set(files.protocol)
        is_plain = protocols & {"s3", "gs", "abfs", "http", "memory", "file"} and not files.storage_args
        if not is_plain or not _is_registered(files):
            return store
        return cls(Url(files.unstrip_protocol(store.path), files.storage_options))

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return self.url.name

    async def run(self, requests: Coroutine[Any, Any, Result]) -> Result:
        """Await requests from zarr's event loop, which is not fsspec's."""
        return await asyncio.wrap_future(self.url.started(requests))

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        try:
            reply = await self.run((self.url / key).get(span_of(byte_range)))
        except ForbiddenError as refusal:
            # zarr asks for the documents of both its formats, and S3 may refuse those that are absent.
            if key.rpartition("/")[2] not in DOCUMENTS or await self._may_list():
                raise
            self.refusal = refusal
            return None
        return None if reply is None else prototype.buffer.from_bytes(reply.content)

    async def _may_list(self) -> bool:
        """Those who may list a bucket are told truly that a file is absent."""
        try:
            await self.run(self.url.children())
        except ForbiddenError:
            return False
        return True

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await self.run((self.url / key).version()) is not None

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await self.run((self.url / prefix).listing()):
            yield f"{prefix.rstrip('/')}/{key}".lstrip("/")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        try:
            names = await self.run((self.url / prefix).children())
        except ForbiddenError as refusal:
            raise ForbiddenError(
                f"{self.url.name}: its files may not be listed, and it has no consolidated metadata to name "
                "its arrays. Allow listing, or run zarr.consolidate_metadata on the store."
            ) from refusal
        for name in names:
            yield name


def span_of(byte_range: ByteRequest | None) -> Span | None:
    if byte_range is None:
        return None
    if isinstance(byte_range, RangeByteRequest):
        return byte_range.start, byte_range.end
    if isinstance(byte_range, OffsetByteRequest):
        return byte_range.offset, None
    return -byte_range.suffix, None


def _is_registered(files: Any) -> bool:
    """Whether a URL would give this class. A subclass may serve files in a way of its own."""
    import fsspec

    protocol = files.protocol if isinstance(files.protocol, str) else files.protocol[0]
    return type(files) is fsspec.get_filesystem_class(protocol)
