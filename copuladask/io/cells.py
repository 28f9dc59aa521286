"""Parsing cells as numbers or text: missing values, decimal marks and the smallest exact type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_MISSING = (
    *("", "NA", "N/A", "NaN", "?", ".", "#N/A", "#NA", "<NA>", "NULL"),
    *("[Not Available]", "[Not Applicable]", "[Not Evaluated]", "[Unknown]", "[Discrepancy]"),
    *("[Pending]", "[Completed]", "'--", "--", "Not Reported"),
)
MISSING = frozenset(form for word in _MISSING for form in (word, word.lower(), word.upper()))
_MISSING_SET = pa.array(sorted(MISSING), pa.large_string())
_ANY_NUMBER = re.compile(r"[-+−]?([\d.,\u00a0\u202f]*\d[.,]?([eE][-+]?\d+)?|[Ii]nf(inity)?)")
# A value beyond a limit of detection: its side and the limit, or a name for the limit.
_LIMIT = r"^(?P<side>[<>≤≥])=?\s*(?P<limit>[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)$"
_NAMED = "l?lo[dq]|ulo[dq]|m?dl|llq|ulq|limit|min|max|range|detection limit"
_BELOW = rf"(?i)^((<|below) ?({_NAMED})|bdl|blq|bql|bl?lo[dq]|oor ?<)$"
_ABOVE = rf"(?i)^((>|above) ?({_NAMED})|alq|aql|au?loq|oor ?>)$"

# What a cell asks of the type that holds it, as bits that are joined over rows and columns.
FRACTION, GAP, OVER_INT8, OVER_INT16, OVER_FLOAT32, OVER_INT32, ROUNDED, FILLED = (
    np.uint8(1 << bit) for bit in range(8)
)
_BOUNDS = (
    (2**7, OVER_INT8),
    (2**15, OVER_INT16),
    (2**24, OVER_FLOAT32),
    (2**31, OVER_INT32),
    (2.0**63, FRACTION),
)
_LARGEST = np.nextafter(2.0**63, 0)


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, in any spelling, or like a missing one."""
    return cell in MISSING or bool(_ANY_NUMBER.fullmatch(cell))


def smallest_dtype(traits: np.uint8) -> np.dtype:
    """The smallest type that holds cells with these traits (the bits above)."""
    if traits & FRACTION or (traits & GAP and traits & OVER_FLOAT32):
        return np.dtype(np.float64)
    if traits & GAP:
        return np.dtype(np.float32)
    for bit, dtype in ((OVER_INT32, np.int64), (OVER_INT16, np.int32), (OVER_INT8, np.int16)):
        if traits & bit:
            return np.dtype(dtype)
    return np.dtype(np.int8)


@dataclass
class Numbers:
    """Parsed cells. A whole number beyond 2**53 is its value plus its remainder."""

    values: np.ndarray
    is_word: np.ndarray
    remainder: np.ndarray | None

    def traits(self) -> np.ndarray:
        values, largest = self.values, _largest(self.values)
        traits = np.full(len(values), FILLED)
        traits[np.isnan(values)] = GAP
        traits |= (np.floor(values) < values) * FRACTION
        for bound, bit in _BOUNDS:
            if largest >= bound:
                traits |= ((values >= bound) | (values <= -bound)) * bit
        if self.remainder is not None:
            traits |= (self.remainder != 0) * ROUNDED
        return traits


