"""The command's arguments. Nothing heavy is imported here, so that --help answers at once."""

import argparse
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import copuladask as cd
from copuladask.checks import ADJUSTMENTS, split_setting

_DATA = "a table: CSV, TSV, Excel, Parquet, npy, Zarr, AnnData, PLINK, GCT, GEO and others"
# Python, NumPy and the compiled kernels fill about two thirds of this before any data arrive.
_LEAST_MEMORY = 400e6
_EXAMPLES = """\
examples:
  copuladask example study
  copuladask fit expression.csv --response weight --out run
  copuladask fit genotypes.bed --phenotypes traits.csv --response bmi \\
      --covariate sex --out run
  copuladask fit counts.tsv --phenotypes clinical.tsv --per-total \\
      --response OS_MONTHS --event OS_STATUS --where subtype=basal --out run
  copuladask cis genotypes.vcf.gz --phenotypes genes.bed.gz \\
      --covariates covariates.txt --out eqtl
  copuladask predict run new.csv --out predictions.tsv

A run that was stopped goes on when the same command is run again.
"copuladask COMMAND --help" lists a command's options."""


# Adds one argument to a command. Its name is that of a keyword of the library's function.
_Add = Callable[..., object]


class UsageError(Exception):
    """The arguments don't make a command."""


class _Where(argparse.Action):
    """Gathers a dict. A name that is repeated has the values of both."""

    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        (name, more), earlier = values, namespace.where or {}
        namespace.where = earlier | {name: [*earlier.get(name, ()), *more]}


