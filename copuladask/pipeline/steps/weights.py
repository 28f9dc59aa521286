"""`weights.tsv`: for genotypes, each model's weight for one copy of each allele."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from copuladask.pipeline.step import Run, Step
from copuladask.pipeline.steps.lasso import LASSO
from copuladask.pipeline.steps.signals import SIGNALS
from copuladask.store import run_folder

if TYPE_CHECKING:
    from copuladask.model.fitted import FittedModel


class Weights(Step[None]):
    name, part, is_optional = "weights", run_folder.WEIGHTS, True

    def applies(self, settings: Mapping[str, object]) -> bool:
        return "validate" in settings

    def is_due(self, run: Run) -> bool:
        # New annotations may have other alleles.
        return self.part in run.missing or run.is_revised

    def has_part(self, product: None, run: Run) -> bool:
        return run.inputs.ploidy > 0

    def run(self, run: Run) -> None:
        pass

    def read(self, run: Run, folder: Path) -> None:
        pass

    def models(self, run: Run) -> Iterator[tuple[str, FittedModel]]:
        """The models, each with the heading of its column."""
        yield "lasso", run[LASSO]
        if signals := run.get(SIGNALS):
            yield "signals", signals

    def write(self, product: None, run: Run, folder: Path) -> None:
        from copuladask.model.weights import weight_table
        from copuladask.store.tsv import write_tsv

        if variants := run.inputs.variants(run.inputs.study.table.features):
            write_tsv(weight_table(variants, self.models(run)), folder / self.part)


WEIGHTS = Weights()
