"""PLINK 2 binary genotypes, as each alternative allele's dosage or count."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.files import pgen_files, require_together
from copuladask.io.formats.alleles import Alleles
from copuladask.io.formats.plink import plink_sheet
from copuladask.io.formats.text.lines import open_lines
from copuladask.io.layout.plink import HAPLOID_NOTE, PEDIGREE, pedigree
from copuladask.io.lazy import BlockReader
from copuladask.io.names import listed, shown
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source, import_extra
from copuladask.messages import counted

if TYPE_CHECKING:
    import pgenlib

# Without a header, the files have the columns of PLINK 1's .bim and .fam, less one if they have 5.
_BIM = {6: ["CHROM", "ID", "CM", "POS", "ALT", "REF"], 5: ["CHROM", "ID", "POS", "ALT", "REF"]}
_FAM = {6: list(PEDIGREE), 5: list(PEDIGREE[:5])}
_MISSING_CALL = -9


class PgenReader(BlockReader):
    """Reads float32, since only a pass over the whole file would show that int8 is enough."""

    def __init__(self, source: Source, n_samples: int, allele_counts: np.ndarray) -> None:
        self.source, self.n_variants = source, len(allele_counts)
        self.shape, self.dtype = (n_samples, int(allele_counts.sum())), np.dtype(np.float32)
        # Few variants have several ALT alleles, so only those travel to the workers.
        self.split = np.flatnonzero(allele_counts > 1)
        self.split_counts = allele_counts[self.split]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        block = np.empty((columns.stop - columns.start, self.shape[0]), self.dtype)
        if len(self.split):
            self._read_alleles(block, columns)
        else:
            with self._opened() as file:
                file.read_dosages_range(columns.start, columns.stop, block)
        np.copyto(block, np.nan, where=block == _MISSING_CALL)
        return block.T[rows]

    def _read_alleles(self, block: np.ndarray, columns: slice) -> None:
        counts = np.ones(self.n_variants + 1, np.intp)
        counts[0], counts[self.split + 1] = 0, self.split_counts
        starts, features = np.cumsum(counts), np.arange(columns.start, columns.stop)
        variants = np.searchsorted(starts, features, "right") - 1
        alleles = features - starts[variants] + 1
        # The library's offsets count each variant's REF too.
        with self._opened((starts + np.arange(len(starts))).astype(np.uintp)) as file:
            for row, variant, allele in zip(
                block, variants.tolist(), alleles.tolist(), strict=True
            ):
                file.read_dosages(variant, row, allele)

    @contextmanager
    def _opened(self, offsets: np.ndarray | None = None) -> Iterator[pgenlib.PgenReader]:
        library = import_extra("pgenlib", "plink2", self.source)
        path, sizes = os.fsencode(self.source.address), (self.shape[0], self.n_variants)
        try:
            with closing(library.PgenReader(path, *sizes, allele_idx_offsets=offsets)) as file:
                yield file
        except RuntimeError as error:
            cause = error.args[0]
            cause = cause.decode(errors="replace") if isinstance(cause, bytes) else cause
            raise InputValueError(
                f"{self.source} can't be read as {counted(sizes[0], 'sample')} x "
                f"{counted(sizes[1], 'variant')} ({' '.join(cause.split())}). One of the three "
                "files is cut short, damaged or out of a worker's sight, or they don't belong "
                "together."
            ) from error


def read(source: Source, request: Request) -> Sheet:
    path = source.require_local("PLINK's binary format")
    pgen, pvar, psam, *_ = pgen_files(path) or [path] * 3
    needed = [psam] if request.as_phenotypes else [pgen, pvar, psam]
    require_together(source, needed, "PLINK 2's .pgen, .pvar and .psam files")
    notes: list[str] = []
    samples = _samples(psam, notes)
    if request.as_phenotypes:
        return plink_sheet(source, samples, notes)
    import_extra("pgenlib", "plink2", source)
    alleles = variants(pvar)
    reader = PgenReader(Source.of(pgen), len(samples), np.array(alleles.counts))
    # The last variant shows at once whether the files are whole and belong together.
    reader[:, -1]
    notes += [
        f"Genotypes count the ALT allele, or are its dosage. {HAPLOID_NOTE}",
        *alleles.notes(),
    ]
    return plink_sheet(
        source, samples, notes, reader, alleles.names(), alleles.feature_annotations()
    )


def variants(pvar: Path) -> Alleles:
    alleles, needed = Alleles(), ("CHROM", "POS", "ID", "REF", "ALT")
    rows = _rows(pvar, ("#CHROM",), _BIM, needed)
    pick = itemgetter(*map(next(rows)[1].index, needed))
    for number, cells in rows:
        try:
            alleles.add(*pick(cells))
        except ValueError:
            position = shown(pick(cells)[1])
            raise InputValueError(
                f"Line {number} of {pvar} has {position} for a position."
            ) from None
    return alleles


def _samples(psam: Path, notes: list[str]) -> pd.DataFrame:
    """Read the pedigree, and each further column under PLINK's rules for a phenotype."""
    header, *rows = (cells for _, cells in _rows(psam, ("#FID", "#IID"), _FAM, ("IID",)))
    if len(set(header)) < len(header):
        raise InputValueError(f"The columns of {psam} must not repeat: {listed(header, 20)}.")
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    unknown = ("0",) * len(rows)
    family = [columns.pop(name, unknown) for name in PEDIGREE[:5]]
    known = pedigree([*family, unknown], [])
    found = {name: known[name] for name in PEDIGREE[:5] if name == "FID" or name in header}
    if "SID" in columns:
        found["SID"] = pd.Series(columns.pop("SID"))
    for name, cells in columns.items():
        said: list[str] = []
        filled = ["" if cell == "NONE" else cell for cell in cells]
        found[name] = pedigree([*family, filled], said)["PHENOTYPE"]
        notes += [line.replace("PHENOTYPE", name) for line in said]
    return pd.DataFrame(found)


def _rows(
    path: Path, marks: tuple[str, ...], usual: dict[int, list[str]], needed: tuple[str, ...]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the header (a line that starts with one of `marks`, or a usual one), then the rows."""
    with open_lines(Source.of(path)) as lines:
        records, header = ((n, line) for n, line in lines if line.strip(" \t\x1a")), None
        for first in records:
            if not first[1].startswith("#"):
                break
            if first[1].startswith(marks):
                header = first[1][1:].split()
        else:
            raise InputValueError(f"{path} has no rows. It is empty or cut short.")
        header = header or usual[6 if len(first[1].split()) >= 6 else 5]
        if absent := [name for name in needed if name not in header]:
            raise InputValueError(f"The header of {path} lacks {listed(absent)}.")
        yield 0, header
        # What follows the needed columns of a .pvar, such as INFO, may hold spaces.
        width = len(header) if "IID" in needed else max(map(header.index, needed)) + 1
        for number, line in chain([first], records):
            cells = line.split(None, width)
            if len(cells) < width or (len(cells) > width and "IID" in needed):
                raise InputValueError(
                    f"Line {number} of {path} has {counted(len(line.split()), 'cell')} for "
                    f"{listed(header, 8)}. It is cut short, or a cell is empty or holds a space."
                )
            yield number, cells
