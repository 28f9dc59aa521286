"""Reading a file that describes features: a table, PLINK's variants, GTF or BED."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import headers_for, join_annotations
from copuladask.io.formats import open_sheet, plink, plink2
from copuladask.io.formats.text.lines import open_lines
from copuladask.io.names import NameFilter, key_of
from copuladask.io.sheet import Request
from copuladask.io.source import Source, TableLike

_ATTRIBUTE = re.compile(r'(?:^|;)\s*(gene_id|gene_name|ID|Name)[ =]"?(?:gene:)?([^";]+)')
type Columns = dict[str, list[str]]


def _ending(source: Source) -> str:
    return Path(re.sub(r"\.(gz|bgz|bz2|xz|zst)$", "", source.address.lower())).suffix


def read_annotations(path: TableLike | Source, own: pd.DataFrame) -> pd.DataFrame:
    """Read a table of annotations, and return them joined to the data's `own`."""
    source = Source.of_data(path, " of annotations")
    return join_annotations(source, annotation_columns(source), own, is_bim=_is_plinks(source))


def _is_plinks(source: Source) -> bool:
    is_there = source.is_local and Path(source.address).is_file()
    return is_there and _ending(source) in (".bim", ".pvar")


def annotation_columns(source: Source) -> Columns:
    """Read the columns of a table of annotations, as they are written. Positions count from 1."""
    ending = _ending(source)
    if _is_plinks(source):
        return (plink.variants if ending == ".bim" else _of_pvar)(Path(source.address))
    if ending in (".gtf", ".gff", ".gff3"):
        return _of_gtf(source)
    if ending == ".bed" and (columns := _of_plain_bed(source)):
        return columns
    sheet = open_sheet(source, Request(keep=NameFilter.of([], ["*"]), as_phenotypes=True))
    if not sheet.written_columns:
        raise InputValueError(f"{source} has no column of names. `annotations` must be a table.")
    columns = {sheet.columns[at]: cells for at, cells in sorted(sheet.written_columns.items())}
    is_bed = ending == ".bed" or (sheet.is_commented and key_of(sheet.columns[0])[:3] == "chr")
    if is_bed and key_of(start := headers_for(columns).get("position", "")) == "start":
        columns = {"chromStart" if name == start else name: x for name, x in columns.items()}
    return columns


def _of_pvar(path: Path) -> Columns:
    alleles = plink2.variants(path)
    about = alleles.feature_annotations().astype(object).fillna("")
    about = about.rename(columns={"effect_allele": "A1", "other_allele": "A2"})
    columns = {str(name): list(map(str, cells)) for name, cells in about.items()}
    return {"id": alleles.names().tolist(), **columns}


def _rows(source: Source, separator: str | None) -> Iterator[list[str]]:
    with open_lines(source) as lines:
        for _, line in lines:
            if line.strip(" \t\x1a") and not line.startswith(("#", "track ", "browser ")):
                yield line.split(separator)


def _of_gtf(source: Source) -> Columns:
    """Give each gene the least start among its lines, as other tables do."""
    genes: dict[str, tuple[str, str, int]] = {}
    for cells in _rows(source, "\t"):
        about = (
            dict(_ATTRIBUTE.findall(cells[8])) if len(cells) > 8 and cells[3].isdecimal() else {}
        )
        if gene := about.get("gene_id") or (
            about and cells[2].endswith("gene") and about.get("ID")
        ):
            new = about.get("gene_name", about.get("Name", "")), cells[0], int(cells[3])
            if new[1] == (old := genes.setdefault(gene, new))[1]:
                genes[gene] = old[0], old[1], min(old[2], new[2])
    if not genes:
        raise InputValueError(f"{source} has no line of a GTF or a GFF with a gene's id.")
    columns = (list(map(str, cells)) for cells in zip(*genes.values(), strict=True))
    named = dict(zip(("gene_name", "chromosome", "start"), columns, strict=True))
    return {"gene_id": list(genes), **named}


def _of_plain_bed(source: Source) -> Columns | None:
    """Read a BED file, unless it has a header. A region with no name goes by its place."""
    with open_lines(source) as lines:
        if any(re.match(r"(?i)#?\W*chr\w*\W+\w*start", line) for _, line in islice(lines, 100)):
            return None
    rows = list(_rows(source, None))
    if not rows or not all(len(row) > 2 and row[1].isdecimal() for row in rows):
        return None
    places = [f"{row[0]}:{row[1]}-{row[2]}" for row in rows]
    names = {"id": [row[3] for row in rows]} if all(len(row) > 3 for row in rows) else {}
    starts = {"chrom": [row[0] for row in rows], "chromStart": [row[1] for row in rows]}
    return names | {"region": places} | starts
