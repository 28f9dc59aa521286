"""The stored form of a `FittedModel`: a header of plain values, and named arrays.

Every stored name is spelled out here, so that renaming a field changes no format.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from copuladask import compat
from copuladask._version import __version__
from copuladask.errors import InputValueError
from copuladask.measures import as_name
from copuladask.measures.choice import Choice
from copuladask.methods.multinomial import ClassLink
from copuladask.methods.prediction import DensePredictor, Link, Predictor
from copuladask.methods.problem import Fit
from copuladask.methods.signals.credible_sets import Sets
from copuladask.methods.signals.fit import SignalFit
from copuladask.methods.survival import TimeLink
from copuladask.model.fitted import FittedModel, LassoModel, SignalModel
from copuladask.model.joint import ClassModel, JointModel, joined
from copuladask.model.response import CensoredTime, kind_of
from copuladask.ranks.margins import Knots, Margins
from copuladask.store import model_folder, run_folder
from copuladask.store.model_folder import Arrays, Header
from copuladask.store.output import require_version
from copuladask.study.pseudobulk import Pseudobulk
from copuladask.study.transforms import Batches, Indicators, MissingCodes, Shares, Transform
from copuladask.study.variants import Variants

# In the order in which they are applied.
TRANSFORMS: tuple[type[Transform], ...] = (
    MissingCodes,
    Variants,
    Shares,
    Indicators,
    Pseudobulk,
    Batches,
)

# For each class, its arrays: the stored name of each, and its field.
_LINK = {"beta": "beta", "residuals": "residuals", "probit": "probit"}
_ARRAYS: dict[type, dict[str, str]] = {
    Predictor: _LINK | {"sigma": "sigma"},
    DensePredictor: _LINK | {"errors": "errors", "own_beta": "own_beta", "own_scale": "own_scale"},
    Margins: {"values": "values", "scores": "scores", "sizes": "sizes", "offsets": "offsets"},
    Knots: {"values": "values", "scores": "scores", "offsets": "offsets"},
    TimeLink: {"steps": "steps", "cuts": "cuts", "constants": "constants"},
    ClassLink: {"weights": "weights", "intercepts": "intercepts"},
    Sets: {
        "signal": "signal",
        "feature": "feature",
        "probability": "probability",
        "estimate": "estimate",
        "purity": "purity",
        "log10_bayes_factor": "log10_bayes_factor",
    },
}


def save_model(model: FittedModel, folder: Path) -> None:
    model_folder.write_model(folder, *encode(model))


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Read a saved model of any release, or the Lasso of a run folder."""
    if run_folder.collection_in(Path(path).expanduser()):
        raise InputValueError(
            f"{path} holds the models of many responses. Use copuladask.predict for all of them, "
            "or copuladask.open_run(folder)[name].model for one."
        )
    header, arrays = model_folder.read_model(path)
    return decode(header, arrays, path, model_folder.model_home(path).resolve())


def encode(model: FittedModel) -> tuple[Header, Arrays]:
    """Return a model's header and arrays."""
    if isinstance(model, JointModel):
        return _encode_joint(model)
    fit = model.fit
    arrays = {"selected": fit.selected, **{f"curve.{k}": v for k, v in fit.curves.items()}}
    arrays |= _arrays_of(fit.predictor) | _margins_of(fit.predictor)
    for number, predictor in enumerate(fit.batch_predictors):
        arrays |= _margins_of(predictor, f"batch.{number}.")
    own: Header
    if isinstance(fit, SignalFit):
        own = {"facts": fit.facts}
        arrays |= {"pip": fit.pip, **_arrays_of(fit.sets, "sets.")}
        optional = {"distinct": fit.distinct, "log_bayes_factors": fit.log_bayes_factors}
        arrays |= {name: array for name, array in optional.items() if array is not None}
    else:
        own = {"alpha": fit.alpha, "data_digest": fit.data_digest, "doubts": fit.warnings}
        own |= {"correlation": fit.choice.name.correlation, "ties": fit.choice.name.ties}
        own |= {"reason": fit.choice.reason}
        arrays |= {} if fit.curvature is None else {"curvature": fit.curvature}
    if isinstance(model.response, CensoredTime):
        arrays |= _arrays_of(model.response.link, "times.")
        for number, link in enumerate(model.response.batch_links):
            arrays |= _arrays_of(link, f"batch.{number}.times.")
    if model.training_batches is not None:
        arrays["batch.rows"] = model.training_batches
    for transform in model.transforms:
        arrays |= transform.arrays()
    if model.factors is not None:
        arrays["factors"] = model.factors
    parameters = {name: _plain(model.parameters[name]) for name in sorted(model.parameters)}
    if not isinstance(model.parameters.get("random_state"), Integral | None):
        parameters["random_state"] = None
    header = {
        "version": model_folder.VERSION,
        "estimator": model.estimator,
        "release": __version__,
        "parameters": parameters,
        **own,
        "stepwise": bool(fit.predictor.stepwise),
        "n_features": model.n_features,
        "labels": _plain(model.response.labels),
        "categories": model.categories,
        "names": _plain(model.names),
        **{kind.KEY: None for kind in TRANSFORMS},
        **{transform.KEY: transform.stored() for transform in model.transforms},
        "layer": model.layer,
        "grouped": model.has_groups,
    }
    return header, arrays


