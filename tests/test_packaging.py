"""The package as users get it: the README followed in a clean environment, outside the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import venv
import zipfile
from email import message_from_bytes
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import copuladask as cd
from tests.support import ROOT, require

PROJECT = ROOT / "pyproject.toml"
README = (ROOT / "README.md").read_text(encoding="utf-8")
HEAVY = {"dask", "distributed", "numba", "numpy", "pandas", "scipy", "sklearn", "zarr"}
HEAVY |= {"cvxpy", "jinja2", "matplotlib", "pyarrow"}
EXTRAS = {"anndata", "bed_reader", "cyvcf2", "dask_jobqueue", "h5py", "pgenlib", "python_calamine"}
IS_CHECKOUT = shutil.which("git") and (ROOT / ".git").exists()
NUMBER = re.compile(r"[-+]?\d+\.\d+")
# Runs after the README's Python, in the same process.
RECORD = """
result.signals.to_csv("python.tsv", sep="\\t")
print(cd.__file__)
"""
CONVERT = """
import sys
from copuladask.cli.main import main
print([main(["convert", name, "table.zarr"]) for name in sys.argv[1:]])
"""


def run(*command, cwd=None, programs=None):
    """With `programs`, those are the only ones on the path."""
    environment = {name: value for name, value in os.environ.items() if name[:6] != "PYTHON"}
    # Most of the time of compiling goes on optimising, which is not what is tested here.
    # With none at all, Numba could not cache the kernels, and each process would compile them.
    environment |= {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}
    environment |= {"PATH": str(programs)} if programs else {}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(folder, source, capitals, place):
    """Install afresh by a row of the README's table, and give the folder of programs."""
    (command,) = re.findall(rf"^\| {source} \| `pip ([^`]+)`", README, re.MULTILINE)
    words = [word.replace(capitals, str(place)) for word in shlex.split(command)]
    venv.create(folder, symlinks=True)
    python = "--python", folder / "bin" / "python"
    if find_spec("uv"):
        # It links the declared dependencies from its cache, which pip takes a minute to unpack.
        run(sys.executable, "-m", "uv", "pip", "install", *python, "-r", PROJECT)
    run(sys.executable, "-m", "pip", *python, *words, "--no-compile")
    names = {path.name.split("-")[0] for path in folder.glob("lib/*/site-packages/*.dist-info")}
    assert "copuladask" in names
    assert not EXTRAS & {name.lower() for name in names}
    return folder / "bin"


def follow_console(block, programs, folder):
    """Run a block's commands, which must print the lines that it shows."""
    lines = block.replace("\\\n", " ").splitlines()
    script = "\n".join(line[2:] for line in lines if line.startswith("$ "))
    done = run("/bin/sh", "-ec", script, cwd=folder, programs=programs)
    assert "Warning: " not in done.stderr
    printed = {tuple(NUMBER.sub("", line).split()): line for line in done.stdout.splitlines()}
    for line in lines:
        if not line.startswith("$ ") and line != "...":
            found = printed.get(tuple(NUMBER.sub("", line).split()))
            assert found, f"{line!r} is not in:\n{done.stdout}"
            shown, real = (list(map(float, NUMBER.findall(each))) for each in (line, found))
            assert real == pytest.approx(shown, rel=0.02, abs=0.02)


def follow_readme(programs, folder):
    folder.mkdir()
    blocks = [token for token in MarkdownIt().parse(README) if token.type == "fence"]
    assert [block.info for block in blocks] == ["console", "python"]
    follow_console(blocks[0].content, programs, folder)
    done = run("python", "-c", blocks[1].content + RECORD, cwd=folder, programs=programs)
    assert "Warning: " not in done.stderr
    assert done.stdout.splitlines()[-1].startswith(str(programs.parent))

    truth = pd.read_csv(folder / "study" / "truth.csv", index_col=["response", "gene"])["effect"]
    for response, file in (("response", "study/run/signals.tsv"), ("status", "python.tsv")):
        signals, causes = pd.read_csv(folder / file, sep="\t", index_col="feature"), truth[response]
        assert sorted(signals["signal"][causes.index]) == sorted(set(signals["signal"]))
        assert (signals["estimate"][causes.index] * causes > 0).all()
    report = (folder / "study" / "run" / "report.html").read_text(encoding="utf-8")
    assert "data:image/svg" in report
    assert f"copuladask {cd.__version__} (Python" in report


