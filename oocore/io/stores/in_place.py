"""Writes a store at a URL, where nothing can be renamed and an earlier store must stay readable meanwhile.

Zarr lets each array name its chunks ``c/0/1`` or ``c.0.1``. The new chunks take the names that the earlier
store does not use, so both lie side by side and no chunk is ever copied. The root's document holds a copy of
all other documents (it is consolidated), and so the one request that replaces it turns the earlier store into
the new one. What is left of the earlier store is removed after that.
"""

import json
import posixpath
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from oocore.io.base.destination import BOOKKEEPING, Destination
from oocore.io.base.paths import ZARR_MARKERS
from oocore.io.stores.draft import LEASE, Draft

ROOT = "zarr.json"

# It tells the chunks that a killed run has left from files of the user's.
_UNFINISHED = f"{BOOKKEEPING}unfinished"
_KEY_ENCODINGS: list[dict[str, Any]] = [
    {"name": "default", "configuration": {"separator": "/"}},
    {"name": "default", "configuration": {"separator": "."}},
    # An array without dimensions has the one chunk "c" under either of those, and "0" under this.
    {"name": "v2", "configuration": {"separator": "."}},
]
_CHUNK_OR_DOCUMENT = re.compile(r"[^/]+/(c([/.]\d+)*|0|zarr\.json)")
_DOCUMENTS = (*ZARR_MARKERS, ".zmetadata", ".zattrs")


def holds_store(destination: Destination) -> bool:
    return any(destination.read(marker) is not None for marker in ZARR_MARKERS)


def is_free(destination: Destination) -> bool:
    """Whether a folder without a store holds nothing, or only what a killed run has left of one."""
    keys = destination.sizes()
    return not keys or (any(map(_is_bookkeeping, keys)) and all(map(_is_ours, keys)))


