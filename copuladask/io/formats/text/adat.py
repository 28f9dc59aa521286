"""SomaScan's .adat: aptamers described above the table, and samples to its left."""

import numpy as np

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import typed_frame
from copuladask.io.formats.text.dialect import Dialect
from copuladask.io.formats.text.header import Header, cells_of
from copuladask.io.formats.text.lines import Record
from copuladask.io.names import folded, key_of, listed
from copuladask.io.sheet import Sheet
from copuladask.io.source import Source
from copuladask.messages import counted


def is_adat(head: list[Record]) -> bool:
    return any(row[:20].strip('"\0 ').upper() in ("^HEADER", "^TABLE_BEGIN") for _, row in head)


class Adat(Dialect):
    def __init__(self, head: list[Record], source: Source) -> None:
        starts = [at for at, (_, row) in enumerate(head) if row.upper().startswith("^TABLE_BEGIN")]
        rows = [(number, cells_of(row)) for number, row in head[starts[0] + 1 :]] if starts else []
        count = next((at for at, (_, cells) in enumerate(rows) if cells[0]), 0)
        # The column that names these lines is empty in the table.
        gap = next(at for at, cell in enumerate(rows[0][1]) if cell) if count else 0
        self.about = {key_of(cells[gap]): cells[gap + 1 :] for _, cells in rows[:count]}
        keys = list(map(key_of, rows[count][1][:gap])) if count else []
        if "seqid" not in self.about or "sampleid" not in keys:
            raise InputValueError(
                f"{source} starts as SomaScan's .adat, and lacks a table with SeqId and SampleId. "
                "It is cut short, or was saved with other separators than it had."
            )
        line, names = rows[count]
        header = Header([*names[:gap], "", *self.about["seqid"]], line)
        super().__init__(
            header, ("rows", "SomaScan"), keys.index("sampleid"), gap + 1, [*range(gap)]
        )

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        written = {sheet.columns[at]: sheet.written_columns[at] for at in self.kept}
        sheet.annotations = typed_frame(written, sheet.n_rows, 0)
        if symbols := self.about.get("entrezgenesymbol") or self.about.get("target"):
            symbols = [""] * self.reserved + symbols + [""] * len(sheet.columns)
            sheet.feature_annotations = extract_annotations(
                {"symbol": symbols[: len(sheet.columns)]}
            )
        by_key = {key_of(name): np.array(list(map(folded, x))) for name, x in written.items()}
        kinds = by_key.get("sampletype", np.array([]))
        sheet.ignored_rows = np.flatnonzero(~np.isin(kinds, ["sample", ""])).tolist()
        if sheet.ignored_rows:
            sheet.notes.append(
                f"Left out {counted(len(sheet.ignored_rows), 'row')} whose SampleType is "
                f"{listed(np.unique(kinds[sheet.ignored_rows]).tolist())}."
            )
        types = enumerate(map(folded, self.about.get("type", ())), self.reserved)
        if controls := [at for at, kind in types if kind not in ("protein", "")]:
            sheet.ignored += controls
            sheet.notes.append(f"Left out {counted(len(controls), 'aptamer')} of no protein.")
        if flagged := int((np.asarray(by_key.get("rowcheck", [""])) == "flag").sum()):
            sheet.notes.append(f"Kept the rows whose RowCheck is FLAG: {flagged:,}.")
