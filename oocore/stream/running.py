"""Runs a pass on the user's scheduler: with progress, with read errors explained, and leaving no files."""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from dask import threaded
from dask.callbacks import Callback
from dask.delayed import Delayed

from oocore.cluster import active_client, on_worker
from oocore.errors import InputError, OocoreWarning, raise_warning
from oocore.intermediate.sending import outlasting_losses
from oocore.redaction import described, raise_alone
from oocore.stream.tasks import Pass

Advance = Callable[[float], None]

_READERS = {"zarr", "numcodecs", "fsspec", "h5py", "h5netcdf", "netCDF4"}
_NETWORK = {"aiohttp", "s3fs", "gcsfs", "botocore", "aiobotocore"}


def warn_from_task(text: str) -> None:
    """Raise a warning where the user is. A worker of a cluster sends it on to the client."""
    if on_worker():
        from distributed import warn

        warn(text, OocoreWarning)
    else:
        raise_warning(text)


def run(planned: Pass, output: Any = None, advance: Advance | None = None) -> Any:
    """Compute the result of a pass, or another Dask collection that rests on it.

    `advance` is told each share of the work as it is done.
    """
    with running(planned):
        return compute([planned.result if output is None else output], advance, steps_of(planned))[0]


def steps_of(planned: Pass) -> list[Delayed]:
    """The tasks that mark the progress of a pass."""
    whole = planned.result
    return [Delayed(key, whole.dask, layer=whole.__dask_layers__()[0]) for key in planned.steps]


@contextmanager
def running(planned: Pass) -> Iterator[None]:
    """While a pass is computed, explain a failure to read, and afterwards leave no temporary file."""
    with ExitStack() as stack:
        stack.enter_context(_explained(planned.source_name))
        for place in planned.places:
            stack.enter_context(place.in_use())
        yield


def hold(values: Any, source_name: str | None) -> Any:
    """A Dask array with its chunks computed, in this process or on the workers of a cluster."""
    with _explained(source_name):
        return values.persist(scheduler=_known_scheduler())


def compute(outputs: Sequence[Any], advance: Advance | None, steps: Sequence[Delayed] = ()) -> list[Any]:
    """Compute on the active scheduler, counting the outputs, and any steps on the way, as progress."""
    if advance is None:
        return outlasting_losses(lambda: list(dask.compute(*outputs, scheduler=_known_scheduler())))
    if client := active_client():
        return outlasting_losses(lambda: _on_cluster(client, outputs, advance, steps))
    keys = {task.key for task in (*steps, *outputs) if isinstance(task, Delayed)}

    def done(key: Any, *state: Any) -> None:
        if key in keys:
            advance(1 / len(keys))

    with Callback(posttask=done):
        return list(dask.compute(*outputs, scheduler=_known_scheduler()))


def _known_scheduler() -> Any:
    """Threads, where nothing else can be active. To learn that, Dask would import all of `distributed`."""
    return None if "distributed" in sys.modules or dask.config.get("scheduler", None) else threaded.get


def submit(client: Any, outputs: Sequence[Any], steps: Sequence[Delayed]) -> list[Any]:
    """The futures of the outputs, and then one for each step."""
    return list(client.compute([*outputs, *marks_after(steps)]))


def marks_after(steps: Sequence[Delayed]) -> list[Delayed]:
    """An empty task after each step. Waiting for the step itself would pin its result in memory."""
    return [dask.delayed(_nothing)(step) for step in steps]


def wait_for(futures: Sequence[Any], advance: Advance | None) -> None:
    """Count each future as progress, and raise the first error at once."""
    from distributed import as_completed

    for future in as_completed(futures):
        if future.status != "finished":
            future.result()
        if advance:
            advance(1 / len(futures))


def _on_cluster(client: Any, outputs: Sequence[Any], advance: Advance, steps: Sequence[Delayed]) -> list[Any]:
    futures = submit(client, outputs, steps)
    try:
        wait_for(futures, advance)
        return list(client.gather(futures[: len(outputs)]))
    finally:
        client.cancel(futures)


def _nothing(step: Any) -> None:
    return None


@contextmanager
def _explained(source_name: str | None) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each codec and file system has its own kinds of error.
        libraries = _libraries_in(error)
        if not libraries & (_READERS | _NETWORK):
            raise
        way_out = "If the store is damaged or cut short, copy or write it again."
        if libraries & _NETWORK:
            way_out = "The store refused or did not answer. Give its URL to open_data, which tries again."
        explained = InputError(
            f"{source_name or 'The data'}: a chunk cannot be read ({described(error)}). {way_out}"
        )
        if libraries & _NETWORK or "://" in str(error):
            raise_alone(explained)
        raise explained from error


def _libraries_in(error: BaseException) -> set[str]:
    """The names of the folders whose code an error came through."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_tb(error.__traceback__)]
    return {folder for file in files for folder in file.replace("\\", "/").split("/")[-5:-1]}
