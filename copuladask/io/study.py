"""Loading a table with its variables: a study to fit, or the features that a model needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from copuladask.checks import as_names, is_pattern
from copuladask.errors import InputError, InputValueError
from copuladask.io.layout.layout import Layout
from copuladask.io.names import are_among, folded, listed, respelled, shown, without_version
from copuladask.io.phenotypes import patients
from copuladask.io.phenotypes.join import COVARIATE, RESPONSE, JoinedTables
from copuladask.io.phenotypes.unused import unused_variables
from copuladask.io.source import DataLike, Source, TableLike
from copuladask.io.table import Table
from copuladask.messages import counted, warn

Choose = Callable[[str, pd.DataFrame, pd.Series], pd.Series]


@dataclass(frozen=True, eq=False)
class Study:
    """What a regression needs, all for the same samples in the data's order.

    Attributes
    ----------
    table : Table
        The features, without the other variables.
    responses : dict
        By name: numbers, text as written, or ordered categories, with NaN where missing; or else
        the error that reading one of several gave.
    is_many : bool
        Whether they were asked for by a list or a pattern.
    covariates : pandas.DataFrame
        Columns of the same kinds.
    categorical : list of str
        The covariates whose numbers are only labels.
    labels : dict
        The samples' "group" and "batch", where those were asked for.
    cohorts : pandas.Series or None
        The variable by which to validate, which may have another role too.
    events : list of (str, pandas.Series)
        The name under which each column of events was found, and its values.
    notes : tuple of str
        The orientation, the ids, and what didn't match or was dropped.
    places : dict
        For each covariate that was a column of the data, its place among the features: between
        the positions of its neighbours.
    categories : dict
        The order of each feature whose numbers are the codes of categories, by position.
    all_names : callable
        Lists the variables of the data and the phenotypes, used or not.
    unused : callable
        Gives the variables that were not asked for and are no features, unchecked.
    follow_ups : dict
        For a response that is a time of death, the time of last contact, if that is a variable too.
    """

    table: Table
    responses: dict[str, pd.Series | InputError]
    is_many: bool
    covariates: pd.DataFrame
    categorical: list[str]
    labels: dict[str, pd.Series]
    cohorts: pd.Series | None
    events: list[tuple[str, pd.Series]]
    notes: tuple[str, ...]
    places: dict[str, float]
    categories: dict[int, list[str]]
    all_names: Callable[[], list[str]]
    unused: Callable[[], pd.DataFrame]
    follow_ups: dict[str, pd.Series]

    @property
    def response(self) -> pd.Series | InputError:
        """The first response."""
        return next(iter(self.responses.values()))


def load_study(
    path: DataLike | Source,
    *,
    response: str | list[str],
    phenotypes: TableLike | Sequence[TableLike] | None = None,
    drop: Iterable[str] = (),
    covariates: Iterable[str] = (),
    categorical: Iterable[str] = (),
    labels: Mapping[str, str] | None = None,
    cohort: str | None = None,
    events: Sequence[Sequence[str]] = (),
    where: Mapping[str, Sequence[str]] | None = None,
    samples: str = "auto",
    id_column: str | None = None,
) -> Study:
    """Read a table, and take the variables from it or from `phenotypes`.

    Samples with no row in `phenotypes` are left out. Those whose response is missing stay. Each of
    `events` is some names, of which the first that exists is meant. `labels` names the group and
    the batch. `categorical` are some of the `covariates`, which may be patterns.
    """
    asked, covariates, drop = as_names(response), as_names(covariates), as_names(drop)
    where, labels = where or {}, labels or {}
    of_design = [*labels.values(), *(name for names in events for name in names)]
    of_design += [] if cohort is None else [cohort]
    others = [*covariates, *where, *of_design]
    if both := [name for name in (*asked, *others) if name in drop]:
        raise InputValueError(f"{shown(both[0])} is both used and named by `drop`. Choose one.")
    joined = JoinedTables(
        path,
        phenotypes,
        samples,
        id_column,
        variables=others,
        responses=asked,
        covariates=covariates,
        drop=drop,
        sought=patients.FOLLOW_UPS if events and "death" in "".join(asked).casefold() else (),
    )
    layout, names = joined.layout, _flat(_expanded(joined, asked, others, RESPONSE).values())
    is_many = isinstance(response, list) or names != asked
    joined.require(dict.fromkeys(names, RESPONSE))
    meant = _expanded(joined, covariates, [*names, *of_design], COVARIATE)
    covariates = _flat(meant.values())
    for name, values in where.items():
        joined.keep_where(name, values)
    patients.leave_out_normals(joined, names)
    if "group" not in labels:
        patients.warn_of_shared_patients(joined, names)
    responses = _take_responses(joined, names, is_many)
    ends = {name: patients.follow_up_of(joined, name) for name, _ in responses if events}
    fixed = joined.take(dict.fromkeys(covariates, COVARIATE))
    event_names = [next(filter(joined.has, names), names[-1]) for names in events]
    seen = [joined.take({name: "The event"})[0] for name in event_names]
    labelled = {role: joined.take({name: f"The {role}"})[0] for role, name in labels.items()}
    spellings = [name for name, _ in responses] + [x.name for x in (*fixed, *labelled.values())]
    used = pd.Index([*spellings, *{column.name for column in seen}])
    if not used.is_unique:
        raise InputValueError(
            f"{shown(used[used.duplicated()][0])} is named twice among the response, "
            f"the event{''.join(f', the {role}' for role in labels)} and the covariates. "
            "Name it once."
        )
    role = "For `validate`, which takes auto, nested, none or a name, the variable"
    cohorts = None if cohort is None else joined.take({cohort: role})[0]
    if cohorts is not None and cohorts.name in dict(responses):
        raise InputValueError("`validate` can't leave out each value of the response itself.")
    table, declared = layout.table(), list(filter(joined.is_declared_categorical, covariates))
    frame = pd.DataFrame({column.name: column for column in fixed}, index=table.samples)
    places = {
        str(name): layout.feature_kept[: found[0]].sum() - 1 / (2 + found[0])
        for name, found in zip(frame, map(layout.find, covariates), strict=True)
        if len(found)
    }
    categories = {
        int(layout.feature_kept[:at].sum()): list(map(str, order))
        for at, order in layout.sheet.orders.items()
        if layout.in_rows and layout.feature_kept[at]
    }
    return Study(
        table,
        dict(responses),
        is_many,
        frame,
        _flat([*(meant[name] for name in as_names(categorical)), declared]),
        labelled,
        cohorts,
        list(zip(event_names, seen, strict=True)),
        table.notes,
        places,
        categories,
        joined.varying_names,
        partial(unused_variables, joined, used.tolist()),
        {name: column for name, column in ends.items() if column is not None},
    )


def _expanded(
    joined: JoinedTables, asked: list[str], others: list[str], role: str
) -> dict[str, list[str]]:
    """The names that each name or pattern stands for. An exact name is no pattern."""
    meant = {name: [name] for name in asked}
    for pattern in [name for name in asked if is_pattern(name) and not joined.has(name)]:
        found = joined.matching(pattern, others, role)
        count = counted(len(found), role.removeprefix("The "))
        joined.layout.notes.append(f"{shown(pattern)} stands for {count}: {listed(found)}.")
        # A variable that is also named in another letter case is still one variable.
        respelled = {folded(name): name for name in {*asked} - {*found, pattern}}
        meant[pattern] = [respelled.get(folded(name), name) for name in found]
    return meant


def _flat(lists: Iterable[list[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _take_responses(
    joined: JoinedTables, names: list[str], is_many: bool
) -> list[tuple[str, pd.Series | InputError]]:
    """Each response's name in the file, and its values or, among many, its error."""

    def take(some: list[str]) -> list[tuple[str, pd.Series | InputError]]:
        columns = joined.take(dict.fromkeys(some, RESPONSE))
        if empty := [column.name for column in columns if column.isna().all()]:
            raise InputValueError(
                f"The response {shown(empty[0])} is missing for every sample. Choose another with "
                "`response`, or give the values with `phenotypes`."
            )
        return [(str(column.name), column) for column in columns]

    if not is_many:
        return take(names)
    with suppress(InputError):
        return take(names)
    taken = []
    for name in names:
        try:
            taken += take([name])
        except InputError as error:
            taken.append((name, error))
    return taken


