"""What 10x's two formats share: how their features are named and described."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from copuladask.io.described import describe
from copuladask.io.names import shown, text_index
from copuladask.io.sheet import Sheet, matrix_sheet
from copuladask.io.source import Source


def cell_sheet(
    source: Source, values: Any, barcodes: Sequence[str], features: Mapping[str, Sequence[str]]
) -> Sheet:
    """Wrap cells by features, which have an `id`, and may have a `symbol`, a `type` and a place."""
    ids = features["id"]
    names = [symbol or id_ for symbol, id_ in zip(features.get("symbol", ids), ids, strict=True)]
    sheet = matrix_sheet(source, values, text_index(barcodes), text_index(names), "10x")
    sheet.described = describe(features)
    if len(kinds := Counter(features.get("type", ()))) > 1:
        counts = ", ".join(f"{count:,} of {shown(kind)}" for kind, count in kinds.items())
        sheet.notes.append(f"Features of every type in {source} are read: {counts}.")
    return sheet
