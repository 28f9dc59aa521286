"""What a run says of itself in `run.json`, and the report that follows from it.

Both are for readers who may not have made the run, and name the command's options whoever did.
"""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask._version import __version__
from copuladask.analysis import findings
from copuladask.analysis.dataset import Dataset
from copuladask.analysis.guards import Reading
from copuladask.flags import in_command_words
from copuladask.messages import warnings_among
from copuladask.stats.accuracy import accuracy, lasso_accuracy
from copuladask.stats.multiplicity import adjust
from copuladask.store import run_folder
from copuladask.store.output import Record

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "dask", "distributed", "zarr")


def describe(
    reading: Reading, data: Dataset, model: Any, susie: Any, table: pd.DataFrame, record: Record
) -> dict[str, Any]:
    """Give the content of `run.json`; `table` has the features first, then the covariates."""
    features, steps = table.iloc[: data.n_features], record.details["steps"]
    seconds = {"read": record.details["reading_seconds"]} | {
        name: steps.get(part, {}).get("seconds")
        for name, part in zip(("fit", "signals", "infer", "report"), run_folder.PARTS, strict=False)
        if part in run_folder.parts_of(record)
    }
    cut = round(1 - record.settings["level"], 12)
    return {
        "format": "copuladask run",
        "format_version": record.version,
        "versions": {
            "copuladask": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
        "settings": {**record.settings, "samples": reading.samples, "id_column": reading.id_column},
        "input": reading.names(),
        "fingerprint": record.fingerprint,
        "response": data.response.name,
        "covariates": data.coding,
        "correlation": model.correlation_,
        "correlation_reason": model.correlation_reason_,
        "alpha": model.alpha_,
        "signals": None if susie is None else _of_signals(susie),
        "held_out": {"lasso": lasso_accuracy(model), **_left_out(susie)},
        "counts": {
            "samples": len(data.response),
            "samples_used": data.problem.response.n_rows,
            "features": len(features),
            "covariate_columns": len(table) - len(features),
            "selected": int(np.count_nonzero(features["lasso"])),
            "tested": int(features["p_value"].notna().sum()),
            "significant": int((features["p_adjusted"] < cut).sum()),
            "associated": _count_associated(features, record.settings["adjust"], cut),
            "statuses": features["status"].value_counts().to_dict(),
        },
        "times": {"finished": datetime.now(UTC).isoformat(timespec="seconds"), "seconds": seconds},
        "notes": list(map(in_command_words, record.details["notes"])),
        "warnings": list(map(in_command_words, warnings_among(run_folder.notes_of(record)))),
    }


def _of_signals(susie: Any) -> dict[str, Any]:
    facts = susie._state.fit.facts
    return {
        "count": int(susie.signals_["signal"].nunique()),
        **{
            name: facts[name]
            for name in ("background_share", "detectable_share", "follows_structure", "converged")
        },
    }


def _left_out(susie: Any) -> dict[str, dict[str, float]]:
    if susie is None:
        return {}
    curves = susie._state.fit.curves
    return {"signals": accuracy(curves["observed"], curves["left_out"], hasattr(susie, "classes_"))}


def _count_associated(features: pd.DataFrame, method: str, cut: float) -> int | None:
    if "marginal_p" not in features:
        return None
    return int((adjust(features["marginal_p"], method, len(features)) < cut).sum())


def response_of(about: dict[str, Any]) -> str:
    """Give the response as the table spells it; version 1 kept only the name that was asked for."""
    return about.get("response", about["settings"]["response"])


def in_model_order(model: Any, coefficients: pd.DataFrame) -> pd.DataFrame:
    """Put the features first and the covariates last, wherever the input had them."""
    return coefficients.loc[model._state.names].rename_axis("feature")


def write_page(
    path: Path, about: dict[str, Any], model: Any, susie: Any, coefficients: pd.DataFrame
) -> None:
    from copuladask.report import write_report

    settings, inputs = about["settings"], about["input"]
    facts = {
        "Phenotypes": inputs["phenotypes"] and Path(inputs["phenotypes"]).name,
        "Covariates": ", ".join(about["covariates"]),
        "Correlation": str(model._state.fit.choice),
        "Cross-validation": "{folds} folds, rule {rule}, seed {seed}".format(**settings),
        "Features tested": settings["infer"],
    }
    table = in_model_order(model, coefficients)
    write_report(
        path,
        model=model,
        table=table,
        response=response_of(about),
        source=Path(inputs["data"]).name,
        facts={label: text for label, text in facts.items() if text},
        notes=about["notes"],
        warnings=about.get("warnings", ()),
        level=settings["level"],
        adjust=settings["adjust"],
        n_covariates=about["counts"]["covariate_columns"],
        signal_model=susie,
        sentences=findings.sentences(about),
        associated=findings.strongest_alone(about, table.iloc[: about["counts"]["features"]]),
    )
