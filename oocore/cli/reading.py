"""The options of `open_data`, declared once and added to every command that reads data."""

import inspect
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Option

import oocore
from oocore.cli.session import say
from oocore.errors import InputError


def _option(metavar: str, what: str) -> Any:
    return Option(metavar=metavar, help=what)


@dataclass(frozen=True)
class Reading:
    samples: Annotated[str | None, _option("SHEET", "A sample sheet, joined by id.")] = None
    variable: Annotated[str | None, _option("NAME", "The variable, layer or worksheet.")] = None
    sample_dim: Annotated[str | None, _option("NAME", "The dimension that runs over the samples.")] = None
    orientation: Annotated[str | None, _option("rows|columns", "Where a table's samples are.")] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a table's first row is names.")
    ] = None
    annotations: Annotated[str | None, _option("A,B", "Columns that are not measurements.")] = None
    decimal: Annotated[str | None, _option("MARK", "A table's decimal mark.")] = None
    missing_value: Annotated[str | None, _option("TEXT", "A further code for a missing value.")] = None
    mask: Annotated[str | None, _option("NIFTI", "Keep only the voxels inside this mask.")] = None
    transform: Annotated[str | None, _option("log1p|log-cpm", "Transform counts first.")] = None
    storage_options: Annotated[str | None, _option("JSON", "Options for fsspec, for a URL.")] = None

    def keywords(self, *columns: str | None) -> dict[str, Any]:
        """The keywords of `open_data`, given the columns that hold groups and strata."""
        try:
            storage = json.loads(self.storage_options or "null")
        except ValueError:
            storage = ""
        if not isinstance(storage, dict | None):
            raise InputError("""--storage-options must be a JSON object, such as '{"anon": true}'.""")
        return asdict(self) | {"storage_options": storage, "groups": [name for name in columns if name]}

    def open(self, paths: list[str], *columns: str | None) -> Any:
        """Open the data, and say what was read."""
        data = oocore.open_data(source_of(paths), **self.keywords(*columns))
        for note in data.attrs["notes"]:
            say(note)
        return data


def source_of(paths: list[str]) -> str | list[str]:
    return paths[0] if len(paths) == 1 else paths


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's parameter `reading` into an option for each of its fields."""
    options = inspect.signature(Reading).parameters
    own = [item for name, item in inspect.signature(command).parameters.items() if name != "reading"]
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (*own, *options.values())]

    @wraps(command)
    def with_reading(**given: Any) -> None:
        command(reading=Reading(**{name: given.pop(name) for name in options}), **given)

    with_reading.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_reading.__annotations__ = {item.name: item.annotation for item in parameters}
    return with_reading
