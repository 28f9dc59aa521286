"""From bytes to records: decompressing, decoding and splitting, within limits."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from compression import zstd
from contextlib import contextmanager, suppress
from typing import IO, cast

from copuladask.errors import InputValueError
from copuladask.io.names import listed, shown
from copuladask.io.source import Source, reporting_damage
from copuladask.messages import size_text, warn

# Room for ten million cells, while a file with no line ends can't fill the memory.
LONGEST_LINE = 256_000_000
# A compressed file is refused once it has passed both of these.
MOST_EXPANSION = 500
FREE_EXPANSION_BYTES = 256_000_000

# A record is a line number and the line's cells, joined by a character that no text table holds.
JOINT = "\0"
Record = tuple[int, str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_DAMAGE = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    lzma.LZMAError,
    zstd.ZstdError,
)


class Lines:
    """The numbered lines of a text file, without their ends."""

    def __init__(self, source: Source, raw: IO[bytes], most_expansion: int = 0) -> None:
        self.source = source
        self.ends_in_newline = True
        self._raw, self._size = raw, max(1, source.size())
        self._stream = _decompressed(source, raw)
        self._warned, self._count = False, 0
        self._most = most_expansion or MOST_EXPANSION
        if self._stream is not raw:
            # Looking ahead without parsing refuses a bomb at the speed of decompression.
            ahead = FREE_EXPANSION_BYTES // self._most
            while raw.tell() <= 2 * ahead and self._stream.read(1 << 20):
                self._check_expansion()
            self._stream.seek(0)
        start = self._stream.read(1024)
        self._encoding = _encoding(start)
        if self._encoding == "utf-8-sig" and b"\0" in start:
            raise self._binary(start.partition(b"\0")[0].count(b"\n") + 1)
        self._stream.seek(0)

    def share(self, line: int) -> float:
        """Estimate how far into the file lies a line that has been read."""
        return min(1.0, max(1, self._raw.tell()) / self._size) * line / self._count

    def __iter__(self) -> Iterator[Record]:
        errors = "surrogateescape" if self._encoding == "utf-8-sig" else "strict"
        # Kept on the object, since a wrapper that is collected closes its file.
        self._text = text = io.TextIOWrapper(self._stream, self._encoding, errors)
        number = unchecked = 0
        while line := text.readline(LONGEST_LINE + 1):
            self._count = number = number + 1
            unchecked += len(line)
            if unchecked > 1 << 20:
                unchecked = 0
                self._check_expansion()
            self.ends_in_newline = line.endswith("\n")
            if JOINT in line:
                raise self._binary(number)
            if len(line) > LONGEST_LINE and not self.ends_in_newline:
                raise InputValueError(
                    f"Line {number} of {self.source} is longer than the limit of "
                    f"{size_text(LONGEST_LINE)}. Save so wide a table as Zarr, .npy or PLINK."
                )
            if not line.isascii() and _UNDECODED.search(line):
                line = self._as_windows_text(line, number)
            yield number, line.removesuffix("\n")

    def pieces(self, size: int) -> Iterator[str]:
        """Yield whole lines, about `size` characters at a time, where only ASCII matters."""
        self._text = text = io.TextIOWrapper(self._stream, self._encoding, "replace")
        while piece := text.read(size) + text.readline(LONGEST_LINE):
            self._check_expansion()
            yield piece

    def _binary(self, number: int) -> InputValueError:
        return InputValueError(
            f"{self.source} is not a table in a known format: line {number} holds binary data. "
            "Save it as CSV, TSV, Excel, Parquet, .npy, Zarr, AnnData or PLINK."
        )

    def _as_windows_text(self, line: str, number: int) -> str:
        try:
            line = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252"), line)
        except UnicodeError:
            raise InputValueError(
                f"Line {number} of {self.source} is neither UTF-8 nor Windows-1252. "
                "Save the file as UTF-8."
            ) from None
        if not self._warned:
            self._warned = True
            word = next(word for word in re.split("[,;\t\n]", line) if not word.isascii())
            warn(
                f"{self.source} is not UTF-8, so it is read as Windows-1252: line {number} has "
                f"{shown(word)}. If that looks wrong, save the file as UTF-8."
            )
        return line

    def _check_expansion(self) -> None:
        if self._stream.tell() > max(FREE_EXPANSION_BYTES, self._most * self._raw.tell()):
            raise InputValueError(
                f"{self.source} expands to more than {self._most} times its size, which is "
                "the limit for compressed text. If it is a real table, decompress it first."
            )


@contextmanager
def open_lines(source: Source, most_expansion: int = 0) -> Iterator[Lines]:
    with source.open() as raw, reporting_damage(source, *_DAMAGE, UnicodeError):
        yield Lines(source, raw, most_expansion)


def first_text(source: Source) -> str:
    """The start of a file as text, or "" if it is damaged, which its reader will report."""
    with source.open() as raw, suppress(*_DAMAGE, OSError, InputValueError):
        start = _decompressed(source, raw).read(1024)
        return start.decode(_encoding(start), "ignore")
    return ""


def _decompressed(source: Source, raw: IO[bytes]) -> IO[bytes]:
    start = raw.read(10)
    raw.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.GzipFile(fileobj=raw, mode="rb"))
    if start.startswith(b"BZh") and start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        return bz2.BZ2File(raw)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(raw)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        return cast(IO[bytes], zstd.ZstdFile(raw))
    if not start.startswith(b"PK\x03\x04"):
        return raw
    archive = zipfile.ZipFile(raw)
    names = [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]
    if len(names) != 1:
        raise InputValueError(
            f"{source} must hold one file, and holds {len(names)}: {listed(names)}. "
            "Unpack it and name the table."
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:
        raise InputValueError(f"{source} can't be unpacked ({error}). Unpack it first.") from error


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a zero in every other byte.
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if (
            start[zeros::2].count(0) > len(start) / 4
            and start[others::2].count(0) < len(start) / 40
        ):
            return encoding
    return "utf-8-sig"


class OpenQuoteError(InputValueError):
    """The text ends inside a quoted cell."""


def split_records(lines: Iterator[Record], separator: str, source: Source) -> Iterator[Record]:
    """Split lines into cells. A space as the separator stands for any run of blanks."""
    # The csv module's own limit is shorter than some annotations of real files.
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    quoted_name = re.compile(f'"([^"]*)"{re.escape(separator)}')
    for number, line in lines:
        if separator == " ":
            line = line.replace("\t", " ").strip(" ")
        name = ""
        # R quotes only the row's name, and the rest needs no parser.
        if (match := quoted_name.match(line)) and line.find('"', match.end()) < 0:
            name, line = match[1] + JOINT, line[match.end() :]
        if '"' in line:
            rest = iter([line]) if line[0] in "#!" else _continued(line, number, lines, source)
            cells = next(csv.reader(rest, delimiter=separator, skipinitialspace=True))
            yield number, JOINT.join(cells)
        elif separator == " " and (name or "  " in line):
            yield number, name + JOINT.join(filter(None, line.split(" ")))
        else:
            yield number, name + line.replace(separator, JOINT)


def _continued(line: str, number: int, lines: Iterator[Record], source: Source) -> Iterator[str]:
    """Yield a line, and as many more as the parser asks for to close a quoted cell."""
    yield line + "\n"
    length = len(line)
    for _, following in lines:
        length += len(following) + 1
        if length >= LONGEST_LINE:
            break
        yield following + "\n"
    raise OpenQuoteError(
        f"A quote on line {number} of {source} is never closed: the file is cut short, or the "
        "quote is a stray one."
    )
