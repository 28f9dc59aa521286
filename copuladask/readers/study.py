"""Reading a table, alone or with its response and covariates."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copuladask.checks import as_names
from copuladask.errors import InputValueError
from copuladask.messages import counted, warn
from copuladask.readers.layout import Layout
from copuladask.readers.names import folded, listed, matches, shown, suggestion
from copuladask.readers.opening import open_layout
from copuladask.readers.source import Source
from copuladask.readers.table import Table
from copuladask.readers.variables import Phenotypes, load_variables

PathOrUrl = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Study:
    """What a regression needs, all for the same samples in the data's order.

    Attributes
    ----------
    table : Table
        The features, without the response or the covariates.
    response : pandas.Series
        Numbers, text as written, or ordered categories; NaN where missing.
    covariates : pandas.DataFrame
        Columns of the same kinds.
    notes : tuple of str
        The orientation, the ids, and what didn't match or was dropped.
    places : dict
        For each covariate that was a column of the data, its place among the features: between
        the positions of its neighbours.
    categories : dict
        The order of each feature whose numbers are the codes of categories, by position.
    """

    table: Table
    response: pd.Series
    covariates: pd.DataFrame
    notes: tuple[str, ...]
    places: dict[str, float]
    categories: dict[int, list[str]]


def read_table(
    path: PathOrUrl,
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
) -> Table:
    """Read a numeric table with the names of its samples and features.

    Parameters
    ----------
    path : str or path
        A file, a Zarr store or an fsspec URL: delimited text (plain or compressed), Excel, Parquet,
        ``.npy``, Zarr, AnnData, PLINK, GCT, a GEO series matrix, featureCounts or cBioPortal.
    samples : {"auto", "rows", "columns"}
        Where the file has its samples. The choice is in the table's `notes`.
    id_column : str, optional
        The column that names the file's rows, if it is not the first.
    drop : names, optional
        Features to leave out, such as columns of text; or samples.

    Returns
    -------
    Table
        With samples in rows. Its values are a NumPy array for small text files and workbooks,
        and otherwise a lazy Dask array.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "counts.csv")
    ...     _ = path.write_text("gene,s1,s2,s3\\nTP53,5,0,2\\nMYC,1,7,4\\n")
    ...     table = read_table(path)
    >>> table.to_pandas()
        TP53  MYC
    s1     5    1
    s2     0    7
    s3     2    4
    """
    return open_layout(Source.of(path), samples, id_column, as_names(drop)).table()


def load_study(
    path: Any,
    *,
    response: str,
    phenotypes: Any = None,
    drop: Iterable[str] = (),
    covariates: Iterable[str] = (),
    samples: str = "auto",
    id_column: str | None = None,
) -> Study:
    """Read a table, and take the response and covariates from it or from `phenotypes`.

    Samples with no row in `phenotypes` are left out. Those whose response is missing stay.
    """
    response, covariates, drop = str(response), as_names(covariates), as_names(drop)
    names = [response, *covariates]
    if both := [name for name in names if name in drop]:
        raise InputValueError(f"{shown(both[0])} is both used and named by `drop`. Choose one.")
    extra = None if phenotypes is None else Phenotypes(phenotypes, names, id_column)
    layout = open_layout(
        path,
        samples,
        id_column,
        drop,
        variables=names,
        features=[] if extra and response in extra.variables else [response],
        count_known=extra.count_known if extra else None,
    )
    roles = {**dict.fromkeys(covariates, "The covariate"), response: "The response"}
    positions = [layout.find(name) for name in covariates]
    columns = _gather(layout, extra, names, roles, drop_unmatched=True)
    spellings = pd.Index([column.name for column in columns])
    if not spellings.is_unique:
        raise InputValueError(
            f"{shown(spellings[spellings.duplicated()][0])} is named twice among the response and "
            "the covariates. Name it once."
        )
    if columns[0].isna().all():
        remedy = "Choose another with `response`, or give the values with `phenotypes`."
        raise InputValueError(
            f"The response {shown(response)} is missing for every sample. {remedy}"
        )
    table = layout.table()
    frame = pd.DataFrame({column.name: column for column in columns[1:]}, index=table.samples)
    places = {
        str(name): layout.feature_kept[: found[0]].sum() - 1 / (2 + found[0])
        for name, found in zip(frame, positions, strict=True)
        if len(found)
    }
    categories = {
        int(layout.feature_kept[:at].sum()): list(map(str, order))
        for at, order in layout.sheet.orders.items()
        if layout.in_rows and layout.feature_kept[at]
    }
    return Study(table, columns[0], frame, table.notes, places, categories)


def load_features(
    path: Any,
    *,
    names: Iterable[str],
    annotations: Iterable[str] = (),
    phenotypes: Any = None,
    samples: str = "auto",
    id_column: str | None = None,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Load the named features, then the named annotations, for every sample; and give notes.

    The columns are spelled and ordered as asked. The file's other columns are ignored.
    """
    annotations = as_names(annotations)
    names = [name for name in as_names(names) if name not in annotations]
    extra = None if phenotypes is None else Phenotypes(phenotypes, annotations, id_column)
    layout = open_layout(
        path,
        samples,
        id_column,
        variables=annotations,
        features=names,
        count_known=extra.count_known if extra else None,
    )
    positions = _feature_positions(layout, names)
    ascending, order = np.unique(positions, return_inverse=True)
    ids = layout.samples[layout.sample_kept]
    frame = pd.DataFrame(index=ids)
    if names:
        values = np.asarray(layout.numbers(ascending, can_drop=False))[:, order]
        frame = pd.DataFrame(values, index=ids, columns=names)
    roles = dict.fromkeys(annotations, "The covariate")
    columns = _gather(layout, extra, annotations, roles, drop_unmatched=False)
    frame = pd.concat(
        [frame, pd.DataFrame(dict(zip(annotations, columns, strict=True)), ids)], axis=1
    )
    return frame, tuple(layout.notes)


