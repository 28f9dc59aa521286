"""`coefficients.tsv`: the columns of all earlier steps, and the features' annotations."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from copuladask.messages import Code, Note, lines_of, note
from copuladask.pipeline.step import Run, Step
from copuladask.store.run_folder import TABLE

if TYPE_CHECKING:
    import pandas as pd

    from copuladask.engine.cost import Cost
    from copuladask.methods.workload import Workload
    from copuladask.study.options import FitOptions
    from copuladask.study.prepared import PreparedStudy

# A p-value that may be significant under some adjustment, which can change with no refit.
_FOUND = 0.001


class Coefficients(Step["pd.DataFrame"]):
    name, part = "coefficients", TABLE

    def cost(self, work: Workload, options: FitOptions) -> Cost:
        from copuladask.engine.cost import Cost

        return Cost(1e-5 * work.p * work.responses, output=50 * work.p * work.responses)

    def run(self, run: Run) -> pd.DataFrame:
        from copuladask.results import tables
        from copuladask.study import counts

        data = run.data
        columns = {k: v for step in run.done() for k, v in step.columns(run[step], run).items()}
        table = tables.coefficient_table(columns, data.problem.source.names)
        if run.options.per_total:
            is_found = (table["p_value"] < _FOUND) | table["signal"].notna()
            counts.warn_of_dominant(data.problem, is_found.to_numpy().nonzero()[0])
        return tables.annotated(table.iloc[data.order], run.inputs.described)

    def write(self, product: pd.DataFrame, run: Run, folder: Path) -> None:
        from copuladask.results.tables import write_coefficients

        write_coefficients(product, folder / TABLE)

    def read(self, run: Run, folder: Path) -> pd.DataFrame:
        from copuladask.results.tables import read_coefficients

        return read_coefficients(folder / TABLE)

    def revise(self, product: pd.DataFrame, run: Run, folder: Path) -> pd.DataFrame:
        entry, n = run.record.parts[TABLE], run.data.problem.response.n_rows
        table, notes = revised(product, entry["notes"], n, run.inputs)
        entry["notes"] = lines_of(notes)
        self.write(table, run, folder)
        run.seal(self)
        return table


def revised(
    table: pd.DataFrame, lines: list[str], n: int, inputs: PreparedStudy
) -> tuple[pd.DataFrame, list[Note]]:
    """A table of n samples and its stored notes, at a run's level, adjustment and annotations."""
    from copuladask.model.intervals import hopeless_tests, with_tests
    from copuladask.results.tables import annotated

    level, adjust = inputs.options.level, inputs.options.adjust
    notes = [each for each in map(Note.from_line, lines) if each.code != Code.TOO_FEW_SAMPLES]
    if table["p_value"].notna().any() and (text := hopeless_tests(n, len(table), level, adjust)):
        note(text, important=True)
        notes.append(Note(text, code=Code.TOO_FEW_SAMPLES))
    return annotated(with_tests(table, n, level, adjust), inputs.described), notes


COEFFICIENTS = Coefficients()
