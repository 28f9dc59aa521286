"""The files behind an input, as with PLINK's three, and digests that show if they changed."""

import hashlib
import os
import re
from pathlib import Path

from copuladask.errors import InputValueError
from copuladask.io.source import Source

_MATRIX = re.compile(r"(.*?)(?:matrix)?\.mtx(\.\w+)?")
_KINSHIP = re.compile(r"(.+\.(?:rel|king))(?:\.gz|\.bin|\.zst)?|(.+\.grm)\.bin")
_PACKINGS = ("", ".gz", ".bz2", ".xz")

PLINK_SUFFIXES = (".bed", ".bim", ".fam")


def pgen_files(path: Path) -> list[Path] | None:
    """PLINK 2's files of genotypes, variants and samples, and any separate .pgi index.

    `path` is the .pgen file, or the files' common prefix.
    """
    if path.suffix == ".pgen":
        path = path.with_suffix("")
    elif path.exists() or not Path(f"{path}.pgen").is_file():
        return None
    variants = _first_present([Path(f"{path}{end}") for end in (".pvar", ".pvar.zst", ".bim")])
    samples = _first_present([Path(f"{path}{end}") for end in (".psam", ".fam")])
    return [Path(f"{path}.pgen"), variants, samples, *_present([Path(f"{path}.pgen.pgi")])]


def tenx_files(path: Path) -> list[Path] | None:
    """10x's files of the matrix, barcodes and features, from the path of the matrix.

    They may share a prefix, as GEO's copies do.
    """
    if not (match := _MATRIX.fullmatch(path.name)) or path.is_dir():
        return None
    prefix, packings = match[1], (match[2] or "", *_PACKINGS)
    prefixes = [prefix] if "matrix.mtx" in path.name else [prefix + mark for mark in "_.-"]

    def beside(*names: str) -> Path:
        spellings = (start + name + end for start in prefixes for name in names for end in packings)
        return _first_present([path.with_name(spelling) for spelling in spellings])

    return [path, beside("barcodes.tsv"), beside("features.tsv", "genes.tsv", "peaks.bed")]


def kinship_files(path: Path) -> list[Path] | None:
    """A relatedness matrix of PLINK's or GCTA's, and the file of its ids."""
    if not (match := _KINSHIP.fullmatch(path.name)):
        return None
    return [path, path.with_name(f"{match[1] or match[2]}.id")]


def matrices_in(folder: Path) -> list[Path]:
    """The Matrix Market files that a folder may stand for."""
    if usual := _present([folder / f"matrix.mtx{end}" for end in _PACKINGS]):
        return usual
    return sorted(file for file in folder.glob("[!.]*.mtx*") if _MATRIX.fullmatch(file.name))


def require_together(source: Source, files: list[Path], what: str) -> None:
    if absent := [file.name for file in files if not file.is_file()]:
        raise InputValueError(
            f"{source} needs {what} side by side, and there is no {' or '.join(absent)}."
        )


def _present(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.is_file()]


def _first_present(paths: list[Path]) -> Path:
    """The first path that exists, or else the first, for an error to name."""
    return (_present(paths) or paths)[0]


def file_signature(data: object) -> str | None:
    """Digest the sizes, times and inodes of an input's local files; None if it has none.

    Any write changes it, and so does a copy: equal signatures mean an unchanged input, and
    unequal ones call for a look at the content.
    """
    parts = Source.of_data(data).files()
    if not all(part.is_local for part in parts):
        return None
    files = [file for part in parts for file in _local_files(Path(part.address))]
    digest = hashlib.sha256()
    for file in files:
        facts = file.stat()
        fields = (str(file), facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns, facts.st_ino)
        digest.update(repr(fields).encode())
    return digest.hexdigest() if files else None


def content_digest(source: Source) -> str:
    """Digest every byte of an input, wherever it lies."""
    if source.parts:
        return hashlib.sha256("".join(map(content_digest, source.parts)).encode()).hexdigest()
    system, root = source.locate()
    if source.is_local:
        files = [str(file) for file in _local_files(Path(root))]
    else:
        files = [root] if source.is_file() else sorted(system.find(root))
        files = [file for file in files if _is_content(file.rpartition("/")[2])]
    if not files:
        raise InputValueError(f"The files of {source} can't be listed. Download it first.")
    digest = hashlib.sha256()
    for file in files:
        # Within a folder, a chunk's name says where its values belong.
        digest.update(os.fsencode(file[len(root) :]) if file.startswith(f"{root}/") else b"")
        with system.open(file, "rb") as stream:
            while piece := stream.read(1 << 22):
                digest.update(piece)
        digest.update(b"\0")
    return digest.hexdigest()


def plink_trio(path: Path) -> list[Path] | None:
    """PLINK 1's .bed, .bim and .fam files, from one of them or their common prefix."""
    if path.suffix == ".bed" and path.is_file() and not path.with_suffix(".bim").exists():
        with path.open("rb") as file:
            # A table of regions has the same ending.
            if file.read(2) != b"l\x1b":
                return None
    if path.suffix in PLINK_SUFFIXES:
        path = path.with_suffix("")
    elif path.exists() or not Path(f"{path}.bed").is_file():
        return None
    bed, bim, fam = (Path(f"{path}{suffix}") for suffix in PLINK_SUFFIXES)
    return [bed, _first_present([bim, Path(f"{bim}.zst")]), fam]


def bgen_files(path: Path) -> list[Path] | None:
    """A BGEN file, and its .sample if it has one."""
    return [path, *_present([path.with_suffix(".sample")])] if path.suffix == ".bgen" else None


def files_behind(path: Path) -> list[Path]:
    """All the files that a path stands for, whether or not they exist."""
    finders = plink_trio, pgen_files, bgen_files, tenx_files, kinship_files
    return next(filter(None, (find(path) for find in finders)), [path])


def _local_files(path: Path) -> list[Path]:
    if path.is_dir():
        walk = os.walk(path, followlinks=True)
        files = sorted(Path(folder, name) for folder, _, names in walk for name in names)
        return [file for file in files if _is_content(file.name) and file.is_file()]
    return [file for file in files_behind(path) if file.is_file()]


def _is_content(name: str) -> bool:
    """Leave out locks and records, which change while the table does not."""
    return not name.startswith(".") or name.startswith(".z")
