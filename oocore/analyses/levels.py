"""Runs an analysis on a study, or on each level of `split_by`, with one read of the data either way."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any, TypeVar

import pandas as pd
from dask.task_spec import TaskRef

from oocore.errors import InputError, StudyWarning, warn
from oocore.metrics.split import Refusal
from oocore.stream.held import Held, Here, Job, run_job
from oocore.stream.tasks import TasksAfterPass, together
from oocore.study import reading
from oocore.study.reading import Request
from oocore.study.record import each_once
from oocore.study.study import Study

Result = TypeVar("Result")


class Levels:
    """The levels of a study that can still be tested. Without `split_by` there is one level, None."""

    def __init__(self, whole: Study) -> None:
        self.whole = whole
        self.column = whole.record.split_by
        self.studies = {None: whole} if self.column is None else whole.split()
        #: Why each of the others cannot.
        self.refusals: dict[Any, str] = {}
        self._n_reported = dict.fromkeys(self.studies, 0)

    def for_each(self, step: Callable[[Any], Result]) -> dict[Any, Result]:
        """Take a step in each level that is left. A level in which it raises an InputError drops out."""
        if self.column is None:
            return {None: step(None)}
        results = {}
        refused = {}
        for level, study in self.studies.items():
            if level in self.refusals:
                continue
            try:
                with study.record.keeping_warnings():
                    results[level] = step(level)
            except InputError as error:
                refused[level] = str(error)
        self.refusals |= refused
        if not results:
            raise no_level_left(self.column, self.refusals)
        warn(*level_warnings(self.column, refused, {level: self._new_warnings(level) for level in results}))
        return results

    def summarise_records(self) -> None:
        """Give the whole study's record what holds over all the levels that were tested."""
        if self.column is None:
            return
        records = [study.record for level, study in self.studies.items() if level not in self.refusals]
        whole = self.whole.record
        whole.approximate = any(record.approximate for record in records)
        whole.relabelling = _shared_sentence([record.relabelling for record in records])
        whole.n_unmatched = sum(record.n_unmatched for record in records)
        whole.replicates = _shared_sentence([record.replicates for record in records])
        whole.n_dropped = max(record.n_dropped for record in records)
        whole.n_imputed = max(record.n_imputed for record in records)
        if whole.n_features is not None:
            whole.n_features = min(record.n_features or 0 for record in records)

    def _new_warnings(self, level: Any) -> list[StudyWarning]:
        found = self.studies[level].record.warnings
        new = found[self._n_reported[level] :]
        self._n_reported[level] = len(found)
        return new


def _shared_sentence(sentences: list[str | None]) -> str | None:
    """What the levels' records say, or what the first says if they differ."""
    distinct = list(dict.fromkeys(filter(None, sentences)))
    if len(distinct) > 1:
        return f"It differs between the levels. In the first: {distinct[0]}"
    return distinct[0] if distinct else None


def level_warnings(
    column: str, refusals: Mapping[Any, str], found: Mapping[Any, list[StudyWarning]]
) -> list[StudyWarning]:
    """The warnings of the levels, and why some have no result, each once with the levels that it is about."""
    refused = {level: [StudyWarning(f"Nothing was tested. {reason}")] for level, reason in refusals.items()}
    return each_once({**refused, **found}, f" of {column!r}")


def no_level_left(column: str, refusals: Mapping[Any, str]) -> InputError:
    level, reason = next(iter(refusals.items()))
    if len(set(refusals.values())) == 1:
        return InputError(f"No level of {column!r} can be tested. {reason}")
    return InputError(f"No level of {column!r} can be tested. For {str(level)!r}: {reason}")


class TableAnalysis(ABC):
    """An analysis of one study that gives a table. Making one checks all that can be, and reads nothing."""

    request: Request

    def after_pass(self, tasks: TasksAfterPass, measured: TaskRef) -> TaskRef:
        """Add the tasks that should run beside the data, and return the one whose result `finish` takes."""
        return measured

    @abstractmethod
    def finish(self, held: Held) -> pd.DataFrame:
        """The table, with the analysis's own facts in its attrs. Saved distances give it a `Measured`."""

    @staticmethod
    def facts_of_all(facts: list[dict[Any, Any]]) -> dict[Any, Any]:
        """The facts of a split study, given those of its levels. By default, those that all share."""
        return {name: value for name, value in facts[0].items() if all(each[name] == value for each in facts)}


def tabulate(study: Study, kind: Callable[[Study], TableAnalysis], title: str) -> pd.DataFrame:
    """Run an analysis. Its table carries the record, and has an outer index level for `split_by`."""
    levels = Levels(study)
    analyses = levels.for_each(lambda level: kind(levels.studies[level]))

    def read_and_finish(job: Job) -> dict[Any, pd.DataFrame]:
        results = dict(zip(analyses, _read(study, list(analyses.values()), title, job), strict=True))
        return levels.for_each(lambda level: analyses[level].finish(results[level].then(_unless_refused)))

    tables = run_job(read_and_finish)
    facts = {level: table.attrs for level, table in tables.items()}
    if levels.column is None:
        tables[None].attrs = study.record.as_dict() | facts[None]
        return tables[None]

    levels.summarise_records()
    table = _stacked(tables, levels)
    shared = next(iter(analyses.values())).facts_of_all(list(facts.values()))
    by_level = {level: levels.studies[level].record.as_dict() | own for level, own in facts.items()}
    table.attrs = study.record.as_dict() | shared | {"by_level": SharedFacts(by_level)}
    return table


class SharedFacts(dict[Any, Any]):
    """A large entry of a table's attrs. pandas copies those deeply at every step, which can take seconds."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "SharedFacts":
        return self


def _read(study: Study, analyses: list[TableAnalysis], title: str, job: Job) -> list[Held]:
    """For each analysis, what it needs to finish."""
    requests = [analysis.request for analysis in analyses]
    if study.stored:
        return [Here(measured) for measured in reading.look_up(requests)]
    tasks, measured = reading.plan_reading(requests)
    outputs = [analysis.after_pass(tasks, own) for analysis, own in zip(analyses, measured, strict=True)]
    results = reading.compute_and_hold(study, tasks, tasks.add("results", together, *outputs), title, job)
    return [results.then(itemgetter(number)) for number in range(len(analyses))]


def _unless_refused(result: Any) -> Any:
    if isinstance(result, Refusal):
        raise InputError(result.reason)
    return result


def _stacked(tables: dict[Any, pd.DataFrame], levels: Levels) -> pd.DataFrame:
    """The levels' tables as one. A level that was not tested has the others' rows, filled with NaN."""
    for table in tables.values():
        table.attrs = {}
    tested = pd.concat(list(tables.values()))
    untested = tested.iloc[:0].reindex(tested.index.unique())
    parts = [tables.get(level, untested) for level in levels.studies]
    outer = [level for level, part in zip(levels.studies, parts, strict=True) for _ in range(len(part))]
    table = pd.concat(parts)
    index = [pd.Index(outer, name=levels.column, tupleize_cols=False), table.index]
    return table.set_axis(pd.MultiIndex.from_arrays(index))
