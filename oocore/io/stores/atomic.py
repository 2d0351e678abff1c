"""Outputs that appear whole or not at all, and replace nothing unasked, on a disk or at a URL."""

import os
import posixpath
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

from oocore.chunking import scratch_folder
from oocore.errors import InputError
from oocore.io.base.destination import Destination, local_path
from oocore.io.base.paths import ZARR_MARKERS, StrPath
from oocore.io.stores.draft import Draft
from oocore.io.stores.in_place import InPlace, holds_store, is_free

StorageOptions = dict[str, Any] | None


@dataclass
class NewStore:
    """A store that is being written. Whoever writes it fills in the documents and the sizes."""

    draft: Draft
    #: The Zarr documents by key, with the root's last.
    documents: dict[str, bytes] = field(default_factory=dict)
    #: The bytes in each chunk that was written, by key.
    sizes: dict[str, int] = field(default_factory=dict)


def check_target(
    path: StrPath, *, overwrite: bool, folder: bool, storage_options: StorageOptions = None
) -> None:
    """Refuse an output that cannot or must not be written, before any long work.

    Parameters
    ----------
    path : str or path
        The path or URL where a store or a file is to go. At a URL, an empty file is written and removed.
    overwrite : bool
        Whether an existing file or Zarr store may be replaced. No other folder ever is.
    folder : bool
        True if a store is to go there, and False if a file is. Neither replaces the other.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Examples
    --------
    >>> from oocore.io.stores.atomic import check_target
    >>> check_target("no/such/folder/result.zarr", overwrite=False, folder=True)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    oocore.errors.InputError: Cannot write no/such/folder/result.zarr: the folder ... does not exist...
    """
    if local_path(path) is not None:
        _check_local(path, overwrite, folder)
        return
    destination = Destination.at(os.fspath(path), storage_options)
    _check_remote(destination, overwrite, folder)
    destination.try_writing(inside=folder)
    destination.remove_if_empty("")


@contextmanager
def atomic_file(path: StrPath, *, overwrite: bool, storage_options: StorageOptions = None) -> Iterator[Path]:
    """Yield a temporary local path of the same name, which becomes `path` if the block succeeds."""
    if (local := local_path(path)) is not None:
        with _hidden_folder(path, overwrite, folder=False) as (hidden, target):
            yield hidden / local.name
            _check_local(path, overwrite, folder=False)
            (hidden / local.name).replace(target)
        return
    destination = Destination.at(os.fspath(path), storage_options)
    _check_remote(destination, overwrite, folder=False)
    scratch = scratch_folder()
    with _temporary_folder(scratch, "oocore-", f"{destination.name} by way of {scratch}") as held:
        draft = held / posixpath.basename(destination.name)
        yield draft
        _check_remote(destination, overwrite, folder=False)
        destination.put("", draft)


@contextmanager
def atomic_store(
    path: StrPath, ranks: Mapping[str, int], *, overwrite: bool, storage_options: StorageOptions = None
) -> Iterator[NewStore]:
    """Yield an empty Zarr store, which comes into force at `path` if the block succeeds.

    `ranks` gives the number of dimensions of each array that it will hold.
    """
    if local_path(path) is not None:
        with _store_on_disk(path, overwrite) as store:
            yield store
        return
    destination = Destination.at(os.fspath(path), storage_options)
    _check_remote(destination, overwrite, folder=True)
    attempt = InPlace(destination, ranks)
    try:
        attempt.begin()
        store = NewStore(attempt.draft)
        yield store
        store.draft.check_arrived(store.sizes)
        attempt.commit(store.documents, store.sizes)
    except BaseException:
        # If the destination cannot be reached, the first error is the one to tell. The next run clears up.
        with suppress(InputError):
            attempt.settle()
        raise


@contextmanager
def _store_on_disk(path: StrPath, overwrite: bool) -> Iterator[NewStore]:
    with _hidden_folder(path, overwrite, folder=True) as (hidden, target):
        folder = hidden / target.name
        store = NewStore(Draft(Destination(str(folder), os.fspath(path))))
        try:
            store.draft.take_lease()
            yield store
            store.draft.check_arrived(store.sizes)
        finally:
            store.draft.close()
        for key, content in store.documents.items():
            store.draft.destination.put(key, content)
        _check_local(path, overwrite, folder=True)
        # A folder cannot be renamed over another, so the earlier store steps aside first.
        earlier = hidden.with_suffix(".earlier")
        try:
            if target.exists():
                target.rename(earlier)
            folder.rename(target)
        finally:
            if earlier.exists():
                earlier.rename(folder if target.exists() else target)


@contextmanager
def _hidden_folder(path: StrPath, overwrite: bool, *, folder: bool) -> Iterator[tuple[Path, Path]]:
    """A folder beside the target, from which renaming is atomic, and the target."""
    target = _check_local(path, overwrite, folder)
    with _temporary_folder(target.parent, f".{target.name}.", os.fspath(path)) as hidden:
        yield hidden, target


@contextmanager
def _temporary_folder(parent: StrPath, prefix: str, name: str) -> Iterator[Path]:
    folder = Path(parent, f"{prefix}{uuid4().hex[:12]}.partial")
    try:
        folder.mkdir(mode=0o700)
        yield folder
        shutil.rmtree(folder, ignore_errors=True)
    except BaseException as error:  # Ctrl-C may also come while a large earlier store is removed.
        shutil.rmtree(folder, ignore_errors=True)
        # A lost connection to a cluster is an OSError too, but has no number.
        if isinstance(error, OSError) and error.errno is not None:
            raise Destination(os.fspath(parent), name).failure(error) from error
        raise


def _check_local(path: StrPath, overwrite: bool, folder: bool) -> Path:
    """Returns where the path leads."""
    target = Path(local_path(path) or path).resolve()
    destination = Destination(str(target), os.fspath(path))
    if not target.parent.is_dir():
        raise destination.refusal(f"the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise destination.refusal(f"the folder {target.parent} is read-only. Choose another.")
    if target.is_dir():
        is_store = any((target / marker).is_file() for marker in ZARR_MARKERS)
        _check_replaceable(destination, "store" if is_store else "folder", overwrite, folder)
    elif target.is_file():
        _check_replaceable(destination, "file", overwrite, folder)
    elif target.exists():
        raise destination.refusal("it is a device or a pipe. Give the name of a file.")
    return target


def _check_remote(destination: Destination, overwrite: bool, folder: bool) -> None:
    destination.check_address()
    kind = destination.kind()
    if kind == "file":
        _check_replaceable(destination, "file", overwrite, folder)
    elif kind and holds_store(destination):
        _check_replaceable(destination, "store", overwrite, folder)
    elif kind and not (folder and is_free(destination)):
        _check_replaceable(destination, "folder", overwrite, folder)


def _check_replaceable(destination: Destination, found: str, overwrite: bool, folder: bool) -> None:
    """`found` is what is there now: a "file", a "store", or any other "folder"."""
    if found != "file" and not folder:
        raise destination.refusal("it is a folder. Give the name of a file.")
    if found == "folder":
        raise destination.refusal("it is a folder that is not a Zarr store. Choose a new name.")
    if found == "file" and folder:
        raise destination.refusal("it is a file, not a Zarr store. Choose a new name.")
    if not overwrite:
        raise InputError(
            f"{destination.name} already exists. Choose a new name, or pass overwrite=True (--overwrite)."
        )
