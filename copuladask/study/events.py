"""Reading which times are those of events, and noticing a survival time that was not declared."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from copuladask.checks import split_setting
from copuladask.errors import InputValueError
from copuladask.io.names import folded, shown
from copuladask.io.phenotypes.subsets import having, label_of, tally
from copuladask.messages import counted, note, warn
from copuladask.study.response import Response

_SEEN = (
    "1|true|t|yes|y|event|dead|death|died|deceased|expired|failed|failure|uncensored"
    "|relapsed?|recur(red|rence)?(/progressed)?|progress(ed|ion)"
)
_CENSORED = (
    "0|false|f|no|n|censor(ed)?|alive|living|surviv(ed|or)|lost to follow.?up"
    "|(no|non|not).?(event|relapse|recurrence|progression)|(disease|event|progression|relapse).?free"
)
# Under such a name, "yes" may as well mean that the event was not seen.
_REVERSING = re.compile(r"cens|cnsr|alive|living|free|surviv(?!al.*(status|event))")
_YES_OR_NO = {"0", "1", "true", "false", "t", "f", "yes", "no", "y", "n"}
_ENDPOINTS = {"os", "dfs", "pfs", "rfs", "dss", "efs", "pfi", "dfi", "dmfs", "survival", "surv"}
_TIMES = {"time", "days", "day", "weeks", "months", "month", "years", "followup", "tte"}
_OUTCOMES = {"event", "dead", "death", "died", "deceased", "vital", "alive", "cnsr"}
_OUTCOMES |= {"cens", "censor", "censored", "censoring", "relapse", "recurrence", "progression"}
_STATUS = {"status", "stat", "indicator"}
# With fewer, the curve has too few steps to stand for a margin.
_FEWEST_EVENTS = 5


def _words(name: object) -> set[str]:
    spaced = re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)).casefold()
    return set(re.findall(r"[a-z]+", re.sub(r"(time|stat|status|cnsr)\b", r" \1", spaced)))


def event_names(asked: str) -> list[str]:
    """Return the names that `event` may mean: itself, or else what stands before its values."""
    return list(dict.fromkeys([asked, split_setting(asked, last=True)[0]]))


def read_events(asked: str, name: str, column: pd.Series) -> pd.Series:
    """Return 1 for an event and 0 for a censored time, and say how the codes were read."""
    if name == asked:
        seen = column.isin([level for level in column.dropna().unique() if _is_seen(level, column)])
    else:
        seen = having(column, split_setting(asked, last=True)[1], "event")
    note(
        f"In {shown(column.name)}, an event is {tally(column[seen]) or 'in no sample'}, and a "
        f"censored time is {tally(column[~seen]) or 'in no sample'}.",
        important=True,
    )
    return pd.Series(seen, column.index, float, column.name).where(column.notna())


def _is_seen(level: object, column: pd.Series) -> bool:
    # In cBioPortal's "1:DECEASED" the number decides, and a word that we know must agree.
    number, colon, word = folded(label_of(level)).partition(":")
    senses = [_sense(number), _sense(word.strip()) if colon else None]
    is_bare = not colon and number in _YES_OR_NO
    if senses[0] is None or senses[1] not in (None, senses[0]):
        reason = "its codes don't say for certain which are events"
    elif is_bare and _REVERSING.search(folded(str(column.name))):
        reason = "under that name they could mean either"
    else:
        return bool(senses[0])
    labels = sorted(map(label_of, column.dropna().unique().tolist()))
    # A word for the event can be suggested. Among bare codes, only the user knows.
    words = {label: folded(label).rpartition(":")[2].strip() for label in labels}
    plain = [label for label, word in words.items() if word not in _YES_OR_NO and _sense(word)]
    choices = [",".join(plain)] if plain else labels[:3]
    examples = " or ".join(f"`event={f'{column.name}={choice}'!r}`" for choice in choices)
    raise InputValueError(
        f"{shown(column.name)} has {tally(column)}, and {reason}. Name the values that mean an "
        f"event after an equals sign: {examples}. Any other is taken as censored, so name any code "
        "for an unknown outcome with `missing_values`."
    )


def _sense(text: str) -> bool | None:
    return True if re.fullmatch(_SEEN, text) else False if re.fullmatch(_CENSORED, text) else None


def as_censored(times: pd.Series, events: pd.Series, ends: pd.Series | None = None) -> Response:
    """Pair times with what `read_events` gave; a row needs both. `ends` are of follow-up."""
    if not pd.api.types.is_numeric_dtype(times) or np.isinf(times).any():
        raise InputValueError(
            f"With `event` the response is a time, and {shown(times.name)} has {tally(times, 3)}. "
            "Give finite numbers."
        )
    if ends is not None:
        ends = ends.reindex(times.index).where(times.isna() & (events == 0))
        if count := int(ends.notna().sum()):
            note(f"Took {counted(count, 'censored time')} from {ends.name}.", important=True)
        times = times.fillna(ends)
    _require_censored_times(times, events)
    if unknown := int((times.notna() & events.isna()).sum()):
        note(f"{counted(unknown, 'time')} with no word of the event left out.", important=True)
    known = times.where(events.notna()).to_numpy(float)
    seen = (events == 1).to_numpy() & ~np.isnan(known)
    require_events(Response(known, events=seen), times.name)
    if negative := int((known < 0).sum()):
        warn(
            f"{shown(times.name)} has {counted(negative, 'negative time')}, taken as the earliest."
        )
    return Response(known, events=seen)


def _require_censored_times(times: pd.Series, events: pd.Series) -> None:
    """Those who had no event are the ones who did best, so they can't be left out."""
    censored, seen = (times[events == code].isna() for code in (0, 1))
    if censored.sum() < 3 or not len(seen) or censored.mean() < seen.mean() + 0.25:
        return
    said = (
        f"{shown(times.name)} is missing for {censored.sum():,} of the {len(censored):,} censored "
        f"samples, and for {seen.sum():,} of the {len(seen):,} with an event. Without them the "
        "results are biased. Give a censored sample the time at which it was last seen, in the "
        "same variable."
    )
    if censored.all():
        raise InputValueError(said)
    warn(said)


