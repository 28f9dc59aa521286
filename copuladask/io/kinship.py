"""Reading a kinship matrix with its ids: a square table, PLINK's .rel or .king, or GCTA's GRM."""

import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import is_value
from copuladask.io.files import kinship_files, require_together
from copuladask.io.formats import open_sheet
from copuladask.io.layout.plink import family_ids
from copuladask.io.names import listed, text_index
from copuladask.io.phenotypes.id_matching import Ids, match_ids
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source, TableLike, reporting_damage
from copuladask.messages import counted


@dataclass(frozen=True)
class KinshipMatrix:
    """A square matrix whose rows and columns both have these ids, in this order."""

    values: np.ndarray
    ids: Ids


def read_kinship(given: TableLike) -> KinshipMatrix:
    source = Source.of_data(given, " of kinship")
    if isinstance(given, np.ndarray):
        raise _no_ids(source)
    if (files := kinship_files(Path(source.address))) is None:
        return _of_sheet(open_sheet(source, Request()))
    source.require_local("A kinship matrix of PLINK's or GCTA's")
    require_together(source, files, "the matrix and its ids")
    ids, path = _read_ids(files[1]), files[0]
    read = _read_grm if path.name.endswith(".grm.bin") else _read_square
    return KinshipMatrix(read(path, len(ids.names)), ids)


def _of_sheet(sheet: Sheet) -> KinshipMatrix:
    """The rows are named by whichever column has the header's ids. They may be numbers."""
    source, header = sheet.source, sheet.columns
    # A symmetric matrix with no ids has the same numbers in its first row and its first column.
    is_bare = source.held is None and all(name and is_value(name) for name in header)
    if sheet.row_names is None and (is_bare or sheet.is_matrix):
        raise _no_ids(source)
    candidates = [sheet.labels(at) for at in (None, *sorted(sheet.written_columns))]
    for ids in candidates:
        if ids is None or not len(ids):
            continue
        places = match_ids(Ids(ids.drop_duplicates()), Ids(header)).positions
        if (places >= 0).all():
            _require_unique(ids, source)
            _require_unique(header[header.isin(header[places])], source)
            values = np.asarray(sheet.extract(np.arange(len(ids)), np.sort(places)))
            return KinshipMatrix(values[:, places.argsort().argsort()], Ids(ids))
    rows = next((ids for ids in candidates if ids is not None), None)
    raise InputValueError(
        "`kinship` must be square, with the same ids in its header and its first column. "
        f"There are {counted(sheet.n_rows, 'row')}{'' if rows is None else f' ({listed(rows, 3)})'}"
        f" and {counted(len(header), 'column')} ({listed(header, 3)}) in {source}."
    )


def _no_ids(source: Source) -> InputValueError:
    return InputValueError(
        f"`kinship` needs the samples' ids, and {source} has none. Put them in a header and a "
        "first column. GEMMA's .cXX.txt is in the order of the .fam file."
    )


def _require_unique(ids: pd.Index, source: object) -> None:
    if len(repeated := ids[ids.duplicated()]):
        raise InputValueError(f"These ids are repeated in {source}: {listed(repeated)}.")


def _read_ids(path: Path) -> Ids:
    """Read FID and IID, or IID alone, under any header of PLINK 2's."""
    with reporting_damage(path, UnicodeDecodeError):
        lines = [line.split() for line in path.read_text("utf-8-sig").splitlines() if line.strip()]
    header = lines.pop(0) if lines and lines[0][0] in ("#FID", "#IID") else None
    if len(widths := set(map(len, lines))) != 1 or (header and widths != {len(header)}):
        raise InputValueError(f"{path} must have a line for each sample, with its FID and IID.")
    has_families = header[0] == "#FID" if header else widths != {1}
    names, paired = text_index(line[has_families] for line in lines), None
    if has_families:
        paired = family_ids((line[0] for line in lines), names)
        names = names if names.is_unique else paired
    _require_unique(names, path)
    return Ids(names, paired)


def _read_square(path: Path, n: int) -> np.ndarray:
    remedy = "Write it as text with PLINK's `square`, as in --make-rel square."
    try:
        with reporting_damage(path, EOFError, zlib.error), warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(path, ndmin=2, encoding="utf-8-sig")
    except InputValueError:
        raise
    except ValueError as error:
        raise InputValueError(
            f"{path} is no square matrix of numbers, and may be a triangle or binary. {remedy}"
        ) from error
    if values.shape != (n, n):
        raise InputValueError(
            f"{path} has {counted(len(values), 'row')} and {counted(values.shape[1], 'column')}, "
            f"and its .id file has {counted(n, 'sample')}."
        )
    return values


def _read_grm(path: Path, n: int) -> np.ndarray:
    """Read the lower triangle, row by row, in single precision."""
    if (size := path.stat().st_size) != (expected := 2 * n * (n + 1)):
        raise InputValueError(
            f"{path} has {size:,} bytes, and the {counted(n, 'sample')} of its .grm.id need "
            f"{expected:,}. It is cut short, or the ids are another matrix's."
        )
    values = np.empty((n, n), np.float32)
    with path.open("rb") as file:
        for row in range(n):
            values[row, : row + 1] = values[: row + 1, row] = np.fromfile(file, "<f4", row + 1)
    return values