@dataclass
class NumberStyle:
    """How a file writes its numbers, settled by the first cells that show it.

    Attributes
    ----------
    mark : str or None
        The decimal mark.
    grouped : bool
        The other mark stands between thousands.
    likely_mark : str
        The mark to assume where every cell, like 1,234, could be read either way.
    is_doubtful : bool
        Points were taken for decimal marks, against `likely_mark` and with no proof.
    missing : list of str
        The user's own codes for a missing value.

    Examples
    --------
    >>> NumberStyle().parse(pa.array(["1,5", " 1.234,5", "NA"], pa.large_string())).values.tolist()
    [1.5, 1234.5, nan]
    """

    mark: str | None = None
    grouped: bool = False
    likely_mark: str = "."
    is_doubtful: bool = False
    missing: list[str] = field(default_factory=list)

    def parse(self, cells: pa.Array) -> Numbers:
        """Parse an Arrow array of text. A word's value is 0, unless it is beyond a limit."""
        plain = self._parse_plain(cells) if (self.mark or self.likely_mark) == "." else None
        is_word = np.zeros(len(cells), bool)
        if plain is None:
            written, (cells, is_word) = cells, self._normalized(cells)
            plain = _cast(cells)
            words = pc.utf8_trim_whitespace(written.filter(is_word))
            plain[is_word] = self._values_of_words(words)
            is_word = is_word & ~np.isnan(plain)
        return Numbers(plain, is_word, _remainders(plain, cells))

    def _values_of_words(self, words: pa.Array) -> np.ndarray:
        """Place a value such as <0.4 next to its limit, where it ties with its like alone."""
        sides, values = limit_sides(words), np.zeros(len(words))
        if sides.any():
            limits = pc.struct_field(pc.extract_regex(words.filter(sides != 0), _LIMIT), "limit")
            style, ends = replace(self, missing=[]), sides[sides != 0] * np.inf
            limits = style.parse(limits.fill_null("").cast(pa.large_string()))
            # Either mark is a decimal one here, or a limit would silently be 0.
            numbers = limits.values
            for at in np.flatnonzero(limits.is_word).tolist():
                numbers[at] = _limit_in(str(words.filter(sides != 0)[at]))
            values[sides != 0] = np.where(np.isnan(numbers), ends, np.nextafter(numbers, ends))
        if self.missing:
            codes = pa.array([code.lower() for code in self.missing], pa.large_string())
            values[np.asarray(pc.is_in(pc.utf8_lower(words), codes))] = np.nan
        return values

    def _parse_plain(self, cells: pa.Array) -> np.ndarray | None:
        """Fast path: cast the cells directly; None if any needs trimming or normalizing."""
        try:
            # A failing cast is slow, so a few cells are tried first.
            for part in (cells[:2000], cells):
                missing = pc.is_in(part, _MISSING_SET)
                values = _cast(pc.if_else(missing, None, part) if missing.true_count else part)
        except pa.ArrowInvalid:
            return None
        if self.mark is None and (np.floor(values) < values).any():
            self.mark = "."
        return values

    def _normalized(self, cells: pa.Array) -> tuple[pa.Array, np.ndarray]:
        """Rewrite numbers as Arrow parses them and all else as null; also mark the text cells."""
        cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), "−", "-")
        if self.mark is None:
            self._settle_mark(cells)
        mark, other = (",", r"\.") if self.mark == "," else (r"\.", ",")
        if not self.grouped and self.mark is not None:
            # 1,234 alone proves nothing: it may be a slip of the decimal mark.
            group = rf"{other}\d{{3}}"
            self.grouped = _count(cells, rf"[1-9]\d{{0,2}}({group})+({group}|{mark}\d+)") > 0
        between = f"[\u00a0\u202f{other if self.grouped else ''}]"
        whole = rf"(\d+|[1-9]\d{{0,2}}({between}\d{{3}})+)"
        number = rf"({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?|(?i:inf|infinity|nan)"
        is_number = pc.match_substring_regex(cells, f"^[-+]?({number})$")
        is_word = pc.invert(pc.or_(is_number, pc.is_in(cells, _MISSING_SET)))
        cells = pc.if_else(is_number, cells, None)
        for sign in ("\u00a0", "\u202f", other[-1]):
            cells = pc.replace_substring(cells, sign, "")
        if self.mark == ",":
            cells = pc.replace_substring(cells, ",", ".")
        return cells, is_word.to_numpy(zero_copy_only=False)

    def _settle_mark(self, cells: pa.Array) -> None:
        sure, unsure = {}, {}
        for mark in ".,":
            unsure[mark] = _count(cells, rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}")
            before = rf"[\d\x{{a0}}\x{{202f}}{'.' if mark == ',' else ','}]*"
            sure[mark] = _count(cells, rf"{before}[{mark}]\d+([eE][-+]?\d+)?") - unsure[mark]
        if sure[","] > sure["."] and sure[","] + unsure[","] > unsure["."] / 4:
            self.mark = ","
        elif sure["."] or unsure["."] or _count(cells, r"[1-9]\d{0,2}(,\d{3}){2,}"):
            self.mark = "."
            self.is_doubtful = self.likely_mark == "," and unsure["."] > 0 and not sure["."]
        elif unsure[","] and self.likely_mark == ",":
            self.mark = ","


