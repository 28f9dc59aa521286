"""Matching two lists of sample ids, also where R, PLINK or another tool has altered one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from copuladask.io.names import text_index

PATIENT = "a patient's id without a suffix such as -01"
_OF_PATIENT = (
    r"^(TCGA-\w\w-\w{4}|TARGET-\d\d-\w{6})-\d\d[A-Z]?(?:-.*)?$|^(GTEX-\w{4,5})-\d{4}-.+$|^(.+)-01$"
)
# What MaxQuant, Illumina and HUMAnN add to a sample's name.
_MEASURE = (
    r"^(?:LFQ[ .]intensity|Intensity)[ .]|^AVG_(?:Signal|Beta)[-.]|[ ._:]AVG_(?:Signal|Beta)$"
    r"|_(?:Abundance|Coverage)(?:[-.]\w+)*$"
)
_FILE = (
    r"^(?:.*[/\\])?(.+?)(?:[._]?Aligned\.\w+\.out|[._]sorted|\.markdup)*"
    r"\.(?i:bam|sam|cram|raw|d|mzml|wiff|dia|cel)(?:\.gz|\.dia)?$"
)


@dataclass(frozen=True)
class Ids:
    """Sample ids. `paired` has them as FID_IID; `may_be_paired` says that they are so already."""

    names: pd.Index
    paired: pd.Index | None = None
    may_be_paired: bool = False


@dataclass
class Match:
    """For each id, its position among the known ones or -1; and the altered ids, by how."""

    positions: np.ndarray
    altered: dict[str, np.ndarray]

    @property
    def count(self) -> int:
        return int((self.positions >= 0).sum())

    @property
    def exact(self) -> int:
        return self.count - sum(map(len, self.altered.values()))


def match_ids(ids: Ids, known: Ids, loosely: bool = True) -> Match:
    """Match ids as they are, and then the rest in each other spelling that fits only one id."""
    match = Match(_first_positions(ids.names, known.names), {})

    def add(how: str, found: np.ndarray) -> None:
        if len(new := np.flatnonzero((match.positions < 0) & (found >= 0))):
            match.positions[new] = found[new]
            match.altered[how] = np.union1d(match.altered.get(how, new), new)

    if match.count == len(ids.names):
        return match
    patients = _replaced(ids.names, _OF_PATIENT, r"\1\2\3")
    add(PATIENT, _first_positions(patients, known.names))
    for how, ours, theirs in _spellings(ids, known) if loosely else ():
        if match.count == len(ids.names):
            return match
        if ours is not ids.names or theirs is not known.names:
            found = _first_positions(ours, theirs)
            is_shared = np.append(theirs.duplicated(keep=False), True)[found]
            is_taken = np.isin(found, match.positions)
            add(how, np.where(is_shared | is_taken | ours.duplicated(keep=False), -1, found))
    if loosely:
        dotted = r"^TCGA\.(\w\w)\.(\w{4})\.\d\d[A-Z]?(?:\..*)?$"
        add(PATIENT, _first_positions(_replaced(ids.names, dotted, r"TCGA-\1-\2"), known.names))
    return match


def _spellings(ids: Ids, known: Ids) -> Iterator[tuple[str, pd.Index, pd.Index]]:
    """Yield both lists in each spelling. Only one of them is altered at a time."""

    def either(
        how: str, alter: Callable[[Ids], pd.Index]
    ) -> Iterator[tuple[str, pd.Index, pd.Index]]:
        yield how, alter(ids), known.names
        yield how, ids.names, alter(known)

    plink = "with or without the family that PLINK puts first"
    yield from either("as R rewrites names", lambda side: _as_in_r(side.names))
    yield from either(plink, lambda side: side.names if side.paired is None else side.paired)
    yield from either(plink, _without_family)
    yield from either(
        "without a file's folder and ending, or a measure's name", lambda side: _stems(side.names)
    )
    yield "in another letter case", _lowered(ids.names), _lowered(known.names)


def _first_positions(names: pd.Index, known: pd.Index) -> np.ndarray:
    firsts = np.flatnonzero(~known.duplicated() & (known != ""))
    return np.append(firsts, -1)[known[firsts].get_indexer(names)]


def _altered(names: pd.Index, alter: Callable[[pa.Array], pa.Array]) -> pd.Index:
    """Apply `alter`. If nothing changes, return the same object, which spares a search."""
    before = pa.array(names.tolist(), pa.large_string())
    after = alter(before)
    return names if after.equals(before) else text_index(after.to_pylist())


def _replaced(names: pd.Index, pattern: str, replacement: str) -> pd.Index:
    return _altered(names, lambda cells: pc.replace_substring_regex(cells, pattern, replacement))


def _lowered(names: pd.Index) -> pd.Index:
    return _altered(names, lambda cells: pc.utf8_lower(pc.utf8_trim_whitespace(cells)))


def _as_in_r(names: pd.Index) -> pd.Index:
    """Rewrite names as R's make.names does.

    Examples
    --------
    >>> list(_as_in_r(text_index(["ko-1", "2b", "a b", "_c", "é"])))
    ['ko.1', 'X2b', 'a.b', 'X_c', 'é']
    """
    return _replaced(_replaced(names, r"^([^\pL.]|\.\d)", r"X\1"), r"[^\pL\d._]", ".")


def _stems(names: pd.Index) -> pd.Index:
    return _replaced(_replaced(names, _FILE, r"\1"), _MEASURE, "")


def _without_family(ids: Ids) -> pd.Index:
    """Strip FID from FID_IID, if every id has one: 0, the IID again, or any in PLINK's files."""
    individuals = []
    for name in ids.names:
        half = len(name) // 2
        if name[half:] == f"_{name[:half]}":
            individuals.append(name[:half])
        elif name.startswith(("0_", "X0_")) or (ids.may_be_paired and name.count("_") == 1):
            individuals.append(name.partition("_")[2])
        else:
            return ids.names
    return text_index(individuals)
