"""Where an output goes, and the few requests that writing it takes, on a disk or at a URL."""

import os
import posixpath
import re
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

from oocore.errors import InputError
from oocore.io.base.paths import StrPath, is_url, public_name
from oocore.io.base.retries import Backoff
from oocore.io.base.urls import Url
from oocore.redaction import described, raise_alone

#: Files whose names start so are the bookkeeping of a write that has not ended.
BOOKKEEPING = ".oocore-"

# These have no folders, and show an object only once all of it has arrived.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "oss", "memory"}
_REMOVALS_AT_ONCE = 16
_Result = TypeVar("_Result")
# The outputs whose store has answered this process, and so is worth waiting for when it does not.
_answered: set[str] = set()
# A file system that is not asynchronous, such as SFTP's, may have one connection for all threads.
_one_connection = threading.Lock()


def local_path(path: StrPath) -> Path | None:
    """The path on this machine that a path or a ``file://`` URL names, or None for any other URL."""
    text = re.sub(r"(?i)^(file|local)://", "", os.fspath(path))
    return None if is_url(text) else Path(text).expanduser()


def protocol_of(url: str) -> str:
    """The kind of file system that a URL is on. In a chain such as ``simplecache::s3://``, it is the last."""
    protocol = re.findall(r"([\w+.-]*)://", public_name(url))[-1].lower()
    return {"s3a": "s3", "gcs": "gs", "az": "abfs", "https": "http"}.get(protocol, protocol)


def options_for_output(
    output: StrPath | None, inputs: Iterable[str], shared: dict[str, Any] | None, own: dict[str, Any] | None
) -> dict[str, Any] | None:
    """An output's own options, or else the `shared` ones, unless those are meant for another protocol."""
    if own is not None or output is None or local_path(output) is not None:
        return own
    protocols = {protocol_of(source) for source in inputs if local_path(source) is None}
    return shared if protocols <= {protocol_of(os.fspath(output))} else None


