"""VCF, as each alternative allele's dosage or count.

The text is decoded and checked here, and htslib parses all but the plainest calls, a batch at a
time. Given the file itself, it would read only plain ASCII lines, and pass over a line's surplus
cells in silence.
"""

import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from copuladask.errors import InputValueError
from copuladask.io.formats.alleles import Alleles
from copuladask.io.formats.text import grid
from copuladask.io.formats.text.lines import Record, open_lines
from copuladask.io.formats.text.spool import Spool
from copuladask.io.names import shown, text_index
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source, import_extra
from copuladask.messages import counted, warn
from copuladask.store.atomic import replacing
from copuladask.store.scratch import Scratch

if TYPE_CHECKING:
    from cyvcf2 import Variant

_FIXED = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
# Our own header, since a file's may leave DS undeclared, or declare it as text.
_HEADER = (
    "##fileformat=VCFv4.4\n##contig=<ID=1>\n"
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    '##FORMAT=<ID=DS,Number=.,Type=Float,Description="">\n'
)
# htslib's codes for an allele that was not called, and for one beyond a sample's ploidy.
_UNCALLED, _BEYOND_PLOIDY = -1, -2
# Rare variants in many samples are packed nearly as tightly as gzip can.
_MOST_EXPANSION = 1100
# The empty block with which bgzip ends every file.
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


@dataclass
class _Line:
    """What htslib needs of a variant's line."""

    number: int
    n_alleles: int
    keys: list[str]
    calls: str


def read(source: Source, request: Request) -> Sheet:
    if request.as_phenotypes:
        raise InputValueError(f"{source} is a VCF, which can only be the data. Name a table.")
    import_extra("cyvcf2", "vcf", source)
    _check_last_block(source)
    with open_lines(source, _MOST_EXPANSION) as lines, closing(Scratch()) as scratch:
        records = (record for record in lines if record[1].strip(" \t\x1a"))
        samples = _sample_names(records, source)
        variants, share = _Variants(source, len(samples), request, scratch.path), 1.0
        for index, batch in enumerate(variants.batches(records), 1):
            done = lines.share(batch[-1].number)
            variants.parse(batch, done)
            if request.progress:
                request.progress(done)
            if request.preview and index == grid.PREVIEW_BATCHES and done < 1:
                share = done
                break
    spool, alleles = variants.spool, variants.alleles
    if not spool.dtypes:
        raise InputValueError(f"{source} has a header and no variants.")
    if not lines.ends_in_newline:
        warn(
            f"The last line of {source} has no line end. If the file was cut short, variants are "
            "missing, and its last call may be wrong."
        )
    return Sheet(
        source,
        spool.starts[-1],
        text_index(samples),
        partial(spool.extract, dtype=np.result_type(*set(spool.dtypes))),
        side=("columns", "VCF"),
        is_matrix=True,
        row_names=alleles.names(),
        feature_annotations=alleles.feature_annotations(),
        is_genotypes=True,
        notes=variants.notes(),
        share=share,
    )


def _check_last_block(source: Source) -> None:
    """Refuse bgzip's file cut between two blocks, which is still a sound gzip file."""
    with source.open() as file:
        start = file.read(14)
        if start[:4] == _BGZF_END[:4] and start[12:] == b"BC":
            file.seek(max(0, source.size() - len(_BGZF_END)))
            if file.read() != _BGZF_END:
                raise InputValueError(
                    f"{source} is cut short: it lacks the block with which bgzip ends a file. "
                    "Copy or download it again."
                )


def _sample_names(records: Iterator[Record], source: Source) -> list[str]:
    number, line = next((record for record in records if not record[1].startswith("##")), (0, ""))
    cells = [cell.strip() for cell in line.rstrip().split("\t")]
    if [cell.upper() for cell in cells[:8]] != _FIXED[:8]:
        found = f"line {number} is {shown(line)}" if number else "it ends first"
        raise InputValueError(
            f"{source} is a VCF, so the header #CHROM, POS, ID and so on, separated by tabs, must "
            f"follow its ## lines, and {found}."
        )
    if len(cells) <= len(_FIXED) or cells[8].upper() != "FORMAT":
        raise InputValueError(f"{source} lists variants, and has no samples' genotypes.")
    return cells[len(_FIXED) :]


