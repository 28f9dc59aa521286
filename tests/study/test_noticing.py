"""Warning of repeated samples of a donor, and suggesting batches, where neither was named."""

import inspect
import re

import anndata
import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from copuladask.io import load_study
from copuladask.messages import hushed
from copuladask.study.design import design_of
from copuladask.study.options import FitOptions
from copuladask.study.prepared import prepare_study
from tests.cli.support import refusal, succeed

N = 120
IDS = pd.Index([f"s{at}" for at in range(N)], name="sample")
_GENERATOR = np.random.default_rng(3)
DONOR = _GENERATOR.permutation(N) // 4
LABELS = np.array([f"K{at}" for at in DONOR])
LEVEL, NOISE = _GENERATOR.normal(size=30)[DONOR], _GENERATOR.normal(size=N)
FEATURES = pd.DataFrame(_GENERATOR.normal(size=(N, 20)), IDS).add_prefix("g").round(3)
SITE = np.resize(["north", "south", "west"], N)
SHIFTED = FEATURES.add(2.0 * (SITE == "west"), axis="index")


def sheet(**columns):
    return pd.DataFrame(columns, IDS)


def advised(option, phenotypes, data=FEATURES, response="y", **more):
    """Give the variables that are proposed for an option, without fitting."""
    defaults = {name: each.default for name, each in inspect.signature(cd.fit).parameters.items()}
    given = {"data": data, "response": response, "phenotypes": phenotypes, **more}
    with hushed():
        prepared = prepare_study(FitOptions.of(defaults | given))
        notes = [*prepared.notes, *design_of(prepared).notes]
    return re.findall(rf"`{option}='(.*?)'`", " ".join(each.text for each in notes))


@pytest.mark.parametrize(("name", "ids"), [("donor", LABELS), ("v", LABELS), ("v", DONOR + 101)])
@pytest.mark.parametrize(
    "columns",
    [
        {"y": np.where(LEVEL > 0, "case", "control")},
        {"y": DONOR < 15},
        {"y": LEVEL},
        {"y": LEVEL + NOISE / 2},
        {"y": np.exp(LEVEL), "dead": DONOR % 3 > 0},
    ],
)
def test_the_donor_is_named_and_not_a_value_that_nearly_tells_donors_apart(name, ids, columns):
    height = np.random.default_rng(0).integers(140, 200, 30)[DONOR]
    traits, event = sheet(height=height, **columns, **{name: ids}), columns.keys() & {"dead"}
    assert advised("group", traits, event=list(event)) == [name]
    assert advised("group", traits, event=list(event), group=name) == []


@pytest.mark.parametrize("y", [NOISE, NOISE > 0, NOISE > 1.3])
def test_what_is_derived_from_the_response_or_unrelated_is_no_id(y):
    traits = sheet(
        y=y,
        donor=LABELS,
        tenth=pd.qcut(NOISE, 10, labels=False),
        band=pd.cut(NOISE, 15).astype(str),
        rounded=(20 + 4 * NOISE).round(),
        related=(20 + 4 * NOISE + FEATURES["g0"].to_numpy()).round(),
        halves=(2 * NOISE).round() / 2,
    )
    assert advised("group", traits) == []


def test_bins_are_no_id_in_whatever_order_they_are_labelled():
    bins = np.random.default_rng(0).permutation(12)[pd.qcut(NOISE, 12, labels=False)]
    assert advised("group", sheet(y=NOISE, v=[f"B{at}" for at in bins])) == []


def test_two_cases_in_one_pair_are_chance():
    # That happens in one study of 119, and two variables were looked at.
    pairs = np.arange(N) // 2
    assert advised("group", sheet(y=pairs == 7, family=pairs, cage=DONOR)) == []


def test_likeness_that_a_covariate_or_the_batch_explains_is_no_sign():
    traits = sheet(y=NOISE + 4 * (DONOR % 2), sex=DONOR % 2, cage=LABELS)
    assert advised("group", traits) == ["cage"]
    assert advised("group", traits, covariates="sex") == []
    assert advised("group", traits, batch="sex") == []


