"""Filling in a report's template."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from copuladask._version import __version__
from copuladask.display import number_text, printable, shorten
from copuladask.messages import counted
from copuladask.store.atomic import write_bytes

# A strange file can give any number of notes of any length, and the page must stay small.
MAX_NOTES = 100
_MAX_TEXT_WIDTH = 1000


def asset(name: str) -> str:
    return files("copuladask.report").joinpath(name).read_text(encoding="utf-8")


def render(path: str | os.PathLike[str], template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted, number=number_text, commas="{:,}".format, text=_text
    )
    page = environment.get_template(template)
    write_bytes(
        Path(path), page.render(version=__version__, style=asset("page.css"), **values).encode()
    )


def _text(value: object) -> str:
    return shorten(printable(value), _MAX_TEXT_WIDTH)
