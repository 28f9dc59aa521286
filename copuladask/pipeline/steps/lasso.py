"""The cross-validated Lasso, which selects features and predicts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from copuladask.messages import note
from copuladask.pipeline.step import Run, Step
from copuladask.store.model_folder import model_files
from copuladask.store.ownership import model_patterns
from copuladask.store.run_folder import MODEL
from copuladask.store.run_info import RunInfo

if TYPE_CHECKING:
    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.model.fitted import LassoModel
    from copuladask.study.options import FitOptions


class Lasso(Step["LassoModel"]):
    name, part, title = "lasso", MODEL, "Selecting features"

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.methods.lasso.cost import lasso_cost

        return lasso_cost(work, options.folds)

    def run(self, run: Run) -> LassoModel:
        from copuladask.model.validation import fit_selection

        note(f"Selecting features by {run.options.folds}-fold cross-validation.", lasting=False)
        return cast("LassoModel", fit_selection(run.prepared, [run.data]))

    def write(self, product: LassoModel, run: Run, folder: Path) -> None:
        from copuladask.model.storage import save_model

        save_model(product, folder / MODEL)

    def read(self, run: Run, folder: Path) -> LassoModel:
        from copuladask.model.storage import load_model

        return cast("LassoModel", load_model(folder / MODEL))

    def revise(self, product: LassoModel, run: Run, folder: Path) -> LassoModel:
        model = product.with_variants(run.data.variants)
        if model is not product:
            self.write(model, run, folder)
            run.seal(self)
        return model

    def files(self, folder: Path) -> list[Path]:
        return model_files(folder / MODEL)

    def patterns(self) -> list[str]:
        return model_patterns(MODEL)

    def facts(self, product: LassoModel, run: Run) -> RunInfo:
        from copuladask.io.phenotypes.subsets import label_of

        classes, fit = product.response.classes, product.fit
        facts: RunInfo = {
            "classes": [] if classes is None else list(map(label_of, classes.tolist())),
            "correlation": fit.choice.name.correlation,
            "correlation_reason": fit.choice.reason,
            "alpha": fit.alpha,
            "held_out": {"lasso": product.accuracy()},
        }
        return facts | {"is_joint": True} if run.inputs.is_joint else facts

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.lasso(info, fits)


LASSO = Lasso()
