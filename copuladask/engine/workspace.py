"""Checkpoints: a folder where a run keeps finished work, so that it can resume."""

import hashlib
import json
import pickle
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from copuladask._version import __version__
from copuladask.engine.progress import progress
from copuladask.engine.runner import Runner, Task
from copuladask.store.atomic import write_json
from copuladask.store.journal import Journal

# The last number is raised when a pass keeps its name and stores something else.
_STAMP = f"release-{__version__}-3"
# The titles of the passes, in order. Adding a line is far quicker than replacing a file.
_LATEST = "latest-pass"
_folder: ContextVar[Path | None] = ContextVar("workspace", default=None)
_consulted: ContextVar[Path | None] = ContextVar("consulted", default=None)


@contextmanager
def resuming(folder: Path) -> Iterator[None]:
    """Keep work in `folder` within the block, and use what is there.

    The caller holds a lock on it, has checked that the input is the same, and removes it when
    the results are safe. Work is only a cache: that of another release is dropped.
    """
    stamp = folder / _STAMP
    if not stamp.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        stamp.touch()
    with working_in(folder):
        yield


@contextmanager
def working_in(folder: Path | None) -> Iterator[None]:
    """Go back, within the block, to what `work_folder` gave earlier."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


@contextmanager
def passing(name: str) -> Iterator[None]:
    """Keep a block's work in a folder within the workspace, which goes once the block is done."""
    if (root := work_folder()) is None:
        yield
        return
    with resuming(root / name):
        yield
    shutil.rmtree(root / name)


@contextmanager
def consulting(folder: Path | None) -> Iterator[None]:
    """Plan within the block as a run that resumed from `folder` would, and write nothing."""
    token = _consulted.set(folder if folder and (folder / _STAMP).exists() else None)
    try:
        yield
    finally:
        _consulted.reset(token)


def work_folder() -> Path | None:
    return _folder.get()


def has_saved_work() -> bool:
    """Whether the workspace holds a pass that an earlier run began."""
    return (folder := work_folder()) is not None and any(folder.glob("**/*.journal"))


def digest(*values: object) -> str:
    """A short hash of what some work depends on."""
    hasher = hashlib.sha256()
    for value in values:
        if isinstance(value, np.ndarray):
            hasher.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, list | tuple):
            hasher.update(digest(*value).encode())
        else:
            hasher.update(pickle.dumps(value, protocol=4))
    return hasher.hexdigest()[:20]


def pinned(name: str, value: int) -> int:
    """The block size with which the work began, unless it is too large for today's workers."""
    folder = work_folder() or _consulted.get()
    if folder is None:
        return value
    path = folder / f"{name}.json"
    try:
        earlier = json.loads(path.read_bytes())
    except FileNotFoundError, ValueError:
        earlier = None
    if earlier is not None and earlier <= 2 * value:
        return earlier
    if work_folder():
        write_json(path, value)
    return value


def gather_once(
    runner: Runner,
    function: Callable[..., np.ndarray],
    tasks: Sequence[Task],
    label: str,
    key: Sequence[object],
) -> list[np.ndarray]:
    """Gather each task's array, from the workspace if it was made before under the same key."""
    folder = work_folder()
    if folder is None:
        return runner.gather(function, tasks, label)
    name = f"{function.__name__.strip('_')}-{len(tasks)}-{digest(*key)}.journal"
    journal = Journal(folder / name)
    with (folder / _LATEST).open("a") as titles:
        print(json.dumps(label), file=titles)
    results = journal.read()
    todo = [position for position in range(len(tasks)) if position not in results]
    with progress(label, len(tasks), len(results)) as advance:

        def receive(position: int, result: np.ndarray) -> None:
            journal.add(todo[position], result)
            results[todo[position]] = result
            advance()

        runner.each(function, (tasks[position] for position in todo), receive)
    return [results[position] for position in range(len(tasks))]


def describe_work(folder: Path) -> list[str]:
    """Say what a workspace holds, for `status`."""
    lines = []
    for kind, title in (("ranks", "Ranks"), ("influence", "Influence"), ("stretches", "Stretches")):
        for blocks in sorted(folder.glob(f"{kind}-*-*")):
            done = sum(1 for _ in blocks.glob("[0-9]*"))
            lines.append(f"{title}: {done:,} of {int(blocks.name.split('-')[1]):,} blocks done")
    journals = sorted(folder.glob("*.journal"), key=lambda path: path.stat().st_mtime)
    if journals:
        title = ""
        with suppress(OSError, ValueError, IndexError):
            title = f" ({json.loads((folder / _LATEST).read_bytes().splitlines()[-1])})"
        _, total, _ = journals[-1].name.split("-")
        done = len(Journal(journals[-1]).read(repair=False))
        lines.append(f"Passes over the features: {len(journals) - 1} done before the latest")
        lines.append(f"Latest pass{title}: {done:,} of {int(total):,} blocks done")
    return lines
