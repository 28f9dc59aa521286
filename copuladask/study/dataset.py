"""The data of one response: the cohort's table, with the covariates as further columns."""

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
from copuladask.study.cohort import Cohort
from copuladask.study.response import Response, as_problem
from copuladask.study.transforms import Indicators, Samples, Transform


@dataclass
class Dataset:
    """The problem has the table's `n_features` columns, then those of the covariates.

    `order` puts them as the input had them, with covariates from elsewhere last.
    """

    cohort: Cohort
    name: str
    response: Response
    problem: Problem
    n_features: int
    coding: covariates.Coding
    notes: list[Note]
    order: np.ndarray
    transforms: tuple[Transform, ...]  # that made the problem's columns

    def fingerprint(self) -> str:
        response, ids = self.response, self.cohort.study.table.samples
        labels = [] if response.labels is None else list(map(str, response.labels))
        return digest(
            fingerprint(current_runner(), self.problem.source),
            fingerprint(current_runner(), RawTable([response.values[:, None]])),
            repr((self.problem.source.names.tolist(), ids.tolist(), labels)),
            *([] if response.events is None else [response.events]),
        )


def dataset_of(cohort: Cohort, name: str | None = None) -> Dataset:
    """Give the data of a response, by default the first, checked before any long work."""
    name = next(iter(cohort.study.responses)) if name is None else name
    with collecting() as notes:
        response = cohort.response(name)
        present = ~np.isnan(response.values)
        study = cohort.for_rows(present)
        coding = covariates.choose_coding(study.covariates[present], cohort.request.categorical)
    table, indicators = study.table, Indicators(coding)
    shares = [cohort.shares(table.features)] if cohort.request.per_total else []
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
    return Dataset(cohort, name, response, problem, p, coding, notes, order, (*shares, indicators))
