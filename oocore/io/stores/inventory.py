"""What an array's chunks were like when it was opened. Zarr reads an absent chunk as zeros, in silence."""

import os
import platform
import posixpath
from abc import ABC, abstractmethod
from typing import Any

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, MemoryStore, WrapperStore, ZipStore

from oocore.errors import InputError
from oocore.io.base.batches import together
from oocore.io.base.files import RemoteFile
from oocore.io.base.protocols import Span
from oocore.io.base.retries import NoAnswerError, retried_async
from oocore.io.base.urls import ForbiddenError
from oocore.io.stores.url_store import UrlStore
from oocore.stamps import Stamp, file_state, not_as_opened, same_state

#: The reason for having no listing where that is in the nature of the store, as over HTTP.
NEVER_LISTED = "this kind of store has no listing"


class Inventory(ABC):
    """The states of an array's files, by their keys in the store. `document` is that of its metadata."""

    def __init__(self, name: str, document: str) -> None:
        self.name, self.document = name, document
        self.states: dict[str, Any] = {}
        #: Why the chunks could not be listed, if so. One that is lost then looks like one never written.
        self.unlisted: str | None = None

    @abstractmethod
    async def take(self) -> None:
        """Note the states as they are now."""

    @abstractmethod
    async def check(self, key: str) -> None:
        """Refuse a chunk, just read, that is not as it was."""

    @abstractmethod
    def sources(self) -> list[Any]:
        """Some files by which a worker can tell that it sees this array, or else the arrays in memory."""

    def check_absent(self, key: str) -> None:  # noqa: B027
        """Refuse a chunk that was found absent and used to exist, where `check` cannot tell."""

    def _witnesses(self, key: str) -> list[str]:
        """A chunk that never existed is rightly absent only while its array is still there."""
        return [key] if key in self.states else [key, self.document]

    def _compare(self, key: str, now: Any) -> None:
        if not self._same(self.states.get(key), now):
            raise not_as_opened(self.name, f"the store's file {key}", gone=now is None)

    def _same(self, then: Any, now: Any) -> bool:
        return bool(then == now)


class LocalInventory(Inventory):
    def __init__(self, name: str, document: str, root: os.PathLike[str]) -> None:
        super().__init__(name, document)
        self.root, self.host = os.fspath(root), platform.node()

    async def take(self) -> None:
        top = os.path.join(self.root, posixpath.dirname(self.document))
        for folder, _, leaves in os.walk(top, followlinks=True):
            place = os.path.relpath(folder, self.root).replace(os.sep, "/")
            for leaf in leaves:
                key = leaf if place == "." else f"{place}/{leaf}"
                self.states[key] = file_state(os.path.join(folder, leaf))

    async def check(self, key: str) -> None:
        self.check_now(key)

    def sources(self) -> list[Any]:
        keys = {
            self.document,
            min(self.states, default=self.document),
            max(self.states, default=self.document),
        }
        return [os.path.join(self.root, key) for key in sorted(keys) if key in self.states]

    def check_now(self, key: str) -> None:
        for witness in self._witnesses(key):
            self._compare(witness, file_state(os.path.join(self.root, witness)))

    def _same(self, then: Any, now: Any) -> bool:
        return same_state(then, now, self.host)


