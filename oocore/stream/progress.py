"""A progress bar on standard error, which by default appears only for long work that someone is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

_PATIENCE = 1.0


@contextmanager
def progress_bar(title: str, wanted: bool | None) -> Iterator[Callable[[float], None] | None]:
    """Yields a function that advances the bar by a share of the whole, or None if there is no bar."""
    console = Console(stderr=True)
    if wanted is False or (wanted is None and not (console.is_terminal or console.is_jupyter)):
        yield None
        return
    columns = TextColumn(title), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns, console=console, transient=not wanted, redirect_stdout=False, redirect_stderr=False
    )
    task = bar.add_task(title, total=1)
    start = monotonic()
    line = ""

    def advance(share: float) -> None:
        nonlocal line
        bar.advance(task, share)
        if not wanted and monotonic() - start < _PATIENCE:
            return
        # In a notebook rich draws only through widgets, so a plain line is redrawn there.
        if not console.is_jupyter:
            bar.start()
        elif line != (line := f"\r{title} {bar.tasks[0].percentage:3.0f}%"):
            print(line, end="", file=sys.stderr, flush=True)

    try:
        yield advance
        if line or bar.live.is_started:
            advance(1)
    finally:
        if bar.live.is_started:
            bar.stop()
        if line:
            print(file=sys.stderr)


def shared_among(advance: Callable[[float], None] | None, n_jobs: int) -> Callable[[float], None] | None:
    """The function by which each of several equal jobs advances one bar."""
    if advance is None:
        return None
    return lambda share: advance(share / n_jobs)
