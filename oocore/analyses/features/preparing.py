"""The passes that come before the test: those that find the weights of voom, of groups or of relatives."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

from oocore.analyses.levels import Levels
from oocore.errors import InputError
from oocore.methods.features.choice import Prepared
from oocore.metrics import Summary
from oocore.metrics.split import Refusal
from oocore.stream.running import hold
from oocore.stream.tasks import together
from oocore.study import reading
from oocore.study.measured import Measured
from oocore.study.reading import Request
from oocore.study.study import Study

# Counts of up to this many bytes are read once and held, since voom goes over them four times.
_MOST_HELD = 2**28


def with_data_held(study: Study) -> Study:
    """The study with its values in memory, or in that of a cluster, if they are few enough."""
    data = study.measurements
    if data.nbytes > _MOST_HELD:
        return study
    return replace(study, data=data.copy(deep=False, data=hold(data.data, data.attrs.get("source"))))


def prepare_levels(
    levels: Levels, steps: dict[Any, Generator[Summary, Any, Prepared]]
) -> dict[Any, Prepared]:
    """Take every level's steps together, so that each pass that they ask for serves them all."""
    prepared: dict[Any, Prepared] = {}
    results: dict[Any, Measured | Refusal] = {}

    def next_summary(level: Any) -> Summary | None:
        if level in prepared:
            return None
        result = results.get(level)
        if isinstance(result, Refusal):
            raise InputError(result.reason)
        try:
            return steps[level].send(None if result is None else result.results["step"])
        except StopIteration as finished:
            prepared[level] = finished.value
            return None

    while wanted := {
        level: each for level, each in levels.for_each(next_summary).items() if each is not None
    }:
        requests = [
            Request(levels.studies[level], {"step": each}, tallies=False) for level, each in wanted.items()
        ]
        tasks, measured = reading.plan_reading(requests)
        found = reading.compute(
            levels.whole, tasks, tasks.add("results", together, *measured), "Finding weights"
        )
        results = dict(zip(wanted, found, strict=True))
    return {level: prepared[level] for level in steps if level in prepared}
