"""What `run.json` holds, as types. A key that is optional is absent where it does not apply."""

from typing import NotRequired, TypedDict


class Settings(TypedDict, total=False):
    """The options of `fit`, as they are recorded."""

    response: str | list[str]
    infer: str
    rule: str
    seed: int
    folds: int
    level: float
    adjust: str
    event: list[str]
    where: dict[str, list[str]]
    reference: str
    per_total: bool
    min_varying: float
    correlation: str
    ties: str | None
    signals: bool
    signal_level: float
    layer: str
    sheet: str
    missing_values: list[str]
    covariates: list[str]
    categorical: list[str]
    background: str
    kinship: bool
    validate: str
    l1_ratio: float
    joint: bool
    order: list[str]
    region: list[str]
    gene_sets: bool
    curves: bool
    group: str
    batch: str
    drop: list[str]
    samples: str
    id_column: str | None
    # Only of `cis`.
    window: int
    min_frequency: float


class Counts(TypedDict, total=False):
    """In a run of many, `tested` and `significant` count responses, and not features."""

    samples: int
    samples_used: int
    left_out: dict[str, int]  # samples, by the reason
    pooled: int  # the samples that pseudobulk joined into `samples_used`
    groups: int
    batches: int
    incomplete_features: int
    missing_values: int
    events: int
    features: int
    covariate_columns: int
    selected: int
    tested: int
    significant: int
    associated: int | None
    associated_mixed: int
    allele_effects: int  # features with a `beta`
    statuses: dict[str, int]
    responses: int
    fitted: int
    with_signals: int
    genes: int  # of `cis`, which also has `tested`, `significant` and `with_signals` of genes
    pairs: int
    signals: int
    only_associated: int  # responses with no signal, for which a scan finds features


class SignalFacts(TypedDict):
    count: int
    distinct: NotRequired[int]
    curved: NotRequired[int]  # best members whose curves the others allow for
    background_share: float
    detectable_share: float
    follows_structure: bool
    converged: bool


class BackgroundFacts(TypedDict, total=False):
    kind: str  # "chromosomes", "clusters" or "region" left out, "whole", "given" or "none"
    parts: int
    heritability: float
    heritability_se: float
    related_pairs: int


class SetRow(TypedDict):
    """A row of `gene_sets.tsv`."""

    set: str
    size: int
    direction: str
    p_value: float
    p_adjusted: float
    leading: str
    needed_p: float | None


class CurveRow(TypedDict):
    """A row of `curves.tsv`."""

    feature: str
    curve_p: float
    curve_p_adjusted: float
    shape: str


class TestedFacts[Row](TypedDict):
    tested: int
    significant: int
    strongest: list[Row]


class ValidationFacts(TypedDict):
    folds: int
    by: NotRequired[str]  # the variable whose values were left out in turn


class AccuracyRow(TypedDict):
    """A row of `accuracy.tsv`."""

    model: str
    held_out: str
    measure: str
    value: float
    ci_low: float | None
    ci_high: float | None


class Times(TypedDict, total=False):
    finished: str
    seconds: dict[str, float | None]


class RunInfo(TypedDict, total=False):
    format: str
    format_version: int
    versions: dict[str, str]
    first_versions: dict[str, str]
    settings: Settings
    input: dict[str, str | None]
    fingerprint: str | None
    times: Times
    notes: list[str]
    warnings: list[str]
    counts: Counts
    # For one response, each covariate's levels; for many, only their names.
    covariates: dict[str, list[str] | None] | list[str]
    # Of one response.
    response: str
    classes: list[str]
    pseudobulk: str  # of "counts" or of "scores"
    correlation: str
    correlation_reason: str
    alpha: float
    is_joint: bool
    background: BackgroundFacts
    signals: SignalFacts | None
    gene_sets: TestedFacts[SetRow]
    curves: TestedFacts[CurveRow]
    held_out: dict[str, dict[str, float]]  # tuned, by model
    validation: ValidationFacts
    accuracy: list[AccuracyRow]
    one_of_responses: int
    # Of many. A run of classes also has `response`, `classes` and the three of its accuracy.
    confusion: list[list[int]]  # held-out samples, by their class and then by the predicted one
    responses: list[str]
    adjustment: str
