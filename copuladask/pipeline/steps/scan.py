"""The association scan: a marginal test of each feature, with only the covariates held fixed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step
from copuladask.store.run_folder import TABLE
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Scan(Step[Mapping[str, "ArrayLike"]]):
    name = "scan"

    def is_due(self, run: Run) -> bool:
        return TABLE in run.missing

    def run(self, run: Run) -> Mapping[str, ArrayLike]:
        from copuladask.methods.scan import marginal_tests

        correlation, p_value = marginal_tests(run.prepared, run.data.problem)
        columns = {"marginal": correlation, "marginal_p": p_value}
        if not run.options.is_older_run:
            # As a float, which is how every number of the table is read back.
            columns["n"] = run.prepared.stats.observed.astype(float)
        return columns

    def columns(self, product: Mapping[str, ArrayLike], run: Run) -> Mapping[str, ArrayLike]:
        return product

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.scan(fits)


SCAN = Scan()
