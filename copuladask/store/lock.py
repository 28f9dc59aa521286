"""A file lock that allows one writer to a folder."""

import errno
from pathlib import Path

from filelock import FileLock, Timeout

from copuladask.errors import InputValueError

LOCK_NAME = ".lock"
# What `flock` answers on NFS with no lock service, on Lustre mounted without locks, and the like.
# 524 is the Linux kernel's own ENOTSUPP, which some file systems let through.
NO_LOCKS = frozenset({errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, 524})


class InUseError(InputValueError):
    """Another run is writing to the folder."""


class FolderLock:
    """A lock on an existing folder, which the system drops if its holder dies.

    `held` is false on a file system that has no locks.
    """

    def __init__(self, folder: Path) -> None:
        # A "soft" lock is a marker file, which outlives a killed run and bars every later one.
        self._lock = FileLock(folder / LOCK_NAME, thread_local=False, fallback_to_soft=False)
        try:
            self._lock.acquire(timeout=0)
            self.held = True
        except Timeout:
            raise InUseError(
                f"{folder} is in use by another run. Wait for it to end, or choose another output."
            ) from None
        except NotImplementedError:
            self.held = False
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            self.held = False

    def release(self) -> None:
        self._lock.release()


def is_in_use(folder: Path) -> bool:
    """Whether a run holds a folder now."""
    try:
        FolderLock(folder).release()
    except InUseError:
        return True
    except OSError:
        pass
    return False
