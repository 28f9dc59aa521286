"""Noticing a design that the user did not name: several samples of a donor, or batches."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtri

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, take_columns
from copuladask.io import Study
from copuladask.io.names import folded, key_of, shown
from copuladask.messages import counted, note, warn
from copuladask.methods.survival import Censored
from copuladask.study.counts import TOTAL
from copuladask.study.response import FEWEST_ROWS, Response
from copuladask.study.samples import SMALL_BATCH

_ID = r"(id|identifier|name|code|no|nr|num|number|barcode)?"
# Names of what several samples may come from, the plainest first.
_DONOR_NAMES = (
    rf".*(donor|subject|subj|patient|participant|individual|person|animal|mouse|volunteer){_ID}"
    r"|(host|case|indiv|ind|pat|pt|p|rat)id",
    rf"(cage|family|fam|household|litter|pair|twinpair|sample|specimen){_ID}|fid|origident",
)
# Names of quantities, and of classes that are made from the features or from a quantity.
_OTHER_NAMES = re.compile(
    r"(?<![a-z])(age|date|(study)?day|week|month|year|hour|second|time(point)?|visit|dose|score"
    r"|stage|grade|count|cluster|louvain|leiden|snn)s?(?![a-z])"
)
_INTERVAL = r"[\[(].*,.*[\])]|[1-9]\d?(\.\d+)? ?[-–] ?[1-9]\d?(\.\d+)?"
# Without such a name, fewer values than these are kinds of sample, such as sites or tissues.
_FEWEST_CODES, _FEWEST_WORDS = 8, 20
# So are words with more samples each than this, such as cancers or types of cell.
_MOST_OF_A_WORD = 30
# The intraclass correlation that is "much alike", and the chance of a needless warning in a run:
# for a variable with a donor's name, and for any other.
_NAMED, _UNNAMED = (0.1, 0.01), (0.3, 0.005)
# The F test is too bold if fewer samples than this differ from the commonest response.
_FEW_OTHERS, _SHUFFLES = 50, 2000
# A feature is shifted if a covariate explains this share of its ranks, at this p-value.
_SHIFT, _SHIFT_P = 0.05, 0.01
_MANY_SHARE, _MANY_FEATURES = 0.25, 5
# Neighbouring columns are stored together, so a few runs of them are cheap to read.
_RUNS, _RUN_LENGTH, _MOST_ROWS = 8, 25, 5000


@dataclass(frozen=True)
class Candidate:
    """A variable that may be a donor's id.

    `codes` number its values in their natural order, and are -1 where it is missing. `naming` is 2
    for a donor's name, 1 for that of a family or the like, and otherwise 0.
    """

    name: str
    codes: np.ndarray
    naming: int
    is_text: bool
    is_serial: bool  # its values are numbered, with few gaps if they are plain numbers


def candidates_of(study: Study) -> list[Candidate]:
    """Find the variables that look like ids, by their own values and names alone."""
    named = [column for name, column in study.covariates.items() if _naming(str(name))]
    columns = [*named, *(column for _, column in study.unused().items())]
    found = (_candidate(column.reindex(study.table.samples)) for column in columns)
    return [each for each in found if each is not None]


def _naming(name: str) -> int:
    fits = [bool(re.fullmatch(pattern, key_of(name))) for pattern in _DONOR_NAMES]
    return 2 if fits[0] else int(fits[1])


def _candidate(column: pd.Series) -> Candidate | None:
    name = str(column.name)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    if not (naming := _naming(name)) and _OTHER_NAMES.search(words):
        return None
    codes, distinct = pd.factorize(column.astype(str).where(column.notna()))
    sizes = np.bincount(codes[codes >= 0])
    if not _are_repeats(sizes, naming):
        return None
    numbers = pd.to_numeric(pd.Series(distinct.str.replace(",", ".")), errors="coerce")
    if is_text := bool(numbers.isna().mean() > 0.5):
        is_serial = bool(distinct.str.contains(r"\d").mean() > 0.5)
        are_kinds = len(sizes) < _FEWEST_WORDS or sizes.mean() > _MOST_OF_A_WORD
        are_bins = distinct.str.fullmatch(_INTERVAL).mean() > 0.5
        if not naming and (are_bins or (are_kinds and not is_serial)):
            return None
        order = distinct.str.replace(r"\d+", lambda digits: digits[0].zfill(20), regex=True)
    elif naming or ((numbers.dropna() % 1 == 0).all() and numbers.min() >= 0):
        order, is_serial = numbers, bool(numbers.max() - numbers.min() < 1.1 * len(numbers))
    else:
        return None
    places = np.argsort(np.argsort(order.to_numpy()))
    return Candidate(name, np.where(codes < 0, -1, places[codes]), naming, is_text, is_serial)


def _are_repeats(sizes: np.ndarray, naming: int) -> bool:
    """Whether there are many levels, none with most of the samples, and many samples repeat one."""
    n, k = sizes.sum(), len(sizes)
    if k < (FEWEST_ROWS if naming else _FEWEST_CODES):
        return False
    return bool(n - k >= max(FEWEST_ROWS, n / 10) and sizes.max() <= n / (2 if naming else 3))


def warn_of_donors(
    candidates: Sequence[Candidate], response: Response, fixed: np.ndarray, n_responses: int
) -> None:
    """Warn if the response is alike within one of the candidates, and name the likeliest.

    `fixed` holds the covariates' columns, whose part of the response is no sign of anything.
    """
    if not candidates:
        return
    used, found = response.take(rows := response.present), []
    scores = used.values if used.events is None else Censored(used.values, used.events).scores
    scores = ndtri(pd.Series(scores).rank().to_numpy() / (len(scores) + 1))
    residuals = _residuals(scores, fixed[rows], used.batches)
    for each in candidates:
        peers = sum(bool(other.naming) == bool(each.naming) for other in candidates)
        if likeness := _likeness(each, each.codes[rows], scores, residuals, peers * n_responses):
            found.append(((each.naming, each.is_serial, each.is_text, likeness), each))
    if found:
        best = max(found, key=lambda pair: pair[0])[1]
        warn(
            f"{shown(best.name)} looks like the id of a donor or a cage, and the response is much "
            "alike or the same within each of its values. Repeated samples of one donor are not "
            "independent, and give false findings and too high an accuracy. Allow for them with "
            f"`group={best.name!r}`."
        )


def _residuals(scores: np.ndarray, fixed: np.ndarray, batches: np.ndarray | None) -> np.ndarray:
    both = pd.DataFrame(np.column_stack([scores, fixed])).replace([np.inf, -np.inf], np.nan)
    means = both.mean() if batches is None else both.groupby(batches).transform("mean")
    centred = (both - means).fillna(0).to_numpy()
    y, columns = centred[:, 0], centred[:, 1:]
    return y - columns @ np.linalg.lstsq(columns, y)[0] if columns.size else y


def _likeness(
    candidate: Candidate, codes: np.ndarray, scores: np.ndarray, residuals: np.ndarray, looks: int
) -> float:
    """The log likelihood that a level for each value gains; 0 if that is no sign of donors."""
    known = codes >= 0
    codes, scores = np.unique(codes[known], return_inverse=True)[1], scores[known]
    sizes = np.bincount(codes)
    if not _are_repeats(sizes, candidate.naming):
        return 0
    n, k = len(codes), len(sizes)
    lows, highs = np.full(k, np.inf), np.full(k, -np.inf)
    np.minimum.at(lows, codes, scores)
    np.maximum.at(highs, codes, scores)
    values = scores if (is_constant := bool((lows == highs).all())) else residuals[known]
    if values.std() < 1e-6:
        return 0
    values = (values - values.mean()) / values.std(ddof=1)
    explained = _explained(values, codes, sizes)
    between, within = explained / (k - 1), max((n - 1 - explained) / (n - k), 1e-6)
    usual_size = (n - sizes @ sizes / n) / (k - 1)
    correlation = (between - within) / (between + (usual_size - 1) * within)
    least, chance = _NAMED if candidate.naming else _UNNAMED
    if correlation < least or fdtrc(k - 1, n - k, between / within) > chance / looks:
        return 0
    # Ids are often given out class by class, and so follow the response as a quantity would.
    is_by_class = is_constant and 2 * len(np.unique(lows)) <= k
    is_id = candidate.naming or (is_by_class and (candidate.is_text or _is_planned(codes, sizes)))
    if not is_id and (_are_bins(lows, highs) or _is_smooth(values, codes, sizes, between, within)):
        return 0
    is_tied = n - np.unique(scores, return_counts=True)[1].max() < _FEW_OTHERS
    if is_tied and _arises_by_shuffling(values, codes, sizes, chance / looks):
        return 0
    return float(-(n - k) * np.log(within) - (k - 1) * np.log(between)) / 2


def _explained(values: np.ndarray, codes: np.ndarray, sizes: np.ndarray) -> float:
    """The sum of squares between levels, of centred values."""
    return float((np.bincount(codes, values) ** 2 / sizes).sum())


def _is_planned(codes: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether each level's rows lie together, or the sizes are even and not those of deciles."""
    is_even = sizes.var() < sizes.mean() / 4 and len(sizes) > 10
    return bool(is_even or np.count_nonzero(np.diff(codes)) < len(sizes))


