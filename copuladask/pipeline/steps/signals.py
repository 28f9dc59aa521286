"""The signal model, with its credible sets and posterior inclusion probabilities (PIP)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from copuladask.messages import note
from copuladask.pipeline.step import Run, Step
from copuladask.pipeline.steps.background import BACKGROUND
from copuladask.store import run_folder
from copuladask.store.model_folder import model_files
from copuladask.store.ownership import model_patterns
from copuladask.store.run_info import RunInfo, SignalFacts

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.model.fitted import SignalModel
    from copuladask.study.options import FitOptions

_MODEL = f"{run_folder.MODEL}/{run_folder.SIGNAL_MODEL}"


class Signals(Step["SignalModel"]):
    name, part, title = "signals", run_folder.SIGNALS, "Looking for signals"
    needs, paragraph_order = (BACKGROUND,), 3

    def applies(self, settings: Mapping[str, object]) -> bool:
        return bool(settings.get("signals"))

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.methods.signals.cost import signals_cost

        return signals_cost(work)

    def remedy(self, options: FitOptions) -> str:
        return "`signals=False`"

    def run(self, run: Run) -> SignalModel:
        from copuladask.model.fitting import SuSiEOptions, fit_signals

        note("Looking for signals.", lasting=False)
        data, layer = run.data, run.options.reading.layer
        fixed = data.problem.source.names[data.n_features :].tolist() or None
        kind = {"auto": True, "none": False}.get(run.options.background, "whole")
        chosen = SuSiEOptions(level=run.options.signal_level, background=kind, covariates=fixed)
        model = fit_signals(
            run[BACKGROUND],
            data.problem,
            chosen,
            allows_for_curves=not run.options.is_older_run,
            transforms=data.transforms,
            layer=layer,
        )
        if run.options.is_older_run:
            model.fit.distinct = None
        return model

    def write(self, product: SignalModel, run: Run, folder: Path) -> None:
        from copuladask.model.storage import save_model

        save_model(product, folder / _MODEL)
        self._write_table(product, run, folder)

    def _write_table(self, product: SignalModel, run: Run, folder: Path) -> None:
        from copuladask.results import tables

        tables.write_signals(tables.signal_table(product, run.inputs.described), folder / self.part)

    def read(self, run: Run, folder: Path) -> SignalModel:
        from copuladask.model.storage import load_model

        return cast("SignalModel", load_model(folder / _MODEL))

    def revise(self, product: SignalModel, run: Run, folder: Path) -> SignalModel:
        model = product.with_variants(run.data.variants)
        (self._write_table if model is product else self.write)(model, run, folder)
        run.seal(self)
        return model

    def files(self, folder: Path) -> list[Path]:
        return [folder / self.part, *model_files(folder / _MODEL)]

    def patterns(self) -> list[str]:
        return [*model_patterns(_MODEL), *super().patterns()]

    def columns(self, product: SignalModel, run: Run) -> Mapping[str, ArrayLike]:
        import numpy as np

        sets, pip = product.fit.sets, product.fit.pip.copy()
        # A feature in two sets is given the stronger.
        np.fmin.at(signal := np.full(len(pip), np.nan), sets.feature, sets.signal)
        pip[run.data.n_features :] = np.nan
        return {"pip": pip, "signal": signal}

    def facts(self, product: SignalModel, run: Run) -> RunInfo:
        facts = product.fit.facts
        found: SignalFacts = {
            "count": int(product.signals["signal"].nunique()),
            "background_share": facts["background_share"],
            "detectable_share": facts["detectable_share"],
            "follows_structure": facts["follows_structure"],
            "converged": facts["converged"],
        }
        if product.fit.distinct is not None:
            found["distinct"] = int(product.fit.distinct.sum())
        if "curved" in facts:
            found["curved"] = facts["curved"]
        return {"signals": found, "held_out": {"signals": product.accuracy()}}

    def sentences(self, info: RunInfo, fits: Sequence[RunInfo]) -> Iterable[str]:
        from copuladask.report import methods

        return methods.signals(info["settings"], fits)


SIGNALS = Signals()
