"""A result that stays where it was computed, here or on a cluster, and the work that follows on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet

from oocore.cluster import Worker, active_client
from oocore.inference.permutation import Share
from oocore.intermediate.sending import outlasting_losses
from oocore.stream.blas import one_blas_thread
from oocore.stream.memory import n_threads, workers_with_room
from oocore.stream.running import Advance, run, running, steps_of, submit, wait_for
from oocore.stream.tasks import Pass

Result = TypeVar("Result")


class Held(ABC):
    """A value that need not be in this process."""

    @abstractmethod
    def then(self, function: Callable[..., Any], *others: "Held") -> "Held":
        """Call a function beside the value, with the value and any others as its arguments."""

    def with_progress(self, function: Callable[..., Any], advance: Advance | None) -> "Held":
        """As `then`, for a function that can report to `advance`. It cannot from another process."""
        return self.then(function)

    @abstractmethod
    def in_shares(self, function: Callable[..., Any], most: int, advance: Advance | None) -> list["Held"]:
        """Divide `function(value, share, advance)` among the processes with room, in up to `most` shares."""

    @abstractmethod
    def result(self) -> Any:
        """The value, brought to this process."""

    def with_room_for(self, nbytes: int) -> "Held":
        """The same value, at a place where the work on it can take so many bytes."""
        return self


@dataclass(frozen=True)
class Here(Held):
    value: Any

    def then(self, function: Callable[..., Any], *others: Held) -> Held:
        return Here(function(self.value, *(other.result() for other in others)))

    def with_progress(self, function: Callable[..., Any], advance: Advance | None) -> Held:
        return self.then(partial(function, advance=advance))

    def in_shares(self, function: Callable[..., Any], most: int, advance: Advance | None) -> list[Held]:
        return [Here(function(self.value, Share(n_threads=n_threads()), advance))]

    def result(self) -> Any:
        return self.value


@dataclass(frozen=True)
class OnCluster(Held):
    """Dask knows how each value came about, so it makes one again if its worker dies."""

    future: Any
    #: All futures of the job that are still referred to.
    job: WeakSet[Any]
    #: The workers that have room for the work. Until they are known, any will do.
    workers: Sequence[Worker] = ()

    def then(self, function: Callable[..., Any], *others: Held) -> Held:
        arguments = [other.future if isinstance(other, OnCluster) else other.result() for other in others]
        return self._submit(function, arguments, self.workers)

    def in_shares(self, function: Callable[..., Any], most: int, advance: Advance | None) -> list[Held]:
        # Each worker has one share for all its threads, so that it holds the matrices once.
        shares = []
        chosen = self.workers[:most]
        for number, worker in enumerate(chosen):
            own = partial(function, share=Share(number, len(chosen), worker.n_threads), advance=None)
            shares.append(self._submit(own, [], [worker]))
        wait_for([share.future for share in shares], advance)
        return list(shares)

    def result(self) -> Any:
        return self.future.result()

    def with_room_for(self, nbytes: int) -> Held:
        roomy = workers_with_room(nbytes)
        return replace(self, workers=roomy) if roomy else Here(self.result())

    def _submit(
        self, function: Callable[..., Any], arguments: list[Any], workers: Sequence[Worker]
    ) -> "OnCluster":
        # Other workers must be allowed, in case these die.
        where = (
            {"workers": [each.address for each in workers], "allow_other_workers": True} if workers else {}
        )
        task = partial(_oocore_test, function)
        future = self.future.client.submit(task, self.future, *arguments, pure=False, **where)
        self.job.add(future)
        return replace(self, future=future)


def _oocore_test(function: Callable[..., Any], *arguments: Any) -> Any:
    """Dask names the task after this function."""
    with one_blas_thread():
        return function(*arguments)


class Job:
    """Runs passes whose results stay where they are."""

    def __init__(self) -> None:
        self.futures: WeakSet[Any] = WeakSet()
        # A graph holds the chunks that the client has sent, which Dask needs if it must compute again.
        self._passes: list[Pass] = []

    def hold(self, planned: Pass, advance: Advance | None) -> Held:
        client = active_client()
        if not client:
            return Here(run(planned, advance=advance))
        self._passes.append(planned)
        with running(planned):
            futures = submit(client, [planned.result], steps_of(planned) if advance else [])
            self.futures.update(futures)
            wait_for(futures, advance)
        return OnCluster(futures[0], self.futures)


def run_job(work: Callable[[Job], Result]) -> Result:
    """Do the work, and again if a worker dies with data that Dask cannot make anew.

    However it ends, a cluster then drops the job's results, and any of its tasks that are left.
    """

    def attempt() -> Result:
        job = Job()
        try:
            return work(job)
        finally:
            if futures := list(job.futures):
                futures[0].client.cancel(futures)

    return outlasting_losses(attempt)
