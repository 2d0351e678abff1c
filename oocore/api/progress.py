"""A progress bar on standard error, which by default appears only for long work that someone is watching."""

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
    # In a notebook, rich draws only through widgets, so a plain line is redrawn there.
    console = Console(stderr=True, force_jupyter=False, force_terminal=console.is_jupyter or None)
    columns = TextColumn(title), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns, console=console, transient=not wanted, redirect_stdout=False, redirect_stderr=False
    )
    task, start = bar.add_task(title, total=1), monotonic()

    def advance(share: float) -> None:
        bar.advance(task, share)
        if wanted or monotonic() - start > _PATIENCE:
            bar.start()

    try:
        yield advance
        bar.update(task, completed=1)
    finally:
        if bar.live.is_started:
            bar.stop()
