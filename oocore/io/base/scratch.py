"""Temporary files that last as long as the arrays that read them."""

import os
import shutil
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Any

from oocore.chunking import scratch_folder
from oocore.intermediate.files import TemporaryFiles, remove


class Scratch(os.PathLike[str]):
    """The path of a temporary file, which is removed when this object is, or at exit."""

    def __init__(self, path: str) -> None:
        self.path = path
        weakref.finalize(self, _remove, path, os.getpid())

    def __fspath__(self) -> str:
        return self.path

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers that share the disk get the bare path: only the process that made the file may remove it.
        return Path, (self.path,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Scratch":
        return self


@contextmanager
def new_scratch(source: str, suffix: str = "") -> Iterator[tuple[Scratch, IO[bytes]]]:
    """A temporary file for data from `source`, open for writing. It is removed at once if that fails."""
    files = _files_in(os.path.abspath(scratch_folder()), os.getpid())
    with files.new_file(suffix, f"{source}: a temporary copy cannot be made") as (path, file):
        yield Scratch(path), file


def copy_to_scratch(stream: IO[bytes] | BufferedIOBase, source: str, suffix: str = "") -> Scratch:
    """Copy a stream to a temporary file, where it can be read in any order."""
    with new_scratch(source, suffix) as (scratch, file):
        shutil.copyfileobj(stream, file, 2**22)
    return scratch


@cache
def _files_in(folder: str, process: int) -> TemporaryFiles:
    """One set of files serves a process, since each set searches its folder at exit."""
    return TemporaryFiles()


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:
        remove([path])
