"""A planned pass, and the tasks that are added to its graph."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from oocore.intermediate import Exchange, Place
from oocore.metrics.split import Refusal
from oocore.metrics.summary import Summary
from oocore.stream.chunk_plan import Piece


@dataclass(frozen=True)
class Pass:
    """A pass that is planned, and has read nothing yet."""

    result: Delayed
    #: The keys of the tasks that mark its progress.
    steps: list[Any]
    source_name: str | None
    #: Where its tasks put intermediate data.
    places: list[Place]
    #: The features that each task of the pass reduces.
    panels: list[list[Piece]]
    #: For each summary that sets something aside, a task for what it set aside in each panel.
    asides: Mapping[Summary, list[TaskRef]]


class Layer:
    """Collects the tasks of one layer of a graph, under fresh keys."""

    def __init__(self) -> None:
        self.token = uuid4().hex
        self.tasks: dict[Any, Any] = {}

    def add(self, kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task. An argument that is a `TaskRef` stands for that task's result."""
        key = self._new_key(kind)
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def share(self, kind: str, value: Any) -> TaskRef:
        """Add a value that many tasks need, so that a cluster is sent it once."""
        key = self._new_key(kind)
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def exchange(self, place: Place, senders: Sequence[TaskRef], n_receivers: int) -> Exchange:
        """Add the tasks that deliver the parcels which the senders have packed."""
        exchange = place.exchange(senders, n_receivers)
        self.tasks.update(exchange.tasks)
        return exchange

    def ending_in(self, last: TaskRef, dependency: Any) -> Delayed:
        """One task's result, as a graph of this layer on top of what it depends on."""
        graph = HighLevelGraph.from_collections(self.token, dict(self.tasks), [dependency])
        return Delayed(last.key, graph, layer=self.token)

    def _new_key(self, kind: str) -> tuple[str, int]:
        return f"oocore-{kind}-{self.token}", len(self.tasks)


class TasksAfterPass(Layer):
    """Tasks that follow a pass in the same graph, so that its result never leaves the workers."""

    def __init__(self, planned: Pass) -> None:
        super().__init__()
        self.planned = planned
        self.pass_result = TaskRef(planned.result.key)
        self.steps = list(planned.steps)
        self.places = list(planned.places)

    def follow(self, kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task for one part of the pass. If that part was refused, the task hands the refusal on."""
        return self.add(kind, _unless_refused, function, *arguments)

    def step(self, kind: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """As `follow`, for a task that counts as progress."""
        task = self.follow(kind, function, *arguments)
        self.steps.append(task.key)
        return task

    def use(self, place: Place) -> None:
        """Have a place for intermediate data cleared when the tasks end."""
        if place not in self.places:
            self.places.append(place)

    def up_to(self, last: TaskRef) -> Pass:
        """The whole plan, whose result is now that of this task."""
        result = self.ending_in(last, self.planned.result)
        return replace(self.planned, result=result, steps=self.steps, places=self.places)


def together(*results: Any) -> tuple[Any, ...]:
    """A task that gathers the results of others."""
    return results


def _unless_refused(function: Callable[..., Any], *arguments: Any) -> Any:
    for argument in arguments:
        for item in argument if isinstance(argument, list) else [argument]:
            if isinstance(item, Refusal):
                return item
    return function(*arguments)
