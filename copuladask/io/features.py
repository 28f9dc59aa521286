"""Reading a table, or some of its features."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copuladask.checks import as_names
from copuladask.errors import InputValueError
from copuladask.io.joined import Joined
from copuladask.io.layout import Layout
from copuladask.io.names import folded, listed, suggestion
from copuladask.io.opening import open_layout
from copuladask.io.source import Source
from copuladask.io.table import Table
from copuladask.messages import counted, warn

PathOrUrl = str | os.PathLike[str]


def read_table(
    path: PathOrUrl,
    *,
    samples: str = "auto",
    id_column: str | None = None,
    drop: Iterable[str] = (),
    layer: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a numeric table with the names of its samples and features.

    Parameters
    ----------
    path : str or path
        A file, a Zarr store or an fsspec URL: delimited text (plain or compressed), Excel, Parquet,
        ``.npy``, Zarr, AnnData, 10x, VCF, PLINK 1 or 2, GCT, a GEO series matrix, featureCounts or
        cBioPortal.
    samples : {"auto", "rows", "columns"}
        Where the file has its samples. The choice is in the table's `notes`.
    id_column : str, optional
        The column that names the file's rows, if it is not the first.
    drop : names, optional
        Features to leave out, such as columns of text; or samples.
    layer : str, optional
        The layer of an AnnData to read in place of X, or "raw".
    sheet : str, optional
        The sheet of a workbook to read in place of the largest.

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
    source = Source.of(path).in_layer(layer).in_sheet(sheet)
    return open_layout(source, samples, id_column, as_names(drop)).table()


def load_features(
    path: Any,
    *,
    names: Iterable[str],
    annotations: Iterable[str] = (),
    phenotypes: Any = None,
    samples: str = "auto",
    id_column: str | None = None,
    total: tuple[str, Sequence[str], Callable[[Table], np.ndarray]] | None = None,
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Load the named features, then the named annotations, for every sample; and give notes.

    The columns are spelled and ordered as asked. The file's other columns are ignored. A `total` is
    one more column: its name, some features, and the function that adds up their lazy table.
    """
    annotations = as_names(annotations)
    names = [name for name in as_names(names) if name not in annotations]
    expected = names or (total[1] if total else ())
    joined = Joined(path, phenotypes, samples, id_column, variables=annotations, features=expected)
    layout = joined.layout
    positions = _feature_positions(layout, names)
    ascending, order = np.unique(positions, return_inverse=True)
    ids = layout.samples[layout.sample_kept]
    frame, more = pd.DataFrame(index=ids), {}
    if names:
        values = np.asarray(layout.numbers(ascending, can_drop=False))[:, order]
        frame = pd.DataFrame(values, index=ids, columns=names)
    if total:
        parts = np.sort(_feature_positions(layout, total[1]))
        counts = Table(layout.numbers(parts, can_drop=False), ids, layout.features[parts])
        more[total[0]] = total[2](counts)
    columns = joined.take(dict.fromkeys(annotations, "The covariate"))
    more = dict(zip(annotations, columns, strict=True)) | more
    return pd.concat([frame, pd.DataFrame(more, ids)], axis=1), tuple(layout.notes)


def _feature_positions(layout: Layout, names: Sequence[str]) -> np.ndarray:
    source, available = layout.sheet.source, np.flatnonzero(layout.feature_kept)
    features = layout.features[available]
    found, numbers = features.get_indexer(names), layout.sheet.index_names
    if (found < 0).all() and numbers is not None and numbers.is_unique:
        # The first release named features by these numbers, and so do its models.
        found = numbers[available].get_indexer(names)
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