class _OneOrList(argparse.Action):
    def __call__(
        self, parser: object, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        setattr(namespace, self.dest, values if len(values) > 1 else values[0])


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="copuladask",
        description="Find the features that predict a response, with confidence intervals and\n"
        "p-values, by Gaussian copula regression. Only the order of the values matters.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"copuladask {cd.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary, add_own in (
        ("fit", "find the signals, select features, and test each one", _fit),
        ("cis", "map each gene against the variants near it", _cis),
        ("predict", "predict the response of new samples", _predict),
        ("corr", "write the correlations of all pairs of features", _corr),
        ("convert", "rewrite a table as Zarr, which is the quickest to read", _convert),
        ("status", "show what is done of an output, and what is left", _status),
    ):
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        add_own(command.add_argument)
        _common(command, listed=name != "status")
    _example(commands)
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    options = build_parser().parse_args(argv)
    if options.scheduler is not None and (options.workers or options.memory_limit):
        raise UsageError(
            "--scheduler uses a cluster that is running, and --workers and --memory-limit start "
            "one here. Give one or the other."
        )
    return options


def _fit(add: _Add) -> None:
    _data(add, _DATA)
    explained = "the variable to explain: numbers or classes; or a pattern such as 'drug_*'"
    _names(add, "--response", explained, required=True)
    add("--out", metavar="DIR", type=_path, required=True, help="the folder for the results")
    _phenotypes(add, "the response and covariates")
    _drop(add)
    _names(
        add,
        "--covariate",
        "a variable that is always in the model, or a pattern such as 'PC*'; text becomes "
        "indicators",
        dest="covariates",
    )
    coded = "a covariate whose numbers are only labels, such as batch 1, 2, 3; or a pattern"
    _names(add, "--categorical", coded)
    alike = "samples with the same value come from one donor, patient or cage"
    add("--group", metavar="NAME", help=alike)
    within = "rank every column within each value of this: a cohort, platform, plate or tissue"
    add("--batch", metavar="NAME", help=within)
    seen = "the response is a time, and this says whether the event was seen; NAME=2 names its code"
    _names(add, "--event", seen)
    only = "use only the samples with one of these values (may be repeated)"
    add("--where", metavar="NAME=VALUE[,VALUE...]", type=_setting, action=_Where, help=only)
    add("--reference", metavar="VALUE", help="the class of a binary response that is coded 0")
    depth = "for raw counts: divide by each sample's total, and keep that total as a covariate"
    add("--per-total", action="store_true", help=depth)
    rare = "leave out features with a smaller share of samples off their commonest value"
    add("--min-varying", metavar="SHARE", type=partial(_share, example=0.05), help=rare)
    known = "a table of the features' symbols, chromosomes, positions and alleles"
    add("--annotations", metavar="FILE", type=_path, help=known)
    _layer(add)
    apart = "auto leaves out each signal's own chromosome or cluster"
    _choice(add, "--background", ("auto", "whole", "none"), apart)
    related = "a relatedness matrix with ids, in place of the one made from the features"
    add("--kinship", metavar="FILE", type=_path, help=related)
    outer = (
        "measure accuracy in outer folds that repeat the fit: nested, or the NAME of a variable "
        "whose values are left out in turn (default: auto, nested for one response of up to 1,000 "
        "samples and 100,000 features)"
    )
    add("--validate", metavar="{auto,nested,none,NAME}", default="auto", help=outer)
    net = "below 1, the elastic net, which keeps correlated features together (default: 1)"
    add("--l1-ratio", metavar="R", type=_number, default=1.0, help=net)
    add("--joint", action="store_true", help="many responses share one set of selected features")
    ranked = "the values of a response in words, from the least to the most"
    add("--order", metavar="A,B,C", help=ranked)
    _region(add, "features")
    sets = "sets of features to test: GMT, a table of set and feature, or regions in BED"
    add("--gene-sets", metavar="FILE", type=_path, help=sets)
    bent = "test and draw each feature's departure from a straight line; for genotypes, dominance"
    add("--curves", action="store_true", help=bent)
    _signals(add)
    _choice(add, "--infer", ("all", "selected", "none"), "the features to test")
    _measure(
        add, "auto takes kendall where it suits the table, and else normal-scores (default: auto)"
    )
    _choice(add, "--rule", ("min", "1se"), "how to choose the penalty; 1se selects fewer features")
    _choice(add, "--adjust", tuple(ADJUSTMENTS), "the adjustment for many tests")
    _level(add, 0.95, "confidence")
    folds, seed = partial(_whole, least=2), partial(_whole, least=0)
    parts = "the number of folds in cross-validation (default: 5)"
    add("--folds", metavar="N", type=folds, default=5, help=parts)
    add("--seed", metavar="N", type=seed, default=0, help="the seed of the folds (default: 0)")


def _cis(add: _Add) -> None:
    _data(add, "VCF, PLINK or any table of allele counts", "GENOTYPES")
    genes = "the genes: a BED file as tensorQTL and QTLtools take, or any table with --annotations"
    add("--phenotypes", metavar="GENES", type=_path, required=True, help=genes)
    add("--out", metavar="DIR", type=_path, required=True, help="the folder for the results")
    whole = "a table of covariates, in rows or columns; all are used, as they are"
    add("--covariates", metavar="FILE", type=_path, help=whole)
    _names(add, "--categorical", "a covariate whose numbers are only labels")
    places = "the genes' chromosomes and positions; again, for variants that lack theirs"
    add("--annotations", metavar="FILE", type=_path, action="append", help=places)
    reach = "test the variants within this many bases of a gene (default: 1000000)"
    add("--window", metavar="N", type=_number, default=1_000_000, help=reach)
    rare = "leave out variants whose minor allele is rarer than this (default: 0)"
    add("--min-frequency", metavar="SHARE", type=_number, default=0.0, help=rare)
    add(
        "--group",
        metavar="NAME",
        help="the variable of --covariates that names each sample's donor",
    )
    add("--kinship", metavar="FILE", type=_path, help="a relatedness matrix with ids")
    _region(add, "genes")
    _names(add, "--drop", "a gene or a sample of GENES to leave out")
    _signals(add)
    seed = "the seed of the permutations (default: 0)"
    add("--seed", metavar="N", type=partial(_whole, least=0), default=0, help=seed)


def _predict(add: _Add) -> None:
    add("fitted", metavar="DIR", type=_path, help="the output of fit, or a saved model")
    _data(add, "a table that has the selected features")
    table = "the table to write: tab-separated, or comma-separated if it ends in .csv"
    add("--out", metavar="FILE", type=_path, required=True, help=table)
    _phenotypes(add, "the covariates")
    within = (
        "rank the new samples within each value of this; a known batch uses its training values"
    )
    add("--batch", metavar="NAME", help=within)
    together = "rank all the new samples among themselves, as for another platform"
    add("--new-batch", action="store_true", help=together)
    chance = "for a censored time, also give the chance of no event by then"
    add("--at", metavar="TIME", type=_number, help=chance)
    _names(add, "--response", "also score the predictions against this variable")
    _names(add, "--event", "with --response, for times: whether the event was seen")
    _choice(add, "--model", ("lasso", "signals"), "signals predicts better, and needs all features")
    _layer(add, "the one that was fitted")
    _level(add, 0.9, "prediction")


def _corr(add: _Add) -> None:
    _data(add, _DATA)
    add("--out", metavar="STORE.zarr", type=_path, required=True, help="the matrix to write")
    _choice(add, "--kind", ("tau", "latent"), "Kendall's tau-b, or the latent correlation")
    _measure(add, "with --kind latent; normal-scores suits tied data (default: kendall)", "kendall")
    _drop(add)
    _layer(add)


def _convert(add: _Add) -> None:
    _data(add, _DATA)
    add("out", metavar="STORE.zarr", type=_path, help="the table to write")
    _drop(add)
    _layer(add)


def _status(add: _Add) -> None:
    add("path", metavar="DIR_OR_STORE", type=_path, help="an output of copuladask")


def _example(commands: argparse._SubParsersAction[_Parser]) -> None:
    command = commands.add_parser(
        "example",
        help="write a small simulated study to try the other commands on",
        description="Write a small simulated study: raw counts, phenotypes, annotations, and the "
        "truth. No file is ever replaced.",
    )
    add = command.add_argument
    add("folder", metavar="DIR", type=_path, help="the folder to write in, made if need be")
    other = "another number draws another study (default: 0)"
    add("--seed", metavar="N", type=partial(_whole, least=0), default=0, help=other)
    # It reads nothing and starts no cluster, so the common options would all be ignored.
    command.set_defaults(
        workers=None, memory_limit=None, scheduler=None, scratch=None, dry_run=False, quiet=False
    )


def _common(command: argparse.ArgumentParser, listed: bool) -> None:
    """Add what every command accepts, so that a script can pass one set of options to all."""
    group = command.add_argument_group("common options")

    def add(name: str, text: str, **options: Any) -> None:
        group.add_argument(name, help=text if listed else argparse.SUPPRESS, **options)

    sides, count = ("auto", "rows", "columns"), partial(_whole, least=1)
    add("--samples", "where DATA has its samples (default: auto)", choices=sides, default="auto")
    add("--id-column", "the column that holds the ids", metavar="NAME")
    add("--sheet", "the sheet of DATA, if it is a workbook (default: the largest)", metavar="NAME")
    codes = "a code for a missing value, such as -999; may be repeated"
    add(
        "--missing-value", codes, metavar="CODE", dest="missing_values", action="append", default=[]
    )
    add("--workers", "use N processes on this machine, not threads", metavar="N", type=count)
    add("--memory-limit", "for each of those processes, such as 2GB", metavar="SIZE", type=_size)
    running = "use a running Dask cluster: its address, or its scheduler file"
    add("--scheduler", running, metavar="ADDRESS", type=_path)
    add("--scratch", "a folder for temporary files, seen by all workers", metavar="DIR", type=_path)
    add("--overwrite", "replace an earlier output, and start afresh", action="store_true")
    add("--dry-run", "print blocks, memory, disk and time; write nothing", action="store_true")
    add("--quiet", "print no notes or progress", action="store_true")


def _measure(add: _Add, text: str, default: str = "auto") -> None:
    # The library checks both, and lists the names that it knows.
    add(
        "--correlation", metavar="{auto,kendall,normal-scores,spearman}", default=default, help=text
    )
    add(
        "--ties",
        metavar="{tau-b,latent}",
        help="ask for kendall, in this form (its default: tau-b)",
    )


def _phenotypes(add: _Add, what: str) -> None:
    add(
        "--phenotypes",
        metavar="FILE",
        type=_path,
        action="append",
        help=f"a table of {what}, joined by sample id (may be repeated)",
    )


def _data(add: _Add, text: str, metavar: str = "DATA") -> None:
    several = "; several files, or a pattern, if each has some of the features"
    add("data", metavar=metavar, type=_path, nargs="+", action=_OneOrList, help=text + several)


def _region(add: _Add, what: str) -> None:
    only = f"use only the {what} in this region (may be repeated)"
    add("--region", metavar="CHR[:START-END]", action="append", default=[], help=only)


def _signals(add: _Add) -> None:
    add("--no-signals", dest="signals", action="store_false", help="skip the credible sets")
    chance = "the probability that a set holds its cause (default: 0.95)"
    add("--signal-level", metavar="P", type=_share, default=0.95, help=chance)


def _layer(add: _Add, default: str = "X") -> None:
    add("--layer", metavar="NAME", help=f"the layer of an AnnData, or raw (default: {default})")


def _drop(add: _Add) -> None:
    _names(add, "--drop", "a feature or a sample to leave out")


def _names(add: _Add, name: str, text: str, **more: object) -> None:
    add(name, metavar="NAME", action="append", default=[], help=f"{text} (may be repeated)", **more)


def _choice(add: _Add, name: str, choices: Sequence[str], text: str) -> None:
    add(name, choices=choices, default=choices[0], help=f"{text} (default: {choices[0]})")


def _level(add: _Add, default: float, kind: str) -> None:
    text = f"the level of the {kind} intervals (default: {default})"
    add("--level", metavar="P", type=_share, default=default, help=text)


def _path(text: str) -> str:
    # An unset shell variable would otherwise stand for the current folder.
    if not text.strip():
        raise argparse.ArgumentTypeError("must not be empty")
    return text


def _whole(text: str, least: int) -> int:
    if not text.isdecimal() or not least <= int(text) < 2**32:
        raise argparse.ArgumentTypeError(
            f"must be a whole number of at least {least} and below 2^32, got {text!r}"
        )
    return int(text)


def _number(text: str) -> float:
    if not re.fullmatch(r"-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        raise argparse.ArgumentTypeError(f"must be a number, got {text!r}")
    return float(text)


def _setting(text: str) -> tuple[str, list[str]]:
    name, values = split_setting(text)
    if not name or not any(values):
        raise argparse.ArgumentTypeError(f"must be like tissue=liver,lung, got {text!r}")
    return name, values


def _share(text: str, example: float = 0.95) -> float:
    if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) or not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(
            f"must be between 0 and 1, such as {example}, got {text!r}"
        )
    return float(text)


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?|\.\d+) *(?:([kmgt])(i?))?b?", text.lower())
    size = 0.0
    if match:
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if size < _LEAST_MEMORY:
        raise argparse.ArgumentTypeError(
            f"must be a size of at least {_LEAST_MEMORY / 1e6:.0f}MB, such as 2GB, got {text!r}"
        )
    return int(size)
