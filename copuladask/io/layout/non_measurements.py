"""Leaving out what tools put among the measurements: summary counts, decoys and descriptions."""

from collections.abc import Collection

import numpy as np

from copuladask.io.layout.exports import annotations_by_key
from copuladask.io.layout.layout import Layout
from copuladask.io.names import describes_features, fullmatches, key_of, listed
from copuladask.messages import counted

# R puts an X before a name that starts with an underscore.
_NOT_FEATURES = {
    "HTSeq's counts of reads given to no gene": (
        "X?__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
        "|no_feature|too_low_aQual|not_aligned|alignment_not_unique"
    ),
    "STAR's counts of reads given to no gene": "N_(unmapped|multimapping|noFeature|ambiguous)",
    "reads given to no taxon or pathway": r"(UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED)(\|.*)?",
    "decoys and contaminants": r"(REV__|CON__|DECOY_|(rev|contam)_(sp|tr)\||Cont_[A-Z]\d\w{4}).*",
}


def leave_out_counters(layout: Layout, needed: Collection[str]) -> None:
    """Leave out the features that tools add to a table, but for those `needed` by name."""
    suspects = fullmatches("|".join([*_NOT_FEATURES.values(), "ambiguous"]), layout.written)
    positions = np.flatnonzero(suspects & layout.feature_kept)
    positions = positions[~layout.features[positions].isin(needed)]
    names = layout.written[positions]
    for what, pattern in _NOT_FEATURES.items():
        found = fullmatches(pattern, names)
        if "no_feature" in names[found]:
            # Old releases of HTSeq wrote no underscores, and alone this could be any variable.
            found |= names == "ambiguous"
        if found.any():
            layout.feature_kept[positions[found]] = False
            layout.notes.append(
                f"Left out {counted(int(found.sum()), 'feature')}, as {what}: "
                f"{listed(names[found])}."
            )


def leave_out_descriptions(layout: Layout) -> None:
    """Where features are rows, take the columns that describe them out of the samples."""
    sheet = layout.sheet
    found = [at for at in sheet.written_columns if describes_features(sheet.columns[at])]
    if layout.in_rows or not (found := sorted(at for at in found if layout.sample_kept[at])):
        return
    layout.sample_kept[found] = False
    layout.notes.append(
        f"Left out the columns that describe features: {listed(sheet.columns[found], 10)}."
    )
    known = annotations_by_key({key_of(sheet.columns[i]): sheet.written_columns[i] for i in found})
    if known is not None:
        layout.feature_annotations = (
            known
            if layout.feature_annotations is None
            else known.assign(**layout.feature_annotations)
        )
