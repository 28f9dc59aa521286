"""Awkward names, results made without the estimators, and reading a page's plots."""

import base64
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy import stats

from copuladask.measures import as_name
from copuladask.measures.choice import Choice
from copuladask.methods.prediction import Predictor
from copuladask.methods.problem import Fit
from copuladask.model.fitted import LassoModel
from copuladask.model.response import kind_of
from copuladask.ranks.margins import Margins
from copuladask.report.page import write_report

AWKWARD_NAMES = [
    "<script>window.ran = 1</script>",
    '"><img src=x onerror="window.ran = 1">',
    "</script><!--",
    "{{ 7 * 7 }}",
    "=1+1",
    "$x_$",
    "$\\alpha$",
    "_hidden",
    "tab\there",
    "two\r\nlines",
    "say \"hi\" & 'bye'",
    "基因表达",
    "\x1b[31mred\x00",
    "\u202egpj.exe",
    "long" * 100,
]


def make_table(n_features=300, names=()):
    """Give a coefficient table whose first 20 features are signals, strongest first."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=n_features)
    z[:20] = np.linspace(9, 4.5, 20) * (-1) ** np.arange(20)
    error = rng.uniform(0.04, 0.06, n_features)
    p_value = 2 * stats.norm.sf(np.abs(z))
    index = [*names, *(f"gene{place}" for place in range(len(names), n_features))]
    columns = {
        "lasso": np.where(np.arange(n_features) < 20, 0.8 * z * error, 0),
        "estimate": z * error,
        "std_error": error,
        "ci_low": (z - 1.96) * error,
        "ci_high": (z + 1.96) * error,
        "z": z,
        "p_value": p_value,
        "p_adjusted": np.minimum(1, p_value * n_features),
        "status": "ok",
    }
    return pd.DataFrame(columns, pd.Index(index, name="feature"))


def without_p_values(table):
    return table.assign(**dict.fromkeys(table.columns[1:-1], np.nan), status="not-requested")


def make_model(table, n_samples=80, binary=False):
    """The model of a table from `make_table`."""
    rng = np.random.default_rng(1)
    alphas = np.geomspace(0.6, 0.03, 30)
    coef = table["lasso"].to_numpy()
    active = np.flatnonzero(coef)
    sizes = np.maximum(0, np.abs(coef[active, None]) + alphas[20] - alphas)
    index = rng.normal(size=n_samples)
    latent = index + rng.normal(0, 0.6, n_samples)
    return lasso_of(
        coef,
        table.index,
        labels=np.array(["<b>control", "$case_$"]) if binary else None,
        alpha=alphas[20],
        alphas=alphas,
        cv_loss=0.4 + (np.arange(30) - 20) ** 2 / 700,
        cv_loss_se=np.full(30, 0.05),
        path_features=active,
        path_values=np.sign(coef[active, None]) * sizes,
        cv_observed=(latent > 0).astype(float) if binary else 10 + 2 * latent,
        cv_predicted=stats.norm.cdf(index) if binary else 10 + 2 * index,
    )


def lasso_of(coef, names=None, *, labels=None, alpha=0.1, times=None, **curves):
    """A model with these coefficients and curves, which can be drawn and can't predict."""
    none, selected = np.empty(0), np.flatnonzero(coef)
    margin = Margins(np.arange(2.0), none, none, none)
    probit = none if labels is None else np.ones(2)
    predictor = Predictor(coef[selected], margin, none, probit, False, none, margin)
    return LassoModel(
        fit=Fit(Choice(as_name("kendall"), ""), alpha, selected, predictor, "", curves),
        response=kind_of([predictor], labels, [times] if times else []),
        estimator="CopulaLassoCV",
        parameters={},
        n_features=len(coef),
        names=names,
        categories={},
        factors=None,
    )


def write(path, table, model=None, response="yield", source="genes.csv", **options):
    settings = {"response": response, "infer": "all", "folds": 5, "rule": "min", "seed": 7}
    info = {"input": {"data": source}, "counts": {"covariate_columns": 0}, "covariates": {}}
    info |= {name: options.pop(name, []) for name in ("notes", "warnings")}
    info["settings"] = settings | {"level": 0.95, "adjust": "holm"} | options
    write_report(path, info, table, model or make_model(table))
    return path


def images(page):
    return set(page.evaluate("[...document.images].filter(i => i.naturalWidth).map(i => i.id)"))


def image_text(page, name):
    svg = base64.b64decode(page.get_attribute(f"#{name}", "src").split(",")[1])
    return [text.text for text in ElementTree.fromstring(svg).findall(".//{*}text")]


def make_cross(n_samples=400, effects=((20, 1.0), (100, -0.7))):
    """Give 40 linked markers on each of 4 chromosomes with a trait `y`, and the markers' places."""
    rng = np.random.default_rng(0)
    crossovers = rng.random((n_samples, 4, 40)) < np.r_[0.5, np.full(39, 0.03)]
    markers = (crossovers.cumsum(axis=2) % 2).reshape(n_samples, -1)
    table = pd.DataFrame(markers).add_prefix("m").rename(index="s{}".format)
    y = sum(size * markers[:, at] for at, size in effects) + 0.6 * rng.normal(size=n_samples)
    places = {
        "chromosome": np.repeat(["chr1", "chr2", "chr3", "chrX"], 40),
        "position": np.tile(np.arange(1, 41) * 100_000, 4),
        "effect_allele": [*"ACGT"] * 40,
        "other_allele": [*"CGTA"] * 40,
    }
    return table.assign(y=y), pd.DataFrame(places, table.columns)
