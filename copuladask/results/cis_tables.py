"""The tables of `cis`. Where tensorQTL has a column, ours has its name and its meaning."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from copuladask.errors import InputValueError
from copuladask.io.alleles import ALLELES
from copuladask.io.places import is_placed
from copuladask.methods.cis.gene_test import LeastP
from copuladask.methods.cis.mapping import NO_POSITION, NO_VARIANTS, OK, STATUSES
from copuladask.methods.multiplicity import q_values
from copuladask.store.run_info import Counts

FDR = 0.05
_GENES = (
    *("num_var", "variant_id", "start_distance", "af", "pval_nominal", "slope", "slope_se"),
    *("pval_beta", "qval", "pval_nominal_threshold", "signals", "status", "samples", "pval_perm"),
    *("ma_samples", "ma_count", *ALLELES, "symbol", "chromosome", "start"),
)
SIGNAL_COLUMNS = (
    *("phenotype_id", "signal", "variant_id", "probability", "pip", "estimate", "purity"),
    *("log10_bayes_factor", "af", "start_distance", "chromosome", "position", *ALLELES),
)
_WHOLE = ("start_distance", "signals", "samples", "ma_samples", "ma_count", "start", "position")
_TEXT = ("phenotype_id", "variant_id", "status", "symbol", "chromosome", *ALLELES)


class CisTables:
    """Gives the genes and variants of the stretches' parts their names and places."""

    def __init__(self, genes: pd.DataFrame, variants: pd.DataFrame) -> None:
        self._genes, self._variants = genes, variants
        self._names = pa.array(genes.index, pa.large_string())
        text = {"variant_id": variants.index} | dict(variants.filter(["chromosome", *ALLELES]))
        self._text = {
            k: pa.array(v.astype("str"), pa.large_string(), from_pandas=True)
            for k, v in text.items()
        }

    def named(self, part: Mapping[str, np.ndarray]) -> pa.Table:
        """Put names in place of a part's genes and variants. Pairs also get their places."""
        rest = dict(part)
        genes, variants = rest.pop("gene"), rest.pop("variant")
        text = {
            name: cells.take(variants)
            for name, cells in self._text.items()
            if name == "variant_id" or "af" in part
        }
        columns = {"phenotype_id": self._names.take(genes)}
        columns |= {"signal": rest.pop("signal")} if "signal" in rest else {}
        columns["variant_id"] = text.pop("variant_id")
        if "af" in part:
            positions = self._variants["position"].to_numpy(float)[variants].astype(np.int64)
            starts = self._genes["position"].to_numpy(float)[genes].astype(np.int64)
            columns["start_distance"] = positions - starts
            text = {"chromosome": text.pop("chromosome"), "position": positions, **text}
        return pa.table(columns | rest | text)

    def _frame(self, part: pd.DataFrame) -> pd.DataFrame:
        return self.named({name: cells.to_numpy() for name, cells in part.items()}).to_pandas()

    def genes(self, statuses: pd.DataFrame, tested: pd.DataFrame) -> pd.DataFrame:
        genes = self._genes.reset_index(drop=True)
        statuses = statuses.set_index("gene")
        status = pd.Series(np.where(is_placed(genes), NO_VARIANTS, NO_POSITION), dtype=object)
        status[statuses.index] = np.array(STATUSES)[statuses["status"]]
        if not len(tested):
            tally = ", ".join(f"{count:,} {name}" for name, count in status.value_counts().items())
            raise InputValueError(f"No gene can be tested. Their statuses are: {tally}.")
        table = self._frame(tested).set_axis(tested["gene"]).drop(columns="chromosome")
        table["qval"] = q_values(table["pval_beta"].to_numpy())
        least = LeastP(table["null_freedom"].to_numpy(), table["null_tests"].to_numpy())
        table["pval_nominal_threshold"] = least.nominal(
            _last_found(table), table["freedom"].to_numpy()
        )
        table = table.reindex(genes.index).assign(status=status, samples=statuses["samples"])
        table = table.assign(**genes.filter(["symbol", "chromosome"]), start=genes["position"])
        table = table.fillna({"num_var": 0}).set_axis(self._genes.index.rename("phenotype_id"))
        return typed(table.reindex(columns=[c for c in _GENES if c in table or c == "signals"]))

    def signals(self, members: pd.DataFrame) -> pd.DataFrame:
        return typed(self._frame(members).filter(SIGNAL_COLUMNS))


def _last_found(table: pd.DataFrame) -> float:
    """The genes' p-value at the false discovery rate: halfway from the last found to the next."""
    is_found = table["qval"] <= FDR
    ends = table["pval_beta"][is_found].max(), table["pval_beta"][~is_found].min()
    return min(float(np.nanmean(ends)), 1 - 1e-12) if is_found.any() else np.nan


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Give the columns their types, which a file does not tell of one with no value."""
    kinds = dict.fromkeys(_TEXT, "str") | dict.fromkeys(_WHOLE, "Int64")
    kinds |= dict.fromkeys(("num_var", "signal"), "int64")
    return table.astype({name: kinds.get(name, "float64") for name in table})


def counts_of(genes: pd.DataFrame) -> Counts:
    is_found = genes["qval"] <= FDR
    return {
        "genes": len(genes),
        "tested": int((genes["status"] == OK).sum()),
        "pairs": int(genes["num_var"].sum()),
        "significant": int(is_found.sum()),
        "with_signals": int((genes["signals"][is_found] > 0).sum()),
        "signals": int(genes["signals"][is_found].sum()),
        "statuses": genes["status"].value_counts().to_dict(),
    }


def rows_of(path: Path, sizes: pd.Series, gene: str) -> pd.DataFrame:
    """Read one gene's rows from a file that has so many of each, in that order."""
    with pq.ParquetFile(path) as file:
        if not sizes[gene]:
            return file.schema_arrow.empty_table().to_pandas()
        ends = np.cumsum(
            [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
        )
        rows = file.read_row_group(int(np.searchsorted(ends, sizes.cumsum()[gene])))
    return rows.filter(pc.field("phenotype_id") == gene).to_pandas()
