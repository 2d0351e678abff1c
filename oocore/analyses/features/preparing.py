"""The passes that come before the test: those that find the weights of voom, of groups or of relatives."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

from oocore.analyses.features.comparisons import Comparisons, Key
from oocore.errors import InputError
from oocore.io.base.reach import within_reach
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
    values = within_reach(data.data)
    # What was sent to the workers is held already, and can be sent again if one dies.
    if values is data.data:
        values = hold(values, data.attrs.get("source"))
    return replace(study, data=data.copy(deep=False, data=values))


def prepare_all(
    comparisons: Comparisons, steps: dict[Key, Generator[Summary, Any, Prepared]]
) -> dict[Key, Prepared]:
    """Take every comparison's steps together, so that each pass that they ask for serves them all."""
    prepared: dict[Key, Prepared] = {}
    results: dict[Key, Measured | Refusal] = {}

    def next_summary(key: Key) -> Summary | None:
        if key in prepared:
            return None
        result = results.get(key)
        if isinstance(result, Refusal):
            raise InputError(result.reason)
        try:
            return steps[key].send(None if result is None else result.results["step"])
        except StopIteration as finished:
            prepared[key] = finished.value
            return None

    while wanted := {
        key: each for key, each in comparisons.for_each(next_summary).items() if each is not None
    }:
        requests = [
            Request(comparisons.studies[key], {"step": each}, tallies=False) for key, each in wanted.items()
        ]
        tasks, measured = reading.plan_reading(requests)
        found = reading.compute(
            comparisons.whole, tasks, tasks.add("results", together, *measured), "Finding weights"
        )
        results = dict(zip(wanted, found, strict=True))
    return prepared
