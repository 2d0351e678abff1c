"""Results in a terminal."""

import io
import os
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from oocore.errors import listing
from oocore.findings import Findings
from oocore.report.cells import Column, columns, plain
from oocore.report.facts import facts, follow_ups_remark, follow_ups_table, tests_table
from oocore.report.story import story, verdict
from oocore.report.widths import GAP, fitted, total_width

__all__ = ["plain", "print_paragraph", "print_result", "print_table", "summary", "verdict"]

# What goes into a pipe mostly ends up on a screen too.
_WIDTH_OF_PIPE = 120


def summary(result: Findings) -> str:
    """The verdict and its story, any warnings, what it rests on, and the table, as plain text.

    Examples
    --------
    >>> import oocore
    >>> from oocore.report.text import summary
    >>> result = oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy")
    >>> print(summary(result).splitlines()[-1])
    energy         35   0.0286
    """
    buffer = io.StringIO()
    console = Console(file=buffer, width=88, color_system=None, force_jupyter=False, legacy_windows=False)
    _print_overview(console, result, fold=False, warnings=result.warnings)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def print_result(result: Findings) -> None:
    """Print the result and its follow-ups to standard output, without the warnings."""
    console = Console()
    _print_overview(console, result, _has_width(console))
    if (pairs := follow_ups_table(result)) is not None:
        console.print()
        print_table(pairs, "Pairs of groups, with Holm's adjustment")
    if remark := follow_ups_remark(result):
        console.print(Text(f"\n{remark}"))


def print_table(frame: pd.DataFrame, title: str) -> None:
    """Print a table to standard output. Only annotations are cut, and in a pipe a row keeps to one line."""
    console = Console()
    console.print(_text(console, plain(title), "bold"), soft_wrap=True)
    _print_frame(console, frame, _has_width(console))


def print_paragraph(text: str) -> None:
    """Print text to standard output, folded to the terminal's width."""
    console = Console()
    _print_paragraph(console, plain(text), _has_width(console))


def _has_width(console: Console) -> bool:
    return console.is_terminal or "COLUMNS" in os.environ


def _text(console: Console, text: str, style: str = "") -> Text:
    """Text that is read as no markup, and that the output's encoding can hold."""
    return Text(text.encode(console.encoding, "backslashreplace").decode(console.encoding), style)


def _print_paragraph(console: Console, text: str, fold: bool, style: str = "") -> None:
    if fold:
        # No label holds a NUL, since `plain` spells it out. Here it keeps a p-value with its name.
        joined = re.sub(r"\bp ([=<]) ", "p\0\\1\0", _text(console, text).plain)
        text = "\n".join(textwrap.wrap(joined, console.width, break_on_hyphens=False)).replace("\0", " ")
    console.print(_text(console, text, style), soft_wrap=True)


def _print_overview(console: Console, result: Findings, fold: bool, warnings: Sequence[str] = ()) -> None:
    _print_paragraph(console, verdict(result), fold, "bold")
    for paragraph in story(result):
        _print_paragraph(console, paragraph, fold=True)
    console.print()
    for warning in warnings:
        _print_paragraph(console, f"Warning: {plain(warning)}", fold=True)
        console.print()
    grid = Table.grid(padding=(0, GAP))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, fact in facts(result).items():
        grid.add_row(heading, _text(console, fact))
    console.print(grid)
    console.print()
    _print_frame(console, tests_table(result), fold)


def _print_frame(console: Console, frame: pd.DataFrame, fold: bool) -> None:
    encodable = [_encodable(console, column) for column in columns(frame)]
    shown = fitted(encodable, console.width if fold else _WIDTH_OF_PIPE, fold)
    table = Table(box=box.SIMPLE_HEAD, safe_box=True, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for column, width in zip(shown.columns, shown.widths, strict=True):
        justify: JustifyMethod = "right" if column.numeric else "left"
        table.add_column(Text(column.heading), justify=justify, overflow="fold", max_width=width)
    for row in zip(*(column.cells for column in shown.columns), strict=True):
        cells = [Text(_breakable(cell, width)) for cell, width in zip(row, shown.widths, strict=True)]
        table.add_row(*cells)
    usual = console.width
    console.width = total_width(shown.widths)
    console.print(table)
    console.width = usual
    if shown.left_out:
        remark = f"There is no room for {listing(shown.left_out, 3)}. With --json, all is printed whole."
        _print_paragraph(console, remark, fold, "dim")


def _encodable(console: Console, column: Column) -> Column:
    cells = [_text(console, cell).plain for cell in column.cells]
    return replace(column, heading=_text(console, column.heading).plain, cells=cells)


def _breakable(cell: str, width: int) -> str:
    """Let a name that must be folded break after its punctuation, and not inside a word."""
    return cell if cell_len(cell) <= width else re.sub(r"([,:;])(?=[^\s\d])", r"\1 ", cell)
