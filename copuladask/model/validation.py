"""Nested cross-validation: the whole fit is repeated without each outer fold, and predicts it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable
from copuladask.engine.workspace import digest, passing, work_folder
from copuladask.errors import InputError, InputValueError
from copuladask.io.names import shown
from copuladask.messages import hushed, note
from copuladask.methods.accuracy import Strata
from copuladask.methods.background.model import Background
from copuladask.methods.prepared import PreparedTable, prepare
from copuladask.model.fitted import FittedModel
from copuladask.model.fitting import (
    LassoCVOptions,
    SuSiEOptions,
    fit_classes,
    fit_joint,
    fit_lasso,
    fit_signals,
)
from copuladask.model.joint import ClassModel, JointModel
from copuladask.model.response import HeldOut
from copuladask.store.journal import Journal
from copuladask.store.run_info import AccuracyRow, RunInfo, ValidationFacts
from copuladask.study.design import Design
from copuladask.study.matching import Located
from copuladask.study.options import FitOptions
from copuladask.study.outer_folds import OuterFolds, outer_folds

MODELS = LASSO, SIGNALS, COVARIATES = "lasso", "signals", "covariates"
ALL = "all"
COLUMNS = ["model", "held_out", "measure", "value", "ci_low", "ci_high"]


@dataclass(frozen=True)
class Validation:
    """The outer folds' predictions for the rows that are fitted.

    Attributes
    ----------
    predicted : dict
        By model, (2, rows, responses or classes): what `FittedModel.scored` gives, and the index.
    selected_share : ndarray of shape (n_features,)
        The share of the folds in which the Lasso selected each feature.
    """

    folds: OuterFolds
    predicted: dict[str, np.ndarray]
    selected_share: np.ndarray

    def of_response(self, number: int) -> Validation:
        return replace(self, predicted={k: v[..., [number]] for k, v in self.predicted.items()})

    def table(self, design: Design) -> pd.DataFrame:
        """Return the table of one response's held-out predictions."""
        problem, folds = design.problem, self.folds
        columns = {"sample": design.sample_names, "fold": np.array(folds.labels)[folds.fold_of]}
        if (batches := design.fitted.batches) is not None:
            columns["batch"] = batches[design.fitted_rows]
        if problem.censored:
            columns |= {"observed": problem.censored.times, "event": 1 * problem.censored.events}
        else:
            columns["observed"] = problem.observed
        columns |= {model: values[0, :, 0] for model, values in self.predicted.items()}
        columns |= {f"{model}_index": values[1, :, 0] for model, values in self.predicted.items()}
        return pd.DataFrame(columns)[folds.fold_of >= 0].set_index("sample")


def fit_selection(table: PreparedTable | None, designs: Sequence[Design]) -> FittedModel:
    """Fit the Lasso that a run's options ask for: of one response, of several, or of classes."""
    first, options = designs[0], designs[0].prepared.options
    chosen = LassoCVOptions(
        cv=options.folds,
        rule=options.rule,
        random_state=options.seed,
        l1_ratio=options.l1_ratio or 1.0,
        **options.measure._asdict(),
    )
    transforms, layer = first.transforms, options.reading.layer
    if len(designs) > 1:
        problems = [design.problem for design in designs]
        return fit_joint(table, problems, chosen, transforms=transforms, layer=layer)
    fit = fit_classes if first.has_classes else fit_lasso
    return fit(table, first.problem, chosen, transforms=transforms, layer=layer)


def validate(designs: Sequence[Design]) -> Validation | None:
    """Validate one response, or several that are fitted jointly, if the options ask for that."""
    is_auto = designs[0].prepared.options.validate == "auto"
    try:
        folds = outer_folds(designs[0])
        return None if folds is None else _validate(designs, folds)
    except InputError as error:
        if not is_auto:
            raise
        note(f"The accuracy is the tuned one, since outer folds can't be fitted. {error}")
        return None


