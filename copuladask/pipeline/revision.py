"""Changing what needs no refit: the level, the adjustment and the annotations."""

from typing import Any

import pandas as pd

from copuladask.engine.workspace import digest
from copuladask.messages import note
from copuladask.model.intervals import HOPELESS, hopeless_tests, with_tests
from copuladask.results import tables
from copuladask.store.output import Record
from copuladask.study.cohort import Cohort

_DUE, _DESCRIBED = "revising", "described"


def adopt(record: Record, settings: dict[str, Any], cohort: Cohort) -> None:
    """Give a record the settings of this call, and mark it if what it has is then out of date.

    The mark stays until `done`, so a run that is killed meanwhile revises again.
    """
    described = digest(cohort.described.to_csv(index=False))
    # A run of the first release has no annotations, and gets them only if a file is named.
    was = record.details.get(_DESCRIBED, cohort.request.reading.annotations is None and described)
    if record.details.get("steps") and (record.settings != settings or was != described):
        record.details[_DUE] = True
    record.settings, record.details[_DESCRIBED] = settings, described


def is_due(record: Record) -> bool:
    return _DUE in record.details


def done(record: Record) -> None:
    record.details.pop(_DUE, None)


def revised(table: pd.DataFrame, notes: list[str], n: int, cohort: Cohort) -> pd.DataFrame:
    """Give a table of n samples as the cohort's request would have it, and amend its `notes`."""
    level, adjust = cohort.request.level, cohort.request.adjust
    notes[:] = [line for line in notes if HOPELESS not in line]
    if table["p_value"].notna().any() and (line := hopeless_tests(n, len(table), level, adjust)):
        note(line, important=True)
        notes.append(line)
    return tables.annotated(with_tests(table, n, level, adjust), cohort.described)
