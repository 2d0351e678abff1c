"""What the user asked to open, as every reader receives it."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from oocore.errors import InputError, warn

TABLE_OPTIONS = ("orientation", "annotations", "measurements", "quantity", "long", "decimal", "header")


def option(name: str, value: str) -> str:
    """An option as both Python and the command line spell it."""
    word = value if value and " " not in value else f'"{value}"'
    return f'{name}="{value}" (--{name.replace("_", "-")} {word})'


class OrientationError(InputError):
    """Nothing shows whether a table's samples are its rows or its columns."""


class QuantityError(InputError):
    """Each sample has several columns, and the choice among them is the user's."""


@dataclass(eq=False)
class Sheet:
    """A table with a row for each sample, and the name that messages give it."""

    name: str
    frame: pd.DataFrame
    #: "categorical" or "numeric", for the columns whose type the sheet declares.
    types: dict[str, str] = field(default_factory=dict)
    #: The decimal mark, where it was given or some of the numbers show it.
    decimal: str | None = None
    delimiter: str = "\t"
    #: Whether its format has no ids, and is defined to follow the order of the samples.
    is_ordered: bool = False


@dataclass
class Request:
    """The source's name, the options of `open_data`, and the notes made while reading."""

    name: str
    #: The sheet that shows how the data lies. Of several, it is the longest.
    sheet: Sheet | None = None
    #: The paths of all sheets, which a pattern of files must not take for data.
    sheet_paths: tuple[str, ...] = ()
    drop_unlisted: bool = False
    variable: str | None = None
    sample_dim: str | None = None
    storage_options: dict[str, Any] | None = field(default=None, repr=False)
    #: The URL of a remote file with any secrets, which the files that it names need too.
    url: str | None = field(default=None, repr=False)
    #: Every column that `groups`, `where` or `aggregate` may mean. None of them is a feature.
    groups: tuple[str, ...] = ()
    #: Those of them that only `where` or `aggregate` names.
    keys: tuple[str, ...] = ()
    #: Whether the samples will be summed.
    sums_samples: bool = False
    orientation: str | None = None
    annotations: tuple[str, ...] = ()
    decimal: str | None = None
    missing_value: str | None = None
    mask: Any = None
    header: bool | None = None
    measurements: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    quantity: str | None = None
    long: tuple[str, ...] = ()
    per_file: str | None = None
    unshared: str | None = None
    notes: list[str] = field(default_factory=list)
    #: The warnings of a trial, which are not yet given.
    held: list[str] | None = None
    #: Set by a reader that has parsed its values, which are then not lazy.
    parsed: bool = False
    #: Set by a reader that chose among quantities.
    quantity_read: str | None = None
    #: Set by a reader whose format leaves out the features that are zero.
    omits_zeros: bool = False

    def without_keys(self) -> "Request":
        """The request as it would be without `where` and `aggregate`. It shares this one's notes."""
        return replace(self, groups=tuple(name for name in self.groups if name not in self.keys), keys=())

    def error(self, message: str) -> InputError:
        """An error that names the source."""
        return InputError(f"{self.name}: {message}")

    def warn(self, message: str) -> None:
        """Give a warning that names the source."""
        (warn if self.held is None else self.held.append)(f"{self.name}: {message}")

    def trial(self, **changes: Any) -> "Request":
        """A request for a reading that may be given up, whose notes and warnings count once it is adopted."""
        return replace(self, notes=[], held=[], **changes)

    def adopt(self, trial: "Request") -> None:
        """Take over the notes and the warnings of a reading that worked."""
        self.omits_zeros |= trial.omits_zeros
        for sentence in trial.notes:
            self.note(sentence)
        for message in trial.held or ():
            (warn if self.held is None else self.held.append)(message)

    def note(self, sentence: str) -> None:
        """Record a decision for the report of what was read."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def accept(self, kind: str, *names: str) -> None:
        """Refuse the options that this kind of source would otherwise ignore."""
        for name in ("variable", "sample_dim", "mask", *TABLE_OPTIONS):
            value = getattr(self, name)
            if name == "decimal" and self.sheet is not None:
                continue
            if name not in names and value is not None and not (isinstance(value, tuple) and not value):
                raise self.error(
                    f"{name} (--{name.replace('_', '-')}) does not apply to {kind}. Leave it out."
                )
