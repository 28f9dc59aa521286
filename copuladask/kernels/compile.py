"""The one place that holds Numba's compile options."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from copuladask.messages import note

JIT_DISABLED = bool(numba.config.DISABLE_JIT)
_announced = threading.Event()


@cache
def _build_tag() -> str:
    """Name the CPU and the kernels' source.

    Numba notices a change only in a kernel's own file, not in the helpers that it inlines.
    """
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:10]


class _SafeCache(FunctionCache):
    """A cache that may fail, and that keeps a file for each CPU and signature.

    Numba numbers the entries of one index without a lock, so two processes that add different
    entries at once can each load the other's code. An index with one entry has no such race.
    """

    def _select(self, signature: Any) -> None:
        files = self._cache_file
        tag = hashlib.sha256(f"{_build_tag()}{signature}".encode()).hexdigest()[:12]
        base = f"{self._impl.filename_base}.{tag}"
        files._index_name = f"{base}.nbi"
        files._index_path = str(Path(self._cache_path) / files._index_name)
        files._data_name_pattern = base + ".{number:d}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            self._select(sig)
            found = super().load_overload(sig, target_context)
        except Exception:
            found = None
        if found is None and not _announced.is_set():
            _announced.set()
            note("Compiling the kernels for this CPU. Later runs start from the cache.", True)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._select(sig)
            super().save_overload(sig, data)
        except Exception:
            return


def kernel(function: Callable[..., Any] | None = None, *, reorder: bool = False) -> Any:
    """Compile a serial function that releases the GIL; Dask supplies the threads.

    `reorder` lets floating-point sums be regrouped, which vectorises them. NaN keeps its meaning.
    """
    if function is None:
        return lambda function: kernel(function, reorder=reorder)
    if JIT_DISABLED:
        return function
    flags = {"reassoc", "contract"} if reorder else False
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=flags)(function)
    try:
        compiled._cache = _SafeCache(function)
    except Exception:
        # Nowhere is writable: compile in each process.
        return compiled
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is only called from kernels."""
    if JIT_DISABLED:
        return function
    return numba.njit(nogil=True, error_model="numpy", forceinline=True, no_cpython_wrapper=True)(
        function
    )
