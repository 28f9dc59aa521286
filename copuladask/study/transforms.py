"""The steps from a table as it was read to a model's columns, for fitting and predicting alike.

A new transform is a subclass, an entry in `model.storage.TRANSFORMS`, and
its use in `study/design.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from copuladask.engine.raw import RawTable
from copuladask.errors import InputValueError
from copuladask.io.lazy import Matrix
from copuladask.io.missing import masked, numbers_among, without_codes
from copuladask.io.names import are_among, listed, shown
from copuladask.io.phenotypes.subsets import levels_named
from copuladask.io.table import Table
from copuladask.messages import counted
from copuladask.study import counts, covariates
from copuladask.study.samples import labels_of
from copuladask.study.tables import with_labels


@dataclass(frozen=True)
class Needs:
    """Input columns, by name."""

    features: Sequence[str]
    variables: Sequence[str] = ()  # which may be text, and may come from the phenotypes
    totalled: Sequence[str] = ()  # features of which only each sample's total is needed
    labels: Mapping[str, str] = field(default_factory=dict)  # the "group" and "batch" variables
    missing: Sequence[str] = ()  # the codes for a missing value in them

    def with_label(self, role: str, name: str) -> Needs:
        variables = list(dict.fromkeys([name, *self.variables]))
        return replace(self, variables=variables, labels={**self.labels, role: name})


@dataclass(frozen=True)
class Samples:
    """A table with names, on its way through the transforms."""

    table: Table | pd.DataFrame | RawTable  # the last only at the end
    totals: np.ndarray | None = None  # of `Needs.totalled`, if the reader has added them up
    given: Table | pd.DataFrame | None = None  # the table at the start, which has the labels
    rows: np.ndarray | None = None  # each given sample's row, once groups are pooled
    batches: np.ndarray | None = None  # each row's label
    # The size of each new batch whose given samples a transform has ranked among themselves.
    new_batches: Mapping[str, int] = field(default_factory=dict)
    genotypes: Sequence[str] = ()  # the columns that count alleles

    def labels(self, name: str, role: str, known: Sequence[str] = ()) -> np.ndarray:
        """Return each given sample's group or batch as text, spelled as it is among the `known`."""
        if self.given is None or name not in self.given:
            raise InputValueError(f"X lacks the {role} {shown(name)}, which the model needs.")
        if (absent := self.given[name].isna()).any():
            raise InputValueError(
                f"The model needs each sample's {role}, and {shown(name)} is missing for "
                f"{listed(absent.index[absent])}."
            )
        found = labels_of(self.given[name])
        # Of the labels 01, 02 and X, a file that has only the first two is read as numbers.
        for label in set(found) - set(known) if known else ():
            if len(alike := levels_named(label, known)) == 1:
                found[found == label] = alike[0]
        return found


class Transform(ABC):
    """One step. Its stored form is the value of `KEY` in a model's header; null if it is unused."""

    KEY: ClassVar[str]

    @abstractmethod
    def apply(self, samples: Samples) -> Samples: ...

    @abstractmethod
    def needs(self, after: Needs) -> Needs:
        """Return the columns that `apply` must be given, for it to make those of `after`."""

    @abstractmethod
    def stored(self) -> object:
        """Return the stored form, which JSON can hold."""

    @property
    def ranks_within_batches(self) -> bool:
        return False

    @property
    def genotypes(self) -> Sequence[str]:
        """The columns that it knows to count alleles."""
        return ()

    def in_batches(self, name: str) -> Self:
        """Return the transform for new samples whose batches are the values of this variable."""
        return self

    def arrays(self) -> dict[str, np.ndarray]:
        """Return what is too large for that, under names that begin with `KEY`."""
        return {}

    @classmethod
    @abstractmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self: ...


