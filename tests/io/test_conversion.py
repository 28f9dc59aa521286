import json
import os
import shutil
import signal
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal

from copuladask.io import Table, convert, load_study, plan_conversion, read_table, write_table
from copuladask.io.conversion import describe_conversion
from copuladask.io.files import file_signature
from copuladask.store.output import claim
from tests.io.support import assert_holds, random_frame, refused, said

pytestmark = pytest.mark.usefixtures("small_blocks")

KILLED = """
import os, signal, sys
from copuladask.io import convert, lazy
from copuladask.io.formats.text import grid
lazy.BLOCK_BYTES, grid.BATCH_CELLS = 2000, 200
def progress(done, total):
    if done > float(sys.argv[3]) * total:
        os.kill(os.getpid(), signal.SIGKILL)
convert(sys.argv[1], sys.argv[2], progress=progress)
"""


@pytest.fixture
def data(write):
    return write(random_frame().to_csv())


@pytest.fixture
def store(tmp_path):
    return tmp_path / "table.zarr"


def stamps(store, pattern):
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in store.glob(pattern)}


@pytest.mark.parametrize("turn", [False, True])
def test_a_converted_table_is_read_by_us_and_by_xarray(turn, write, store):
    frame, steps = random_frame(), []
    path = write(frame.T.to_csv(index_label="gene") if turn else frame.to_csv())
    notes = convert(
        path, store, drop=["g1"], progress=lambda done, total: steps.append(done / total)
    )
    frame = frame.drop(columns="g1")
    assert_holds(read_table(store), frame)
    assert_holds(read_table(store), xarray.open_zarr(store)["X"].to_pandas())
    assert f"Samples are the {'columns' if turn else 'rows'}" in said(notes)
    assert steps == sorted(steps)
    assert steps[-1] == 1
    assert "a finished table of 30 samples x 39 features" in said(describe_conversion(store))
    assert not (store / ".parsed").exists()


def test_a_finished_conversion_is_not_done_again(data, store, tmp_path):
    convert(data, store)
    before = stamps(store, "X/c/*/*")
    assert "already complete" in said(convert(shutil.copy(data, tmp_path / "copy.csv"), store))
    assert stamps(store, "X/c/*/*") == before


@pytest.mark.parametrize(("share", "pattern"), [(0.3, ".parsed/*.values"), (0.8, "X/c/*/*")])
def test_a_killed_conversion_goes_on_from_where_it_was(share, pattern, write, store):
    frame = random_frame(60, 40)
    data = write(frame.to_csv())
    run = subprocess.run([sys.executable, "-c", KILLED, data, store, str(share)], check=False)
    assert run.returncode == -signal.SIGKILL
    with pytest.raises(ValueError, match="unfinished"):
        read_table(store)
    with pytest.raises(FileNotFoundError):
        zarr.open_group(store, mode="r")
    assert "unfinished" in said(describe_conversion(store))
    os.truncate(store / ".parsed/0.values", 10)
    kept, last = stamps(store, pattern), {}
    kept.pop(store / ".parsed/0.values", None)
    convert(data, store, progress=lambda *_: last.update(stamps(store, pattern)))
    assert 0 < len(kept) < len(last)
    assert kept.items() <= last.items()
    assert_holds(read_table(store), frame)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("name", ["X/c/0/1", "feature/c/0"])
@pytest.mark.parametrize("harm", [os.unlink, lambda path: os.truncate(path, 20), flip_a_byte])
def test_damage_is_never_read_and_is_repaired(name, harm, data, store):
    convert(data, store)
    others = stamps(store, "X/c/0/[02]")
    harm(store / name)
    with pytest.raises(ValueError, match=r"damaged.*convert` again"):
        np.asarray(read_table(store))
    state = describe_conversion(store)
    assert name in said(state)
    assert not state.finished
    convert(data, store)
    assert describe_conversion(store).finished
    assert_holds(read_table(store), random_frame())
    assert stamps(store, "X/c/0/[02]") == others


@pytest.mark.parametrize("name", ["zarr.json", "X/zarr.json", "sizes.json"])
def test_lost_metadata_is_repaired(name, data, store):
    convert(data, store)
    (store / name).unlink()
    with pytest.raises(ValueError, match="damaged"):
        read_table(store)
    convert(data, store)
    assert_holds(read_table(store), random_frame())


def test_a_chunk_lost_after_opening_is_not_filled_in(data, store):
    convert(data, store)
    table = read_table(store)
    (store / "X/c/0/0").unlink()
    with pytest.raises(ValueError, match="damaged chunk"):
        np.asarray(table)


def test_another_input_or_setting_is_refused_until_overwrite(data, store):
    convert(data, store)
    with pytest.raises(ValueError, match="other settings: drop"):
        convert(data, store, drop="g1")
    changed = random_frame()
    changed.iloc[20, 20] = 7
    changed.to_csv(data)
    with pytest.raises(ValueError, match="different input"):
        convert(data, store)
    assert_holds(read_table(store), random_frame())
    convert(data, store, overwrite=True)
    assert_holds(read_table(store), changed)


def test_an_input_that_changes_meanwhile_is_refused(data, store):
    def append(done, total):
        if done == total:
            data.write_text(data.read_text().replace("s29", "t29"))

    with pytest.raises(ValueError, match="changed while"):
        convert(data, store, progress=append)
    assert not store.exists()


