"""Reads a box of a Zarr array at a URL: its chunks side by side, and neighbours in a shard together."""

from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial
from math import prod
from typing import Any, cast

import google_crc32c
import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from oocore.arrays import Box
from oocore.io.arrays.lazy import Index, chunks_in
from oocore.io.base.batches import in_few_requests, together
from oocore.io.base.protocols import Span
from oocore.io.stores.checked_store import CheckedStore
from oocore.io.stores.inventory import UrlInventory
from oocore.io.stores.zarr_chunks import PlainEncoding, assemble

Stored = dict[Index, bytes | memoryview]

_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
# A shard's index has an offset and a length for each chunk, and this for both if the chunk is absent.
_ABSENT = 2**64 - 1
_INDEX_BYTES_KEPT = 2**24


class UrlChunks:
    """The chunks of one array. In a sharded array, they are the inner chunks."""

    def __init__(self, array: zarr.Array, inventory: UrlInventory, sharding: dict[str, Any] | None) -> None:
        self.array = array
        self.inventory = inventory
        self.sharding = sharding
        #: The metadata that the array would have if each chunk were a file.
        self.metadata: Any = array.metadata
        if sharding is not None:
            grid = {"name": "regular", "configuration": {"chunk_shape": array.chunks}}
            self.metadata = array.metadata.to_dict() | {"chunk_grid": grid, "codecs": sharding["codecs"]}
        unsharded = self._in_memory({})
        self.metadata = unsharded.metadata
        self.encoding = PlainEncoding.of(unsharded)
        self._indexes: dict[str, np.ndarray] = {}

    @classmethod
    def of(cls, array: zarr.Array) -> "UrlChunks | None":
        """None if the array is not at a URL, or has shards that only zarr can read."""
        inventory = cast(CheckedStore, array.store).known.inventories[array.path]
        if not isinstance(inventory, UrlInventory):
            return None
        codecs = [codec.to_dict() for codec in getattr(array.metadata, "codecs", ())]
        if all(codec["name"] != "sharding_indexed" for codec in codecs):
            return cls(array, inventory, None)
        sharding = codecs[0].get("configuration", {})
        index_codecs = list(sharding.get("index_codecs", ()))
        if len(codecs) > 1 or index_codecs not in ([_LITTLE_ENDIAN], [_LITTLE_ENDIAN, {"name": "crc32c"}]):
            return None
        return cls(array, inventory, sharding)

    def read(self, box: Box) -> np.ndarray:
        stored = self.inventory.url.wait(self._fetch(chunks_in(box, self.array.chunks)))
        if self.encoding is None:
            return np.asarray(self._in_memory(stored)[box])

        def content(index: Index) -> np.ndarray | None:
            return np.frombuffer(stored.pop(index), np.uint8) if index in stored else None

        return assemble(self.array, self.encoding, box, content)

    async def _fetch(self, indices: list[Index]) -> Stored:
        """The bytes of those chunks that exist."""
        requests: list[Callable[[], Awaitable[Any]]]
        if self.sharding is None:
            requests = [partial(self._fetch_chunk, index) for index in indices]
        else:
            by_shard = defaultdict(list)
            for index in indices:
                shard = tuple(at // count for at, count in zip(index, self._per_shard, strict=True))
                by_shard[shard].append(index)
            requests = [partial(self._fetch_from_shard, *item) for item in by_shard.items()]
        *found, _ = await together([*requests, self.inventory.check_unlisted])
        return {index: content for part in found for index, content in part.items()}

    async def _fetch_chunk(self, index: Index) -> Stored:
        content = await self._get(self._key(index))
        return {} if content is None else {index: content}

    async def _fetch_from_shard(self, shard: Index, indices: list[Index]) -> Stored:
        key = self._key(shard)
        if len(indices) == self._count_in(shard):
            whole = await self._get(key)
            if whole is None:
                return {}
            spans = self._spans(self._decode_index(whole[slice(*self._index_span)]), indices)
            parts = [memoryview(whole)[start:stop] for start, stop in spans.values()]
        else:
            table = await self._index(key)
            if table is None:
                return {}
            spans = self._spans(table, indices)
            parts = await in_few_requests(partial(self._get_part, key), list(spans.values()))
        for part, (start, stop) in zip(parts, spans.values(), strict=True):
            if len(part) != stop - start:
                raise ValueError(f"the shard {key} is cut short")
        return dict(zip(spans, parts, strict=True))

    async def _index(self, key: str) -> np.ndarray | None:
        """A shard's index, which is kept for the tasks that read its other chunks."""
        if key not in self._indexes:
            content = await self._get(key, self._index_span)
            if content is None:
                return None
            if len(self._indexes) * len(content) > _INDEX_BYTES_KEPT:
                self._indexes.clear()
            self._indexes[key] = self._decode_index(content)
        return self._indexes[key]

    def _decode_index(self, content: bytes) -> np.ndarray:
        """Offsets and lengths, of shape (*chunks per shard, 2)."""
        nbytes = 16 * prod(self._per_shard)
        checksum = google_crc32c.value(content[:nbytes]).to_bytes(4, "little")
        if len(content) < nbytes or content[nbytes:] != (checksum if self._has_checksum else b""):
            raise ValueError("the checksum of a shard's index is wrong")
        return np.frombuffer(content[:nbytes], "<u8").reshape(*self._per_shard, 2)

    def _spans(self, table: np.ndarray, indices: list[Index]) -> dict[Index, tuple[int, int]]:
        spans = {}
        for index in indices:
            within = tuple(at % count for at, count in zip(index, self._per_shard, strict=True))
            offset, length = table[within].tolist()
            if (offset, length) != (_ABSENT, _ABSENT):
                spans[index] = (offset, offset + length)
        return spans

    async def _get(self, key: str, span: Span | None = None) -> bytes | None:
        content = await self.inventory.get(key, span)
        store = cast(CheckedStore, self.array.store)
        store.check_whole(key, None if content is None else np.frombuffer(content, np.uint8))
        return content

    async def _get_part(self, key: str, span: Span) -> bytes:
        return await self._get(key, span) or b""

    @property
    def _per_shard(self) -> Index:
        shard = cast(Index, self.array.shards)
        return tuple(outer // inner for outer, inner in zip(shard, self.array.chunks, strict=True))

    @property
    def _has_checksum(self) -> bool:
        return len(cast(dict[str, Any], self.sharding)["index_codecs"]) == 2

    @property
    def _index_span(self) -> Span:
        nbytes = 16 * prod(self._per_shard) + (4 if self._has_checksum else 0)
        is_first = cast(dict[str, Any], self.sharding).get("index_location") == "start"
        return (0, nbytes) if is_first else (-nbytes, None)

    def _count_in(self, shard: Index) -> int:
        """How many chunks of a shard lie within the array."""
        sides = zip(shard, self._per_shard, self.array.shape, self.array.chunks, strict=True)
        return prod(min(count, -(-size // step) - at * count) for at, count, size, step in sides)

    def _key(self, index: Index) -> str:
        return (self.array.store_path / self.array.metadata.encode_chunk_key(index)).path

    def _in_memory(self, stored: Stored) -> zarr.Array:
        """An array of just these chunks, for zarr to decode."""
        buffer = default_buffer_prototype().buffer
        name = self.array.metadata.encode_chunk_key
        files = {name(index): buffer.from_bytes(bytes(content)) for index, content in stored.items()}
        return zarr.Array(zarr.AsyncArray(self.metadata, StorePath(MemoryStore(files, read_only=True))))
