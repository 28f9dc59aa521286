"""The design of one response: the study's table, with the covariates as further columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, fingerprint
from copuladask.engine.workspace import digest
from copuladask.errors import InputValueError
from copuladask.io.names import shown
from copuladask.messages import Note, collecting, counted, note
from copuladask.methods.background.model import BackgroundOptions
from copuladask.methods.problem import Problem
from copuladask.methods.projection import determined
from copuladask.study import covariates, noticing, samples
from copuladask.study.genotypes import chromosome_numbers
from copuladask.study.kinship import kinship_of
from copuladask.study.prepared import PreparedStudy
from copuladask.study.pseudobulk import Pseudobulk, pseudobulk
from copuladask.study.response import Response, as_problem
from copuladask.study.transforms import Batches, Indicators, MissingCodes, Samples, Transform
from copuladask.study.variants import Variants


@dataclass
class Design:
    """The problem has the table's `n_features` columns, then those of the covariates.

    `order` puts them as the input had them, with covariates from elsewhere last.
    """

    prepared: PreparedStudy
    name: str
    response: Response
    fitted: Response  # the same for the problem's rows, which may be groups
    problem: Problem
    n_features: int
    coding: covariates.Coding
    notes: list[Note]
    order: np.ndarray
    transforms: tuple[Transform, ...]  # that made the problem's columns
    has_classes: bool = False  # whether the response is the codes of unordered classes

    @property
    def pseudobulk(self) -> Pseudobulk | None:
        return next((each for each in self.transforms if isinstance(each, Pseudobulk)), None)

    @property
    def variants(self) -> Variants | None:
        return next((each for each in self.transforms if isinstance(each, Variants)), None)

    @property
    def fitted_rows(self) -> np.ndarray:
        """The rows of the problem's source that are fitted."""
        return np.flatnonzero(self.fitted.present)

    @property
    def _study_rows(self) -> np.ndarray:
        """The study's row for each of those; after pseudobulk, the first of its group."""
        return samples.first_of_groups(self.response) if self.pseudobulk else self.fitted_rows

    @property
    def sample_names(self) -> np.ndarray:
        """The ids of the rows that are fitted, or after pseudobulk their groups."""
        ids = self.response.groups if self.pseudobulk else self.prepared.study.table.samples
        return np.asarray(ids, object)[self._study_rows]

    @property
    def cohorts(self) -> np.ndarray | None:
        """Their values of the variable by which to validate; None where one is missing."""
        column = self.prepared.study.cohorts
        return None if column is None else samples.labels_of(column)[self._study_rows]

    @property
    def is_validated(self) -> np.ndarray:
        """Mark those that some outer fold holds out."""
        cohorts = self.cohorts
        return np.ones(len(self.fitted_rows), bool) if cohorts is None else pd.notna(cohorts)

    def without(self, rows: np.ndarray) -> Design:
        """Return the design of an outer fold, which lacks some rows of the problem's source.

        Its only transform is that of batches, since its columns are made already.
        """
        fitted = self.fitted.without(np.isin(np.arange(len(self.fitted.values)), rows), "held out")
        source, transforms = self.problem.source, list[Transform]()
        if fitted.batches is not None:
            column = pd.Series(fitted.batches, name=self.prepared.options.batch)
            fitted = samples.with_labels(replace(fitted, batches=None), {"batch": column})
        if fitted.batches is not None:
            transforms.append(Batches("", sorted(set(fitted.batches[fitted.present]))))
        if self.problem.covariates is not None:
            # Without all samples of one level, the other levels' indicators add up to 1.
            values = source.parts[-1].copy()
            used = values[fitted.present]
            values[:, determined((used - used.mean(axis=0)).T)] = 0
            source = replace(source, parts=[*source.parts[:-1], values])
        problem = as_problem(source, fitted, self.problem.factors, keeps_incomplete=True)[0]
        return replace(self, fitted=fitted, problem=problem, transforms=tuple(transforms))

    def of_covariates(self) -> Design:
        """Return the design without any feature."""
        source = RawTable(self.problem.source.parts[-1:])
        problem = replace(self.problem, source=source, factors=np.zeros(source.shape[1]))
        return replace(self, problem=problem, n_features=0)

    @cached_property
    def background(self) -> BackgroundOptions:
        """What the background needs to know of the features and of the samples."""
        prepared, names, response = self.prepared, self.problem.source.names, self.response
        chromosomes, matrix, p = prepared.described.get("chromosome"), None, self.n_features
        numbers = None if chromosomes is None else chromosome_numbers(chromosomes, names[:p], p)
        if numbers is not None:
            numbers = np.append(numbers, np.full(len(names) - p, -1))
        if prepared.kinship is not None:
            rows = samples.first_of_groups(response) if self.pseudobulk else response.present
            groups = response.take(rows).groups
            matrix = kinship_of(prepared.kinship, prepared.study.table, rows, groups)
        options, is_read = prepared.options, prepared.study.table._is_genotypes
        are_genotypes = prepared.ploidy > 0 and not options.is_older_run
        kind, outside = options.background, None
        if prepared.outside is not None:
            outside = RawTable([prepared.outside.values], prepared.outside.features)
            if self.pseudobulk:
                width, labels = outside.shape[1], options.labels
                outside = pseudobulk(outside, width, response, labels, False)[0]
        elif options.region and kind == "auto":
            kind = "whole"
            note(
                "No feature lies outside the `region`, so the background holds each signal's "
                "neighbours, and fewer signals stand out. Give the whole table too."
            )
        return BackgroundOptions(kind, are_genotypes, is_read, numbers, matrix, outside)

    def fingerprint(self) -> str:
        if self.prepared.options.labels or self.prepared.options.region:
            return self.prepared.fingerprint()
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
    return _design(prepared, name, response, notes)


