"""Filling in a report's template."""

import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2

from copuladask._version import __version__
from copuladask.display import number_text, printable, shorten
from copuladask.messages import counted
from copuladask.report.citations import references_of
from copuladask.store.atomic import write_bytes
from copuladask.store.run_info import RunInfo

# A strange file can give any number of notes of any length, and the page must stay small.
_MAX_NOTES = 100
_MAX_TEXT_WIDTH = 1000


def asset(name: str) -> str:
    return files("copuladask.report").joinpath(name).read_text(encoding="utf-8")


def render(
    path: str | os.PathLike[str],
    template: str,
    info: RunInfo,
    methods: Sequence[str],
    **values: object,
) -> None:
    """Write a page from its own values, and from what every page shows of a run."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted, number=number_text, commas="{:,}".format, text=_text, printable=printable
    )
    page = environment.get_template(template).render(
        version=__version__,
        style=asset("page.css"),
        source=Path(str(info["input"]["data"])).name,
        level=f"{100 * info['settings'].get('level', 0):g}%",
        warnings=info.get("warnings", ()),
        notes=info["notes"][:_MAX_NOTES],
        n_notes=len(info["notes"]),
        methods=methods,
        references=references_of(methods),
        **values,
    )
    write_bytes(Path(path), page.encode())


def _text(value: object) -> str:
    return shorten(printable(value), _MAX_TEXT_WIDTH)
