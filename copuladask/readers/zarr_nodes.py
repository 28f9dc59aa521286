"""Opening a Zarr store, for each format that is kept in one."""

from pathlib import Path
from typing import Any

import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from copuladask.errors import InputValueError
from copuladask.readers.source import Source


class _WholeStore(WrapperStore):
    """A store with every chunk written, where Zarr would fill an absent one in silence."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if content is None and "/c/" in key:
            raise ValueError(f"{key} is absent")
        return content


def open_node(source: Source, member: str = "", is_ours: bool = False) -> Any:
    """Open a store's root, or an array or group within it."""
    if source.is_local:
        store = LocalStore(Path(source.address), read_only=True)
    else:
        store = FsspecStore.from_url(source.address, read_only=True)
    try:
        return zarr.open(store=_WholeStore(store) if is_ours else store, path=member, mode="r")
    except FileNotFoundError as error:
        raise InputValueError(
            f"{source} is gone or incomplete, or a worker can't see it."
        ) from error
    except (ValueError, TypeError, KeyError) as error:
        raise InputValueError(
            f"{source} has Zarr metadata that can't be read ({error})."
        ) from error