def class_design(prepared: PreparedStudy) -> Design:
    """Return the design of all classes together, for a study that `has_classes`."""
    column = prepared.study.response
    assert isinstance(column, pd.Series)
    return replace(_design(prepared, str(column.name), prepared.classes(), []), has_classes=True)


def _design(prepared: PreparedStudy, name: str, response: Response, notes: list[Note]) -> Design:
    with collecting(notes):
        present = response.present
        study = prepared.for_rows(present)
        coding = covariates.choose_coding(study.covariates[present], study.categorical)
    table, indicators = study.table, Indicators(coding)
    shares = [prepared.shares(table.features)] if prepared.options.per_total else []
    p, variants = table.shape[1], prepared.variants(table.features)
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
        source.parts.append(values)
        factors = (np.arange(len(names)) < p).astype(float)
    transforms: list[Transform] = [*([variants] if variants else []), *shares, indicators]
    if codes := prepared.options.reading.source.missing:
        transforms.insert(0, MissingCodes(codes))
    fitted, labels = response, {role: str(column.name) for role, column in study.labels.items()}
    with collecting(notes):
        if response.is_of_groups:
            source, pooling = _pooled(prepared, source, p, response, labels)
            fitted, transforms = samples.of_groups(response), [*transforms, pooling]
        samples.tell_of_design(fitted, labels)
    if len(names) > p:
        covariates.require_independent(source.parts[-1][fitted.present], names[p:])
        if fitted.events is None:
            used = source.parts[-1][fitted.present]
            covariates.require_response_left(used, coding, fitted.values[fitted.present])
    if fitted.batches is not None:
        transforms.append(Batches(labels["batch"], sorted(set(fitted.batches[fitted.present]))))
    # The samples are chosen already.
    problem = as_problem(source, fitted, factors, keeps_incomplete=True)[0]
    with collecting(notes):
        fixed = source.parts[-1] if len(names) > p else np.empty((len(present), 0))
        noticing.warn_of_donors(prepared.possible_groups, response, fixed, len(study.responses))
    places = [
        study.places.get(covariate, np.inf)
        for covariate, levels in coding.items()
        for _ in covariates.column_names({covariate: levels})
    ]
    order = np.argsort(np.concatenate([np.arange(p), places]), kind="stable")
    design = Design(
        prepared, name, response, fitted, problem, p, coding, notes, order, tuple(transforms)
    )
    if prepared.kinship is not None:
        # A matrix that lacks samples is refused before any long work.
        with collecting(notes):
            _ = design.background
    return design


def _pooled(
    prepared: PreparedStudy, source: RawTable, p: int, response: Response, labels: dict[str, str]
) -> tuple[RawTable, Pseudobulk]:
    if (key := response.samples_key) not in prepared.pooled:
        prepared.pooled = {key: pseudobulk(source, p, response, labels, prepared.options.per_total)}
    source, pooling = prepared.pooled[key]
    how = "sum of its counts" if pooling.kind == "counts" else "mean of its normal scores"
    note(
        f"The response is the same within each {shown(labels['group'])}, so each is one sample, "
        f"with the {how} (pseudobulk). That leaves {counted(source.shape[0], 'sample')} of "
        f"{response.present.sum():,}.",
        important=True,
    )
    return source, pooling
