"""PLINK 1 binary genotypes, as counts of each variant's first allele."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.files import plink_trio, require_together
from copuladask.io.formats.text.lines import open_lines
from copuladask.io.layout.plink import HAPLOID_NOTE, pedigree, variant_names
from copuladask.io.lazy import BlockReader, Matrix, block_shape
from copuladask.io.names import text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source, import_extra
from copuladask.messages import counted, warn

_MAGIC = b"\x6c\x1b\x01"
# A larger file is taken to have missing calls, which spares reading it twice.
_MOST_SCANNED_BYTES = 1_000_000_000
_MOST_PADDING_BYTES = 1_000_000


class BedReader(BlockReader):
    def __init__(self, source: Source, shape: tuple[int, int], dtype: np.dtype) -> None:
        self.source, self.shape, self.dtype = source, shape, dtype

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        library = import_extra("bed_reader", "plink", self.source)
        with library.open_bed(Path(self.source.address), *self.shape, num_threads=1) as bed:
            return bed.read((rows, columns), dtype=self.dtype.name)


def read(source: Source, request: Request) -> Sheet:
    path = source.require_local("PLINK's binary format")
    bed, bim, fam = plink_trio(path) or [path] * 3
    needed = [fam] if request.as_phenotypes else [bed, bim, fam]
    require_together(source, needed, "PLINK's .bed, .bim and .fam files")
    notes: list[str] = []
    samples = pedigree(_columns(fam, range(6)), notes)
    if request.as_phenotypes:
        return plink_sheet(source, samples, notes)
    import_extra("bed_reader", "plink", source)
    listing = variants(bim)
    names = variant_names(listing["id"], listing["chromosome"], listing["position"], notes)
    shape = len(samples), len(names)
    _check_bed(bed, *shape)
    _warn_of_padding(bed, fam, *shape)
    dtype = np.dtype(np.float32 if _may_have_missing(bed) else np.int8)
    notes.append(f"Genotypes count the first allele (A1) in the .bim file. {HAPLOID_NOTE}")
    reader = BedReader(Source.of(bed), shape, dtype)
    return plink_sheet(
        source, samples, notes, reader, text_index(names), extract_annotations(listing)
    )


def plink_sheet(
    source: Source,
    samples: pd.DataFrame,
    notes: list[str],
    reader: BlockReader | None = None,
    names: pd.Index | None = None,
    annotations: pd.DataFrame | None = None,
) -> Sheet:
    """The sheet of a PLINK 1 or 2 fileset; without a `reader`, of its samples alone."""
    values: Matrix = np.empty((len(samples), 0))
    if reader is not None:
        values = reader.to_dask(block_shape(reader.shape, reader.dtype.itemsize))
    sheet = matrix_sheet(source, values, text_index(samples["IID"]), names, "PLINK", samples)
    sheet.notes, sheet.feature_annotations = notes, annotations
    sheet.is_genotypes = reader is not None
    return sheet


def _columns(path: Path, wanted: Sequence[int]) -> list[list[str]]:
    columns: list[list[str]] = [[] for _ in wanted]
    with open_lines(Source.of(path)) as lines:
        for number, line in lines:
            if not (cells := line.split()):
                continue
            if len(cells) < 6:
                raise InputValueError(
                    f"Line {number} of {path} has {counted(len(cells), 'cell')}, and PLINK writes "
                    "6. The file is cut short or damaged."
                )
            for column, position in zip(columns, wanted, strict=True):
                column.append(cells[position])
    return columns


def variants(bim: Path) -> dict[str, list[str]]:
    """Read each variant's id, chromosome, position and alleles from a .bim file."""
    places = {"id": 1, "chromosome": 0, "position": 3, "A1": 4, "A2": 5}
    return dict(zip(places, _columns(bim, list(places.values())), strict=True))


def _check_bed(bed: Path, n_samples: int, n_variants: int) -> None:
    with bed.open("rb") as file:
        if file.read(3) != _MAGIC:
            raise InputValueError(
                f"{bed} is not a variant-major PLINK file. Write it again with plink --make-bed."
            )
    found, expected = bed.stat().st_size, 3 + n_variants * ((n_samples + 3) // 4)
    if found != expected:
        raise InputValueError(
            f"{bed} has {found:,} bytes, and {counted(n_samples, 'sample')} x "
            f"{counted(n_variants, 'variant')} need {expected:,}. One of the three files is cut "
            "short, or they don't belong together."
        )


def _warn_of_padding(bed: Path, fam: Path, n_samples: int, n_variants: int) -> None:
    """A variant's last byte is filled up with zeros, unless the .fam has lost a line."""
    if not (used := n_samples % 4):
        return
    width = (n_samples + 3) // 4
    count = min(n_variants, max(_MOST_PADDING_BYTES // width, 1))
    last = np.fromfile(bed, np.uint8, count * width, offset=len(_MAGIC))[width - 1 :: width]
    # Some programs fill it with one other code, which unlike a sample's calls never varies.
    if len(np.unique(last >> 2 * used)) > 1:
        warn(
            f"{bed} has genotypes for more samples than the {n_samples:,} in {fam.name}. If that "
            "file has lost a line, the samples after it have others' genotypes. Restore it, and "
            "remove samples only with PLINK."
        )


def _may_have_missing(bed: Path) -> bool:
    if bed.stat().st_size > _MOST_SCANNED_BYTES:
        return True
    with bed.open("rb") as file:
        file.seek(len(_MAGIC))
        while piece := file.read(1 << 22):
            calls = np.frombuffer(piece, np.uint8)
            # A missing call is the pair of bits 01.
            if (calls & ~(calls >> 1) & 0b01010101).any():
                return True
    return False
