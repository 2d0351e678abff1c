"""The one error and the one warning that users meet, and the wording they share."""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral
from types import ModuleType

# The packages whose frames lie between a warning and the call that the user wrote.
_INSIDE = ("oocore", "contextlib", "xarray")

#: The way out wherever counts were tested feature by feature in another way.
USE_VOOM = (
    'Give the raw counts, without a transform, to test="voom" (--test voom), which filters, normalises and '
    "weights them. For single cells, add the donors as units (--units)."
)


class InputError(ValueError):
    """The input cannot be used as it is. The message names the cause and the way out."""


class OocoreWarning(UserWarning):
    """The work goes on, but there is something to know before relying on the result."""


@dataclass(frozen=True)
class StudyWarning:
    """A reason for care, and what to do about it. It becomes text only where it is raised or stored."""

    cause: str
    way_out: str = ""
    #: The way out where the design is a formula, if that is another.
    way_out_with_formula: str = ""
    #: The parts of the analysis that it is about, the widest first, such as ``"the term 'age'"``.
    about: tuple[str, ...] = ()

    def within(self, part: str) -> "StudyWarning":
        """The same warning, for one part of a larger analysis."""
        return replace(self, about=(part, *self.about))

    def text(self, formula: bool = False) -> str:
        """The sentences that the user reads."""
        way_out = self.way_out_with_formula if formula and self.way_out_with_formula else self.way_out
        opening = f"For {', '.join(self.about)}: " if self.about else ""
        return f"{opening}{self.cause} {way_out}".rstrip()


_keeper: ContextVar[Callable[[StudyWarning], None] | None] = ContextVar("keeper of warnings", default=None)


@contextmanager
def warnings_sent_to(keeper: Callable[[StudyWarning], None]) -> Iterator[None]:
    """Hand every warning of this thread to `keeper`, which decides whether to raise it."""
    token = _keeper.set(keeper)
    try:
        yield
    finally:
        _keeper.reset(token)


def warn(*found: str | StudyWarning) -> None:
    """Give warnings. During an analysis they go to its record, so the result keeps all that it raises."""
    keeper = _keeper.get()
    for each in found:
        warning = StudyWarning(each) if isinstance(each, str) else each
        if keeper is None:
            raise_warning(warning.text())
        else:
            keeper(warning)


def raise_warning(text: str) -> None:
    """Raise an `OocoreWarning` that points at the user's own line."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame = frame.f_back
        level += 1
    warnings.warn(text, OocoreWarning, stacklevel=level)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote the first few items and count the rest."""
    quoted = [repr(str(item)) for item in items]
    rest = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def unknown(kind: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not among the valid ones, which it lists."""
    names = [str(item) for item in valid]
    close = get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f"Choose from {listing(names, limit=40)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {str(name)!r}.{hint} {choices}")


def check_choice(kind: str, name: object, valid: Collection[str]) -> None:
    """Refuse a name that is not among the valid ones."""
    if not isinstance(name, str) or name not in valid:
        raise unknown(kind, name, valid)


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or give the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In your clone of oocore, run: pip install ".[{extra}]"'
        ) from error
