"""Formats that are kept in several files: finding them all from the one that is named."""

import re
from pathlib import Path

from copuladask.errors import InputValueError
from copuladask.io.source import Source

_MATRIX = re.compile(r"(.*?)(?:matrix)?\.mtx(\.\w+)?")
_PACKINGS = ("", ".gz", ".bz2", ".xz")


def pgen_files(path: Path) -> list[Path] | None:
    """Give PLINK 2's genotypes, variants and samples, and any separate index of the genotypes.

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
    """Give 10x's matrix, barcodes and features, from the matrix's file.

    They may share a prefix, as GEO's copies do.
    """
    if not (match := _MATRIX.fullmatch(path.name)) or path.is_dir():
        return None
    prefix, packings = match[1], (match[2] or "", *_PACKINGS)
    prefixes = [prefix] if "matrix.mtx" in path.name else [prefix + mark for mark in "_.-"]

    def beside(*names: str) -> Path:
        spellings = (start + name + end for start in prefixes for name in names for end in packings)
        return _first_present([path.with_name(spelling) for spelling in spellings])

    return [path, beside("barcodes.tsv"), beside("features.tsv", "genes.tsv")]


def matrices_in(folder: Path) -> list[Path]:
    """Give the Matrix Market files that a folder may stand for."""
    if usual := _present([folder / f"matrix.mtx{end}" for end in _PACKINGS]):
        return usual
    return sorted(file for file in folder.glob("[!.]*.mtx*") if _MATRIX.fullmatch(file.name))


def require_together(source: Source, files: list[Path], described: str) -> None:
    if absent := [file.name for file in files if not file.is_file()]:
        raise InputValueError(
            f"{source} needs {described} side by side, and there is no {' or '.join(absent)}."
        )


def _present(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.is_file()]


def _first_present(paths: list[Path]) -> Path:
    """Give the first that exists, or else the first, for an error to name."""
    return (_present(paths) or paths)[0]
