"""`curves`, and the signals beside a curved effect."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import copuladask as cd
from benchmarks.studies import curves as studies
from benchmarks.studies.planting import Planted, normal_scores
from copuladask.methods.curves.latent import latent_fit
from tests.cis.support import make_study

QUICKLY = {"curves": True, "validate": "none", "infer": "none"}


def test_for_two_classes_the_latent_fit_is_a_probit_fit():
    random = np.random.default_rng(0)
    X = random.normal(size=(2, 2000))
    is_case = X[0] - 0.5 * X[1] + random.normal(size=2000) > 1.5
    cut = 1 - is_case.mean()
    fit = latent_fit(np.where(is_case, [[cut], [1]], [[0], [cut]]), X, [])
    signs = np.where(is_case, 1, -1)
    beta = optimize.minimize(
        lambda b: -stats.norm.logcdf(signs * (b[0] + b[1:] @ X)).sum(), np.zeros(3)
    ).x
    assert_allclose(np.linalg.lstsq(X.T, fit.index)[0], beta[1:], rtol=0.02)


def test_shapes_are_named_drawn_on_the_own_scale_and_lie_in_their_bands(show, tmp_path):
    random = np.random.default_rng(0)
    Z = random.normal(size=(1500, 8))
    effects = {
        "U-shaped": lambda z: 0.3 * z**2,
        "peaked": lambda z: -0.3 * z**2,
        "straight": lambda z: 0.5 * z,
        "steepening": lambda z: 0.6 * z + 0.15 * z**2,
        "flattening": lambda z: 0.6 * z - 0.15 * z**2,
    }
    y = sum(effect(z) for effect, z in zip(effects.values(), Z.T, strict=False)) + random.normal(
        size=1500
    )
    table = pd.DataFrame(np.exp(Z)).add_prefix("g").assign(two=1 * (Z[:, 7] > 0), y=np.exp(y))
    result = cd.fit(table, "y", out=tmp_path / "run", level=0.99, **QUICKLY)
    curves = result.curves
    assert curves.columns.tolist() == ["curve_p", "curve_p_adjusted", "shape"]
    assert curves["shape"].tolist()[:5] == list(effects)
    assert np.isnan(curves["curve_p"]["two"])
    points = pd.read_csv(tmp_path / "run" / "curve_points.tsv", sep="\t", index_col=0)
    for j, effect in enumerate(effects.values()):
        own = points.loc[f"g{j}"]
        truth = (effect(np.log(own["value"])) - effect(Z[:, j]).mean()) / y.std()
        assert ((own["low"] < truth) & (truth < own["high"])).all()
        assert (own["high"] - own["low"]).max() < 0.6
    pd.testing.assert_frame_equal(cd.open_run(tmp_path / "run").curves, curves)
    assert show(result).eval_on_selector("#curve-1", "image => image.naturalWidth") > 0


def test_the_test_is_close_to_the_f_test_of_least_squares():
    random = np.random.default_rng(1)
    Z = random.normal(size=(3000, 30))
    y = 0.5 * Z[:, 0] + random.normal(size=3000)
    found = cd.fit(pd.DataFrame(Z).assign(y=y), "y", signals=False, **QUICKLY).curves["curve_p"]
    expected, Z, y = [], normal_scores(Z), normal_scores(y)
    for z in Z.T[1:]:
        small, large = (np.linalg.lstsq(np.c_[Z[:, 0], np.vander(z, k)], y)[1][0] for k in (2, 4))
        expected.append(stats.f.sf((small - large) / 2 / large * 2995, 2, 2995))
    assert np.abs(found[1:] - expected).mean() < 0.05


def test_a_u_shape_alone_leads_the_summary():
    random = np.random.default_rng(2)
    table = pd.DataFrame(random.normal(size=(400, 20))).add_prefix("g")
    text = str(
        cd.fit(table.assign(y=0.4 * table["g3"] ** 2 + random.normal(size=400)), "y", **QUICKLY)
    )
    assert "Nothing was found" not in text
    assert text.index("U-shaped") < text.index("Found no signal")


@pytest.mark.parametrize("background", ["auto", "whole", "none"])
def test_a_recessive_locus_is_one_signal_and_is_named_for_its_minor_allele(background):
    study = make_study(n=1000, p=60)
    cause = (study.genotypes.mean() - 0.7).abs().iloc[5:25].idxmin()
    y = 3.0 * (study.genotypes[cause] == 2) + np.random.default_rng(0).normal(0, 0.5, 1000)
    places = study.variants.assign(effect_allele="T", other_allele="C")
    table = study.genotypes.assign(y=1 * (y > 1.5))
    result = cd.fit(table, "y", annotations=places, background=background, **QUICKLY)
    assert result.signals["feature"].tolist() == [cause]
    assert result.curves["shape"][cause] == "recessive (T)"
    table = (2 - study.genotypes).assign(y=y)
    assert (
        cd.fit(table, "y", annotations=places, **QUICKLY).curves["shape"][cause] == "recessive (C)"
    )


@pytest.mark.slow
def test_the_albino_mice_have_one_recessive_locus(shared_data):
    colours = pd.read_csv(shared_data / "mice_phenotypes.csv", index_col=0)[["CoatColour"]]
    files = {
        "phenotypes": 1 * (colours == "albino"),
        "annotations": shared_data / "mice_map.csv.gz",
    }
    result = cd.fit(shared_data / "mice_genotypes.csv.gz", "CoatColour", **files, **QUICKLY)
    assert result.curves["shape"]["rs6180537_G"] == "recessive (G)"
    assert result.signals["chromosome"].eq("7").all()
    assert (result.signals["position"] - 49_360_408).abs().max() < 3e6


@pytest.mark.slow
@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("kind", ["continuous", "10% cases", "censored"])
def test_a_strong_straight_cause_is_seldom_called_curved(kind):
    design = Planted("Communities", 800, s=1)
    trials = pd.DataFrame([studies.straight(seed, design, kind) for seed in range(900, 908)])
    assert trials["false"].sum() <= 2
    assert trials["power"].mean() >= 0.5
