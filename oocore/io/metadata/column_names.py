"""The columns that the options of `open_data` name, which a reader must not take for features."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from oocore.io.base.request import Request
from oocore.io.metadata.crossing import columns_named, possible_columns
from oocore.io.metadata.keys import id_columns

_TYPED_NAME = re.compile(r"(C|factor|I)\(\s*`?(.+?)`?\s*\)")


def name_and_type(name: str) -> tuple[str, str | None]:
    """The column and the type in `C(batch)`, which is categorical, or in `I(score)`, which is numeric."""
    found = _TYPED_NAME.fullmatch(name)
    if found is None:
        return name, None
    return found[2], "numeric" if found[1] == "I" else "categorical"


@dataclass(frozen=True)
class ColumnNames:
    """The names in `groups`, and the keys of `where` and `aggregate`. Any of them may be crossed."""

    groups: tuple[str, ...]
    keys: tuple[str, ...]

    def set_aside(self, request: Request, found: Collection[str] = ()) -> Request:
        """A copy of the request that names these columns, given those that the data is known to have."""
        known = list(found)
        ids = ["sample"]
        if request.sheet is not None:
            known += list(request.sheet.frame)
            ids += id_columns(request.sheet, request) if self.keys else []
        groups = _columns(self.groups, known)
        # Selecting by a column of ids must not stop it from identifying the samples.
        keys = [name for name in _columns(self.keys, known) if name not in (*groups, *ids)]
        return replace(request, groups=(*groups, *keys), keys=tuple(keys), notes=list(request.notes))


def _columns(names: Iterable[str], known: Collection[str]) -> list[str]:
    """The columns that the names stand for, or else all that they could stand for."""
    columns = []
    for name in names:
        bare = name_and_type(name)[0]
        found = columns_named(name, known) or columns_named(bare, known)
        columns += found or [*possible_columns(bare), *possible_columns(name)]
    return list(dict.fromkeys(columns))
