"""The variables that are asked for, by name or by a pattern such as `drug_*`."""

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from copuladask.checks import is_pattern
from copuladask.io.names import folded


@dataclass(frozen=True)
class Wanted:
    """Tells a reader, by their case-folded names, which rows and columns to keep as written.

    Examples
    --------
    >>> wanted = Wanted.of(["Age"], ["Drug_*"])
    >>> "age" in wanted, "drug_a" in wanted, "sex" in wanted
    (True, True, False)
    """

    names: frozenset[str] = frozenset()
    patterns: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Iterable[str | None], patterns: Iterable[str] = ()) -> "Wanted":
        """Any of `patterns` may also be a plain name."""
        keys = list(map(folded, patterns))
        plain = (folded(name) for name in names if name is not None)
        return cls(frozenset([*plain, *keys]), tuple(filter(is_pattern, keys)))

    def __contains__(self, key: Any) -> bool:
        return key in self.names or any(fnmatchcase(key, pattern) for pattern in self.patterns)

    def __bool__(self) -> bool:
        return bool(self.names)

    def and_also(self, name: str | None) -> "Wanted":
        return Wanted(self.names | Wanted.of([name]).names, self.patterns)


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """Give the names that fit a pattern, or failing that, those that do in another letter case."""
    close = [name for name in names if fnmatchcase(folded(name), folded(pattern))]
    return [name for name in close if fnmatchcase(name, pattern)] or close
