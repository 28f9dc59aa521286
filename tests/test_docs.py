"""Every code block of the manual runs, and every link leads somewhere.

The pages are README.md, CONTRIBUTING.md and all of docs/. The tutorials' code is run by
tests/test_tutorials.py instead. How to write a page:

- Give each fenced block a language.
  - `python` is run. A block with `>>>` is a doctest: its output must match.
  - `sh` and `bash` are run by Bash, and any command that fails is a failure.
  - `console` is the same for its lines that start with `$ `. The others are output.
  - `text`, `json`, `toml`, `yaml`, `math` and `mermaid` are shown, not run.
- A page's blocks run in order, in an empty folder. So a page makes the files that it reads, as
  `copuladask example` does. No user has `../shared`, so only CONTRIBUTING.md may name it.
  `python`, `dask` and `copuladask` are those of this environment.
- Python blocks share their variables. Each shell block is a new shell.
- Commands that install, submit or take minutes (see `NOT_RUN_HERE`) are left out of their block.
  Each must stand on a line of its own and match a row of `RUN_ELSEWHERE`, which names what runs
  it. Any other is a failure.
- Relative links and images must exist, and a `#fragment` must be a heading of its page.
"""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from markdown_it import MarkdownIt

import copuladask as cd
from tests.support import ROOT, slow

