"""The text that `status` and a dry run return."""

from collections.abc import Iterable
from typing import Self

from copuladask.display import printable


class Status(str):
    """Some lines about an output or a plan.

    Attributes
    ----------
    finished : bool
        Whether the output is whole, with nothing left to do.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"aby"])
    >>> plan = cd.fit(table, "y", dry_run=True)
    >>> plan.finished, "Memory" in plan
    (False, True)
    """

    finished: bool

    def __new__(cls, lines: Iterable[str], finished: bool = False) -> Self:
        text = super().__new__(cls, "\n".join(map(printable, lines)))
        text.finished = finished
        return text

    def __reduce__(self) -> tuple[type[Status], tuple[list[str], bool]]:
        return Status, (self.split("\n"), self.finished)

    def __repr__(self) -> str:
        return str(self)


def nothing_to_do(out: object) -> Status:
    return Status([f"{out} is finished already: there is nothing to do."], finished=True)