def _validate(designs: Sequence[Design], folds: OuterFolds) -> Validation:
    first, count = designs[0], len(folds.labels)
    note(f"Validating: repeating the fit in {count} outer folds.", lasting=False)
    key = digest(folds.fold_of, [design.problem.response_values for design in designs])
    folder = work_folder()
    journal = None if folder is None else Journal(folder / f"validation-{key}")
    done = journal.read() if journal else {}
    width = len(np.unique(first.problem.response_values)) if first.has_classes else len(designs)
    predicted = np.full((len(MODELS), 2, len(folds.fold_of), width), np.nan)
    selected = np.zeros(first.problem.source.shape[1])
    for number, label in enumerate(folds.labels):
        rows = folds.fold_of == number
        if number not in done:
            try:
                with passing(f"outer-{key}-{number}"), hushed():
                    done[number] = _fold(designs, first.fitted_rows[rows], width)
            except InputError as error:
                raise InputValueError(
                    f"For `validate`, the fit without the fold {shown(label)} failed. {error}"
                ) from error
            if journal:
                journal.add(number, done[number])
        values, features = np.split(done[number], [len(MODELS) * 2 * rows.sum() * width])
        predicted[:, :, rows] = values.reshape(len(MODELS), 2, -1, width)
        selected[features.astype(int)] += 1
    whole = np.isfinite(predicted[:, :, folds.fold_of >= 0]).all(axis=(1, 2, 3))
    kept = {model: predicted[at] for at, model in enumerate(MODELS) if whole[at]}
    return Validation(folds, kept, selected / count)


def _fold(designs: Sequence[Design], rows: np.ndarray, width: int) -> np.ndarray:
    """Fit without some rows of the source. Return their predictions, then the selected features."""
    training, options = [design.without(rows) for design in designs], designs[0].prepared.options
    out, first = np.full((len(MODELS), 2, len(rows), width), np.nan), training[0]
    with prepare(first.problem, is_shared=len(designs) > 1) as table:
        lasso = fit_selection(table, training)
        out[0] = _predicted(lasso, designs, first, rows)
        has_signals = options.signals and not first.has_classes
        for number, each in enumerate(training if has_signals else ()):
            # Predictions use the features' whole background, whatever the signals are sought over.
            kind = "none" if options.background == "none" else "whole"
            whole = replace(designs[number].background, kind=kind, kinship=None, outside=None)
            model = fit_signals(
                Background(table, each.problem, whole),
                each.problem,
                SuSiEOptions(),
                transforms=each.transforms,
            )
            out[1, ..., number] = _predicted(model, [designs[number]], each, rows)[..., 0]
    if first.problem.covariates is not None:
        # They may all be constant without this fold.
        with suppress(InputError):
            alone = [each.of_covariates() for each in training]
            out[2] = _predicted(fit_selection(None, alone), designs, alone[0], rows)
    return np.append(out, lasso.fit.selected)


def _predicted(
    model: FittedModel, designs: Sequence[Design], training: Design, rows: np.ndarray
) -> np.ndarray:
    """Predict some rows of a training design's source, as in `Validation.predicted`."""
    source, fitted = RawTable([p[rows] for p in training.problem.source.parts]), designs[0].fitted
    found = Located(current_runner(), source, model.fit.selected, fitted.take(rows).batches)
    # The rows are of the training table, so their scale needs no check.
    if isinstance(model, ClassModel):
        index, width = model.index(found, check_scale=False), len(model.members)
        # Of two classes, only the second is fitted.
        own = index[:, :width] if width > 1 else index[:, :1] * [-1, 1]
        # A class may lie wholly in the rows that are held out.
        return np.array([model.scored(index), own]) @ (model.classes[:, None] == fitted.labels)
    members, columns = model.members if isinstance(model, JointModel) else [model], []
    for member, design in zip(members, designs, strict=True):
        # Of a few values, a fold may have only two.
        is_numeric = not (design.problem.is_binary or design.problem.censored)
        scored = member.response.values if is_numeric else member.scored
        index = member.index(found, check_scale=False)
        columns.append([scored(index), index[:, 0]])
    return np.stack(columns, axis=-1)


