"""What `fit` reads, once for all responses: the chosen samples and features, as they are used."""

import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.ranked import rank_table
from copuladask.engine.raw import RawTable, fingerprint
from copuladask.engine.workspace import digest, passing
from copuladask.errors import InputError, InputValueError
from copuladask.io import Study, load_study
from copuladask.io.annotation_files import read_annotations
from copuladask.io.kinship import KinshipMatrix, read_kinship
from copuladask.io.names import listed, shown
from copuladask.io.phenotypes.subsets import tally
from copuladask.io.places import in_regions
from copuladask.io.table import Table
from copuladask.messages import Note, collecting, counted, hushed, note, warn
from copuladask.methods.prepared import column_stats
from copuladask.study import classes, counts, events, genotypes, missing_codes, noticing, samples
from copuladask.study.folds import as_folds
from copuladask.study.gene_sets import GeneSets, match_gene_sets
from copuladask.study.inputs import listing
from copuladask.study.options import FitOptions
from copuladask.study.pseudobulk import Pseudobulk
from copuladask.study.response import Response, as_problem, as_response
from copuladask.study.transforms import Samples, Shares
from copuladask.study.variants import Variants


@dataclass
class PreparedStudy:
    """An `io.Study` with its events, totals and annotations, which all responses share.

    Each response's `Design` is made from it.
    """

    options: FitOptions
    study: Study
    # For each censored response, 1 where its time is an event's; or why that is not known.
    seen: dict[str, pd.Series | InputError]
    notes: list[Note]
    seconds: float = 0.0  # that reading took
    # Whether the study's responses are the classes of one variable, which each of them holds whole.
    has_classes: bool = False
    _latest: tuple[bytes, Study, list[Note]] | None = None
    # The latest pseudobulk, under the `Response.samples_key` of the responses that share it.
    pooled: dict[bytes, tuple[RawTable, Pseudobulk]] = field(default_factory=dict)

    def for_rows(self, present: np.ndarray) -> Study:
        """Return the study with only the chosen features that vary in some rows, as shares."""
        options = self.options
        key = present.tobytes() if options.min_varying else b""
        if self._latest is None or self._latest[0] != key:
            study = self.study
            with collecting() as notes:
                if options.region:
                    study = _with_features(study, kept := self.in_region)
                    note(f"Using the {kept.sum():,} of {len(kept):,} features in the `region`.")
                if options.min_varying:
                    study = _varying(study, np.flatnonzero(present), options.min_varying)
            self._latest = key, replace(study, table=self._as_fitted(study.table)), notes
        for each in self._latest[2]:
            note(each.text)
        return self._latest[1]

    def _as_fitted(self, table: Table) -> Table:
        if not self.options.per_total:
            return table
        known, transform = self.study.covariates, self.shares(table.features)
        table = replace(table, annotations=table.annotations.assign(**known[transform.type_totals]))
        shares = transform.apply(Samples(table, known[counts.TOTAL].to_numpy())).table
        assert isinstance(shares, Table)
        return shares

    @cached_property
    def in_region(self) -> np.ndarray:
        return in_regions(self.described, self.options.region)

    @cached_property
    def outside(self) -> Table | None:
        """The features outside the region, if they are to make the background."""
        if not self.options.region or self.options.background != "auto" or self.in_region.all():
            return None
        return self._as_fitted(self.study.table.take(~self.in_region))

    def shares(self, features: pd.Index) -> Shares:
        """Return the transform of a model that has these among the counted features."""
        others = self.study.table.features.difference(features, sort=False)
        types = {} if self.options.is_older_run else counts.other_types(self.study.table)
        return Shares(features.tolist(), others.tolist(), types)

    @property
    def described(self) -> pd.DataFrame:
        return self.study.table.feature_annotations

    @cached_property
    def possible_groups(self) -> list[noticing.Candidate]:
        """The variables that look like a donor's id, unless the user has named the group."""
        return noticing.candidates_of(self.study) if self.options.group is None else []

    @cached_property
    def ploidy(self) -> int:
        """The most copies of an allele that a value counts, or 0 if they are not genotypes."""
        table = self.study.table
        if self.options.per_total or not table.shape[1]:
            return 0
        if table._is_genotypes:
            return 2
        return genotypes.ploidy(RawTable([table.values]), np.arange(table.shape[1]))

    def variants(self, features: pd.Index) -> Variants | None:
        """Return the transform of a model that has these features, if they are genotypes."""
        if not self.ploidy or self.options.is_older_run:
            return None
        return Variants(self._variants.described.loc[features], self.ploidy)

    @cached_property
    def _variants(self) -> Variants:
        return Variants.of(self.described.reindex(self.study.table.features), self.ploidy)

    @property
    def is_joint(self) -> bool:
        return self.options.joint or self.has_classes

    @cached_property
    def kinship(self) -> KinshipMatrix | None:
        given = self.options.reading.kinship
        return None if given is None else read_kinship(given)

    @cached_property
    def gene_sets(self) -> GeneSets | None:
        given = self.options.reading.gene_sets
        return None if given is None else match_gene_sets(given, self.described)

    def response(self, name: str) -> Response:
        """Return a response as numbers in the samples that are used, or raise what is wrong."""
        if self.has_classes:
            return classes.indicator(self.classes(), name)
        column, options = self.study.responses[name], self.options
        seen = self.seen.get(name)
        for read in (column, seen):
            if isinstance(read, InputError):
                raise read
        assert isinstance(column, pd.Series)
        events.warn_of_status(column, getattr(seen, "name", None), self.study.all_names)
        if isinstance(seen, pd.Series):
            ends = self.study.follow_ups.get(name)
            return self._in_use(events.as_censored(column, seen, ends), column)
        is_many, value = self.study.is_many, options.reference
        if options.order and (not is_many or classes.is_in_order(column, options.order)):
            column = classes.with_order(column, options.order)
        classes.require_two_classes(column)
        if value is not None and (not is_many or classes.has_class(column, value)):
            column = classes.with_reference(column, value)
        if not options.is_older_run:
            classes.tell_of_codes(column)
        return self._in_use(as_response(column), column)

    def classes(self) -> Response:
        """Return the codes of the classes, if the study `has_classes`."""
        column = self.study.response
        assert isinstance(column, pd.Series)
        classes.require_learnable(response := classes.as_classes(column), column.name)
        response = self._in_use(response, column)
        fitted = samples.of_groups(response) if response.is_of_groups else response
        classes.require_learnable(fitted, column.name)
        return response

    def _in_use(self, response: Response, column: pd.Series) -> Response:
        """Leave out the samples that can't be used, and check that the rest can be fitted."""
        options = self.options
        if not options.is_older_run:
            response = samples.with_complete_covariates(response, self.study.covariates)
        response = samples.with_labels(response, self.study.labels)
        fitted = samples.of_groups(response) if response.is_of_groups else response
        events.require_events(fitted, column.name, " in the samples that are left to fit")
        if response.is_of_groups and (count := len(fitted.values)) < 2 * options.folds:
            raise InputValueError(
                f"The response is the same within each {shown(options.group)}, so each is one "
                f"sample, and {count} are too few for {options.folds}-fold cross-validation. Give "
                f"at most {count // 2} with `folds`."
            )
        problem = as_problem(RawTable([np.empty((len(fitted.values), 1))]), fitted, None)[0]
        as_folds(options.folds, options.seed, problem, None)
        return response

    def fingerprint(self) -> str:
        study = self.study
        read = [*study.responses.values(), *self.seen.values(), *dict(study.covariates).values()]
        read += [*study.labels.values(), *study.follow_ups.values()]
        columns = [each for each in read if isinstance(each, pd.Series)]
        # Adding 0.0 makes one text of whole numbers and their floats.
        cells = [(each + 0.0 if each.dtype.kind in "iu" else each).tolist() for each in columns]
        names = study.table.features.tolist(), study.table.samples.tolist(), list(study.responses)
        values = fingerprint(current_runner(), RawTable([study.table.values]))
        values += digest(self.in_region) if self.options.region else ""
        orders = [each.cat.categories.tolist() for each in columns if each.dtype == "category"]
        return digest(values, repr((names, orders, study.categories)), *map(repr, cells))


