"""A correlation matrix as a Zarr group, written one tile a file.

Tiles are float32 with a CRC-32C and no compression, which gains little on correlations. They
are renamed into place, and a tile of NaN is stored too, so a whole file is its own completion
record. The metadata that lets Zarr see `matrix` is written last: no reader can open a part.
"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from copuladask.store.atomic import write_bytes, write_json, write_zarr_group
from copuladask.store.blocks import checksum, is_whole
from copuladask.store.ownership import MATRIX_LABELS, remove_owned

FORMAT, VERSION = "matrix", 1


@dataclass(frozen=True)
class MatrixStore:
    path: Path
    shape: tuple[int, int]
    side: int
    symmetric: bool

    @classmethod
    def from_details(cls, path: Path, details: dict[str, Any]) -> MatrixStore:
        rows, columns = details["shape"]
        return cls(path, (rows, columns), details["side"], details["symmetric"])

    def details(self) -> dict[str, object]:
        return {"shape": self.shape, "side": self.side, "symmetric": self.symmetric}

    @property
    def grid(self) -> tuple[int, int]:
        return -(-self.shape[0] // self.side), -(-self.shape[1] // self.side)

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return min(self.side, self.shape[0]), min(self.side, self.shape[1])

    @property
    def tile_bytes(self) -> int:
        return 4 * self.chunk_shape[0] * self.chunk_shape[1] + 4

    def tile_path(self, row: int, column: int) -> Path:
        return self.path / "matrix" / "c" / str(row) / str(column)

    def present(self, trusted_until: float = np.inf) -> np.ndarray:
        """Mark the tiles that are whole. One changed after a time must also pass its checksum."""
        found = np.zeros(self.grid, bool)
        for row in range(self.grid[0]):
            for file in self.tile_path(row, 0).parent.glob("[0-9]*"):
                if file.name.isdigit() and int(file.name) < self.grid[1]:
                    status = file.stat()
                    found[row, int(file.name)] = status.st_size == self.tile_bytes and (
                        status.st_mtime <= trusted_until or is_whole(file)
                    )
        return found

    def hide(self) -> None:
        """Make the store unreadable until `publish`, and make room for tiles."""
        (self.path / "zarr.json").unlink(missing_ok=True)
        (self.path / "matrix" / "zarr.json").unlink(missing_ok=True)
        for row in range(self.grid[0]):
            self.tile_path(row, 0).parent.mkdir(parents=True, exist_ok=True)

    def is_published(self) -> bool:
        return all((self.path / part / "zarr.json").exists() for part in ("", "matrix", "feature"))

    def write_tile(self, row: int, column: int, values: np.ndarray) -> None:
        chunk = np.empty(self.chunk_shape, "<f4")
        if values.shape != chunk.shape:
            chunk[:] = np.nan
        # Narrow bands keep a transposed tile's reads in cache.
        step = values.shape[1] if values.flags.c_contiguous else 16
        for start in range(0, values.shape[1], step):
            band = values[:, start : start + step]
            chunk[: len(band), start : start + band.shape[1]] = band
        write_bytes(self.tile_path(row, column), chunk, checksum(chunk))

    def publish(
        self, rows: list[str], columns: list[str], attributes: Mapping[str, object]
    ) -> None:
        import zarr

        remove_owned(self.path, MATRIX_LABELS)
        members = {}
        for name, labels in (("feature", rows), ("feature_2", columns)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                array = zarr.create_array(
                    self.path / name,
                    shape=len(labels),
                    chunks=(len(labels),),
                    dtype=str,
                    dimension_names=[name],
                )
                array[:] = np.array(labels, object)
            members[name] = json.loads((self.path / name / "zarr.json").read_bytes())
        members["matrix"] = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": "float32",
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": self.chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "NaN",
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "crc32c"},
            ],
            "dimension_names": ["feature", "feature_2"],
            "attributes": {},
        }
        write_json(self.path / "matrix" / "zarr.json", members["matrix"])
        about = {"format": FORMAT, "format_version": VERSION, **attributes}
        write_zarr_group(self.path, about, members)

    def read_tile(self, row: int, column: int) -> np.ndarray:
        """Read a tile, refusing a lost one, which Zarr would silently give as NaN."""
        path = self.tile_path(row, column)
        content = memoryview(path.read_bytes() if path.exists() else b"")
        if len(content) != self.tile_bytes or checksum(content[:-4]) != content[-4:]:
            raise OSError(f"The tile {path} is missing or damaged. Run the same call to remake it.")
        chunk = np.frombuffer(content[:-4], "<f4").reshape(self.chunk_shape)
        return chunk[: self.shape[0] - row * self.side, : self.shape[1] - column * self.side].copy()
