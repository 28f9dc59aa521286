"""What a conversion would take, from a look at the start of its input."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from copuladask.checks import as_names
from copuladask.io.conversion import (
    LOCAL_TILES,
    PathOrUrl,
    conversion_settings,
    describe_conversion,
    tile_shape,
)
from copuladask.io.formats import PARSED_FORMATS, format_of
from copuladask.io.lazy import row_major_blocks
from copuladask.io.opening import open_layout
from copuladask.io.sheet import Request
from copuladask.io.source import Source
from copuladask.messages import counted, duration_text, size_text
from copuladask.store.output import check_output, local_path
from copuladask.store.table_store import FORMAT, VERSION

# Rough figures: Python with its libraries, a name in all its copies, and a shared disk's pace.
_BASE_BYTES = 300e6
_NAME_BYTES = 250
_WRITTEN_BYTES_A_SECOND = 150e6


def plan_conversion(
    path: Any,
    store: PathOrUrl | None = None,
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
    overwrite: bool = False,
) -> list[str]:
    """Give the blocks, memory, disk and time of `convert` with these arguments. Write nothing."""
    source, drop = Source.of_data(path), as_names(drop)
    settings = conversion_settings(source, store, samples, id_column, drop)
    is_text = format_of(source) in PARSED_FORMATS
    state = []
    if store is not None:
        record = check_output(local_path(store), FORMAT, VERSION, settings, overwrite)
        state = describe_conversion(store) if record and not overwrite else []
    marks: list[float] = [time.perf_counter()]
    request = Request(preview=True, progress=lambda share: marks.append(time.perf_counter()))
    layout = open_layout(path, samples, id_column, drop, request=request)
    table, share = layout.table(), layout.sheet.share
    itemsize, turn = table.values.dtype.itemsize, 1 if layout.in_rows else -1
    if is_text:
        rows, columns = table.shape[::turn]
        shape = (round(rows / share), columns)[::turn]
        tile = row_major_blocks(shape[::turn], itemsize)[::turn]
        batches_left = (len(marks) - 1) * (1 / share - 1)
        reading = marks[-1] - marks[0] + batches_left * (marks[-1] - marks[-2])
    else:
        shape, tile = table.shape, tile_shape(table.values)
        start, is_lazy = time.perf_counter(), not isinstance(table.values, np.ndarray)
        np.asarray(table.values.blocks[0, 0] if is_lazy else table.values)
        reading = (time.perf_counter() - start) * (table.values.npartitions if is_lazy else 1)
    n_tiles = math.prod(math.ceil(size / step) for size, step in zip(shape, tile, strict=True))
    size, tile_size = math.prod(shape) * itemsize, math.prod(tile) * itemsize
    memory = _BASE_BYTES + _NAME_BYTES * sum(shape) + 4 * tile_size * min(n_tiles, LOCAL_TILES)
    seconds = reading + size * (2 if is_text else 1) / _WRITTEN_BYTES_A_SECOND
    about = f"about {{}}, judging by the first {share:.1%} of the file" if share < 1 else "{}"
    extent = f"{counted(shape[0], 'sample')} x {counted(shape[1], 'feature')}"
    return [
        *table.notes,
        f"Table: {about.format(f'{extent} ({table.values.dtype})')}.",
        f"Blocks: {n_tiles:,} of {tile[0]:,} x {tile[1]:,}, {size_text(tile_size)} each.",
        f"Memory: about {size_text(memory)}.",
        f"Disk: up to {size_text(size)}"
        + (", and as much again until the conversion ends." if is_text else "."),
        f"Estimated time: {duration_text(seconds)}.",
        *state,
    ]