def limit_sides(words: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return −1 for a word that is below a limit of detection, 1 for one above, and else 0.

    Examples
    --------
    >>> limit_sides(pa.array(["<0.4", "> 4", "<LOD", "BDL", "ND", "<b>"])).tolist()
    [-1, 1, -1, -1, 0, 0]
    """

    def fit(pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(words, pattern), np.int8)

    return fit(_LIMIT) * (1 - 2 * fit("^[<≤]")) + fit(_ABOVE) - fit(_BELOW)


def _limit_in(word: str) -> float:
    """Read a limit that lacks the file's own style; NaN, and so the very end, if it can't be."""
    text = word.lstrip("<>≤≥= ").replace("−", "-")
    text = re.sub(r"(?<=[1-9\d]),(?=\d{3}(\D|$))", "", text) if text[0] != "0" else text
    return float(pd.to_numeric(text.replace(",", "."), errors="coerce"))


def are_readings(cells: Sequence[str]) -> bool:
    """Whether cells are numbers, of which some are beyond limits. Bands such as <50 are labels."""
    filled = [cell for cell in cells if cell not in MISSING]
    words = [cell for cell in filled if not is_value(cell)]
    return 0 < len(words) < len(filled) and bool(limit_sides(pa.array(words)).all())


def _count(cells: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(cells, f"^[-+]?{pattern}$").true_count)


def _largest(values: np.ndarray) -> float:
    return max(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0))


def _cast(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


def _remainders(values: np.ndarray, cells: pa.Array) -> np.ndarray | None:
    """The rounding error of each 64-bit integer held as a double; None if all are exact."""
    if _largest(values) < 2.0**53:
        return None
    size = np.abs(values)
    large = np.flatnonzero((size >= 2.0**53) & (size <= 2.0**63))
    remainder = np.zeros(len(values), np.int16)
    for position, text in zip(large.tolist(), cells.take(large).to_pylist(), strict=True):
        if text.lstrip("+-").isdigit() and -(2**63) <= int(text) < 2**63:
            values[position] = min(max(values[position], -_LARGEST), _LARGEST)
            remainder[position] = int(text) - int(values[position])
    return remainder if remainder.any() else None


def as_text(cells: Sequence[str]) -> np.ndarray:
    """The cells as written, with NaN for missing values."""
    return np.array([np.nan if cell in MISSING else cell for cell in cells], dtype=object)


def typed(cells: Sequence[str]) -> np.ndarray:
    """The cells as numbers if all are numbers, missing or beyond limits, and otherwise as text."""
    numbers = NumberStyle().parse(pa.array(cells, pa.large_string()))
    return as_text(cells) if numbers.is_word.any() and not are_readings(cells) else numbers.values


def typed_frame(columns: dict[str, list[str]], length: int, reserved: int) -> pd.DataFrame:
    """Type each column, leaving its first `reserved` cells, which are no sample's, missing."""
    blank = [""] * reserved
    data = {name: typed(blank + cells[reserved:]) for name, cells in columns.items()}
    return pd.DataFrame(data, index=range(length))


def stray_text(column: np.ndarray) -> np.ndarray:
    """Positions of the non-numeric cells in a column that seems meant to be numeric.

    Levels such as 1, 2, 3 and X are text: they have few numbers, and their words recur.
    """
    filled = np.flatnonzero(pd.notna(column))
    filled = filled[limit_sides(pa.array(list(map(str, column[filled])), pa.string())) == 0]
    is_number = np.array([is_value(str(cell)) for cell in column[filled]], bool)
    words, numbers = filled[~is_number], column[filled[is_number]]
    is_stray = len(words) < len(numbers) and (len(words) <= 2 or len(set(numbers)) > 12)
    return words if is_stray else words[:0]
