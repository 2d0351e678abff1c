"""Sources that are given by URL and reached through fsspec."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from oocore.errors import InputError
from oocore.io.base.inputs import record_input
from oocore.io.base.paths import is_url, public_name
from oocore.io.base.request import Request
from oocore.io.base.scratch import Scratch, copy_to_scratch
from oocore.redaction import described, raise_alone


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
        explained = InputError(
            f"{name} cannot be {verb} ({described(error)}). Check the address, and the "
            "credentials in storage_options (--storage-options) if it is remote."
        )
        if is_url(name):
            raise_alone(explained)
        raise explained from error


def download(url: str, storage_options: dict[str, Any] | None) -> Scratch:
    """A temporary local copy of a remote file, with the same suffixes."""
    import fsspec

    name = public_name(url)
    with remote_errors(name), fsspec.open(url, "rb", **(storage_options or {})) as stream:
        return copy_to_scratch(stream, name, "-" + name.rpartition("/")[2][-80:])


def local_file(source: Any, request: Request) -> os.PathLike[str]:
    """The absolute path of a file that exists and is not empty, downloaded first if it is remote."""
    path = download(source, request.storage_options) if is_url(source) else _absolute(source)
    if not os.path.isfile(path):
        raise request.error("there is no such file. Check the path.")
    if not os.access(path, os.R_OK):
        raise request.error("there is no permission to read this file. Change that, or copy it.")
    if os.path.getsize(path) == 0:
        raise request.error("the file is empty. Export or download it again.")
    record_input(source)
    return path


def sibling(source: Any, ending: str, others: Sequence[str], request: Request) -> os.PathLike[str] | None:
    """The first file that exists with another ending in place of the source's, which is a pattern."""
    # Links are not followed, since each of the files may lead to another place.
    path = os.fspath(source) if is_url(source) else os.path.expanduser(source)
    for other in others:
        found = re.sub(rf"{ending}(?=(\?.*)?$)", other, path, count=1)
        own = replace(request, name=public_name(found))
        if _exists(found, own):
            return local_file(found, own)
    return None


def _absolute(source: Any) -> Path:
    """A link is followed unless that changes the suffix, by which libraries tell a file's format."""
    path = Path(source).expanduser()
    return path.resolve() if path.resolve().suffixes[-2:] == path.suffixes[-2:] else path.absolute()


def _exists(source: str, request: Request) -> bool:
    if not is_url(source):
        return os.path.exists(source)
    import fsspec

    with remote_errors(request.name):
        files, path = fsspec.url_to_fs(source, **(request.storage_options or {}))
        return bool(files.exists(path))
