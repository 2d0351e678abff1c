"""Data that tasks make for later tasks: in memory, in temporary files, or held by a cluster's workers.

`place_for` chooses, and all three have the interface of `Place`.
"""

from oocore.chunking import chunk_limit
from oocore.cluster import active_client
from oocore.intermediate.on_disk import OnDisk
from oocore.intermediate.on_workers import OnWorkers
from oocore.intermediate.place import Exchange, InMemory, Place

__all__ = ["Exchange", "InMemory", "OnDisk", "OnWorkers", "Place", "place_for", "spacious_place"]


def place_for(nbytes: int) -> Place:
    """The place for about so many bytes. They stay in memory if one task could hold them."""
    return InMemory() if nbytes <= chunk_limit() else spacious_place(nbytes)


def spacious_place(nbytes: int, *, lazy: bool = False) -> Place:
    """The workers if a cluster is active, and otherwise the disk, which must have room for so many bytes.

    `lazy` says that the user, and not oocore, will compute the result.
    """
    if active_client():
        return OnWorkers(peer_to_peer=not lazy)
    on_disk = OnDisk()
    on_disk.files.check_room(nbytes)
    return on_disk