def _encode_joint(model: JointModel) -> tuple[Header, Arrays]:
    """Store the first member whole, and of each member what differs from that."""
    header, arrays = encode(replace(model.members[0], transforms=model.transforms))
    first, members = dict(arrays), []
    for number, member in enumerate(model.members):
        own, held = encode(replace(member, transforms=(), names=None))
        members.append({key: own[key] for key in ("data_digest", "stepwise", "labels")})
        for name, array in held.items():
            if not np.array_equal(array, first[name], equal_nan=True):
                arrays[f"member.{number}.{name}"] = array
    header |= {"estimator": model.estimator, "members": members, "responses": model.responses}
    if isinstance(model, ClassModel):
        header["classes"] = _plain(model.classes)
        arrays |= {"cv_classes": model.cv_classes, "cv_probabilities": model.cv_probabilities}
        for number, link in enumerate(model.links):
            arrays |= _arrays_of(link, f"link.{number}.")
    return header, arrays


def _joint_of(header: Header, arrays: Arrays) -> JointModel:
    members, plain = [], dict.fromkeys(["members", Variants.KEY]) | {"estimator": "CopulaLassoCV"}
    for number, own in enumerate(header["members"]):
        start = f"member.{number}."
        held = {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}
        members.append(cast(LassoModel, _model_of(header | own | plain, arrays | held)))
    fields = joined(members, header["estimator"], _transforms_of(header, arrays), header["layer"])
    if (classes := header.get("classes")) is None:
        return JointModel(**fields, responses=header["responses"])
    count = sum(name.startswith("link.") for name in arrays) // len(_ARRAYS[ClassLink])
    return ClassModel(
        **fields,
        classes=np.array(pd.Index(classes)) if isinstance(classes, list) else classes,
        links=tuple(ClassLink(**_fields(ClassLink, arrays, f"link.{at}.")) for at in range(count)),
        cv_classes=arrays["cv_classes"],
        cv_probabilities=arrays["cv_probabilities"],
    )


def _transforms_of(header: Header, arrays: Arrays) -> tuple[Transform, ...]:
    used = (kind for kind in TRANSFORMS if header.get(kind.KEY) is not None)
    return tuple(kind.restored(header, arrays) for kind in used)


def decode(
    header: Header, arrays: Arrays, place: object, folder: Path | None = None
) -> FittedModel:
    """Return the model of a header and arrays of any release. `place` names them in errors."""
    require_version(str(place), header.get("version"), model_folder.VERSION)
    try:
        return _model_of(compat.current_header(header, folder), arrays)
    except (KeyError, TypeError, IndexError) as error:
        raise InputValueError(f"The model at {place} is damaged: {error!r}.") from error


