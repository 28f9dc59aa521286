"""Mapping the stretches of the genome as tasks, each of which writes its own part."""

from collections.abc import Iterator
from itertools import batched, chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from copuladask.engine.cluster import current_runner
from copuladask.engine.progress import Wait, during, progress
from copuladask.engine.raw import map_column_sets, require_readable
from copuladask.engine.workspace import digest, work_folder
from copuladask.methods.cis.cost import mapping_cost, stretch_runs
from copuladask.methods.cis.mapping import Columns, Mapper
from copuladask.methods.cis.windows import Stretch
from copuladask.results.cis_tables import CisTables
from copuladask.store.atomic import replacing
from copuladask.store.parts import is_whole, read_part, write_part
from copuladask.study.cis import CisStudy

# For each thread: the stretches whose genes are in hand at once.
_AT_ONCE = 8


class Stretches:
    def __init__(self, study: CisStudy) -> None:
        self._study, self._runner = study, current_runner()
        self._runs = stretch_runs(self._runner, study.windows, len(study.rows))
        work = work_folder()
        assert work is not None
        self._folder = work / f"stretches-{len(self._runs)}-{digest(*self._runs)}"
        self._paths = [self._folder / str(number) for number in range(len(self._runs))]
        self._tables = CisTables(study.genes, study.genotypes.feature_annotations)

    def map_remaining(self) -> None:
        study, runner = self._study, self._runner
        self._folder.mkdir(exist_ok=True)
        runner.require_visible(self._folder, "Write the output on a file system that they share.")
        require_readable(runner, study.counts)
        todo = [at for at, path in enumerate(self._paths) if not is_whole(path)]
        total, mapper = len(self._runs), runner.share(study.mapper)
        seconds = mapping_cost(runner, study.windows, study.mapper).seconds * len(todo) / total
        (wait := Wait("Mapping the genes", seconds)).announce()
        with during(wait), progress("Mapping", total, total - len(todo), "stretch") as advance:
            for batch in batched(todo, _AT_ONCE * runner.threads, strict=False):
                stretches = [study.windows.stretch(self._runs[at]) for at in batch]
                values = study.gene_values(np.concatenate([each.genes for each in stretches]))
                ends = np.cumsum([len(each.genes) for each in stretches])[:-1]
                tasks = [
                    (each.variants, (mapper, runner.share((genes, each)), self._paths[at]))
                    for at, each, genes in zip(
                        batch, stretches, np.hsplit(values, ends), strict=True
                    )
                ]
                map_column_sets(runner, study.counts, _map_stretch, tasks, advance)

    def _parts(self, table: str) -> Iterator[Columns]:
        return filter(None, (read_part(path, table) for path in self._paths))

    def _whole(self, table: str) -> pd.DataFrame:
        parts = list(map(pd.DataFrame, self._parts(table)))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def genes(self) -> pd.DataFrame:
        return self._tables.genes(self._whole("statuses"), self._whole("genes"))

    def signals(self) -> pd.DataFrame:
        return self._tables.signals(self._whole("signals"))

    def write(self, table: str, path: Path) -> None:
        """Write the "pairs" or the "factors", with a row group for each stretch that has any."""
        groups = map(self._tables.named, self._parts(table))
        first = next(groups)
        names = [
            name for name in first.column_names if not name.startswith(("pval", "slope", "log"))
        ]
        with (
            replacing(path) as temporary,
            pq.ParquetWriter(temporary, first.schema, use_dictionary=names) as writer,
        ):
            for rows in chain([first], groups):
                if len(rows):
                    writer.write_table(rows, row_group_size=len(rows))


def _map_stretch(
    counts: np.ndarray, mapper: Mapper, genes: tuple[np.ndarray, Stretch], path: Path
) -> None:
    write_part(path, mapper(counts, *genes))