def held_out_in(table: pd.DataFrame) -> dict[str, HeldOut]:
    """Return each model's predictions in what `Validation.table` gave."""
    observed = table["observed"].to_numpy(float)
    events = table["event"].to_numpy(bool) if "event" in table else None
    return {
        model: HeldOut(
            observed, table[model].to_numpy(float), events, table[f"{model}_index"].to_numpy(float)
        )
        for model in MODELS
        if model in table
    }


def as_records(accuracy: pd.DataFrame) -> list[AccuracyRow]:
    """Return rows that JSON can hold."""
    return accuracy.astype(object).where(accuracy.notna(), None).to_dict("records")


def facts_of(accuracy: pd.DataFrame, folds: int, options: FitOptions) -> RunInfo:
    """Return what `run.json` holds of a validation."""
    facts: ValidationFacts = {"folds": int(folds)}
    if options.cohort is not None:
        facts["by"] = options.cohort
    return {"validation": facts, "accuracy": as_records(accuracy)}


def validated_accuracy(
    model: FittedModel, design: Design, held_out: Mapping[str, HeldOut], folds: np.ndarray
) -> pd.DataFrame:
    """Return `accuracy.tsv`, from each model's predictions and each sample's fold, by its label."""
    fitted = design.fitted.take(design.fitted_rows[design.is_validated])
    batches = np.zeros(len(folds), int) if fitted.batches is None else fitted.batches
    # A batch that is held out whole is predicted in other units than its own.
    has_new = (
        fitted.batches is not None and (pd.Series(folds).groupby(batches).nunique() == 1).any()
    )
    cohorts = folds if design.prepared.options.cohort else None
    strata = Strata.of(len(folds), compared_within(fitted.values, batches, cohorts), fitted.groups)
    return accuracy_table(
        model, held_out, strata, cohorts, share_training=True, has_units=not has_new
    )


def compared_within(
    observed: np.ndarray, batches: np.ndarray, cohorts: np.ndarray | None
) -> np.ndarray:
    """Number the sets whose samples are compared, so that telling those apart earns nothing.

    They are the batches, and the cohorts too unless those mostly have one response each.
    """
    frame = pd.DataFrame({"observed": observed, "batch": batches, "cohort": cohorts})
    if cohorts is not None:
        cells = frame.groupby(["batch", "cohort"])
        if (cells["observed"].transform("nunique") > 1).mean() > 0.5:
            return cells.ngroup().to_numpy()
    return frame.groupby("batch").ngroup().to_numpy()


def accuracy_table(
    model: FittedModel,
    held_out: Mapping[str, HeldOut],
    strata: Strata,
    parts: np.ndarray | None,
    *,
    share_training: bool,
    has_units: bool,
) -> pd.DataFrame:
    """Score some models' predictions of all samples, then of each of the `parts`, by their labels.

    Unless the predictions have the response's units, only their order is scored.
    """
    rows = []
    everyone = [(ALL, np.ones(len(strata.groups), bool))]
    each = [] if parts is None else [(label, parts == label) for label in sorted(set(parts))]
    for number, (label, at) in enumerate([*everyone, *each]):
        own = strata.take(at)
        scores = {name: model.scores(one.take(at), own) for name, one in held_out.items()}
        for name, found in scores.items():
            found = {k: v for k, v in found.items() if has_units or k != "r2"}
            if COVARIATES in scores and name != COVARIATES:
                main = next(iter(found))
                found["gain"] = found[main] - scores[COVARIATES][main]
            rows += [
                (
                    name,
                    label,
                    measure,
                    score.value,
                    *score.interval(own, share_training and not number),
                )
                for measure, score in found.items()
                if np.isfinite(score.value)
            ]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[3:], float))
