"""A server on loopback that shows a folder over S3 and HTTP, counts requests, and is slow or fails on demand.

The tests use it too. It only reads, and checks no signature.
"""

import asyncio
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from aiohttp import web

BUCKET = "bucket"
_CODES = {403: "AccessDenied", 404: "NoSuchKey", 416: "InvalidRange", 500: "InternalError", 503: "SlowDown"}


@dataclass
class Fault:
    """What befalls the requests that match a pattern. They read "GET key", "HEAD key" or "LIST prefix"."""

    pattern: str
    #: A status, "drop" to close the connection at once, or "cut" to close it halfway through the reply.
    kind: int | str
    times: float = float("inf")
    #: How many of them are answered first.
    after: int = 0


@dataclass
class Server:
    folder: Path
    #: Seconds that are added to each request.
    latency: float = 0.0
    faults: list[Fault] = field(default_factory=list)
    #: Whether it honours ranges, as some plain web servers do not.
    serves_ranges: bool = True
    #: Whether listing is forbidden. As on S3, an absent file is then forbidden too.
    forbids_listing: bool = False
    #: A query that every request must carry, as with a signed URL.
    signature: str | None = None
    requests: list[str] = field(default_factory=list)
    bytes_sent: int = 0
    port: int = 0

    @property
    def http(self) -> str:
        """The folder's URL on the web. Over S3, it is s3://bucket."""
        return f"http://127.0.0.1:{self.port}/{BUCKET}"

    @property
    def storage_options(self) -> dict[str, Any]:
        return {
            "key": "dummy-key-id",
            "secret": "dummy-secret-key",
            "endpoint_url": f"http://127.0.0.1:{self.port}",
            "client_kwargs": {"region_name": "us-east-1"},
        }

    def reset_counts(self) -> None:
        self.requests = []
        self.bytes_sent = 0

    async def answer(self, request: web.Request) -> web.StreamResponse:
        key = request.match_info.get("key", "")
        line = f"{request.method} {key}" if key else f"LIST {request.query.get('prefix', '')}"
        self.requests.append(line)
        await asyncio.sleep(self.latency)
        fault = self._fault_for(line)
        if isinstance(fault, int):
            return _error(fault)
        if self.signature not in (None, request.query_string) or (self.forbids_listing and not key):
            return _error(403)
        reply = self._file(key, request) if key else self._listing(request)
        self.bytes_sent += len(reply.body or b"") if request.method == "GET" else 0
        return reply if fault is None else await _broken(request, reply, fault)

    def _fault_for(self, line: str) -> int | str | None:
        for fault in self.faults:
            if not re.search(fault.pattern, line):
                continue
            fault.after -= 1
            if fault.after < 0 < fault.times:
                fault.times -= 1
                return fault.kind
        return None

    def _file(self, key: str, request: web.Request) -> web.Response:
        path = self.folder / key
        if ".." in key.split("/") or not path.is_file():
            return _error(403 if self.forbids_listing else 404)
        status = path.stat()
        headers = {"ETag": _tag(status)}
        is_partial = self.serves_ranges and "Range" in request.headers
        wanted = range(status.st_size)[request.http_range if is_partial else slice(None)]
        if is_partial and not wanted:
            return _error(416)
        if is_partial:
            headers["Content-Range"] = f"bytes {wanted.start}-{wanted.stop - 1}/{status.st_size}"
        with path.open("rb") as file:
            file.seek(wanted.start)
            return web.Response(
                body=file.read(len(wanted)), status=206 if is_partial else 200, headers=headers
            )

    def _listing(self, request: web.Request) -> web.Response:
        """All that starts with the prefix, on one page."""
        prefix = request.query.get("prefix", "")
        top = self.folder / prefix.rpartition("/")[0]
        page = ElementTree.Element("ListBucketResult")
        is_one_level = bool(request.query.get("delimiter"))
        for path in sorted(top.glob("*" if is_one_level else "**/*")):
            key = path.relative_to(self.folder).as_posix()
            if key.startswith(prefix) and path.is_file():
                status = path.stat()
                time = datetime.fromtimestamp(status.st_mtime, UTC).isoformat()
                _add(page, "Contents", Key=key, Size=status.st_size, ETag=_tag(status), LastModified=time)
            elif key.startswith(prefix) and is_one_level:
                _add(page, "CommonPrefixes", Prefix=f"{key}/")
        return web.Response(body=ElementTree.tostring(page))


@contextmanager
def serving(folder: Path) -> Iterator[Server]:
    """Serve a folder from a thread of this process."""
    server = Server(folder)
    application = web.Application()
    application.router.add_get(f"/{BUCKET}", server.answer)
    application.router.add_get(f"/{BUCKET}/{{key:.*}}", server.answer)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
    loop = asyncio.new_event_loop()
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", 0, backlog=512).start())
    server.port = runner.addresses[0][1]
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _broken(request: web.Request, reply: web.Response, kind: str) -> web.StreamResponse:
    broken = web.StreamResponse(status=reply.status, headers=reply.headers)
    if kind == "cut":
        broken.content_length = len(reply.body)
        await broken.prepare(request)
        await broken.write(reply.body[: len(reply.body) // 2])
    request.transport.close()
    return broken


def _error(status: int) -> web.Response:
    page = ElementTree.Element("Error")
    for name in ("Code", "Message"):
        ElementTree.SubElement(page, name).text = _CODES.get(status, str(status))
    return web.Response(body=ElementTree.tostring(page), status=status)


def _add(page: ElementTree.Element, kind: str, **fields: object) -> None:
    entry = ElementTree.SubElement(page, kind)
    for name, value in fields.items():
        ElementTree.SubElement(entry, name).text = str(value)


def _tag(status: os.stat_result) -> str:
    return f'"{status.st_ino}-{status.st_mtime_ns}-{status.st_size}"'
