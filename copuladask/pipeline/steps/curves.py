"""`curves.tsv`, with each feature's test of curvature, and `curve_points.tsv`, with some curves."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step, TableStep
from copuladask.pipeline.steps.background import BACKGROUND
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.signals import SIGNALS
from copuladask.store import run_folder
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.engine.cost import Cost
    from copuladask.methods.curves.fit import Curve
    from copuladask.methods.workload import Workload
    from copuladask.study.options import FitOptions

# The most features of each kind that get a curve: curved ones, signals' members, selected ones.
_MOST_DRAWN = 300


class FitCurves(Step["tuple[pd.DataFrame, pd.DataFrame]"]):
    name, title, needs = "curve fits", "Testing the curves", (LASSO, BACKGROUND)

    def applies(self, settings: Mapping[str, object]) -> bool:
        return "curves" in settings

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.engine.cost import Cost

        seconds = work.elapsed(150e-9 * work.n * work.p)
        return Cost(seconds, output=50 * work.p * work.responses)

    def run(self, run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
        import numpy as np
        import pandas as pd

        from copuladask.methods.curves.fit import Curve, Curves
        from copuladask.methods.curves.shapes import STRAIGHT
        from copuladask.methods.multiplicity import adjust, significance_cut
        from copuladask.methods.signals.fit import best_members

        data, lasso, signals = run.data, run[LASSO].fit, run.get(SIGNALS)
        best = members = np.empty(0, int)
        if signals:
            members = signals.fit.sets.feature
            best = best_members(signals.fit.sets)
        selected = lasso.selected[np.argsort(-np.abs(lasso.predictor.beta), kind="stable")]
        are_scores = data.pseudobulk is not None and data.pseudobulk.kind == "scores"
        are_genotypes = run[BACKGROUND].are_genotypes and not are_scores
        fit = Curves(
            run.prepared, data.problem, pd.unique(np.append(best, selected)), are_genotypes
        )

        p_value, names = fit.p_values()[: data.n_features], data.problem.source.names
        adjusted = adjust(p_value, run.options.adjust, int(np.isfinite(p_value).sum()))
        is_curved = adjusted < significance_cut(run.options.level)
        found = np.argsort(p_value, kind="stable")[: is_curved.sum()]
        kinds = best, found, selected[selected < data.n_features], members
        drawn = pd.unique(np.concatenate([each[:_MOST_DRAWN] for each in kinds]))
        drawn = drawn[np.isfinite(p_value[drawn])]
        curves, shapes = fit.curves(drawn, run.options.level), np.full(len(p_value), None, object)
        for at, curve in zip(drawn, curves, strict=True):
            shapes[at] = _shape(curve, names[at], are_genotypes, run) if is_curved[at] else STRAIGHT
        columns = {"curve_p": p_value, "curve_p_adjusted": adjusted, "shape": shapes}
        points = pd.DataFrame(
            np.hstack([np.empty((4, 0)), *(each[:4] for each in curves)]).T,
            columns=Curve._fields[:4],
        )
        points.insert(0, "feature", names[drawn].repeat([len(each.value) for each in curves]))
        return pd.DataFrame({"feature": names[: data.n_features], **columns}), points


def _shape(curve: Curve, name: str, is_genotype: bool, run: Run) -> str:
    from copuladask.io.alleles import ALLELES
    from copuladask.methods.curves.shapes import dominance_of, shape_of

    if not is_genotype:
        return shape_of(curve)
    counted, other = run.inputs.described.loc[name].reindex(ALLELES)
    if not isinstance(counted, str):
        # PLINK's .raw, and tables that were made from one, end a name in the counted allele.
        counted = found[1] if (found := re.search(r"_([ACGT]+)$", name)) else "the counted allele"
    other = other if isinstance(other, str) else f"not {counted}"
    return dominance_of(curve, (counted, other))


FIT_CURVES = FitCurves()


class OfCurves(TableStep):
    needs = (FIT_CURVES,)

    def applies(self, settings: Mapping[str, object]) -> bool:
        return "curves" in settings

    def is_due(self, run: Run) -> bool:
        # A new level or adjustment changes the shapes and the bands.
        return self.part in run.missing or run.is_revised


class CurveTable(OfCurves):
    name, part, paragraph_order = "curves", run_folder.CURVES, 3
    index, text = ("feature",), ("feature", "shape")
    types = MappingProxyType(
        dict.fromkeys(text, "str") | dict.fromkeys(("curve_p", "curve_p_adjusted"), "float64")
    )

    def run(self, run: Run) -> pd.DataFrame:
        return self.indexed(run[FIT_CURVES][0])

    def facts(self, product: pd.DataFrame | None, run: Run) -> RunInfo:
        from copuladask.results.tables import tested_facts

        assert product is not None
        return {"curves": tested_facts(product, "curve_p", "curve_p_adjusted", run.options.level)}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.curves()


class CurvePoints(OfCurves):
    name, part, text = "curve points", run_folder.CURVE_POINTS, ("feature",)

    def run(self, run: Run) -> pd.DataFrame:
        return run[FIT_CURVES][1]


CURVES, CURVE_POINTS = CurveTable(), CurvePoints()