def prepare_study(options: FitOptions) -> PreparedStudy:
    """Read and check the study."""
    reading, started = options.reading, time.perf_counter()
    with collecting() as notes:
        study = load_study(
            reading.source,
            response=options.response,
            phenotypes=reading.phenotypes,
            drop=reading.drop,
            covariates=options.covariates,
            categorical=options.categorical,
            labels=options.labels,
            cohort=options.cohort,
            events=list(map(events.event_names, options.event)),
            where=options.where,
            samples=reading.samples,
            id_column=reading.id_column,
        )
        study, has_classes = _with_classes(study, options)
        # Checked first, so that a refusal is the only line printed.
        with hushed():
            seen = _events_of(options, study)
            _require_a_response(PreparedStudy(options, study, seen, notes, 0, has_classes))
        for line in study.notes:
            note(line)
        n, p = study.table.shape
        note(f"Read {counted(n, 'sample')} and {counted(p, 'feature')}.")
        for annotations in listing(reading.annotations):
            both = read_annotations(annotations, study.table.feature_annotations)
            study = replace(study, table=replace(study.table, feature_annotations=both))
        if options.region:
            in_regions(study.table.feature_annotations, options.region)
        missing_codes.warn_of_codes(study)
        if options.per_total:
            study = _with_totals(study, by_type=not options.is_older_run)
        else:
            counts.warn_of_raw_counts(study.table, study.covariates)
        if options.batch is None:
            noticing.suggest_batch(study, options.per_total)
        seen = _events_of(options, study)
        prepared = PreparedStudy(options, study, seen, notes, has_classes=has_classes)
        # Sets that match nothing are refused before any long work.
        _ = prepared.gene_sets
    prepared.seconds = round(time.perf_counter() - started, 3)
    return prepared


