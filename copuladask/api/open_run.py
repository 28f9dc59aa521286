"""`open_run`: the result of a finished `fit`, from its folder."""

import os
from typing import cast

from copuladask.errors import InputNotFoundError, InputValueError
from copuladask.messages import warn
from copuladask.pipeline.folder import cis_result_in, result_in
from copuladask.results.multi import MultiResult
from copuladask.results.single import Result
from copuladask.store import run_folder
from copuladask.store.output import Record, local_path, read_record
from copuladask.store.run_folder import INFO


def open_run(folder: str | os.PathLike[str]) -> Result | MultiResult:
    """Open the output of a finished `fit` or `cis`, of this release or an earlier one.

    Parameters
    ----------
    folder : path

    Returns
    -------
    Result or MultiResult
        As `fit` gave it. That of many responses goes on reading each one's from the folder.
        The output of `cis` gives a `CisResult`, which type checkers must be told with `cast`.

    Raises
    ------
    InputError
        If the run is unfinished, or its table or model was changed since.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd, tempfile
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 3)), columns=[*"aby"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = cd.fit(table, "y", out=folder)
    ...     open_run(folder).coefficients.index.tolist()
    ['a', 'b']
    """
    path = local_path(folder)
    if not path.exists():
        raise InputNotFoundError(f"There is no file or folder {folder}.")
    if (record := read_record(path)) is None:
        # Copying a folder's visible files loses the record, and not the run.
        if not (path / INFO).is_file():
            raise InputValueError(f"{folder} is not the output of a fit: it has no {INFO}.")
        info = run_folder.read_info(path)
        form = run_folder.FORMS["responses" in info]
        if "genes" in info["counts"]:
            form = run_folder.CIS, run_folder.CIS_VERSION
        record = Record(*form, {**info["settings"]}, finished=True)
    run_folder.require_finished(path, record, may_be_cis=True)
    result = (cis_result_in if record.format == run_folder.CIS else result_in)(path, record)
    result._load()
    for text in result.warnings:
        warn(text)
    return cast(Result | MultiResult, result)
