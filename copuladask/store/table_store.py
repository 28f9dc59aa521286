"""The Zarr layout of a table: values, names and annotations.

Every chunk ends in its checksum and is written by a rename, so a chunk's file is its own record
of completion. The list of the files' sizes, and then the group's metadata, are written last.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec

from copuladask.errors import InputValueError
from copuladask.store.atomic import write_bytes, write_json, write_zarr_group
from copuladask.store.blocks import is_whole
from copuladask.store.ownership import TABLE_LABELS, TABLE_VALUES, owned_files, remove_owned

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem
    from zarr.abc.buffer import Buffer

FORMAT, VERSION = "table", 3
ATTRIBUTE = "copuladask"
MINUS_NINE, GENOTYPES = "minus_nine_is_missing", "is_genotypes"
VALUES, SIZES = "X", "sizes.json"
# A million names are a few megabytes, so most tables have them in one file.
_NAMES_IN_A_CHUNK = 1_000_000

Tile = tuple[int, int]


@dataclass(frozen=True)
class TableStore:
    """A table's folder, and the grid of its values."""

    path: Path
    shape: tuple[int, int]
    chunks: tuple[int, int]
    dtype: str

    def tiles(self) -> Iterator[Tile]:
        rows, columns = (math.ceil(n / c) for n, c in zip(self.shape, self.chunks, strict=True))
        return product(range(rows), range(columns))

    def tile_path(self, tile: Tile) -> Path:
        return self.path / VALUES / "c" / str(tile[0]) / str(tile[1])

    def has_tile(self, tile: Tile) -> bool:
        """Whether a tile's file is there and agrees with its checksum."""
        return is_whole(self.tile_path(tile))

    def begin(self) -> None:
        """Mark the store as unfinished, and describe its values. Tiles already there stay."""
        (self.path / "zarr.json").unlink(missing_ok=True)
        (self.path / SIZES).unlink(missing_ok=True)
        (self.path / VALUES).mkdir(exist_ok=True)
        files: dict[str, Buffer] = {}
        self._array(zarr.storage.MemoryStore(files), self.shape)
        write_bytes(self.path / VALUES / "zarr.json", files["zarr.json"].to_bytes())

    def write_tile(self, block: np.ndarray, tile: Tile) -> None:
        """Encode a tile and put its file in place, whatever was there."""
        if not (self.path / VALUES).is_dir():
            raise InputValueError(f"A worker can't see {self.path}. Write it to a shared disk.")
        files: dict[str, Buffer] = {}
        self._array(zarr.storage.MemoryStore(files), block.shape)[:] = block
        self.tile_path(tile).parent.mkdir(parents=True, exist_ok=True)
        write_bytes(self.tile_path(tile), files["c/0/0"].as_numpy_array().data)

    def _array(self, store: zarr.storage.MemoryStore, shape: tuple[int, ...]) -> zarr.Array:
        dtype = np.dtype(self.dtype)
        # Doubles hardly compress, so they get the quick codec; counts and genotypes shrink well.
        packer = BloscCodec(
            cname="lz4" if dtype == np.float64 else "zstd",
            clevel=1,
            shuffle="bitshuffle" if dtype.kind in "iu" else "shuffle",
            typesize=dtype.itemsize,
        )
        return zarr.create_array(
            store,
            shape=shape,
            chunks=self.chunks,
            dtype=dtype,
            fill_value=np.nan if dtype.kind == "f" else 0,
            compressors=[packer, Crc32cCodec()],
            dimension_names=("sample", "feature"),
            config={"write_empty_chunks": True},
        )

    def finish(
        self, annotations: pd.DataFrame, described: pd.DataFrame, facts: dict[str, bool]
    ) -> None:
        """Write the names and annotations, and then what makes the folder a Zarr group.

        `annotations` is indexed by the samples, and `described` by the features.
        """
        remove_owned(self.path, TABLE_LABELS)
        for side, member, frame in (
            ("sample", "annotations", annotations),
            ("feature", "described", described),
        ):
            _write_column(self.path / side, frame.index.to_series(), side)
            zarr.create_group(str(self.path / member))
            for position, (_, column) in enumerate(frame.items()):
                _write_column(self.path / member / str(position), column, side)
        files = owned_files(self.path, TABLE_VALUES + TABLE_LABELS)
        sizes = {file.relative_to(self.path).as_posix(): file.stat().st_size for file in files}
        write_json(self.path / SIZES, sizes)
        about = {
            "format": FORMAT,
            "version": VERSION,
            **facts,
            "annotations": [str(name) for name in annotations.columns],
            "described": list(described.columns),
        }
        members = {
            name.removesuffix("/zarr.json"): json.loads((self.path / name).read_bytes())
            for name in sorted(sizes)
            if name.endswith("/zarr.json")
        }
        write_zarr_group(self.path, {ATTRIBUTE: about}, members)


def _write_column(path: Path, column: pd.Series, dimension: str) -> None:
    attributes: dict[str, list[str]] = {}
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        attributes["order"] = [str(level) for level in column.cat.categories]
    if not pd.api.types.is_numeric_dtype(column):
        cells = column.astype(object).where(column.notna(), "")
        data = np.array(list(map(str, cells.tolist())), dtype=np.dtypes.StringDType())
    elif isinstance(column.dtype, np.dtype):
        data = column.to_numpy()
    else:
        data = column.to_numpy(np.float64, na_value=np.nan)
    zarr.create_array(
        str(path),
        data=data,
        chunks=(max(1, min(len(data), _NAMES_IN_A_CHUNK)),),
        compressors=[ZstdCodec(), Crc32cCodec()],
        dimension_names=(dimension,),
        attributes=attributes,
        config={"write_empty_chunks": True},
    )


def read_annotations(group: zarr.Group, axis: int = 0) -> pd.DataFrame:
    """Read the samples' annotations, or for axis 1 the features', which version 1 lacks."""
    columns, member = {}, ("annotations", "described")[axis]
    for position, name in enumerate(group.attrs[ATTRIBUTE].get(member, ())):
        array = group[f"{member}/{position}"]
        data = array[:]
        if data.dtype.kind not in "biuf":
            data = np.array([cell or np.nan for cell in data.tolist()], dtype=object)
        if "order" in array.attrs:
            data = pd.Categorical(data, array.attrs["order"], ordered=True)
        columns[name] = data
    return pd.DataFrame(columns, index=range(group[VALUES].shape[axis]))


def damaged_files(system: AbstractFileSystem, root: str) -> list[str]:
    """Name the files of a finished store that are absent or of the wrong size."""
    try:
        sizes = json.loads(system.cat_file(f"{root}/{SIZES}"))
        json.loads(system.cat_file(f"{root}/zarr.json"))
    except FileNotFoundError, ValueError, RecursionError:
        return [f"{SIZES} or zarr.json"]
    listing = system.find(root, detail=True)

    def size(path: str) -> int | None:
        facts = listing.get(path, {})
        # A web server may give no listing, and a link's size is not its file's.
        if facts.get("size") and not facts.get("islink"):
            return facts["size"]
        try:
            return system.size(path)
        except FileNotFoundError:
            return None

    return [name for name, expected in sizes.items() if size(f"{root}/{name}") != expected]


def altered_files(path: Path) -> list[str]:
    """Name the chunks of a whole store that were written to since, and fail their checksums."""
    finished = (path / SIZES).stat().st_mtime_ns
    chunks = [name for name in json.loads((path / SIZES).read_bytes()) if "/c/" in name]
    touched = [name for name in chunks if (path / name).stat().st_mtime_ns >= finished]
    return [name for name in touched if not is_whole(path / name)]