def _with_classes(study: Study, options: FitOptions) -> tuple[Study, bool]:
    """Make each class a response, if the only one is three or more words with no order."""
    column = study.response
    if study.is_many or options.order or options.event:
        return study, False
    if not isinstance(column, pd.Series) or not classes.has_many_words(column):
        return study, False
    classes.require_no_order(column)
    if options.reference is not None:
        classes.with_reference(column, options.reference)
    labels = classes.as_classes(column).labels
    assert labels is not None
    said = (
        f"{shown(column.name)} is taken as {len(labels):,} classes with no order, each compared "
        f"with the rest: {tally(column)}. If they have an order, give it with `order`."
    )
    responses = dict.fromkeys(labels.tolist(), column)
    return replace(study, responses=responses, is_many=True, notes=(*study.notes, said)), True


def _events_of(options: FitOptions, study: Study) -> dict[str, pd.Series | InputError]:
    """Pair each response with its events: the only ones, or those that are named for it."""
    times, statuses = list(study.responses), [name for name, _ in study.events]
    if len(statuses) not in (0, 1, len(times)):
        raise InputValueError(
            f"`event` names {len(statuses)} variables for {counted(len(times), 'response')}. Name "
            "one for all, or one for each, in the same order."
        )
    seen: list[pd.Series | InputError] = []
    for asked, found in zip(options.event, study.events, strict=True):
        try:
            seen.append(events.read_events(asked, *found))
        except InputError as error:
            seen.append(error)
    places = events.pairing(times, statuses) if len(seen) > 1 else [0] * len(times) * len(seen)
    pairs = dict(zip(times, places, strict=False))
    if len(pairs) > 1:
        lines = [f"{shown(name)} by {shown(statuses[at])}" for name, at in pairs.items()]
        more = ", and so on" * (len(lines) > 10)
        note(f"The times are censored so: {', '.join(lines[:10])}{more}.", important=True)
    return {name: seen[at] for name, at in pairs.items()}


