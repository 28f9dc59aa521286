"""Pseudobulk: one sample for each group, when the response is constant within the groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from copuladask.engine.cluster import current_runner
from copuladask.engine.ranked import rank_table
from copuladask.engine.raw import RawTable, sum_over_rows
from copuladask.engine.runner import local_runner
from copuladask.engine.workspace import passing
from copuladask.methods.knots import read_knots
from copuladask.methods.prepared import column_chunks
from copuladask.ranks.design import StudyDesign
from copuladask.ranks.margins import Knots
from copuladask.ranks.ranks import Ranks, unit_scores
from copuladask.study import matching, samples
from copuladask.study.counts import TOTAL
from copuladask.study.response import Response
from copuladask.study.tables import as_raw_table
from copuladask.study.transforms import Needs, Samples, Transform

# A mean of many scores needs only a rough margin, and every model stores those of all features.
_KNOTS = 16
_LABEL = "Pooling each group's samples"


@dataclass(frozen=True, eq=False)
class Pseudobulk(Transform):
    """Each group's counts as shares of its whole total, or else the mean of its normal scores.

    A covariate takes its mean, and the total of the counts its sum.
    """

    KEY = "pseudobulk"
    group: str
    batch: str | None  # within which scores are made
    columns: list[str]  # the features, then the covariates
    n_features: int
    margins: dict[str, Knots]  # by batch, or under ""; none for counts
    categories: dict[int, list[str]]  # of the features that are ordered categoricals

    @property
    def kind(self) -> str:
        return "scores" if self.margins else "counts"

    def apply(self, samples: Samples) -> Samples:
        groups = pd.factorize(samples.labels(self.group, "group"))[0]
        data, columns = samples.table, pd.Index(self.columns)
        theirs = data.columns if isinstance(data, pd.DataFrame) else as_raw_table(data).names
        places = np.flatnonzero(columns.isin(matching.as_text(theirs)))
        found = matching.locate(data, columns, len(columns), places, self.categories, "The model")
        names, values = columns[places], found.values()
        features, covariates = np.hsplit(values, [(places < self.n_features).sum()])
        if self.margins:
            samples, scores = self._scored(samples, features, places[: features.shape[1]])
            means = _rounded(_means(RawTable([scores]), groups))
        else:
            means = _shares(RawTable([features]), groups, values[:, names.get_loc(TOTAL)])
        others = _of_covariates(covariates, names[features.shape[1] :], groups, self.kind)
        pooled = pd.DataFrame(np.hstack([means, others]), columns=names)
        return replace(samples, table=pooled, rows=groups)

    def _scored(
        self, samples: Samples, values: np.ndarray, places: np.ndarray
    ) -> tuple[Samples, np.ndarray]:
        """Score the features at some places, by their batch's margins or else by their own."""
        batches, scores, new = np.full(len(values), ""), np.empty(values.shape), {}
        if self.batch:
            batches = samples.labels(self.batch, "batch", list(self.margins))
        for label in np.unique(batches):
            rows = batches == label
            if label in self.margins:
                knots = self.margins[label][places]
            else:
                knots, new[label] = Knots.among(values[rows]), int(rows.sum())
            scores[rows] = knots.to_normal(values[rows])
        return replace(samples, new_batches=new), scores

    def needs(self, after: Needs) -> Needs:
        ordered = [self.columns[at] for at in self.categories if self.columns[at] in after.features]
        needs = replace(after, variables=[*after.variables, *ordered])
        needs = needs.with_label("group", self.group)
        return needs.with_label("batch", self.batch) if self.batch else needs

    @property
    def ranks_within_batches(self) -> bool:
        return bool(self.margins)

    def in_batches(self, name: str) -> Self:
        return replace(self, batch=name) if self.margins else self

    def stored(self) -> dict[str, object]:
        labels = {"group": self.group, "batch": self.batch, "batches": list(self.margins)}
        return labels | {"n_features": self.n_features, "categories": list(self.categories.items())}

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            f"{self.KEY}.{number}.{name}": array
            for number, each in enumerate(self.margins.values())
            for name, array in zip(_STORED, (each.values, each.scores, each.offsets), strict=True)
        }

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        own = header[cls.KEY]
        margins = {
            label: Knots(*(arrays[f"{cls.KEY}.{number}.{name}"] for name in _STORED))
            for number, label in enumerate(own["batches"])
        }
        names, categories = list(header["names"]), dict(own["categories"])
        return cls(own["group"], own["batch"], names, own["n_features"], margins, categories)


