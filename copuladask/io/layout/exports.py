"""The tables that the field's tools export, known by their headers: a row of `EXPORTS` each.

They are recognised alike in text, a workbook, Parquet and a DataFrame.
"""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import typed
from copuladask.io.layout.plink import HAPLOID_NOTE, PEDIGREE, pedigree, raw_alleles, variant_names
from copuladask.io.layout.text_errors import stray_error
from copuladask.io.missing import mask_numbers
from copuladask.io.names import (
    are_whole_numbers,
    describes_features,
    fullmatches,
    key_of,
    leading_counters,
    listed,
    shown,
    text_index,
)
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.messages import counted

# In a wider table, only a header's start is looked at.
_MOST_HEADERS = 20_000
# Columns of a long table that differ on every line, and would only fill memory.
_READINGS = re.compile(r"(ext|pcnormalized)npx|(max|plate)?lod|count|missingfreq|int(ra|er)cv")


@dataclass(frozen=True)
class Export:
    """What a tool adds to a plain table. Headers are written as `names.key_of` gives them.

    Attributes
    ----------
    side : str
        Where the samples are, "rows" or "columns".
    start : str
        A pattern for the first headers, joined by spaces. The columns it covers hold no values.
    ids : tuple of str
        The headers that may name the rows, the best first; by default, the first column does.
    values : tuple of str
        Patterns for the headers, as written, of the only columns that hold values; a group gives
        the sample. The first pattern that fits any header is used.
    features : tuple of str
        For a table with a line for each value, the headers of the feature's name and of its id.
    flags : dict
        By header, a pattern for the cells that mark a row as no measurement.
    finish : callable
        Given the sheet and its columns of no values, by header, does what else the tool needs.
    """

    name: str
    side: str
    start: str = ""
    ids: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    flags: Mapping[str, str] = field(default_factory=dict)
    zero_is_missing: bool = False
    finish: Callable[[Sheet, dict[str, list[str]]], None] | None = None


