"""Progress bars, which appear only once a step has taken a while."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

SETTING = "COPULADASK_PROGRESS"


@contextmanager
def progress(
    label: str, total: int, done: int = 0, unit: str = "block"
) -> Iterator[Callable[[], None]]:
    """Give a function to call, from any thread, as each of `total` tasks ends.

    Bars show in terminals and notebooks; the setting, 1 or 0, turns them on or off anywhere.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not label or total < 2 or os.environ.get(SETTING, "1" if watched else "0") == "0":
        yield lambda: None
        return
    from tqdm import tqdm

    lock = threading.Lock()
    # A batch job's log wants few updates.
    interval = 0.2 if watched else 10
    with tqdm(
        desc=label, total=total, initial=done, unit=unit, delay=1, mininterval=interval
    ) as bar:

        def advance() -> None:
            with lock:
                bar.update()

        yield advance
