"""Tables of features, sets and groups, for a terminal, as JSON or in a file."""

import json
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from oocore.cli.session import say
from oocore.cli.writing import Writing


@dataclass(frozen=True)
class Ranking:
    """How a command shows its table, which has a row for each group, set or sample."""

    #: What the rows are, in the plural, and their key in the JSON object.
    noun: str
    json_key: str
    #: Puts the rows of most interest first.
    ranked: Callable[[Any], Any]
    #: The sentences above the rows of one level, from those rows and their record.
    title: Callable[[Any, dict[str, Any]], str]

    def print_and_write(
        self, table: Any, top: int, as_json: bool, output: str | None, writing: Writing
    ) -> None:
        """Print the top rows of each level, or all as JSON, and write the table if there is an output."""
        from oocore.report.text import print_table

        if as_json:
            counts = {f"n_{self.noun}": len(table), "n_significant": count_found(table)}
            print_json(self.ranked(table), counts | table.attrs, self.json_key)
        else:
            for heading, rows, record in levels_of(table):
                print_table(self.ranked(rows).head(top), heading + self.title(rows, record))
        write_rows(table, f"all {self.noun}", output, writing)


def write_rows(table: Any, what: str, output: str | None, writing: Writing) -> None:
    """Write the table and say so, if there is an output."""
    from oocore.io.export import write_table

    if output:
        write_table(table, output, **writing.keywords(output))
        say(f"Wrote {what} to {output}.")


def title_of(subject: str, n_found: int, n_tested: int, kind: str, adjust: str, seed: int) -> str:
    """A sentence on how many features or sets were found, which starts with what was tested."""
    return (
        f"{subject}: {n_found:,} of {n_tested:,} {kind} have an adjusted p-value of at most 0.05 "
        f"({adjust}; seed {seed})."
    )


def count_found(table: Any) -> int:
    """The rows of a table, or the features of a Dataset, whose adjusted p-value is at most 0.05."""
    return int((table["adjusted_pvalue"] <= 0.05).sum())


def print_json(table: Any, facts: Mapping[str, Any], kind: str) -> None:
    """Print one object with the facts, and the table's rows under `kind`."""
    from oocore.api.result import records

    rows = records(table.reset_index(allow_duplicates=True))
    print(json.dumps(_with_text_keys({**facts, kind: rows}), default=str))


def levels_of(table: Any) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """The parts of a table to print: for each, words to open its title with, its rows and its record.

    A table without `split_by` is one part. Of one with it, the levels that were tested are.
    """
    if "by_level" not in table.attrs:
        yield "", table, table.attrs
        return
    outer = table.index.get_level_values(0)
    for number, (level, record) in enumerate(table.attrs["by_level"].items()):
        if number:
            print()
        yield level_heading(record["split_by"], level), table[outer.isin([level])].droplevel(0), record


def level_heading(column: str, level: Any) -> str:
    return f"{column} {level}. "


def repeating_command(seed: int) -> str:
    """The command line that repeats this run, without the credentials that it may hold."""
    from oocore.io.base.paths import public_name

    secret_flags = ("--storage-options", "--output-storage-options")
    words = ["oocore"]
    for word in sys.argv[1:]:
        flag, equals, _ = word.partition("=")
        if equals and flag in secret_flags:
            word = f"{flag}=..."
        words.append("..." if words[-1] in secret_flags else public_name(word))
    has_seed = any(word.partition("=")[0] == "--seed" for word in words)
    return shlex.join(words if has_seed else [*words, "--seed", str(seed)])


def _with_text_keys(value: Any) -> Any:
    """JSON takes only text as keys, and labels may be of any type."""
    if isinstance(value, Mapping):
        return {str(key): _with_text_keys(item) for key, item in value.items()}
    return value
