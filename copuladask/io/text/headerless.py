"""PLINK's and GCTA's tables of samples that have no header: FID, IID, and then the values."""

import re

from copuladask.io.names import folded, header_kind, listed
from copuladask.io.numbers import is_value
from copuladask.io.sheet import Request
from copuladask.io.source import Source
from copuladask.io.text.header import Header, cells_of, is_comment
from copuladask.io.text.lines import Record

# By a file's ending, what PLINK 2 calls its columns.
_STEMS = {"eigenvec": "PC", "q?cov(ar)?": "COVAR", "phe(no?)?": "PHENO"}


def plink_header(head: list[Record], source: Source, request: Request) -> Header | None:
    """Give the header that such a table lacks, or None if the records are some other table."""
    ending = re.sub(r"(\.(txt|tsv|gz|bz2|xz))+$", "", source.address.lower()).rpartition(".")[2]
    stem = next((stem for pattern, stem in _STEMS.items() if re.fullmatch(pattern, ending)), None)
    if not head or not (stem or request.as_phenotypes):
        return None
    rows = [cells_of(record) for _, record in head[:50] if not is_comment(record)]
    if len(rows) < 2 or len(rows[0]) < 3 or len(rows[0]) != len(rows[1]):
        return None
    comments = [cells_of(record.lstrip("#\0 ")) for _, record in head if is_comment(record)]
    asked = {*request.keep.names, *request.skip, *filter(None, [request.id_column])}
    written = set(map(folded, [*rows[0], *(row[0] for row in rows)]))
    if (
        any(header_kind(cell) for cells in (rows[0], *comments) for cell in cells[:2])
        # Numbers name the columns of any other table that has no header.
        or any(name.isdecimal() or name in written for name in asked)
        or not _are_samples(rows, is_likely=stem is not None)
    ):
        return None
    names = [f"{stem or 'PHENO'}{number}" for number in range(1, len(rows[0]) - 1)]
    note = f"{source} has no header, so it is read as PLINK does: FID, IID, {listed(names, 3)}."
    return Header(["FID", "IID", *names], head[0][0] - 1, notes=[note])


def _are_samples(rows: list[list[str]], is_likely: bool) -> bool:
    """Tell whether the first row is like the others, and the second column holds ids."""
    columns = list(zip(*(row for row in rows if len(row) == len(rows[0])), strict=True))
    families, ids, *variables = columns
    if not all(is_value(first) or first in rest for first, *rest in variables):
        return False
    if any(is_value(cell) and not cell.isdecimal() for cell in ids):
        return False
    is_distinct = len(set(ids)) == len(ids)
    return is_likely or is_distinct or len(set(families)) < len(families)
