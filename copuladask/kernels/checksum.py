"""A digest of a table's values that does not depend on how the table is chunked."""

import numpy as np

from copuladask.kernels.compile import inlined, kernel


def _mix(word: np.ndarray) -> np.ndarray:
    """Scramble 64 bits one to one, with the constants of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


_compiled_mix = inlined(_mix)


def chunk_sum(bits: np.ndarray, first_row: int, first_column: int) -> int:
    """Sum a hash of each (row, column, 64-bit value); the sums of chunks add up modulo 2⁶⁴."""
    rows = np.arange(first_row + 1, first_row + 1 + len(bits), dtype=np.uint64)
    columns = np.arange(first_column, first_column + bits.shape[1], dtype=np.uint64)
    # The values are read in the order in which they lie.
    if bits.flags.f_contiguous:
        return int(_sum(bits.T, columns, _mix(rows)))
    return int(_sum(np.ascontiguousarray(bits), _mix(rows), columns))


@kernel
def _sum(bits: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for i in range(len(down)):
        for j in range(len(across)):
            total += _compiled_mix(bits[i, j] ^ _compiled_mix(down[i] + across[j]))
    return total
