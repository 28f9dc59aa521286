"""Rank codes from −1 to 2, four to a byte. A byte holds a code from each quarter of a column."""

import numpy as np

from copuladask.kernels.compile import kernel


def pack(codes: np.ndarray) -> np.ndarray:
    quarters = np.pad(codes + 1, ((0, 0), (0, -codes.shape[1] % 4))).astype(np.uint8)
    first, second, third, fourth = np.split(quarters, 4, axis=1)
    # NumPy multiplies bytes in vectors, and shifts them one by one.
    return first + 4 * (second + 4 * (third + 4 * fourth))


def unpack(packed: np.ndarray, n_rows: int) -> np.ndarray:
    codes = np.empty((len(packed), n_rows), np.int8)
    _unpack(np.require(packed, requirements=["C", "W"]), codes)
    return codes


@kernel
def _unpack(packed: np.ndarray, codes: np.ndarray) -> None:
    width = packed.shape[1]
    for j in range(len(packed)):
        column = packed[j]
        for quarter in range(4):
            part, shift = codes[j, quarter * width : (quarter + 1) * width], 2 * quarter
            for t in range(len(part)):
                part[t] = np.int8(np.uint8(column[t] >> shift) & 3) - 1
