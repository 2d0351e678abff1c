"""A lazy result whose record is completed when it is computed.

Some warnings and counts are known only after the pass, and an ordinary lazy Dataset has its attributes
already. So the result is a Dataset that computes those facts along with its variables.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from oocore.cluster import active_client
from oocore.errors import StudyWarning, raise_warning
from oocore.stream.memory import check_fits
from oocore.stream.progress import progress_bar
from oocore.stream.running import compute, running, steps_of, warn_from_task
from oocore.stream.tasks import Pass, TasksAfterPass
from oocore.study.record import Record

_PENDING = "oocore_pending"
# A value is held twice: beside the figure that it came from, and later in its chunk and in the whole array.
_BYTES_PER_VALUE = 16


@dataclass(frozen=True)
class LateFacts:
    """What the pass adds to the record."""

    figures: dict[str, float]
    warnings: list[StudyWarning]


@dataclass(eq=False)
class _Announcer:
    """Raises the late warnings from within the graph, so that even one variable computed alone gives them."""

    uses_formula: bool
    #: Set while the whole Dataset is loaded, which raises them itself, in the user's own thread.
    silent: bool = False

    def late_attrs(self, gathered: tuple[Any, LateFacts]) -> dict[str, Any]:
        _, facts = gathered
        return {**facts.figures, "warnings": [each.text(self.uses_formula) for each in facts.warnings]}

    def announce(self, gathered: tuple[dict[str, np.ndarray], LateFacts]) -> dict[str, np.ndarray]:
        if not self.silent:
            for text in self.late_attrs(gathered)["warnings"]:
                warn_from_task(text)
        return gathered[0]


@dataclass(frozen=True, eq=False)
class Pending:
    """The work behind a lazy result."""

    #: Computes to the attributes that the pass adds.
    late_attrs: Delayed
    #: The pass, or None once the result has been persisted.
    planned: Pass | None
    announcer: _Announcer
    #: The number of values in all variables of the whole result.
    n_values: int

    @classmethod
    def of(
        cls, tasks: TasksAfterPass, gathered: TaskRef, record: Record, n_values: int
    ) -> tuple["Pending", Delayed]:
        """From the task that gives the priors and the `LateFacts`. The priors come back as a Delayed."""
        announcer = _Announcer(record.formula is not None)
        shared = tasks.share("announcer", announcer)
        priors = tasks.add("announced", _Announcer.announce, shared, gathered)
        planned = tasks.up_to(tasks.add("record", _Announcer.late_attrs, shared, gathered))
        graph = planned.result.dask
        pending = cls(planned.result, planned, announcer, n_values)
        return pending, Delayed(priors.key, graph, layer=tasks.token)

    @property
    def steps(self) -> list[Delayed]:
        """The tasks that mark the progress."""
        return [] if self.planned is None else steps_of(self.planned)

    @contextmanager
    def running(self) -> Iterator[None]:
        """While the pass runs for the whole Dataset, its tasks leave the warnings to `completed`."""
        if self.planned is None:
            yield
            return
        if not active_client():
            way_out = "Test a part of them at a time, or write the result to a .zarr store from a cluster."
            check_fits(_BYTES_PER_VALUE * self.n_values, "Testing so many features", way_out)
        self.announcer.silent = True
        try:
            with running(self.planned):
                yield
        finally:
            self.announcer.silent = False

    def compute(self, outputs: list[Delayed], progress: bool | None, options: dict[str, Any]) -> list[Any]:
        """Compute the outputs, and after them the late attributes, in one pass. The options go to Dask."""
        outputs = [*outputs, self.late_attrs]
        with self.running():
            if options or self.planned is None:
                return list(dask.compute(*outputs, **options))
            with progress_bar("Testing features", progress) as advance:
                return compute(outputs, advance, self.steps)

    def completed(self, attrs: dict[Any, Any], late: dict[str, Any]) -> dict[Any, Any]:
        """Raise the late warnings, unless persisting the result has, and add the late attributes."""
        if self.planned is not None:
            for text in late["warnings"]:
                raise_warning(text)
        return _with_late(attrs, late)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pending":
        return self


def with_pending(features: xr.Dataset, pending: Pending) -> xr.Dataset:
    """The lazy features as a Dataset that adds the pending facts to its attributes when it is computed."""
    lazy = _as_type(LazyFeatures, features)
    lazy.encoding = features.encoding | {_PENDING: pending}
    return lazy


def pending_of(features: xr.Dataset) -> Pending | None:
    """The work behind a lazy result, or None for any other Dataset."""
    return features._pending() if isinstance(features, LazyFeatures) else None


class LazyFeatures(xr.Dataset):
    """A Dataset in every way. Once it is computed it is a plain one, with the whole record in its attrs."""

    __slots__ = ()

    def load(self, *, progress: bool | None = None, **options: Any) -> Self:
        """Compute the variables in place. `progress` is as in `compare`, and other keywords go to Dask."""
        pending = self._pending()
        if pending is None:
            return super().load(**options)
        lazy = {name: item for name, item in self.variables.items() if item.chunks is not None}
        way_out = "Write it to a .zarr store (write_features, --output), or select a part of it."
        check_fits(_BYTES_PER_VALUE * sum(item.size for item in lazy.values()), "The result", way_out)
        # Dask would join the chunks of all variables in one task, which a worker may have no room for.
        grids = {name: item.data.to_delayed(optimize_graph=False) for name, item in lazy.items()}
        *chunks, late = pending.compute(
            [each for grid in grids.values() for each in grid.flat], progress, options
        )
        attrs = pending.completed(self.attrs, late)
        for name, grid in grids.items():
            lazy[name].data = _joined(lazy[name].data, chunks[: grid.size])
            del chunks[: grid.size]
        self.attrs = attrs
        self.encoding = self._plain().encoding
        self.__class__ = xr.Dataset  # type: ignore[assignment]
        return self

    def persist(self, **options: Any) -> Self:
        return dask.persist(self, **options)[0]

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:
        """Write the result with its whole record. Only with ``compute=False`` is it written as it stands."""
        pending = self._pending()
        if pending is None or not options.get("compute", True):
            return xr.Dataset.to_zarr(self, *arguments, **options)
        # The attributes are written first, so the chunks wait where they were computed until those are known.
        with pending.running():
            held = self.persist()
            late = held.encoding[_PENDING].late_attrs.compute()
        dataset = held._plain().assign_attrs(pending.completed(self.attrs, late))
        client = active_client()
        if client is None:
            return dataset.to_zarr(*arguments, **options)
        # Workers may not see the store, and xarray would not notice. `write_features` lets them write it.
        for variable in dataset.variables.values():
            if variable.chunks is not None:
                variable.data = _fetched(variable.data, client)
        with dask.config.set(scheduler="threads"):
            return dataset.to_zarr(*arguments, **options)

    def __dask_graph__(self) -> Any:
        graph = super().__dask_graph__()
        pending = self._pending()
        if pending is None:
            return graph
        graphs = [graph, pending.late_attrs.__dask_graph__()]
        if all(isinstance(each, HighLevelGraph) for each in graphs):
            return HighLevelGraph.merge(*graphs)
        return {**graphs[0], **graphs[1]}

    def __dask_keys__(self) -> list[Any]:
        pending = self._pending()
        return [*super().__dask_keys__(), *([] if pending is None else [pending.late_attrs.__dask_keys__()])]

    def __dask_layers__(self) -> tuple[Any, ...]:
        pending = self._pending()
        return (
            *super().__dask_layers__(),
            *(() if pending is None else pending.late_attrs.__dask_layers__()),
        )

    @property
    def __dask_optimize__(self) -> Callable[..., Any]:
        # Fusing would rename the tasks of the pass, and those that follow its progress would run it again.
        return Delayed.__dask_optimize__

    def __dask_postcompute__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        finish, arguments = self._plain().__dask_postcompute__()
        return (finish, arguments) if self._pending() is None else (_with_late_attrs, (finish, *arguments))

    def __dask_postpersist__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        rebuild, arguments = self._plain().__dask_postpersist__()
        pending = self._pending()
        return (rebuild, arguments) if pending is None else (_persisted, (pending, rebuild, *arguments))

    def _pending(self) -> Pending | None:
        """What is still to be computed, if any of the variables is."""
        is_lazy = any(variable.chunks is not None for variable in self.data_vars.variables.values())
        return self.encoding.get(_PENDING) if is_lazy else None

    def _plain(self) -> xr.Dataset:
        plain = _as_type(xr.Dataset, self)
        plain.encoding = {name: value for name, value in self.encoding.items() if name != _PENDING}
        return plain


def _joined(array: Any, chunks: list[np.ndarray]) -> np.ndarray:
    """The values of a Dask array, given those of its chunks in flat order."""
    grid = np.empty(array.numblocks, object)
    for place, chunk in zip(np.ndindex(*array.numblocks), chunks, strict=True):
        grid[place] = chunk
    finish, arguments = array.__dask_postcompute__()
    return finish(grid.tolist() if grid.ndim else chunks, *arguments)


def _fetched(array: da.Array, client: Any) -> da.Array:
    """An array for this process to compute, whose chunks it fetches one by one from a cluster."""
    name = f"fetched-{array.name}"
    chunks = array.to_delayed(optimize_graph=False)
    graph = {}
    for place, chunk in zip(np.ndindex(*array.numblocks), chunks.flat, strict=True):
        graph[name, *place] = Task((name, *place), partial(chunk.compute, scheduler=client))
    return da.Array(graph, name, array.chunks, array.dtype)


def _as_type(kind: type[xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    copy = dataset.copy(deep=False)
    copy.__class__ = kind
    return copy


def _with_late_attrs(results: list[Any], finish: Callable[..., xr.Dataset], *arguments: Any) -> xr.Dataset:
    *variables, (late,) = results
    features = finish(variables, *arguments)
    return features.assign_attrs(_with_late(features.attrs, late))


def _with_late(attrs: dict[Any, Any], late: dict[str, Any]) -> dict[Any, Any]:
    return attrs | late | {"warnings": [*attrs.get("warnings", []), *late["warnings"]]}


def _persisted(
    graph: Mapping[Any, Any],
    pending: Pending,
    rebuild: Callable[..., xr.Dataset],
    *arguments: Any,
    **options: Any,
) -> xr.Dataset:
    rebuild_late, late_arguments = pending.late_attrs.__dask_postpersist__()
    late_attrs = rebuild_late(graph, *late_arguments, **options)
    return with_pending(
        rebuild(graph, *arguments, **options), replace(pending, late_attrs=late_attrs, planned=None)
    )
