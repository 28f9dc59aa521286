"""The background, which the signals and the mixed-model scan share, and the heritability."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step
from copuladask.store.run_info import BackgroundFacts, RunInfo

if TYPE_CHECKING:
    from copuladask.engine.cost import Cost
    from copuladask.methods.background.model import Background
    from copuladask.methods.workload import Workload
    from copuladask.study.options import FitOptions
    from copuladask.study.prepared import PreparedStudy


class BackgroundStep(Step["Background"]):
    name, title = "background", "Relating the samples"
    paragraph_order = 1

    def fingerprint(self, inputs: PreparedStudy) -> str | None:
        from copuladask.engine.workspace import digest

        if inputs.options.is_older_run or inputs.options.background == "none":
            return None
        if (matrix := inputs.kinship) is not None:
            return digest(matrix.values, repr(matrix.ids.names.tolist()))
        chromosomes = inputs.described.get("chromosome")
        is_used = chromosomes is not None and inputs.options.background == "auto" and inputs.ploidy
        return digest(repr(chromosomes.tolist()) if chromosomes is not None and is_used else None)

    def cost(self, work: Workload, options: FitOptions) -> Cost | None:
        from copuladask.methods.background.cost import background_cost

        return None if options.background == "none" else background_cost(work)

    def remedy(self, options: FitOptions) -> str:
        return "`background='none'`"

    def run(self, run: Run) -> Background:
        from copuladask.methods.background.model import Background

        background = Background(run.prepared, run.data.problem, run.data.background)
        if not run.options.is_older_run:
            # They are kept with the record, since a run that resumes may not need this step.
            run.record.details["background"] = _facts(background)
        return background

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.background(fits)


def _facts(background: Background) -> BackgroundFacts:
    facts: BackgroundFacts = {"kind": background.kind}
    if not background.exists:
        return facts
    if background.parts is not None:
        facts["parts"] = len(background.parts.factors)
    if relatives := background.kinship.basis.relatives:
        facts["related_pairs"] = relatives.pairs
    # The groups' own levels would take a part of it, and so would a region.
    if not background.problem.has_groups and background.kind != "region":
        facts["heritability"], facts["heritability_se"] = background.heritability()
    return facts


BACKGROUND = BackgroundStep()
