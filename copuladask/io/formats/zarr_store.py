"""Opening a Zarr store of any format, and detecting its absent or truncated chunks."""

import math
import os
import re
from itertools import product
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from copuladask.errors import InputValueError
from copuladask.io.names import shown
from copuladask.io.source import Source
from copuladask.messages import counted, warn

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, BufferPrototype
    from zarr.abc.store import ByteRequest

_LONGEST_SIDE, _MOST_VALUES = 200_000_000, 10**13


class _WholeStore(WrapperStore):
    """A store with every chunk written, where Zarr would fill an absent one in silence."""

    # Some of Zarr's pipelines would otherwise read by `get_sync`, and so skip the check.
    _supports_sync_io = False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if content is None and "/c/" in key:
            raise ValueError(f"{key} is absent")
        return content


class _CheckedStore(WrapperStore):
    """A store that refuses a Blosc chunk cut short, beyond whose end Blosc would read on."""

    _supports_sync_io = False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await super().get(key, prototype, byte_range)
        if content is not None and byte_range is None:
            # Blosc's header starts with its version, and ends with the chunk's length.
            head = content[:16].to_bytes()
            is_short = len(content) < max(16, int.from_bytes(head[12:], "little"))
            if head[:2] == b"\x02\x01" and is_short and await self._is_blosc(key, prototype):
                raise ValueError(f"{key} is cut short")
        return content

    async def _is_blosc(self, key: str, prototype: BufferPrototype) -> bool:
        for folder in PurePosixPath(key).parents:
            for name in (".zarray", "zarr.json"):
                if (about := await super().get(str(folder / name), prototype)) is not None:
                    return bool(re.search(rb'[".]blosc"', about.to_bytes()))
        return False


def open_node(source: Source, member: str = "", is_ours: bool = False) -> zarr.Array | zarr.Group:
    """Open a store's root, or an array or group within it."""
    if source.is_local:
        store = LocalStore(Path(source.address), read_only=True)
    else:
        store = FsspecStore.from_url(source.address, read_only=True)
    checked = _WholeStore(store) if is_ours else _CheckedStore(store)
    try:
        return zarr.open(store=checked, path=member, mode="r")
    except FileNotFoundError as error:
        raise InputValueError(
            f"{source} is gone or incomplete, or a worker can't see it."
        ) from error
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputValueError(
            f"{source} has Zarr metadata that can't be read ({error})."
        ) from error


def require_possible(source: Source, array: zarr.Array) -> None:
    """Refuse a shape whose names or list of chunks alone would fill the memory."""
    if max(array.shape) > _LONGEST_SIDE or math.prod(array.shape) > _MOST_VALUES:
        raise InputValueError(
            f"{source} declares {' × '.join(f'{size:,}' for size in array.shape)} values. The "
            f"limits are {_LONGEST_SIDE:,} on a side and {_MOST_VALUES:,} in all."
        )


def warn_of_absent_chunks(
    source: Source, node: zarr.Array | zarr.Group, may_be_blank: bool = False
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
        except OSError, NotImplementedError:
            return None
    names = {name[len(root.rstrip("/")) :].lstrip("/") for name in found}
    # A listing without the array's own metadata is not a true one.
    return names if names & {"zarr.json", ".zarray"} else None
