"""A URL with its options. Its requests are retried, and neither it nor its errors show a secret."""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any, TypeVar

from oocore.errors import InputError
from oocore.io.base.paths import is_url, public_name
from oocore.io.base.protocols import Protocol, Reply, Span, Version, protocol_of, with_our_defaults
from oocore.io.base.retries import has_status, retried_async, retry_seconds
from oocore.redaction import described, raise_alone, redact_logs, remember_secrets

Result = TypeVar("Result")

_ABSENT = (FileNotFoundError, IsADirectoryError, NotADirectoryError)


class ForbiddenError(InputError):
    """A store refused a request. S3 says so of an absent file too, to those who may not list its files."""


@contextmanager
def remote_errors(name: str, verb: str = "read") -> Iterator[None]:
    """Give the failures of a file system, whose kinds vary, a message that names the source and no secret."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f'{name}: {error}. In your clone of oocore, run: pip install ".[remote]"') from error
    except Exception as error:
        is_forbidden = isinstance(error, PermissionError) or has_status(error, 401, 403)
        explained = (ForbiddenError if is_forbidden else InputError)(
            f"{name} cannot be {verb} ({described(error)}). Check the address, and the "
            "credentials in storage_options (--storage-options) if it is remote."
        )
        if is_url(name):
            raise_alone(explained)
        raise explained from error


class _Connection:
    """The file system behind a URL and those below it. Each process makes its own."""

    def __init__(self, url: str, options: Mapping[str, Any], seconds: float, has_answered: bool) -> None:
        remember_secrets(url, options)
        self.url = url
        self.options = options
        self.seconds = seconds
        self.has_answered = has_answered

    def __reduce__(self) -> tuple[Any, ...]:
        return _Connection, (self.url, self.options, self.seconds, self.has_answered)

    @cached_property
    def opened(self) -> tuple[Protocol, str]:
        """The way to make requests, and the file system's own name for the URL."""
        import fsspec

        with remote_errors(public_name(self.url)):
            files, path = fsspec.url_to_fs(self.url, **with_our_defaults(self.url, self.options))
        redact_logs()
        return protocol_of(files), path


class Url:
    """A remote file or folder. It takes to workers the time for retries that was set when it was made.

    Its coroutines must run on fsspec's event loop, where `wait` and `started` put them.
    """

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None = None) -> None:
        self._connection = _Connection(url, dict(storage_options or {}), retry_seconds(), has_answered=False)
        self._key = ""

    def __repr__(self) -> str:
        return self.name

    def __truediv__(self, key: str) -> "Url":
        child = copy.copy(self)
        child._key = f"{self._key}/{key}".strip("/")
        return child

    @property
    def name(self) -> str:
        """The URL as messages and results may show it."""
        return self._joined(public_name(self._connection.url))

    @property
    def seconds(self) -> float:
        """For how long a failing request is tried again."""
        return self._connection.seconds

    @property
    def protocol(self) -> Protocol:
        return self._connection.opened[0]

    @property
    def files(self) -> Any:
        """The fsspec file system. Nothing retries a request that is made of it directly."""
        return self.protocol.files

    @property
    def path(self) -> str:
        """The file system's name for the URL. It may hold secrets."""
        root = self._connection.opened[1]
        if not is_url(root):
            return self._joined(root)
        # A signature for a folder holds for the files in it.
        folder, mark, query = root.partition("?")
        return self._joined(folder) + mark + query

    @property
    def is_on_network(self) -> bool:
        """Whether it surely means the same to every machine, as memory:// and file:// do not."""
        return bool(self.files.async_impl) and "::" not in self._connection.url

    async def get(self, span: Span | None = None) -> Reply | None:
        """The file or a part of it, or None if it is not there."""
        return await self._unless_absent(lambda: self.protocol.get(self.path, span))

    async def version(self) -> Version | None:
        """The file's version, or None if it is not there."""
        return await self._unless_absent(lambda: self.protocol.version(self.path))

    async def first_bytes(self, count: int) -> Reply | None:
        """The start of a file that must exist, or None if the server only sends it whole."""
        return await self._ask(lambda: self.protocol.first_bytes(self.path, count))

    async def download(self, target: IO[bytes]) -> None:
        """Copy a file that the server only sends whole."""

        async def from_the_start() -> None:
            target.seek(0)
            target.truncate()
            await self.protocol.download(self.path, target)

        await self._ask(from_the_start)

    async def listing(self) -> dict[str, Version]:
        """The versions of all files below the folder, by their paths within it."""
        top = self.path.rstrip("/") + "/"
        found = await self._list("find", self.path, detail=True) or {}
        return {path.removeprefix(top): Version.of(info.get("size"), info) for path, info in found.items()}

    async def children(self) -> list[str]:
        """The names in the folder. Over HTTP, they are the links on its page."""
        found = await self._list("ls", self.path, detail=False) or []
        below = [path for path in found if path.rstrip("/") != self.path.rstrip("/")]
        return sorted({public_name(path).rstrip("/").rpartition("/")[2] for path in below})

    async def matches(self) -> list[str]:
        """The URLs that the pattern matches."""
        found = await self._list("glob", self.path) or []
        # The file system's names lack the protocol, and for some also the host and the user.
        start, _, end = self._connection.url.rpartition(self.path)
        return [start + path + end for path in found]

    async def _list(self, method: str, path: str, **keywords: Any) -> Any:
        self.files.invalidate_cache()
        return await self._unless_absent(lambda: self.protocol.call(method, path, **keywords))

    async def _unless_absent(self, request: Callable[[], Awaitable[Result]]) -> Result | None:
        with remote_errors(self.name):
            try:
                return await self._retried(request)
            except _ABSENT:
                self._connection.has_answered = True
                return None

    async def _ask(self, request: Callable[[], Awaitable[Result]]) -> Result:
        with remote_errors(self.name):
            return await self._retried(request)

    async def _retried(self, request: Callable[[], Awaitable[Result]]) -> Result:
        connection = self._connection
        result = await retried_async(request, self.name, self.seconds, has_answered=connection.has_answered)
        connection.has_answered = True
        return result

    def connect(self) -> Protocol:
        """Make the file system. That may itself wait for the event loop, so no request can do it."""
        return self.protocol

    def started(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        """Start requests to this URL, or to those below it."""
        from fsspec.asyn import get_loop

        try:
            self.connect()
        except BaseException:
            work.close()
            raise
        return asyncio.run_coroutine_threadsafe(work, get_loop())

    def wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Make requests, and wait for their result. An interrupt ends them."""
        future = self.started(work)
        try:
            return future.result()
        finally:
            future.cancel()

    def _joined(self, folder: str) -> str:
        return f"{folder.rstrip('/')}/{self._key}" if self._key else folder
