"""`convert`: rewrite any table as a Zarr table."""

import os
from collections.abc import Iterable
from typing import Any

from copuladask.api.status import status
from copuladask.engine.cluster import current_runner
from copuladask.engine.progress import progress
from copuladask.io import conversion, plan_conversion
from copuladask.io.files import file_signature
from copuladask.io.source import Codes, DataLike
from copuladask.messages import note
from copuladask.results.status import Status
from copuladask.store.table_store import FORMAT, VERSION
from copuladask.study.inputs import Reading, earlier_output


def convert(
    data: DataLike,
    store: str | os.PathLike[str],
    *,
    drop: Iterable[str] = (),
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
    overwrite: bool = False,
    dry_run: bool = False,
) -> Status:
    """Rewrite a table as Zarr, which is the quickest to read. This is `copuladask convert`.

    Calling again completes a store that is unfinished or damaged.

    Parameters
    ----------
    data : path, DataFrame, AnnData, xarray.DataArray or Table
    store : path
        The folder to write, for `fit` or `read_table` to open.
    drop, samples, id_column, layer, sheet, missing_values
        As for `read_table`.
    overwrite, dry_run
        As for `fit`.

    Returns
    -------
    Status
        What `status` says of the store; for a dry run, the plan.

    Examples
    --------
    >>> import copuladask as cd, pandas as pd, tempfile
    >>> with tempfile.TemporaryDirectory() as store:
    ...     _ = convert(pd.DataFrame({"TP53": [5, 0], "MYC": [1, 7]}, ["s1", "s2"]), store)
    ...     cd.read_table(store)["MYC"].to_dict()
    {'s1': 1, 's2': 7}
    """
    reading = Reading(
        data, None, samples, id_column, drop, layer, sheet=sheet, missing_values=missing_values
    )
    source = reading.source
    how: dict[str, Any] = {"samples": samples, "id_column": reading.id_column, "drop": reading.drop}
    settings = conversion.conversion_settings(source, store, **how)
    record = earlier_output(reading, store, (FORMAT, VERSION), settings, overwrite, dry_run)
    if dry_run:
        return Status(plan_conversion(source, store, **how, overwrite=overwrite))
    if overwrite:
        # A look at the start of the input finds most mistakes while the old output stands.
        plan_conversion(source, store, **how, overwrite=True)
    if not (record and record.finished and record.signature == file_signature(source)):
        # A cluster that can't be had is refused before anything is replaced.
        current_runner()
    with progress("Converting", 100, unit="%") as advance:
        shown = 0

        def report(done: int, total: int) -> None:
            nonlocal shown
            while shown < 100 * done // total:
                shown += 1
                advance()

        notes = conversion.convert(source, store, **how, overwrite=overwrite, progress=report)
    for line in notes:
        note(line)
    return status(store)
