"""The design of one response: the study's table, with the covariates as further columns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, fingerprint
from copuladask.engine.workspace import digest
from copuladask.errors import InputValueError
from copuladask.io.names import shown
from copuladask.messages import Note, collecting
from copuladask.methods.problem import Problem
from copuladask.study import covariates
from copuladask.study.prepared import PreparedStudy
from copuladask.study.response import Response, as_problem
from copuladask.study.transforms import Indicators, Samples, Transform


@dataclass
class Design:
    """The problem has the table's `n_features` columns, then those of the covariates.

    `order` puts them as the input had them, with covariates from elsewhere last.
    """

    prepared: PreparedStudy
    name: str
    response: Response
    problem: Problem
    n_features: int
    coding: covariates.Coding
    notes: list[Note]
    order: np.ndarray
    transforms: tuple[Transform, ...]  # that made the problem's columns

    def fingerprint(self) -> str:
        response, ids = self.response, self.prepared.study.table.samples
        labels = [] if response.labels is None else list(map(str, response.labels))
        return digest(
            fingerprint(current_runner(), self.problem.source),
            fingerprint(current_runner(), RawTable([response.values[:, None]])),
            repr((self.problem.source.names.tolist(), ids.tolist(), labels)),
            *([] if response.events is None else [response.events]),
        )


def design_of(prepared: PreparedStudy, name: str | None = None) -> Design:
    """Return the design of a response, by default the first, checked before any long work."""
    name = next(iter(prepared.study.responses)) if name is None else name
    with collecting() as notes:
        response = prepared.response(name)
        present = ~np.isnan(response.values)
        study = prepared.for_rows(present)
        coding = covariates.choose_coding(study.covariates[present], prepared.options.categorical)
    table, indicators = study.table, Indicators(coding)
    shares = [prepared.shares(table.features)] if prepared.options.per_total else []
    p = table.shape[1]
    names = pd.Index([*table.features.tolist(), *covariates.column_names(coding)])
    source, factors = RawTable([table.values], names, study.categories), None
    if not names.is_unique:
        raise InputValueError(
            f"{shown(names[names.duplicated()][0])} names both a feature and a covariate's "
            "indicator. Rename one, or leave the feature out with `drop`."
        )
    if len(names) > p:
        # A sample with no response may have a level that the others lack.
        known = study.covariates.astype(object).set_axis(table.samples)
        known.loc[~present] = np.nan
        coded = indicators.apply(Samples(replace(table, annotations=known))).table
        assert isinstance(coded, RawTable)
        values = coded.parts[-1]
        covariates.require_independent(values[present], names[p:])
        source.parts.append(values)
        factors = (np.arange(len(names)) < p).astype(float)
    problem = as_problem(source, response, factors)[0]
    places = [
        study.places.get(covariate, np.inf)
        for covariate, levels in coding.items()
        for _ in covariates.column_names({covariate: levels})
    ]
    order = np.argsort(np.concatenate([np.arange(p), places]), kind="stable")
    return Design(prepared, name, response, problem, p, coding, notes, order, (*shares, indicators))
