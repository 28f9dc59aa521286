"""Progress bars, and notes of a long wait: before it begins, and when the pace shows one."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from copuladask.messages import duration_text, note

SETTING = "COPULADASK_PROGRESS"
LONG_SECONDS = 600.0
# A pace measured over less is mostly that of starting.
_LEAST_SECONDS = 20.0


def is_long(seconds: float) -> bool:
    """Whether a wait is worth announcing."""
    return seconds > LONG_SECONDS


@dataclass(frozen=True)
class Wait:
    """Some work, the seconds expected of it, and the option that would avoid most of them."""

    title: str
    seconds: float = 0
    remedy: str = ""

    def announce(self, qualifier: str = "") -> None:
        if is_long(self.seconds):
            self._say(f"{self.title} will take {duration_text(self.seconds)}{qualifier}.")

    def _say(self, estimate: str) -> None:
        remedy = f" {self.remedy} would avoid most of that." if self.remedy else ""
        advice = f"{remedy} More cores or workers would shorten it."
        note(estimate + advice, important=True, lasting=False)


_current: ContextVar[Wait | None] = ContextVar("wait", default=None)


@contextmanager
def during(wait: Wait) -> Iterator[None]:
    """Count the block's passes as parts of an expected wait."""
    token = _current.set(wait)
    try:
        yield
    finally:
        _current.reset(token)


def is_waiting() -> bool:
    """Whether this is within `during`, whose caller has announced the work."""
    return _current.get() is not None


class Pace:
    """Watches a pass of tasks of about one size, and speaks if a long wait was not announced."""

    def __init__(self, label: str, tasks: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._label, self._tasks, self._clock = label, tasks, clock
        self._wait = _current.get() or Wait(label)
        self._told = self._wait.seconds if is_long(self._wait.seconds) else 0
        self._started, self._first, self._done = clock(), 0.0, 0

    def advance(self) -> None:
        """Count a finished task."""
        self._done += 1
        elapsed = self._clock() - self._started
        self._first = self._first or elapsed
        # Threads that start together end together, so the first rounds tell little.
        if elapsed < max(3 * self._first, _LEAST_SECONDS):
            return
        left = elapsed * (self._tasks - self._done) / self._done
        if is_long(left) and elapsed + left > 2 * self._told:
            self._told = elapsed + left
            self._wait._say(f"{self._label}: at this pace, {duration_text(left)} to go.")


@contextmanager
def progress(
    label: str, total: int, done: int = 0, unit: str = "block"
) -> Iterator[Callable[[], None]]:
    """Yield a function to call, from any thread, as each of `total` tasks ends.

    Bars show in terminals and notebooks; the setting, 1 or 0, turns them on or off anywhere.
    With or without one, a pass that proves long says so.
    """
    if not label or total < 2:
        yield lambda: None
        return
    lock, pace = threading.Lock(), Pace(label, total - done)
    with _bar(label, total, done, unit) as update:

        def advance() -> None:
            with lock:
                update()
                pace.advance()

        yield advance


@contextmanager
def _bar(label: str, total: int, done: int, unit: str) -> Iterator[Callable[[], object]]:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if os.environ.get(SETTING, "1" if watched else "0") == "0":
        yield lambda: None
        return
    from tqdm import tqdm

    # A batch job's log wants few updates.
    interval = 0.2 if watched else 10
    with tqdm(
        desc=label, total=total, initial=done, unit=unit, delay=1, mininterval=interval
    ) as bar:
        yield bar.update
