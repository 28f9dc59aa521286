"""10x's folder of a Matrix Market file, barcodes and features; and how 10x names features."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.files import matrices_in, require_together, tenx_files
from copuladask.io.formats.matrix_market import Entries, SparseSpool
from copuladask.io.formats.text import grid
from copuladask.io.formats.text.lines import open_lines
from copuladask.io.lazy import Matrix
from copuladask.io.names import listed, shown, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source
from copuladask.messages import counted

_COLUMNS = ("id", "symbol", "feature_type", "chromosome", "chromStart")


def read(source: Source, request: Request) -> Sheet:
    if request.as_phenotypes:
        raise InputValueError(
            f"{source} is 10x's matrix, which can only be the data. Name a table."
        )
    matrix, barcodes_file, features_file = _files(source)
    barcodes, rows = [row[0] for row in _rows(barcodes_file)], _rows(features_file)
    if "peaks.bed" in features_file.name:
        rows = [row for row in rows if not row[0].startswith("#")]
        rows = [["{}:{}-{}".format(*row, "", ""), "", "Peaks", *row[:2]] for row in rows]
    features = dict(zip(_COLUMNS, zip_longest(*rows, fillvalue=""), strict=False))
    shape, file, share = (len(barcodes), len(rows)), Source.of(matrix), 1.0
    with open_lines(file) as lines:
        entries = Entries(file, lines.pieces(grid.BATCH_BYTES))
        # Cell Ranger has cells in columns, and some other tools in rows.
        is_turned = entries.shape == shape[::-1]
        if not (is_turned or entries.shape == shape) or not all(shape):
            raise InputValueError(
                f"{matrix} has {entries.shape[0]:,} rows and {entries.shape[1]:,} columns, for "
                f"{counted(shape[1], 'line')} in {features_file.name} and {shape[0]:,} in "
                f"{barcodes_file.name}. They must belong together, and the lists have no header."
            )
        if not entries.declared:
            raise InputValueError(f"{matrix} declares no entries, so every value would be 0.")
        spool = SparseSpool(shape, entries.declared, request.cache)
        for index, (down, across, values) in enumerate(entries, 1):
            spool.add(*((across, down) if is_turned else (down, across)), values)
            done = entries.count / entries.declared
            if request.progress:
                request.progress(done)
            if request.preview and index == grid.PREVIEW_BATCHES:
                share = done
                break
    if share < 1:
        # A preview stands for the whole by its share of the rows.
        barcodes = barcodes[: max(1, round(share * len(barcodes)))]
        share = len(barcodes) / shape[0]
    values = spool.values()[: len(barcodes)]
    sheet = cell_sheet(source, values, barcodes, features)
    sheet.share = share
    if not is_turned:
        sheet.notes.append(
            f"The rows of {matrix.name} are taken for cells, since their counts agree."
        )
    if not entries.ends_in_newline:
        sheet.notes.append(
            f"The last line of {matrix.name} has no line end. If the file was cut short, so may "
            "be its last value."
        )
    return sheet


def _files(source: Source) -> list[Path]:
    path = source.require_local("10x's matrix, with its barcodes and features,")
    matrices = matrices_in(path) if path.is_dir() else [path]
    if len(matrices) > 1:
        raise InputValueError(
            f"{source} holds several matrices: {listed([file.name for file in matrices])}. "
            "Name the one to read."
        )
    if (files := tenx_files(matrices[0])) is None:
        raise InputValueError(
            f"{source} is a Matrix Market file. Call it matrix.mtx, and put barcodes.tsv and "
            "features.tsv beside it."
        )
    require_together(source, files, "10x's matrix, barcodes and features")
    return files


def _rows(path: Path) -> list[list[str]]:
    with open_lines(Source.of(path)) as lines:
        filled = (line for _, line in lines if line.strip(" \t\x1a"))
        return [[_unquoted(cell.strip()) for cell in line.split("\t")] for line in filled]


def _unquoted(cell: str) -> str:
    """Undo the quotes that R's write.table puts around text."""
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def cell_sheet(
    source: Source, values: Matrix, barcodes: Sequence[str], features: Mapping[str, Sequence[str]]
) -> Sheet:
    """Wrap cells by features, which have an `id`, and may have a `symbol`, a type and a place."""
    ids = features["id"]
    names = [symbol or id_ for symbol, id_ in zip(features.get("symbol", ids), ids, strict=True)]
    sheet = matrix_sheet(source, values, text_index(barcodes), text_index(names), "10x")
    sheet.feature_annotations = extract_annotations(features)
    if len(kinds := Counter(features.get("feature_type", ()))) > 1:
        counts = ", ".join(f"{count:,} of {shown(kind)}" for kind, count in kinds.items())
        sheet.notes.append(f"Features of every type in {source} are read: {counts}.")
    return sheet
