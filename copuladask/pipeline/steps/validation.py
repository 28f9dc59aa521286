"""The outer folds of validation, their predictions in `held_out.tsv`, and `accuracy.tsv`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step, TableStep
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.store import run_folder
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.model.validation import Validation
    from copuladask.study.options import FitOptions
    from copuladask.study.prepared import PreparedStudy


def _is_asked(settings: Mapping[str, object]) -> bool:
    return settings.get("validate", "none") != "none"


class Validate(Step["Validation | None"]):
    name, title, paragraph_order = "validation", "Validating the models", 4

    def applies(self, settings: Mapping[str, object]) -> bool:
        return _is_asked(settings)

    def is_due(self, run: Run) -> bool:
        return run_folder.TABLE in run.missing

    def fingerprint(self, inputs: PreparedStudy) -> str | None:
        from copuladask.engine.workspace import digest

        cohorts = inputs.study.cohorts
        return None if cohorts is None else digest(repr(cohorts.tolist()))

    def cost(self, work: Workload, options: FitOptions) -> Cost | None:
        from copuladask.engine.cost import Cost
        from copuladask.methods.background.cost import background_cost
        from copuladask.methods.lasso.cost import lasso_cost
        from copuladask.methods.signals.cost import signals_cost
        from copuladask.study.outer_folds import fold_count, is_validated

        has_classes = work.responses > 1 and not options.may_be_many
        if not is_validated(options, work.n, work.p, work.responses == 1 or has_classes):
            return None
        seconds = lasso_cost(work, options.folds).seconds
        if options.signals and not has_classes:
            seconds += (background_cost(work).seconds + signals_cost(work).seconds) / 2
        return Cost(0.8 * fold_count(work.n) * seconds)

    def remedy(self, options: FitOptions) -> str:
        return "`validate='none'`"

    def run(self, run: Run) -> Validation | None:
        from copuladask.model.validation import validate

        return validate([run.data])

    def columns(self, product: Validation | None, run: Run) -> Mapping[str, ArrayLike]:
        return {} if product is None else {"selected_share": product.selected_share}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.validation(info, fits)


VALIDATE = Validate()


class HeldOutTable(TableStep):
    name, part, needs, is_optional = "held out", run_folder.HELD_OUT, (VALIDATE,), True
    index, text = ("sample",), ("sample", "fold", "batch")

    def applies(self, settings: Mapping[str, object]) -> bool:
        return _is_asked(settings)

    def run(self, run: Run) -> pd.DataFrame | None:
        validation = run[VALIDATE]
        return None if validation is None else validation.table(run.data)


HELD_OUT = HeldOutTable()


class Accuracy(TableStep):
    name, part, needs, is_optional = "accuracy", run_folder.ACCURACY, (LASSO, HELD_OUT), True
    text = ("model", "held_out", "measure")

    def applies(self, settings: Mapping[str, object]) -> bool:
        return _is_asked(settings)

    def run(self, run: Run) -> pd.DataFrame | None:
        from copuladask.model.validation import held_out_in, validated_accuracy

        if (table := run[HELD_OUT]) is None:
            return None
        folds = table["fold"].to_numpy(str)
        return validated_accuracy(run[LASSO], run.data, held_out_in(table), folds)

    def facts(self, product: pd.DataFrame | None, run: Run) -> RunInfo:
        from copuladask.model.validation import facts_of

        if product is None or (table := run[HELD_OUT]) is None:
            return {}
        return facts_of(product, table["fold"].nunique(), run.options)


ACCURACY = Accuracy()
