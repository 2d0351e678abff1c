"""The tasks that take a batch of comparisons from the figures of the pass to their outcomes."""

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
from oocore.methods.features.joint import JointTest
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
class _Pick:
    """Finds a comparison among a task's inputs: which summary of the pass has it, and as which test."""

    source: int
    number: int
    #: If the summary is a joint test, those of its samples that the comparison is over.
    rows: np.ndarray | slice | None

    @classmethod
    def of(cls, place: Place, sources: dict[Summary, int]) -> "_Pick":
        summary = place.summary
        rows: np.ndarray | slice | None = None
        if isinstance(summary, JointTest):
            rows = slice(None) if summary.against_rest else summary.rows(place.number)
        return cls(sources[summary], place.number, rows)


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

        # The comparisons of a joint test have one place in the pass between them.
        sources = list({place.summary: place for _, place in planned}.values())
        order = {source.summary: number for number, source in enumerate(sources)}
        picks = [_Pick.of(member[1], order) if member else None for member in members]
        measured = self.tasks.add(
            "measured", _own_measured, List(*(each.measured for each in sources)), picks
        )
        totals = self.call(_total, measured)
        figures = [self._figures(sources, picks, totals, block) for block in range(len(self.blocks))]
        outcomes = outcomes_in_blocks(self.call, first.test, tests, figures, totals)
        if first.maps:
            # A map is whole, so this batch is one comparison in one block.
            outcome = self.tasks.add("outcome", getitem, outcomes[0], 0)
            enhanced = first.maps.enhanced(self.tasks, first.test, outcome)
            outcomes = [self.tasks.add("outcomes", Each, List(enhanced))]
        return Batch(outcomes, findings_in_blocks(self.call, judges, measured, outcomes, self.blocks))

    def _figures(
        self, sources: list[Place], picks: list[_Pick | None], totals: TaskRef, block: int
    ) -> TaskRef:
        """The task that lays out each comparison's figures of one block."""
        numbers: list[list[int]] = [[] for _ in sources]
        for pick in filter(None, picks):
            numbers[pick.source].append(pick.number)
        parts = [
            List(*(self._part(source.summary, own, panel, block) for panel in self.panels_of[block]))
            for source, own in zip(sources, numbers, strict=True)
        ]
        return self.tasks.add("figures", _laid_out, List(*parts), picks, totals, self.blocks[block])

    def _part(self, summary: Summary, numbers: list[int], panel: int, block: int) -> TaskRef:
        """What a panel has measured for one chunk. The rest is cut off first, where the panel is."""
        aside = self.tasks.planned.asides[summary][panel]
        has_all_tests = not isinstance(summary, JointTest) or len(numbers) == len(summary.tests)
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


def _own_measured(sources: list[Measured | Refusal], picks: list[_Pick | None]) -> Each:
    return Each(_NOT_PLANNED if pick is None else _picked(sources[pick.source], pick) for pick in picks)


def _picked(measured: Measured | Refusal, pick: _Pick) -> Measured | Refusal:
    """What the pass has measured for one comparison, which may be one of the tests of a joint test."""
    if isinstance(measured, Refusal) or pick.rows is None:
        return measured
    values, positions = measured.results["probe"]
    total = measured.results["test"][pick.number]
    own = measured.with_results(test=total, probe=(values[pick.rows], positions))
    return own if measured.tallies is None else replace(own, tallies=measured.tallies[:, pick.rows])


def _total(measured: Measured) -> Total:
    return measured.results["test"]


def _cut(aside: dict[int, Figures], numbers: list[int], block: range) -> dict[int, Figures]:
    parts = {}
    for number in aside.keys() & numbers:
        positions, values = aside[number]
        inside = (positions >= block.start) & (positions < block.stop)
        parts[number] = Figures(positions[inside], values.compress(inside, axis=1))
    return parts


def _laid_out(
    parts: list[list[dict[int, Figures]]], picks: list[_Pick | None], totals: Each, block: range
) -> Each:
    """`parts` holds, for each summary and each panel, the figures by the number of their test."""
    results = Each()
    for pick, total in zip(picks, totals, strict=True):
        if pick is None or isinstance(total, Refusal):
            results.append(total)
            continue
        own = [part[pick.number] for part in parts[pick.source] if pick.number in part]
        results.append(in_order(own, block, total.n_figures))
    return results