@dataclass(frozen=True)
class MissingCodes(Transform):
    """The codes that meant a missing value in the fit, and so do in new samples."""

    KEY = "missing_values"
    codes: Sequence[str]

    def apply(self, samples: Samples) -> Samples:
        data, numbers = samples.table, numbers_among(self.codes)
        assert not isinstance(data, RawTable)
        # A code such as 0 was meant for the phenotypes, and is a count among genotypes.
        uncounted = [code for code in numbers if not 0 <= code <= 2]
        if isinstance(data, Table):
            values = masked(data.values, uncounted if len(samples.genotypes) else numbers)
            rest = self._without_codes(data.annotations)
            return replace(samples, table=replace(data, values=values, annotations=rest))
        is_counted = data.columns.map(str).isin(samples.genotypes)
        is_code = data.isin(uncounted).to_numpy() & is_counted
        data = data.mask(is_code) if is_code.any() else data
        return replace(samples, table=self._without_codes(data, ~is_counted))

    def _without_codes(self, frame: pd.DataFrame, among: np.ndarray | bool = True) -> pd.DataFrame:
        # Of very many columns, few have text or a code.
        is_text = ~frame.dtypes.map(pd.api.types.is_numeric_dtype).to_numpy(bool)
        has_code = frame.isin(numbers_among(self.codes)).to_numpy(bool).any(axis=0)
        frame = frame.copy(deep=False)
        for at in np.flatnonzero((is_text | has_code) & among).tolist():
            frame.isetitem(at, without_codes(frame.iloc[:, at], self.codes))
        return frame

    def needs(self, after: Needs) -> Needs:
        return replace(after, missing=self.codes)

    def stored(self) -> list[str]:
        return list(self.codes)

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(header[cls.KEY])


@dataclass(frozen=True)
class Shares(Transform):
    """Counts as shares of each sample's total, which becomes the covariate `counts.TOTAL`."""

    KEY = "also_totalled"
    features: list[str]
    others: list[str]  # that count in the total, and are not in the model
    # The features of each type but genes, in the model or not. Each type has a total of its own.
    types: dict[str, list[str]] = field(default_factory=dict)

    @property
    def type_totals(self) -> list[str]:
        return list(map(counts.total_name, self.types))

    @property
    def _typed(self) -> list[str]:
        return [name for names in self.types.values() for name in names]

    def apply(self, samples: Samples) -> Samples:
        data, totals = samples.table, samples.totals
        assert not isinstance(data, RawTable)
        totalled = pd.Index([*self.features, *self.others])
        names = data.features if isinstance(data, Table) else data.columns.map(str)
        is_count = are_among(names, totalled)
        if isinstance(data, Table):
            table = data if is_count.all() else data.take(is_count)
            rest = data.annotations.reindex(data.samples)
            rest = rest.assign(**{name: data[name] for name in names[~is_count]})
        else:
            table = Table(data.loc[:, is_count].to_numpy(float), data.index, names[is_count])
            rest = data.loc[:, ~is_count]
        if totals is None:
            genes = table.drop(table.features.isin(self._typed))
            # Shares that come with their totals are the model's own columns.
            if counts.TOTAL in rest and counts.are_shares(genes):
                return samples
            if len(lacking := totalled.difference(names, sort=False)):
                raise InputValueError(
                    f"The model needs each sample's total of {counted(len(totalled), 'feature')}, "
                    f"and X lacks {listed(lacking)}."
                )
            totals, rest = (
                counts.totals_of(genes),
                rest.drop(columns=self.type_totals, errors="ignore"),
            )
        for name, members in zip(self.type_totals, self.types.values(), strict=True):
            if name not in rest:
                rest = rest.assign(**{name: counts.totals_of(table[members])})
        if (is_other := table.features.isin(self.others)).any():
            table = table.take(~is_other)
        shares = self._divided(table, np.column_stack([totals, rest[self.type_totals]]))
        rest = rest.assign(**{counts.TOTAL: totals})
        return replace(
            samples, table=replace(table, values=shares, annotations=rest), totals=totals
        )

    def _divided(self, table: Table, totals: np.ndarray) -> Matrix:
        # With no counts at all, a sample's shares are missing.
        totals, kinds = np.where(totals > 0, totals, np.nan), np.zeros(table.shape[1], int)
        for kind, members in enumerate(self.types.values(), 1):
            kinds[table.features.isin(members)] = kind
        if not kinds.any():
            return table.values / totals[:, :1]
        runs = pairwise([0, *np.flatnonzero(np.diff(kinds)) + 1, len(kinds)])
        return np.concatenate([table.values[:, a:b] / totals[:, [kinds[a]]] for a, b in runs], 1)

    def needs(self, after: Needs) -> Needs:
        made, typed = {counts.TOTAL, *self.type_totals}, dict.fromkeys(self._typed)
        return replace(
            after,
            features=list(dict.fromkeys(after.features) | typed),
            variables=[name for name in after.variables if name not in made],
            totalled=[name for name in (*self.features, *self.others) if name not in typed],
        )

    def stored(self) -> object:
        return {"others": self.others, "types": self.types} if self.types else self.others

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        names, built = list(header["names"]), covariates.column_names(dict(header["coding"] or ()))
        own = header[cls.KEY] if isinstance(header[cls.KEY], dict) else {"others": header[cls.KEY]}
        return cls(names[: len(names) - len(built)], **own)


