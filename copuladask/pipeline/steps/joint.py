"""The joint fit of many responses or classes, from which each one's other steps go on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copuladask.messages import Note, collecting, hushed, note
from copuladask.methods.prepared import PreparedTable
from copuladask.model.joint import ClassModel, JointModel
from copuladask.model.response import HeldOut
from copuladask.model.validation import (
    Validation,
    facts_of,
    fit_selection,
    validate,
    validated_accuracy,
)
from copuladask.store.run_info import RunInfo
from copuladask.study.design import Design, class_design


@dataclass(frozen=True)
class JointFit:
    """`names` are those of the model's members. `facts` are for `run.json`, and of classes only."""

    names: list[str]
    model: JointModel
    validation: Validation | None
    notes: list[Note]
    facts: RunInfo


def fit_jointly(table: PreparedTable, designs: Sequence[Design]) -> JointFit:
    inputs, names = designs[0].prepared, [design.name for design in designs]
    note("Selecting the features of all of them together.", lasting=False)
    with hushed():
        designs = [class_design(inputs)] if inputs.has_classes else designs
        with collecting() as notes:
            model = fit_selection(table, designs)
    with collecting(notes):
        validation = validate(designs)
    assert isinstance(model, JointModel)
    facts = _of_classes(model, designs[0], validation) if isinstance(model, ClassModel) else {}
    return JointFit(names, model, validation, notes, facts)


def _of_classes(model: ClassModel, design: Design, validation: Validation | None) -> RunInfo:
    facts: RunInfo = {"response": design.name, "classes": list(map(str, model.classes))}
    facts["held_out"], held_out = {"lasso": model.accuracy()}, model.held_out
    if validation is not None:
        (labels, fold_of), rows = validation.folds, design.is_validated
        observed = design.problem.response_values[rows].astype(int)
        each = {
            name: HeldOut(observed, found[0, rows]) for name, found in validation.predicted.items()
        }
        accuracy = validated_accuracy(model, design, each, np.array(labels)[fold_of[rows]])
        facts |= facts_of(accuracy, len(labels), design.prepared.options)
        held_out = each["lasso"]
    counts = np.zeros((len(model.classes),) * 2, int)
    np.add.at(counts, (held_out.observed, held_out.predicted.argmax(axis=1)), 1)
    return facts | {"confusion": counts.tolist()}
