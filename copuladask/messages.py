"""How the package speaks: notes through logging, doubts through warnings."""

import inspect
import logging
import warnings
from pathlib import Path

logger = logging.getLogger("copuladask")


class DataWarning(UserWarning):
    """The data were used, but something about them deserves a look."""


class ClusterError(RuntimeError):
    """The Dask cluster can't do the work; the message says why."""


def note(message: str, important: bool = False) -> None:
    """Tell the user of a choice made for them. The command prints every note on stderr.

    In Python an important one shows even where logging has not been set up.
    """
    logger.log(logging.WARNING if important else logging.INFO, message)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def counted(count: int, noun: str) -> str:
    """Give a count with its noun.

    Examples
    --------
    >>> counted(1, "row"), counted(4088, "feature")
    ('1 row', '4,088 features')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
