"""Open a Zarr hierarchy for reading, wherever it is."""

import os
import posixpath
import zipfile
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from oocore.arrays import Box
from oocore.errors import InputError
from oocore.io.arrays.lazy import BlockReader
from oocore.io.base.paths import ZARR_MARKERS, is_url
from oocore.io.base.urls import ForbiddenError, Url, remote_errors
from oocore.io.stores.checked_store import CheckedStore
from oocore.io.stores.url_chunks import UrlChunks
from oocore.io.stores.url_store import UrlStore
from oocore.io.stores.zarr_chunks import PlainEncoding, read_directly
from oocore.redaction import raise_alone, redacted


class ZarrReader(BlockReader):
    """Reads boxes of a Zarr array. In a sharded array, the unit is the inner chunk."""

    def __init__(self, source: str, array: zarr.Array) -> None:
        super().__init__(source, array.shape, array.dtype, array.chunks)
        watch(array)
        self.sources = cast(CheckedStore, array.store).known.inventories[array.path].sources()
        self.array = array
        self.encoding = PlainEncoding.of(array)
        self.url_chunks = UrlChunks.of(array)

    def read(self, box: Box) -> np.ndarray:
        if self.url_chunks is not None:
            return self.url_chunks.read(box)
        values = None if self.encoding is None else read_directly(self.array, self.encoding, box)
        return np.asarray(self.array[box]) if values is None else values


def watch(array: zarr.Array) -> None:
    """Have an array of `open_node` refuse its chunks if they vanish or change from now on."""
    cast(CheckedStore, array.store).watch(array)


def open_node(source: Any, name: str, storage_options: dict[str, Any] | None) -> zarr.Group | zarr.Array:
    """The group or array at a path, a URL or a Store, or in a zip file."""
    if isinstance(source, zarr.Group | zarr.Array):
        store, path = source.store, source.path
    else:
        store, path = _locate(source, name, storage_options)
    store = UrlStore.in_place_of(store)
    # Consolidated metadata can be stale, so it is used only where listing is slow or impossible.
    consolidated = None if isinstance(store, UrlStore | FsspecStore) or not store.supports_listing else False
    with remote_errors(name):
        try:
            checked = CheckedStore(store if store.read_only else _read_only(store), name)
            try:
                return zarr.open_group(checked, path=path, mode="r", use_consolidated=consolidated)
            except (FileNotFoundError, zarr.errors.ContainsArrayError):
                return zarr.open_array(checked, path=path, mode="r")
        except InputError:
            raise
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            if isinstance(store, UrlStore) and store.refusal is not None:
                raise_alone(ForbiddenError(str(store.refusal)))
            unreadable = InputError(
                f"{name}: there is no readable Zarr store here ({redacted(error)}). Check the path. "
                "A store whose writing was interrupted must be written again."
            )
            if is_url(name):
                raise_alone(unreadable)
            raise unreadable from error


def _read_only(store: Store) -> Store:
    try:
        return store.with_read_only(True)
    except NotImplementedError as error:
        raise InputError(f"{store}: open this store for reading only, then pass it again.") from error


def _locate(source: Any, name: str, storage_options: dict[str, Any] | None) -> tuple[Store, str]:
    """The store, and the path of the hierarchy's root within it."""
    if isinstance(source, Store):
        return source, ""
    if is_url(source):
        return UrlStore(Url(source, storage_options)), ""
    path = Path(os.fspath(source)).expanduser().resolve()
    if not path.is_file():
        return LocalStore(path, read_only=True), ""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [posixpath.split(member) for member in archive.namelist()]
    except zipfile.BadZipFile as error:
        raise InputError(f"{name}: this is not a whole zip file. Copy or download it again.") from error
    roots = [folder for folder, leaf in members if leaf in ZARR_MARKERS]
    if not roots:
        raise InputError(f"{name}: this zip file holds no Zarr store. Unpack it and open the file inside.")
    store = ZipStore(path, mode="r")
    # A downloaded copy lasts only as long as something refers to it.
    store.__dict__["source"] = source
    return store, min(roots, key=len)
