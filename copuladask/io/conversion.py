"""Converting a table to Zarr resumably, with the dry run and the status of a conversion."""

import math
import shutil
import time
import uuid
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from copuladask.checks import as_names, check_side
from copuladask.errors import InputError, InputValueError
from copuladask.io.files import content_digest, file_signature
from copuladask.io.formats import PARSED_FORMATS, format_of
from copuladask.io.lazy import Matrix, block_shape, row_major_blocks, value_dtype
from copuladask.io.names import listed, text_index
from copuladask.io.reading import open_layout, warn_of_guessed_side
from copuladask.io.sheet import Request
from copuladask.io.source import DataLike, PathOrUrl, Source
from copuladask.io.table import Table
from copuladask.messages import counted, duration_text, size_text
from copuladask.store.output import (
    Output,
    Progress,
    Record,
    check_output,
    claim,
    local_path,
    read_record,
    require_version,
)
from copuladask.store.scratch import require_room
from copuladask.store.table_store import (
    FORMAT,
    GENOTYPES,
    MINUS_NINE,
    VERSION,
    TableStore,
    altered_files,
    damaged_files,
)

Reporter = Callable[[int, int], None]

# Parsed text waits here, inside the store, until every tile is written.
PARSED = ".parsed"
# Tiles in hand at once, where no cluster's workers set the number.
LOCAL_TILES = 2
# Progress is in thousandths, and parsing text takes about three quarters of the time.
_STEPS = 1000
_TEXT_STEPS = 750

# Rough figures: Python with its libraries, a name in all its copies, and a shared disk's pace.
_BASE_BYTES = 300e6
_NAME_BYTES = 250
_WRITTEN_BYTES_A_SECOND = 150e6