def _are_bins(lows: np.ndarray, highs: np.ndarray) -> bool:
    """Whether the levels' ranges of the response follow in order, or are intervals apart."""
    order = np.argsort(lows)
    are_apart = (lows < highs).any() and (highs[order][:-1] < lows[order][1:]).all()
    return bool(are_apart or (highs[:-1] <= lows[1:]).all() or (lows[:-1] >= highs[1:]).all())


def _is_smooth(
    values: np.ndarray, codes: np.ndarray, sizes: np.ndarray, between: float, within: float
) -> bool:
    """Whether neighbouring levels are alike, as those of a quantity are (von Neumann's ratio)."""
    steps = np.diff(np.bincount(codes, values) / sizes)
    local = np.mean(steps**2 / (1 / sizes[1:] + 1 / sizes[:-1]))
    return bool(local - within < (between - within) / 2)


def _arises_by_shuffling(
    values: np.ndarray, codes: np.ndarray, sizes: np.ndarray, chance: float
) -> bool:
    generator, seen = np.random.default_rng(0), _explained(values, codes, sizes) * (1 - 1e-9)
    shuffled = (_explained(generator.permutation(values), codes, sizes) for _ in range(_SHUFFLES))
    return sum(each >= seen for each in shuffled) > chance * _SHUFFLES


