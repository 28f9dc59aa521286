"""Genotypes written in letters: HapMap's and R/qtl's."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import zip_longest

from copuladask.errors import InputValueError
from copuladask.io.annotations import extract_annotations
from copuladask.io.cells import MISSING, is_value, typed_frame
from copuladask.io.formats.text.dialect import Dialect
from copuladask.io.formats.text.header import Header, cells_of, is_blank, is_comment
from copuladask.io.formats.text.lines import JOINT, Record
from copuladask.io.layout.plink import variant_names
from copuladask.io.names import header_kind, key_of, leading_counters, listed, shown
from copuladask.io.sheet import Sheet
from copuladask.io.source import Source
from copuladask.messages import counted

_HAPMAP_COLUMNS = 11
# IUPAC's letters for a heterozygote, and TASSEL's for one of an insertion.
_MIXED = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}
# A title may stand above the header.
_FIRST_LINES = 10


def _hapmap_line(head: list[Record]) -> Record | None:
    for number, record in head[:_FIRST_LINES]:
        names = cells_of(record, 8)
        keys = " ".join(map(key_of, names[leading_counters(names) :]))
        if re.match(r"\w* alleles chr\w* pos\w* strand", keys):
            return number, record
    return None


def is_hapmap(head: list[Record]) -> bool:
    return _hapmap_line(head) is not None


@cache
def _pair(cell: str) -> str | None:
    """A call's two alleles; "" if it is missing, and None if it is no call."""
    call = re.sub(r"[/|:\s]", "", cell.upper())
    if (cell.strip() in MISSING and call != "--") or "N" in call or call in ("00", "XX", "X"):
        return ""
    call = _MIXED.get(call, call * 2) if len(call) == 1 else call
    return call if re.fullmatch("[ACGTID+-]{2}", call) else None


class HapMap(Dialect):
    """A feature is the count of the second of a variant's `alleles`."""

    def __init__(self, head: list[Record], source: Source) -> None:
        line, record = _hapmap_line(head) or head[0]
        names, self.source = cells_of(record), source
        self.first = first = leading_counters(names)
        header, kept = Header(names, line), [*range(first, first + 4)]
        super().__init__(header, ("columns", "HapMap"), first, first + _HAPMAP_COLUMNS, kept)

    def recoded(self, number: int, record: str) -> str:
        cells = record.split(JOINT)
        calls, stated = cells[self.reserved :], cells[self.first + 1].strip().upper()
        tally = Counter(calls)
        pairs = {call: _pair(call) for call in tally}
        alleles = [] if stated in MISSING else re.findall("[ACGTID+-]", stated)
        if "-" not in alleles:
            pairs = {call: "" if pair == "--" else pair for call, pair in pairs.items()}
        seen = Counter("".join((pairs[call] or "") * count for call, count in tally.items()))
        if len(alleles) < 2:
            alleles += sorted(seen.keys() - {*alleles}, key=lambda each: (-seen[each], each))
        if wrong := [call for call, x in pairs.items() if x is None or not {*x} <= {*alleles}]:
            raise InputValueError(
                f"Line {number} of {self.source} has the call {shown(wrong[0])}, which does not "
                f"fit its alleles, {shown(stated)}. HapMap's calls are like AG, or R, and NN if "
                "missing."
            )
        other, effect = [*alleles, ".", "."][:2]
        counts = {call: str(pair.count(effect)) if pair else "" for call, pair in pairs.items()}
        cells[self.first + 1] = f"{other}/{effect}/{''.join(alleles[2:])}"
        return JOINT.join([*cells[: self.reserved], *map(counts.__getitem__, calls)])

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        ids, alleles, chromosomes, positions = (sheet.written_columns[at] for at in self.kept)
        ids[:] = variant_names(ids, chromosomes, positions, sheet.notes)
        others, effects, more = zip(*(each.split("/") for each in alleles), strict=True)
        about = {"chromosome": chromosomes, "position": positions}
        about |= {"effect_allele": list(effects), "other_allele": list(others)}
        sheet.feature_annotations, sheet.is_genotypes = extract_annotations(about), True
        sheet.notes.append("Genotypes count the second of each variant's alleles.")
        if several := sum(map(bool, more)):
            sheet.notes.append(f"In {counted(several, 'variant')}, a third counts as the first.")


def _letters(cells: Iterable[str]) -> set[str]:
    return {cell.upper() for cell in cells} - MISSING - {"-"}


def _are_calls(calls: set[str]) -> bool:
    return 0 < len(calls) <= 6 and all(re.fullmatch("(NOT )?[A-Z]{1,2}", x) for x in calls)