def convert(
    path: DataLike | Source,
    store: PathOrUrl,
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
    overwrite: bool = False,
    progress: Reporter | None = None,
) -> tuple[str, ...]:
    """Write any table as a Zarr table, or complete one that is unfinished or damaged.

    Returns the notes. `progress` is called with the work done and its total, in thousandths.
    """
    source, drop = Source.of_data(path), as_names(drop)
    settings = conversion_settings(source, store, samples, id_column, drop)
    parsing = _TEXT_STEPS if format_of(source.files()[0]) in PARSED_FORMATS else 0
    report = progress or (lambda done, total: None)
    with claim(store, FORMAT, VERSION, settings, overwrite) as output:
        record, signature = output.record, file_signature(path)
        output.match_input(lambda: _identity(source, samples, id_column, drop), signature)
        if record.finished and not _damage(output.path):
            report(_STEPS, _STEPS)
            return (*record.details.get("notes", ()), f"{store} was already complete.")
        output.mark(False)
        cache = output.path / PARSED
        cache.mkdir(exist_ok=True)
        request = Request(cache=cache, progress=lambda share: report(int(share * parsing), _STEPS))
        try:
            layout = open_layout(path, samples, id_column, drop, request=request)
            table = layout.table()
            warn_of_guessed_side(layout)
        except InputError:
            if "shape" not in record.details:
                # Nothing is stored yet, so a corrected file or command may use this output.
                shutil.rmtree(cache)
                record.fingerprint = record.signature = None
                output.save()
            raise
        target = _write_tiles(
            output, table, lambda n, of: report(parsing + (_STEPS - parsing) * n // of, _STEPS)
        )
        if signature != file_signature(path) and content_digest(source) != record.fingerprint:
            record.fingerprint = record.signature = None
            output.save()
            raise InputValueError(f"{source} changed while it was being converted. Run this again.")
        facts = {
            "has_ids": layout.has_ids,
            MINUS_NINE: layout.sheet.minus_nine_is_missing,
            GENOTYPES: layout.is_genotypes,
        }
        target.finish(table.annotations, table.feature_annotations, facts)
        shutil.rmtree(cache)
        record.details["notes"] = list(table.notes)
        output.mark(True)
    return table.notes


def _identity(source: Source, samples: str, id_column: str | None, drop: list[str]) -> str:
    """Digest a file's bytes, or the values and names of an object."""
    if source.held is None:
        return content_digest(source)
    from copuladask.engine.cluster import current_runner
    from copuladask.engine.raw import RawTable, fingerprint
    from copuladask.engine.workspace import digest

    table = open_layout(source, samples, id_column, drop).table()
    values = fingerprint(current_runner(), RawTable([table.values]))
    return digest(values, "\0".join(table.features), table.annotations.to_csv())


def conversion_settings(
    source: Source, store: PathOrUrl, samples: str, id_column: str | None, drop: list[str]
) -> dict[str, object]:
    """Check a conversion's arguments, and return those that a second run must repeat."""
    check_side(samples)
    for part in [part for part in source.files() if part.is_local]:
        data, folder = Path(part.address).resolve(), local_path(store).resolve()
        if data.is_relative_to(folder) or folder.is_relative_to(data):
            raise InputValueError(f"The output {store} overlaps the input {part}. Choose another.")
    return {"samples": samples, "id_column": id_column, "drop": sorted(drop), **source.settings()}


def write_table(
    store: PathOrUrl, values: Matrix, samples: Collection[str], features: Collection[str]
) -> None:
    """Write a NumPy or Dask array as a new Zarr table, with the Dask array's chunks."""
    table = Table(values, text_index(samples), text_index(features))
    if values.shape != (len(samples), len(features)) or 0 in values.shape:
        raise InputValueError(
            f"values must have a row for each of {counted(len(samples), 'sample')} and a column "
            f"for each of {counted(len(features), 'feature')}, at least one, got {values.shape}."
        )
    for argument, names in (("samples", table.samples), ("features", table.features)):
        if not names.is_unique:
            raise InputValueError(
                f"{argument} must not repeat, got {listed(names[names.duplicated()])}."
            )
    table = replace(table, values=values.astype(value_dtype(values.dtype, "values"), copy=False))
    folder = local_path(store)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputValueError(
            f"{store} exists, and is left alone. Remove it, or choose another path."
        )
    with claim(store, FORMAT, VERSION, {}) as output:
        target = _write_tiles(output, table, lambda done, total: None)
        labels = pd.DataFrame(index=table.samples), pd.DataFrame(index=table.features)
        target.finish(*labels, {"has_ids": True})
        # No file is the input of this table, so no conversion may take it for its own.
        output.record.fingerprint = uuid.uuid4().hex
        output.mark(True)


def tile_shape(values: Matrix) -> tuple[int, int]:
    """Keep a Dask array's chunks, so that converting shuffles nothing."""
    if isinstance(values, np.ndarray):
        return block_shape(values.shape, values.itemsize)
    return int(values.chunksize[0]), int(values.chunksize[1])


def _write_tiles(output: Output, table: Table, report: Reporter) -> TableStore:
    """Write the tiles that are absent or damaged."""
    values, details = table.values, output.record.details
    form = {"shape": list(table.shape), "dtype": values.dtype.name}
    if any(details.get(key, value) != value for key, value in form.items()):
        raise InputValueError(f"{output.path} was begun by another release. Use `overwrite=True`.")
    details.setdefault("chunks", list(tile_shape(values)))
    details.update(form)
    target = _store_of(output.path, output.record)
    tiles = list(target.tiles())
    pending = [tile for tile in tiles if not target.has_tile(tile)]
    # Small whole numbers compress at least this well, and room for them all would be refused.
    size = values.nbytes * len(pending) / len(tiles) / (2 if values.dtype == np.int8 else 1)
    require_room(output.path, size, "the table", "Free some, or write the store to another disk.")
    output.save()
    target.begin()
    done = len(tiles) - len(pending)
    report(done, len(tiles))
    for count in _write_in_rounds(target, values, pending):
        done += count
        report(done, len(tiles))
    return target


def _write_in_rounds(
    target: TableStore, values: Matrix, pending: list[tuple[int, int]]
) -> Iterable[int]:
    """Write tiles a few at a time, and yield the count of each round."""
    if isinstance(values, np.ndarray):
        height, width = target.chunks
        for i, j in pending:
            target.write_tile(values[i * height :, j * width :][:height, :width], (i, j))
            yield 1
        return
    import dask

    from copuladask.engine.cluster import current_runner

    # Unlike `dask.compute`, a runner gives up on a cluster that has lost its workers.
    runner = current_runner()
    runner.require_visible(target.path, "Write the output to a file system that they share.")
    window = max(LOCAL_TILES, 4 * runner.threads * runner.is_cluster)
    blocks = values.rechunk(target.chunks, method="tasks").to_delayed()
    write = dask.delayed(target.write_tile, pure=False)
    for start in range(0, len(pending), window):
        tiles = pending[start : start + window]
        runner.compute([write(blocks[tile], tile) for tile in tiles], "")
        yield len(tiles)


def _store_of(path: Path, record: Record) -> TableStore:
    details = record.details
    return TableStore(path, tuple(details["shape"]), tuple(details["chunks"]), details["dtype"])


def _damage(path: Path) -> list[str]:
    return damaged_files(*Source.of(path).locate()) or altered_files(path)


def describe_conversion(store: PathOrUrl) -> Progress:
    """Say what is done of a Zarr table that `convert` has begun or finished."""
    path, again = local_path(store), "Run the same call again to complete it."
    record = read_record(path)
    if record is None or record.format != FORMAT:
        raise InputValueError(f"{store} is not a table that copuladask wrote.")
    require_version(path, record.version, VERSION)
    if "shape" not in record.details:
        parsed = counted(len(list((path / PARSED).glob("*.npz"))), "block")
        line = f"{store}: an unfinished table, with {parsed} of its input parsed."
        return Progress([line], False, again)
    target, damaged = _store_of(path, record), _damage(path) if record.finished else []
    is_complete, tiles = record.finished and not damaged, list(target.tiles())
    written = [tile for tile in tiles if is_complete or target.has_tile(tile)]
    size = sum(target.tile_path(tile).stat().st_size for tile in written)
    state = "a finished" if is_complete else "a damaged" if damaged else "an unfinished"
    lines = [
        f"{store}: {state} table of {_extent(target.shape)} ({target.dtype}).",
        f"Blocks: {len(written):,} of {len(tiles):,} written, {size_text(size)} on disk.",
    ]
    if damaged:
        lines.append(f"Absent, cut short or altered: {listed(damaged)}.")
    return Progress(lines, is_complete, "" if is_complete else again)


def _extent(shape: tuple[int, ...]) -> str:
    return f"{counted(shape[0], 'sample')} x {counted(shape[1], 'feature')}"


def plan_conversion(
    path: DataLike | Source,
    store: PathOrUrl,
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
    overwrite: bool = False,
) -> list[str]:
    """Dry run of `convert`: the blocks, memory, disk and time that it would take."""
    source, drop = Source.of_data(path), as_names(drop)
    settings = conversion_settings(source, store, samples, id_column, drop)
    is_text = not source.parts and format_of(source) in PARSED_FORMATS
    record = check_output(local_path(store), FORMAT, VERSION, settings, overwrite)
    state = list(describe_conversion(store)) if record and not overwrite else []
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
        start, reading = time.perf_counter(), 0.0
        if not isinstance(table.values, np.ndarray):
            np.asarray(table.values.blocks[0, 0])
            reading = (time.perf_counter() - start) * table.values.npartitions
    n_tiles = math.prod(math.ceil(size / step) for size, step in zip(shape, tile, strict=True))
    size, tile_size = math.prod(shape) * itemsize, math.prod(tile) * itemsize
    memory = _BASE_BYTES + _NAME_BYTES * sum(shape) + 4 * tile_size * min(n_tiles, LOCAL_TILES)
    seconds = reading + size * (2 if is_text else 1) / _WRITTEN_BYTES_A_SECOND
    extent = f"{_extent(shape)} ({table.values.dtype})"
    if share < 1:
        extent = f"about {extent}, judging by the first {share:.1%} of the file"
    return [
        *table.notes,
        f"Table: {extent}.",
        f"Blocks: {n_tiles:,} of {tile[0]:,} x {tile[1]:,}, {size_text(tile_size)} each.",
        f"Memory: about {size_text(memory)}.",
        f"Disk: up to {size_text(size)}"
        + (", and as much again until the conversion ends." if is_text else "."),
        f"Estimated time: {duration_text(seconds)}.",
        *state,
    ]
