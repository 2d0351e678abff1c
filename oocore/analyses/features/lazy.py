"""A lazy result whose record is completed when it is computed.

Some warnings and counts are known only after the pass, and an ordinary lazy Dataset has its attributes
already. So the result is a Dataset that computes those facts along with its variables.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import TaskRef

from oocore.errors import StudyWarning, raise_warning
from oocore.stream.progress import progress_bar
from oocore.stream.running import run, running, warn_from_task
from oocore.stream.tasks import Pass, TasksAfterPass
from oocore.study.record import Record

_PENDING = "oocore_pending"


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

    @classmethod
    def of(cls, tasks: TasksAfterPass, gathered: TaskRef, record: Record) -> tuple["Pending", Delayed]:
        """From the task that gives the arrays and the `LateFacts`. The arrays come back as a Delayed."""
        announcer = _Announcer(record.formula is not None)
        shared = tasks.share("announcer", announcer)
        arrays = tasks.add("announced", _Announcer.announce, shared, gathered)
        planned = tasks.up_to(tasks.add("record", _Announcer.late_attrs, shared, gathered))
        graph = planned.result.dask
        return cls(planned.result, planned, announcer), Delayed(arrays.key, graph, layer=tasks.token)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pending":
        return self


def with_pending(features: xr.Dataset, pending: Pending) -> xr.Dataset:
    """The lazy features as a Dataset that adds the pending facts to its attributes when it is computed."""
    lazy = _as_type(LazyFeatures, features)
    lazy.encoding = features.encoding | {_PENDING: pending}
    return lazy


class LazyFeatures(xr.Dataset):
    """A Dataset in every way. Once it is computed it is a plain one, with the whole record in its attrs."""

    __slots__ = ()

    def load(self, *, progress: bool | None = None, **options: Any) -> Self:
        """Compute the variables in place. `progress` is as in `compare`, and other keywords go to Dask."""
        pending = self._pending()
        if pending is None:
            return super().load(**options)
        pending.announcer.silent = True
        try:
            computed = self._computed(pending.planned, progress, options)
        finally:
            pending.announcer.silent = False
        known = self.attrs.get("warnings", [])
        for name, variable in self.variables.items():
            if variable.chunks is not None:
                variable.data = computed.variables[name].data
        self.attrs = computed.attrs
        self.encoding = computed.encoding
        self.__class__ = xr.Dataset  # type: ignore[assignment]
        if pending.planned is not None:
            for text in computed.attrs["warnings"][len(known) :]:
                raise_warning(text)
        return self

    def persist(self, **options: Any) -> Self:
        return dask.persist(self, **options)[0]

    def to_zarr(self, *arguments: Any, **options: Any) -> Any:
        """Write the result with its whole record. Only with ``compute=False`` is it written as it stands."""
        dataset = self.compute() if options.get("compute", True) else self
        return xr.Dataset.to_zarr(dataset, *arguments, **options)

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

    def _computed(self, planned: Pass | None, progress: bool | None, options: dict[str, Any]) -> xr.Dataset:
        if planned is None:
            return dask.compute(self, **options)[0]
        if options:
            with running(planned):
                return dask.compute(self, **options)[0]
        with progress_bar("Testing features", progress) as advance:
            return run(planned, self, advance)


def _as_type(kind: type[xr.Dataset], dataset: xr.Dataset) -> xr.Dataset:
    copy = dataset.copy(deep=False)
    copy.__class__ = kind
    return copy


def _with_late_attrs(results: list[Any], finish: Callable[..., xr.Dataset], *arguments: Any) -> xr.Dataset:
    *variables, (late,) = results
    features = finish(variables, *arguments)
    return features.assign_attrs(late, warnings=[*features.attrs.get("warnings", []), *late["warnings"]])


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