@dataclass(frozen=True)
class Indicators(Transform):
    """Covariates as the last columns: numbers as they are, and labels as indicators.

    New samples may have a covariate's indicators in place of its labels.
    """

    KEY = "coding"
    coding: covariates.Coding
    # In a new batch, a covariate that was the batch has a new level.
    takes_new_levels: bool = False

    def apply(self, samples: Samples) -> Samples:
        data, built = samples.table, covariates.column_names(self.coding)
        assert not isinstance(data, RawTable)
        if not built:
            return samples
        names = data.features if isinstance(data, Table) else data.columns
        parts, used = [], []
        for name, levels in self.coding.items():
            columns = covariates.column_names({name: levels})
            if levels is not None and all(column in names for column in columns):
                parts += [np.asarray(data[column], float)[:, None] for column in columns]
            elif name in data:
                frame = pd.DataFrame({name: data[name]})
                parts.append(covariates.encode(frame, {name: levels}, self.takes_new_levels))
            else:
                raise InputValueError(
                    f"X lacks the covariate {shown(name)}, which the model needs."
                )
            used += [name, *columns]
        values, kept = np.hstack(parts), ~names.isin(used)
        if isinstance(data, Table):
            features = [(data if kept.all() else data.take(kept)).values] if kept.any() else []
            table = RawTable([*features, values], names[kept].append(pd.Index(built)))
        else:
            table = pd.concat([data.loc[:, kept], pd.DataFrame(values, data.index, built)], axis=1)
        return replace(samples, table=table)

    def needs(self, after: Needs) -> Needs:
        built = set(covariates.column_names(self.coding))
        features = [name for name in after.features if name not in built]
        return replace(after, features=features, variables=[*self.coding, *after.variables])

    def in_batches(self, name: str) -> Self:
        return replace(self, takes_new_levels=True)

    def stored(self) -> list[tuple[str, list[str] | None]]:
        return list(self.coding.items())

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(dict(header[cls.KEY]))


@dataclass(frozen=True)
class Batches(Transform):
    """Each sample's batch, whose margins score it. `labels` are the batches that were fitted."""

    KEY = "batch"
    name: str
    labels: list[str]

    def apply(self, samples: Samples) -> Samples:
        found, rows = samples.labels(self.name, "batch", self.labels), samples.rows
        if rows is None:
            return replace(samples, batches=found)
        batches = found[np.unique(rows, return_index=True)[1]]
        if (differs := found != batches[rows]).any():
            assert samples.given is not None
            ids = samples.given[self.name].index[differs]
            raise InputValueError(
                f"A group must lie within one {shown(self.name)}, as in the fit, and these samples "
                f"differ from their group's first: {listed(ids)}."
            )
        return replace(samples, batches=batches)

    def needs(self, after: Needs) -> Needs:
        return after.with_label("batch", self.name)

    @property
    def ranks_within_batches(self) -> bool:
        return True

    def in_batches(self, name: str) -> Self:
        return replace(self, name=name)

    def stored(self) -> dict[str, object]:
        return {"name": self.name, "labels": self.labels}

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(header[cls.KEY]["name"], header[cls.KEY]["labels"])


def transformed(
    X: object, transforms: Sequence[Transform], totals: np.ndarray | None = None
) -> Samples | None:
    """Apply transforms to a table. None if it has no names, and must have the model's columns."""
    if not transforms or not isinstance(data := with_labels(X), pd.DataFrame | Table):
        return None
    counted_alleles = [name for transform in transforms for name in transform.genotypes]
    samples = Samples(data, totals, data, genotypes=counted_alleles)
    for transform in transforms:
        samples = transform.apply(samples)
    return samples
