"""The temporary files of one job, and their removal however the job ends."""

import atexit
import glob
import os
import shutil
import weakref
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, Self
from uuid import uuid4

from dask.callbacks import Callback
from dask.utils import format_bytes

from oocore.chunking import scratch_folder
from oocore.errors import InputError

_WAY_OUT = "Set Dask's temporary-directory (or TMPDIR) to a folder with room"
# Threads go on for a moment after an interrupt, and must leave nothing behind either.
_closed: set[str] = set()
# The callback of each planned job that has not yet run to its end, by the prefix of its files.
_watching: dict[str, tuple[Any, ...]] = {}


class TemporaryFiles:
    """Files in Dask's temporary folder whose paths all start with `prefix`."""

    def __init__(self) -> None:
        self.folder = os.path.abspath(scratch_folder())
        self.prefix = os.path.join(self.folder, f"oocore-{uuid4().hex}-")
        atexit.register(_remove_all, self.prefix)

    def check_room(self, nbytes: int) -> None:
        if os.path.isdir(self.folder) and nbytes > (free := shutil.disk_usage(self.folder).free):
            raise InputError(
                f"The data must be staged through {format_bytes(nbytes)} of temporary files, and "
                f"{self.folder} has {format_bytes(free)} free. {_WAY_OUT}."
            )

    @contextmanager
    def new_file(
        self, suffix: str = "", failure: str = "The data cannot be staged"
    ) -> Iterator[tuple[str, BinaryIO]]:
        """A file under a new name, so that a task that runs twice cannot spoil what is being read."""
        path = self.prefix + uuid4().hex + suffix
        try:
            os.makedirs(self.folder, exist_ok=True)
            with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                yield path, file
        except BaseException as error:
            remove([path])
            # gzip's complaint about the file that is being copied is an OSError too, but has no number.
            if isinstance(error, OSError) and error.errno is not None:
                raise InputError(f"{failure} in {self.folder} ({error.strerror}). {_WAY_OUT}.") from error
            raise
        if self.prefix in _closed:
            remove([path])

    @contextmanager
    def in_use(self) -> Iterator[Self]:
        """Leave no file after the block, however it ends."""
        _closed.discard(self.prefix)
        try:
            yield self
        finally:
            _stop_watching(self.prefix)
            _closed.add(self.prefix)
            _remove_all(self.prefix)

    def remove_after_failures(self, key: Any) -> None:
        """Also clean up after a failed or interrupted `compute()` by the user, of a graph with this key.

        Only a callback learns of that. It is taken back once the graph has run, or has been dropped.
        """
        prefix = self.prefix
        callbacks = Callback.active

        def finish(graph: Container[Any], state: Any, failed: bool) -> None:
            if key in graph and failed:
                _remove_all(prefix)
            elif key in graph or prefix not in _watching:
                # While it computes, Dask keeps the set of callbacks aside.
                callbacks.discard(callback)
                _watching.pop(prefix, None)

        callback = _watching[prefix] = (None, None, None, None, finish)
        callbacks.add(callback)
        weakref.finalize(self, _stop_watching, prefix)


@contextmanager
def reading_back() -> Iterator[None]:
    """Explain a failure to read a temporary file."""
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"Staged data cannot be read back ({error}). {_WAY_OUT}.") from error


def remove(paths: Iterable[str]) -> None:
    for path in paths:
        with suppress(OSError):
            os.unlink(path)


def _remove_all(prefix: str) -> None:
    remove(glob.glob(glob.escape(prefix) + "*"))


def _stop_watching(prefix: str) -> None:
    Callback.active.discard(_watching.pop(prefix, None))
