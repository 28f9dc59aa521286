"""Make README.md the front page, and give it the site's contents."""

import shutil

from sphinx.application import Sphinx

# A page that is missing from this list fails the build.
CONTENTS = {
    "Tutorials": [
        "tutorials/yeast-cross",
        "tutorials/drug-resistance",
        "tutorials/colorectal-cohorts",
        "tutorials/single-cells",
        "tutorials/cis-qtl",
    ],
    "Manual": ["guide", "results", "sets", "cis", "limits", "python", "clusters"],
    "Reference": ["formats", "storage", "reference/options", "reference/api", "method"],
    "Appendix": ["appendix/studies", "appendix/benchmarks"],
    "Development": ["../CONTRIBUTING", "architecture"],
}


def toctree(pages: list[str], caption: str) -> str:
    options = [":hidden:", f":caption: {caption}"]
    return "\n".join(["\n\n```{toctree}", *options, "", *pages, "```\n"])


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += toctree([f"docs/{name}" for name in pages], caption)


def copy_to_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.connect("build-finished", copy_to_index)