class UrlInventory(Inventory):
    """The version comes with each reply, so checking it costs no request of its own.

    Without a listing, a file's state is what it was at its first read, and the array's document is watched.
    """

    def __init__(self, name: str, document: str, store: UrlStore) -> None:
        super().__init__(name, document)
        self.store = store
        self.url = store.url
        #: Whether the listing tells versions in the same way as a reply does.
        self.has_versions = False

    async def take(self) -> None:
        await self.store.run(self._take())

    async def _take(self) -> None:
        listed, version = await together([self._listing, (self.url / self.document).version])
        if listed:
            self.states = listed
            self.has_versions = (
                version is not None and bool(version.tag) and listed.get(self.document) == version
            )
        elif self.unlisted is None and version is None:
            raise InputError(
                f"{self.name} has lost the array {posixpath.dirname(self.document)!r}, so the store is "
                "damaged. Copy it again. If you removed the array, run zarr.consolidate_metadata on it."
            )
        elif self.unlisted is None:
            self.unlisted = "the listing is empty"
        self.states[self.document] = version

    async def _listing(self) -> Any:
        folder = posixpath.dirname(self.document)
        if not self.url.protocol.can_list:
            self.unlisted = NEVER_LISTED
            return None
        try:
            found = await (self.url / folder).listing()
        except NoAnswerError:
            raise
        except InputError as error:
            # A bucket may allow reading and forbid listing.
            self.unlisted = "listing is forbidden" if isinstance(error, ForbiddenError) else "listing failed"
            return None
        return {posixpath.join(folder, key): version for key, version in found.items()}

    async def get(self, key: str, span: Span | None = None) -> bytes | None:
        """A chunk or a part of it, if it is as it was. This must run on fsspec's event loop."""
        reply = await (self.url / key).get(span)
        now = None if reply is None else reply.version
        if self.unlisted is not None:
            self.states.setdefault(key, now)
        self._compare(key, now)
        return None if reply is None else reply.content

    async def check(self, key: str) -> None:
        await self.store.run(self.check_unlisted())

    def sources(self) -> list[Any]:
        version = self.states[self.document]
        return [] if version is None else [RemoteFile(self.url / self.document, version)]

    async def check_unlisted(self) -> Any:
        """Refuse an array that was written again, if the versions of its chunks would not show that."""
        if not self.has_versions:
            now = await (self.url / self.document).version()
            if now != self.states[self.document]:
                raise not_as_opened(self.name, f"the store's file {self.document}", gone=now is None)

    def _same(self, then: Any, now: Any) -> bool:
        if then is None or now is None or self.has_versions or self.unlisted is not None:
            return bool(then == now)
        return bool(then.size == now.size)


class _ZipInventory(Inventory):
    def __init__(self, name: str, document: str, store: ZipStore) -> None:
        super().__init__(name, document)
        self.path = store.path

    async def take(self) -> None:
        self.stamp = Stamp.of(self.path)

    async def check(self, key: str) -> None:
        self.stamp.check(self.name)

    def sources(self) -> list[Any]:
        return [self.path]


class _KeysInventory(Inventory):
    """For a store that knows no versions of its files. It watches which chunks exist, and the metadata."""

    def __init__(self, name: str, document: str, store: Store) -> None:
        super().__init__(name, document)
        self.store = store

    async def take(self) -> None:
        self.states[self.document] = await self._content()
        if not self.store.supports_listing:
            self.unlisted = NEVER_LISTED
            return
        try:
            keys = await retried_async(self._keys, self.name)
        except (OSError, NotImplementedError):
            self.unlisted = "listing failed"
            return
        self.states = dict.fromkeys(keys, True) | self.states

    async def check(self, key: str) -> None:
        self._compare(self.document, await self._content())

    def check_absent(self, key: str) -> None:
        self._compare(key, None)

    def sources(self) -> list[Any]:
        if not isinstance(self.store, MemoryStore):
            return []
        return [buffer.as_numpy_array() for buffer in self.store._store_dict.values()]

    async def _keys(self) -> list[str]:
        folder = posixpath.dirname(self.document)
        found = [key async for key in self.store.list_prefix(folder)]
        # Some stores give the keys without the prefix.
        return found if self.document in found else [posixpath.join(folder, key.lstrip("/")) for key in found]

    async def _content(self) -> bytes | None:
        value = await retried_async(
            lambda: self.store.get(self.document, default_buffer_prototype()), self.name
        )
        return None if value is None else value.to_bytes()


async def take_inventory(store: Store, name: str, document: str) -> Inventory:
    """The fullest inventory that this kind of store allows."""
    inner = store
    while isinstance(inner, WrapperStore):
        inner = inner._store
    inventory: Inventory = _KeysInventory(name, document, inner)
    if isinstance(inner, LocalStore):
        inventory = LocalInventory(name, document, inner.root)
    elif isinstance(inner, ZipStore):
        inventory = _ZipInventory(name, document, inner)
    elif isinstance(store, UrlStore):
        inventory = UrlInventory(name, document, store)
    await inventory.take()
    return inventory
