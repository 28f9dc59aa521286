"""The result of `cis`, whose large tables stay in its folder."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, cast

from copuladask.checks import brief, nearest
from copuladask.errors import InputValueError
from copuladask.results.base import BaseResult
from copuladask.store.run_folder import FACTORS, GENES, PAIRS, SIGNALS

if TYPE_CHECKING:
    import pandas as pd


class CisResult(BaseResult):
    """What `cis` found. It prints as the command's summary.

    Attributes
    ----------
    genes : pandas.DataFrame
        `genes.tsv`, indexed by `phenotype_id`: each gene's best variant, p-value and q-value.
    signals : pandas.DataFrame
        `signals.tsv`, with a row for each member of each gene's credible sets.
    notes, warnings, info
        As for `Result`.

    Examples
    --------
    >>> import copuladask as cd, numpy as np, pandas as pd
    >>> random = np.random.default_rng(0)
    >>> ids = pd.Index([f"s{i}" for i in range(200)], name="sample")
    >>> genotypes = pd.DataFrame(random.binomial(2, 0.3, (200, 3)), ids, ["rs1", "rs2", "rs3"])
    >>> genes = pd.DataFrame({"G": genotypes["rs2"] + random.normal(size=200)})
    >>> places = pd.DataFrame({"id": ["rs1", "rs2", "rs3", "G"], "chr": 1, "pos": [10, 20, 30, 15]})
    >>> result = cd.cis(genotypes, genes, annotations=places)
    >>> result.pairs("G")["start_distance"].tolist()
    [-5, 5, 15]
    >>> result.log_bayes_factors("G").idxmax(axis="columns").tolist()
    ['rs2']
    """

    # The folder of a run that was given none, which lasts as long as this does.
    _scratch: object = None

    def __getstate__(self) -> dict[str, object]:
        self._load()
        return {name: value for name, value in vars(self).items() if name != "_scratch"}

    @cached_property
    def genes(self) -> pd.DataFrame:
        return self._genes.copy()

    @property
    def _genes(self) -> pd.DataFrame:
        """The genes as they are stored, which say where each one's rows are in the large tables."""
        return cast("pd.DataFrame", self._table(GENES))

    @cached_property
    def signals(self) -> pd.DataFrame:
        import pandas as pd

        from copuladask.results.cis_tables import SIGNAL_COLUMNS, typed

        table = self._table(SIGNALS)
        return typed(pd.DataFrame(columns=SIGNAL_COLUMNS)) if table is None else table

    def pairs(self, gene: str) -> pd.DataFrame:
        """Read the test of one gene against each variant of its window.

        Parameters
        ----------
        gene : str
            Its `phenotype_id`.

        Returns
        -------
        DataFrame
            Its rows of `pairs.parquet`, in the order of the genome.
        """
        from copuladask.results.cis_tables import rows_of

        return rows_of(self._file(PAIRS), self._having(gene)["num_var"], gene)

    def log_bayes_factors(self, gene: str) -> pd.DataFrame:
        """Read the natural logarithms of one gene's Bayes factors, as `coloc.bf_bf` takes them.

        Parameters
        ----------
        gene : str
            Its `phenotype_id`.

        Returns
        -------
        DataFrame
            With a row for each signal, and a column for each variant of the window.
        """
        import pandas as pd

        from copuladask.results.cis_tables import rows_of

        genes = self._having(gene)
        if not self._step(FACTORS):
            raise InputValueError("This run has no Bayes factors, since it had `signals=False`.")
        counts = genes["signals"].fillna(0).astype(int)
        rows = rows_of(self._file(FACTORS), counts * genes["num_var"], gene)
        width = genes.loc[gene, "num_var"]
        variants = pd.Index((rows if len(rows) else self.pairs(gene))["variant_id"][:width])
        values = rows["log_bayes_factor"].to_numpy(float).reshape(counts[gene], width)
        return pd.DataFrame(values, pd.RangeIndex(1, len(values) + 1, name="signal"), variants)

    def _having(self, gene: str) -> pd.DataFrame:
        genes = self._genes
        if not isinstance(gene, str) or gene not in genes.index:
            raise InputValueError(f"The run has no gene {brief(gene)}.{nearest(gene, genes.index)}")
        return genes

    def _file(self, part: str) -> Path:
        """The path of a large table, whose checksum is only read again once it has changed."""
        assert self._folder is not None
        path, checked = self._folder / part, vars(self).setdefault("_checked", {})
        if not path.is_file() or checked.get(part) != path.stat().st_ctime_ns:
            checked[part] = self._path(part).stat().st_ctime_ns
        return path

    def _write_page(self, path: Path) -> None:
        from copuladask.report.cis import write_report

        write_report(path, self.info, self._genes, self.signals, self.pairs)

    def _summarise(self) -> list[str]:
        from copuladask.report.cis import summarise

        return summarise(self.info, self._genes)
