"""The de-biased tests of the Lasso's coefficients."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from copuladask.messages import counted, note
from copuladask.pipeline.step import Run, Step
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.store.run_folder import TABLE
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.study.options import FitOptions


class Debias(Step["pd.DataFrame"]):
    name, needs, title = "debias", (LASSO,), "Testing the features"

    def is_due(self, run: Run) -> bool:
        return TABLE in run.missing

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.engine.cost import Cost
        from copuladask.methods.debias.cost import debiasing_cost

        tested = {"all": work.p, "selected": work.selected, "none": 0}[options.infer]
        cost = debiasing_cost(work, tested, work.ranks_on_disk)
        remark = "Testing takes time in p². `infer='selected'` is far quicker."
        is_vast = options.infer == "all" and work.p > 50_000
        return cost + Cost(output=120 * tested * work.responses, remarks=(remark,) * is_vast)

    def remedy(self, options: FitOptions) -> str:
        return "`infer='selected'`" if options.infer == "all" else ""

    def run(self, run: Run) -> pd.DataFrame:
        import numpy as np

        from copuladask.model import intervals

        options, data, model = run.options, run.data, run[LASSO]
        positions = {
            "all": np.arange(data.problem.source.shape[1]),
            "selected": model.fit.selected,
            "none": np.empty(0, int),
        }[options.infer]
        if n_tested := int((positions < data.n_features).sum()):
            note(f"Testing {counted(n_tested, 'feature')}.", lasting=False)
        asked = intervals.Request(positions, options.level, "nodewise", options.adjust, {})
        return intervals.infer_all(model, data.problem, asked, run.prepared)[0]

    def columns(self, product: pd.DataFrame, run: Run) -> Mapping[str, ArrayLike]:
        import pandas as pd

        from copuladask.results.tables import TEXT

        same_as, names = product["same_as"].to_numpy(), run.data.problem.source.names
        return {**product, "same_as": pd.Series(names[same_as], dtype=TEXT).where(same_as >= 0)}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.tests(info, fits)


DEBIAS = Debias()
