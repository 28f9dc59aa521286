"""Complete the two pages of docs/reference from the code, so that they can't drift from it."""

import argparse
import inspect
import re
from collections.abc import Iterator
from types import ModuleType

from sphinx.application import Sphinx

import copuladask as cd
from copuladask.cli.arguments import build_parser

# Users are handed these, and never make them.
RETURNED = ("Result", "MultiResult", "CisResult", "Status")
# What a class inherits from these is documented by their own projects.
_FOREIGN_BASES = "BaseEstimator, RegressorMixin, _MetadataRequester, BaseException, str, tuple"
_FOREIGN_METHODS = "set_fit_request, set_score_request, set_params, get_params"
_COMMON = "common options"


def api() -> Iterator[str]:
    """Give an entry for each public name, under the heading of its kind."""
    public = {name: getattr(cd, name) for name in cd.__all__ if name != "__version__"}
    modules = [each for each in public.values() if isinstance(each, ModuleType)]
    classes = {name: each for name, each in public.items() if inspect.isclass(each)}
    errors = [name for name, each in classes.items() if issubclass(each, Exception)]
    functions = [name for name, each in public.items() if inspect.isfunction(each)]
    yield "## Functions"
    yield from (_entry(cd, name) for name in sorted(functions, key=lambda name: name != "fit"))
    yield "## Results\n\nThe functions return these. They are never made by hand."
    yield from (_entry(cd, name, bare=True) for name in RETURNED)
    yield "## Estimators and tables"
    yield from (_entry(cd, name) for name in classes if name not in (*errors, *RETURNED))
    yield "## Errors and warnings"
    yield from (_entry(cd, name) for name in errors)
    for module in modules:
        yield f"## {module.__name__}"
        yield _rst(f".. automodule:: {module.__name__}")
        yield from (_entry(module, name) for name in module.__all__)


def _entry(module: ModuleType, name: str, bare: bool = False) -> str:
    """Document one name. A `bare` class is shown without its constructor's arguments."""
    target, path = getattr(module, name), f"{module.__name__}.{name}"
    if not inspect.isclass(target):
        return _rst(f".. autofunction:: {path}")
    shown = f"{path}()" if bare else path
    return _rst(
        f".. autoclass:: {shown}\n   :members:\n   :inherited-members: {_FOREIGN_BASES}\n"
        f"   :exclude-members: {_FOREIGN_METHODS}"
    )


def _rst(text: str) -> str:
    return f"```{{eval-rst}}\n{text}\n```"


def options() -> Iterator[str]:
    """Give each subcommand's arguments, and then once those that they share."""
    # argparse has no public way to list what a parser holds.
    (commands,) = build_parser()._subparsers._group_actions
    common, sharing = [], []
    for name, command in commands.choices.items():
        shown = {
            group.title: [each for each in group._group_actions if _is_listed(each)]
            for group in command._action_groups
        }
        shared = shown.pop(_COMMON, [])
        own = [action for actions in shown.values() for action in actions]
        needed = [_spelling(each) for each in own if each.required]
        optional = ["[OPTIONS]"] * bool(shared or len(needed) < len(own))
        yield f"## {name}\n\n{_plain(command.description)}"
        yield f"```text\n{' '.join([command.prog, *needed, *optional])}\n```"
        yield _table(own)
        if shared:
            common = shared
            sharing.append(f"`{name}`")
            yield "It also takes the [common options](#common-options)."
    yield f"## Common options\n\nThese are the same for {', '.join(sharing)}."
    yield _table(common)


def _is_listed(action: argparse.Action) -> bool:
    return action.help != argparse.SUPPRESS and action.dest != "help"


def _spelling(action: argparse.Action) -> str:
    value = f"{{{','.join(action.choices)}}}" if action.choices else action.metavar or action.dest
    return " ".join([*action.option_strings[-1:], *[value] * (action.nargs != 0)])


def _table(actions: list[argparse.Action]) -> str:
    rows = (f"| `{_spelling(each)}` | {_plain(each.help % vars(each))} |" for each in actions)
    return "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])


def _plain(text: str) -> str:
    """Escape a line of help, so that nothing in it is taken for Markdown."""
    return re.sub(r"([*_|<`\[\\])", r"\\\1", text)


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    if write := {"docs/reference/api": api, "docs/reference/options": options}.get(page):
        source[0] = "\n\n".join([source[0], *write()])


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete)
