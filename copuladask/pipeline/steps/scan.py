"""The association scans of each feature by itself, and what describes it beside them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step
from copuladask.pipeline.steps.background import BACKGROUND
from copuladask.store.run_folder import TABLE
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike


class Scan(Step[Mapping[str, "ArrayLike"]]):
    name, needs, paragraph_order = "scan", (BACKGROUND,), 2

    def is_due(self, run: Run) -> bool:
        return TABLE in run.missing

    def run(self, run: Run) -> Mapping[str, ArrayLike]:
        from copuladask.methods.scan import marginal_tests

        correlation, p_value = marginal_tests(run.prepared, run.data.problem)
        columns = {"marginal": correlation, "marginal_p": p_value}
        if run.options.is_older_run:
            return columns
        columns["n"] = run.prepared.stats.observed
        return columns | _with_fdr("marginal", p_value, run) | _mixed(run) | _on_own_scale(run)

    def columns(self, product: Mapping[str, ArrayLike], run: Run) -> Mapping[str, ArrayLike]:
        return product

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.scan(fits)


def _with_fdr(name: str, p_value: np.ndarray, run: Run) -> dict[str, np.ndarray]:
    """Return a scan's p-values and their Benjamini–Hochberg q-values, over the features."""
    import numpy as np

    from copuladask.methods.multiplicity import adjust

    q_value, own = np.full(len(p_value), np.nan), p_value[: run.data.n_features]
    q_value[: len(own)] = adjust(own, "bh", int(np.isfinite(own).sum()))
    return {f"{name}_p": p_value, f"{name}_q": q_value}


def _mixed(run: Run) -> dict[str, np.ndarray]:
    from copuladask.methods.groups.whitening import grouped_scan
    from copuladask.methods.scan import mixed_tests

    background, problem = run[BACKGROUND], run.data.problem
    if not background.exists:
        return {}
    freedom = grouped_scan(run.prepared, problem).freedom if problem.has_groups else None
    correlation, p_value = mixed_tests(background, freedom)
    return {"mixed": correlation, **_with_fdr("mixed", p_value, run)}


def _on_own_scale(run: Run) -> dict[str, np.ndarray]:
    """Return the means in each class, and for genotypes the frequency and one copy's effect."""
    import numpy as np

    from copuladask.methods.allele_effects import allele_effects
    from copuladask.methods.scan import column_means

    data, columns = run.data, {}
    problem, are_scores = data.problem, data.pseudobulk and data.pseudobulk.kind == "scores"
    if problem.is_binary and not problem.censored and not are_scores:
        columns["mean_0"], columns["mean_1"] = column_means(problem, problem.observed.astype(int))
    if run[BACKGROUND].are_genotypes and not are_scores:
        means = column_means(problem, np.zeros(problem.response.n_rows, int))[0]
        means[data.n_features :] = np.nan
        # The ploidy was judged by a few of the features, and others may have a second copy.
        levels = run.prepared.stats.summary[: data.n_features, 0]
        is_diploid = (levels > 2).any() or (means > 1).any()
        columns["frequency"] = means / (2 if is_diploid else run.inputs.ploidy)
        if run[BACKGROUND].dense.any():
            columns["beta"], columns["beta_se"] = allele_effects(run[BACKGROUND])
    return columns


SCAN = Scan()
