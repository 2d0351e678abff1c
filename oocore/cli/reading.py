"""The options of `open_data`, declared once and added to every command that reads data."""

import inspect
import re
import secrets
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli.options import OutputStorageOptions, Overwrite, Seed, with_parameters
from oocore.cli.session import say, split
from oocore.cli.writing import Writing, parse_storage_options
from oocore.errors import InputError

_WHERE = re.compile(
    r'\s*(?:"(?P<quoted>[^"]+)"\s*|(?P<column>[^<>=]+?))(?P<operator><=|>=|==|!=|<|>|=)(?P<values>.*)'
)


def _option(metavar: str, what: str) -> Any:
    return Option(metavar=metavar, help=what)


@dataclass(frozen=True)
class Reading:
    samples: Annotated[list[str] | None, _option("SHEET", "A sample sheet, joined by id. Repeatable.")] = None
    drop_unlisted: Annotated[
        bool, Option("--drop-unlisted", help="Leave out samples that a sheet has no row for.")
    ] = False
    variable: Annotated[str | None, _option("NAME", "The variable, layer or worksheet.")] = None
    sample_dim: Annotated[str | None, _option("NAME", "The dimension that runs over the samples.")] = None
    orientation: Annotated[str | None, _option("rows|columns", "Where a table's samples are.")] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a table's first row is names.")
    ] = None
    annotations: Annotated[str | None, _option("A,B", "Columns that are not measurements.")] = None
    measurements: Annotated[str | None, _option("A,B*", "Columns that are measurements after all.")] = None
    exclude: Annotated[str | None, _option("A,B*", "Features to leave out, such as ERCC-*.")] = None
    quantity: Annotated[str | None, _option("NAME", "Which of each sample's values, such as TPM.")] = None
    long: Annotated[str | None, _option("SAMPLE,FEATURE", "The key columns of a long table.")] = None
    per_file: Annotated[str | None, _option("sample|group", "What each of several files holds.")] = None
    unshared: Annotated[str | None, _option("zero|drop", "For features that only some files have.")] = None
    distances: Annotated[
        bool | None, Option("--distances/--no-distances", help="Whether a square table is of distances.")
    ] = None
    decimal: Annotated[str | None, _option("MARK", "A table's decimal mark.")] = None
    missing_value: Annotated[str | None, _option("TEXT", "A further code for a missing value.")] = None
    mask: Annotated[str | None, _option("NIFTI", "Keep only the voxels inside this mask.")] = None
    where: Annotated[
        list[str] | None,
        _option("CONDITION", 'Keep only these samples, as in cell_type=B,T or "age>=50". Repeatable.'),
    ] = None
    aggregate: Annotated[
        str | None, _option("A,B", "Sum the samples into one for each combination of these columns.")
    ] = None
    transform: Annotated[
        str | None,
        _option("NAME", "For counts: thin, log-median-ratio, log-cpm or log1p. For intensities: log2."),
    ] = None
    storage_options: Annotated[str | None, _option("JSON", "Options for fsspec, for a URL.")] = None
    #: The command's own seed, so that one seed repeats both the thinning and the test.
    rng: int | None = None

    def keywords(self, *columns: str | None) -> dict[str, Any]:
        """The keywords of `open_data`, given the columns that hold groups, strata and the like."""
        return asdict(self) | {
            "samples": source_of(self.samples) if self.samples else None,
            "storage_options": parse_storage_options(self.storage_options),
            "groups": [name for name in columns if name],
            "where": parse_where(self.where) if self.where else None,
            "aggregate": split(self.aggregate),
        }

    def open(self, paths: list[str], *columns: str | None) -> Any:
        """Open the data, and say what was read."""
        data = oocore.open_data(source_of(paths), **self.keywords(*columns))
        for note in data.attrs["notes"]:
            say(note)
        return data


def parse_where(flags: list[str]) -> dict[str, list[str]]:
    """The mapping that `open_data` takes, from flags such as ``cell_type=B,T`` and ``age>=50``."""
    where: dict[str, list[str]] = {}
    for flag in flags:
        parts = _WHERE.fullmatch(flag)
        values = split(parts["values"]) if parts else None
        if parts is None or not values:
            raise InputError(
                f"--where needs a column, an operator and a value, and it got {flag!r}. Write "
                '--where cell_type=B,T or --where "age>=50". The quotes keep < and > from the shell.'
            )
        wanted = where.setdefault(parts["quoted"] or parts["column"].strip(), [])
        operator = parts["operator"]
        for place, value in enumerate(values):
            # In "age>=50,<65" the second bound has its own operator.
            is_further_bound = place > 0 and operator[0] in "<>" and value.startswith(("<", ">", "!="))
            wanted.append(value if operator == "=" or is_further_bound else operator + value)
    return where


def source_of(paths: list[str]) -> str | list[str]:
    return paths[0] if len(paths) == 1 else paths


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter `reading` into an option for each of its fields, and so any `writing`."""
    options = {name: item for name, item in inspect.signature(Reading).parameters.items() if name != "rng"}
    declared = inspect.signature(command).parameters
    own = {name: item for name, item in declared.items() if name not in ("reading", "writing")}
    every = own | options | {"seed": own.get("seed", _flag("seed", Seed, None))}
    if "writing" in declared:
        every["overwrite"] = _flag("overwrite", Overwrite, False)
        every["output_storage_options"] = _flag("output_storage_options", OutputStorageOptions, None)

    @wraps(command)
    def with_reading(**given: Any) -> None:
        thins = given["transform"] == "thin"
        if thins and given["seed"] is None:
            given["seed"] = secrets.randbelow(2**32)
        reading = Reading(**{name: given[name] for name in options}, rng=given["seed"] if thins else None)
        arguments = {name: given[name] for name in own}
        if "writing" in declared:
            arguments["writing"] = _writing(given, reading)
        command(reading=reading, **arguments)

    return with_parameters(with_reading, every.values())


def _flag(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _writing(given: dict[str, Any], reading: Reading) -> Writing:
    inputs = [*given["paths"], *(reading.samples or []), reading.mask]
    return Writing(
        given["overwrite"],
        parse_storage_options(given["output_storage_options"], "--output-storage-options"),
        parse_storage_options(reading.storage_options),
        tuple(filter(None, inputs)),
    )
