"""The tables of the example: an invented RNA-seq study, with what a real one has to allow for."""

from string import ascii_lowercase

import numpy as np
import pandas as pd

N_SAMPLES, N_GENES = 240, 400
N_MODULES, MODULE_SIZE = 20, 10
_CHROMOSOMES = 10
_BATCHES = ("A", "B", "C")
_MODULE_CORRELATION = 0.5
# The first gene has a neighbour so like it that no study of this size can tell them apart.
CAUSE, LOOKALIKE = "Mock3a", "Mock3b"
_LOOKALIKE_CORRELATION = 0.999
# Each is in standard deviations of the response's hidden normal scale, for one of the gene's.
_EFFECTS = {
    "response": {CAUSE: 0.45, "Mock12e": -0.4, "Mock57": 0.35},
    "status": {"Mock7c": 0.6, "Mock140": -0.5},
    "time": {"Mock16h": -0.5, "Mock88": 0.45},
    "drug_a": {"Mock9d": 0.5, "Mock171": -0.45},
    "drug_b": {"Mock9d": 0.5, "Mock205": 0.45},
    "drug_c": {},
}
_AGE_EFFECTS = {"response": 0.2, "time": -0.2}
_BATCH_EFFECTS = {"response": 0.25}


def simulate_study(seed: int) -> dict[str, pd.DataFrame]:
    """Simulate the tables of counts, phenotypes, annotations and true effects."""
    generator = np.random.default_rng(seed)
    samples = pd.Index([f"S{row + 1:03}" for row in range(N_SAMPLES)], name="sample")
    genes = pd.Index([f"gene_{row + 1:03}" for row in range(N_GENES)], name="gene")
    activity = _activity(generator)
    # Shuffled, so that a module is not a stretch of one chromosome.
    activity = activity[generator.permutation(activity.columns)]
    batch = generator.permutation(np.arange(N_SAMPLES) % len(_BATCHES))
    gene_of = dict(zip(activity.columns, genes, strict=True))
    truth = [
        (response, gene_of[symbol], symbol, effect, "raises" if effect > 0 else "lowers")
        for response, effects in _EFFECTS.items()
        for symbol, effect in effects.items()
    ]
    columns = ["response", "gene", "symbol", "effect", "direction"]
    return {
        "counts": pd.DataFrame(_counts(generator, activity, batch).T, genes, samples),
        "phenotypes": _phenotypes(generator, activity, batch).set_index(samples),
        "annotations": _annotations(generator, activity.columns).set_index(genes),
        "truth": pd.DataFrame(truth, columns=columns).set_index("response"),
    }


def _activity(generator: np.random.Generator) -> pd.DataFrame:
    """Draw each gene's standard normal activity. Mock3a to Mock3j are one module."""
    members = ascii_lowercase[:MODULE_SIZE]
    symbols = [f"Mock{module + 1}{member}" for module in range(N_MODULES) for member in members]
    n_members = len(symbols)
    symbols += [f"Mock{N_MODULES + 1 + lone}" for lone in range(N_GENES - n_members)]
    values = generator.normal(size=(N_SAMPLES, N_GENES))
    shared = generator.normal(size=(N_SAMPLES, N_MODULES)).repeat(MODULE_SIZE, axis=1)
    values[:, :n_members] = _mix(shared, values[:, :n_members], _MODULE_CORRELATION**0.5)
    activity = pd.DataFrame(values, columns=symbols)
    noise = generator.normal(size=N_SAMPLES)
    activity[LOOKALIKE] = _mix(activity[CAUSE], noise, _LOOKALIKE_CORRELATION)
    return activity


def _mix(shared: np.ndarray, own: np.ndarray, correlation: float) -> np.ndarray:
    return correlation * shared + np.sqrt(1 - correlation**2) * own


def _counts(
    generator: np.random.Generator, activity: pd.DataFrame, batch: np.ndarray
) -> np.ndarray:
    typical = pd.Series(generator.normal(np.log(80), 1.1, N_GENES), activity.columns)
    # A cause with a handful of reads would be lost in the noise of counting.
    typical[[LOOKALIKE, *(symbol for genes in _EFFECTS.values() for symbol in genes)]] = np.log(250)
    shifts = pd.DataFrame(generator.normal(0, 0.1, (len(_BATCHES), N_GENES)), columns=typical.index)
    shifts[LOOKALIKE] = shifts[CAUSE]
    depth = generator.normal(0, 0.35, (N_SAMPLES, 1))
    logs = typical.to_numpy() + 0.6 * activity.to_numpy() + shifts.to_numpy()[batch] + depth
    return generator.poisson(np.exp(logs))


def _phenotypes(
    generator: np.random.Generator, activity: pd.DataFrame, batch: np.ndarray
) -> pd.DataFrame:
    age = generator.normal(size=N_SAMPLES)
    hidden = {}
    for name, effects in _EFFECTS.items():
        terms = [(effect, activity[symbol].to_numpy()) for symbol, effect in effects.items()]
        terms += [(_AGE_EFFECTS.get(name, 0), age)]
        terms += [(_BATCH_EFFECTS.get(name, 0), (batch - batch.mean()) / batch.std())]
        noise = np.sqrt(1 - sum(effect**2 for effect, _ in terms))
        hidden[name] = generator.normal(0, noise, N_SAMPLES) + sum(a * x for a, x in terms)
    months, followed = 24 * np.exp(hidden["time"]), generator.uniform(12, 96, N_SAMPLES)
    return pd.DataFrame(
        {
            "response": (10 * np.exp(0.8 * hidden["response"])).round(3),
            "status": np.where(hidden["status"] > 0, "case", "control"),
            "age": (55 + 10 * age).round().astype(int),
            "sex": generator.choice(["female", "male"], N_SAMPLES),
            "batch": np.array(_BATCHES)[batch],
            "time": np.minimum(months, followed).round(2),
            "event": (months <= followed).astype(int),
            **{name: np.exp(hidden[name]).round(4) for name in hidden if name.startswith("drug")},
        }
    )


def _annotations(generator: np.random.Generator, symbols: pd.Index) -> pd.DataFrame:
    gaps = generator.integers(100_000, 5_000_000, (_CHROMOSOMES, N_GENES // _CHROMOSOMES))
    chromosomes = np.arange(1, _CHROMOSOMES + 1).repeat(gaps.shape[1])
    return pd.DataFrame(
        {"symbol": symbols, "chromosome": chromosomes, "position": gaps.cumsum(axis=1).ravel()}
    )
