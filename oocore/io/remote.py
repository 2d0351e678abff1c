"""Sources that are given by URL and reached through fsspec."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import fsspec

from oocore.errors import InputError
from oocore.io.scratch import Scratch, copy_to_scratch


def is_url(source: object) -> bool:
    """Whether the source names a protocol, as `s3://bucket/study.zarr` does."""
    return isinstance(source, str) and "://" in source


def public_name(source: str) -> str:
    """A path or URL without the password or signed query, which must not reach results and reports."""
    return re.sub(r"(?<=://)[^/@]*@|\?.*", "", source) if is_url(source) else source


@contextmanager
def remote_errors(name: str) -> Iterator[None]:
    """Give the failures of a file system, whose kinds vary, a message that names the source."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(f'{name}: {error}. In your clone of oocore, run: pip install ".[remote]"') from error
    except Exception as error:
        raise InputError(
            f"{name} cannot be read ({type(error).__name__}: {error}). Check the address, and the "
            "credentials in storage_options (--storage-options) if it is remote."
        ) from error


def download(url: str, storage_options: dict[str, Any] | None) -> Scratch:
    """A temporary local copy of a remote file, with the same suffixes."""
    name = public_name(url)
    with remote_errors(name), fsspec.open(url, "rb", **(storage_options or {})) as stream:
        return copy_to_scratch(stream, name, "-" + name.rpartition("/")[2][-80:])
