"""All that we use of Numba beyond its public interface, each with what serves if it changes.

Numba has no public way to name the CPU that it compiles for, or to choose a cache's file names.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numba

from copuladask.messages import note

if TYPE_CHECKING:
    from numba.core.base import BaseContext as BaseContext
    from numba.core.typing import Signature as Signature

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object

_FILE_NAMES = ("_index_name", "_index_path", "_data_name_pattern")


@cache
def target() -> tuple[str, ...] | None:
    """The triple, the CPU and the features that Numba compiles for; None if unknown."""
    try:
        from numba.core.registry import cpu_target

        triple, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    except ImportError, AttributeError, TypeError, ValueError:
        return None
    return triple, cpu, features


def has_feature(name: str) -> bool:
    """Tell whether the CPU is known to have a feature. Kernels are right either way."""
    known = target()
    return known is not None and f"+{name}" in known[2]


def use_cache(compiled: numba.core.dispatcher.Dispatcher, function: Callable[..., object]) -> None:
    """Keep a kernel's code on disk if that can be done safely; else each process compiles it."""
    try:
        cached = _SafeCache(function)
        is_known = all(hasattr(cached._cache_file, name) for name in _FILE_NAMES)
        is_known &= hasattr(compiled, "_cache") and hasattr(cached._impl, "filename_base")
    except RuntimeError:
        # Nowhere is writable.
        return
    except Exception:
        is_known = False
    if is_known and target() is not None:
        compiled._cache = cached
    else:
        _say_once("This release of Numba keeps its cache in a new way, so each run compiles anew.")


@cache
def _say_once(message: str) -> None:
    note(message, important=True, lasting=False)


@cache
def _build_tag() -> str:
    """Name the CPU, Numba's release and the kernels' source.

    Numba notices a change only in a kernel's own file, not in the helpers that it inlines.
    """
    digest = hashlib.sha256(repr((target(), numba.__version__)).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:10]


class _SafeCache(FunctionCache):
    """A cache that may fail, and that keeps a file for each CPU and signature.

    Numba numbers the entries of one index without a lock, so two processes that add different
    entries at once can each load the other's code. An index with one entry has no such race.
    """

    def _select(self, signature: object) -> None:
        files = self._cache_file
        tag = hashlib.sha256(f"{_build_tag()}{signature}".encode()).hexdigest()[:12]
        base = f"{self._impl.filename_base}.{tag}"
        files._index_name = f"{base}.nbi"
        files._index_path = str(Path(self._cache_path) / files._index_name)
        files._data_name_pattern = base + ".{number:d}.nbc"

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            self._select(sig)
            found = super().load_overload(sig, target_context)
        except Exception:
            found = None
            # Numba reads the index before it saves, so a damaged one would never be replaced.
            with suppress(Exception):
                self.flush()
        if found is None:
            _say_once("Compiling the kernels for this CPU. Later runs start from the cache.")
        return found

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(Exception):
            self._select(sig)
            super().save_overload(sig, data)
