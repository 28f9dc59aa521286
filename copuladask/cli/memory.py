"""Having glibc keep freed memory, which it would give back only to fault it in again."""

import ctypes
import sys

# Smaller arrays come from the heap, and so much of its top may be unused.
_MAPPED, _UNUSED = 2**25, 2**27
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _MAPPED)
        mallopt(_M_TRIM_THRESHOLD, _UNUSED)
