"""The one place that sets numba's options."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets LLVM vectorise them. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_SHARED_FILES = ("jit.py", "vectors.py", "pairs/terms.py", "permuted/tables.py")
_SHARED_STAMPS = tuple(
    path.stat().st_mtime for path in (Path(__file__).parent / name for name in _SHARED_FILES) if path.exists()
)


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk, where any folder can be written."""
    try:
        dispatcher: Any = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        return dispatcher
    compile_alone = dispatcher.compile

    # numba numbers its cache files as it goes, so two processes that compile a kernel for different
    # types at once can each take the other's machine code.
    def compile_in_turn(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):
                lock = Path(dispatcher.stats.cache_path) / f"{function.__name__}.lock"
                stack.enter_context(FileLock(lock, timeout=120))
            return compile_alone(signature)

    dispatcher.compile = compile_in_turn
    _guard_cache(dispatcher._cache)
    return dispatcher


def _guard_cache(cache: Any) -> None:
    """Make a kernel's cache quick to load, and harmless if it is damaged or cannot be written."""
    if not all(hasattr(cache, name) for name in ("_cache_file", "_load_overload", "_save_overload")):
        return
    files = cache._cache_file
    # numba watches only a kernel's own file, and would keep old code after a change to what it is built of.
    files._source_stamp = (files._source_stamp, _SHARED_STAMPS)

    def load_overload(signature: Any, context: Any) -> Any:
        # numba would import all of its compiler first, and cached code needs only its runtime.
        rtsys.initialize(context)
        # A damaged pickle can raise any error. With no result, the kernel is compiled again.
        with suppress(Exception):
            return cache._load_overload(signature, context)

    def save_overload(signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            cache._save_overload(signature, compiled)

    cache._cache_file = _CheckedFiles(files)
    cache.load_overload = load_overload
    cache.save_overload = save_overload


class _CheckedFiles:
    """Wraps numba's cache files, which have no checksum, so that only the right machine code is run."""

    def __init__(self, files: Any) -> None:
        self.files = files

    def load(self, key: Any) -> Any:
        entry = self.files.load(key)
        if entry is None:
            return None
        checksum, payload = entry
        if checksum != zlib.crc32(payload):
            return None
        stamp, saved_key, code = pickle.loads(payload)
        # If a disk fills up between the index and the code, the index points to an older file.
        return code if stamp == self.files._source_stamp and saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        payload = dumps((self.files._source_stamp, key, code))
        entry = (zlib.crc32(payload), payload)
        try:
            self.files.save(key, entry)
        except Exception:
            # Saving reads the index first, so a damaged one must be replaced.
            self.files.flush()
            self.files.save(key, entry)

    def flush(self) -> None:
        self.files.flush()


def inlined(function: Function) -> Function:
    """A piece of a kernel that takes another piece as an argument, and so must be pasted into its caller."""
    dispatcher: Any = numba.njit(inline="always", **_OPTIONS)(function)
    return dispatcher


def piece(function: Function) -> Function:
    """A piece of a kernel, which is compiled and cached with it."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    return dispatcher
