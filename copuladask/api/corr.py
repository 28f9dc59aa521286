"""`corr`: write the matrix of tau or of latent correlations to a Zarr store."""

import os
from collections.abc import Iterable
from contextlib import nullcontext
from functools import cache

from copuladask.api.status import status
from copuladask.checks import one_of
from copuladask.engine.cluster import current_runner
from copuladask.engine.on_demand import supplied_by
from copuladask.engine.raw import RawTable
from copuladask.errors import InputValueError
from copuladask.io.source import Codes, DataLike
from copuladask.measures import AUTO, as_name
from copuladask.measures.base import Pairwise
from copuladask.measures.kendall.tau import Tau
from copuladask.messages import counted, note, warn
from copuladask.methods import matrices
from copuladask.results.status import Status, nothing_to_do
from copuladask.store.matrix_store import FORMAT, VERSION
from copuladask.store.output import local_path
from copuladask.study.inputs import Reading, earlier_output


def corr(
    data: DataLike,
    out: str | os.PathLike[str],
    *,
    kind: str = "tau",
    correlation: str = "kendall",
    ties: str | None = None,
    drop: Iterable[str] = (),
    samples: str = "auto",
    id_column: str | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    missing_values: Codes = (),
    overwrite: bool = False,
    dry_run: bool = False,
) -> Status:
    """Write the correlations of all pairs of features. This is `copuladask corr`.

    For a matrix in memory, or one table against another, use `kendall_tau` or
    `latent_correlation`.

    Parameters
    ----------
    data, drop, samples, id_column, layer, sheet, missing_values, overwrite, dry_run
        As for `fit`.
    out : path
        The Zarr group to write. Calling again does only what is missing.
    kind : {"tau", "latent"}
        Kendall's tau-b, or the latent correlation.
    correlation, ties
        With ``kind="latent"``, as for `latent_correlation`.

    Returns
    -------
    Status
        What `status` says of the store; for a dry run, the plan.

    Examples
    --------
    >>> import pandas as pd, tempfile, zarr
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = corr(pd.DataFrame({"a": [1, 2, 3], "b": [3, 2, 1]}), out)
    ...     float(zarr.open_group(out)["matrix"][0, 1])
    -1.0
    """
    reading = Reading(
        data, None, samples, id_column, drop, layer, sheet=sheet, missing_values=missing_values
    )
    asked = as_name(correlation, ties)
    folder, table = local_path(out), cache(lambda: _read(reading))
    measure: Pairwise = Tau("b")
    if one_of("kind", kind, ("tau", "latent")) == "latent":
        # Only the automatic choice needs the table, and a dry run makes it without the cluster.
        with supplied_by(None) if dry_run else nullcontext():
            source = table() if asked == AUTO else None
            measure = matrices.measure_for(asked, source, resumed=None if overwrite else out)
    elif correlation != "kendall":
        raise InputValueError(f"`correlation={correlation!r}` needs `kind='latent'`.")
    record = earlier_output(reading, out, (FORMAT, VERSION), measure.settings, overwrite, dry_run)
    signature = reading.signature()
    if kind == "tau" and ties == "latent":
        warn("`ties` has no effect on Kendall's tau. Add `kind='latent'` for latent correlations.")
    if record and signature and signature == record.signature and matrices.is_finished(folder):
        if dry_run:
            return nothing_to_do(out)
        note(f"{out} is finished already.")
        return status(out)
    runner = current_runner()
    if dry_run:
        store = matrices.planned_store(
            runner, table(), None, folder, record.details if record else {}
        )
        lines = matrices.matrix_cost(runner, table(), measure, store).lines(runner, folder)
        return Status([*lines, *(matrices.describe_store(folder) if record else ())])

    def was_touched() -> bool:
        return reading.signature() != signature

    matrices.to_store(table(), None, measure, folder, overwrite, signature, was_touched)
    return status(out)


def _read(reading: Reading) -> RawTable:
    from copuladask.io.reading import open_layout

    table = open_layout(
        reading.source, reading.samples, reading.id_column, list(reading.drop)
    ).table()
    n, p = table.shape
    if n < 2:
        raise InputValueError(
            f"A correlation needs at least 2 samples, and {reading.source} has {n}."
        )
    for line in (*table.notes, f"Read {counted(n, 'sample')} and {counted(p, 'feature')}."):
        note(line)
    return RawTable([table.values], table.features)
