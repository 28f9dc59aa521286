"""Having glibc keep freed memory, which it would give back only to fault it in again."""

import ctypes
import sys

# Smaller arrays come from the heap, and so much of its top may be unused.
_MAPPED, _UNUSED = 2**24, 2**26
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The same for a process that is yet to start.
KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": _MAPPED, "MALLOC_TRIM_THRESHOLD_": _UNUSED}


def keep_freed_memory() -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _MAPPED)
        mallopt(_M_TRIM_THRESHOLD, _UNUSED)
