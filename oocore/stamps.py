"""What a file was like when it was opened, so that a later read can tell that it is still that file."""

import os
import platform
from dataclasses import dataclass

from oocore.errors import InputError

#: A file's size, the time of its last change, and its number on the disk.
State = tuple[int, int, int]


def file_state(path: str | os.PathLike[str]) -> State | None:
    """The state of a file, or None if it is not there."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


def same_state(then: State | None, now: State | None, host: str) -> bool:
    """Machines that share a disk may number its files differently, so only `host` compares numbers."""
    if then is None or now is None or host == platform.node():
        return then == now
    return then[:2] == now[:2]


def not_as_opened(source: str, part: str, *, gone: bool) -> InputError:
    """The error for a file or a chunk that has vanished or changed."""
    if gone:
        return InputError(
            f"{source}: {part} was there when it was opened, and cannot be found now. If it has moved, open "
            "it again. To compute on it yourself on a cluster, every worker must see it under the same path; "
            "otherwise pass scheduler='threads'."
        )
    return InputError(
        f"{source}: {part} has changed since it was opened, so its values may no longer go with their "
        "labels. Open it again. On a cluster, every worker must see the same files."
    )


@dataclass(frozen=True)
class Stamp:
    """It keeps the path as it was given, since a temporary file lasts only as long as its path does."""

    path: str | os.PathLike[str]
    state: State | None
    host: str

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> "Stamp":
        return cls(path, file_state(path), platform.node())

    def holds(self) -> bool:
        """Whether the file is here, and as it was."""
        return self.state is not None and same_state(self.state, file_state(self.path), self.host)

    def check(self, source: str, *, may_be_edited: bool = False) -> None:
        """Refuse a file that is no longer as it was. Call this after reading, which covers the read too."""
        now = file_state(self.path)
        if may_be_edited and now and self.state:
            now = (now[0], self.state[1], now[2])
        if not same_state(self.state, now, self.host):
            raise not_as_opened(source, f"the file {os.path.basename(self.path)}", gone=now is None)
