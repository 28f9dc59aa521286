"""Scratch folders that check for room and clean up after themselves."""

import errno
import os
import shutil
import socket
import tempfile
import time
import weakref
from pathlib import Path

from copuladask.messages import size_text
from copuladask.store.lock import FolderLock, InUseError

SETTING = "COPULADASK_SCRATCH"
_PREFIX = "copuladask-tmp-"
# Some shared file systems keep each machine's locks to itself, so a lock proves nothing of a
# folder made elsewhere. Those are left for longer than any job lasts.
_STRANGERS_SECONDS = 30 * 86400
_REMOVALS = 20


def scratch_root() -> Path:
    """The folder under which scratch folders are made."""
    return Path(os.environ.get(SETTING) or tempfile.gettempdir()).expanduser().absolute()


def has_room(size: float) -> bool:
    """Tell whether scratch files of so many bytes could be written."""
    try:
        Scratch(size).close()
    except OSError:
        return False
    return True


def require_room(path: Path, size: float, purpose: str, remedy: str = "") -> None:
    """Raise `OSError` unless the disk that holds `path` has `size` bytes free."""
    existing = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        remedy = remedy or f"Free some, or choose another disk with {SETTING}."
        raise OSError(
            errno.ENOSPC,
            f"Not enough disk space at {path}: {purpose} needs {size_text(size)}, "
            f"and {size_text(free)} is free. {remedy}",
        )


class Scratch:
    """A new folder, removed by `close`, when collected, or at exit.

    A folder whose owner was killed is removed by the next process that makes one.
    """

    def __init__(self, size: float = 0, purpose: str = "scratch space") -> None:
        root = scratch_root()
        try:
            root.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(root)
            self.path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=root))
        except OSError as error:
            raise OSError(
                error.errno,
                f"Can't make a scratch folder in {root}: {error.strerror}. "
                f"Choose another place with {SETTING}.",
            ) from error
        self.close = weakref.finalize(self, _remove, self.path, FolderLock(self.path), os.getpid())
        try:
            require_room(root, size, purpose)
            # Made after the lock is taken, so that a new folder never looks abandoned.
            (self.path / _owner_mark()).touch()
        except OSError:
            self.close()
            raise


def _owner_mark() -> str:
    return f".made-on-{socket.gethostname()}"


def _remove(path: Path, lock: FolderLock, owner: int) -> None:
    if os.getpid() == owner:
        lock.release()
        # A worker that is still running may add a file between the listing and the removal.
        for _ in range(_REMOVALS):
            shutil.rmtree(path, ignore_errors=True)
            if not path.exists():
                break


def _remove_abandoned(root: Path) -> None:
    for folder in root.glob(f"{_PREFIX}*"):
        try:
            is_old = time.time() - folder.stat().st_mtime > _STRANGERS_SECONDS
            if is_old or (folder / _owner_mark()).exists():
                lock = FolderLock(folder)
                if lock.held or is_old:
                    _remove(folder, lock, os.getpid())
        except InUseError, OSError:
            continue
