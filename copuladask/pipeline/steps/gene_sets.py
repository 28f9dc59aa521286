"""`gene_sets.tsv`: each set against the background, and whether the strongest are needed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING

from copuladask.messages import note
from copuladask.pipeline.step import Run, TableStep
from copuladask.pipeline.steps.background import BACKGROUND
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.store import run_folder
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.study.options import FitOptions
    from copuladask.study.prepared import PreparedStudy

# The sets that get the de-biased test too.
MOST_NEEDED = 100
# A set goes one way if this share of its evidence does.
_MOSTLY = 0.75


class GeneSets(TableStep):
    name, part, title = "gene_sets", run_folder.GENE_SETS, "Testing the sets"
    needs, paragraph_order = (LASSO, BACKGROUND), 3
    index, text = ("set",), ("set", "direction", "leading")
    types = MappingProxyType(
        dict.fromkeys(text, "str") | dict.fromkeys(("p_value", "p_adjusted", "needed_p"), "float64")
    )

    def applies(self, settings: Mapping[str, object]) -> bool:
        return "gene_sets" in settings

    def is_due(self, run: Run) -> bool:
        return self.part in run.missing or run.is_revised

    def fingerprint(self, inputs: PreparedStudy) -> str | None:
        from copuladask.engine.workspace import digest

        if (found := inputs.gene_sets) is None:
            return None
        return digest(repr(found.names.tolist()), found.sets.members)

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.methods.debias.cost import debiasing_cost
        from copuladask.methods.debias.joint import MOST_AXES

        return debiasing_cost(work, min(3 * MOST_NEEDED * MOST_AXES, work.p), work.ranks_on_disk)

    def run(self, run: Run) -> pd.DataFrame:
        import numpy as np
        import pandas as pd

        from copuladask.methods.algorithms import debias_sets
        from copuladask.methods.feature_sets import most_members
        from copuladask.methods.multiplicity import adjust
        from copuladask.methods.sets.against_background import against_background

        background, problem, given = run[BACKGROUND], run.data.problem, run.inputs.gene_sets
        assert given is not None
        names, stats = problem.source.names, run.prepared.stats
        sets = given.among(names).among(background.dense & ~stats.rare & ~background.own.determined)
        if large := int((sets.sizes > (most := most_members(stats.n_rows))).sum()):
            note(
                f"Sets of over {most:,} features, {large:,} here, are tested on {most:,} evenly "
                "spaced ones."
            )
        found = against_background(background, sets)
        is_tested = np.isfinite(found.p_value)
        order = np.argsort(np.log(found.p_value).astype(np.float32), kind="stable")
        strongest, needed = order[: min(MOST_NEEDED, is_tested.sum())], np.full(len(sets), np.nan)
        needed[strongest] = debias_sets(run.prepared, problem, run[LASSO].fit, sets[strongest])
        ways = [found.share_up >= _MOSTLY, found.share_up <= 1 - _MOSTLY]
        columns = {
            "set": given.names,
            "size": sets.sizes,
            "direction": pd.Series(np.select(ways, ["up", "down"], "mixed")).where(is_tested),
            "p_value": found.p_value,
            "p_adjusted": adjust(found.p_value, run.options.adjust, int(is_tested.sum())),
            "leading": [",".join(names[row[row >= 0]]) or None for row in found.leading],
            "needed_p": needed,
        }
        return self.indexed(pd.DataFrame(columns).iloc[order])

    def facts(self, product: pd.DataFrame | None, run: Run) -> RunInfo:
        from copuladask.results.tables import tested_facts

        assert product is not None
        return {"gene_sets": tested_facts(product, "p_value", "p_adjusted", run.options.level)}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.gene_sets(info["settings"], fits)


GENE_SETS = GeneSets()
