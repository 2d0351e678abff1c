"""Fit a table into the width of a terminal, so that its results stay in sight."""

from dataclasses import dataclass, replace

from rich.cells import cell_len, set_cell_size

from oocore.report.cells import Column

#: The spaces between two columns.
GAP = 2
# Text is made no narrower than this: a line that is too long is easier to read.
_NARROWEST = 12
# Annotations are left out before a label is folded to less than this.
_ROOM_FOR_LABELS = 24
_ELLIPSIS = "..."


@dataclass(frozen=True)
class Fitted:
    """The columns to print, with their widths."""

    columns: list[Column]
    widths: list[int]
    #: The headings of the annotations for which there was no room.
    left_out: list[str]


def total_width(widths: list[int]) -> int:
    """The length of a line with columns of these widths."""
    return sum(widths) + GAP * (len(widths) - 1)


def fitted(columns: list[Column], width: int, fold: bool) -> Fitted:
    """Shorten the annotations, and then leave them out from the right. All else is printed whole.

    With `fold`, text may take several lines. Without it, labels that are too long go after the results.
    """
    kept = list(columns)
    if not fold:
        needed = [_full_width(column) for column in kept if column.role != "annotation"]
        if total_width(needed) > width:
            kept.sort(key=lambda column: column.role == "label" and _full_width(column) > _ROOM_FOR_LABELS)
    left_out: list[str] = []
    widths = _narrowed(kept, width, _ROOM_FOR_LABELS if fold else None)
    while total_width(widths) > width:
        annotations = [number for number, column in enumerate(kept) if column.role == "annotation"]
        if not annotations:
            widths = _narrowed(kept, width, _NARROWEST if fold else None)
            break
        left_out.insert(0, kept.pop(annotations[-1]).heading)
        widths = _narrowed(kept, width, _ROOM_FOR_LABELS if fold else None)
    shortened = [_shortened(column, room) for column, room in zip(kept, widths, strict=True)]
    return Fitted(shortened, widths, left_out)


def _full_width(column: Column) -> int:
    return max(map(cell_len, (column.heading, *column.cells)))


def _narrowed(columns: list[Column], width: int, narrowest_folded: int | None) -> list[int]:
    """The widths once the widest text is narrowed until the table fits, or can be narrowed no further."""
    widths = [_full_width(column) for column in columns]
    least = list(widths)
    for number, column in enumerate(columns):
        limit = _NARROWEST if column.role == "annotation" else narrowest_folded
        if limit is not None and not column.numeric:
            least[number] = min(widths[number], limit)
    for cap in range(width, 0, -1):
        widths = [max(low, min(own, cap)) for own, low in zip(widths, least, strict=True)]
        if total_width(widths) <= width:
            break
    return widths


def _shortened(column: Column, width: int) -> Column:
    if column.role != "annotation":
        return column

    def cut(text: str) -> str:
        if cell_len(text) <= width:
            return text
        return set_cell_size(text, width - len(_ELLIPSIS)) + _ELLIPSIS

    return replace(column, heading=cut(column.heading), cells=[cut(cell) for cell in column.cells])
