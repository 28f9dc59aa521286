"""Many named byte strings in one SQLite file, where a file for each would be too many."""

import errno
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from copuladask.errors import InputValueError

_ERRNO = {
    "FULL": errno.ENOSPC,
    "IOERR": errno.EIO,
    "CANTOPEN": errno.EIO,
    "READONLY": errno.EROFS,
}


@dataclass(frozen=True)
class BlobStore:
    """A dict on disk, as far as `in`, indexing and `update` go. An update is all or nothing.

    The writer holds the lock of the folder. SQLite's own are off, since many clusters have none.
    So only the writer's store is `writable`, and may undo an update that was killed halfway.
    """

    path: Path
    writable: bool = False

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        mode = "rwc" if self.writable else "ro"
        address = f"{self.path.absolute().as_uri()}?mode={mode}&nolock=1"
        try:
            with closing(sqlite3.connect(address, uri=True)) as connection, connection:
                yield connection
        except sqlite3.DatabaseError as error:
            if code := _ERRNO.get(error.sqlite_errorname.split("_")[1]):
                raise OSError(code, str(error).capitalize(), str(self.path)) from error
            raise InputValueError(
                f"{self.path} is damaged ({error}). Fit again with `overwrite=True`."
            ) from error

    def update(self, pieces: Mapping[str, bytes]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self._opened() as connection:
            connection.execute("CREATE TABLE IF NOT EXISTS pieces (name TEXT PRIMARY KEY, content)")
            connection.executemany("REPLACE INTO pieces VALUES (?, ?)", pieces.items())

    def __contains__(self, name: str) -> bool:
        return self._fetch("1", name) is not None

    def __getitem__(self, name: str) -> bytes:
        if (found := self._fetch("content", name)) is None:
            raise KeyError(name)
        return found[0]

    def _fetch(self, column: str, name: str) -> tuple[bytes] | None:
        if not self.path.is_file():
            return None
        with self._opened() as connection:
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                return None
            query = f"SELECT {column} FROM pieces WHERE name = ?"
            return connection.execute(query, [name]).fetchone()
