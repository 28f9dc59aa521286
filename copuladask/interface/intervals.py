"""The table that `infer` returns, and the folder that it can resume from."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask.engine import infer
from copuladask.engine.cluster import current_runner
from copuladask.engine.fit import Problem
from copuladask.engine.source import fingerprint
from copuladask.engine.workspace import digest, resuming
from copuladask.interface.checks import one_of, share
from copuladask.interface.matching import as_text
from copuladask.interface.saving import State
from copuladask.messages import counted, note
from copuladask.stats import multiplicity, program
from copuladask.store.output import claim
from copuladask.store.tsv import read_tsv, write_tsv

FORMAT, VERSION = "table of intervals", 1
_TABLE = "coefficients.tsv"
_PAPER_CAUTION = (
    "The paper's program minimises the variance that it reports, so its intervals are too short "
    "and its p-values too small. It is worst with more features than samples, and where the status "
    "is mu-raised. Confirm any discovery with the default method."
)


@dataclass
class Request:
    positions: np.ndarray
    level: float
    method: str
    adjust: str
    options: dict[str, Any]

    def __post_init__(self) -> None:
        share("level", self.level)
        one_of("method", self.method, ("nodewise", "paper"))
        one_of("adjust", self.adjust, multiplicity.METHODS)
        self.options = {name: value for name, value in self.options.items() if value is not None}
        if self.method == "paper":
            program.check_options(**{"mu": None, "a": 1 / 13, "b": 10.0, **self.options})
        elif self.options:
            raise ValueError(f'{", ".join(self.options)} applies only with method="paper".')


def table(state: State, problem: Problem, request: Request) -> pd.DataFrame:
    """Give a row for each position asked for; the others have no row but count as tests."""
    return label(state, request, infer_all(state, problem, request))


def infer_all(state: State, problem: Problem, request: Request) -> pd.DataFrame:
    """Give a row for every feature, by position, with "not-requested" where none was asked for."""
    p = state.n_features
    if request.method == "paper" and p > program.MAX_FEATURES:
        raise ValueError(
            f'method="paper" handles up to {program.MAX_FEATURES} features, got {p:,}: it solves '
            'a dense program for each one. Use the default, method="nodewise".'
        )
    options = request.options if request.method == "paper" else None
    found = infer.run(problem, state.fit, np.unique(request.positions), options)
    z, low, high = multiplicity.z_and_interval(
        found.estimate, found.std_error, found.n_rows, request.level
    )
    p_value = multiplicity.two_sided(z)
    if not np.isnan(p_value).all():
        _tell_of_hopeless_tests(found.n_rows, p, request)
        if request.method == "paper":
            note(_PAPER_CAUTION, important=True)
    lasso = np.zeros(p)
    lasso[state.fit.selected] = state.fit.predictor.beta
    return pd.DataFrame(
        {
            "lasso": lasso,
            "estimate": found.estimate,
            "std_error": found.std_error,
            "ci_low": low,
            "ci_high": high,
            "z": z,
            "p_value": p_value,
            "p_adjusted": multiplicity.adjust(p_value, request.adjust, p),
            "status": np.array(infer.STATUSES, object)[found.status],
        }
    )


def _tell_of_hopeless_tests(n: int, p: int, request: Request) -> None:
    least, cut = multiplicity.least_p_value(n), 1 - request.level
    if multiplicity.adjust([least], request.adjust, p)[0] >= cut:
        note(
            f"With {counted(n, 'sample')} no p-value can fall below {least:.2g}, so even the "
            f"strongest effect can't on its own be significant at {cut:.6g} among "
            f"{counted(p, 'feature')}. Finding none says nothing against an effect. Add samples, "
            "or keep fewer features, chosen without looking at the response.",
            important=True,
        )


def label(state: State, request: Request, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[request.positions].set_axis(_index(state, request))


def _index(state: State, request: Request) -> pd.Index:
    index = pd.Index(request.positions) if state.names is None else state.names[request.positions]
    return index if index.nlevels > 1 else index.rename("feature")


def stored_table(
    state: State, problem: Problem, request: Request, out: str | os.PathLike[str], overwrite: bool
) -> pd.DataFrame:
    """Give `table`, keeping the work and the result in a folder."""
    fit, index = state.fit, _index(state, request)
    names = as_text(index).rename("feature")
    settings = {
        "model": digest(fit.selected, fit.predictor.beta.round(8) + 0, state.ties, state.factors),
        "features": digest(request.positions, "\0".join(names)),
        "level": float(request.level),
        "method": request.method,
        "adjust": request.adjust,
        **{name: float(value) for name, value in request.options.items()},
    }
    with claim(out, FORMAT, VERSION, settings, overwrite) as output:
        output.match_input(
            lambda: digest(
                fingerprint(current_runner(), problem.source), problem.rows, problem.response_values
            )
        )
        path = output.path / _TABLE
        if output.record.finished and _checksum(path) == output.record.details.get("checksum"):
            stored = read_tsv(path).set_axis(index)
            # A column with no value has no type in the file.
            types = dict.fromkeys(stored.columns, float)
            return stored.astype(types | {"status": pd.Series(["ok"]).dtype})
        output.mark(finished=False)
        with resuming(output.path / ".work"):
            result = table(state, problem, request)
        write_tsv(result.set_axis(names), path)
        output.record.details["checksum"] = _checksum(path)
        output.mark(finished=True)
        shutil.rmtree(output.path / ".work")
    return result


def _checksum(path: Path) -> str:
    if not path.exists():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
