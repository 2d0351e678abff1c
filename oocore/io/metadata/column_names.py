"""The columns that the options of `open_data` name, which a reader must not take for features."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from oocore.io.base.request import Request
from oocore.io.metadata.crossing import columns_named, possible_columns
from oocore.io.metadata.joining import id_columns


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
        columns += columns_named(name, known) or possible_columns(name)
    return list(dict.fromkeys(columns))
