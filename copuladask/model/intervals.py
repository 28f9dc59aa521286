"""The table that `infer` returns, and the folder that it can resume from."""

import os
import shutil
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copuladask import compat
from copuladask.checks import listed, one_of, share
from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import fingerprint
from copuladask.engine.workspace import digest, resuming
from copuladask.errors import InputValueError
from copuladask.messages import Code, counted, note, warn
from copuladask.methods import diagnostics, misfit, multiplicity
from copuladask.methods.algorithms import debias
from copuladask.methods.debias import program
from copuladask.methods.debias.tasks import STATUSES
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.methods.problem import Problem
from copuladask.model.fitted import LassoModel
from copuladask.store.atomic import file_digest
from copuladask.store.output import claim
from copuladask.store.tsv import read_tsv, write_tsv
from copuladask.study.matching import as_text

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
            raise InputValueError(f'{", ".join(self.options)} applies only with method="paper".')


def table(model: LassoModel, problem: Problem, request: Request) -> pd.DataFrame:
    """Return a row for each position asked for; the others have no row but count as tests."""
    return label(model, request, infer_all(model, problem, request)[0])


def infer_all(
    model: LassoModel, problem: Problem, request: Request, prepared: PreparedTable | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for every feature, by position, and the warnings that were given.

    A feature that was not asked for has the status "not-requested". The last column, `same_as`,
    is the position of the feature that stands for a collinear one.
    """
    p = model.n_features
    if request.method == "paper" and p > program.MAX_FEATURES:
        raise InputValueError(
            f'method="paper" handles up to {program.MAX_FEATURES} features, got {p:,}: it solves '
            'a dense program for each one. Use the default, method="nodewise".'
        )
    options = request.options if request.method == "paper" else None
    with nullcontext(prepared) if prepared else prepare(problem, whole=True) as ready:
        found = debias(ready, problem, model.fit, np.unique(request.positions), options)
        if (said := model.fit.warnings) is None:
            said = compat.warnings_of_old_result(ready, problem.response)
    n, scale = problem.response.n_rows, model.response.scale
    sizes = {"estimate": found.estimate / scale, "std_error": found.std_error / scale}
    rows = with_tests(
        pd.DataFrame({"lasso": model.coef, **sizes}), n, request.level, request.adjust
    )
    if rows["p_value"].notna().any():
        if hopeless := hopeless_tests(n, p, request.level, request.adjust):
            note(hopeless, important=True)
        diagnostics.note_saturation(model.fit, n, rows["p_value"].to_numpy())
        if request.method == "paper":
            note(_PAPER_CAUTION, important=True)
    said = said + _warnings_of_findings(model, found.unconfirmed)
    for line in said:
        warn(line)
    return rows.assign(status=np.array(STATUSES, object)[found.status], same_as=found.same_as), said


def with_tests(rows: pd.DataFrame, n: int, level: float, adjust: str) -> pd.DataFrame:
    """Add or replace what follows from the estimates and errors of all features."""
    estimate, std_error = rows["estimate"].to_numpy(), rows["std_error"].to_numpy()
    z, low, high = multiplicity.z_and_interval(estimate, std_error, n, level)
    p_value = multiplicity.two_sided(z)
    p_adjusted = multiplicity.adjust(p_value, adjust, len(rows))
    return rows.assign(ci_low=low, ci_high=high, z=z, p_value=p_value, p_adjusted=p_adjusted)


def _warnings_of_findings(model: LassoModel, unconfirmed: np.ndarray) -> list[str]:
    if not len(unconfirmed):
        return []
    names = listed((unconfirmed if model.names is None else model.names[unconfirmed]).tolist())
    return [
        f"These p-values can't be trusted: with {model.fit.choice.measure.title}, a significant "
        f"effect vanishes or changes its sign in a refit on normal scores, for {names}. Heavy "
        f"ties, strong batches or clusters of samples can do that. Fit again with {misfit.REMEDY}."
    ]


def hopeless_tests(n: int, p: int, level: float, adjust: str) -> str | None:
    """Say so, if the rows are too few for any feature to be significant."""
    least, cut = multiplicity.least_p_value(n), 1 - level
    if multiplicity.adjust([least], adjust, p)[0] < cut:
        return None
    return (
        f"With {counted(n, 'sample')} {Code.TOO_FEW_SAMPLES.value} {least:.2g}, so even the "
        f"strongest effect can't be significant at {cut:.6g} among "
        f"{counted(p, 'feature')}. Finding none says nothing against an effect. Add samples, "
        "or keep fewer features, chosen without looking at the response."
    )


def label(model: LassoModel, request: Request, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns="same_as").iloc[request.positions].set_axis(_index(model, request))


def _index(model: LassoModel, request: Request) -> pd.Index:
    index = pd.Index(request.positions) if model.names is None else model.names[request.positions]
    return index if index.nlevels > 1 else index.rename("feature")


def stored_table(
    model: LassoModel,
    problem: Problem,
    request: Request,
    out: str | os.PathLike[str],
    overwrite: bool,
) -> pd.DataFrame:
    """Return `table`, keeping the work and the result in a folder."""
    fit, index = model.fit, _index(model, request)
    names = as_text(index).rename("feature")
    settings = {
        "model": digest(
            fit.selected, fit.predictor.beta.round(8) + 0, fit.choice.name.key, model.factors
        ),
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
        if output.record.finished and file_digest(path) == output.record.details.get("checksum"):
            if (said := output.record.details.get("doubts")) is None:
                with prepare(problem) as prepared:
                    said = compat.warnings_of_old_result(prepared, problem.response)
            for line in said:
                warn(line)
            stored = read_tsv(path).set_axis(index)
            # A column with no value has no type in the file.
            types = dict.fromkeys(stored.columns, float)
            return stored.astype(types | {"status": pd.Series(["ok"]).dtype})
        output.mark(finished=False)
        with resuming(output.path / ".work"):
            rows, said = infer_all(model, problem, request)
        result = label(model, request, rows)
        write_tsv(result.set_axis(names), path)
        output.record.details |= {"checksum": file_digest(path), "doubts": said}
        output.mark(finished=True)
        shutil.rmtree(output.path / ".work")
    return result
