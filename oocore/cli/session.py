"""What surrounds every command: errors and warnings as plain lines, a quick start, and a cluster if asked."""

import atexit
import csv
import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import wraps
from importlib import import_module
from typing import Any

import typer

from oocore.errors import InputError, OocoreWarning, import_extra
from oocore.redaction import described, redacted

_PATIENCE_SECONDS = 10


def say(message: object) -> None:
    """Write a line to standard error, without secrets, and with any control characters made visible."""
    from oocore.report.text import plain

    print(plain(redacted(message)), file=sys.stderr)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Print warnings and input errors without a traceback, and exit 2 on the second."""

    @wraps(command)
    def run(**given: Any) -> None:
        with warnings.catch_warnings(), _quick_start():
            warnings.simplefilter("default", OocoreWarning)
            warnings.showwarning = lambda message, *where, **more: say(f"Warning: {message}")
            try:
                command(**given)
            except InputError as error:
                say(f"Error: {error}")
                raise typer.Exit(2) from None

    return run


@contextmanager
def _quick_start() -> Iterator[None]:
    """Spare a command what Dask loads for notebooks and clusters, which takes longer than a small study."""
    if not {"dask", "jinja2"} & set(sys.modules):
        # The process is the command's own. Collecting cycles among the libraries' objects frees nothing.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        # Dask takes jinja2 as optional, and uses it only to draw its objects in a notebook.
        sys.modules["jinja2"] = None  # type: ignore[assignment]
        try:
            import_module("dask.widgets")
        finally:
            del sys.modules["jinja2"]
    import dask.threaded

    # Unless it is told the scheduler, Dask imports all of `distributed` to look for a client.
    is_open = "distributed" not in sys.modules and not dask.config.get("scheduler", None)
    with dask.config.set({"scheduler": dask.threaded.get} if is_open else {}):
        yield


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Compute on the cluster at this address, or in this process without one."""
    if address is None:
        yield
        return
    distributed = import_extra("distributed", "distributed", "--scheduler")
    if not _identity(address, distributed)["workers"]:
        say(f"The cluster at {address} has no workers yet. The work starts once it has one.")
    import dask

    # Closing the client, also after Ctrl-C, cancels its work.
    with distributed.Client(address, timeout=_PATIENCE_SECONDS), dask.config.set(scheduler="distributed"):
        try:
            yield
        except distributed.KilledWorker as error:
            raise InputError(
                f"Workers of the cluster at {address} died each time that they ran one task. Their logs say "
                "why. Give them more memory, or lower Dask's array.chunk-size."
            ) from error
        except (CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError(
                f"The cluster at {address} dropped the work ({described(error)}). See that its scheduler "
                "still runs, and start the command again."
            ) from error


def _identity(address: str, distributed: Any) -> dict[str, Any]:
    """What the scheduler says of itself. A client would wait for ever on a port that is open but silent."""
    import asyncio

    async def ask() -> Any:
        security = distributed.Security().get_connection_args("client")
        async with distributed.rpc(address, connection_args=security) as scheduler:
            return await asyncio.wait_for(scheduler.identity(), _PATIENCE_SECONDS)

    way_out = "Check the address, as in tcp://HOST:8786."
    try:
        identity = dict(asyncio.run(ask()))
    except MemoryError:
        identity = {}  # Another server's reply was taken for the length of a message.
    except Exception as error:  # Whatever else listens there may send anything.
        cause = (
            f"within {_PATIENCE_SECONDS} s" if isinstance(error, TimeoutError) else f"({described(error)})"
        )
        raise InputError(f"No Dask scheduler answers at {address} {cause}. {way_out}") from error
    if "workers" not in identity:
        raise InputError(f"What answers at {address} is not a Dask scheduler. {way_out}")
    return identity


def split(names: str | None) -> list[str] | None:
    """A list written with commas. A name that holds one goes in double quotes."""
    return (
        None if names is None else [name.strip() for name in next(csv.reader([names], skipinitialspace=True))]
    )
