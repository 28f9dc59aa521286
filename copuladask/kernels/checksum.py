"""A digest of a table's values that does not depend on how the table is chunked."""

import numpy as np

from copuladask.kernels.compile import inlined, kernel


@inlined
def _mix(word: np.uint64) -> np.uint64:
    """Scramble 64 bits one to one, with the constants of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def chunk_sum(bits: np.ndarray, first_row: int, first_column: int) -> np.uint64:
    """Sum a hash of each (row, column, 64-bit value); the sums of chunks add up modulo 2⁶⁴."""
    total = np.uint64(0)
    for i in range(bits.shape[0]):
        row = _mix(np.uint64(first_row + i + 1))
        for j in range(bits.shape[1]):
            total += _mix(bits[i, j] ^ _mix(row + np.uint64(first_column + j)))
    return total