def _feature_positions(layout: Layout, names: Sequence[str]) -> np.ndarray:
    source, available = layout.sheet.source, np.flatnonzero(layout.feature_kept)
    features = layout.features[available]
    found = features.get_indexer(names)
    if (found < 0).any():
        keys = pd.Index([folded(name) for name in features])
        sole = np.flatnonzero(~keys.duplicated(keep=False) & ~features.isin(names))
        others = dict(zip(keys[sole], sole, strict=True))
        respelled = [names[i] for i in np.flatnonzero(found < 0).tolist()]
        found[found < 0] = [others.get(folded(name), -1) for name in respelled]
        if lacking := [names[i] for i in np.flatnonzero(found < 0).tolist()]:
            raise InputValueError(
                f"{source} lacks {len(lacking):,} of the {counted(len(names), 'feature')} needed: "
                f"{listed(lacking, 20)}.{suggestion(lacking[0], features) or ' Check `samples`.'}"
            )
        warn(f"{source} has these features only in another letter case: {listed(respelled)}.")
    return available[found]


def _gather(
    layout: Layout,
    extra: Phenotypes | None,
    names: Sequence[str],
    roles: dict[str, str],
    drop_unmatched: bool,
) -> list[pd.Series]:
    """Load variables, from the phenotypes first, and take them out of the features."""
    source = layout.sheet.source
    given = extra.join(layout, drop_unmatched) if extra else {}
    found = given | load_variables(layout, [name for name in names if name not in given])
    for name in names:
        if name not in found:
            raise InputValueError(f"{roles[name]} {shown(name)} {_absence(layout, extra, name)}")
        spelling: Any = found[name].name
        if spelling != name:
            layout.notes.append(f"{roles[name]} {shown(name)} is taken to be {shown(spelling)}.")
        copies = layout.find(name)
        if name in given and len(copies):
            layout.notes.append(
                f"{shown(name)} is taken from the phenotypes, and "
                f"{listed(layout.features[copies])} of {source} is left out."
            )
        layout.feature_kept[copies] = False
    return [found[name].set_axis(layout.samples[layout.sample_kept]) for name in names]


def _absence(layout: Layout, extra: Phenotypes | None, name: str) -> str:
    """Say where a name was looked for, and what may have been meant."""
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
