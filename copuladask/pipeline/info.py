"""What a run says of itself in `run.json`, and the report that follows from it.

Both are for readers who may not have made the run, and name the command's options whoever did.
"""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copuladask._version import __version__
from copuladask.flags import in_command_words
from copuladask.io.phenotypes.subsets import label_of
from copuladask.messages import warnings_among
from copuladask.methods.multiplicity import adjust, significance_cut
from copuladask.pipeline.inputs import Reading
from copuladask.report import findings, methods
from copuladask.store import run_folder
from copuladask.store.output import Record
from copuladask.study.covariates import column_names
from copuladask.study.dataset import Dataset

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "numba", "dask", "distributed", "zarr")


@cache
def _versions() -> dict[str, str]:
    ours = {"copuladask": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


def of_any_run(reading: Reading, record: Record, notes: list[str]) -> dict[str, Any]:
    # A later release rewrites run.json when it revises a run, and must not take the credit for it.
    # Format 1 is that of release 0.1, whose record has no versions.
    known = {"copuladask": "0.1"} if record.version == 1 else _versions()
    first = record.details.setdefault("versions", known)
    return {
        "format": f"copuladask {record.format}",
        "format_version": record.version,
        "versions": _versions(),
        **({} if first == _versions() else {"first_versions": first}),
        "settings": {**record.settings, "samples": reading.samples, "id_column": reading.id_column},
        "input": reading.names(),
        "fingerprint": record.fingerprint,
        "times": {"finished": datetime.now(UTC).isoformat(timespec="seconds")},
        "notes": list(map(in_command_words, notes)),
        "warnings": list(map(in_command_words, warnings_among(notes))),
    }


def describe(
    data: Dataset, model: Any, susie: Any, table: pd.DataFrame, record: Record
) -> dict[str, Any]:
    """Give the content of one response's `run.json`."""
    steps, censored = record.details["steps"], data.problem.censored
    classes = model.response.classes
    facts = of_any_run(data.cohort.request.reading, record, record.details["notes"])
    facts["times"]["seconds"] = {"read": record.details["reading_seconds"]} | {
        name: steps.get(part, {}).get("seconds")
        for name, part in zip(("fit", "signals", "infer", "report"), run_folder.PARTS, strict=False)
        if part in run_folder.parts_of(record)
    }
    facts |= {
        "response": data.name,
        "classes": [] if classes is None else list(map(label_of, classes.tolist())),
        "covariates": data.coding,
        "correlation": model.fit.choice.name.correlation,
        "correlation_reason": model.fit.choice.reason,
        "alpha": model.fit.alpha,
        "signals": None if susie is None else _of_signals(susie),
        "held_out": {"lasso": model.accuracy()},
        "counts": {
            "samples": len(data.response.values),
            "samples_used": data.problem.response.n_rows,
            **({"events": int(censored.events.sum())} if censored else {}),
            "features": data.n_features,
            "covariate_columns": len(table) - data.n_features,
        },
    }
    facts["held_out"] |= {} if susie is None else {"signals": susie.accuracy()}
    if data.cohort.study.is_many:
        facts["one_of_responses"] = len(data.cohort.study.responses)
    return recounted(facts, table, record.settings)


def features_of(about: dict[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    return table[~table.index.isin(column_names(about["covariates"]))]


def recounted(
    about: dict[str, Any], table: pd.DataFrame, settings: dict[str, Any]
) -> dict[str, Any]:
    """Give the facts with the counts of a table that has the level and adjustment of `settings`."""
    features, cut = features_of(about, table), significance_cut(settings["level"])
    counts = {
        "selected": int(np.count_nonzero(features["lasso"])),
        "tested": int(features["p_value"].notna().sum()),
        "significant": int((features["p_adjusted"] < cut).sum()),
        "associated": _count_associated(features, settings["adjust"], cut),
        "statuses": features["status"].value_counts().to_dict(),
    }
    told = {name: settings[name] for name in ("level", "adjust")}
    return about | {"settings": about["settings"] | told, "counts": about["counts"] | counts}


def _of_signals(susie: Any) -> dict[str, Any]:
    facts = susie.fit.facts
    return {
        "count": int(susie.signals["signal"].nunique()),
        **{
            name: facts[name]
            for name in ("background_share", "detectable_share", "follows_structure", "converged")
        },
    }


def _count_associated(features: pd.DataFrame, method: str, cut: float) -> int | None:
    if "marginal_p" not in features:
        return None
    return int((adjust(features["marginal_p"], method, len(features)) < cut).sum())


def response_of(about: dict[str, Any]) -> str:
    """Give the response as the table spells it; version 1 kept only the name that was asked for."""
    return about.get("response", about["settings"]["response"])


def in_model_order(model: Any, coefficients: pd.DataFrame) -> pd.DataFrame:
    """Put the features first and the covariates last, wherever the input had them."""
    return coefficients.loc[model.names].rename_axis("feature")


def _file_names(paths: str) -> str:
    return ", ".join(Path(path).name for path in paths.split(", "))


def labelled_facts(about: dict[str, Any], model: Any = None) -> dict[str, str]:
    """Give what a report lists of the inputs and the settings."""
    settings, inputs = about["settings"], about["input"]
    files = {role.title(): inputs.get(role) for role in ("phenotypes", "annotations")}
    where = [f"{name} is {' or '.join(kept)}" for name, kept in settings.get("where", {}).items()]
    facts = {
        **{label: _file_names(names) for label, names in files.items() if names},
        "Layer": settings.get("layer"),
        "Samples where": "; ".join(where),
        "Event": ", ".join(settings.get("event", ())),
        "Covariates": ", ".join(about["covariates"]),
        "Correlation": model and str(model.fit.choice),
        "Cross-validation": "{folds} folds, rule {rule}, seed {seed}".format(**settings),
        "Features tested": settings["infer"],
    }
    return {label: text for label, text in facts.items() if text}


def write_page(
    path: Path, about: dict[str, Any], model: Any, susie: Any, coefficients: pd.DataFrame
) -> None:
    from copuladask.report import write_report

    settings, inputs = about["settings"], about["input"]
    table = in_model_order(model, coefficients)
    write_report(
        path,
        model=model,
        table=table,
        response=response_of(about),
        source=Path(inputs["data"]).name,
        facts=labelled_facts(about, model),
        notes=about["notes"],
        warnings=about.get("warnings", ()),
        level=settings["level"],
        adjust=settings["adjust"],
        n_covariates=about["counts"]["covariate_columns"],
        signal_model=susie,
        sentences=findings.sentences(about),
        associated=findings.strongest_alone(about, table.iloc[: about["counts"]["features"]]),
        methods=methods.paragraph(about),
    )
