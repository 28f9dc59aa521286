"""The one place that holds Numba's compile options."""

from collections.abc import Callable
from typing import Any

import numba

from copuladask.kernels.numba_internals import use_cache

JIT_DISABLED = bool(numba.config.DISABLE_JIT)
# No kernel is passed as a C function, so its wrapper for that need not be compiled.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any] | None = None, *, reorder: bool = False) -> Any:
    """Compile a serial function that releases the GIL; Dask supplies the threads.

    `reorder` lets floating-point sums be regrouped, which vectorises them. NaN keeps its meaning.
    The grouping follows the CPU's vector width, so use it only for sums in float64.
    """
    if function is None:
        return lambda function: kernel(function, reorder=reorder)
    if JIT_DISABLED:
        return function
    flags = {"reassoc", "contract"} if reorder else False
    compiled = numba.njit(fastmath=flags, **_OPTIONS)(function)
    use_cache(compiled, function)
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is only called from kernels."""
    if JIT_DISABLED:
        return function
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