def test_other_peoples_files_and_the_input_are_left_alone(data, store, tmp_path):
    convert(data, store)
    with pytest.raises(ValueError, match="overlaps the input"):
        convert(store, store, overwrite=True)
    with pytest.raises(ValueError, match="not an output of copuladask"):
        convert(store, data, overwrite=True)
    with pytest.raises(ValueError, match="does not exist"):
        convert(tmp_path / "absent.csv", store, overwrite=True)
    assert_holds(read_table(store), random_frame())


def test_two_conversions_at_once_are_refused(data, store):
    with claim(store, "table", 1, {}), pytest.raises(ValueError, match="in use"):
        convert(data, store)


def test_bad_input_leaves_nothing_in_the_way(write, store):
    path = write("id,a,sex\nx,1,F\ny,2,M\n")
    with refused("--drop sex"):
        convert(path, store)
    assert not store.exists()
    convert(path, store, drop="sex")
    assert read_table(store)["a"].tolist() == [1, 2]


def test_room_is_checked_before_any_tile_is_written(store):
    side = int((2 * shutil.disk_usage(store.parent).total / 8) ** 0.5)
    values = da.zeros((side, side), chunks=side // 2)
    with pytest.raises(OSError, match="Not enough disk space"):
        write_table(store, values, range(side), range(side))
    assert not store.exists()


def test_numbered_samples_are_still_not_ids_after_conversion(write, store):
    convert(write("a,b\n1,2\n3,4\n"), store)
    with pytest.raises(ValueError, match="never joined by position"):
        load_study(store, response="y", phenotypes=write("id,y\n0,1\n1,2\n", "p.csv"))


def test_chunks_types_and_annotations_are_kept(store):
    values = np.arange(60).reshape(4, 15) + 2**60
    values[:, :5] = 0
    annotations = pd.DataFrame(
        {
            "dose/kg": [0.5, np.nan, 1, 2],
            "sex": ["F", None, "NA", "基"],
            "grade": pd.Categorical(["b", "a", None, "b"], ["b", "a"], ordered=True),
        }
    )
    names = pd.Index(list("pqrs")), pd.Index(range(15))
    convert(Table(da.from_array(values, (3, 5)), *names, annotations), store)
    table = read_table(store)
    assert_holds(table, pd.DataFrame(values, list("pqrs")))
    assert zarr.open_array(store / "X").chunks == (3, 5)
    assert_array_equal(table["dose/kg"], annotations["dose/kg"])
    assert table["sex"].fillna("gap").tolist() == ["F", "gap", "NA", "基"]
    assert table["grade"].cat.codes.tolist() == [0, 1, -1, 0]
    with pytest.raises(ValueError, match="left alone"):
        write_table(store, values, "pqrs", range(15))
    with pytest.raises(ValueError, match="each of 3 samples"):
        write_table(store, values, "pqr", range(15))


@pytest.mark.parametrize("missing", [False, True])
def test_genotypes_are_stored_in_under_a_byte_each(missing, store):
    calls = np.random.default_rng(0).binomial(2, 0.3, (300, 400)).astype("f4" if missing else "i1")
    calls[::9, ::7] = np.nan if missing else 0
    write_table(store, da.from_array(calls), range(300), range(400))
    assert (store / "X/c/0/0").stat().st_size < calls.size
    assert_array_equal(read_table(store).values, calls)


@pytest.mark.parametrize(
    ("kind", "version", "message"),
    [("matrix", 1, "correlation matrix"), ("run", 1, "results of a run"), ("table", 4, "Upgrade")],
)
def test_other_outputs_are_not_tables(kind, version, message, store):
    with claim(store, kind, version, {}) as output:
        output.mark(True)
    with pytest.raises(ValueError, match=message):
        read_table(store)


def test_a_copy_without_hidden_files_is_still_checked(data, store):
    convert(data, store)
    (store / ".copuladask.json").unlink()
    assert_holds(read_table(store), random_frame())
    (store / "X/c/0/0").unlink()
    with pytest.raises(ValueError, match="damaged"):
        read_table(store)
    group = json.loads((store / "zarr.json").read_text())
    group["attributes"]["copuladask"]["version"] = 4
    (store / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(ValueError, match="Upgrade"):
        read_table(store)


def test_a_plan_writes_nothing_and_extrapolates(write, store, monkeypatch):
    monkeypatch.setattr("copuladask.io.formats.text.grid.BATCH_CELLS", 20_000)
    plan = plan_conversion(write(random_frame(2000, 40).to_csv()), store)
    assert not store.exists()
    assert [line.split(":")[0] for line in plan[1:]] == [
        *("Table", "Blocks", "Memory", "Disk", "Estimated time")
    ]
    assert int(plan[1].split()[2].replace(",", "")) == pytest.approx(2000, rel=0.05)


def test_a_signature_follows_every_file_of_an_input(data, store, write):
    convert(data, store)
    bed, _, fam = (write("", f"g.{suffix}") for suffix in ("bed", "bim", "fam"))
    for path, part in ((data, data), (store, store / "X/c/0/0"), (bed, fam)):
        before = file_signature(path)
        assert before == file_signature(path)
        part.write_text("changed")
        assert before != file_signature(path)
    assert file_signature("memory://x") is None