def load_features(
    path: DataLike | Source,
    *,
    names: Iterable[str],
    annotations: Iterable[str] = (),
    phenotypes: TableLike | Sequence[TableLike] | None = None,
    samples: str = "auto",
    id_column: str | None = None,
    total: tuple[str, Sequence[str], Callable[[Table], np.ndarray]] | None = None,
    labels: Mapping[str, str] | None = None,
    optional: Iterable[str] = (),
    choose: Choose | None = None,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Load the named features, then the named annotations, for every sample; also return notes.

    The columns are spelled and ordered as asked. The file's other columns are ignored. A `total` is
    one more column: its name, some features, and the function that adds up their lazy table.
    `labels` says which annotations are the "group", the "batch" and so on; the others are
    covariates. `optional` annotations are loaded if the file has them.

    A feature that the file lacks is an error, unless `choose` is given. That gets the file's name,
    its features with their annotations, and each wanted name's place among them or −1. It returns
    those places, changed or not, and a feature with none is missing in every sample.
    """
    annotations, optional = as_names(annotations), as_names(optional)
    names = [name for name in as_names(names) if name not in annotations]
    expected = names or (total[1] if total else ())
    joined = JoinedTables(
        path, phenotypes, samples, id_column, variables=[*annotations, *optional], features=expected
    )
    layout, wanted = joined.layout, pd.Index(as_names([*names, *(total[1] if total else ())]))
    available = np.flatnonzero(layout.feature_kept)
    known = pd.DataFrame() if layout.feature_annotations is None else layout.feature_annotations
    described = known.reset_index(drop=True).reindex(available).set_axis(layout.features[available])
    found = pd.Series(_places_among(described.index, wanted, layout), wanted)
    if choose:
        found = choose(str(layout.sheet.source), described, found)
    elif len(lacking := wanted[found < 0]):
        raise InputValueError(absence(str(layout.sheet.source), lacking, len(wanted)))
    positions = pd.Series(available[found[found >= 0]], wanted[found >= 0])
    own = positions[are_among(positions.index, names)]
    ascending, order = np.unique(own, return_inverse=True)
    ids = layout.samples[layout.sample_kept]
    frame, more = pd.DataFrame(index=ids), {}
    if len(own):
        values = np.asarray(layout.numbers(ascending, can_drop=False))[:, order]
        frame = pd.DataFrame(values, index=ids, columns=own.index)
    if total:
        parts = np.sort(positions[are_among(positions.index, total[1])])
        counts = Table(layout.numbers(parts, can_drop=False), ids, layout.features[parts])
        more[total[0]] = total[2](counts)
    roles = {name: f"The {role}" for role, name in (labels or {}).items()}
    annotations = as_names([*annotations, *filter(joined.has, optional)])
    columns = joined.take(dict.fromkeys(annotations, COVARIATE) | roles)
    more = dict(zip(annotations, columns, strict=True)) | more
    frame = frame.reindex(columns=names)
    return pd.concat([frame, pd.DataFrame(more, ids)], axis=1), tuple(layout.notes)


def absence(source: str, lacking: pd.Index, needed: int) -> str:
    """Say which features a file lacks. A like name is of another gene, so none is suggested."""
    return (
        f"{source} lacks {len(lacking):,} of the {counted(needed, 'feature')} needed: "
        f"{listed(lacking, 20)}.{' Check `samples`.' * (len(lacking) == needed)}"
    )


def _places_among(features: pd.Index, names: pd.Index, layout: Layout) -> np.ndarray:
    """Find names as they are, or else without Ensembl's version, or in another letter case."""
    found, numbers = features.get_indexer(names), layout.sheet.index_names
    if (found < 0).all() and numbers is not None and numbers.is_unique:
        # The first release named features by these numbers, and so do its models.
        found = numbers[np.flatnonzero(layout.feature_kept)].get_indexer(names)
    if (found < 0).any():
        features = respelled(features, names, without_version)
        if count := int(((again := features.get_indexer(names)) >= 0)[found < 0].sum()):
            layout.notes.append(f"Matched {counted(count, 'feature')} without Ensembl's version.")
        found = np.where(found < 0, again, found)
    if (found < 0).any():
        again = respelled(features, names, folded).get_indexer(names)
        if len(cased := names[(found < 0) & (again >= 0)]):
            source = layout.sheet.source
            warn(f"{source} has these features only in another letter case: {listed(cased)}.")
        found = np.where(found < 0, again, found)
    return found