_STORED = ("values", "scores", "offsets")


def pseudobulk(
    source: RawTable, p: int, response: Response, labels: Mapping[str, str], has_shares: bool
) -> tuple[RawTable, Pseudobulk]:
    """Pool a table of p features and then any covariates, in the order of `samples.of_groups`.

    Return it with the transform that pools new samples alike.
    """
    assert response.groups is not None
    rows, groups = np.flatnonzero(response.present), np.full(source.shape[0], -1)
    groups[rows] = pd.factorize(response.groups[rows])[0]
    features, names = RawTable(source.parts[:1]), source.names
    covariates = source.parts[1] if len(names) > p else np.empty((len(groups), 0))
    batches = None if response.batches is None else response.batches[rows]
    # Counts of different batches can't be added up.
    if has_shares and (batches is None or samples.of_groups(response).batches is not None):
        means, margins = _shares(features, groups, covariates[:, names.get_loc(TOTAL) - p]), {}
    else:
        means, knots = _mean_scores(features, rows, groups[rows], batches)
        margins = dict(zip([""] if batches is None else np.unique(batches), knots, strict=True))
    batch = labels["batch"] if margins and batches is not None else None
    pooling = Pseudobulk(
        labels["group"], batch, names.tolist(), p, margins, source.categories or {}
    )
    others = [_of_covariates(covariates, names[p:], groups, pooling.kind)] * (len(names) > p)
    return RawTable([means, *others], names), pooling


def _members(groups: np.ndarray, weights: np.ndarray | None = None) -> csr_array:
    """Return each row's weight in each group. A row whose group is −1 is in none."""
    rows = np.flatnonzero(groups >= 0)
    values = np.ones(len(rows)) if weights is None else weights[rows]
    return csr_array((values, (groups[rows], rows)), (groups.max() + 1, len(groups)))


def _means(source: RawTable, groups: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    if not source.shape[1]:
        return np.empty((groups.max() + 1, 0))
    runner = current_runner() if source.is_lazy else local_runner()
    sums, counted = sum_over_rows(runner, source, _members(groups, weights), _LABEL)
    return sums / np.where(counted > 0, counted, np.nan)


def _shares(source: RawTable, groups: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Pool samples' shares into their groups'. In single precision, equal ones stay tied."""
    return _means(source, groups, totals).astype(np.float32)


def _rounded(means: np.ndarray) -> np.ndarray:
    """Keep equal means tied, whatever the number and the order of their terms."""
    return means.round(6).astype(np.float32)


def _of_covariates(
    values: np.ndarray, names: Sequence[str], groups: np.ndarray, kind: str
) -> np.ndarray:
    means = _means(RawTable([values]), groups)
    # A covariate that is constant in a group keeps its very value, and so its ties.
    by_group = pd.DataFrame(values[groups >= 0]).groupby(groups[groups >= 0])
    if len(names):
        means = np.where(by_group.min() == by_group.max(), by_group.min(), means)
    if kind == "counts":
        at = list(names).index(TOTAL)
        means[:, at] = by_group[at].sum()
    return means


def _mean_scores(
    source: RawTable, rows: np.ndarray, groups: np.ndarray, batches: np.ndarray | None
) -> tuple[np.ndarray, list[Knots]]:
    design, most = StudyDesign.of(batches, None), np.full(source.shape[1], _KNOTS, np.int8)
    with (
        passing("pseudobulk"),
        rank_table(current_runner(), source, rows=rows, name="unpooled", design=design) as ranks,
    ):
        parts = ranks.map_blocks(_of_block, _LABEL, [groups], (), _members(groups))
        return parts.joined("means", axis=1), read_knots(ranks, source, rows, most)


def _of_block(block: Ranks, members: csr_array) -> dict[str, np.ndarray]:
    means = np.empty((members.shape[0], len(block)), np.float32)
    for places, ranks in column_chunks(block, np.ones(len(block), bool)):
        scores = unit_scores(ranks) * ranks.spreads()[:, None]
        counted = members @ (ranks.codes >= 0).T
        means[:, places] = _rounded(members @ scores.T / np.where(counted > 0, counted, np.nan))
    return {"means": means}
