"""Names of samples and features: recognising, finding and showing them."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from copuladask.checks import is_pattern

_SAMPLE_HEADER = re.compile(
    r"(sample|subject|patient|individual|participant|specimen|donor|animal|cell)s?"
    r"(id|ids|name|names|identifier|barcode)?|iid|eid|barcodes?|obsnames"
)
_FEATURE_HEADER = re.compile(
    r"(gene|probe|probeset|feature|transcript|protein|metabolite|snp|variant|marker|otu|asv|taxon"
    r"|mirna|cpg|ensembl|ensemblgene|entrez|entrezgene|hugo|hgnc)s?(id|ids|name|names|symbol)?"
    r"|symbol|rsid|idref|varnames|cladename|phenotypeid|trackingid|proteingroups?"
    r"|x?(genefamily|pathway)(humann.*)?"
)
_NEUTRAL_HEADER = re.compile(r"|ids?|id[12]|names?|index|identifier|rownames?|unnamed0")
# What R, readr and pandas call a column of row numbers, once it has been read back.
_COUNTER_HEADER = re.compile(
    r"|X(\.\d)?|\.\.\.\d|Unnamed[:.]+ ?0(\.\d)?|level_0|#|(?i:index|row[._ ]?(names?)?|no\.)"
)
_DESCRIPTION_HEADER = re.compile(
    r"(external|hgnc|mgi|gene)*(gene|symbol|name)s?|(gene|transcript|protein)?(bio)?type"
    r"|(gene|protein|firstprotein)?(description|names)|(gene|transcript|protein|ncbitax|cladetax|tax)ids?"
    r"|(ensembl|entrez)(gene)?(ids?)?|x?chr(om|omosome)?(name)?|seqnames?|strand|pos|position"
    r"|(gene|chrom)?(start|end)(position)?|(gene|effective)?length|width|annotation|locus"
    r"|taxonomy|taxon|(consensus)?lineage|confidence|sequence"
    r"|domain|kingdom|phylum|class|order|family|genus|species"
)


def text_index(names: Iterable[object]) -> pd.Index:
    """Names as a pandas index of strings."""
    return pd.Index(list(map(str, names)), dtype=str)


def numbered(count: int) -> pd.Index:
    return text_index(range(count))


def are_among(names: pd.Index | pd.Series, others: pd.Index | pd.Series | list[str]) -> np.ndarray:
    """Do `names.isin(others)` for very many `others`, which pandas's strings take one by one.

    Examples
    --------
    >>> are_among(text_index(["MYC", "1"]), text_index(["TP53", "MYC"])).tolist()
    [True, False]
    """
    return pd.Index(names, dtype=object).isin(np.asarray(others, object))


def folded(name: str) -> str:
    """A name for case-insensitive comparison."""
    key = name.strip().casefold()
    # macOS stores an accent as a character of its own.
    return key if key.isascii() else unicodedata.normalize("NFC", key)


def without_version(name: str) -> str:
    """An Ensembl id without its version, and any other name as it is.

    Examples
    --------
    >>> without_version("ENSG00000141510.18"), without_version("NKX2.1")
    ('ENSG00000141510', 'NKX2.1')
    """
    return found[1] if (found := re.fullmatch(r"(ENS[A-Z]*\d+)\.\d+", name)) else name


def respelled(names: pd.Index, wanted: pd.Index, key: Callable[[str], str]) -> pd.Index:
    """Spell as it is `wanted` each name that alone has the key of one that is lacking."""
    lacking = wanted[~are_among(wanted, names)]
    own, keys = (pd.Index(map(key, each), dtype=object) for each in (lacking, names))
    sole = ~own.duplicated(keep=False)
    found = own[sole].get_indexer(keys)
    found[keys.duplicated(keep=False) | are_among(names, wanted)] = -1
    spellings = np.array([*lacking[sole], None], object)[found]
    return pd.Index(np.where(found < 0, names.to_numpy(object), spellings), dtype=object)


def key_of(header: str) -> str:
    """A header without its case and punctuation, which tools change.

    Examples
    --------
    >>> key_of("#OTU ID"), key_of("Protein.IDs")
    ('otuid', 'proteinids')
    """
    return re.sub(r"[\W_]", "", header.casefold())


def fullmatches(pattern: str, names: Sequence[str] | np.ndarray | pd.Index) -> np.ndarray:
    """Mark the names that fully match a regular expression, fast enough for millions."""
    cells = pa.array(np.asarray(names, object), pa.large_string())
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False).copy()


def are_whole_numbers(cells: Sequence[str]) -> bool:
    """Whether cells are distinct whole numbers, written as a program would write them."""
    return bool(fullmatches(r"0|[1-9]\d{0,17}", cells).all()) and len(set(cells)) == len(cells)


def leading_counters(headers: Sequence[str]) -> int:
    """Count the first columns that are headed as row numbers are. The last column is never one."""
    most = min(len(headers) - 1, 4)
    # Anywhere but first, V1 and X1 are the first of a matrix's features.
    start = int(most > 0 and headers[0] in ("V1", "X1") and headers[1] not in ("V2", "X2"))
    others = (at for at in range(start, most) if not _COUNTER_HEADER.fullmatch(headers[at]))
    return next(others, most)


def describes_features(header: str) -> bool:
    """Whether, where features are rows, a column under this header is no sample."""
    return bool(_DESCRIPTION_HEADER.fullmatch(key_of(header)))


def header_kind(header: str) -> str | None:
    """What a column of names holds, by its header: "sample", "feature", "either" or None.

    Examples
    --------
    >>> [header_kind(name) for name in ("Sample ID", "gene_id", "", "mouse_id", "lipid")]
    ['sample', 'feature', 'either', 'either', None]
    """
    key = re.sub(r"[\s_.:#-]", "", header.casefold())
    if _SAMPLE_HEADER.fullmatch(key):
        # In the plural, `cells` or `patients` is as likely a count.
        return None if key.endswith("s") and key[:-1] in ("cell", "patient") else "sample"
    if _FEATURE_HEADER.fullmatch(key):
        # `protein` and `snp` also head measurements, so alone they are taken for names only
        # where the column holds text.
        return (
            None
            if key in ("protein", "snp", "marker", "feature", "metabolite", "pathway")
            else "feature"
        )
    if _NEUTRAL_HEADER.fullmatch(key) or re.search(r"[\s_.-](id|ID|Id)$|[a-z]I[dD]$", header):
        return "either"
    return None


def heads_features(header: str) -> bool:
    """Whether a column of text under this header would name features."""
    return bool(_FEATURE_HEADER.fullmatch(re.sub(r"[\s_.:#-]", "", header.casefold())))


def sample_axis(axes: Sequence[str]) -> int | None:
    """Which of two named dimensions runs over samples, if their names say."""
    if header_kind(axes[1]) == "sample" or heads_features(axes[0]):
        return 1
    return 0 if header_kind(axes[0]) == "sample" else None


def shown(name: object) -> str:
    """Quote a name for a message of one line."""
    text = str(name)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listed(names: Sequence[object] | np.ndarray | pd.Index, most: int = 5) -> str:
    """Quote the first few names.

    Examples
    --------
    >>> listed(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(shown, names[:most])) + rest