def suggest_batch(study: Study, is_per_total: bool) -> None:
    """Suggest `batch` for the categorical covariate that shifts the most features, if many."""
    labelled, coded = {}, set(map(folded, study.categorical))
    rows = slice(None, None, -(-len(study.table) // _MOST_ROWS))
    for name, column in study.covariates.items():
        is_label = not pd.api.types.is_numeric_dtype(column) or folded(str(name)) in coded
        if is_label and _could_be_batch(codes := pd.factorize(column)[0], study):
            labelled[str(name)] = codes[rows]
    if not labelled or (p := study.table.shape[1]) < _MANY_FEATURES:
        return
    starts = np.linspace(0, max(p - _RUN_LENGTH, 0), _RUNS).astype(int)
    columns = np.unique(starts[:, None] + np.arange(min(_RUN_LENGTH, p)))
    source = RawTable([study.table.take(columns, rows=rows).values])
    values = take_columns(current_runner(), source, np.arange(len(columns)))
    if is_per_total:
        values /= study.covariates[TOTAL].to_numpy()[rows, None]
    shifted = {name: _count_shifted(values, codes) for name, codes in labelled.items()}
    name = max(shifted, key=shifted.__getitem__)
    if shifted[name] >= max(_MANY_FEATURES, _MANY_SHARE * len(columns)):
        note(
            f"The covariate {shown(name)} shifts {shifted[name]:,} of the "
            f"{counted(len(columns), 'feature')} looked at. A covariate allows only for a shift, "
            "and batches often differ in spread too. If its values are cohorts, platforms or "
            f"plates, give `batch={name!r}` instead.",
            important=True,
        )


def _could_be_batch(codes: np.ndarray, study: Study) -> bool:
    """Whether the levels are large enough to rank within, and some response varies in one."""
    known = codes >= 0
    sizes = np.bincount(codes[known])
    if len(sizes) < 2 or 2 * sizes[sizes < SMALL_BATCH].sum() > sizes.sum():
        return False
    responses = (each for each in study.responses.values() if isinstance(each, pd.Series))
    return any(each[known].groupby(codes[known]).nunique().max() > 1 for each in responses)


def _count_shifted(values: np.ndarray, codes: np.ndarray) -> int:
    """Count the columns that differ between levels, by the Kruskal–Wallis test and its size."""
    ranks = pd.DataFrame(values[codes >= 0]).rank()
    levels = (ranks - ranks.mean()).groupby(codes[codes >= 0])
    sizes = levels.count()
    statistic = (levels.sum() ** 2 / sizes).sum() / ranks.var()
    freedom = (sizes > 0).sum() - 1
    share = (statistic - freedom) / (sizes.sum() - freedom - 1)
    return int(((share >= _SHIFT) & (chdtrc(freedom, statistic) < _SHIFT_P)).sum())
