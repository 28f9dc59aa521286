"""Reading sets of features: GMT, a table of sets and members, regions in BED, or a dict."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice

import pandas as pd

from copuladask.checks import brief
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io.annotation_files import annotation_columns
from copuladask.io.formats import format_of
from copuladask.io.formats.text.header import cells_of, find_separator, is_blank
from copuladask.io.formats.text.lines import open_lines, split_records
from copuladask.io.names import folded, key_of, listed
from copuladask.io.source import Source

_SET_HEADERS = re.compile(
    r"(gene)?sets?(name|id)?|gsname|term(name|id)?|pathway(name|id)?|module|name"
)
_MEMBER_HEADERS = re.compile(r"(feature|member|gene|probe|variant|snp)s?(name|id|symbol)?|symbol")
_PLACE_HEADERS = re.compile(r"(chr|chrom|chromosome) (chrom)?start (chrom)?end")


def read_gene_sets(given: object, known: frozenset[str]) -> pd.DataFrame:
    """Return a row for each member, with its `set`, in the order of the file.

    The other columns are `member`, or a region's `chromosome`, `start` and `end`, counted from 1.
    `known` are the case-folded names that a member may have, which tell the columns apart.
    """
    if isinstance(given, Mapping):
        return _members((name, _listed(name, members)) for name, members in given.items())
    source = Source.of_data(given, " of gene sets")
    if format_of(source) != "delimited":
        columns = annotation_columns(source)
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        return _of_table(source, rows, known, has_header=True)
    with open_lines(source) as lines:
        kept = ((n, line) for n, line in lines if not re.match(r"##|(track|browser) ", line))
        head = list(islice(kept, 200))
        is_gmt = ".gmt" in source.name.lower()[-8:]
        separator = (
            "\t"
            if is_gmt and any("\t" in line for _, line in head)
            else find_separator(head, source)
        )
        separator = "\t" if all("\t" in line or not line.strip() for _, line in head) else separator
        records = split_records(chain(head, kept), separator, source)
        rows = [cells_of(record) for _, record in records if not is_blank(record)]
    is_commented = bool(rows) and rows[0][0].startswith("#")
    rows = [row for at, row in enumerate(rows) if not (at and row[0].startswith("#"))]
    if is_commented and not _is_header(rows[0]):
        rows = rows[1:]
    if not rows or max(map(len, rows)) < 2:
        raise InputValueError(
            f"{source} holds no sets. `gene_sets` takes GMT, a table of set and feature, or BED."
        )
    if is_gmt or not (_are_regions(rows) or _is_header(rows[0]) or max(map(len, rows)) == 2):
        # A line with no description has a member in its place.
        return _members((row[0], row[2 - (folded("".join(row[1:2])) in known) :]) for row in rows)
    return _of_table(source, rows, known, _is_header(rows[0]))


def _listed(name: object, members: object) -> list[str]:
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputTypeError(
            f"The set {brief(name)} must be a list of features, got {brief(members)}."
        )
    return list(
        map(str, members.tolist() if isinstance(members, pd.Index | pd.Series) else members)
    )


def _members(sets: Iterable[tuple[object, Sequence[str]]]) -> pd.DataFrame:
    names, members = [], []
    for name, own in sets:
        members += (filled := [*filter(None, own)] or [""])
        names += [str(name)] * len(filled)
    return pd.DataFrame({"set": names, "member": members}, dtype=object)


def _is_header(row: list[str]) -> bool:
    keys = list(map(key_of, row))
    if _PLACE_HEADERS.fullmatch(" ".join(keys[:3])):
        return True
    return any(map(_SET_HEADERS.fullmatch, keys)) and any(map(_MEMBER_HEADERS.fullmatch, keys))


def _are_regions(rows: list[list[str]]) -> bool:
    return all(len(row) > 2 and re.fullmatch(r"\d+ \d+", " ".join(row[1:3])) for row in rows)


def _of_table(
    source: Source, rows: list[list[str]], known: frozenset[str], has_header: bool
) -> pd.DataFrame:
    keys = list(map(key_of, rows[0])) if has_header else []
    table = pd.DataFrame(body := rows[has_header:]).fillna("")
    if _PLACE_HEADERS.fullmatch(" ".join(keys[:3])) or (not keys and _are_regions(body)):
        if not _are_regions(body):
            raise InputValueError(
                f"Each region of {source} needs whole numbers for its start and end."
            )
        places = table[0] + ":" + table[1] + "-" + table[2]
        names = table[3].mask(table[3].isin(["", "."]), places) if 3 in table else places
        ends = {"start": table[1].astype(int) + 1, "end": table[2].astype(int)}
        return pd.DataFrame({"set": names, "chromosome": table[0], **ends})
    if table.shape[1] < 2:
        raise InputValueError(
            f"{source} needs a column of sets and one of features, and has {listed(rows[0])}."
        )
    named = [at for at, key in enumerate(keys) if _SET_HEADERS.fullmatch(key)][:1]
    counts = {at: table[at].map(folded).isin(known).sum() for at in table if at not in named}
    member = max(reversed(counts), key=counts.__getitem__)
    name = named[0] if named else next(at for at in table if at != member)
    return pd.DataFrame({"set": table[name], "member": table[member]})[table[name] != ""]