def _require_a_response(prepared: PreparedStudy) -> None:
    """Refuse a study in which no response can be fitted, or none has the reference class."""
    value, responses, errors = prepared.options.reference, prepared.study.responses, []
    columns = [each for each in responses.values() if isinstance(each, pd.Series)]
    is_lacking = value is not None and not any(classes.has_class(each, value) for each in columns)
    if is_lacking and prepared.study.is_many:
        raise InputValueError(
            f"`reference` must be one of a response's two classes, and none has {shown(value)}."
        )
    order = prepared.options.order
    if order and prepared.study.is_many and not any(classes.is_in_order(c, order) for c in columns):
        raise InputValueError("`order` must place every value of some response, and fits none.")
    if prepared.has_classes:
        prepared.classes()
        return
    if prepared.options.joint:
        _require_the_same_samples(prepared)
    for name in responses:
        try:
            prepared.response(name)
        except InputError as error:
            errors.append(error)
        else:
            return
    if len(errors) == 1:
        raise errors[0]
    raise InputValueError(f"None of the {len(errors):,} responses can be fitted. {errors[0]}")


def _require_the_same_samples(prepared: PreparedStudy) -> None:
    used = {}
    for name in prepared.study.responses:
        with suppress(InputError):
            used[name] = prepared.response(name)
    if len(used) == 1:
        raise InputValueError(
            f"`joint` shares features among two or more responses, and only {shown(*used)} can be "
            "fitted. Name more, or leave out `joint`."
        )
    for (one, first), (other, second) in pairwise(used.items()):
        if first.samples_key != second.samples_key:
            why = f"differ in {counted(int((first.present != second.present).sum()), 'sample')}"
            why = (
                "differ in whether they vary within groups"
                if (first.present == second.present).all()
                else why
            )
            raise InputValueError(
                f"`joint` needs responses that have the same samples, and {shown(one)} and "
                f"{shown(other)} {why}. Keep the samples that have them all, or leave out `joint`."
            )


def _with_totals(study: Study, by_type: bool) -> Study:
    """Add the totals to the covariates, and leave out the samples that have no counts."""
    table, types = study.table, counts.other_types(study.table) if by_type else {}
    totals = counts.totals_of(table.drop([name for names in types.values() for name in names]))
    more = {counts.total_name(kind): counts.totals_of(table[x]) for kind, x in types.items()}
    if counts.TOTAL in study.covariates or counts.TOTAL in table.features:
        raise InputValueError(
            f"`per_total` adds the covariate {counts.TOTAL!r}, and that name is taken. Rename it."
        )
    if not (kept := totals > 0).any():
        raise InputValueError("`per_total` needs counts, and every value is 0 or missing.")
    if not kept.all():
        warn(f"These samples have no counts, and are left out: {listed(table.samples[~kept])}.")
    note(
        f"Counts are divided by each sample's total, from {totals[kept].min():,.0f} to "
        f"{totals.max():,.0f}, which is held fixed as the covariate {counts.TOTAL!r}."
    )
    if types:
        note(f"That total is of the genes. Each other type has its own: {listed(list(more))}.")
    return replace(
        study,
        table=table.take(rows=kept),
        responses={
            name: each[kept] if isinstance(each, pd.Series) else each
            for name, each in study.responses.items()
        },
        covariates=study.covariates.assign(**{counts.TOTAL: totals}, **more)[kept],
        labels={role: column[kept] for role, column in study.labels.items()},
        cohorts=None if study.cohorts is None else study.cohorts[kept],
        events=[(name, column[kept]) for name, column in study.events],
    )


def _varying(study: Study, rows: np.ndarray, least: float) -> Study:
    """Leave out the features with under a share of some rows off the commonest value."""
    with (
        passing("varying"),
        rank_table(
            current_runner(), RawTable([study.table.values]), rows=rows, name="raw"
        ) as ranks,
    ):
        shares = column_stats(ranks).varying_share
    if not (kept := shares >= least).any():
        raise InputValueError(
            f"`min_varying={least}` leaves no feature: the most that one varies is in "
            f"{shares.max():.3g} of the samples."
        )
    note(
        f"Left out {(~kept).sum():,} of {counted(len(kept), 'feature')}, in which under "
        f"{100 * least:g}% of the samples differ from the commonest value."
    )
    return _with_features(study, kept)


def _with_features(study: Study, kept: np.ndarray) -> Study:
    lost = np.concatenate([[0], np.cumsum(~kept)])
    return replace(
        study,
        table=study.table.take(kept),
        places={name: at - lost[int(np.ceil(at))] for name, at in study.places.items()},
        categories={
            int(at - lost[at]): order for at, order in study.categories.items() if kept[at]
        },
    )
