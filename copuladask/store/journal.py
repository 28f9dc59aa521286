"""The results of one step's tasks, appended to one file as they arrive."""

import io
import struct
import threading
from pathlib import Path

import numpy as np

from copuladask.store.blocks import checksum

_HEADER = struct.Struct("<qq4s")


class Journal:
    """Entries of (task, length, checksum, array). A damaged tail is dropped and done again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()

    def read(self, repair: bool = True) -> dict[int, np.ndarray]:
        results = {}
        with self._path.open("a+b" if repair else "rb") as file:
            file.seek(0)
            whole, end = 0, self._path.stat().st_size
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                task, length, expected = _HEADER.unpack(header)
                body = file.read(length) if 0 < length <= end else b""
                if not body or checksum(header[:-4], body) != expected:
                    break
                results[task] = np.load(io.BytesIO(body))
                whole = file.tell()
            if repair:
                file.truncate(whole)
        return results

    def add(self, task: int, result: np.ndarray) -> None:
        buffer = io.BytesIO()
        np.save(buffer, result, allow_pickle=False)
        body = buffer.getvalue()
        header = _HEADER.pack(task, len(body), b"")[:-4]
        try:
            with self._lock, self._path.open("ab") as file:
                file.write(header + checksum(header, body) + body)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from error