def _cross_line(head: list[Record]) -> int | None:
    """The place of the header, under which only the markers have a chromosome."""
    for at, (_, record) in enumerate(head[1:_FIRST_LINES]):
        if not record.lstrip(" ").startswith(JOINT):
            continue
        names, cells = cells_of(head[at][1]), cells_of(record)
        first = next(at for at, cell in enumerate([*cells, "end"]) if cell)
        rows = (cells_of(row)[first:] for _, row in head[at + 3 : at + 23])
        is_whole = len(names) == len(cells) and all(
            x for x, y in zip(cells[first:], names[first:], strict=True) if y
        )
        return (
            at
            if is_whole and names[0] and _are_calls(_letters(x for row in rows for x in row))
            else None
        )
    return None


def is_cross(head: list[Record]) -> bool:
    return _cross_line(head) is not None


def is_rotated_cross(head: list[Record]) -> bool:
    """Whether it is R/qtl's csvr, whose first rows are phenotypes, and so have no chromosome."""
    head = [(number, record) for number, record in head if not is_blank(record)]
    if len(head) < 3 or cells_of(head[0][1], 2)[1:] != [""] or is_comment(head[0][1]):
        return False
    return is_cross(list(rotated((n, JOINT.join(cells_of(row, 25))) for n, row in head)))


def rotated(records: Iterable[Record]) -> Iterator[Record]:
    rows = [cells_of(record) for _, record in records if not is_blank(record)]
    return enumerate(map(JOINT.join, zip_longest(*rows, fillvalue="")), 1)


class Cross(Dialect):
    """R/qtl's csv: phenotypes and then markers, with rows of chromosomes and of positions."""

    def __init__(self, head: list[Record], source: Source) -> None:
        head, self.source = head[_cross_line(head) :], source
        names, self.chromosomes, third = (cells_of(record) for _, record in head[:3])
        first = next(at for at, cell in enumerate(self.chromosomes) if cell)
        has_positions = not any(third[:first]) and all(map(is_value, third[first:]))
        self.positions = third if has_positions else []
        rows = [cells_of(record)[first:] for _, record in head[2 + has_positions :]]
        self.alleles, self.counts = self._coding(_letters(x for row in rows for x in row))
        self.n_partial = 0
        ids = [at for at in range(first) if header_kind(names[at]) in ("sample", "either")]
        header = Header(names, head[1 + has_positions][0])
        super().__init__(header, ("rows", "R/qtl"), ids[0] if ids else None, first, [*range(first)])

    def _coding(self, calls: set[str]) -> tuple[list[str], dict[str, str]]:
        """The two alleles, and each call's count of the second."""
        if (calls <= {*"AHBCD"} and "A" in calls) or calls <= {*"HB"}:
            return ["A", "B"], {"A": "0", "H": "1", "B": "2", "C": "NA", "D": "NA"}
        # The founders' own letters, as in BB, BS and SS, or B, H and D.
        whole = [call for call in calls if not call.startswith("NOT") and call != "H"]
        if len(letters := sorted({*"".join(whole)})) != 2:
            raise InputValueError(
                f"{self.source} is R/qtl's, and its genotypes ({listed(sorted(calls), 6)}) are not "
                "those of two founders. Write them as A, H and B."
            )
        a, b = letters
        counts = {a: "0", a + a: "0", a + b: "1", b + a: "1", "H": "1", b: "2", b + b: "2"}
        return letters, counts | dict.fromkeys([f"NOT {a}{a}", f"NOT {b}{b}"], "NA")

    def recoded(self, number: int, record: str) -> str:
        cells = ["" if cell == "-" else cell for cell in cells_of(record)]
        calls = cells[self.reserved :]
        counts = [self.counts.get(call.upper(), call) for call in calls]
        self.n_partial += counts.count("NA") - calls.count("NA")
        return JOINT.join([*cells[: self.reserved], *counts])

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        written = {sheet.columns[at]: sheet.written_columns[at] for at in self.kept}
        sheet.annotations, (a, b) = typed_frame(written, sheet.n_rows, 0), self.alleles
        width = len(self.chromosomes)
        about = {"chromosome": self.chromosomes, "effect_allele": [b] * width}
        about["other_allele"] = [a] * width
        if self.positions:
            about["position"] = [cell.replace(",", ".") for cell in self.positions]
        sheet.feature_annotations, sheet.is_genotypes = extract_annotations(about), True
        sheet.notes.append(
            f"Genotypes count the allele {b}, and any positions are in cM. The columns before the "
            f"markers are phenotypes: {listed(list(written))}."
        )
        if self.n_partial:
            sheet.notes.append(
                f"{counted(self.n_partial, 'call')} of a dominant marker, such as C or D, "
                "tell no count, and are missing."
            )
