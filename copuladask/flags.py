"""Rewriting the library's messages to name the command's flags, not Python arguments."""

import ast
import re
import shlex

from copuladask.display import printable

_ARGUMENT = "|".join(
    (
        *("categorical", "correlation", "covariates", "drop", "id_column", "infer", "kind"),
        *("model", "signals", "signal_level", "annotations", "event", "layer", "min_varying"),
        *("per_total", "reference", "sheet", "where", "group", "batch", "folds", "rule"),
        *("background", "kinship", "validate", "l1_ratio", "joint", "order", "new_batch", "at"),
        *("region", "window", "min_frequency", "gene_sets", "curves", "missing_values"),
        *("out", "overwrite", "phenotypes", "response", "samples", "ties"),
    )
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# A user's own text is always quoted, and is passed over even if it looks like an argument.
_PARTS = re.compile(rf"(?<!\w)(?:{_QUOTED})|`({_ARGUMENT})(?:=((?:{_QUOTED}|[^`])+))?`")
_PHRASES = [
    (rf"^({_ARGUMENT}) must\b", r"`\1` must"),
    (r'(?:^|(?<=with ))((?:ties|correlation)="[\w-]+")', r"`\1`"),
    (r"^Every feature of X\b", "Every feature"),
    (r"\bCOPULADASK_SCRATCH\b", "--scratch or COPULADASK_SCRATCH"),
    (r"\bMore cores or workers\b", "More cores, or workers by --workers or --scheduler,"),
    (r"\bthe same call\b", "the same command"),
]


def in_command_words(message: str) -> str:
    """Rewrite a message as one line that names options where it named arguments.

    Examples
    --------
    >>> in_command_words("Leave '`drop`' out with `drop=['a b', 'c']`, or check `id_column`.")
    "Leave '`drop`' out with --drop 'a b' --drop c, or check --id-column."
    """
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    return printable(re.sub(r"\s*\n\s*", " ", _PARTS.sub(_option, message).strip()))


def _option(match: re.Match[str]) -> str:
    name, literal = match.groups()
    if name is None:
        return match[0]
    flag = "--" + re.sub("(covariate|value)s$", r"\1", name).replace("_", "-")
    try:
        value = True if literal is None else ast.literal_eval(literal)
    except ValueError, SyntaxError:
        return match[0]
    if value is True:
        return flag
    if value is False:
        return f"--no-{flag[2:]}"
    if isinstance(value, dict):
        value = [f"{key}={','.join(values)}" for key, values in value.items()]
    words = map(str, value if isinstance(value, list) else [value])
    # Only a number may start with a dash and still be taken for a value.
    joints = [("=" if re.match(r"-(?!\d+$|\d*\.\d+$)", word) else " ", word) for word in words]
    return " ".join(f"{flag}{joint}{shlex.quote(word)}" for joint, word in joints)
