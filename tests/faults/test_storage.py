"""Damaged outputs, outputs that are not ours, and disks that are too small."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import copuladask as cd
from copuladask.engine.ranked import rank_table
from copuladask.engine.raw import RawTable
from copuladask.engine.runner import local_runner
from copuladask.store.blobs import BlobStore
from copuladask.store.journal import Journal
from copuladask.store.scratch import Scratch
from tests.cli.support import refusal, stamps, succeed
from tests.faults.support import matrix_of, tiles

STORE = Path("m.zarr")


def flip_a_byte(path):
    with path.open("r+b") as file:
        byte = file.read(1)[0]
        file.seek(0)
        file.write(bytes([byte ^ 1]))


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: os.truncate(path, 999), flip_a_byte])
def test_a_damaged_tile_is_never_read_and_is_remade_alone(wide, damage):
    lazy = cd.kendall_tau(wide.values, out=STORE)
    whole, victim = tiles(STORE), STORE / "matrix/c/1/0"
    damage(victim)
    assert "8 of 9 done" in succeed("status", STORE).out
    with pytest.raises(OSError, match="missing or damaged"):
        lazy.compute()
    succeed(*wide.corr)
    assert {path for path, _ in tiles(STORE).items() - whole.items()} == {victim}
    assert_array_equal(matrix_of(STORE), wide.matrix)


def test_a_journal_cut_short_keeps_its_whole_entries():
    journal = Journal(Path("journal"))
    for task in range(3):
        journal.add(task, np.full(4, task))
    os.truncate("journal", os.path.getsize("journal") - 1)
    assert list(journal.read()) == [0, 1]
    journal.add(2, np.full(4, 7))
    assert [values[0] for values in journal.read().values()] == [0, 1, 7]


def test_anothers_zarr_store_is_left_alone_even_with_overwrite(wide):
    zarr.create_group(STORE).create_array("matrix", data=np.eye(2))
    before = stamps(STORE)
    assert "not an output of copuladask" in refusal(*wide.corr, "--overwrite")
    assert "not an output of copuladask" in refusal("convert", wide.path, STORE, "--overwrite")
    with pytest.raises(ValueError, match="not an output of copuladask"):
        cd.kendall_tau(wide.values, out=STORE, overwrite=True)
    assert stamps(STORE) == before


def test_room_for_the_matrix_is_checked_first(wide):
    succeed(*wide.corr)
    before, width = stamps(STORE), int(shutil.disk_usage(".").total ** 0.5)
    zarr.create_array("huge.zarr", data=np.ones((4, width), "f4"), chunks=(4, width))
    for out in ("new.zarr", STORE):
        line = refusal("corr", "huge.zarr", "--out", out, "--overwrite", code=1)
        assert "Not enough disk space" in line
    assert not Path("new.zarr").exists()
    assert stamps(STORE) == before
    assert "will not fit" in succeed("corr", "huge.zarr", "--out", "new.zarr", "--dry-run").out


def test_room_for_scratch_is_checked_before_the_input_is_read(scratch):
    def unread(block):
        raise AssertionError

    n = shutil.disk_usage(scratch).total // 1000
    X = da.empty((n, 1000), chunks=(n // 10, 1000)).map_blocks(unread, meta=np.empty((0, 0)))
    ranking = rank_table(local_runner(), RawTable([X]))
    with pytest.raises(OSError, match=r"Not enough disk space .* COPULADASK_SCRATCH"), ranking:
        pass
    assert not list(scratch.iterdir())


def test_scratch_in_use_or_from_another_machine_is_left_alone(scratch):
    theirs = scratch / "copuladask-tmp-theirs"
    theirs.mkdir()
    (theirs / ".made-on-another.machine").touch()
    first, second = Scratch(), Scratch()
    assert set(scratch.iterdir()) == {theirs, first.path, second.path}
    first.close()
    del second
    assert set(scratch.iterdir()) == {theirs}


def test_scratch_is_removed_though_a_worker_adds_a_file_meanwhile(scratch, monkeypatch):
    folder, remove, late = Scratch(), os.rmdir, ["block.partial"]

    def after_a_write(path, **options):
        if late:
            (folder.path / late.pop()).touch()
        remove(path, **options)

    monkeypatch.setattr(os, "rmdir", after_a_write)
    folder.close()
    assert not late
    assert not folder.path.exists()


def test_an_unusable_scratch_folder_is_explained(wide):
    Path("file").touch()
    line = refusal(*wide.corr, "--workers", 1, "--scratch", "file/scratch", code=2)
    assert "Can't make a scratch folder" in line


def test_an_update_of_a_blob_store_that_is_killed_halfway_is_undone():
    code = """
import os, pathlib
from copuladask.store.blobs import BlobStore

class Fatal(dict):
    def items(self):
        # More than SQLite's cache holds, so the file itself has changed.
        yield from (("kept", b"changed"), ("new", bytes(10**7)))
        os._exit(9)

blobs = BlobStore(pathlib.Path("blobs"), writable=True)
blobs.update({"kept": b"first"})
blobs.update(Fatal())
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 9
    assert os.path.getsize("blobs") > 10**6
    blobs = BlobStore(Path("blobs"), writable=True)
    assert (blobs["kept"], "new" in blobs) == (b"first", False)
