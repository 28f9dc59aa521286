"""What the command prints: results on stdout, and everything else on stderr, a line each."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from copuladask.display import format_table, printable
from copuladask.flags import in_command_words
from copuladask.messages import WARNING, DataWarning, logger

if TYPE_CHECKING:
    import pandas as pd


def lines_of(text: str) -> list[str]:
    """The lines of a plan or a status, with flags in place of argument names."""
    return [in_command_words(line) for line in text.split("\n")]


def rows_of(table: pd.DataFrame) -> list[str]:
    return format_table(table).split("\n")


def complain(message: str) -> None:
    tell(f"copuladask: error: {in_command_words(message)}")


def show(*lines: str) -> None:
    """Print results."""
    _write(sys.stdout, "".join(f"{printable(line)}\n" for line in lines))


def tell(line: str) -> None:
    """Print a note or an error."""
    with suppress(OSError):
        _write(sys.stderr, f"{line}\n")


def flush() -> None:
    _write(sys.stdout, "")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate(
            str.maketrans({"×": "x", "…": "...", "–": "-", "−": "-", "λ": "lambda"})
        )
        text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python flushes again as it exits, and would fail again.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise OSError(error.errno, error.strerror, stream.name) from error


class _OnceHandler(logging.Handler):
    """Prints each distinct message once."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := in_command_words(record.getMessage())) not in self._said:
            self._said.add(line)
            tell(line)


@contextmanager
def printing_messages(quiet: bool) -> Iterator[None]:
    """Print notes, unless `quiet`, and warnings, each once."""

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        logger.error("%s%s", WARNING, message)

    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler := _OnceHandler(logging.ERROR if quiet else logging.INFO))
    # Matplotlib would speak of its font cache, and of a home folder that it can't write to.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            # The report shows these, so no setting of Python's may hide them.
            warnings.simplefilter("always", DataWarning)
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
