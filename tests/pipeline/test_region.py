"""`region`: only its features are fitted, over a background of the others."""

import numpy as np
import pandas as pd
import pytest

import copuladask as cd
from tests import naive_mixed
from tests.cis.support import make_study, scores_of

STUDY = make_study()
TABLE = STUDY.genotypes.assign(
    y=STUDY.genotypes @ np.random.default_rng(0).normal(0, 0.1, 240)
    + STUDY.values["G0"].rank() / 20
)


def fit(table=TABLE, **options):
    return cd.fit(table, "y", annotations=STUDY.variants, validate="none", **options)


def standard(values):
    scores = np.apply_along_axis(scores_of, 0, values)
    return (scores - scores.mean(axis=0)) / scores.std(axis=0)


def test_the_scan_is_generalised_least_squares_over_the_features_outside(tmp_path):
    result = fit(region=["chr2:1,000-20,000", "10:240000-250000"], out=tmp_path / "run")
    inside = [f"rs{j}" for j in (*range(20), 239)]
    assert result.coefficients.index.tolist() == inside
    y, ones = standard(TABLE["y"]), np.ones((150, 1))
    K = naive_mixed.kinship(standard(STUDY.genotypes.drop(columns=inside)))
    V = naive_mixed.covariance(K, naive_mixed.reml_share(y, ones, K, on_grid=True))
    expected = naive_mixed.gls(standard(TABLE[inside]), y, ones, V)[3]
    np.testing.assert_allclose(result.coefficients["mixed_p"], expected, rtol=1e-3)
    assert result.info["background"]["kind"] == "region"
    assert "rs5" in result.signals["feature"].tolist()
    assert "outside the region" in (tmp_path / "run" / "report.html").read_text()
    assert len(result.predict(TABLE[inside], model="signals")) == 150


def test_the_lasso_is_that_of_the_region_alone_and_its_background_is_then_whole():
    alone = fit(TABLE.filter([*STUDY.genotypes.columns[:120], "y"]), region="2")
    pd.testing.assert_series_equal(
        fit(region="2").coefficients["lasso"], alone.coefficients["lasso"]
    )
    assert alone.info["background"]["kind"] == "whole"
    assert any("No feature lies outside" in line for line in alone.notes)


def test_a_region_goes_with_groups_and_a_change_outside_it_is_noticed(tmp_path):
    twice = pd.concat([TABLE.assign(donor=TABLE.index).add_suffix(k, axis=0) for k in "ab"])
    result = fit(twice, region="2:1-20000", group="donor", out=tmp_path / "run")
    assert result.info["counts"]["samples_used"] == 150
    with pytest.raises(cd.InputError, match="different input"):
        fit(twice.assign(rs200=0), region="2:1-20000", group="donor", out=tmp_path / "run")


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ("7", "chromosomes are '2', '10'"),
        ("2:1-5", "lie in 2:1,000–120,000"),
        ("2:9-1", "start first"),
    ],
)
def test_a_region_that_holds_nothing_is_refused(region, words):
    with pytest.raises(cd.InputError, match=words):
        fit(region=region)
