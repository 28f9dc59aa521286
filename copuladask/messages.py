"""How the package speaks: notes through logging, doubts through warnings.

A message names Python's arguments, between backticks if the command has them too: `drop`, or
`samples="columns"`. `flags.in_command_words` turns those into the command's options.
"""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

WARNING = "Warning: "
logger = logging.getLogger("copuladask")
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_is_hushed: ContextVar[bool] = ContextVar("hushed", default=False)


class DataWarning(UserWarning):
    """The data were used, but something about them deserves a look.

    A fit or an interval that can't be trusted gives one, which names the remedy.

    Examples
    --------
    >>> with warnings.catch_warnings(action="error", category=DataWarning):
    ...     pass  # Here a doubtful fit would raise an exception.
    """


def note(message: str, important: bool = False, lasting: bool = True) -> None:
    """Tell the user of a choice made for them. The command prints every note on stderr.

    In Python an important one shows even where logging has not been set up. One that is not
    `lasting` is about this process and not about the result, and stays out of reports.
    """
    is_repeat = lasting and _is_collected(message)
    if lasting:
        _collect(message)
    if is_repeat or _is_hushed.get():
        return
    logger.log(logging.WARNING if important else logging.INFO, message)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package; within `collecting`, only once."""
    is_repeat = _is_collected(WARNING + message)
    _collect(WARNING + message)
    if is_repeat or _is_hushed.get():
        return
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Give a list that fills with the block's notes and warnings, whatever Python shows of them."""
    lines: list[str] = []
    token = _collectors.set((*_collectors.get(), lines))
    try:
        yield lines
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


def said_of(whose: str, line: str) -> str:
    """Put into a collected line whom it concerns. A warning stays one."""
    return f"{WARNING * line.startswith(WARNING)}For {whose}: {line.removeprefix(WARNING)}"


def tell_again(line: str) -> None:
    """Give a collected line as the note or the warning that it was."""
    if line.startswith(WARNING):
        warn(line.removeprefix(WARNING))
    else:
        note(line)


def _is_collected(line: str) -> bool:
    return any(line in lines for lines in _collectors.get())


def _collect(line: str) -> None:
    for lines in _collectors.get():
        if line not in lines:
            lines.append(line)


def warnings_among(lines: Iterable[str]) -> list[str]:
    return [line.removeprefix(WARNING) for line in lines if line.startswith(WARNING)]


def counted(count: int, noun: str) -> str:
    """Give a count with its noun.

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
    """Give a number of bytes in decimal units.

    Examples
    --------
    >>> size_text(6.4e9)
    '6.4 GB'
    """
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} bytes"
