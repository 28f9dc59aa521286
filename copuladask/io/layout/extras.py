"""Leaving out what tools put among the features and samples: counters, sums and descriptions."""

from collections.abc import Collection

import numpy as np

from copuladask.io.layout.exports import annotations_by_key
from copuladask.io.layout.layout import SUMMARIES, Layout
from copuladask.io.names import are_among, describes_features, fullmatches, key_of, listed
from copuladask.messages import counted

# R puts an X before a name that starts with an underscore.
_NOT_FEATURES = {
    "HTSeq's counts of reads given to no gene": (
        "X?__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
        "|no_feature|too_low_aQual|not_aligned|alignment_not_unique"
    ),
    "STAR's counts of reads given to no gene": "N_(unmapped|multimapping|noFeature|ambiguous)",
    "reads given to no taxon or pathway": (
        r"((READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED|UNCLASSIFIED|UNKNOWN)(\|.*)?"
    ),
    "decoys and contaminants": r"(REV__|CON__|DECOY_|(rev|contam)_(sp|tr)\||Cont_[A-Z]\d\w{4}).*",
}
# Illumina's and Affymetrix's columns beside each sample's values.
_OF_QUALITY = (
    r"(?i)(.*[ ._:-])?(detection[ ._-]?(p[ ._-]?val(ue)?s?|p|score|call)|p[ ._-]?val(ue)?s?"
    r"|bead_std(err|ev)|avg_nbeads|narrays|array_stdev|(min|max)_signal|signal_[ab]|abs_call)"
    r"([ ._:-].*)?|(.*[ ._:-])?detection([ ._]*\d*|-.+)"
)


def leave_out_extras(layout: Layout, needed: Collection[str]) -> None:
    """Leave out what is no measurement of the study, but for the features `needed` by name."""
    _leave_out_counters(layout, needed)
    _leave_out_strata(layout, needed)
    _leave_out_last_rows(layout, needed)
    if not layout.in_rows:
        _leave_out_quality(layout)


def _leave_out_strata(layout: Layout, needed: Collection[str]) -> None:
    """HUMAnN and PICRUSt follow each function's total with its parts. A lineage has bars too."""
    names, part = layout.written, r"[^|]+\|(g__[^|]*|s__[^|]*|unclassified)"
    at = np.flatnonzero(fullmatches(part, names) & layout.feature_kept)
    if not len(at := at[~fullmatches("[a-z]__.*", names[at])]):
        return
    has_total = are_among(names[at].str.replace(r"\|.*", "", regex=True), names)
    if len(at := at[has_total & ~layout.features[at].isin(needed)]):
        layout.feature_kept[at] = False
        layout.notes.append(
            f"Left out {counted(len(at), 'feature')} stratified by species, whose totals are kept: "
            f"{listed(names[at], 2)}. To fit those instead, give a table of them alone."
        )


def _leave_out_last_rows(layout: Layout, needed: Collection[str]) -> None:
    names = layout.samples if layout.in_rows else layout.features
    kept = layout.sample_kept if layout.in_rows else layout.feature_kept
    for at in np.flatnonzero(kept)[:0:-1]:
        if names[at].casefold() not in SUMMARIES or names[at] in needed:
            break
        kept[at] = False
        layout.notes.append(f"Left out the row {names[at]!r}, which sums up those above it.")


def _leave_out_quality(layout: Layout) -> None:
    names = layout.samples
    found = fullmatches(_OF_QUALITY, names) & layout.sample_kept
    if (is_beta := fullmatches("(?i).*avg_beta.*", names)).any():
        found |= fullmatches("(?i).*intensity.*", names) & ~is_beta & layout.sample_kept
    if found.any():
        layout.sample_kept &= ~found
        layout.notes.append(
            f"Left out {counted(int(found.sum()), 'column')} of detection p-values or other "
            f"measures of quality: {listed(names[found], 3)}."
        )


def _leave_out_counters(layout: Layout, needed: Collection[str]) -> None:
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
        own = layout.feature_annotations
        layout.feature_annotations = known if own is None else known.assign(**own)
