"""The steps of a run of many responses. The first runs the steps of one response for each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from copuladask.messages import lines_of, tell_again
from copuladask.pipeline.step import AnyStep, Loop, Run, Step, TableStep, applying
from copuladask.pipeline.steps.output import Info, Presentation, Report, common_info
from copuladask.pipeline.steps.weights import Weights
from copuladask.results.multi import MultiResult
from copuladask.store.run_folder import COLLECTION, MODEL, PARQUET, SIGNALS, SUMMARY, TABLE

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.model.fitted import FittedModel
    from copuladask.pipeline.steps.overview import Overview
    from copuladask.pipeline.steps.responses import Responses


class Fits(Step["Responses"]):
    """Each response's models and facts, in one file."""

    name, part = "fits", MODEL

    def __init__(self, each: Sequence[AnyStep]) -> None:
        self.each = each

    def is_due(self, run: Run) -> bool:
        # The whole tables are kept nowhere else, so only fitting again restores them.
        return MODEL in run.missing or PARQUET in run.missing

    def run(self, run: Run) -> Responses:
        if run.folder and run.record.parts.pop(MODEL, None) and MODEL in run.missing:
            (run.folder / MODEL / COLLECTION).unlink(missing_ok=True)
        responses = self.read(run, run.folder)
        responses.fit_remaining()
        return responses

    def read(self, run: Run, folder: Path | None) -> Responses:
        from copuladask.pipeline.steps.responses import Responses

        return Responses(run, self.each)

    def revise(self, product: Responses, run: Run, folder: Path) -> Responses:
        product.revise_variants()
        run.seal(self)
        return product

    def files(self, folder: Path) -> list[Path]:
        return [folder / MODEL / COLLECTION]

    def patterns(self) -> list[str]:
        return [r"model/responses\.sqlite(-journal)?"]


class WholeTables(Step["Overview"]):
    """All the responses' coefficients in one Parquet file, and the best rows of each."""

    name, part = "whole tables", PARQUET

    def __init__(self, fits: Fits) -> None:
        self.fits, self.needs = fits, (fits,)

    def is_due(self, run: Run) -> bool:
        return True

    def run(self, run: Run) -> Overview:
        return run[self.fits].stack()


class Stacked(TableStep):
    """The table of a step of one response, for all of them."""

    def __init__(self, table: TableStep, whole: WholeTables) -> None:
        self.table, self.needs = table, (whole,)
        self.name, self.part, self.text = table.name, table.part, table.text
        self.is_optional, self.types = table.is_optional, dict(table.types)
        self.index = ("response", *table.index) if table.index else ()

    def applies(self, settings: Mapping[str, object]) -> bool:
        return self.table.applies(settings)

    def is_due(self, run: Run) -> bool:
        return True

    def run(self, run: Run) -> pd.DataFrame | None:
        overview = run[self.needs[0]]
        return self.indexed(overview.stacked(self.part)) if overview.has(self.part) else None


class WeightsOfMany(Weights):
    """A column for each model of each response, as in ``lasso[height]``."""

    def __init__(self, fits: Fits) -> None:
        self.fits, self.needs = fits, (fits,)

    def is_due(self, run: Run) -> bool:
        return True

    def models(self, run: Run) -> Iterator[tuple[str, FittedModel]]:
        models = run[self.fits].models
        for name in models.responses:
            for kind in ("lasso", "signals"):
                if model := models.model(name, kind):
                    yield f"{kind}[{name}]", model


class ResultOfMany(Step[MultiResult]):
    name, is_final = "result", True

    def __init__(self, fits: Fits, whole: WholeTables) -> None:
        self.fits, self.whole, self.needs = fits, whole, (fits, whole)

    def run(self, run: Run) -> MultiResult:
        overview, responses, details = run[self.whole], run[self.fits], run.record.details
        summary, notes = overview.summary(), [*run.inputs.notes, *overview.notes()]
        result = MultiResult(
            run.record,
            run.folder,
            run.steps,
            applying(self.fits.each, run.record.settings),
            info=overview.with_counts(common_info(run.record, run.options.reading, notes), summary),
            summary=summary,
            coefficients=overview.coefficients(),
            signals=overview.signals(),
            _collection=responses.models,
            _parquet=responses.parquet(),
            _tables={step.part: run[step] for step in run.done() if isinstance(step, Stacked)},
        )
        for each in overview.notes():
            tell_again(each)
        details["shared"], details["notes"] = lines_of(run.inputs.notes), lines_of(notes)
        details["summary"] = result._summarise()
        return result


class ShortTable(Presentation):
    """`summary.tsv`, or the few rows of each response in `signals.tsv` or `coefficients.tsv`."""

    def __init__(self, part: str, result: ResultOfMany) -> None:
        self.name, self.part, self.result, self.needs = part, part, result, (result,)

    def applies(self, settings: Mapping[str, object]) -> bool:
        return self.part != SIGNALS or bool(settings.get("signals"))

    def write(self, product: None, run: Loop, folder: Path) -> None:
        from copuladask.results import tables
        from copuladask.store.tsv import write_tsv

        result, path = run[self.result], folder / self.part
        if self.part == SUMMARY:
            write_tsv(result.summary, path)
        elif self.part == SIGNALS:
            tables.write_signals(result.signals, path)
        else:
            tables.write_coefficients(result.coefficients.reset_index(1), path)


def steps_of_many(each: Sequence[AnyStep]) -> tuple[AnyStep, ...]:
    """The steps of a run that takes each of its responses through some steps."""
    whole = WholeTables(fits := Fits(each))
    result = ResultOfMany(fits, whole)
    stacked = (Stacked(step, whole) for step in each if isinstance(step, TableStep))
    short = (ShortTable(part, result) for part in (SUMMARY, SIGNALS, TABLE))
    return fits, whole, WeightsOfMany(fits), *stacked, result, *short, Report(result), Info(result)
