"""What follows when a variable is known for each patient, and not for each sample."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from copuladask.errors import InputError
from copuladask.io.names import fullmatches, key_of, listed, shown
from copuladask.io.phenotypes.join import RESPONSE, JoinedTables
from copuladask.io.phenotypes.table import Phenotypes
from copuladask.messages import counted, hushed, warn

# In a barcode of TCGA or TARGET, sample types 01 to 09 are tumours and 10 to 19 normal tissue.
_BARCODE = r"(TCGA[-.]\w\w[-.]\w{4}|TARGET[-.]\d\d[-.]\w{6})[-.]%d\d[A-Z]?([-.].*)?"
FOLLOW_UPS = ("*last*follow*", "*last*contact*")


def _giving(joined: JoinedTables, responses: Sequence[str]) -> list[Phenotypes]:
    of_patients = (extra for extra in joined.phenotypes if extra.is_of_patients)
    return [extra for extra in of_patients if any(map(extra.layout.has, responses))]


def _is_same_in_a_patient(joined: JoinedTables, response: str) -> bool:
    """Whether a table of samples repeats each patient's value, as UCSC Xena's do."""
    with suppress(InputError), hushed():
        column = joined.take({response: RESPONSE})[0].dropna()
        by_patient = column.groupby(column.index.str.split("[-.]").str[:3].map("-".join))
        return by_patient.size().max() > 1 and by_patient.nunique().max() == 1
    return False


def leave_out_normals(joined: JoinedTables, responses: Sequence[str]) -> None:
    """Keep the tumours alone, if normal tissue beside them would get its patient's response."""
    layout = joined.layout
    tumour, normal = (
        fullmatches(_BARCODE % k, layout.samples) & layout.sample_kept for k in (0, 1)
    )
    if not (tumour.any() and normal.any()):
        return
    if _giving(joined, responses) or all(_is_same_in_a_patient(joined, x) for x in responses):
        layout.sample_kept &= ~normal
        warn(
            f"Left out {counted(int(normal.sum()), 'sample')} of normal tissue, by their barcodes "
            f"({listed(layout.samples[normal], 3)}), since the response is the patient's. To fit "
            "normal tissue, give a table of it alone."
        )


def warn_of_shared_patients(joined: JoinedTables, responses: Sequence[str]) -> None:
    layout = joined.layout
    for extra in _giving(joined, responses):
        rows = pd.Index(extra.rows_of(layout))
        if (is_shared := rows.duplicated(keep=False) & (rows >= 0)).any():
            ids = layout.samples[layout.sample_kept][is_shared]
            warn(
                f"{counted(len(ids), 'sample')} share a patient with another ({listed(ids, 4)}), "
                "and so the response too. They count as independent, which makes findings too "
                f"sure. Make each patient one sample with `group={extra.id_header or 'NAME'!r}`."
            )


def follow_up_of(joined: JoinedTables, time: str) -> pd.Series | None:
    """Load the time of last contact, if TCGA's way of a separate time of death is followed."""

    def units(name: str) -> list[str]:
        return re.findall("day|week|month|year", key_of(name))

    if "death" not in key_of(time):
        return None
    names = [name for layout in joined.layouts for name in layout.known_names()]
    names = [name for name in names if re.search("last.*(follow|contact)", key_of(name))]
    names = [name for name in dict.fromkeys(names) if units(name) == units(time) != []]
    columns = joined.take(dict.fromkeys(names, "The time of follow-up"))
    if not (columns := [each for each in columns if pd.api.types.is_numeric_dtype(each)]):
        return None
    latest = np.fmax.reduce([each.to_numpy(float) for each in columns])
    return pd.Series(latest, columns[0].index, name=" or ".join(shown(x.name) for x in columns))
