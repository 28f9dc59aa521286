"""One module a format, and the choice among them, made by a file's content."""

import os
from importlib import import_module
from pathlib import Path

from copuladask.errors import InputValueError
from copuladask.io.files import matrices_in, pgen_files, plink_trio
from copuladask.io.formats.text.lines import first_text
from copuladask.io.formats.unread import refuse_unread
from copuladask.io.names import shown, suggestion
from copuladask.io.sheet import Request, Sheet
from copuladask.io.source import Source
from copuladask.store.output import RECORD_NAME

_MAGIC = (
    (b"PAR1", "parquet"),
    (b"\x93NUMPY", "npy"),
    (b"\x89HDF", "hdf5"),
    (b"\xd0\xcf\x11\xe0", "excel"),
)
_VCF_STARTS = "##fileformat=vcf", "#chrom\tpos\tid\tref\talt\tqual\tfilter\tinfo\tformat"
# These are parsed whole before any value can be read.
PARSED_FORMATS = ("delimited", "excel", "tenx", "vcf")
_ZARR_FILES = (RECORD_NAME, "zarr.json", ".zarray", ".zgroup")


def open_sheet(source: Source, request: Request) -> Sheet:
    """Read a file of any known format."""
    kind = format_of(source)
    if source.sheet is not None and kind != "excel":
        raise InputValueError(
            f"`sheet` names {shown(source.sheet)}, but it chooses a sheet of the data, and "
            f"{source} is no workbook. Leave it out."
        )
    sheet = import_module(f"{__name__}.{kind}").read(source, request)
    if source.layer is not None and sheet.side != ("rows", "AnnData"):
        raise InputValueError(
            f"`layer` names {shown(source.layer)}, but only an AnnData has layers, and {source} is "
            "none. Leave it out."
        )
    return sheet


def format_of(source: Source) -> str:
    """Detect a file's format, as the name of the module that reads it."""
    if source.held is not None:
        return "objects"
    if source.is_local and plink_trio(Path(source.address)):
        return "plink"
    if source.is_local and pgen_files(Path(source.address)):
        return "plink2"
    # A web server answers for a folder as it does for a file, so stores are looked for first.
    if any((source / name).is_file() for name in _ZARR_FILES):
        return "zarr"
    if source.is_file():
        return _format_of_file(source)
    system, path = source.locate()
    if system.isdir(path):
        if any(name.endswith(".parquet") for name in system.ls(path, detail=False)):
            return "parquet"
        if source.is_local and matrices_in(Path(path)):
            return "tenx"
        raise InputValueError(
            f"{source} is a folder, and neither a Zarr store nor 10x's. Name the table's file."
        )
    if not source.is_local:
        raise InputValueError(f"{source} does not exist, or can't be reached.")
    if os.path.exists(path):
        raise InputValueError(f"{source} is a pipe or a device. Save the table to a file first.")
    folder, name = os.path.split(path)
    nearby = os.listdir(folder) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    raise InputValueError(f"{source} does not exist.{suggestion(name, nearby)}")


def _format_of_file(source: Source) -> str:
    with source.open() as file:
        start = file.read(4096)
    for magic, name in _MAGIC:
        if start.startswith(magic):
            return name
    if start.startswith(b"PK\x03\x04"):
        is_workbook = any(part in start for part in (b"[Content_Types]", b"xl/", b"docProps/"))
        if is_workbook or source.suffix in (".xlsx", ".xlsm", ".xlsb", ".ods"):
            return "excel"
    if start[16:20] == b"bgen" or source.suffix == ".bgen":
        return "bgen"
    refuse_unread(source)
    if declared := _declared_format(source):
        return declared
    return "plink" if source.suffix == ".bed" and start.startswith(b"l\x1b") else "delimited"


def _declared_format(source: Source) -> str | None:
    if source.suffix == ".pgen":
        return "plink2"
    start = first_text(source).lstrip().casefold()
    if start.startswith("%%matrixmarket"):
        return "tenx"
    # Some tools leave out a VCF's first line, or all of those above its header.
    is_named = start.startswith("##") and ".vcf" in Path(source.address.casefold()).suffixes[-2:]
    return "vcf" if is_named or start.startswith(_VCF_STARTS) else None