def require_events(response: Response, name: object, where: str = "") -> None:
    if response.events is None:
        return
    if (count := response.events[response.present].sum()) < _FEWEST_EVENTS:
        raise InputValueError(
            f"A censored response needs at least {_FEWEST_EVENTS} events, and {shown(name)} "
            f"has {count}{where}."
        )


def _are_paired(time: object, status: object) -> bool:
    """Tell whether two names share a word of their own, as OS_MONTHS and OS_STATUS do."""
    return bool(_words(time) & _words(status) - _TIMES - _STATUS)


def pairing(times: list[str], statuses: list[str]) -> list[int]:
    """Return each time's place among as many statuses: by name if possible, else in order."""
    found = [[at for at, name in enumerate(statuses) if _are_paired(t, name)] for t in times]
    in_turn = list(range(len(times)))
    return [at for (at,) in found] if sorted(found) == [[at] for at in in_turn] else in_turn


def _likeness_to_status(time: object, name: str) -> int:
    """Tell how much a name is like that of a time's status; 0 if not at all."""
    theirs, is_paired = _words(name), _are_paired(time, name)
    # Beside OS.time, the bare OS is the status; smoking_status is beside no time.
    is_status = theirs & _OUTCOMES or (theirs & _STATUS and (is_paired or theirs <= _STATUS))
    is_status = is_status or (theirs & _ENDPOINTS and theirs <= _ENDPOINTS | _STATUS)
    return (1 + bool(theirs & _OUTCOMES) + 2 * is_paired) * bool(is_status and not theirs & _TIMES)


def warn_of_status(response: pd.Series, used: object, all_names: Callable[[], list[str]]) -> None:
    """Warn if a response is named like a survival time, and an unused variable like its status."""
    name = response.name
    is_quantity = pd.api.types.is_numeric_dtype(response) and response.nunique() > 2
    if not is_quantity or not _words(name) & (_ENDPOINTS | _TIMES) or _are_paired(name, used or ""):
        return
    status = max(
        (each for each in all_names() if each != name), key=partial(_likeness_to_status, name)
    )
    if used is None and _likeness_to_status(name, status):
        warn(
            f"{shown(name)} looks like a survival time, with {shown(status)} beside it. Every time "
            "is taken for that of an event, so censored ones make the results wrong. If it is one, "
            f"fit again with `event={status!r}`."
        )
    elif _likeness_to_status(name, status) and _are_paired(name, status):
        warn(f"{shown(name)} is censored by {shown(used)}, but {shown(status)} looks like its own.")