def _name_by_entrez(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    """A gene with no symbol goes by its Entrez id."""
    first, *others = columns.values()
    if others:
        first[:] = [symbol or entrez for symbol, entrez in zip(first, others[0], strict=True)]


def _read_raw(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    """Read the pedigree of PLINK's .raw, and the alleles in its headers."""
    sheet.annotations = pedigree([columns[key_of(name)] for name in PEDIGREE], sheet.notes)
    first = leading_counters(sheet.columns) + len(PEDIGREE)
    if (alleles := raw_alleles(sheet.columns[first:].tolist())) is not None:
        width = len(sheet.columns)
        sheet.feature_annotations = alleles.set_axis(range(first, width)).reindex(range(width))
        sheet.is_genotypes = True
        sheet.notes.append(f"Genotypes count the allele after a variant's name. {HAPLOID_NOTE}")


def _read_families(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    sheet.minus_nine_is_missing = True
    sheet.annotations = pd.DataFrame({"FID": columns.get("fid", ["0"] * sheet.n_rows)})


def _name_variants(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    sheet.is_genotypes = True
    sheet.notes.append(f"Genotypes count the allele in the column COUNTED. {HAPLOID_NOTE}")
    columns["snp"][:] = variant_names(columns["snp"], columns["chr"], columns["pos"], sheet.notes)


def _count_from_one(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    """A BED file counts a region's start from 0, and all other formats from 1."""
    is_counted = "chromstart" in columns  # by that header, wherever it stands
    if not is_counted and "position" in getattr(sheet.feature_annotations, "columns", ()):
        assert sheet.feature_annotations is not None
        sheet.feature_annotations["position"] += 1


def _name_regions(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    _count_from_one(sheet, columns)
    chromosomes, starts, ends = columns.values()
    chromosomes[:] = map("{}:{}-{}".format, list(chromosomes), starts, ends, strict=True)
    sheet.notes.append("Regions are named chromosome:start-end.")


def _require_one_label(sheet: Sheet, columns: dict[str, list[str]]) -> None:
    if len(labels := list(dict.fromkeys(columns["label"]))) > 1:
        raise InputValueError(
            f"{sheet.source} has a table for each of the labels {listed(labels)}. Keep the lines "
            "of one, as mothur's option label does."
        )


_CBIOPORTAL = "hugosymbol|entrezgeneid|compositeelementref"
_DIANN = (
    "proteinids|proteinnames|genes|firstproteindescription|n(proteotypic)?sequences|proteotypic"
    "|(stripped|modified)sequence|precursor(charge|id)"
)
_REGION = "x?chr(om)? (chrom)?start (chrom)?end"
_QTL_IDS = ("phenotypeid", "pid", "geneid", "id", "targetid", "name", "gene")
_MAXQUANT = Export(
    "MaxQuant",
    "columns",
    ids=("proteinids", "majorityproteinids"),
    values=(
        r"(?i)LFQ[ ._]intensity[ ._](.+)",
        r"(?i)Reporter[ ._]intensity[ ._]corrected[ ._](.+)",
        r"(?i)Intensity[ ._](.+)",
    ),
    flags=dict.fromkeys(
        ["reverse", "decoy", "potentialcontaminant", "contaminant", "onlyidentifiedbysite"], r"\+"
    ),
    zero_is_missing=True,
)

EXPORTS = (
    Export("featureCounts", "columns", "geneid chr start end strand length"),
    Export(
        "cBioPortal",
        "columns",
        f"({_CBIOPORTAL})( ({_CBIOPORTAL}|cytoband))*",
        finish=_name_by_entrez,
    ),
    Export("PLINK", "rows", "fid iid pat mat sex phenotype", ("iid",), finish=_read_raw),
    Export("PLINK", "rows", "(fid |(?<=#))iid", ("iid",), finish=_read_families),
    Export(
        "PLINK .traw", "columns", "chr snp x?cm pos counted alt", ("snp",), finish=_name_variants
    ),
    Export(
        "QTL .bed",
        "columns",
        # Without the #, only a usual name shows that the regions are not the samples.
        f"((?<=#){_REGION} ({'|'.join(_QTL_IDS)})|{_REGION} ({'|'.join(_QTL_IDS[:3])}))"
        "( (gid|score|info) strand)?",
        _QTL_IDS,
        finish=_count_from_one,
    ),
    Export("BED", "columns", f"(?<=#){_REGION}", finish=_name_regions),
    Export("mothur", "rows", r"label group num[a-z]+", ("group",), finish=_require_one_label),
    Export(
        "DIA-NN",
        "columns",
        f"(proteingroup|genes)( ({_DIANN}))+",
        ("precursorid", "proteingroup", "genes"),
    ),
    _MAXQUANT,
    replace(_MAXQUANT, start="sequence (ntermcleavagewindow|aminoacidbefore)", ids=("sequence",)),
    Export(
        "FragPipe",
        "columns",
        "protein proteinid entryname",
        ("proteinid",),
        values=(r"(.+)[ .]MaxLFQ[ .]Intensity", r"(.+)(?<!Unique)(?<!Total)[ .]Intensity"),
        flags={"protein": "(contam|rev)_.*"},
        zero_is_missing=True,
    ),
    Export(
        "Olink",
        "rows",
        ids=("sampleid",),
        values=("(?i)(NPX)",),
        features=("assay", "olinkid"),
        flags={
            "sampletype": "(?i).*control",
            "sampleid": "(CONTROL_SAMPLE|NEG_CTRL|PLATE_CTRL).*",
            "assaytype": "(?i).*_ctrl",
            "assay": "(?i)(inc|det|ext|amp)[a-z]* (control|ctrl).*",
        },
    ),
)


@dataclass
class ExportColumns:
    """An export's columns in one table, by position.

    `keys` are the headers of those that hold no values, of which `written` are needed as text.
    `samples` has the names that `Export.values` finds, but for the `sums` of others.
    """

    export: Export
    ids: int
    keys: dict[int, str]
    written: list[int]
    samples: dict[int, str]
    sums: list[int]


def recognise(headers: Sequence[str], is_commented: bool = False) -> ExportColumns | None:
    """Find the export that has these headers. `is_commented` says that a # stood before them."""
    keys = list(map(key_of, headers[: len(headers) if len(headers) < _MOST_HEADERS else 32]))
    first = leading_counters(headers)
    line = "#" * (is_commented or headers[0].startswith("#")) + " ".join(keys[first:32])
    for export in EXPORTS:
        start = re.match(f"#?(?:{export.start})(?= |$)" if export.start else "", line)
        if start is None:
            continue
        reserved = first + len(start[0].split())
        near = keys[:reserved] if export.start else keys
        ids = [near.index(key) for key in export.ids if key in near] if export.ids else [first]
        if not ids or (export.features and not set(export.features) & set(keys)):
            continue
        samples = _samples(export.values, headers)
        sums = _sums(samples) if export.name == _MAXQUANT.name else []
        samples = {at: name for at, name in samples.items() if at not in sums}
        if export.values and not samples:
            continue
        others = (
            [at for at in range(len(keys)) if at not in samples] if samples else range(reserved)
        )
        written = [at for at in others if at == ids[0] or _is_needed(export, keys[at])]
        return ExportColumns(
            export, ids[0], {at: keys[at] for at in others}, written, samples, sums
        )
    return None


def _samples(patterns: Sequence[str], headers: Sequence[str]) -> dict[int, str]:
    for pattern in map(re.compile, patterns):
        if found := {at: fit[1] for at, fit in enumerate(map(pattern.fullmatch, headers)) if fit}:
            return found
    return {}


def _sums(samples: dict[int, str]) -> list[int]:
    """Find MaxQuant's sums: of a channel over the experiments, and of an experiment's channels."""
    names = set(samples.values())
    parts = [fit for name in names if (fit := re.fullmatch(r"(\d+|[LMH])[ ._](.+)", name))]
    channels, experiments = ({fit[at] for fit in parts} for at in (1, 2))
    # Every experiment has every channel. Samples that are only named alike don't.
    if len(channels) < 2 or len(parts) < len(channels) * len(experiments):
        return []
    return [at for at, name in samples.items() if name in channels | experiments]


def _is_needed(export: Export, key: str) -> bool:
    if export.features:
        return not _READINGS.fullmatch(key)
    return not export.values or key in export.flags or describes_features(key)


def apply_export(sheet: Sheet, request: Request) -> Sheet:
    """Apply a tool's conventions to a sheet, if its headers are those of a known export."""
    is_plain = sheet.side is None and not sheet.is_matrix
    if not is_plain or (found := recognise(sheet.columns, sheet.is_commented)) is None:
        return sheet
    export, cells = found.export, sheet.written_columns
    first = leading_counters(sheet.columns)
    sheet.side, sheet.ids = (export.side, export.name), found.ids
    if first and export.side == "columns" and not are_whole_numbers(cells[0]):
        # The user has named the rows since.
        sheet.ids = 0
    columns = {found.keys[at]: cells[at] for at in found.written if at >= first}
    sheet.ignored = sorted({*sheet.ignored, *found.keys} - {sheet.ids})
    _flag_rows(sheet, found)
    if export.features:
        return pivoted(sheet, columns, min(found.samples), export.features, request.skip)
    if export.side == "columns":
        others = [at for at in found.written if at != sheet.ids or "chr" in found.keys[at]]
        sheet.feature_annotations = annotations_by_key({found.keys[at]: cells[at] for at in others})
    if export.finish:
        export.finish(sheet, columns)
    unused = [sheet.columns[at] for at in found.keys if at != sheet.ids and at >= first]
    if found.sums:
        sums = sheet.columns[found.sums]
        unused = [name for name in unused if name not in sums]
        sheet.notes.append(f"Left out the columns that are sums of others: {listed(sums)}.")
    if unused and sheet.annotations is None:
        what = "describe features" if export.side == "columns" else "hold no values"
        sheet.notes.append(f"Left out the columns that {what}: {listed(unused)}.")
    if found.samples:
        at, sample = min(found.samples.items())
        sheet.notes.append(
            f"Sample {shown(sample)} is column {shown(sheet.columns[at])}, and so on."
        )
        sheet.columns = text_index(found.samples.get(*pair) for pair in enumerate(sheet.columns))
    if export.zero_is_missing:
        mask_numbers(sheet, [0])
        sheet.notes.append(f"An intensity of 0 is missing, as {export.name} means it.")
    return sheet


def annotations_by_key(columns: Mapping[str, list[str]]) -> pd.DataFrame | None:
    """Extract the features' annotations from columns by `key_of`, under exports' headers too."""
    usual = {"genes": "gene", "xchr": "chr", "xchrom": "chr"}
    return extract_annotations({usual.get(key, key): cells for key, cells in columns.items()})


def _flag_rows(sheet: Sheet, found: ExportColumns) -> None:
    for at, key in found.keys.items():
        if key not in found.export.flags:
            continue
        rows = np.flatnonzero(fullmatches(found.export.flags[key], sheet.written_columns[at]))
        if len(rows := np.setdiff1d(rows, sheet.ignored_rows)):
            sheet.ignored_rows += rows.tolist()
            naming = sheet.written_columns[at if found.export.features else found.ids]
            names = list(dict.fromkeys(naming[row] for row in rows))
            sheet.notes.append(
                f"Left out {counted(len(rows), 'row')} that {shown(sheet.columns[at])} marks as "
                f"no measurement of the study: {listed(names, 3)}."
            )


def pivoted(
    sheet: Sheet,
    columns: dict[str, list[str]],
    value: int,
    features: Sequence[str],
    dropped: Container[str],
) -> Sheet:
    """Pivot column `value` to a matrix, with NaN where a sample has no line for a feature.

    `columns` are the others, by key, of which `features` hold a feature's name and its id.
    `dropped` are samples and features that will be left out, and so may repeat.
    """
    assert sheet.side is not None
    assert sheet.ids is not None
    rows = np.delete(np.arange(sheet.n_rows), sheet.ignored_rows)
    if not len(rows):
        raise InputValueError(f"{sheet.source} has only controls.")

    def cells(column: list[str]) -> np.ndarray:
        return np.array(column, object)[rows]

    naming = [cells(columns[key]) for key in features if key in columns]
    down, samples = pd.factorize(cells(sheet.written_columns[sheet.ids]))
    across, ids = pd.factorize(np.where(naming[-1] == "", naming[0], naming[-1]))
    symbols = text_index(naming[0][np.unique(across, return_index=True)[1]])
    # Several panels may measure one protein; a name that holds the id means the same in any file.
    names = symbols.where(~symbols.duplicated(keep=False), symbols + "_" + text_index(ids))

    is_used = np.array([name not in dropped for name in samples])[down]
    is_used &= np.array([name not in dropped for name in names])[across]
    places = pd.Index(down * len(names) + across)
    if len(repeats := np.flatnonzero(places.duplicated() & is_used)):
        first, second = np.flatnonzero(places == places[repeats[0]])[:2]
        repeated = samples[np.unique(down[repeats])].tolist()
        raise InputValueError(
            f"{sheet.source} has two values of {shown(names[across[first]])} for sample "
            f"{shown(samples[down[first]])}, at {sheet.place(rows[first])} and "
            f"{sheet.place(rows[second])}. Keep one line for each, or leave out the samples that "
            f"repeat with `drop={repeated[:8]!r}`."
        )
    numbers = _numbers(sheet, rows[is_used], value)
    matrix = np.full((len(samples), len(names)), np.nan)
    matrix[down[is_used], across[is_used]] = numbers

    annotations, unused, firsts = {}, [], np.unique(down, return_index=True)[1]
    for at in (sheet.ids, *sheet.ignored):
        header, written = sheet.columns[at], sheet.written_columns.get(at)
        if not header or key_of(header) in features:
            continue
        if written is None or ((own := cells(written)) != own[firsts][down])[is_used].any():
            unused.append(header)
        else:
            annotations[header] = samples if at == sheet.ids else typed(own[firsts].tolist())
    wide = matrix_sheet(
        sheet.source, matrix, text_index(samples), names, sheet.side[1], pd.DataFrame(annotations)
    )
    if features[0] in columns:
        wide.feature_annotations = extract_annotations({"symbol": symbols})
    wide.notes = [*sheet.notes, f"The values are {shown(sheet.columns[value])}, one a line."]
    if unused:
        wide.notes.append(f"Left out the columns that vary within a sample: {listed(unused, 10)}.")
    for key in ("qcwarning", "sampleqc", "assayqc", "assaywarning"):
        if key in columns and (
            count := fullmatches("(?i)warn.*|fail.*", cells(columns[key])).sum()
        ):
            wide.notes.append(f"Kept {counted(int(count), 'value')} with a warning of quality.")
            break
    return wide


def _numbers(sheet: Sheet, rows: np.ndarray, value: int) -> np.ndarray:
    words = sheet.text_cells
    if len(stray := np.flatnonzero((words.columns == value) & np.isin(words.rows, rows))):
        raise stray_error(sheet, stray, can_drop=False)
    if value in sheet.text_columns:
        raise InputValueError(
            f"{shown(sheet.columns[value])} in {sheet.source} is text. Recode it as numbers."
        )
    return np.asarray(sheet.extract(rows, np.array([value])))[:, 0]
