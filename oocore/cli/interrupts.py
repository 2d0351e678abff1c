"""Ends a command quietly on Ctrl-C, or on the SIGTERM of a batch system, once it has cleaned up.

Python raises `KeyboardInterrupt` at whatever line is running. A library may turn that into another error,
swallow it in a callback, or be left half imported. So it is raised again and again until it gets out.
"""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

_REMINDER_SECONDS = 0.05
# A terminal and a launcher may each pass on one press of Ctrl-C, and people press twice.
_SECONDS_TO_CLEAN_UP = 2.0


class _Interrupts:
    def __init__(self) -> None:
        self.number: int | None = None
        self.since = 0.0
        self.has_ended = False

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.number is None:
            self.number = number
            self.since = time.monotonic()
            _hush()
            # `threading` could wait for a lock that the interrupted line holds.
            _thread.start_new_thread(self._remind, (threading.get_ident(),))
        elif number == signal.SIGINT and time.monotonic() - self.since > _SECONDS_TO_CLEAN_UP:
            os._exit(128 + number)
        if not (self.has_ended or _is_cleaning_up() or _is_importing(frame)):
            raise KeyboardInterrupt

    def _remind(self, main_thread: int) -> None:
        time.sleep(_REMINDER_SECONDS)
        while not self.has_ended:
            if hasattr(signal, "pthread_kill"):
                # Only a real signal ends a wait.
                signal.pthread_kill(main_thread, signal.SIGTERM)
            else:
                _thread.interrupt_main(signal.SIGTERM)
            time.sleep(_REMINDER_SECONDS)


def run_interruptibly(command: Callable[[], None]) -> None:
    """Run the program. After a signal it exits with 128 plus the signal's number, so 130 for Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        command()
        return
    interrupts = _Interrupts()
    try:
        try:
            signal.signal(signal.SIGTERM, interrupts.on_signal)
            # A shell starts its background jobs deaf to Ctrl-C, and they stay so.
            if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
                signal.signal(signal.SIGINT, interrupts.on_signal)
            command()
        finally:
            interrupts.has_ended = True
    except BaseException:
        interrupts.has_ended = True
        if interrupts.number is None:
            raise
    if interrupts.number is not None:
        sys.exit(128 + interrupts.number)


def _is_cleaning_up() -> bool:
    """Whether the interrupt is on its way out, through an `except`, a `finally` or a context manager."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _is_importing(frame: FrameType | None) -> bool:
    """An extension module that is interrupted while it starts may crash the process."""
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _hush() -> None:
    """What libraries would say of their broken-off work from now on is of no use."""

    def ignore(*arguments: Any, **keywords: Any) -> None:
        pass

    sys.unraisablehook = ignore
    threading.excepthook = ignore
    if warnings := sys.modules.get("warnings"):
        warnings.showwarning = ignore  # type: ignore[attr-defined]
    if disable := getattr(sys.modules.get("logging"), "disable", None):
        disable()
