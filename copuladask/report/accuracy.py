"""What is said of a run's accuracy, and the rows of its table in a report."""

from copuladask.model.response import MEASURES, headline
from copuladask.report.findings import accuracy_of
from copuladask.store.run_info import AccuracyRow, RunInfo

MODELS = {"lasso": "the Lasso", "signals": "the signal model", "covariates": "the covariates alone"}
_CHANCE = {"concordance": 0.5, "auc": 0.5, "r2": 0.0, "spearman": 0.0}


def main_row(info: RunInfo, model: str = "lasso") -> AccuracyRow | None:
    """The model's main measure in all outer folds, if the run was validated."""
    return next(iter(accuracy_of(info, model).values()), None)


def beats_chance(info: RunInfo) -> bool:
    """Whether the interval of any validated measure lies above what guessing would give."""
    rows = (row for model in MODELS for row in accuracy_of(info, model).values())
    return any((row["ci_low"] or -1) > _CHANCE.get(row["measure"], 9) for row in rows)


def with_interval(row: AccuracyRow) -> str:
    """A value and its interval.

    Examples
    --------
    >>> with_interval({"value": -0.001, "ci_low": -0.1, "ci_high": 0.1})
    '0.00 (-0.10 to 0.10)'
    """
    value, low, high = (
        None if number is None else f"{round(number, 2) + 0:.2f}"
        for number in (row["value"], row["ci_low"], row["ci_high"])
    )
    return f"{value} ({low} to {high})" if low and high else str(value)


def sentence(info: RunInfo) -> str:
    """The accuracy of one response, or of a classifier. It holds no name of the user's."""
    context = ", within batches" * ("batches" in info["counts"])
    context += ", for new groups" * ("groups" in info["counts"] or "pooled" in info["counts"])
    if (facts := info.get("validation")) is None or not (main := main_row(info)):
        return _tuned(info, context)
    rows = {model: accuracy_of(info, model).get(main["measure"]) for model in MODELS}
    parts = [f"{with_interval(row)} for {MODELS[model]}" for model, row in rows.items() if row]
    how = (
        f"each of {facts['folds']} cohorts left out in turn"
        if "by" in facts
        else f"{facts['folds']} outer folds"
    )
    text = (
        f"Accuracy in new samples{context}, from {how}, with 95% intervals: "
        f"{MEASURES[main['measure']]} {'; '.join(parts)}."
    )
    gains = [row for model in MODELS if (row := accuracy_of(info, model).get("gain"))]
    if main["measure"] in _CHANCE and not beats_chance(info):
        return f"{text} That can't be told from guessing."
    if gains:
        adds = any((row["ci_low"] or -1) > 0 for row in gains)
        text += f" The features add {'clearly' if adds else 'nothing clear'} to the covariates."
    return text


def _tuned(info: RunInfo, context: str) -> str:
    held_out, parts = info.get("held_out", {}), []
    for model, how in (
        ("lasso", "cross-validation"),
        ("signals", "a formula that flatters small tables"),
    ):
        if scores := held_out.get(model):
            name, value = headline(scores)
            parts.append(f"{name} {value:.2f} for {MODELS[model]}, by {how}")
    if not parts:
        return ""
    helped = ", with the covariates" * bool(info["covariates"])
    text = f"Held-out accuracy{helped}{context}: {'; '.join(parts)}."
    # An earlier release's run keeps what it printed, and can't be validated.
    return text + _TUNED * ("validate" in info["settings"])


_TUNED = (
    " It is tuned: the same samples chose the model, so it is too high. --validate nested gives a "
    "figure to publish, where the samples allow it."
)


def table_of(info: RunInfo) -> dict[str, object] | None:
    """A column for each model, and a row for each measure in each set of held-out samples."""
    if not (rows := info.get("accuracy")):
        return None
    models = [model for model in MODELS if any(row["model"] == model for row in rows)]
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for row in rows:
        if row["held_out"] == "all" or row["measure"] != "gain":
            name = MEASURES.get(row["measure"], "gain over the covariates")
            cells.setdefault((row["held_out"], name), {})[row["model"]] = with_interval(row)
    return {
        "models": [MODELS[model].removeprefix("the ").capitalize() for model in models],
        "rows": [
            (*key, [found.get(model, "–") for model in models]) for key, found in cells.items()
        ],
    }
