"""Reading new samples once, with the columns that the model of any response needs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from copuladask.checks import brief, nearest
from copuladask.errors import InputTypeError, InputValueError
from copuladask.io import load_features
from copuladask.io.names import are_among, listed, matching
from copuladask.io.reading import open_layout
from copuladask.io.source import Source, TableLike
from copuladask.io.study import absence
from copuladask.io.table import Table
from copuladask.messages import note, warn
from copuladask.model.collection import ModelCollection
from copuladask.model.fitted import FittedModel, SignalModel, model_of
from copuladask.model.joint import JointModel
from copuladask.study.counts import TOTAL, totals_of
from copuladask.study.events import event_names
from copuladask.study.options import PredictOptions
from copuladask.study.transforms import Needs
from copuladask.study.variants import Variants, warn_of_no_alleles

# The shares of a model's weight, in absent features, that get a warning and that are refused.
_WARNED, MOST_ABSENT = 0.1, 0.5
# The share of the counted features that a total may lack.
_MOST_UNCOUNTED = 0.1
# The variable and its one value that `new_batch` gives the samples. No file has such a name.
_ALL_NEW, _NEW = "\0batch", "all samples"


class Models:
    """One model, or those of one kind for many responses, which are loaded one at a time."""

    def __init__(self, fitted: object, kind: str) -> None:
        source = fitted if isinstance(fitted, ModelCollection) else model_of(fitted)
        if isinstance(source, ModelCollection) and (classifier := source.classifier()):
            if kind == "signals":
                raise InputValueError(
                    "Classes are predicted by their joint Lasso alone. Leave out `model`."
                )
            source = classifier
        if type(source) is JointModel:
            source = ModelCollection.of_members(source)
        if source is None:
            raise InputTypeError(
                f"fitted must be a path or a fitted estimator, got {brief(fitted)}."
            )
        self._source, self.kind, self.are_many = source, kind, isinstance(source, ModelCollection)
        first = next((model for _, model in self), None)
        if first is None or (kind == "signals" and not isinstance(first, SignalModel)):
            raise InputValueError(
                "`model='signals'` needs a run with signals, and this one has only the Lasso. It "
                "was made with `signals=False`, or by an earlier release."
            )
        self.first = first
        self.responses = source.responses if isinstance(source, ModelCollection) else []

    def __iter__(self) -> Iterator[tuple[str, FittedModel]]:
        if isinstance(self._source, FittedModel):
            yield "", self._source
            return
        for name in self._source.responses:
            if (model := self._source.model(name, self.kind)) is not None:
                yield name, model

    def named(self, asked: Sequence[str]) -> list[str]:
        """Return the responses that some names or patterns stand for, in a run of many."""
        found = {
            name: [name] if name in self.responses else matching(name, self.responses)
            for name in asked
        }
        if unknown := [name for name, names in found.items() if not names]:
            raise InputValueError(
                f"`response` must name responses of the run, got {listed(unknown)}."
                f"{nearest(unknown[0], self.responses)}"
            )
        return list(dict.fromkeys(name for names in found.values() for name in names))

    def needs(self, batch: str | None) -> tuple[Needs, Variants | None]:
        """Return the columns and variants that any model needs. They were fitted to one table."""
        variants = None
        features: dict[str, None] = {}
        variables: dict[str, None] = {}
        labels: dict[str, str] = {}
        for _, model in self:
            needs = (model if batch is None else model.in_batches(batch)).needs()
            variants = model.variants if variants is None else variants.joined(model.variants)
            features |= dict.fromkeys(needs.features)
            variables |= dict.fromkeys(needs.variables)
            labels |= needs.labels
        others = [name for name in features if name not in variables]
        return Needs(others, list(variables), needs.totalled, labels, needs.missing), variants


class Reading(Protocol):
    """Where new samples are, and how their table is laid out."""

    @property
    def source(self) -> Source: ...

    phenotypes: TableLike | Sequence[TableLike] | None
    samples: str
    id_column: str | None
    layer: str | None


class NewSamples:
    """The columns of a table that some models need, and any that they are scored against.

    Attributes
    ----------
    batch : str or None
        The variable that has the batches, if the caller chose it.
    absent : Index
        The features that the table lacks, which are missing in every sample.
    """

    def __init__(self, reading: Reading, models: Models, asked: PredictOptions) -> None:
        source = reading.source.in_layer(reading.layer, models.first.layer)
        self.table: Table | pd.DataFrame
        self.totals: np.ndarray | None = None
        self.absent, self.batch = pd.Index([]), _ALL_NEW if asked.new_batch else asked.batch
        if models.first.names is None:
            if asked.batch is not None or asked.response:
                raise InputValueError(
                    "The model has no names, so it takes every column for a feature, and `batch` "
                    "and `response` can't be used. Fit it to a table with names."
                )
            table = open_layout(source, reading.samples, reading.id_column).table()
            self.table = replace(table, annotations=pd.DataFrame({_ALL_NEW: _NEW}, table.samples))
            self.ids, self.n_needed = table.samples, len(models.first.fit.selected)
            notes = (*table.notes, "The model has no names, so features are matched by position.")
        else:
            self._needs, self._variants = models.needs(self.batch)
            self._swapped = pd.Index([])
            frame, notes = self._load(source.with_missing(self._needs.missing), reading, asked)
            self.ids, self.n_needed = frame.index, frame.shape[1]
            if self._variants and len(self._swapped):
                is_swapped = frame.columns.isin(self._swapped)
                turned = self._variants.ploidy - frame.loc[:, is_swapped].astype(float)
                frame = pd.concat([frame.loc[:, ~is_swapped], turned], axis="columns")
            if self._needs.totalled:
                self.totals = frame.pop(TOTAL).to_numpy()
                if len(empty := self.ids[self.totals == 0]):
                    warn(f"These samples have no counts, and get a guess: {listed(empty)}.")
            self.table = frame.assign(**{_ALL_NEW: _NEW}) if asked.new_batch else frame
        for line in notes:
            note(line)

    def _load(
        self, source: Source, reading: Reading, asked: PredictOptions
    ) -> tuple[pd.DataFrame, tuple[str, ...]]:
        needs = self._needs
        labels = {role: name for role, name in needs.labels.items() if name != _ALL_NEW}
        return load_features(
            source,
            names=needs.features,
            annotations=[*(name for name in needs.variables if name != _ALL_NEW), *asked.response],
            phenotypes=reading.phenotypes,
            samples=reading.samples,
            id_column=reading.id_column,
            total=(TOTAL, needs.totalled, totals_of) if needs.totalled else None,
            labels=labels | ({"response": asked.response[0]} if asked.response else {}),
            optional=[name for each in asked.event for name in event_names(each)],
            choose=self._choose,
        )

    def _choose(self, source: str, described: pd.DataFrame, found: pd.Series) -> pd.Series:
        """Match variants by their alleles and places too, and keep track of what is absent."""
        if self._variants is not None:
            matched = self._variants.match(described)
            matched.tell(found.index)
            rows = matched.rows.reindex(found.index).dropna()
            # Another spelling of a name counts only where the alleles had no say.
            rows = rows[(rows["at"] >= 0) | rows["other_alleles"] | rows["ambiguous"]]
            found = rows["at"].reindex(found.index).fillna(found).astype(int)
            self._swapped = rows.index[rows["swapped"].astype(bool)]
        warn_of_no_alleles(self._variants, described)
        self.absent, self._source = found.index[found < 0], source
        totalled = self._needs.totalled
        if len(lacking := self.absent[are_among(self.absent, totalled)]):
            said = absence(source, lacking, len(totalled))
            if len(lacking) > _MOST_UNCOUNTED * len(totalled):
                raise InputValueError(f"{said} The model needs each sample's total of them.")
            warn(f"{said} The totals leave them out, which raises the other features' shares.")
        return found

    def check_absent(self, model: FittedModel) -> None:
        """Say what share of a model's weight is absent, and refuse too much."""
        if model.names is None or not len(self.absent):
            return
        names = model.names[model.fit.selected].map(str)
        if not (is_absent := names.isin(self.absent)).any():
            return
        weights = model.weights[is_absent]
        lacking, share = names[is_absent][np.argsort(-weights, kind="stable")], weights.sum()
        needed = int(np.count_nonzero(model.weights))
        said = absence(self._source, lacking, max(needed, len(lacking)))
        size = "under 1%" if share < 0.01 else f"{share:.0%}"
        said += f" That is {size} of the model's weight (its squared coefficients)"
        if share > MOST_ABSENT:
            raise InputValueError(f"{said}, and at most {MOST_ABSENT:.0%} may be absent.")
        said += ", and counts as missing values."
        if share > _WARNED:
            warn(f"{said} Expect less accurate predictions.")
        else:
            note(said, important=True)
