"""All that only the files and pickles of earlier releases need.

`import copuladask` loads this module, so whatever is heavy is imported where it is used.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from pathlib import Path

    import numpy as np

    from copuladask.methods.prepared import PreparedTable
    from copuladask.ranks.ranks import Ranks

# Models of release 0.1, whose format is version 1.

_ONLY_MEASURE = {
    "correlation": "kendall",
    "reason": "the release that fitted the model had no other measure",
    "doubts": None,
}


def current_header(header: dict[str, Any], folder: "Path | None" = None) -> dict[str, Any]:
    """Add to the header of a model, saved in `folder`, the keys that its release lacked."""
    if header["version"] == 1:
        header = header | _ONLY_MEASURE
    if "coding" not in header and folder:
        header = header | {"coding": _coding_in_run(folder, header["names"] or [])}
    return header


def _coding_in_run(folder: "Path", names: list[object]) -> list[object] | None:
    """Find the covariates of a version 1 model, which only the run around it has."""
    from copuladask.store import run_folder
    from copuladask.study.covariates import column_names

    if folder.name != run_folder.MODEL or not (folder.parent / run_folder.ABOUT).exists():
        return None
    coding = run_folder.read_about(folder.parent)["covariates"]
    return list(coding.items()) if all(name in names for name in column_names(coding)) else None


def warnings_of_old_result(table: "PreparedTable", response: "Ranks") -> list[str]:
    """Return the warning, if any, for a result from when Kendall's tau was the only measure."""
    from copuladask.measures import AUTO
    from copuladask.methods.misfit import REMEDY

    if not (automatic := table.choice(AUTO, response)).is_departure:
        return []
    return [
        "This stored result is doubtful: an earlier release made it with Kendall's tau, and the "
        f"default is now {automatic}. Estimates may have the wrong sign, and p-values may be far "
        f"too small. To redo it, fit again with {REMEDY}, and write to a new output or add "
        "`overwrite=True`."
    ]


# Pickles of releases 0.1 and 0.2, which name private classes. Attributes of a `_Fields` have the
# names of those releases, and must not follow a renaming.

_ARGUMENTS = ["alpha", "alphas", "cv", "rule", "random_state", "correlation", "ties"]
_ARGUMENTS += ["max_signals", "level", "purity", "background", "covariates"]


class _Fields:
    """Stands in for a pickled dataclass or named tuple, and only holds its fields."""

    items: tuple[object, ...]

    def __new__(cls, *items: object) -> Self:
        fields = super().__new__(cls)
        fields.items = items
        return fields


def _arrays_in(fields: _Fields | None, prefix: str = "") -> "dict[str, np.ndarray]":
    import numpy as np

    arrays: dict[str, np.ndarray] = {}
    for name, value in vars(fields or _Fields()).items():
        if isinstance(value, _Fields):
            arrays |= _arrays_in(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            arrays[prefix + name] = value
    return arrays


def current_pickle(pickled: dict[str, Any], estimator: str) -> dict[str, Any]:
    """Convert the state of a pickled estimator, so that its `_stored` is a header and arrays."""
    pickled = pickled if estimator == "CopulaSuSiE" else {"correlation": "auto"} | pickled
    if "_state" not in pickled:
        return pickled
    state = {"times": None, "folds": None, "coding": None} | vars(pickled["_state"])
    fit = vars(state["fit"])
    parameters = {name: value for name, value in pickled.items() if "_" not in (name[0], name[-1])}
    header = {
        **state,
        **fit,
        "version": 1 if "ties" in state else 2,
        "estimator": estimator,
        "parameters": {name: parameters[name] for name in _ARGUMENTS if name in parameters}
        | ({"cv": state["folds"]} if state["folds"] else {}),
        "stepwise": fit["predictor"].stepwise,
        "coding": state["coding"] and list(state["coding"].items()),
    }
    if choice := fit.get("choice"):
        header |= dict(zip(("correlation", "ties"), choice.name.items, strict=True))
        header["reason"] = choice.reason
    arrays = {f"curve.{name}": values for name, values in fit["curves"].items()}
    arrays |= {key: header[key] for key in ("selected", "pip", "factors") if key in header}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    arrays |= _arrays_in(fit["predictor"]) | _arrays_in(fit.get("sets"), "sets.")
    return parameters | {"_stored": (header, arrays | _arrays_in(state["times"], "times."))}


# For each module that a pickle may name, its classes: a stand-in, or where the class is today.
_PICKLED: dict[str, dict[str, type | str]] = {
    "analysis.result": {"Result": "results.single.Result"},
    "analysis.results": {"Results": "results.multi.Results"},
    "analysis.statuses": {"Status": "api.status.Status"},
    "engine.fit": {"Fit": _Fields},
    "estimators.models": {"LassoCVModel": "CopulaLassoCV", "SignalModel": "CopulaSuSiE"},
    "estimators.saving": {"State": _Fields},
    "estimators.shelved": {"Shelved": "model.collection.Shelved"},
    "fitting.problem": {"Fit": _Fields},
    "fitting.signals": {"SignalFit": _Fields},
    "interface.saving": {"State": _Fields},
    "readers.table": {"Table": "Table"},
    # The tasks of a lazy table.
    **{
        f"readers.{module}": {name: f"io.{module}.{name}" for name in names}
        for module, names in {
            "formats": [],
            "formats.anndata": ["XReader"],
            "formats.hdf5": ["CellReader"],
            "formats.npy": ["NpyReader"],
            "formats.objects": ["_dense"],
            "formats.parquet": ["ParquetReader", "Parts"],
            "formats.plink": ["BedReader"],
            "formats.plink2": ["PgenReader"],
            "formats.zarr": ["ZarrReader"],
            "lazy": ["_compress"],
            "source": ["Source"],
        }.items()
    },
    "stats.credible": {"Sets": _Fields},
    "stats.margins": {"Knots": _Fields, "Margins": _Fields},
    "stats.measures": {"Name": _Fields},
    "stats.measures.choice": {"Choice": _Fields},
    "stats.prediction": {"DensePredictor": _Fields, "Predictor": _Fields},
    "stats.survival": {"TimeLink": _Fields},
    **{package: {} for package in ("analysis", "fitting", "interface", "readers", "stats")},
}


class _OldModules:
    """The import system's last resort, which makes the modules of `_PICKLED`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, rest = name.partition(".")
        if package != "copuladask" or rest not in _PICKLED:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, kind in _PICKLED[module.__name__.partition(".")[2]].items():
            if isinstance(kind, str):
                home, _, today = f"copuladask.{kind}".rpartition(".")
                kind = getattr(import_module(home), today)
            setattr(module, name, kind)


def find_old_modules() -> None:
    """Let `pickle` import the modules of earlier releases."""
    sys.meta_path.append(_OldModules())
