"""Tries a request again while a store has a passing fault, with longer and longer pauses."""

import asyncio
import random
import socket
import ssl
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import TypeVar

import dask
from dask.utils import parse_timedelta

from oocore.errors import InputError
from oocore.redaction import described, raise_alone

Result = TypeVar("Result")

SETTING = "oocore.retry-time"
_DEFAULT = "60s"
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
# An address that has never answered is more likely mistyped than down.
_SECONDS_FOR_FIRST_CONTACT = 2.0

_PASSING_STATUSES = {408, 429, 500, 502, 503, 504, *range(520, 525)}
# S3 sends these with the status 400.
_PASSING_CODES = {"RequestTimeout", "SlowDown", "Throttling", "ThrottlingException", "IncompleteBody"}
# The classes of aiohttp and botocore go by name, since neither need be installed.
_NO_CONNECTION = {"ClientConnectorError", "EndpointConnectionError", "ConnectTimeoutError"}
_BROKEN_REPLY = {
    "ClientConnectionError",
    "ClientPayloadError",
    "HTTPClientError",
    "IncompleteRead",
    "IncompleteReadError",
    "ResponseParserError",
}

# Pauses must differ between workers, and leave the user's random state alone.
_jitter = random.SystemRandom()

# After Ctrl-C, Python waits for Dask's threads before it exits, and before it runs `atexit`. They must stop
# trying then. Such hooks run from last to first, and importing that module has added the one that waits.
_exiting = threading.Event()
import_module("concurrent.futures.thread")
with suppress(AttributeError, RuntimeError):
    threading._register_atexit(_exiting.set)  # type: ignore[attr-defined]


class NoAnswerError(InputError):
    """A store kept failing for as long as it was tried. This says nothing about the data in it."""


def retry_seconds() -> float:
    """For how long a failing request is tried again."""
    setting = dask.config.get(SETTING, _DEFAULT)
    try:
        return float(parse_timedelta(setting))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(
            f"Dask's setting {SETTING} must be a time such as '5min', not {setting!r}."
        ) from None


def retried(request: Callable[[], Result], name: str, seconds: float | None = None) -> Result:
    """The result of a request that is safe to repeat. Errors that will not pass are raised as they are."""
    backoff = Backoff(name, seconds)
    while True:
        try:
            return request()
        except Exception as error:
            pause = backoff.pause_after(error)
        time.sleep(pause)


async def retried_async(
    request: Callable[[], Awaitable[Result]],
    name: str,
    seconds: float | None = None,
    *,
    has_answered: bool = True,
) -> Result:
    """As `retried`. Unless the store has answered before, a failure to connect is given up on soon."""
    backoff = Backoff(name, seconds, has_answered)
    while True:
        try:
            return await request()
        except Exception as error:
            pause = backoff.pause_after(error)
        await asyncio.sleep(pause)


class Backoff:
    """The pauses between the tries of one request. The time counts from its first failure."""

    def __init__(self, name: str, seconds: float | None = None, has_answered: bool = True) -> None:
        self.name = name
        self.seconds = retry_seconds() if seconds is None else seconds
        self.has_answered = has_answered
        self.first_failure: float | None = None
        self.longest = _FIRST_PAUSE

    def pause_after(self, error: Exception) -> float:
        """How long to wait before the next try. If there is to be none, this raises."""
        if not is_passing(error):
            raise error
        if self.first_failure is None:
            self.first_failure = time.monotonic()
        waited = time.monotonic() - self.first_failure
        is_unknown = not self.has_answered and any(map(_is_failure_to_connect, _with_causes(error)))
        if is_unknown and waited >= min(self.seconds, _SECONDS_FOR_FIRST_CONTACT):
            raise_alone(self._no_answer(error, "", "Check the address and the network."))
        if waited >= self.seconds or _exiting.is_set():
            way_out = f"Try again later, or wait for longer with Dask's setting {SETTING}, such as '10min'."
            raise_alone(self._no_answer(error, f" in {self.seconds:g} s of trying", way_out))
        pause = _jitter.uniform(self.longest / 2, self.longest)
        self.longest = min(2 * self.longest, _LONGEST_PAUSE)
        return min(pause, self.seconds - waited)

    def _no_answer(self, error: Exception, when: str, way_out: str) -> NoAnswerError:
        return NoAnswerError(f"{self.name}: the store did not answer{when} ({described(error)}). {way_out}")


def is_passing(error: BaseException) -> bool:
    """Whether the same request may well work later: after 5xx, throttling, or a connection that broke."""
    if isinstance(error, InputError):
        return False
    causes = list(_with_causes(error))
    if any(isinstance(cause, ssl.SSLCertVerificationError) for cause in causes):
        return False
    # File systems wrap what the server said, and fsspec even reports a 503 as a file that is not found.
    for cause in causes:
        if (status := status_of(cause)) is not None:
            return status in _PASSING_STATUSES or _code_of(cause) in _PASSING_CODES
        if isinstance(cause, ConnectionError | TimeoutError) or _is_failure_to_connect(cause):
            return True
        if _class_names(cause) & _BROKEN_REPLY:
            return True
    return False


def status_of(error: BaseException) -> int | None:
    """The HTTP status in an error of botocore, aiohttp, gcsfs or Azure's client."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    for attribute in ("status", "status_code", "code"):
        status = getattr(error, attribute, None)
        if isinstance(status, int) and 300 <= status < 600:
            return status
    return None


def has_status(error: BaseException, *statuses: int) -> bool:
    """Whether the server's reply behind an error had one of these statuses."""
    return any(status_of(cause) in statuses for cause in _with_causes(error))


def _code_of(error: BaseException) -> str | None:
    response = getattr(error, "response", None)
    return response.get("Error", {}).get("Code") if isinstance(response, dict) else None


def _is_failure_to_connect(error: BaseException) -> bool:
    is_refused = isinstance(error, ConnectionRefusedError | socket.gaierror)
    return is_refused or bool(_class_names(error) & _NO_CONNECTION)


def _class_names(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def _with_causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