USERS_PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
    *sorted(ROOT.glob("docs/tutorials/*.ipynb")),
]
PAGES = [*USERS_PAGES, ROOT / "CONTRIBUTING.md"]
SHOWN = {"text", "json", "toml", "yaml", "math", "mermaid"}
SETTINGS = r"(?:\w+=\S+ +)*"
NOT_RUN_HERE = re.compile(
    rf"(?:^|[;&|(] *){SETTINGS}(?:sudo +)?(?:\S*/)?(?:"
    r"(?:make|pip|uv|git|apt|apt-get|jupyter|pytest|sbatch|srun|scancel|qsub|bsub)\s"
    r"|local-slurm\.sh|python3? -m (?:pip|venv|pytest|benchmarks)\b"
    r"|bash \.ci/run|(?:source|\.) \S+/activate)"
)
BENCHMARKS = "tests/test_benchmarks.py"
SLURM = "tests/cluster/test_slurm.py"
# The command, the file that runs it, and the words that do so in that file.
RUN_ELSEWHERE = [
    (r"make demo", ".ci/run", "make demo"),
    (r"make test", ".ci/run", "make test"),
    (r"make lint", ".ci/run", "make lint"),
    (r"make docs", "Makefile", "sphinx-build"),
    (r"bash \.ci/run", ".ci/run", "make test"),
    (r"make bench|python -m benchmarks\.speed( .+)?", BENCHMARKS, 'run("benchmarks.speed")'),
    (r"make scale|python -m benchmarks\.scale( .+)?", BENCHMARKS, 'run("benchmarks.scale")'),
    (r"make studies|python -m benchmarks\.studies( .+)?", "tests/test_studies.py", "Runs()"),
    (r"make install", "tests/test_examples.py", 'make("install")'),
    (r"(source|\.) \.venv/bin/activate", "Makefile", "$(BIN)/python"),
    (r"python3? -m venv \S+", "tests/test_packaging.py", "venv.create"),
    (r"pip install \.", "tests/test_packaging.py", '"-m", "build"'),
    (r'pip install "\.\[(all|anndata|excel|plink|hpc|,)+\]"', ".ci/run", "make develop"),
    (r"pip install git\+\S+", "tests/test_packaging.py", "git+{ROOT.as_uri()}"),
    (r"sbatch (--\S+ )*cluster/workers-as-jobs\.sbatch .+", SLURM, '"workers-as-jobs"'),
    (r"sbatch (--\S+ )*cluster/one-allocation\.sbatch .+", SLURM, '"one-allocation"'),
    (r"cluster/local-slurm\.sh start \S+", "tests/cluster/conftest.py", '"start"'),
    (r"cluster/local-slurm\.sh stop \S+", "tests/cluster/conftest.py", '"stop"'),
]
# Runs one page's blocks. It is given by -c, so that Dask's worker processes don't run it again.
DRIVER = """
import doctest, json, subprocess, sys

namespace = {"__name__": "__main__"}
for place, kind, code in json.loads(sys.argv[1]):
    print("Running", place, flush=True)
    if kind == "shell":
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
    elif kind == "python":
        exec(compile(code, place, "exec"), namespace)
    else:
        test = doctest.DocTestParser().get_doctest(code, {}, place, place, 0)
        test.globs = namespace
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        if runner.run(test, clear_globs=False).failed:
            sys.exit(1)
"""


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def tokens(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        prose = (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown")
        text = "\n\n".join("".join(cell["source"]) for cell in prose)
    return MarkdownIt().enable("table").parse(text)


def is_run_elsewhere(line, place):
    if line.startswith("#") or not NOT_RUN_HERE.search(line):
        return False
    command = " ".join(re.sub(rf"^{SETTINGS}(sudo +)?|\s+#.*", "", line).split())
    for pattern, file, words in RUN_ELSEWHERE:
        if re.fullmatch(pattern, command):
            assert words in (ROOT / file).read_text(), f"{file} no longer runs `{command}`"
            return True
    raise AssertionError(f"{place}: nothing runs `{command}`. Test it, and add to RUN_ELSEWHERE.")


def blocks(page):
    """Yield the place, kind and code of each block to run."""
    for token in tokens(page):
        if token.type not in ("fence", "code_block"):
            continue
        place, language = f"{page.name}:{token.map[0] + 1}", token.info.strip()
        if language == "python":
            yield place, "doctest" if token.content.startswith(">>>") else "python", token.content
        elif language in ("sh", "bash", "console"):
            lines = token.content.replace("\\\n", " ").splitlines()
            if language == "console":
                lines = [line[2:] for line in lines if line.startswith("$ ")]
                assert lines, f"{place}: a console block needs a line that starts with '$ '"
            kept = [line for line in lines if not is_run_elsewhere(line.strip(), place)]
            yield place, "shell", "\n".join(kept)
        else:
            assert language in SHOWN, f"{place}: the language {language!r} is not known"


def run_page(page, parent):
    found = list(blocks(page))
    folder = parent / "work"
    folder.mkdir()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (parent / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-c", DRIVER, json.dumps(found)],
            cwd=folder,
            env=os.environ | {"PATH": path, "MPLBACKEND": "Agg"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        process.wait()
    finally:
        # A page may leave a scheduler or a worker running in the background.
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, (parent / "log").read_text()[-6000:]


def links(page):
    for token in tokens(page):
        for part in (token, *(token.children or ())):
            if part.type in ("link_open", "image"):
                yield part.attrs.get("href") or part.attrs["src"]
            elif part.type.startswith("html"):
                yield from re.findall(r'(?:href|src)="([^"]+)"', part.content)


def anchors(page):
    found = tokens(page)
    headings = (found[at + 1] for at, token in enumerate(found) if token.type == "heading_open")
    texts = ("".join(part.content for part in heading.children) for heading in headings)
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in texts}


def broken_links(page):
    for link in links(page):
        url = urlsplit(link)
        target = page.parent / unquote(url.path) if url.path else page
        fragment = unquote(url.fragment) if target.suffix in (".md", ".ipynb") else ""
        if not url.scheme and (
            not target.exists() or (fragment and fragment not in anchors(target))
        ):
            yield link


# The tests of packaging follow the README too, and others start clusters.
@each_of(
    [
        slow(page) if page in (ROOT / "README.md", ROOT / "docs/clusters.md") else page
        for page in PAGES
        if page.suffix == ".md" and page.parent.name != "tutorials"
    ]
)
def test_the_code_runs(page, tmp_path):
    run_page(page, tmp_path)


@each_of(PAGES)
def test_the_links_resolve(page):
    assert not list(broken_links(page))


@each_of(USERS_PAGES)
def test_users_need_no_shared_folder(page):
    assert "../shared" not in page.read_text(encoding="utf-8")


def test_the_columns_of_a_result_are_all_explained():
    data = cd.datasets.make_copula_regression(40, 6)
    # Genotypes and two classes bring every column that only some runs have.
    genotypes = pd.DataFrame(data.X).add_prefix("x").rank() // 14
    table = genotypes.assign(y=pd.Series(data.y).rank() // 21)
    result, page = (
        cd.fit(table, "y", validate="nested"),
        (ROOT / "docs/results.md").read_text(encoding="utf-8"),
    )
    for heading in ("signals", "coefficients", "accuracy"):
        frame = getattr(result, heading)
        section = page.split(f"### {heading}.tsv")[1].split("###")[0]
        first_cells = " ".join(re.findall(r"^\| (.+?) \|", section, re.MULTILINE))
        assert set(re.findall(r"`(\w+)`", first_cells)) == {*frame.index.names, *frame} - {None}


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```python\n1 / 0\n```", "ZeroDivisionError"),
        ("```python\n>>> 1 + 1\n3\n```", "Expected"),
        ("```sh\nfalse\ntrue\n```", "non-zero exit status"),
        ("```console\n$ false\noutput\n```", "non-zero exit status"),
        ("```sh\nA=1 make coffee\n```", "nothing runs `make coffee`"),
        ("```sh\nmake demo && false\n```", "nothing runs"),
        ("```\nfalse\n```", "not known"),
        ("```sh\nls examples\n```", "non-zero exit status"),
        ("- item\n\n  ```sh\n  false\n  ```", "non-zero exit status"),
    ],
)
def test_a_wrong_block_is_caught(block, complaint, tmp_path):
    (tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError, match=complaint):
        run_page(tmp_path / "page.md", tmp_path)


def test_a_wrong_link_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text('# A `b`, c\n[ok](page.md#a-b-c) [no](#d) ![no](e.png) <img src="f.png">')
    assert list(broken_links(page)) == ["#d", "e.png", "f.png"]
