"""What a run found, and which of it comes first, for the terminal and the report alike."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import chdtri

from copuladask.display import label
from copuladask.io.names import are_among
from copuladask.io.places import is_mapped
from copuladask.messages import counted
from copuladask.methods.multiplicity import adjust, significance_cut
from copuladask.store.run_info import AccuracyRow, CurveRow, RunInfo, SetRow
from copuladask.study.covariates import Coding, column_names

# At this share Holm had a false finding in a tenth of the runs planted on the HIV table, and at 0.3
# in up to a third.
LARGE_BACKGROUND = 0.1
# The status in `summary.tsv` of a response that was fitted.
FITTED = "ok"
# A response is broad if the scan finds this many features outside the signals, for each signal.
_BROAD = 10

Lead = Literal["signals", "scan", "tests", "sets", "curves", "lasso", "nothing"]


@dataclass(frozen=True, eq=False)
class Scan:
    """The tests of each feature by itself.

    Attributes
    ----------
    is_mixed : bool
        Whether the background is held fixed, beside the covariates.
    table : DataFrame
        The features, with the scan's own `estimate`, `p_value`, `p_adjusted` and `q_value`.
    found : DataFrame
        Its rows that pass, the strongest first.
    is_by_fdr : bool
        Whether those pass by their q-values, as none passes the run's own adjustment.
    discoveries : int
        How many pass by their q-values. Earlier releases have none.
    """

    is_mixed: bool
    table: pd.DataFrame
    found: pd.DataFrame
    is_by_fdr: bool
    discoveries: int

    @classmethod
    def of(cls, features: pd.DataFrame, name: str, method: str, cut: float) -> Scan | None:
        """The scan whose columns begin with `name`, if the run has it."""
        if f"{name}_p" not in features or (p_value := features[f"{name}_p"]).isna().all():
            return None
        q_value, adjusted = (
            features.get(f"{name}_q", p_value * np.nan),
            adjust(p_value, method, len(p_value)),
        )
        discoveries = int((q_value < cut).sum())
        is_by_fdr = discoveries > 0 and not (adjusted < cut).any()
        table = features.assign(
            estimate=features[name],
            p_value=p_value,
            p_adjusted=q_value if is_by_fdr else adjusted,
            q_value=q_value,
        )
        found = table[table["p_adjusted"] < cut]
        found = found.iloc[np.lexsort((-found["estimate"].abs(), found["p_value"]))]
        return cls(name == "mixed", table, found, is_by_fdr, discoveries)

    @property
    def inflation(self) -> float:
        """The genomic inflation factor λ: the median χ² statistic, over that of noise."""
        return float(chdtri(1, self.table["p_value"].median()) / chdtri(1, 0.5))


class Findings:
    """One response's findings, from its `run.json`, its whole table and its signals."""

    def __init__(self, info: RunInfo, table: pd.DataFrame, signals: pd.DataFrame | None) -> None:
        """`signals` is None if they were not sought."""
        self.info, self.features = info, features_of(info, table)
        self.cut, method = significance_cut(info["settings"]["level"]), info["settings"]["adjust"]
        self.were_signals_sought = signals is not None
        self.signals = pd.DataFrame(columns=["signal", "feature"]) if signals is None else signals
        self.n_signals = int(self.signals["signal"].nunique())
        self.background = info.get("background", {})
        self.marginal = Scan.of(self.features, "marginal", method, self.cut)
        self.mixed = Scan.of(self.features, "mixed", method, self.cut)
        self.is_mapped = is_mapped(self.features)

    @property
    def are_variants(self) -> bool:
        """Whether the features are surely genotypes. Other tables may hold only 0 and 1 too."""
        return "frequency" in self.features and (self.is_mapped or "effect_allele" in self.features)

    @property
    def is_left_out(self) -> bool:
        """Whether a feature's background leaves out its own chromosome, cluster or region."""
        return self.background.get("kind") in ("chromosomes", "clusters", "region")

    @cached_property
    def scan(self) -> Scan | None:
        """The scan whose list is the finding.

        Among relatives only the mixed one is valid. In other tables the background may be the very
        change that the response makes, and holding it fixed would hide that.
        """
        if self.mixed is None or self.marginal is None:
            return self.mixed or self.marginal
        among_relatives = self.are_variants or self.background.get("kind") == "given"
        finds_alone = len(self.mixed.found) and not len(self.marginal.found)
        return self.mixed if among_relatives or finds_alone else self.marginal

    @property
    def associated(self) -> pd.DataFrame:
        """The rows that `scan` finds, the strongest first."""
        return self.features.iloc[:0] if self.scan is None else self.scan.found

    @cached_property
    def tested(self) -> pd.DataFrame:
        """The features that have a de-biased test, the strongest first."""
        rows = self.features[self.features["p_value"].notna()]
        return rows.iloc[np.lexsort((-rows["z"].abs(), rows["p_value"]))]

    @cached_property
    def needed(self) -> pd.DataFrame:
        """Those whose de-biased test is significant."""
        return self.tested[self.tested["p_adjusted"] < self.cut]

    @cached_property
    def unconfirmed(self) -> pd.DataFrame:
        """Those of `needed` that a large background could explain, as nothing else finds them."""
        facts = self.info.get("signals")
        if not facts or facts["background_share"] < LARGE_BACKGROUND:
            return self.needed.iloc[:0]
        rows = self.needed
        is_confirmed = rows.index.isin(self.signals["feature"]) | (rows["pip"] > 0.5)
        if self.mixed is not None:
            is_confirmed |= are_among(rows.index, self.mixed.found.index) | (
                rows["mixed_q"] < self.cut
            )
        return rows[~is_confirmed]

    @property
    def sets(self) -> list[SetRow]:
        """The strongest of the gene sets that are significant."""
        facts = self.info.get("gene_sets")
        return facts["strongest"][: facts["significant"]] if facts else []

    @property
    def curves(self) -> list[CurveRow]:
        """The same of the features whose effects are curved."""
        facts = self.info.get("curves")
        return facts["strongest"][: facts["significant"]] if facts else []

    def label_of(self, name: str) -> str:
        """A feature's name, with its symbol if it has one."""
        return label(name, self.features["symbol"].get(name) if "symbol" in self.features else None)

    def leading_of(self, row: SetRow) -> list[str]:
        """A set's strongest members, by their symbols where they have any."""
        symbols = self.features.get("symbol", {})
        pairs = ((name, symbols.get(name)) for name in row["leading"].split(","))
        return list(
            dict.fromkeys(symbol if isinstance(symbol, str) else name for name, symbol in pairs)
        )

    @property
    def is_broad(self) -> bool:
        """Whether the scan finds far more than the signals hold. Linked variants always do."""
        outside = int((~self.associated.index.isin(self.signals["feature"])).sum())
        return not self.are_variants and outside >= _BROAD * max(self.n_signals, 1)

    @cached_property
    def lead(self) -> Lead:
        """What comes first."""
        if self.n_signals:
            misses_strongest = not self.associated.index[:1].isin(self.signals["feature"]).any()
            return "scan" if self.is_broad and misses_strongest else "signals"
        if len(self.associated):
            return "scan"
        if len(self.needed):
            return "tests"
        if self.sets:
            return "sets"
        if self.curves:
            return "curves"
        was_asked = self.were_signals_sought or self.scan or len(self.tested)
        return "nothing" if was_asked else "lasso"

    @property
    def top_feature(self) -> str | None:
        """The label of the strongest feature of what comes first."""
        if self.lead in ("sets", "curves"):
            return self.sets[0]["set"] if self.sets else self.label_of(self.curves[0]["feature"])
        names = {
            "signals": self.signals["feature"],
            "scan": self.associated.index,
            "tests": self.needed.index,
        }.get(self.lead)
        if names is None:
            return None
        return self.label_of(next(iter(names)))

    @property
    def is_heritable(self) -> bool:
        """Whether all features together explain a share that is two standard errors from none."""
        facts = self.background
        return "heritability" in facts and facts["heritability"] > 2 * facts["heritability_se"]

    def members(self) -> pd.DataFrame:
        """The rows of each signal's best member, and of its other members that were tested."""
        signals = self.signals
        is_shown = ~signals["signal"].duplicated() | are_among(
            signals["feature"], self.tested.index
        )
        shown = signals[is_shown].drop_duplicates("feature")
        return self.features.loc[shown["feature"]].assign(signal=shown["signal"].to_numpy(int))


