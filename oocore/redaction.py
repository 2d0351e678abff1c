"""Keeps passwords, signatures and keys out of messages, tracebacks and logs."""

import logging
import re
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn
from urllib.parse import unquote

_HIDDEN = "(hidden)"
_SECRET_NAME = re.compile(r"(?i)secret|token|key$|key_?id|pass|sig(nature)?$|credential|auth|cookie|_string$")
_USER = re.compile(r"(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?'\"]*)\?[^\s'\"]*[^\s'\".,:)>]")
# Hiding a shorter text wherever it occurs would garble ordinary words and numbers.
_SHORTEST_SECRET = 8
_LOGGING_LIBRARIES = ("fsspec", "s3fs", "gcsfs", "adlfs", "botocore", "aiobotocore")

_secrets: set[str] = set()


def remember_secrets(url: str, storage_options: Mapping[str, Any] | None = None) -> None:
    """Have `redacted` hide these secrets even where they stand alone, as in a server's reply."""
    found = [*_secrets_in_url(url), *_secrets_in_options(storage_options or {})]
    spellings = {spelling for secret in found for spelling in (secret, unquote(secret))}
    _secrets.update(secret for secret in spellings if len(secret) >= _SHORTEST_SECRET)


def redacted(text: object) -> str:
    """The text without the user, password and query of any URL in it, and without remembered secrets."""
    clean = _QUERY.sub(r"\1", _USER.sub("", str(text)))
    for secret in sorted(_secrets.copy(), key=len, reverse=True):
        clean = clean.replace(secret, _HIDDEN)
    return clean


def described(error: BaseException) -> str:
    """Another library's error in a form that a message may quote."""
    return redacted(f"{type(error).__name__}: {error}".removesuffix(": "))


def raise_alone(error: BaseException) -> NoReturn:
    """Raise an error that has no link to the one being handled, which may hold a URL or its headers.

    `raise ... from None` only hides that link from a printed traceback. Dask would still send it along.
    """
    try:
        raise error from None
    finally:
        error.__context__ = None


def redact_logs() -> None:
    """Filter the logs of the file systems imported so far, which quote whole requests when debugging."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if isinstance(logger, logging.Logger) and name.partition(".")[0] in _LOGGING_LIBRARIES:
            logger.addFilter(_redact_record)


def _redact_record(record: logging.LogRecord) -> bool:
    if _secrets:
        record.msg = redacted(record.getMessage())
        record.args = None
        if record.exc_info and record.exc_info[1]:
            record.msg += f" ({described(record.exc_info[1])})"
            record.exc_info = None
    return True


def _secrets_in_url(url: str) -> Iterator[str]:
    for user in _USER.findall(url):
        yield user.removesuffix("@").partition(":")[2]
    query = url.partition("?")[2]
    yield query
    for field in query.split("&"):
        name, _, value = field.partition("=")
        if _SECRET_NAME.search(name):
            yield value


def _secrets_in_options(value: Any, is_secret: bool = False) -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _secrets_in_options(item, is_secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _secrets_in_options(item, is_secret)
    elif isinstance(value, str):
        yield from _secrets_in_url(value) if "://" in value else ()
        if is_secret:
            yield value
            yield value.removeprefix("Bearer ")
