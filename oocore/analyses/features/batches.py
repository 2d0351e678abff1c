"""The tasks that take a batch of comparisons from the figures of the pass to their outcomes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef

from oocore.analyses.features.chunks import ResultChunks
from oocore.analyses.features.judging import findings_in_blocks
from oocore.analyses.features.planning import Place, Planned
from oocore.methods.features.base import Figures, Outcome, Total
from oocore.methods.features.concluding import in_order, outcomes_in_blocks
from oocore.metrics import Summary
from oocore.metrics.split import Refusal
from oocore.stream import sized
from oocore.stream.tasks import TasksAfterPass
from oocore.study.measured import Measured

sized(Outcome)
sized(Total)

_NOT_PLANNED = Refusal("It was refused before the pass.")


class Each(list[Any]):
    """Holds a value for each comparison of a batch, or the `Refusal` that stands in for it."""


@dataclass(frozen=True, eq=False)
class Batch:
    """The tasks whose results are an `Each`: of the outcomes in each block, and of the findings."""

    outcomes: list[TaskRef]
    findings: TaskRef


class BatchPlanner:
    """Adds the tasks of each batch. One task takes a step for all its comparisons, since those are small."""

    def __init__(self, tasks: TasksAfterPass, chunks: ResultChunks) -> None:
        self.tasks = tasks
        self.blocks = chunks.blocks
        self.panels_of: list[list[int]] = [[] for _ in self.blocks]
        self.blocks_of = chunks.blocks_reached(tasks.planned.panels)
        for panel, blocks in enumerate(self.blocks_of):
            for block in blocks:
                self.panels_of[block].append(panel)

    def call(self, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a step, which is taken for each comparison with its own entry of every task's result."""
        given = [List(*each) if isinstance(each, list) else each for each in arguments]
        return self.tasks.add(function.__name__.strip("_"), _for_each, function, *given)

    def add(self, members: Sequence[tuple[Planned, Place] | None]) -> Batch | None:
        """Add a batch, in which None is a comparison that was refused. If all were, there is no batch."""
        planned = [member for member in members if member is not None]
        if not planned:
            return None
        first, _ = planned[0]
        tests = self.tasks.share("tests", Each(each[0].test if each else _NOT_PLANNED for each in members))
        judges = self.tasks.share("judges", Each(each[0].judge if each else _NOT_PLANNED for each in members))

        places = [member[1] if member else None for member in members]
        measured = self._measured(places)
        totals = self.call(_total, measured)
        figures = [self._figures(places, totals, number) for number in range(len(self.blocks))]
        outcomes = outcomes_in_blocks(self.call, first.test, tests, figures, totals)
        if first.maps:
            # A map is whole, so this batch is one comparison in one block.
            outcome = self.tasks.add("outcome", getitem, outcomes[0], 0)
            enhanced = first.maps.enhanced(self.tasks, first.test, outcome)
            outcomes = [self.tasks.add("outcomes", Each, List(enhanced))]
        return Batch(outcomes, findings_in_blocks(self.call, judges, measured, outcomes, self.blocks))

    def _measured(self, places: list[Place | None]) -> TaskRef:
        """The task that gives each comparison its own `Measured`."""
        sources = {place.summary: place.measured for place in places if place}
        order = {summary: number for number, summary in enumerate(sources)}
        picks = [(order[place.summary], place.number, place.rows) if place else None for place in places]
        return self.tasks.add("measured", _own_measured, List(*sources.values()), picks)

    def _figures(self, places: list[Place | None], totals: TaskRef, block: int) -> TaskRef:
        """The task that lays out each comparison's figures of one block."""
        numbers: dict[Summary, list[int]] = defaultdict(list)
        for place in filter(None, places):
            numbers[place.summary].append(place.number)
        parts = [
            List(*(self._part(summary, own, panel, block) for panel in self.panels_of[block]))
            for summary, own in numbers.items()
        ]
        order = {summary: number for number, summary in enumerate(numbers)}
        picks = [(order[place.summary], place.number) if place else None for place in places]
        return self.tasks.add("figures", _laid_out, List(*parts), picks, totals, self.blocks[block])

    def _part(self, summary: Summary, numbers: list[int], panel: int, block: int) -> TaskRef:
        """What a panel has measured for one chunk. The rest is cut off first, where the panel is."""
        aside = self.tasks.planned.asides[summary][panel]
        has_all_tests = len(numbers) == len(getattr(summary, "tests", [summary]))
        if has_all_tests and len(self.blocks_of[panel]) == 1:
            return aside
        return self.tasks.add("cut", _cut, aside, numbers, self.blocks[block])


def _for_each(function: Callable[..., Any], *arguments: Any) -> Each:
    """Take a step for each comparison. One that was refused hands its refusal on."""
    items = [item for each in arguments for item in (each if type(each) is list else [each])]
    varying = [item for item in items if isinstance(item, Each)]
    results = Each()
    for number in range(len(varying[0])):
        refusal = next((each[number] for each in varying if isinstance(each[number], Refusal)), None)
        results.append(refusal or function(*(_own(argument, number) for argument in arguments)))
    return results


def _own(argument: Any, number: int) -> Any:
    if isinstance(argument, Each):
        return argument[number]
    return [_own(item, number) for item in argument] if isinstance(argument, list) else argument


def _own_measured(sources: list[Measured | Refusal], picks: list[Any]) -> Each:
    results = Each()
    for pick in picks:
        measured = _NOT_PLANNED if pick is None else sources[pick[0]]
        if isinstance(measured, Measured) and pick[2] is not None:
            measured = _of_one_test(measured, *pick[1:])
        results.append(measured)
    return results


def _of_one_test(measured: Measured, number: int, rows: np.ndarray) -> Measured:
    """What a joint test's pass has measured for one of its tests, which is over these rows."""
    values, positions = measured.results["probe"]
    chosen = slice(None) if len(rows) == len(values) else rows
    own = measured.with_results(test=measured.results["test"][number], probe=(values[chosen], positions))
    return own if measured.tallies is None else replace(own, tallies=measured.tallies[:, chosen])


def _total(measured: Measured) -> Total:
    return measured.results["test"]


def _cut(aside: dict[int, Figures], numbers: list[int], block: range) -> dict[int, Figures]:
    parts = {}
    for number in aside.keys() & numbers:
        positions, values = aside[number]
        inside = (positions >= block.start) & (positions < block.stop)
        parts[number] = Figures(positions[inside], values.compress(inside, axis=1))
    return parts


def _laid_out(parts: list[list[dict[int, Figures]]], picks: list[Any], totals: Each, block: range) -> Each:
    results = Each()
    for pick, total in zip(picks, totals, strict=True):
        if isinstance(total, Refusal):
            results.append(total)
            continue
        source, number = pick
        own = [part[number] for part in parts[source] if number in part]
        results.append(in_order(own, block, total.n_figures))
    return results