def _plain_counts(batch: list[_Line], n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the lines whose calls are all like 0|1, and count those many times as fast as htslib."""
    places = [
        at
        for at, line in enumerate(batch)
        if (line.keys, line.n_alleles, len(line.calls)) == (["GT"], 1, 4 * n_samples - 1)
    ]
    text = "".join(f"{batch[at].calls}\t" for at in places).encode("ascii", "replace")
    calls = np.frombuffer(text, "<u4").reshape(-1, n_samples)
    # The characters 0 and 1 differ in their last bit alone.
    marks = calls & 0xFFFEFFFE
    phased, unphased = np.frombuffer(b"0|0\t0/0\t", "<u4")
    is_plain = ((marks == phased) | (marks == unphased)).all(axis=1)
    return np.array(places, int)[is_plain], ((calls & 1) + (calls >> 16 & 1))[is_plain]


class _Variants:
    """Gathers the lines of a VCF: their names here, and their values in a spool."""

    def __init__(self, source: Source, n_samples: int, request: Request, scratch: Path) -> None:
        self.source, self.n_samples, self.cache = source, n_samples, request.cache
        self.alleles, self.spool = Alleles(), Spool(n_samples, request)
        self.batch_file = scratch / "batch.vcf"
        self.header = _HEADER + "\t".join([*_FIXED, *map(str, range(n_samples))]) + "\n"
        self.n_dosed = self.n_failed = self.n_haploid = 0

    def batches(self, records: Iterator[Record]) -> Iterator[list[_Line]]:
        lines = (self._checked(*record) for record in records)
        return grid.batches(lines, lambda line: line.calls, max(self.n_samples, 64))

    def _checked(self, number: int, text: str) -> _Line:
        text, width = text.rstrip(), len(_FIXED) + self.n_samples
        if (count := text.count("\t") + 1) != width:
            cause = "Join VCFs with bcftools concat." if text[0] == "#" else "It may be cut short."
            raise self._fault(number, f"{counted(count, 'cell')}, and the header {width}. {cause}")
        *variant, _, verdict, _, form, calls = text.split("\t", len(_FIXED))
        keys = form.split(":")
        if "GT" not in keys and "DS" not in keys:
            raise self._fault(
                number, f"neither genotypes (GT) nor dosages (DS), but {shown(form)}."
            )
        try:
            n_alleles = self.alleles.add(*variant)
        except ValueError:
            raise self._fault(number, f"{shown(variant[1])} for a position.") from None
        if calls[0] in "|/" or "\t|" in calls or "\t/" in calls:
            # From version 4.4 a call may start with a mark of phase, which no count needs.
            calls = calls.lstrip("|/").replace("\t|", "\t").replace("\t/", "\t")
        self.n_failed += verdict not in ("PASS", ".", "")
        if "DS" in keys:
            self.n_dosed += 1
            # htslib would read an empty dosage as 0.
            calls = f"{calls}\t".replace(":\t", ":.\t").replace("::", ":.:").replace("::", ":.:")
            calls = calls[:-1]
        return _Line(number, n_alleles, keys, calls)

    def parse(self, batch: list[_Line], share: float) -> None:
        """Add a batch to the spool, unless a conversion that was stopped has left it there."""
        index, height = len(self.spool.dtypes), sum(line.n_alleles for line in batch)
        if self.cache and self._take_saved(self.cache, index, height):
            return
        values = np.empty((height, self.n_samples), np.float32)
        starts = np.cumsum([0, *(line.n_alleles for line in batch)])
        plain, counts = _plain_counts(batch, self.n_samples)
        values[starts[plain]] = counts
        others = np.delete(np.arange(len(batch)), plain)
        parsed = self._through_htslib([batch[at] for at in others]) if len(others) else ()
        for at, (line, variant) in zip(others, parsed, strict=True):
            self._fill(values[starts[at] : starts[at + 1]], line, variant)
        with np.errstate(invalid="ignore"):
            counts = values.astype(np.int8)
        self.spool.add(counts if np.array_equal(counts, values) else values, None, share)
        if self.cache:
            with replacing(self.cache / f"{index}.npz") as path, path.open("wb") as file:
                np.savez(file, dtype=self.spool.dtypes[-1], n_haploid=self.n_haploid)

    def _take_saved(self, cache: Path, index: int, height: int) -> bool:
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            with (cache / f"{index}.npz").open("rb") as file, np.load(file) as saved:
                dtype, n_haploid = np.dtype(str(saved["dtype"])), int(saved["n_haploid"])
            size = (cache / f"{index}.values").stat().st_size
            if size == height * self.n_samples * dtype.itemsize:
                self.spool.count(height, dtype.str, False)
                self.n_haploid = n_haploid
                return True
        return False

    def _through_htslib(self, batch: list[_Line]) -> Iterator[tuple[_Line, Variant]]:
        from cyvcf2.cyvcf2 import VCF, set_htslib_log_level

        with self.batch_file.open("w", encoding="utf-8", newline="\n") as file:
            file.write(self.header)
            for line in batch:
                file.write(f"1\t1\t.\tA\tC\t.\t.\t.\t{':'.join(line.keys)}\t{line.calls}\n")
        # Its own messages would give places in the batch, and not in the user's file.
        set_htslib_log_level(0)
        with closing(VCF(str(self.batch_file))) as variants:
            for line in batch:
                try:
                    variant = next(variants)
                except Exception as error:  # It raises nothing narrower.
                    form = shown(":".join(line.keys))
                    raise self._fault(line.number, f"a call that doesn't fit {form}.") from error
                yield line, variant

    def _fill(self, rows: np.ndarray, line: _Line, variant: Variant) -> None:
        """Write a row for each allele: a sample's dosage, or where it has none, its count."""
        if "DS" not in line.keys:
            self._count(rows, line, variant)
            return
        dosages = variant.format("DS").T
        absent = np.isnan(dosages)
        if len(dosages) != line.n_alleles and not absent.all():
            alleles = counted(line.n_alleles, "ALT allele")
            raise self._fault(line.number, f"{alleles}, and {len(dosages)} DS for a sample.")
        if (dosages < 0).any():
            raise self._fault(line.number, "a negative dosage. Write . for a missing one.")
        if "GT" in line.keys and absent.any():
            self._count(rows, line, variant)
            np.copyto(rows, dosages[: line.n_alleles], where=~absent[: line.n_alleles])
        else:
            rows[:] = dosages[: line.n_alleles]

    def _count(self, rows: np.ndarray, line: _Line, variant: Variant) -> None:
        # A row for each copy of the chromosome. The column left out is the phase.
        copies = np.ascontiguousarray(variant.genotype.array()[:, :-1].T)
        if copies.max() > line.n_alleles:
            alleles = counted(line.n_alleles, "ALT allele")
            raise self._fault(line.number, f"{alleles}, and a call of allele {copies.max()}.")
        for allele, row in enumerate(rows, 1):
            row[:] = (copies == allele).sum(axis=0, dtype=np.int8)
        if len(copies) == 1 or copies.min() < 0:
            rows[:, (copies == _UNCALLED).any(axis=0)] = np.nan
            is_single = len(copies) == 1 or copies[1] == _BEYOND_PLOIDY
            self.n_haploid += bool((is_single & (copies[0] >= 0)).any())

    def _fault(self, number: int, what: str) -> InputValueError:
        return InputValueError(f"Line {number} of {self.source} has {what}")

    def notes(self) -> list[str]:
        total = counted(len(self.alleles.counts), "variant")
        notes = ["Genotypes count the ALT allele.", *self.alleles.notes()]
        if self.n_dosed:
            notes[0] = (
                f"Values are the ALT allele's dosage (DS), which {self.n_dosed:,} of {total} have, "
                "and its count (GT) where a sample has no dosage."
            )
        notes[0] += " X, Y and MT are taken as written, whatever a sample's sex."
        if self.n_haploid:
            notes.append(
                f"Haploid calls, in {self.n_haploid:,} of {total}, count as 0 or 1, where PLINK's "
                "files of the same samples have 0 or 2."
            )
        if self.n_failed:
            notes.append(f"Kept the {self.n_failed:,} of {total} whose FILTER is not PASS.")
        return notes
