"""How the package speaks: notes through `logging`, and warnings through `warnings`.

A message names Python's arguments, between backticks if the command has them too: `drop`, or
`samples="columns"`. `flags.in_command_words` turns those into the command's options.
"""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Self

WARNING = "Warning: "
logger = logging.getLogger("copuladask")


class Level(Enum):
    NOTE, WARNING = range(2)


class Code(Enum):
    """The notes that a program must recognise, each with the words that mark it in a record."""

    TOO_FEW_SAMPLES = "no p-value can fall below"


@dataclass(frozen=True)
class Note:
    """Something said about a result. Records and `run.json` store it as a line of text."""

    text: str
    level: Level = Level.NOTE
    code: Code | None = field(default=None, compare=False)

    @classmethod
    def from_line(cls, line: str) -> Self:
        level = Level.WARNING if line.startswith(WARNING) else Level.NOTE
        code = next((code for code in Code if code.value in line), None)
        return cls(line.removeprefix(WARNING), level, code)


def lines_of(notes: Iterable[Note]) -> list[str]:
    """The form in which notes are stored."""
    return [WARNING * (each.level == Level.WARNING) + each.text for each in notes]


_collectors: ContextVar[tuple[list[Note], ...]] = ContextVar("collectors", default=())
_is_hushed: ContextVar[bool] = ContextVar("hushed", default=False)


class DataWarning(UserWarning):
    """The data were used, but something about them deserves a look.

    A fit or an interval that can't be trusted gives one, which names the remedy.

    Examples
    --------
    >>> with warnings.catch_warnings(action="error", category=DataWarning):
    ...     pass  # Here a fit with a warning would raise an exception.
    """


def note(message: str, important: bool = False, lasting: bool = True) -> None:
    """Tell the user of a choice made for them. The command prints every note on stderr.

    In Python an important one shows even where logging has not been set up. One that is not
    `lasting` is about this process and not about the result, and stays out of reports.
    """
    is_new = not lasting or _collect(Note(message))
    if is_new and not _is_hushed.get():
        logger.log(logging.WARNING if important else logging.INFO, message)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package; within `collecting`, only once."""
    if not _collect(Note(message, Level.WARNING)) or _is_hushed.get():
        return
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting(notes: list[Note] | None = None) -> Iterator[list[Note]]:
    """Fill a list with the block's notes and warnings, whatever Python shows of them."""
    notes = [] if notes is None else notes
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def hushed() -> Iterator[None]:
    """Show nothing that is said within the block, and let only what it collects itself hear it."""
    collectors, quiet = _collectors.set(()), _is_hushed.set(True)
    try:
        yield
    finally:
        _is_hushed.reset(quiet)
        _collectors.reset(collectors)


def said_of(whose: str, said: Note) -> Note:
    """Begin a note with the responses that it concerns."""
    return replace(said, text=f"For {whose}: {said.text}")


def tell_again(said: Note) -> None:
    """Repeat a collected note or warning."""
    (warn if said.level == Level.WARNING else note)(said.text)


def _collect(said: Note) -> bool:
    """Add a note to the lists that are collecting, and tell whether it is new to all."""
    lacking = [notes for notes in _collectors.get() if said not in notes]
    for notes in lacking:
        notes.append(said)
    return len(lacking) == len(_collectors.get())


def warnings_among(notes: Iterable[Note]) -> list[str]:
    return [each.text for each in notes if each.level == Level.WARNING]


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    Examples
    --------
    >>> counted(1, "row"), counted(4088, "feature")
    ('1 row', '4,088 features')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_text(seconds: float) -> str:
    """Round a time to the few digits that an estimate has.

    Examples
    --------
    >>> duration_text(7.2), duration_text(1000), duration_text(1e6)
    ('about 7 seconds', 'about 17 minutes', 'about 12 days')
    """
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("second", 1))
    return f"about {counted(max(round(float(f'{seconds / length:.2g}')), 1), unit)}"


def size_text(size: float) -> str:
    """A number of bytes in decimal units.

    Examples
    --------
    >>> size_text(6.4e9)
    '6.4 GB'
    """
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} bytes"
