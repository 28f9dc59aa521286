"""`batches.tsv`: the direction of each finding in each batch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, TableStep
from copuladask.pipeline.steps.coefficients import COEFFICIENTS
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.store import run_folder

if TYPE_CHECKING:
    import pandas as pd

# Of the signals with the significant features, and of those that only the scan finds.
_MOST, _MOST_ALONE = 40, 15


class ByBatch(TableStep):
    name, part, needs = "batches", run_folder.BATCHES, (LASSO, COEFFICIENTS)
    text = ("feature", "batch", "held_fixed")

    def applies(self, settings: Mapping[str, object]) -> bool:
        return "batch" in settings

    def is_due(self, run: Run) -> bool:
        # A new level or adjustment changes which features are findings.
        return self.part in run.missing or run.is_revised

    def run(self, run: Run) -> pd.DataFrame:
        import numpy as np
        import pandas as pd

        from copuladask.methods.by_batch import batch_correlations

        problem, labels = run.data.problem, run[LASSO].batch_labels
        together, alone = _findings(run) if labels else ([], [])
        correlation, n = np.empty((2, 0, len(labels)))
        if together or alone:
            places = (problem.source.names.get_indexer(names) for names in (together, alone))
            correlation, n = batch_correlations(run.prepared, problem, *places)
        held = ["findings"] * len(together) + ["covariates"] * len(alone)
        columns = {
            "feature": np.repeat(np.array([*together, *alone], object), len(labels)),
            "batch": np.tile(np.array(labels, object), len(held)),
            "n": n.ravel().astype(np.int64),
            "correlation": correlation.ravel(),
            "held_fixed": np.repeat(np.array(held, object), len(labels)),
        }
        return pd.DataFrame(columns)


def _findings(run: Run) -> tuple[list[str], list[str]]:
    """Name each signal's best member and the significant features; then the scan's others."""
    from copuladask.methods.multiplicity import adjust, significance_cut

    table = run[COEFFICIENTS].loc[run.data.problem.source.names[: run.data.n_features]]
    cut = significance_cut(run.options.level)
    members = table.dropna(subset="signal").sort_values(["signal", "pip"], ascending=[True, False])
    significant = table["p_value"][table["p_adjusted"] < cut].sort_values(kind="stable")
    together = members.drop_duplicates("signal").index.append(significant.index).unique()[:_MOST]
    scan = table["marginal_p"][adjust(table["marginal_p"], run.options.adjust, len(table)) < cut]
    alone = scan.drop(together, errors="ignore").nsmallest(_MOST_ALONE)
    return together.tolist(), alone.index.tolist()


BY_BATCH = ByBatch()
