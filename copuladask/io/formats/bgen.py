"""BGEN, as the dosage of each variant's first allele."""

import struct
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import typed
from copuladask.io.formats import delimited
from copuladask.io.formats.alleles import Alleles
from copuladask.io.layout.plink import without_plink_codes
from copuladask.io.lazy import BlockReader, block_shape
from copuladask.io.names import listed, text_index
from copuladask.io.sheet import Request, Sheet, matrix_sheet
from copuladask.io.source import Source, import_extra, reporting_damage
from copuladask.messages import counted, warn

if TYPE_CHECKING:
    import bgen

# PLINK 2 keeps dosages in such steps. Rounding to them undoes the format's own, and restores ties.
_STEPS = 16_384
_HAS_IDS = 1 << 31


@contextmanager
def _opened(source: Source, path: Path) -> Iterator[bgen.BgenReader]:
    library = import_extra("bgen", "bgen", source)
    with (
        reporting_damage(source, ValueError, IndexError, RuntimeError),
        library.BgenReader(path, delay_parsing=True) as file,
    ):
        yield file


class DosageReader(BlockReader):
    """`spans` has the bytes at which each variant starts and ends."""

    def __init__(self, source: Source, n_samples: int, spans: np.ndarray) -> None:
        self.source, self.spans = source, spans
        self.shape, self.dtype = (n_samples, len(spans)), np.dtype(np.float32)

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        block = np.empty((columns.stop - columns.start, self.shape[0]), self.dtype)
        with tempfile.TemporaryDirectory() as folder:
            self._copy(self.spans[columns], path := Path(folder, "block.bgen"))
            with _opened(self.source, path) as file:
                for row, variant in zip(block, file, strict=True):
                    with np.errstate(invalid="ignore", divide="ignore"):
                        row[:] = 2 - 2 * variant.alt_dosage / variant.ploidy
        block *= _STEPS
        np.round(block, out=block)
        block /= _STEPS
        return block.T[rows]

    def _copy(self, spans: np.ndarray, path: Path) -> None:
        """Make a file of some variants, since the library finds one only by reading all before."""
        with self.source.open() as whole, path.open("wb") as part:
            whole.seek(struct.unpack("<4xI", whole.read(8))[0])
            flags = int.from_bytes(whole.read(4), "little") & ~_HAS_IDS
            part.write(struct.pack("<4I4sI", 20, 20, len(spans), self.shape[0], b"bgen", flags))
            for start, end in spans.tolist():
                whole.seek(start)
                part.write(whole.read(end - start))


def read(source: Source, request: Request) -> Sheet:
    path, alleles, spans, passed = source.require_local("BGEN"), Alleles(), array("Q"), []
    with _opened(source, path) as file:
        n, own = file.header.nsamples, file.samples if file.header.has_sample_ids else None
        for variant in () if request.as_phenotypes else file:
            name = variant.rsid if variant.rsid not in (".", "") else variant.varid
            if len(variant.alleles) != 2:
                passed.append(name)
                continue
            first, second = variant.alleles
            alleles.add(variant.chrom, str(variant.pos), name, second, first)
            spans.extend((variant.fileoffset, variant.next_variant_offset))
    ids, annotations = _samples(source, path.with_suffix(".sample"), n, own)
    if request.as_phenotypes:
        return matrix_sheet(source, np.empty((n, 0)), ids, None, "BGEN", annotations)
    if passed:
        warn(
            f"Left out {counted(len(passed), 'variant')} of {source} with more than two alleles: "
            f"{listed(passed)}. To use them, split them with bcftools norm -m-."
        )
    if not spans or not n:
        raise InputValueError(f"{source} has no samples, or no variants with two alleles.")
    reader = DosageReader(source, n, np.array(spans).reshape(-1, 2))
    # The last variant shows at once whether the file is whole.
    reader[:, -1]
    values = reader.to_dask(block_shape(reader.shape, reader.dtype.itemsize))
    sheet = matrix_sheet(source, values, ids, alleles.names(), "BGEN", annotations)
    sheet.feature_annotations, sheet.is_genotypes = alleles.feature_annotations(), True
    sheet.notes = [
        "Values are the dosage of each variant's first allele. A haploid call counts as 0 or 2.",
        *alleles.notes(),
    ]
    return sheet


def _samples(
    source: Source, path: Path, count: int, own: list[str] | None
) -> tuple[pd.Index, pd.DataFrame | None]:
    """Take the ids and variables of the .sample file, or else the ids in the file itself."""
    if not path.is_file():
        if own is None:
            raise InputValueError(f"{source} has no sample ids. Put its {path.name} beside it.")
        return text_index(own), None
    sheet = delimited.read(Source.of(path), Request(all_written=True))
    cells = {sheet.columns[at]: column for at, column in sheet.written_columns.items()}
    ids = text_index(sheet.written_columns[sheet.ids or 0])
    if len(ids) != count:
        raise InputValueError(
            f"{source} has {counted(count, 'sample')}, and {path.name} has {len(ids):,}. They "
            "must belong together, and the latter needs its second line, of types."
        )
    if own is not None and set(own) == set(ids) and own != ids.tolist():
        raise InputValueError(f"{path.name} has the samples of {source} in another order.")
    columns = {
        name: without_plink_codes(pd.Series(typed(column), name=name), True)
        for name, column in list(cells.items())[(sheet.ids or 0) + 1 :]
    }
    for at in sheet.text_columns:
        if (name := sheet.columns[at]) in columns:
            columns[name] = columns[name].astype("category")
    families = {"FID": sheet.written_columns[0]} if sheet.ids else {}
    return ids, pd.DataFrame(families | columns, range(count))
