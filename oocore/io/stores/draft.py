"""A store while it is written: chunks without the documents that would let it open."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from oocore.io.base.destination import BOOKKEEPING, Destination

#: The file that holds the token of the one draft that may write in its folder.
LEASE = f"{BOOKKEEPING}lease"

# For each thread that is writing a chunk now, the token of its draft.
_under_way: dict[int, str] = {}
_changed = threading.Condition()


@dataclass(frozen=True)
class Draft:
    """Takes chunks from any process that finds the draft's token in the lease.

    A worker that has another disk under the same path finds no lease, and so writes nothing. Neither does a
    task that is still running after a failure, or after another run has begun to write the same store.
    """

    destination: Destination
    #: Zarr's `chunk_key_encoding` for each array that does not have the usual one.
    key_encodings: dict[str, dict[str, Any]] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid4().hex)

    def take_lease(self) -> None:
        self.destination.put(LEASE, self.token.encode())

    def has_lease(self) -> bool:
        return self.destination.read(LEASE) == self.token.encode()

    def check_lease(self) -> None:
        if not self.has_lease():
            raise self.destination.refusal(
                "another run has begun to write there, or has removed it. Give each run an output of its own."
            )

    def offer(self, key: str, content: bytes) -> bool:
        """Write a chunk if this process can reach the draft, and say whether it could."""
        with self._noted():
            if reached := self.has_lease():
                self.destination.put(key, content)
        return reached

    def put(self, key: str, content: bytes) -> None:
        """Write a chunk from the process that began the draft."""
        with self._noted():
            self.check_lease()
            self.destination.put(key, content)

    def can_be_written_here(self) -> bool:
        """Whether this process sees the draft. One that sees it and may not write gets an `InputError`."""
        with self._noted():
            if reached := self.has_lease():
                self.destination.try_writing(inside=True)
        return reached

    def check_arrived(self, sizes: dict[str, int]) -> None:
        """Refuse a draft that lacks one of these chunks, or holds it in another size."""
        self.check_lease()
        found = self.destination.sizes()
        if absent := next((key for key, size in sizes.items() if found.get(key) != size), None):
            raise self.destination.refusal(
                f"the chunk {absent} did not arrive there as it was written. Check that nothing else writes "
                "or removes files there, and run again."
            )

    def close(self) -> None:
        """Take no more chunks from any process, and wait for those that this one is writing."""
        if self.has_lease():
            self.destination.remove([LEASE])
        self.wait()

    def wait(self) -> None:
        """Wait for the chunks that other threads of this process are writing."""
        with _changed:
            # Ctrl-C may have kept this thread from saying that it had finished.
            _under_way.pop(threading.get_ident(), None)
            _changed.wait_for(lambda: self.token not in _under_way.values())

    @contextmanager
    def _noted(self) -> Iterator[None]:
        with _changed:
            _under_way[threading.get_ident()] = self.token
        try:
            yield
        finally:
            with _changed:
                del _under_way[threading.get_ident()]
                _changed.notify_all()
