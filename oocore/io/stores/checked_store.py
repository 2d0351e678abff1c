"""A Zarr store with the checks that zarr itself leaves out."""

import json
import os
import posixpath
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, WrapperStore

from oocore.errors import InputError
from oocore.io.base.retries import NoAnswerError, retried_async
from oocore.io.stores.completeness import is_complete, is_foreign_group, lost_chunk
from oocore.io.stores.inventory import Inventory, LocalInventory, UrlInventory, take_inventory
from oocore.io.stores.url_store import DOCUMENTS, span_of


@dataclass
class Known:
    """What has been learnt of the arrays and groups in a store, by their paths."""

    blosc: set[str] = field(default_factory=set)
    complete: set[str] = field(default_factory=set)
    foreign_groups: set[str] = field(default_factory=set)
    inventories: dict[str, Inventory] = field(default_factory=dict)


class CheckedStore(WrapperStore[Store]):
    """Refuses pickled arrays, and chunks that are lost, cut short, or not as they were when opened."""

    # Later versions of zarr could otherwise read from the wrapped store directly.
    _supports_sync_io = False

    def __init__(self, store: Store, name: str = "", known: Known | None = None) -> None:
        super().__init__(store)
        self.name, self.known = name, known or Known()

    def __str__(self) -> str:
        return str(self._store)

    def _with_store(self, store: Store) -> "CheckedStore":
        return CheckedStore(store, self.name, self.known)

    @property
    def is_local(self) -> bool:
        """Whether chunks are plain files. A subclass may serve them in a way of its own."""
        return type(self._store) is LocalStore

    def watch(self, array: zarr.Array) -> None:
        """From now on, refuse the array's chunks if they vanish or change."""
        if array.path not in self.known.inventories:
            document = posixpath.join(
                array.path, ".zarray" if array.metadata.zarr_format == 2 else "zarr.json"
            )
            self.known.inventories[array.path] = sync(take_inventory(self._store, self.name, document))

    def unguarded(self) -> dict[str, str]:
        """The watched arrays whose lost chunks would pass for chunks never written, each with the reason."""
        watched = self.known.inventories.items()
        return {
            path: inventory.unlisted
            for path, inventory in watched
            if inventory.unlisted is not None and path not in self.known.complete
        }

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        folder, leaf = posixpath.split(key)
        if leaf in DOCUMENTS:
            value = await self._get(key, prototype, byte_range)
            if value is not None and leaf not in (".zattrs", ".zgroup"):
                self._inspect(folder, json.loads(value.to_bytes()))
            return value
        inventory = self._inventory_of(key)
        try:
            if isinstance(inventory, UrlInventory):
                content = await inventory.store.run(inventory.get(key, span_of(byte_range)))
                value = None if content is None else prototype.buffer.from_bytes(content)
            else:
                value = await self._get(key, prototype, byte_range)
        except NoAnswerError:
            raise
        except Exception:
            # A store that has changed explains the failure better.
            if inventory:
                await inventory.check(key)
            raise
        if inventory:
            await inventory.check(key)
            if value is None:
                inventory.check_absent(key)
        self.check_whole(key, None if value is None else value.as_numpy_array())
        return value

    async def _get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None
    ) -> Buffer | None:
        return await retried_async(lambda: self._store.get(key, prototype, byte_range), self.name)

    def read_file(self, key: str) -> np.ndarray | None:
        """As `get`, for a local store, in the caller's thread and without zarr's event loop."""
        assert isinstance(self._store, LocalStore)
        try:
            content = np.fromfile(os.path.join(self._store.root, key), np.uint8)
        except (FileNotFoundError, NotADirectoryError):
            content = None
        if isinstance(inventory := self._inventory_of(key), LocalInventory):
            inventory.check_now(key)
        self.check_whole(key, content)
        return content

    def _inventory_of(self, key: str) -> Inventory | None:
        path = _array_of(key, self.known.inventories)
        return None if path is None else self.known.inventories[path]

    def check_whole(self, key: str, content: np.ndarray | None) -> None:
        """Refuse a chunk that is cut short, or that is absent from an array that was written with all."""
        if content is None:
            if _array_of(key, self.known.complete) is not None:
                raise lost_chunk(self.name, key)
            return
        # The last four bytes of Blosc's 16-byte header give the length of the compressed chunk.
        is_blosc = _array_of(key, self.known.blosc) is not None
        if len(content) < (max(16, int.from_bytes(content[12:16].tobytes(), "little")) if is_blosc else 1):
            raise InputError(f"{self.name}: the chunk {key} is cut short. Copy or write the store again.")

    def _inspect(self, path: str, node: dict[str, Any]) -> None:
        """Learn about the arrays that a metadata document describes."""
        if is_foreign_group(node):
            self.known.foreign_groups.add(path)
        for key, child in (node.get("consolidated_metadata") or node).get("metadata", {}).items():
            if not key.endswith((".zattrs", ".zgroup")):
                self._inspect(posixpath.join(path, key.removesuffix(".zarray")).rstrip("/"), child)
        codecs = [*(node.get("filters") or []), node.get("compressor"), *node.get("codecs", [])]
        if "pickle" in json.dumps(codecs):
            raise InputError(
                f"{self.name}: the array {path!r} is pickled, and unpickling can run any code. "
                "Write it again as numbers or text."
            )
        # An array's own document is read after the group's summary of it, which may be out of date.
        is_blosc = "blosc" in json.dumps(
            [codec.get("id", codec.get("name")) for codec in codecs if codec][-1:]
        )
        complete = is_complete(node, posixpath.dirname(path) in self.known.foreign_groups)
        for paths, holds in ((self.known.blosc, is_blosc), (self.known.complete, complete)):
            paths.add(path) if holds else paths.discard(path)


def _array_of(key: str, paths: Container[str]) -> str | None:
    """Which of the arrays a chunk belongs to."""
    while key and key not in paths:
        key = posixpath.dirname(key)
    return key if key in paths else None
