"""What the command prints: results on stdout, and everything else on stderr, a line each."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from copuladask.messages import logger
from copuladask.text import printable

# The library speaks of Python's arguments.
_COMMAND_WORDS = [
    (r" \(overwrite=True in Python\)| \(penalty_factor 0\)", ""),
    (r" \(--ties latent[^)]*\)", ""),
    (r"""\bties=["']([\w-]+)["']""", r"--ties \1"),
    (r", or as an ordered categorical\.$", "."),
    (r"^X (has|is|must)\b", r"The table \1"),
    (r"^y (has|is|must)\b", r"The response \1"),
    (r"Run the same call\b", "Run the same command"),
]


def in_command_words(message: str) -> str:
    """Give a message of the library as one line that speaks of the command's options.

    Examples
    --------
    >>> in_command_words('X has heavy ties. Use ties="latent".')
    'The table has heavy ties. Use --ties latent.'
    """
    for pattern, replacement in _COMMAND_WORDS:
        message = re.sub(pattern, replacement, message)
    return printable(re.sub(r"\s*\n\s*", " ", message.strip()))


def show(*lines: str) -> None:
    """Print results."""
    _write(sys.stdout, "".join(f"{printable(line)}\n" for line in lines))


def tell(line: str) -> None:
    """Print a note or an error."""
    with suppress(OSError):
        _write(sys.stderr, f"{line}\n")


def flush() -> None:
    _write(sys.stdout, "")


def _write(stream: Any, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        text = text.translate({ord("×"): "x", ord("…"): "...", ord("–"): "-", ord("−"): "-"})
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


class _Listener(logging.Handler):
    """Keeps each distinct message, and prints those at or above a level."""

    def __init__(self, printed_from: float) -> None:
        super().__init__()
        self.printed_from = printed_from
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        line = in_command_words(record.getMessage())
        if line not in self.lines:
            self.lines.append(line)
            if record.levelno >= self.printed_from:
                tell(line)


@contextmanager
def listening(printed_from: float = float("inf")) -> Iterator[list[str]]:
    """Give a list that fills with the notes and warnings of the block."""
    listener = _Listener(printed_from)
    logger.addHandler(listener)
    try:
        yield listener.lines
    finally:
        logger.removeHandler(listener)


@contextmanager
def speaking(quiet: bool) -> Iterator[None]:
    """Print notes, unless `quiet`, and warnings, each once."""

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        logger.error("Warning: %s", message)

    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Matplotlib would speak of its font cache, and of a home folder that it can't write to.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        with listening(logging.ERROR if quiet else logging.INFO), warnings.catch_warnings():
            warnings.showwarning = show_warning
            yield
    finally:
        logger.setLevel(level)
        logger.propagate = propagate