def _model_of(header: Header, arrays: Arrays) -> FittedModel:
    if header.get("members"):
        return _joint_of(header, arrays)
    # A pickle keeps these two as they were, since JSON loses types such as dates.
    names, labels = header["names"], header["labels"]
    names = pd.Index(list(map(_hashable, names))) if isinstance(names, list) else names
    labels = np.array(pd.Index(labels)) if isinstance(labels, list) else labels
    count = len(header[Batches.KEY]["labels"]) if header.get(Batches.KEY) else 0
    batches = [f"batch.{number}." for number in range(count)]
    prefixes = ["", *batches] if "times.steps" in arrays else []
    times = [TimeLink(**_fields(TimeLink, arrays, f"{prefix}times.")) for prefix in prefixes]
    fit = _fit_of(header, arrays, batches)
    fields = {
        "response": kind_of([fit.predictor, *fit.batch_predictors], labels, times),
        "estimator": header["estimator"],
        "parameters": header["parameters"],
        "n_features": header["n_features"],
        "names": names,
        "categories": {int(position): order for position, order in header["categories"].items()},
        "factors": arrays.get("factors"),
        "transforms": _transforms_of(header, arrays),
        "layer": header.get("layer"),
        "has_groups": header.get("grouped", False),
        "training_batches": arrays.get("batch.rows"),
    }
    return LassoModel(fit=fit, **fields) if isinstance(fit, Fit) else SignalModel(fit=fit, **fields)


def _fit_of(header: Header, arrays: Arrays, batches: list[str]) -> Fit | SignalFit:
    curves = {k.removeprefix("curve."): v for k, v in arrays.items() if k.startswith("curve.")}
    if "pip" in arrays:
        dense, *of_batches = (_dense_in(header, arrays, prefix) for prefix in ["", *batches])
        sets = Sets(**_fields(Sets, arrays, "sets."))
        found = SignalFit(arrays["selected"], dense, arrays["pip"], sets, header["facts"], curves)
        found.distinct, found.log_bayes_factors = map(arrays.get, ("distinct", "log_bayes_factors"))
        return replace(found, batch_predictors=tuple(of_batches))
    predictor, *others = (_predictor_in(header, arrays, prefix) for prefix in ["", *batches])
    return Fit(
        Choice(as_name(header["correlation"], header["ties"]), header["reason"]),
        header["alpha"],
        arrays["selected"],
        predictor,
        header["data_digest"],
        curves,
        header["doubts"],
        batch_predictors=tuple(others),
        curvature=arrays.get("curvature"),
    )


def _margins_of(predictor: Link, prefix: str = "") -> Arrays:
    """Return the arrays in which the predictors of batches differ."""
    arrays = {f"{prefix}probit": predictor.probit}
    arrays |= _arrays_of(predictor.response, f"{prefix}response.")
    if isinstance(predictor, DensePredictor):
        return arrays | _arrays_of(predictor.knots, f"{prefix}knots.")
    assert isinstance(predictor, Predictor)
    return arrays | _arrays_of(predictor.features, f"{prefix}features.")


def _predictor_in(header: Header, arrays: Arrays, prefix: str) -> Predictor:
    return Predictor(
        response=Margins(**_fields(Margins, arrays, f"{prefix}response.")),
        features=Margins(**_fields(Margins, arrays, f"{prefix}features.")),
        stepwise=header["stepwise"],
        **_fields(Predictor, arrays) | {"probit": arrays[f"{prefix}probit"]},
    )


def _dense_in(header: Header, arrays: Arrays, prefix: str) -> DensePredictor:
    return DensePredictor(
        response=Margins(**_fields(Margins, arrays, f"{prefix}response.")),
        knots=Knots(**_fields(Knots, arrays, f"{prefix}knots.")),
        stepwise=header["stepwise"],
        **_fields(DensePredictor, arrays) | {"probit": arrays[f"{prefix}probit"]},
    )


def _arrays_of(part: object, prefix: str = "") -> Arrays:
    return {prefix + name: getattr(part, field) for name, field in _ARRAYS[type(part)].items()}


def _fields(kind: type, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Arrays:
    return {field: arrays[prefix + name] for name, field in _ARRAYS[kind].items()}


def _plain(value: object) -> object:
    """Return what JSON can hold; a name of another type, such as a date, is kept as its text."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, pd.Index) and value.inferred_type == "string" and not value.hasnans:
        return value.tolist()
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index | pd.Series):
        return [_plain(item) for item in value]
    return str(value)


def _hashable(name: object) -> object:
    return tuple(name) if isinstance(name, list) else name
