"""The arguments that several commands share."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated

from typer import Argument, BadParameter, Option

Paths = Annotated[
    list[str],
    Argument(metavar="PATH...", help="A file, store or URL; or a file for each group.", show_default=False),
]
Groups = Annotated[
    str | None,
    Option("--groups", "-g", metavar="NAME", help="The column of labels. A:B crosses two columns."),
]
Tests = Annotated[
    list[str] | None,
    Option(
        "--test",
        "-t",
        metavar="NAME",
        help="Such as one-pass, energy or mmd:null=three-cumulant. Repeatable.",
    ),
]
Missing = Annotated[str, Option(metavar="raise|drop|impute", help="What to do about NaN and infinity.")]
Standardize = Annotated[bool, Option("--standardize", help="Divide each feature by its standard deviation.")]
Resamples = Annotated[int, Option(metavar="N", help="The number of random relabellings.")]
Seed = Annotated[int | None, Option(metavar="N", help="Repeats a run. One is drawn and shown if not given.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="The scheduler of a Dask cluster to run on.")
]
Progress = Annotated[
    bool | None,
    Option("--progress/--no-progress", help="Show a bar. By default, for long work in a terminal."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")]
Top = Annotated[int, Option(metavar="N", min=1, help="The number of rows to print.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output that exists.")]
OutputStorageOptions = Annotated[
    str | None,
    Option(metavar="JSON", help="Options for fsspec, for an output's URL. By default, --storage-options."),
]


def _named(path: str | None) -> str | None:
    if path == "":
        raise BadParameter("the path is empty.")
    return path


def output(what: str) -> object:
    return Option("--output", "-o", metavar="PATH|URL", help=what, callback=_named)


def further_output(kind: str, what: str) -> object:
    return Option(metavar=kind, help=what, callback=_named)


Store = Annotated[str | None, output("Save the result as a Zarr store.")]


def with_parameters(
    command: Callable[..., None], parameters: Iterable[inspect.Parameter]
) -> Callable[..., None]:
    """Declare the parameters of a command that takes any keywords, so that Typer makes a flag of each."""
    by_keyword = [item.replace(kind=item.KEYWORD_ONLY) for item in parameters]
    command.__signature__ = inspect.Signature(by_keyword)  # type: ignore[attr-defined]
    command.__annotations__ = {item.name: item.annotation for item in by_keyword}
    return command