def check_contents(wheel, source_archive):
    with zipfile.ZipFile(wheel) as archive:
        information = f"copuladask-{cd.__version__}.dist-info/"
        packed = {name for name in archive.namelist() if not name.startswith(information)}
        metadata = message_from_bytes(archive.read(f"{information}METADATA"))
        assert archive.read(f"{information}licenses/LICENSE") == (ROOT / "LICENSE").read_bytes()
    files = (path for path in (ROOT / "copuladask").rglob("*") if path.is_file())
    assert packed == {str(p.relative_to(ROOT)) for p in files if "__pycache__" not in p.parts}
    assert {"copuladask/py.typed", "copuladask/__init__.pyi"} <= packed
    assert metadata["License-Expression"] == "BSD-3-Clause"
    if IS_CHECKOUT:
        with tarfile.open(source_archive) as archive:
            packed = {name.partition("/")[2] for name in archive.getnames()}
        tracked = run("git", "ls-files", cwd=ROOT).stdout.splitlines()
        assert [name for name in tracked if name not in packed and (ROOT / name).exists()] == []


def check_that_missing_extras_are_named(programs, folder):
    import anndata
    from bed_reader import to_bed

    values = np.eye(3)
    pd.DataFrame(values).to_excel(folder / "table.xlsx")
    anndata.AnnData(values).write_h5ad(folder / "table.h5ad")
    to_bed(folder / "table.bed", values)
    files = "table.xlsx", "table.h5ad", "table.bed"
    done = run(programs / "python", "-c", CONVERT, *files, cwd=folder)
    assert done.stdout == "[2, 2, 2]\n"
    assert re.findall(r"pip install .*\[(\w+)\]", done.stderr) == ["excel", "anndata", "plink"]
    assert "Traceback" not in done.stderr


def test_the_readme_from_a_wheel(tmp_path):
    installer = "--installer", "uv" if find_spec("uv") else "pip"
    # Unless asked for a wheel alone, this makes it from the source archive, which checks that too.
    run(sys.executable, "-m", "build", *installer, "--outdir", tmp_path / "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    check_contents(wheel, *(tmp_path / "dist").glob("*.tar.gz"))
    programs = install(tmp_path / "environment", "A wheel", "WHEEL", wheel)
    follow_readme(programs, tmp_path / "work")
    check_that_missing_extras_are_named(programs, tmp_path)


@pytest.mark.slow
def test_the_readme_from_a_git_url(tmp_path):
    require(IS_CHECKOUT, "this is not a git checkout")
    url = f"git+{ROOT.as_uri()}"
    programs = install(tmp_path / "environment", "A git URL", "git+URL", url)
    follow_readme(programs, tmp_path / "work")


def test_type_checkers_are_given_the_objects_that_python_is():
    stub = {}
    exec((ROOT / "copuladask" / "__init__.pyi").read_text(), stub)
    assert sorted(stub["__all__"]) == sorted(cd.__all__)
    assert [name for name in cd.__all__ if stub[name] is not getattr(cd, name)] == []


def test_the_citation_is_of_this_release():
    assert f"\nversion: {cd.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("arguments", ["--help", "--version", "fit --help", "corr --help"])
def test_help_imports_nothing_heavy(arguments):
    done = run(sys.executable, "-X", "importtime", "-m", "copuladask", *arguments.split())
    imported = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "copuladask" in done.stdout
    assert "copuladask" in imported
    assert not HEAVY & imported
