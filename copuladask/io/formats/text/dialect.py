"""What a format built on delimited text may do otherwise than a plain table."""

from dataclasses import dataclass, field

from copuladask.io.formats.text.header import Header
from copuladask.io.sheet import Sheet


@dataclass
class Dialect:
    """A plain table, or one whose first columns the format reserves.

    `reserved` columns hold no values; `ids` is the one of them that names the rows, and `kept`
    are those that `finish` needs as written.
    """

    header: Header
    side: tuple[str, str] | None = None
    ids: int | None = None
    reserved: int = 0
    kept: list[int] = field(default_factory=list)

    def is_end(self, record: str) -> bool:
        return False

    def recoded(self, number: int, record: str) -> str:
        """Rewrite the format's own codes in a row as numbers."""
        return record

    def finish(self, sheet: Sheet, ends_in_newline: bool) -> None:
        """Check the whole table against what the format declares, and annotate it."""
