"""The steps of `cis`. The first maps the stretches, and the others gather their parts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from copuladask.messages import lines_of
from copuladask.pipeline.step import AnyStep, Loop, Step, TableStep
from copuladask.pipeline.steps.output import Info, Report, common_info
from copuladask.results.cis import CisResult
from copuladask.store import run_folder
from copuladask.store.output import Output

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.pipeline.steps.stretches import Stretches
    from copuladask.study.cis import CisStudy

_TEXT = ("phenotype_id", "variant_id", "chromosome", "effect_allele", "other_allele")


class CisRun(Loop):
    def __init__(self, steps: Iterable[AnyStep], study: CisStudy, output: Output) -> None:
        super().__init__(steps, output.record, output)
        self.study = study
        self.record.details.setdefault("reading_seconds", study.seconds)


class MapStretches(Step["Stretches", CisRun]):
    name = "stretches"

    def run(self, run: CisRun) -> Stretches:
        from copuladask.pipeline.steps.stretches import Stretches

        stretches = Stretches(run.study)
        stretches.map_remaining()
        return stretches


STRETCHES = MapStretches()


class Genes(TableStep[CisRun]):
    name, part, needs = "genes", run_folder.GENES, (STRETCHES,)
    index: tuple[str, ...] = ("phenotype_id",)
    text = *_TEXT, "status", "symbol"

    def run(self, run: CisRun) -> pd.DataFrame:
        return run[STRETCHES].genes()

    def read_table(self, path: Path) -> pd.DataFrame:
        from copuladask.results.cis_tables import typed

        return typed(super().read_table(path))


class Signals(Genes):
    name, part, index = "signals", run_folder.SIGNALS, ()

    def applies(self, settings: Mapping[str, object]) -> bool:
        return bool(settings["signals"])

    def run(self, run: CisRun) -> pd.DataFrame:
        return run[STRETCHES].signals()


class LongTable(Step[None, CisRun]):
    """A Parquet file that is too large to hold, and is written a stretch at a time."""

    needs = (STRETCHES,)

    def __init__(self, name: str, part: str) -> None:
        self.name, self.part = name, part

    def applies(self, settings: Mapping[str, object]) -> bool:
        return self.part == run_folder.PAIRS or bool(settings["signals"])

    def run(self, run: CisRun) -> None:
        assert run.folder is not None
        run[STRETCHES].write(self.name, run.folder / self.part)

    def read(self, run: CisRun, folder: Path) -> None:
        pass


class ResultOfCis(Step[CisResult, CisRun]):
    name, is_final = "result", True

    def run(self, run: CisRun) -> CisResult:
        from copuladask.results.cis_tables import counts_of

        study, details = run.study, run.record.details
        tables = {step.part: run[step] for step in run.done() if isinstance(step, TableStep)}
        notes = list(dict.fromkeys([*study.notes, *run_folder.notes_of(run.record)]))
        info = common_info(run.record, study.options.reading, notes)
        info["covariates"], info["counts"] = study.coding, counts_of(tables[run_folder.GENES])
        info["counts"] |= {"samples": study.values.shape[0], "samples_used": len(study.rows)}
        info["counts"]["features"] = study.genotypes.shape[1]
        if (groups := study.mapper.model.groups) is not None:
            info["counts"]["groups"] = int(groups.max()) + 1
        result = CisResult(run.record, run.folder, run.steps, info=info, _tables=tables)
        details["notes"], details["summary"] = lines_of(notes), result._summarise()
        return result


def steps_of_cis() -> tuple[AnyStep, ...]:
    long = LongTable("pairs", run_folder.PAIRS), LongTable("factors", run_folder.FACTORS)
    result = ResultOfCis()
    return STRETCHES, Genes(), Signals(), *long, result, Report(result), Info(result)
