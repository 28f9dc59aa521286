"""Opening a Zarr store, for each format that is kept in one."""

import re
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from copuladask.errors import InputValueError
from copuladask.io.source import Source

if TYPE_CHECKING:
    from zarr.abc.store import ByteRequest
    from zarr.core.buffer import Buffer, BufferPrototype


class _WholeStore(WrapperStore):
    """A store with every chunk written, where Zarr would fill an absent one in silence."""

    async def get(
        self, key: str, prototype: "BufferPrototype", byte_range: "ByteRequest | None" = None
    ) -> "Buffer | None":
        content = await super().get(key, prototype, byte_range)
        if content is None and "/c/" in key:
            raise ValueError(f"{key} is absent")
        return content


class _CheckedStore(WrapperStore):
    """A store that refuses a Blosc chunk cut short, beyond whose end Blosc would read on."""

    async def get(
        self, key: str, prototype: "BufferPrototype", byte_range: "ByteRequest | None" = None
    ) -> "Buffer | None":
        content = await super().get(key, prototype, byte_range)
        if content is not None and byte_range is None:
            # Blosc's header starts with its version, and ends with the chunk's length.
            head = content[:16].to_bytes()
            is_short = len(content) < max(16, int.from_bytes(head[12:], "little"))
            if head[:2] == b"\x02\x01" and is_short and await self._is_blosc(key, prototype):
                raise ValueError(f"{key} is cut short")
        return content

    async def _is_blosc(self, key: str, prototype: "BufferPrototype") -> bool:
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
    except (ValueError, TypeError, KeyError) as error:
        raise InputValueError(
            f"{source} has Zarr metadata that can't be read ({error})."
        ) from error
