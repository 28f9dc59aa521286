"""Checks of single arguments. They need no heavy library, so a refusal comes at once."""

import difflib
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

from copuladask.errors import InputTypeError, InputValueError

# Each adjustment for many tests: its authors, the error rate that it controls, and the citation.
ADJUSTMENTS = {
    "holm": ("Holm", "the family-wise error rate", "Holm 1979"),
    "bh": ("Benjamini-Hochberg", "the false discovery rate", "Benjamini and Hochberg 1995"),
    "by": (
        "Benjamini-Yekutieli",
        "the false discovery rate under any dependence",
        "Benjamini and Yekutieli 2001",
    ),
}


def one_of(name: str, value: object, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputValueError(
            f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}."
        )
    return value


def check_side(samples: object) -> None:
    if not isinstance(samples, str) or samples not in ("auto", "rows", "columns"):
        raise InputValueError(f'samples must be "auto", "rows" or "columns", got {samples!r}.')


def share(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputValueError(
            f"{name} must be a number between 0 and 1, such as 0.95, got {value!r}."
        )
    return float(value)


def l1_share(name: str, value: object) -> float:
    """Check the share of a penalty that is L1, without which nothing would be selected."""
    if not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputValueError(f"{name} must be above 0 and at most 1, got {brief(value)}.")
    return float(value)


def whole(name: str, value: object, least: int) -> int:
    """Check a count or a seed; NumPy's seeds end at 2³²."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) < 2**32
    ):
        raise InputValueError(
            f"{name} must be a whole number of at least {least} and below 2^32, got {brief(value)}."
        )
    return int(value)


def as_names(names: object, argument: str = "drop") -> list[str]:
    """Turn one name or several into a list with no repeats."""
    if names is None or isinstance(names, str | Integral):
        names = [] if names is None else [names]
    is_table = getattr(names, "ndim", 1) != 1 or isinstance(names, dict)
    if is_table or not isinstance(names, Iterable):
        raise InputTypeError(
            f"{argument} must be a name or a list of names, got {type(names).__name__}."
        )
    return list(dict.fromkeys(map(str, names)))


def is_pattern(name: str) -> bool:
    """Whether a name could stand for several, as `drug_*` does."""
    return any(mark in name for mark in "*?[")


def split_setting(text: str, last: bool = False) -> tuple[str, list[str]]:
    """Split NAME=VALUE,VALUE at its first or last equals sign that is not within brackets.

    Examples
    --------
    >>> split_setting("death (1=yes)=1,2"), split_setting("death (1=yes)")
    (('death (1=yes)', ['1', '2']), ('death (1=yes)', []))
    """
    signs = [found for found in re.finditer(r"\([^()]*\)|\[[^][]*\]|=", text) if found[0] == "="]
    if not signs:
        return text, []
    at = signs[-last].start()
    return text[:at], text[at + 1 :].split(",")


def split_region(text: str) -> tuple[str, int, int | None]:
    """Split CHR or CHR:START-END, in which both ends count.

    Examples
    --------
    >>> split_region("chr7:1,000-2,500"), split_region("X")
    (('chr7', 1000, 2500), ('X', 0, None))
    """
    found = re.fullmatch(r"([^:]+)(?::(\d+)[-–](\d+))?", re.sub(r"(?<=\d),(?=\d{3})|\s", "", text))
    if not found or "," in found[1] or (found[2] and int(found[2]) > int(found[3])):
        raise InputValueError(
            f"region must be like 7 or chr7:1000000-2000000, with the start first, got {text!r}."
        )
    return found[1], int(found[2] or 0), int(found[3]) if found[3] else None


def brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"{text[:57]}..."


def listed(names: Sequence[object]) -> str:
    more = f" and {len(names) - 5:,} more" if len(names) > 5 else ""
    return ", ".join(map(repr, names[:5])) + more


def nearest(name: object, known: Sequence[object]) -> str:
    close = difflib.get_close_matches(str(name), list(map(str, known[:100_000])), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
