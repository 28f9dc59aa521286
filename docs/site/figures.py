"""Mark the tables that the studies write, so that the style sheet keeps each figure on one line."""

import re

from sphinx.application import Sphinx


def mark(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "docs/appendix/studies":
        source[0] = re.sub(r"-->\n\|", "-->\n\n{.figures}\n|", source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", mark)