def response_of(info: RunInfo) -> str:
    """The response as the table spells it. Format 1 has only the name that was asked for."""
    return info.get("response", str(info["settings"]["response"]))


def coding_of(info: RunInfo) -> Coding:
    """The covariates of one response, with their levels."""
    coding = info["covariates"]
    assert isinstance(coding, dict)
    return coding


def features_of(info: RunInfo, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a response's table that are not covariates."""
    return table[~table.index.isin(column_names(coding_of(info)))]


def validated(info: RunInfo, model: str) -> dict[str, float]:
    """A model's accuracy in all outer folds, by measure; empty if it was not validated."""
    return {measure: row["value"] for measure, row in accuracy_of(info, model).items()}


def accuracy_of(info: RunInfo, model: str) -> dict[str, AccuracyRow]:
    """The rows behind `validated`. They precede a cohort's, which may be called "all" too."""
    rows = [row for row in info.get("accuracy", ()) if row["held_out"] == "all"]
    found: dict[str, AccuracyRow] = {}
    for row in rows:
        if row["model"] == model:
            found.setdefault(row["measure"], row)
    return found


def strongest_first(info: RunInfo, summary: pd.DataFrame) -> pd.DataFrame:
    """The responses that were fitted: by their signals, a significant p-value, and accuracy."""
    fitted, cut = summary[summary["status"] == FITTED], significance_cut(info["settings"]["level"])
    p_value = fitted["p_value"].where(fitted["p_value"] < cut)
    signals = fitted["signals"].fillna(0).to_numpy(int)
    return fitted.iloc[np.lexsort((-fitted["held_out"], p_value, -signals))]


def listed_settings(info: RunInfo, correlation: str = "") -> dict[str, str]:
    """What a report lists of the inputs and the settings, by label."""
    settings = info["settings"]
    files = {role.title(): info["input"].get(role) or "" for role in ("phenotypes", "annotations")}
    where = [f"{name} is {' or '.join(kept)}" for name, kept in settings.get("where", {}).items()]
    listed = {
        **{k: ", ".join(Path(path).name for path in v.split(", ")) for k, v in files.items()},
        "Layer": settings.get("layer"),
        "Samples where": "; ".join(where),
        "Region": ", ".join(settings.get("region", ())),
        "Event": ", ".join(settings.get("event", ())),
        "Covariates": ", ".join(info["covariates"]),
        "Group": settings.get("group"),
        "Batch": settings.get("batch"),
        "Correlation": correlation,
        "Cross-validation": "{folds} folds, rule {rule}, seed {seed}".format(**settings),
        "Penalty": ", ".join(
            ["shared by the responses"] * (settings.get("joint", False) or "confusion" in info)
            + [f"elastic net, L1 ratio {settings.get('l1_ratio')}"] * ("l1_ratio" in settings)
        ),
        "Order": " < ".join(settings.get("order", ())),
        "Features tested": settings["infer"],
    }
    return {name: text for name, text in listed.items() if text}


def design_of(info: RunInfo) -> list[str]:
    """A few words on the groups and the batches, to follow the number of samples."""
    counts, words = info["counts"], []
    if "pooled" in counts:
        words.append(f"pooled from {counts['pooled']:,}")
    if "groups" in counts:
        words.append(f"in {counted(counts['groups'], 'group')}")
    if "batches" in counts:
        words.append(f"in {counts['batches']:,} batches")
    return words
