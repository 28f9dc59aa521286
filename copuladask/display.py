"""Users' names and result tables as text that is safe to show."""

import math
import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Controls, invisible formatting (which holds the bidi marks), surrogates, and line breaks.
_HIDDEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_NONCHARACTERS = "\ufffe\uffff"


def printable(name: object) -> str:
    r"""Spell out the characters that would move a cursor, reorder a line or not be seen.

    Examples
    --------
    >>> print(printable("a\tb\x1b[2J\u202e基因"))
    a\tb\x1b[2J\u202e基因
    """
    text = str(name)
    if text.isprintable():
        return text
    return "".join(
        character.encode("unicode_escape").decode()
        if unicodedata.category(character) in _HIDDEN or character in _NONCHARACTERS
        else character
        for character in text
    )


def display_width(text: str) -> int:
    """Count the terminal cells that printable text takes.

    Examples
    --------
    >>> display_width("基因1")
    5
    """
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if unicodedata.category(character) not in ("Mn", "Me")
    )


def shorten(text: str, width: int) -> str:
    """Cut the middle out of text wider than `width`, since like names differ at either end.

    Examples
    --------
    >>> shorten("ENSG00000141510.17", 11)
    'ENSG0…10.17'
    """
    if display_width(text) <= width:
        return text
    keep = (width - 1) // 2
    while keep > 1 and display_width(text[:keep] + text[-keep:]) >= width:
        keep -= 1
    return f"{text[:keep]}…{text[-keep:]}"


def label(name: object, symbol: object = None) -> str:
    """A feature's symbol, if it has one, beside its id.

    Examples
    --------
    >>> label("201596_x_at", "KRT18"), label("TP53", "TP53"), label("rs12", float("nan"))
    ('KRT18 (201596_x_at)', 'TP53', 'rs12')
    """
    return f"{symbol} ({name})" if isinstance(symbol, str) and symbol != name else str(name)


def labels(table: pd.DataFrame, names: pd.Index | pd.Series | None = None) -> list[str]:
    """The `label` of each row of a table, whose features are `names` or else its index."""
    names = (table.index if names is None else names).tolist()
    return (
        list(map(label, names, table["symbol"].tolist(), strict=True))
        if "symbol" in table
        else names
    )


def number_text(value: float) -> str:
    """Format with three significant digits, with an exponent where a number is tiny or huge.

    Examples
    --------
    >>> [number_text(value) for value in (0.0, -0.25, 0.012345, 3.21e-40, 1234.5, float("nan"))]
    ['0', '-0.250', '0.0123', '3.2e-40', '1234', 'NA']
    """
    if math.isnan(value):
        return "NA"
    if value == 0:
        return "0"
    if not 1e-3 <= abs(value) < 1e9:
        return f"{value:.1e}"
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def format_table(frame: pd.DataFrame) -> str:
    """Lay out a DataFrame for a terminal: the index first, text to the left, numbers to the right.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"p_value": [1.5e-12, 0.25]}, pd.Index(["TP53", "MYC"], name="gene"))
    >>> print(format_table(frame))
    gene  p_value
    TP53  1.5e-12
    MYC     0.250
    """
    columns = [_align([frame.index.name or "", *frame.index], right=False)]
    for name, values in frame.items():
        cells = [
            "NA" if absent else _cell(value)
            for value, absent in zip(values, values.isna(), strict=True)
        ]
        columns.append(_align([name, *cells], right=values.dtype.kind in "fiu"))
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return number_text(float(value))
    return str(value)


def _align(values: Iterable[object], *, right: bool) -> list[str]:
    cells = [printable(value) for value in values]
    width = max(map(display_width, cells))
    gaps = [" " * (width - display_width(cell)) for cell in cells]
    return [gap + cell if right else cell + gap for cell, gap in zip(cells, gaps, strict=True)]
