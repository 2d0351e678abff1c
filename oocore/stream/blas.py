"""Keeps BLAS on one thread while any task runs, so that its pool and Dask's do not fight."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit belongs to the process, so the first task to start sets it and the last to end lifts it.
_lock, _limit, _running = threading.Lock(), ExitStack(), 0
_controller = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _running
    with _lock:
        if not _running:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _running += 1
    try:
        yield
    finally:
        with _lock:
            _running -= 1
            if not _running:
                _limit.close()


def blas_threads_for(n_samples: int) -> AbstractContextManager[None]:
    """Products of small matrices lose more by waking threads than they gain."""
    return one_blas_thread() if n_samples < 1000 else nullcontext()
