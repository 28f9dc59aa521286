"""The data joined to its tables of phenotypes, from which variables are taken by name."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import filterfalse

import numpy as np
import pandas as pd

from copuladask.checks import is_pattern
from copuladask.errors import InputValueError
from copuladask.io.layout.layout import Layout
from copuladask.io.layout.orientation import CountKnown
from copuladask.io.layout.plink import PEDIGREE
from copuladask.io.names import (
    NameFilter,
    folded,
    header_kind,
    listed,
    matches,
    matching,
    shown,
    suggestion,
    text_index,
)
from copuladask.io.phenotypes.subsets import having
from copuladask.io.phenotypes.table import Phenotypes, own_links
from copuladask.io.phenotypes.variables import load_variables, merge_letter_cases
from copuladask.io.reading import open_layout
from copuladask.io.source import DataLike, Source, TableLike

# How a message calls a variable.
RESPONSE, COVARIATE = "The response", "The covariate"


class JoinedTables:
    """The data's layout, and the tables of phenotypes, which are looked in first.

    `variables` and `responses` are all the names that may be asked for. The responses may be
    patterns, as may those of the variables that are `covariates`.
    `sought` are patterns for variables that are wanted only if they exist.
    `features` are expected in the data, as are responses that the phenotypes lack.
    `count_known` counts the samples' ids among some names, if there are no phenotypes to do so.
    """

    def __init__(
        self,
        path: DataLike | Source,
        phenotypes: TableLike | Sequence[TableLike] | None,
        samples: str,
        id_column: str | None,
        *,
        variables: Sequence[str],
        responses: Sequence[str] = (),
        covariates: Sequence[str] = (),
        features: Sequence[str] = (),
        drop: Sequence[str] = (),
        sought: Sequence[str] = (),
        count_known: CountKnown | None = None,
    ) -> None:
        names, self.phenotypes = [*responses, *variables], []
        tables = phenotypes if isinstance(phenotypes, list | tuple) else [phenotypes]
        for number, table in enumerate(() if phenotypes is None else tables, 1):
            role = " of phenotypes" + f" (number {number})" * (len(tables) > 1)
            source = Source.of_data(table, role).with_missing(Source.of_data(path).missing)
            wanted = NameFilter.of(names, [*responses, *covariates, *sought])
            self.phenotypes.append(Phenotypes(source, wanted, id_column))
        self.dropped, self._is_fit = set(map(folded, drop)), bool(responses)
        own = [name for name in responses if not self._among_phenotypes(name)]
        patterns = [name for name in covariates if is_pattern(name)]
        self.layout = open_layout(
            path,
            samples,
            id_column,
            drop,
            variables=names,
            features=[*own, *features],
            patterns=[*filter(is_pattern, own), *filterfalse(self._among_phenotypes, patterns)],
            dropped_elsewhere=list(filter(self._among_phenotypes, drop)),
            ids_elsewhere=any(extra.has_id_column() for extra in self.phenotypes),
            count_known=self._count_known if self.phenotypes else count_known,
        )
        self._join(responses, variables, list(filterfalse(self.has, patterns)))

    def _join(
        self, responses: Sequence[str], variables: Sequence[str], patterns: Sequence[str]
    ) -> None:
        """To be fitted, a sample needs a row wherever covariates are, and one with a response."""
        needed, offered, layout = [], [], self.layout
        ids, links = (
            layout.samples[layout.sample_kept],
            own_links(layout) if self.phenotypes else [],
        )
        # A table of patients comes after the table of samples that links to it.
        for extra in sorted(self.phenotypes, key=partial(self._count_lacking, ids)):
            known = extra.layout
            is_needed = len(self.phenotypes) == 1 or any(map(known.has, variables))
            fitting = (name for each in patterns for name in matching(each, known.known_names()))
            is_needed = is_needed or any(
                not any(matching(each, [name]) for each in responses)
                for name in self._usable(fitting, responses)
            )
            has_response = any(known.has(r) or matching(r, known.known_names()) for r in responses)
            have_rows = extra.join(layout, self._is_fit and (is_needed or has_response), links)
            links += extra.links(layout) if len(self.phenotypes) > 1 else []
            needed += [have_rows] * is_needed
            offered += [have_rows] * has_response
        # To predict, a sample needs no phenotypes.
        if self._is_fit and (needed or offered):
            self.layout.sample_kept &= np.all(needed, axis=0) & (
                not offered or np.any(offered, axis=0)
            )
            if not self.layout.sample_kept.any():
                raise InputValueError(
                    f"No sample has a row in each of {self._sources(' and ')}. A sample needs its "
                    "response and its covariates; put files that add samples into one."
                )

    def _count_lacking(self, ids: pd.Index, extra: Phenotypes) -> int:
        return len(ids) - extra.count_known(ids, True) if len(self.phenotypes) > 1 else 0

    def is_declared_categorical(self, name: str) -> bool:
        """Whether a variable is an annotation of unordered categories, be they numbers or not."""
        layout = next((each for each in self.layouts if each.has(name)), self.layout)
        kinds = layout.annotations.dtypes.iloc[matches(name, text_index(layout.annotations))]
        return any(isinstance(kind, pd.CategoricalDtype) and not kind.ordered for kind in kinds)

    def _count_known(self, names: pd.Index, loosely: bool) -> int:
        return max(extra.count_known(names, loosely) for extra in self.phenotypes)

    def _sources(self, word: str) -> str:
        return word.join(str(extra.source) for extra in self.phenotypes)

    def _phenotype_names(self) -> list[str]:
        names = (name for extra in self.phenotypes for name in extra.layout.known_names())
        return list(dict.fromkeys(names))

    def _among_phenotypes(self, name: str) -> bool:
        if any(extra.layout.has(name) for extra in self.phenotypes):
            return True
        return bool(is_pattern(name) and matching(name, self._phenotype_names()))

    @property
    def layouts(self) -> list[Layout]:
        return [*(extra.layout for extra in self.phenotypes), self.layout]

    def varying_names(self) -> list[str]:
        """List the variables, but for annotations with one value, such as GEO's own "status"."""
        frames = [layout.annotations.astype(str) for layout in self.layouts]
        flat = {name for frame in frames for name, cells in frame.items() if cells.nunique() < 2}
        return [name for each in self.layouts for name in each.known_names() if name not in flat]

    def has(self, name: str) -> bool:
        return any(layout.has(name) for layout in self.layouts)

    def matching(self, pattern: str, others: Sequence[str], role: str) -> list[str]:
        """The variables that fit a pattern: among the phenotypes, or else in the data.

        Ids, what was dropped and `others` are passed over.
        """
        passed, ids = [], [extra.id_header for extra in self.phenotypes]
        for names in (self._phenotype_names, self.layout.known_names):
            passed += (fitting := matching(pattern, names()))
            if found := self._usable(fitting, [*others, *ids]):
                return found
        if passed:
            raise InputValueError(
                f"{role} {shown(pattern)} fits only {listed(passed)}, and a pattern passes over "
                "ids, dropped names and variables that have another use. Give exact names."
            )
        raise InputValueError(f"{role} {shown(pattern)} {self.absence(pattern)}")

    def others(self, named: Sequence[str]) -> list[str]:
        """All the variables of the phenotypes, but for ids and those `named`."""
        ids = [extra.id_header for extra in self.phenotypes]
        return self._usable(self._phenotype_names(), [*named, *ids])

    def _usable(self, names: Iterable[str], others: Sequence[str]) -> list[str]:
        passed = {*self.dropped, *map(folded, [*others, *PEDIGREE[:4]])}
        names = (name for name in names if header_kind(name) not in ("sample", "either"))
        return [name for name in names if folded(name) not in passed]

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
        given = self._from_phenotypes(names, [name for name in names if roles[name] == RESPONSE])
        found = given | load_variables(layout, [name for name in names if name not in given])
        if self._is_fit:
            # In predicting, the levels of the fit say which labels are one.
            found = {name: merge_letter_cases(column) for name, column in found.items()}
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

    def _from_phenotypes(self, names: list[str], responses: list[str]) -> dict[str, pd.Series]:
        """Load variables from whichever tables have them. Two that have one must agree."""
        given: dict[str, pd.Series] = {}
        for extra in self.phenotypes:
            for name, column in extra.variables(self.layout, names, responses).items():
                if (first := given.setdefault(name, column)) is column:
                    continue
                differs = (first.astype(object) != column.astype(object)) & first.notna()
                if len(rows := np.flatnonzero(differs & column.notna())):
                    sample = self.layout.samples[self.layout.sample_kept][rows[0]]
                    earlier = next(each for each in self.phenotypes if each.layout.has(name))
                    raise InputValueError(
                        f"{shown(name)} is in both {earlier.source} and {extra.source}, which "
                        f"differ: sample {shown(sample)} has {shown(first[rows[0]])} and "
                        f"{shown(column[rows[0]])}. Rename it in one of them."
                    )
                if first.dtype == column.dtype or {first.dtype.kind, column.dtype.kind} <= {*"iuf"}:
                    given[name] = first.fillna(column)
        return given

    def absence(self, name: str) -> str:
        """The end of an error message: where a name was looked for, and what may be meant."""
        layout = self.layout
        source, known = layout.sheet.source, layout.known_names()
        if layout.has_ids and len(matches(name, layout.samples)):
            return f"is a sample of {source} as it was read. Check `samples`."
        if len(matches(name, layout.sheet.columns)):
            return f"is the column of ids in {source}. Name another with `id_column`."
        if self.phenotypes:
            hint = suggestion(name, self._phenotype_names()) or suggestion(name, known)
            hint = hint or f" The phenotypes are {listed(self._phenotype_names(), 8)}."
            return f"is in neither {source} nor {self._sources(' nor ')}.{hint}"
        hint = suggestion(name, known, layout.samples if layout.has_ids else [])
        start = [*map(str, layout.annotations.columns), *known[:8]][: len(known)]
        hint = hint or f" It has {listed(start[:8], 8)}; give other variables with `phenotypes`."
        return f"is not in {source}.{hint}"