def made_unique(names: pd.Index) -> pd.Index:
    """Make names unique, with a suffix on each repeat that no other name has.

    Examples
    --------
    >>> list(made_unique(text_index(["a", "a", "a.1", "a"])))
    ['a', 'a.2', 'a.1', 'a.3']
    """
    if names.is_unique:
        return names
    result = names.tolist()
    taken, copies = set(result), dict[str, int]()
    for position in np.flatnonzero(names.duplicated()):
        name = result[position]
        while result[position] in taken:
            copies[name] = copies.get(name, 0) + 1
            result[position] = f"{name}.{copies[name]}"
        taken.add(result[position])
    return text_index(result)


def matches(name: str, names: pd.Index) -> np.ndarray:
    """Positions of a name: exact matches, or else case-insensitive ones."""
    exact = np.flatnonzero(names == name)
    if len(exact):
        return exact
    key = folded(name)
    return np.flatnonzero([folded(other) == key for other in names.tolist()])


def suggestion(name: str, *groups: Iterable[str]) -> str:
    """A "Did you mean" sentence with the nearest names, or "" if none is near."""
    key = folded(name)
    known = {other.casefold(): other for group in groups for other in group}
    candidates = list(known)
    if len(candidates) > 50_000:
        # Comparing with each of a million names would take many seconds.
        candidates = [c for c in candidates if c[:3] == key[:3] or c[-3:] == key[-3:]]
        candidates = sorted(candidates, key=lambda c: len(set(c) ^ set(key)))[:50_000]
    nearest = difflib.get_close_matches(key, candidates, n=3)
    return f" Did you mean {' or '.join(shown(known[n]) for n in nearest)}?" if nearest else ""


@dataclass(frozen=True)
class NameFilter:
    """Case-folded names and glob patterns, such as those of the variables that are asked for.

    Examples
    --------
    >>> wanted = NameFilter.of(["Age"], ["Drug_*"])
    >>> "age" in wanted, "drug_a" in wanted, "sex" in wanted
    (True, True, False)
    """

    names: frozenset[str] = frozenset()
    patterns: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Iterable[str | None], patterns: Iterable[str] = ()) -> NameFilter:
        """Any of `patterns` may also be a plain name."""
        keys = list(map(folded, patterns))
        plain = (folded(name) for name in names if name is not None)
        return cls(frozenset([*plain, *keys]), tuple(filter(is_pattern, keys)))

    def __contains__(self, key: object) -> bool:
        return key in self.names or any(fnmatchcase(str(key), glob) for glob in self.patterns)

    def __bool__(self) -> bool:
        return bool(self.names)

    def and_also(self, name: str | None) -> NameFilter:
        return NameFilter(self.names | NameFilter.of([name]).names, self.patterns)


def matching(pattern: str, names: Iterable[str]) -> list[str]:
    """The names that fit a glob pattern: in its letter case, or else in any."""
    close = [name for name in names if fnmatchcase(folded(name), folded(pattern))]
    return [name for name in close if fnmatchcase(name, pattern)] or close


def could_be_row_numbers(cells: Sequence[str]) -> bool:
    """Whether cells could be row numbers, perhaps of a table since sorted or filtered.

    Examples
    --------
    >>> could_be_row_numbers(["3", "1", "4"]), could_be_row_numbers(["301", "302", "303"])
    (True, False)
    """
    return are_whole_numbers(cells) and max(map(int, cells)) <= 2 * len(cells)
