"""Chunks that are absent from another tool's Zarr store, or damaged in any."""

import lzma
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import TYPE_CHECKING

from copuladask.errors import InputError, InputValueError
from copuladask.io.names import shown
from copuladask.io.source import Source
from copuladask.messages import counted, warn

if TYPE_CHECKING:
    import zarr

REWRITE = "Copy or write it again."
# Each codec has its own way to fail. gzip's and bz2's include an OSError with no number.
_DAMAGE = ValueError, RuntimeError, EOFError, OSError, zlib.error, lzma.LZMAError


@contextmanager
def decoding(source: Source, remedy: str = REWRITE) -> Iterator[None]:
    """Report a chunk that can't be decoded as bad input."""
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, InputError) or getattr(error, "errno", None) is not None:
            raise
        raise InputValueError(f"{source} has a damaged chunk ({error}). {remedy}") from error


def warn_of_absent_chunks(
    source: Source, node: "zarr.Array | zarr.Group", may_be_blank: bool = False
) -> None:
    """Count the chunks of an array, or of a group's arrays, that Zarr would fill in silence.

    With `may_be_blank`, an array that has no chunk at all is taken to be constant.
    """
    if hasattr(node, "members"):
        for _, member in node.members():
            warn_of_absent_chunks(source, member, may_be_blank)
        return
    steps = node.shards or node.chunks
    grid = [range(math.ceil(n / max(1, step))) for n, step in zip(node.shape, steps, strict=True)]
    if (present := _files_under(source / node.path if node.path else source)) is None:
        warn(f"The files of {source} can't be listed, so an absent chunk would go unnoticed.")
        return
    keys = map(node.metadata.encode_chunk_key, product(*grid))
    absent, total = [key for key in keys if key not in present], math.prod(map(len, grid))
    if absent and not (may_be_blank and len(absent) == total):
        array = f"{shown(node.path)} in {source}" if node.path else str(source)
        warn(
            f"{array} lacks {len(absent):,} of its {counted(total, 'chunk')}, such as "
            f"{shown(absent[0])}. They are read as its fill value, {node.fill_value or 0}. That is "
            "right if its writer left out chunks of only that value, and wrong if it was copied or "
            "written in part."
        )


def _files_under(folder: Source) -> set[str] | None:
    system, root = folder.locate()
    if folder.is_local:
        # Unlike fsspec, this follows links, which is how some tools share chunks.
        found = [
            f"{at}/{name}" for at, _, names in os.walk(root, followlinks=True) for name in names
        ]
    else:
        try:
            found = system.find(root)
        except (OSError, NotImplementedError):
            return None
    names = {name[len(root.rstrip("/")) :].lstrip("/") for name in found}
    # A listing without the array's own metadata is not a true one.
    return names if names & {"zarr.json", ".zarray"} else None
