"""Single requests through fsspec. Over S3 and HTTP, the reply with a file's bytes also tells its version."""

import asyncio
import re
import threading
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

from oocore.io.base.retries import has_status

#: The most requests that one task has under way.
MOST_AT_ONCE = 64

#: The first byte, and the byte after the last or None for all the rest. A negative start counts from the end.
Span = tuple[int, int | None]

# What file systems call the version of a file.
_TAGS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "Last-Modified", "created")
_PARTIAL_CONTENT = 206
_BEYOND_THE_END = 416


class Version(NamedTuple):
    """A file's size, and a text that changes whenever the file is written. Either may be unknown."""

    size: int | None
    tag: str

    @classmethod
    def of(cls, size: int | None, fields: Mapping[str, Any]) -> "Version":
        tag = next((str(fields[name]) for name in _TAGS if fields.get(name)), "")
        return cls(size, tag.removeprefix("W/").strip('"'))


class Reply(NamedTuple):
    content: bytes
    version: Version


_EMPTY = Reply(b"", Version(0, ""))


class Protocol:
    """Any file system. A file that is not there raises FileNotFoundError."""

    #: Whether a listing shows all files, and their versions.
    can_list = True

    def __init__(self, files: Any) -> None:
        self.files = files
        self._lock = threading.Lock()

    async def get(self, path: str, span: Span | None = None) -> Reply:
        start, stop = span or (None, None)
        content = await self.call("cat_file", path, start=start, end=stop)
        # Asked for afterwards, the version covers the read too.
        return Reply(content, await self.version(path))

    async def version(self, path: str) -> Version:
        self.files.invalidate_cache(path)
        info = await self.call("info", path)
        if info.get("type") == "directory":
            raise IsADirectoryError(path)
        return Version.of(info.get("size"), info)

    async def first_bytes(self, path: str, count: int) -> Reply | None:
        """The start of a file, or None if it can only be fetched whole."""
        version = await self.version(path)
        if version.size is None:
            return None
        return await self.get(path, (0, min(count, version.size))) if version.size else _EMPTY

    async def download(self, path: str, target: IO[bytes]) -> None:
        """Copy a file that can only be fetched whole."""
        target.write(await self.call("cat_file", path))

    async def call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        """Call one of fsspec's methods without holding up the event loop."""
        if self.files.async_impl:
            return await getattr(self.files, f"_{method}")(*arguments, **keywords)

        def blocking() -> Any:
            # Such a file system may have one connection or one open archive.
            with self._lock:
                return getattr(self.files, method)(*arguments, **keywords)

        return await asyncio.to_thread(blocking)


class _S3(Protocol):
    def __init__(self, files: Any) -> None:
        super().__init__(files)
        # Its own tries would multiply ours, and outlast the time that was set.
        files.retries = 1

    async def get(self, path: str, span: Span | None = None) -> Reply:
        request = self._naming(path)
        if span is not None:
            request["Range"] = _range_header(span)
        try:
            reply = await self.files._call_s3("get_object", self.files.kwargs, **request)
        except OSError as error:
            if has_status(error, _BEYOND_THE_END):
                return _EMPTY
            raise
        try:
            content = await reply["Body"].read()
        finally:
            reply["Body"].close()
        return _reply(content, span, reply.get("ContentRange"), reply)

    async def version(self, path: str) -> Version:
        reply = await self.files._call_s3("head_object", self.files.kwargs, **self._naming(path))
        return Version.of(reply["ContentLength"], reply)

    async def first_bytes(self, path: str, count: int) -> Reply | None:
        return await self.get(path, (0, count))

    def _naming(self, path: str) -> dict[str, str]:
        bucket, key, version_id = self.files.split_path(path)
        names = {"Bucket": bucket, "Key": key, **self.files.req_kw}
        return names | {"VersionId": version_id} if version_id else names


class _Http(Protocol):
    """It sends nothing but GET, since a signed URL is valid for one method."""

    can_list = False

    async def get(self, path: str, span: Span | None = None) -> Reply:
        async with await self._request(path, span) as response:
            return await self._read(response, span)

    async def version(self, path: str) -> Version:
        async with await self._request(path, (0, 1)) as response:
            if response.status in (_PARTIAL_CONTENT, _BEYOND_THE_END):
                return (await self._read(response, (0, 1))).version
            return Version.of(response.content_length, response.headers)

    async def first_bytes(self, path: str, count: int) -> Reply | None:
        async with await self._request(path, (0, count)) as response:
            is_in_parts = response.status in (_PARTIAL_CONTENT, _BEYOND_THE_END)
            if not is_in_parts or response.headers.get("Content-Encoding", "identity") != "identity":
                return None
            reply = await self._read(response, (0, count))
        # Without a version, parts that are read at different times might belong to different files.
        return reply if reply.version.tag and reply.version.size is not None else None

    async def download(self, path: str, target: IO[bytes]) -> None:
        async with await self._request(path, None) as response:
            async for piece in response.content.iter_chunked(2**20):
                target.write(piece)

    async def _request(self, path: str, span: Span | None) -> Any:
        import aiohttp

        options = dict(self.files.kwargs)
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
        if span is not None:
            options["headers"]["Range"] = _range_header(span)
        if "timeout" not in self.files.client_kwargs:
            # aiohttp's own limit is on the whole reply, which a large file may rightly exceed.
            options.setdefault("timeout", aiohttp.ClientTimeout(sock_connect=15, sock_read=60))
        session = await self.files.set_session()
        response = await session.get(self.files.encode_url(path), **options)
        if response.status in (404, 410):
            response.release()
            raise FileNotFoundError(path)
        if response.status != _BEYOND_THE_END:
            response.raise_for_status()
        return response

    async def _read(self, response: Any, span: Span | None) -> Reply:
        if response.status == _BEYOND_THE_END:
            return _EMPTY
        return _reply(await response.read(), span, response.headers.get("Content-Range"), response.headers)


def protocol_of(files: Any) -> Protocol:
    """The best way to make requests of a file system."""
    kinds = {"S3FileSystem": _S3, "HTTPFileSystem": _Http}
    return kinds.get(type(files).__name__, Protocol)(files)


def with_our_defaults(url: str, storage_options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with enough connections to S3, and with its client leaving retries to us."""
    options = {name: value for name, value in storage_options.items() if name not in ("asynchronous", "loop")}
    if re.match(r"s3a?://", url) and "::" not in url:
        ours = {"max_pool_connections": 2 * MOST_AT_ONCE, "retries": {"total_max_attempts": 1}}
        options["config_kwargs"] = ours | (options.get("config_kwargs") or {})
    return options


def _range_header(span: Span) -> str:
    start, stop = span
    if start < 0:
        return f"bytes={start}"
    return f"bytes={start}-" if stop is None else f"bytes={start}-{stop - 1}"


def _reply(content: bytes, span: Span | None, content_range: str | None, fields: Mapping[str, Any]) -> Reply:
    if span is None or content_range is None:
        # A server may ignore the range, and send the whole file.
        version = Version.of(len(content), fields)
        return Reply(content if span is None else content[slice(*span)], version)
    sent = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+|\*)", content_range.strip())
    if sent is None or (span[0] >= 0 and int(sent[1]) != span[0]):
        raise OSError(f"the server sent the range {content_range!r} for {_range_header(span)!r}")
    if len(content) != int(sent[2]) + 1 - int(sent[1]):
        raise ConnectionError("the reply was cut short")
    return Reply(content, Version.of(None if sent[3] == "*" else int(sent[3]), fields))