@dataclass(frozen=True)
class Destination:
    """A file or a folder, by its URL or absolute path. A key is a path below it, and "" is the whole.

    A request that fails raises an `InputError` that names the output.
    """

    address: str = field(repr=False)
    #: What messages call the output. It holds no secret.
    name: str
    #: None for a local path.
    url: Url | None = None

    @classmethod
    def at(cls, url: str, storage_options: dict[str, Any] | None) -> "Destination":
        # Others write here too, so a listing that was kept would be out of date.
        options = (storage_options or {}) | {"use_listings_cache": False}
        return cls(url, public_name(url), Url(url, options))

    def check_address(self) -> None:
        """Refuse a URL that cannot be written to, or under which the output would not be found again."""
        assert self.url is not None
        if protocol_of(self.address) == "http":
            raise self.refusal(
                "a web address can only be read. Give the bucket's own URL, such as s3://bucket/name, with "
                "its credentials in storage_options (--output-storage-options)."
            )
        if re.search(r"\?|::\w*://|://.*::(?![^/]*\])", self.address):
            raise self.refusal(
                "the URL of an output takes no query and no chain of protocols. Give credentials in "
                "storage_options (--output-storage-options)."
            )
        path = self.url.path.rstrip("/")
        if posixpath.normpath(path) != path or not path.strip("/"):
            raise self.refusal("its path is empty, or has '.', '..' or '//' in it. Give the plain path.")

    def refusal(self, reason: str) -> InputError:
        return InputError(f"Cannot write {self.name}: {reason}")

    def kind(self, levels_up: int = 0) -> str | None:
        """Whether a "file" or a "directory" is here, or so many levels above. None is for neither."""

        def look(files: Any, path: str) -> str | None:
            try:
                return str(files.info(posixpath.normpath(path + "/.." * levels_up))["type"])
            except FileNotFoundError:
                return None

        return self._ask(look, "")

    def read(self, key: str) -> bytes | None:
        """The content of a file, or None if there is none."""

        def read(files: Any, path: str) -> bytes | None:
            try:
                return bytes(files.cat_file(path))
            except (FileNotFoundError, NotADirectoryError):
                return None

        return self._ask(read, key)

    def sizes(self) -> dict[str, int]:
        """The size of every file below, by key."""

        def listed(files: Any, path: str) -> dict[str, int]:
            if _has_folders(files) and not files.exists(path):
                return {}
            # Otherwise a folder that cannot be listed would pass for an empty one.
            strictly = {"on_error": "raise"} if _has_folders(files) else {}
            try:
                found = files.find(path, detail=True, **strictly)
            except FileNotFoundError:
                return {}
            below = [name for name in found if name.startswith(path + "/") and not name.endswith("/")]
            return {name.removeprefix(path + "/"): found[name]["size"] for name in below}

        return self._ask(listed, "")

    def put(self, key: str, content: bytes | Path) -> None:
        """Write a file, or upload a local one, so that it appears whole or not at all."""

        def send(files: Any, path: str) -> None:
            if isinstance(content, Path):
                files.put_file(str(content), path)
            else:
                files.pipe_file(path, content)

        def put(files: Any, path: str) -> None:
            if not _has_folders(files):
                send(files, path)
                return
            folder = posixpath.dirname(path)
            files.makedirs(folder, exist_ok=True)
            partial = f"{folder}/{BOOKKEEPING}{uuid4().hex}"
            try:
                send(files, partial)
                _rename(files, partial, path)
            except Exception:
                with suppress(OSError):
                    files.rm_file(partial)
                raise

        self._ask(put, key)

    def remove(self, keys: Iterable[str]) -> None:
        """Remove files, and the folders below this one that they leave empty."""

        def remove(files: Any, path: str) -> None:
            # Removing many at once would take their names for patterns, and pass over failures.
            with suppress(FileNotFoundError):
                files.rm_file(path)

        keys = list(keys)
        with ThreadPoolExecutor(_REMOVALS_AT_ONCE) as pool:
            list(pool.map(lambda key: self._ask(remove, key), keys))
        folders = {folder.as_posix() for key in keys for folder in Path(key).parents[:-1]}
        for folder in sorted(folders, reverse=True):
            self.remove_if_empty(folder)

    def remove_if_empty(self, key: str) -> None:
        def remove(files: Any, path: str) -> None:
            with suppress(OSError):
                if _has_folders(files):
                    files.rmdir(path)

        self._ask(remove, key)

    def try_writing(self, *, inside: bool) -> None:
        """Write and remove an empty file, inside this folder or else beside this file.

        Its name starts with that of the output, since a bucket may allow writing under one prefix alone.
        """
        ending = f"{'/' if inside else ''}{BOOKKEEPING}{uuid4().hex}"

        def write_and_remove(files: Any, path: str) -> None:
            if _has_folders(files):
                files.makedirs(posixpath.dirname(path + ending), exist_ok=True)
            files.pipe_file(path + ending, b"")
            files.rm_file(path + ending)

        self._ask(write_and_remove, "")

    def _ask(self, request: Callable[[Any, str], _Result], key: str) -> _Result:
        """Make a request, which is given the file system and the path of the key."""
        import fsspec

        try:
            if self.url is None:
                return request(fsspec.filesystem("file"), Path(self.address, key).as_posix())
            return self._retried(self.url, request, f"{self.url.path.rstrip('/')}/{key}".rstrip("/"))
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Each file system has its own kinds of error.
            raise_alone(self.failure(error))

    def _retried(self, url: Url, request: Callable[[Any, str], _Result], path: str) -> _Result:
        def attempt() -> _Result:
            with nullcontext() if url.files.async_impl else _one_connection:
                return request(url.files, path)

        backoff = Backoff(f"Cannot write {self.name}", url.seconds, has_answered=self.name in _answered)
        while True:
            try:
                result = _to_its_end(attempt)
            except Exception as error:
                pause = backoff.pause_after(error)
            else:
                _answered.add(self.name)
                return result
            time.sleep(pause)

    def failure(self, error: Exception) -> InputError:
        """What to tell the user of a request that failed."""
        if self.url is None:
            cause = getattr(error, "strerror", None) or error
            return self.refusal(f"{cause}. Free some space or choose another place.")
        return self.refusal(
            f"{described(error)}. Check the address, and that the credentials in "
            "storage_options (--output-storage-options) allow reading, listing, writing and deleting there."
        )


def _has_folders(files: Any) -> bool:
    protocols = [files.protocol] if isinstance(files.protocol, str) else files.protocol
    return not _OBJECT_STORES.intersection(protocols)


def _rename(files: Any, source: str, target: str) -> None:
    if getattr(files, "local_file", False):
        os.replace(source, target)
    else:
        files.mv(source, target)


def _to_its_end(request: Callable[[], _Result]) -> _Result:
    """After Ctrl-C, wait for a request that is under way. Otherwise it could land after the cleaning up."""
    if threading.current_thread() is not threading.main_thread():
        return request()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(request).result()