class InPlace:
    """One attempt to write a store. `ranks` gives the number of dimensions of each of its arrays."""

    def __init__(self, destination: Destination, ranks: Mapping[str, int]) -> None:
        self.destination = destination
        self.ranks = ranks
        keys = destination.sizes()
        self.replaces = any(marker in keys for marker in ZARR_MARKERS)
        #: The Zarr v3 documents of the earlier store, by key. Those of v2 have other names than ours.
        self.earlier: dict[str, bytes] = {}
        for key in keys if self.replaces else ():
            if posixpath.basename(key) == ROOT and (content := destination.read(key)) is not None:
                self.earlier[key] = content
        #: The root's documents under which the earlier store is still in force.
        self.earlier_roots = [self.earlier.get(ROOT)]
        self.documents: dict[str, bytes] = {}
        self.chunks: set[str] = set()
        self.draft = Draft(destination, {name: self._free_encoding(name) for name in ranks})

    def begin(self) -> None:
        self.destination.put(_UNFINISHED, b"")
        self.draft.take_lease()
        self.destination.remove(self._drafted(self.destination.sizes()))

    def commit(self, documents: dict[str, bytes], chunks: Iterable[str]) -> None:
        """Put the new store in force, given its documents and the keys of its chunks."""
        if self.destination.read(ROOT) not in self.earlier_roots:
            raise self.destination.refusal("something else has written there meanwhile. Choose a new name.")
        self.documents = documents
        self.chunks = set(chunks)
        if ROOT in self.earlier:
            self._withdraw_earlier_documents()
        else:
            self._put_below_root(documents)
        self.destination.put(ROOT, documents[ROOT])
        self._finish()

    def settle(self) -> None:
        """After a failure at any step, leave nothing but the store that is in force."""
        self.draft.close()
        if self.destination.read(LEASE) is not None:
            return  # Another run has taken over, and will clear up.
        # A request can fail and yet have been carried out, so only the root itself can tell.
        root = self.destination.read(ROOT)
        if root in self.earlier_roots:
            self._restore()
        elif self.documents and root == self.documents[ROOT]:
            self._finish()

    def _withdraw_earlier_documents(self) -> None:
        """A reader that ignores the consolidated copy must never find arrays of both stores together."""
        below = self.earlier.keys() - {ROOT}
        if below and not _parsed(self.earlier[ROOT]).get("consolidated_metadata"):
            consolidated = _consolidated(self.earlier)
            self.earlier_roots.append(consolidated)
            self.destination.put(ROOT, consolidated)
        self.destination.remove(below)

    def _finish(self) -> None:
        if ROOT in self.earlier:
            self._put_below_root(self.documents)
        stale = self.destination.sizes().keys() - self.documents.keys() - self.chunks
        if not self.replaces:
            stale = set(filter(_is_ours, stale))
        # Documents go first, so that nothing of the earlier store opens while it loses its chunks.
        documents = {key for key in stale if posixpath.basename(key) in _DOCUMENTS}
        self.destination.remove(documents)
        self.destination.remove(stale - documents)

    def _restore(self) -> None:
        if self.documents and ROOT in self.earlier:
            self._put_below_root(self.earlier)
            self.destination.put(ROOT, self.earlier[ROOT])
        keys = self.destination.sizes()
        self.destination.remove(key for key in self.documents if key in keys and key not in self.earlier)
        self.destination.remove(self._drafted(keys))
        self.destination.remove(filter(_is_bookkeeping, keys))
        self.destination.remove_if_empty("")

    def _put_below_root(self, documents: dict[str, bytes]) -> None:
        for key, content in documents.items():
            if key != ROOT:
                self.destination.put(key, content)

    def _drafted(self, keys: Iterable[str]) -> list[str]:
        """The files that this attempt, or a killed one before it, has written where the new chunks go."""
        drafted = [key for key in keys if _CHUNK_OR_DOCUMENT.fullmatch(key)]
        if not self.replaces:
            return drafted
        encodings = self.draft.key_encodings
        stems = tuple(f"{name}/{_stem(encodings[name], rank)}" for name, rank in self.ranks.items())
        return [key for key in drafted if f"{key}/".startswith(stems)]

    def _free_encoding(self, name: str) -> dict[str, Any]:
        """The first way to name an array's chunks that the earlier array of that name does not have."""
        summary = _parsed(self.earlier.get(ROOT)).get("consolidated_metadata") or {}
        array = _parsed(self.earlier.get(f"{name}/{ROOT}")) or summary.get("metadata", {}).get(name, {})
        if "chunk_key_encoding" not in array:
            return _KEY_ENCODINGS[0]
        taken = _stem(array["chunk_key_encoding"], len(array["shape"]))
        return next(each for each in _KEY_ENCODINGS if _stem(each, self.ranks[name]) != taken)


def _stem(key_encoding: dict[str, Any], rank: int) -> str:
    """How the keys of an array's chunks begin, if a slash is put after each."""
    if key_encoding["name"] != "default":
        return "0"
    separator = key_encoding.get("configuration", {}).get("separator", "/")
    return f"c{separator}" if rank else "c/"


def _is_bookkeeping(key: str) -> bool:
    return posixpath.basename(key).startswith(BOOKKEEPING)


def _is_ours(key: str) -> bool:
    return _is_bookkeeping(key) or _CHUNK_OR_DOCUMENT.fullmatch(key) is not None


def _parsed(document: bytes | None) -> dict[str, Any]:
    """A damaged store can be replaced too, so a document that cannot be read counts as empty."""
    try:
        parsed = json.loads(document or b"{}")
    except ValueError:
        return {}
    return parsed if isinstance(parsed, dict) else {}


def _consolidated(documents: dict[str, bytes]) -> bytes:
    """The root's document with a copy of all the others, or as it is if Zarr cannot open the store."""
    import zarr
    from zarr.core.buffer.cpu import Buffer

    held: dict[str, Any] = {key: Buffer.from_bytes(content) for key, content in documents.items()}
    with warnings.catch_warnings(action="ignore"):
        try:
            zarr.consolidate_metadata(zarr.storage.MemoryStore(held), zarr_format=3)
        except (ValueError, KeyError, TypeError):
            return documents[ROOT]
    return bytes(held[ROOT].to_bytes())