def test_a_feature_is_no_id_and_a_dropped_column_may_be():
    data = FEATURES.assign(y=LEVEL, v=DONOR)
    assert advised("group", None, data) == []
    assert advised("group", None, data, drop="v") == ["v"]


def test_the_annotations_of_the_data_are_looked_at():
    observations = sheet(y=LEVEL, v=pd.Categorical(LABELS)).set_axis(IDS.astype(object))
    assert advised("group", None, anndata.AnnData(FEATURES.to_numpy(), observations)) == ["v"]


@pytest.mark.parametrize("form", ["rows", "columns", "parquet"])
def test_any_variable_of_a_file_is_looked_at_and_nothing_is_said_of_the_others(form, tmp_path):
    others = {f"other{at}": np.append(np.arange(N - 1), "oops") for at in range(10)}
    traits = sheet(y=LEVEL, **others, v=LABELS).iloc[::-1]
    if form == "parquet":
        traits.to_parquet(path := tmp_path / "traits.parquet")
    else:
        (traits if form == "rows" else traits.T).to_csv(path := tmp_path / "traits.csv")
    study = load_study(FEATURES, response="y", phenotypes=path)
    assert study.unused()["v"].tolist() == LABELS.tolist()
    assert list(study.unused()) == [*others, "v"]
    assert advised("group", path) == ["v"]


def test_a_donor_that_is_given_as_a_covariate_is_pointed_to_group(tmp_path):
    with pytest.raises(cd.InputError, match=r"wholly confounded .* `group='donor'`"):
        advised("group", sheet(y=LEVEL, donor=LABELS), covariates="donor")
    FEATURES.assign(y=NOISE, v=np.arange(N) // 2).to_csv(data := tmp_path / "data.csv")
    line = refusal("fit", data, "--response", "y", "--categorical", "v", "--out", tmp_path / "run")
    assert "has 60 levels" in line
    assert "--group v" in line


def test_the_command_warns_of_those_among_many_responses_that_are_alike(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FEATURES.to_csv("data.csv")
    sheet(y1=LEVEL, y2=NOISE, y3=LEVEL > 0, subject=LABELS).to_csv("traits.csv")
    flags = ["--response", "y*", "--no-signals", "--infer", "none", "--out", "run"]
    lines = succeed("fit", "data.csv", "--phenotypes", "traits.csv", *flags).err.splitlines()
    (line,) = [line for line in lines if "--group subject" in line]
    assert line.startswith("Warning: For 'y1', 'y3': 'subject' looks like")
    assert "not independent" in line


def test_a_covariate_that_shifts_many_features_is_proposed_as_the_batch():
    traits = sheet(
        y=NOISE, site=SITE, code=pd.factorize(SITE)[0], sex=np.where(LEVEL > 0, "F", "M")
    )
    assert advised("batch", traits, SHIFTED, covariates=["sex", "site"]) == ["site"]
    assert advised("batch", traits, SHIFTED, categorical="c*") == ["code"]
    assert advised("batch", traits, SHIFTED, covariates="code") == []
    assert advised("batch", traits, SHIFTED, covariates="site", batch="sex") == []
    few = FEATURES.assign(g0=SHIFTED["g0"], g1=SHIFTED["g1"])
    assert advised("batch", traits, few, covariates="site") == []


def test_no_batch_is_proposed_that_could_not_be_ranked_within():
    small = FEATURES.add(3 * LEVEL, axis="index")
    assert advised("batch", sheet(y=NOISE, plate=LABELS), small, covariates="plate") == []
    traits = sheet(y=SITE == "west", site=SITE)
    with pytest.raises(cd.InputError, match="'site' is wholly confounded") as caught:
        advised("batch", traits, SHIFTED, covariates="site")
    assert "`batch" not in str(caught.value)


def test_depth_is_no_shift_once_counts_are_shares():
    depths = np.where(SITE == "west", 200, 50)[:, None]
    counts = FEATURES * 0 + np.random.default_rng(0).poisson(depths, FEATURES.shape)
    traits = sheet(y=NOISE, site=SITE)
    assert advised("batch", traits, counts, covariates="site") == ["site"]
    assert advised("batch", traits, counts, covariates="site", per_total=True) == []
