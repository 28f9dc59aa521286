"""A response of classes: the reference, their order if they have one, and their indicators."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from copuladask.errors import InputValueError
from copuladask.io.cells import is_value
from copuladask.io.names import folded, listed, shown
from copuladask.io.phenotypes.subsets import label_of, levels_named, tally
from copuladask.messages import note
from copuladask.methods.problem import Problem
from copuladask.ranks.ranks import rank_columns
from copuladask.study.response import FEWEST_ROWS, NO_AND_YES, Response

_MOST_CLASSES = 100
# Whole numbers with no more values than this may well be the codes of classes.
_FEW_CODES = 10
# Words of one scale, from the least to the most. Alternatives are parted by a bar.
_SCALES = [
    "none|no|absent|normal|healthy|control|negative minimal|trace|slight mild|weak "
    "moderate|medium severe|marked|strong critical|extreme|fatal",
    "none|absent|negative very_low low|small|short|young|early "
    "intermediate|medium|mid|middle|moderate|normal|average high|large|long|old|late|advanced "
    "very_high",
    "never rarely|seldom sometimes|occasionally|former|past often|current|frequently always|daily",
    "very_poor poor|bad fair|intermediate good very_good excellent",
    "well(_differentiated)? moderate(ly)?(_differentiated)? poor(ly)?(_differentiated)? "
    "undifferentiated|anaplastic",
    "pd|progressive(_disease)? sd|stable(_disease)? pr|partial(_response)? cr|complete(_response)?",
    "underweight normal(_weight)?|lean overweight obese",
    "sensitive|susceptible intermediate resistant",
    "strongly_disagree disagree neutral agree strongly_agree",
]
# Stage IIb, grade 3, G2, pT1, III or 2+.
_GRADE = r"(?:(?:stage|grade|level|braak|[cp]?[gtn])_?(\d|[ivx]+)|(i+|iv|vi*)|(\d)(?=\+))[a-c+]?\d?"
_ROMAN = ["0", "i", "ii", "iii", "iv", "v", "vi"]


def has_many_words(response: pd.Series) -> bool:
    """Tell whether a response is three or more labels with no declared order."""
    is_ordered = pd.api.types.is_numeric_dtype(response) or getattr(
        response.dtype, "ordered", False
    )
    return not is_ordered and response.nunique() > 2


def require_no_order(response: pd.Series) -> None:
    """Refuse words that are plainly ordered, or that are numbers but for a few."""
    labels, name = list(map(label_of, response.dropna().unique().tolist())), shown(response.name)
    if 2 * len(words := [label for label in labels if not is_value(label)]) < len(labels) > 12:
        raise InputValueError(
            f"{name} is numbers but for {listed(words)}. Make those missing, "
            "or give them a number: any below the least will do for a value under a limit."
        )
    if guess := plain_order(labels):
        raise InputValueError(
            f"The values of {name} seem to have an order: {tally(response, 30)}. Give it, from the "
            f"least to the most, as in `order={','.join(guess)!r}`. Choose samples with `where` if "
            "a value has no place in it."
        )


def plain_order(labels: Sequence[str]) -> list[str]:
    """Return in order the labels that are of one known scale, if three and most of them are.

    Examples
    --------
    >>> plain_order(["Severe", "none", "mild"]), plain_order(["Stage IV", "Stage IIb", "Stage I"])
    (['none', 'mild', 'Severe'], ['Stage I', 'Stage IIb', 'Stage IV'])
    >>> plain_order(["T cell", "B cell", "normal"]), plain_order(["type 1", "type 2", "type 3"])
    ([], [])
    """
    keys = {label: re.sub(r"[\s-]+", "_", folded(label)) for label in labels}
    scales = [
        {
            label: place
            for place, words in enumerate(scale.split())
            for label, key in keys.items()
            if re.fullmatch(rf"(?:{words})(?:_(?:risk|grade|dose|smoker|stage))?", key)
        }
        for scale in _SCALES
    ]
    grades = {label: re.fullmatch(_GRADE, key) for label, key in keys.items()}
    numerals = {
        label: next(filter(None, found.groups())) for label, found in grades.items() if found
    }
    scales.append(
        {
            label: int(text) if text.isdigit() else _ROMAN.index(text)
            for label, text in numerals.items()
            if text.isdigit() or text in _ROMAN
        }
    )
    places = max(scales, key=len)
    is_plain = len(places) >= max(3, len(labels) / 2) and len(set(places.values())) > 1
    return sorted(places, key=lambda label: (places[label], label)) if is_plain else []


def require_two_classes(response: pd.Series) -> None:
    """Refuse more, in a run that has other responses."""
    if has_many_words(response):
        require_no_order(response)
        raise InputValueError(
            f"A text response among many must have two values, and {shown(response.name)} has "
            f"{response.nunique():,}: {tally(response, 30)}. Fit it in a run of its own, or give "
            "their order with `order`."
        )


def as_classes(response: pd.Series) -> Response:
    """Code the labels in sorted order."""
    codes, labels = pd.factorize(response.astype(object).map(label_of, "ignore"), sort=True)
    return Response(np.where(codes < 0, np.nan, codes), labels.to_numpy(object))


def require_learnable(response: Response, name: object) -> None:
    """Refuse classes that are too small, or too many, among the samples that are fitted."""
    assert response.labels is not None
    sizes = np.bincount(
        response.values[response.present].astype(int), minlength=len(response.labels)
    )
    counts = pd.Series(sizes, response.labels)
    if (counts >= FEWEST_ROWS).all() and len(counts) <= _MOST_CLASSES:
        return
    kept, start = counts.index[counts >= FEWEST_ROWS].tolist(), f"The response {shown(name)} has"
    if len(kept) == len(counts):
        raise InputValueError(f"{start} {len(counts):,} classes, and a fit takes {_MOST_CLASSES}.")
    small, where = counts.drop(kept), {str(name): kept}
    cells = [f"{shown(label)} ({size:,})" for label, size in small.iloc[:5].items()]
    remedy = f"keep the others with `where={where!r}`" if 2 <= len(kept) <= 30 else "choose another"
    raise InputValueError(
        f"{start} {len(counts):,} classes, and {len(small):,} with under {FEWEST_ROWS} samples to "
        f"fit: {', '.join(cells)}{' and others' * (len(small) > 5)}. Merge some, or {remedy}."
    )


def indicator(response: Response, label: str) -> Response:
    """Return the response of being in one class."""
    assert response.labels is not None
    values = np.where(
        response.present, response.values == list(response.labels).index(label), np.nan
    )
    return replace(response, values=values, labels=NO_AND_YES)


def indicator_problem(problem: Problem, code: int) -> Problem:
    values = 1.0 * (problem.response_values == code)
    ranks = rank_columns(values[:, None]).within(problem.design)
    return replace(problem, response=ranks, response_values=values, labels=NO_AND_YES)


def is_in_order(response: pd.Series, order: Sequence[str]) -> bool:
    levels = response.dropna().unique().tolist()
    return all(levels_named(label_of(level), order) for level in levels)


def with_order(response: pd.Series, order: Sequence[str]) -> pd.Series:
    """Make a response an ordered category. The order may name values that no sample has."""
    levels = response.dropna().unique().tolist()
    if unplaced := [level for level in levels if not levels_named(label_of(level), order)]:
        raise InputValueError(
            f"`order` must place every value of {shown(response.name)}, and lacks "
            f"{listed(list(map(label_of, unplaced)))}. Add them, or leave their samples out with "
            "`where`."
        )
    levels.sort(key=lambda level: order.index(levels_named(label_of(level), order)[0]))
    return response.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))


def tell_of_codes(response: pd.Series) -> None:
    if not pd.api.types.is_numeric_dtype(response):
        return
    values = response.dropna().unique()
    if 2 < len(values) <= _FEW_CODES and all(
        value % 1 == 0 and abs(value) <= 20 for value in values
    ):
        note(
            f"The {len(values)} values of {shown(response.name)} are taken as ordered. If they are "
            "only the codes of classes, such as clusters, write them as words.",
            important=True,
        )


def has_class(response: pd.Series, value: str) -> bool:
    levels = response.dropna().unique().tolist()
    return len(levels) == 2 and len(levels_named(value, levels)) == 1


def with_reference(response: pd.Series, value: str) -> pd.Series:
    """Order the two classes so that the one named comes first, and is coded 0."""
    if not has_class(response, value):
        raise InputValueError(
            f"`reference` must be one of a response's two classes, got {shown(value)}, and "
            f"{shown(response.name)} has {tally(response)}."
        )
    levels = response.dropna().unique().tolist()
    levels.sort(key=levels_named(value, levels).__contains__, reverse=True)
    return response.astype(object).astype(pd.CategoricalDtype(levels, ordered=True))
