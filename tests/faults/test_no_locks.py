"""File systems on which `flock` fails, as some NFS and Lustre mounts are."""

import errno
import os
from pathlib import Path

import anndata
import dask
import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import read_table
from copuladask.store.lock import FolderLock, is_in_use
from copuladask.store.output import claim, read_record
from copuladask.store.scratch import Scratch
from tests.faults.mounts import without_locks
from tests.faults.support import matrix_of
from tests.support import run_command

each_error = pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, 524])


@each_error
def test_an_output_is_written_unlocked_and_leaves_nothing_to_bar_the_next_run(code, caplog):
    def write():
        with claim("out", "matrix", 1, {}) as output:
            # What is on disk now is what a kill would leave.
            assert not is_in_use(output.path)
            output.mark(finished=True)

    caplog.set_level("INFO", "copuladask")
    without_locks(code, write)
    assert read_record(Path("out")).finished
    assert "The file system has no locks" in caplog.text


def test_a_marker_left_on_another_node_does_not_bar_a_run():
    Path(".lock").write_text("4242\nanother-node\n")
    assert not without_locks(errno.ENOSYS, lambda: is_in_use(Path()))


def test_a_failing_disk_is_not_taken_for_one_without_locks():
    with pytest.raises(OSError, match="Input/output error"):
        without_locks(errno.EIO, lambda: FolderLock(Path()))


def test_scratch_that_may_be_in_use_is_removed_only_when_old(scratch):
    young, old = (without_locks(errno.ENOLCK, Scratch) for _ in range(2))
    os.utime(old.path, (0, 0))
    newest = without_locks(errno.ENOLCK, Scratch)
    assert set(scratch.iterdir()) == {young.path, newest.path}


def values_in(path):
    with dask.config.set(scheduler="sync"):
        return np.asarray(read_table(path).values)


@each_error
def test_hdf5_is_read_unlocked(code):
    values = np.arange(12.0).reshape(4, 3)
    anndata.AnnData(values).write_h5ad("x.h5ad")
    assert_array_equal(without_locks(code, lambda: values_in("x.h5ad")), values)


def test_hdf5_that_the_caller_has_open_is_read():
    anndata.AnnData(np.eye(3)).write_h5ad("x.h5ad")
    with h5py.File("x.h5ad"):
        assert_array_equal(values_in("x.h5ad"), np.eye(3))


@pytest.mark.filterwarnings("ignore")
def test_the_old_layout_of_anndata_is_read_unlocked(shared_data):
    path = shared_data / "formats/pbmc68k_reduced.h5ad"
    found = without_locks(errno.ENOLCK, lambda: read_table(path).annotations)
    expected = anndata.read_h5ad(path).obs
    pd.testing.assert_frame_equal(found.astype(str), expected.astype(str), check_names=False)


@pytest.mark.slow
@each_error
def test_a_command_runs_on_workers_without_locks(code, wide, scratch):
    anndata.AnnData(wide.values).write_h5ad("x.h5ad")
    arguments = "corr", "x.h5ad", "--out", "m.zarr", "--workers", 1, "--quiet"
    done = without_locks(code, lambda: run_command(*arguments))
    assert (done.returncode, done.stderr) == (0, "")
    assert_array_equal(matrix_of("m.zarr"), wide.matrix)
    assert not list(scratch.iterdir())
