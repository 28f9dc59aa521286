"""Working files: a few arrays that share their first axis, of which some rows can be read."""

import io
import re
from pathlib import Path
from typing import IO

import google_crc32c
import numpy as np

from copuladask.store.atomic import write_bytes

_HEADER = re.compile(
    r"\{'descr': '([<>|][biuf](?:[1248]|16))', 'fortran_order': False, 'shape': \((.*?)\)"
)


def checksum(*buffers: bytes | memoryview | np.ndarray) -> bytes:
    """The CRC-32C of buffers laid end to end, as four little-endian bytes."""
    total = 0
    for buffer in buffers:
        total = google_crc32c.extend(total, _read_only(buffer))
    return total.to_bytes(4, "little")


def _read_only(buffer: bytes | memoryview | np.ndarray) -> np.ndarray:
    view = np.frombuffer(buffer, np.uint8)
    view.flags.writeable = False
    return view


def is_whole(path: Path) -> bool:
    """Whether a file exists and ends in the checksum of what comes before."""
    try:
        content = memoryview(path.read_bytes())
    except FileNotFoundError:
        return False
    return len(content) > 4 and checksum(content[:-4]) == content[-4:]


def write_arrays(path: Path, *arrays: np.ndarray) -> None:
    """Write arrays in NumPy's format one after another, then a checksum."""
    parts: list[bytes | np.ndarray] = []
    for array in map(np.ascontiguousarray, arrays):
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, np.lib.format.header_data_from_array_1_0(array)
        )
        parts += [header.getvalue(), array.reshape(-1).view(np.uint8)]
    write_bytes(path, *parts, checksum(*parts))


def read_arrays(path: Path, rows: np.ndarray | None = None) -> list[np.ndarray]:
    """Read every array of a file, or the given rows of each."""
    arrays = []
    end = path.stat().st_size - 4
    with path.open("rb") as file:
        try:
            while file.tell() != end:
                shape, dtype = _read_header(file)
                start = file.tell()
                if rows is None:
                    arrays.append(np.fromfile(file, dtype, int(np.prod(shape))).reshape(shape))
                else:
                    arrays.append(np.asarray(np.memmap(file, dtype, "r", start, shape)[rows]))
                file.seek(start + int(np.prod(shape)) * dtype.itemsize)
        except ValueError as error:
            raise OSError(f"The working file {path} is damaged. Run again to remake it.") from error
    return arrays


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """NumPy's own reader parses Python, which is slow for many small blocks."""
    np.lib.format.read_magic(file)
    text = file.read(int.from_bytes(file.read(2), "little")).decode("ascii")
    if not (found := _HEADER.match(text)):
        raise ValueError("There is no array here.")
    return tuple(map(int, re.findall(r"\d+", found[2]))), np.dtype(found[1])
