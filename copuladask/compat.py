"""All that only the files and pickles of earlier releases need.

`import copuladask` loads this module, so whatever is heavy is imported where it is used.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from pathlib import Path

    import numpy as np

    from copuladask.measures import Name
    from copuladask.methods.prepared import PreparedTable
    from copuladask.ranks.ranks import Ranks
    from copuladask.store.output import Record

# Models of release 0.1, whose format is version 1.

_ONLY_MEASURE = {
    "correlation": "kendall",
    "reason": "the release that fitted the model had no other measure",
    "doubts": None,
}


def current_header(header: dict[str, Any], folder: Path | None = None) -> dict[str, Any]:
    """Add to the header of a model, saved in `folder`, the keys that its release lacked."""
    if header["version"] == 1:
        header = header | _ONLY_MEASURE
    if header["version"] <= 2 and header["parameters"].get("background") is True:
        header = header | {"parameters": header["parameters"] | {"background": "whole"}}
    if "coding" not in header and folder:
        header = header | {"coding": _coding_in_run(folder, header["names"] or [])}
    return header


def _coding_in_run(folder: Path, names: list[object]) -> list[object] | None:
    """Find the covariates of a version 1 model, which only the run around it has."""
    from copuladask.store import run_folder
    from copuladask.study.covariates import column_names

    if folder.name != run_folder.MODEL or not (folder.parent / run_folder.INFO).exists():
        return None
    coding = run_folder.read_info(folder.parent)["covariates"]
    assert isinstance(coding, dict)
    return list(coding.items()) if all(name in names for name in column_names(coding)) else None


def warnings_of_old_result(table: PreparedTable, response: Ranks) -> list[str]:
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


def is_first_release_run(record: Record | None) -> bool:
    """Whether a run was begun when Kendall's tau, with tau-b by default, was all there was."""
    return record is not None and is_older_run(record) and record.version == 1


def is_older_run(record: Record | None) -> bool:
    """Whether release 0.1 or 0.2 began a run.

    Such a run chooses its measure by the ties alone, keeps the samples that lack a covariate, has
    the whole background, and gets no new columns.
    """
    if record is None or record.fingerprint is None:
        return False
    return record.format in ("run", "run of many responses") and record.version <= 2


def first_release_settings(
    asked: Name, settings: dict[str, object]
) -> tuple[Name, dict[str, object]]:
    """The measure with which such a run goes on, and some settings as it would record them."""
    from copuladask.measures import AUTO, TAU_B

    measure, later = TAU_B if asked == AUTO else asked, ("signals", "signal_level", *asked._fields)
    return measure, {k: v for k, v in settings.items() if k not in later} | measure.settings()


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


def _arrays_in(fields: _Fields | None, prefix: str = "") -> dict[str, np.ndarray]:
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
    pickled = (
        pickled
        if estimator == "CopulaSuSiE"
        else {"correlation": "auto", "l1_ratio": 1.0} | pickled
    )
    if "_state" not in pickled:
        return pickled
    state = {"times": None, "folds": None, "coding": None} | vars(pickled["_state"])
    fit = vars(state["fit"])
    parameters = {name: value for name, value in pickled.items() if "_" not in (name[0], name[-1])}
    if parameters.get("background"):
        parameters["background"] = "whole"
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


def result_state(pickled: dict[str, Any]) -> dict[str, Any]:
    """Convert the attributes of a pickled result, which in release 0.2 did not hold its steps."""
    if "_steps" in pickled:
        return pickled
    steps_of, record = resolve_name("copuladask.pipeline.folder:steps_of"), pickled["_record"]
    renamed = {"_about": "info", "_models": "_collection"}
    state = {renamed.get(name, name): value for name, value in pickled.items()}
    settings = record.settings or state["info"]["settings"]
    state |= {"_steps": steps_of(record.format, settings), "_tables": {}}
    state["_steps_of_each"] = steps_of("run", settings)
    lasso, signals = state.pop("_fitted", None) or (state.get("model"), state.pop("_susie", None))
    return state | {k: v._model for k, v in {"_lasso": lasso, "_signals": signals}.items() if v}


class _Shelved:
    """Stands in for the models of many responses, and turns into a `ModelCollection`."""

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        from copuladask.store.blobs import BlobStore

        held = pickled["_shelf"]
        blobs = held if isinstance(held, dict) else BlobStore(held.path)
        # The folder is not read, since it may be gone while the rest of a result is still wanted.
        vars(self).update(_blobs=blobs, _place=pickled["_place"], _keys=pickled["_keys"])
        self.__class__ = resolve_name("copuladask.model.collection:ModelCollection")


# For each module that a pickle may name, its classes: a stand-in, or where the class is today.
_PICKLED: dict[str, dict[str, type | str]] = {
    "analysis.result": {"Result": "results.single.Result"},
    "analysis.results": {"Results": "results.multi.MultiResult"},
    "analysis.statuses": {"Status": "results.status.Status"},
    "engine.fit": {"Fit": _Fields},
    "estimators.models": {"LassoCVModel": "CopulaLassoCV", "SignalModel": "CopulaSuSiE"},
    "estimators.saving": {"State": _Fields},
    "estimators.shelved": {"Shelved": _Shelved},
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
    "store.shelf": {"Shelf": _Fields},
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
