"""A table with its phenotypes, from which variables are taken by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copuladask.checks import is_pattern
from copuladask.errors import InputValueError
from copuladask.readers.annotations import PEDIGREE
from copuladask.readers.layout import Layout
from copuladask.readers.names import folded, header_kind, listed, matches, shown, suggestion
from copuladask.readers.opening import open_layout
from copuladask.readers.subsets import having
from copuladask.readers.variables import Phenotypes, load_variables
from copuladask.readers.wanted import Wanted, matching


class Joined:
    """The data's layout, and the phenotypes, which are looked in first.

    `variables` are all the names that may be asked for, of which `responses` may be patterns.
    `features` are expected in the data, as are responses that the phenotypes lack.
    """

    def __init__(
        self,
        path: Any,
        phenotypes: Any,
        samples: str,
        id_column: str | None,
        *,
        variables: Sequence[str],
        responses: Sequence[str] = (),
        features: Sequence[str] = (),
        drop: Sequence[str] = (),
    ) -> None:
        names, self.extra = [*responses, *variables], None
        if phenotypes is not None:
            self.extra = Phenotypes(phenotypes, Wanted.of(names, responses), id_column)
        self._dropped = set(map(folded, drop))
        own = [name for name in responses if not self._among_phenotypes(name)]
        self.layout = open_layout(
            path,
            samples,
            id_column,
            drop,
            variables=names,
            features=[*own, *features],
            patterns=list(filter(is_pattern, own)),
            dropped_elsewhere=list(filter(self.extra.layout.has, drop)) if self.extra else (),
            count_known=self.extra.count_known if self.extra else None,
        )
        if self.extra:
            # To predict, a sample needs no phenotypes.
            self.extra.join(self.layout, drop_unmatched=bool(responses))

    def _among_phenotypes(self, name: str) -> bool:
        if self.extra is None:
            return False
        known = self.extra.layout
        return known.has(name) or bool(is_pattern(name) and matching(name, known.known_names()))

    @property
    def layouts(self) -> list[Layout]:
        return [self.extra.layout, self.layout] if self.extra else [self.layout]

    def has(self, name: str) -> bool:
        return any(layout.has(name) for layout in self.layouts)

    def matching(self, pattern: str, others: Sequence[str]) -> list[str]:
        """Give the variables that fit a pattern: among the phenotypes, or else in the data.

        Ids, what was dropped and `others` are passed over.
        """
        passed = {*self._dropped, *map(folded, [*others, *PEDIGREE[:4]])}
        passed |= {folded(self.extra.id_header)} if self.extra else set()
        for layout in self.layouts:
            found = matching(pattern, layout.known_names())
            found = [name for name in found if header_kind(name) not in ("sample", "either")]
            if found := [name for name in found if folded(name) not in passed]:
                return found
        raise InputValueError(f"The response {shown(pattern)} {self.absence(pattern)}")

    def keep_where(self, name: str, values: Sequence[str]) -> None:
        """Keep only the samples that have one of some values of a variable."""
        layout, (column,) = self.layout, self.take({name: "The variable of `where`"})
        kept = having(column, values, "where")
        layout.sample_kept[np.flatnonzero(layout.sample_kept)[~kept]] = False
        layout.notes.append(
            f"Kept the {kept.sum():,} of {len(kept):,} samples whose {shown(column.name)} is "
            f"{' or '.join(map(shown, values[:10]))}{' or another' * (len(values) > 10)}."
        )

    def require(self, roles: dict[str, str]) -> None:
        """Refuse a variable that is nowhere. `roles` has, by name, how a message calls each."""
        for name, role in roles.items():
            if not self.has(name):
                raise InputValueError(f"{role} {shown(name)} {self.absence(name)}")

    def take(self, roles: dict[str, str]) -> list[pd.Series]:
        """Load variables for the kept samples, and take them out of the features."""
        self.require(roles)
        layout, names = self.layout, list(roles)
        copies = {name: layout.find(name) for name in names}
        for positions in copies.values():
            layout.feature_kept[positions] = False
        given = self.extra.variables(layout, names) if self.extra else {}
        found = given | load_variables(layout, [name for name in names if name not in given])
        notes = []
        for name, role in roles.items():
            if (spelling := found[name].name) != name:
                notes.append(f"{role} {shown(name)} is taken to be {shown(spelling)}.")
            if name in given and len(copies[name]):
                notes.append(
                    f"{shown(name)} is taken from the phenotypes, and "
                    f"{listed(layout.features[copies[name]])} of {layout.sheet.source} is left out."
                )
        layout.notes += [line for line in notes if line not in layout.notes]
        ids = layout.samples[layout.sample_kept]
        return [found[name].set_axis(ids) for name in names]

    def absence(self, name: str) -> str:
        """Say where a name was looked for, and what may have been meant."""
        layout, extra = self.layout, self.extra
        source, known = layout.sheet.source, layout.known_names()
        if layout.has_ids and len(matches(name, layout.samples)):
            return f"is a sample of {source} as it was read. Check `samples`."
        if len(matches(name, layout.sheet.columns)):
            return f"is the column of ids in {source}. Name another with `id_column`."
        if extra:
            hint = suggestion(name, extra.layout.known_names()) or suggestion(name, known)
            hint = hint or f" The phenotypes are {listed(extra.layout.known_names(), 8)}."
            return f"is in neither {source} nor {extra.source}.{hint}"
        hint = suggestion(name, known, layout.samples if layout.has_ids else [])
        start = [*map(str, layout.annotations.columns), *known[:8]][: len(known)]
        hint = hint or f" It has {listed(start[:8], 8)}; give other variables with `phenotypes`."
        return f"is not in {source}.{hint}"
