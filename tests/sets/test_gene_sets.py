"""`gene_sets`: the test against the background, what is read, and the run's files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import copuladask as cd
from benchmarks.studies import sets as studies
from benchmarks.studies.planting import normal_scores
from copuladask.methods import feature_sets
from copuladask.methods.background import kinship
from copuladask.methods.sets.quadratic_forms import Diagonal, upper_tail
from copuladask.study.gene_sets import match_gene_sets
from tests import naive_mixed
from tests.cli.support import succeed
from tests.faults.support import tripped

QUICKLY = {"validate": "none", "infer": "none", "signals": False}
SETS = {f"set {k}": [f"g{j}" for j in range(20 * k, 20 * k + 30)] for k in range(12)}


def study(n=120, p=300, size=0.1):
    """Give a table in which each feature of `set 3` lowers y a little."""
    random = np.random.default_rng(1)
    X = random.normal(size=(n, p)) + random.normal(size=(n, 1)) * random.normal(0, 0.3, p)
    table = pd.DataFrame(X, pd.Index([f"s{i}" for i in range(n)], name="sample")).add_prefix("g")
    return table.assign(y=random.normal(size=n) - size * table[SETS["set 3"]].sum(axis=1))


def imhof(weights):
    """Give the exact chance that a weighted sum of χ² variables is above 0."""
    weights = weights / np.abs(weights).max()

    def integrand(u):
        return (
            np.sin(np.arctan(weights * u).sum() / 2)
            / u
            / np.exp(np.log1p((weights * u) ** 2).sum() / 4)
        )

    return 0.5 + integrate.quad(integrand, 0, np.inf, epsabs=1e-12, limit=500)[0] / np.pi


@pytest.mark.parametrize(("rows", "members"), [(30, 5), (30, 60), (300, 1), (300, 40)])
@pytest.mark.parametrize("pull", [0, 0.3, 0.6])
def test_the_tail_is_that_of_numerical_inversion(rows, members, pull):
    random = np.random.default_rng(0)
    sizes = random.gamma(1, size=rows) * np.append([20, 8], np.ones(rows - 2))
    factor = random.normal(size=(members, rows)) * np.sqrt(sizes / members)
    form = factor.T @ factor - np.diag(sizes)
    direction = random.normal(size=rows) / np.sqrt(rows) + pull * linalg.eigh(form)[1][:, -1] / (
        1 + rows / 300
    )
    direction /= np.linalg.norm(direction)
    expected = imhof(linalg.eigvalsh(form) - direction @ form @ direction)
    found = upper_tail(factor, Diagonal(sizes, np.ones(rows)), direction)
    assert found == pytest.approx(expected, rel=0.15)


def test_a_run_has_the_test_of_explicit_matrices():
    table = study(size=0.07)
    found = cd.fit(table, "y", gene_sets=SETS, **QUICKLY).gene_sets
    Z, y = normal_scores(table.drop(columns="y").to_numpy()), normal_scores(table["y"])
    K, ones = naive_mixed.kinship(Z), np.ones((len(y), 1))
    V = naive_mixed.covariance(K, naive_mixed.reml_share(y, ones, K, on_grid=True))
    kept = linalg.null_space(ones.T)
    whitening = linalg.inv(linalg.sqrtm(kept.T @ V @ kept)) @ kept.T
    u = whitening @ y
    for name, members in SETS.items():
        own = naive_mixed.kinship(Z[:, table.columns.get_indexer(members)])
        form = whitening @ (own - K) @ whitening.T
        expected = imhof(linalg.eigvalsh(form) - u @ form @ u / (u @ u))
        assert found["p_value"][name] == pytest.approx(expected, rel=0.2)
    assert found.columns.tolist() == [
        "size",
        "direction",
        "p_value",
        "p_adjusted",
        "leading",
        "needed_p",
    ]
    assert found["p_value"].is_monotonic_increasing
    assert_allclose(found["p_adjusted"].iloc[0], 12 * found["p_value"].iloc[0])


def test_the_planted_set_is_found_with_its_direction_and_is_needed():
    table = study(n=300)
    result = cd.fit(
        table, "y", gene_sets=SETS | {"absent": ["x"], "all": list(table)[:-1]}, **QUICKLY
    )
    first = result.gene_sets.iloc[0]
    assert (first.name, first["size"], first["direction"]) == ("set 3", 30, "down")
    assert set(first["leading"].split(",")) < set(SETS["set 3"])
    assert first["p_adjusted"] < 1e-3
    assert first["needed_p"] < 1e-3
    assert result.gene_sets.loc[["absent", "all"], "p_value"].isna().all()
    assert_allclose(
        result.model.test_sets(table.drop(columns="y"), table["y"], SETS)["p_value"],
        result.gene_sets["needed_p"][list(SETS)],
    )


def test_many_samples_and_a_set_too_large_for_a_task_are_approximated(monkeypatch):
    table = study(n=300)
    exact = cd.fit(table, "y", gene_sets=SETS, **QUICKLY).gene_sets
    monkeypatch.setattr(kinship, "MOST_SAMPLES", 100)
    monkeypatch.setattr(kinship, "LEADING_AXES", 100)
    rough = cd.fit(table, "y", gene_sets=SETS, **QUICKLY).gene_sets
    assert (
        np.corrcoef(*(stats.norm.isf(each["p_value"][list(SETS)]) for each in (exact, rough)))[0, 1]
        > 0.95
    )
    monkeypatch.setattr(feature_sets, "_MOST_VALUES", 1)
    result = cd.fit(table, "y", gene_sets={"large": [f"g{j}" for j in range(40, 120)]}, **QUICKLY)
    assert any("evenly spaced" in line for line in result.notes)
    assert result.gene_sets["p_value"]["large"] < 0.01


def test_the_p53_pathway_is_first_and_leads_the_report(shared_data, show):
    with pytest.warns(cd.DataWarning, match="named like dates"):
        result = cd.fit(
            shared_data / "p53.csv.gz", "p53", gene_sets=shared_data / "hallmark.gmt", **QUICKLY
        )
    first = result.gene_sets.iloc[0]
    assert (first.name, first["direction"]) == ("HALLMARK_P53_PATHWAY", "up")
    assert first["p_adjusted"] < 0.01
    assert "CDKN1A" in first["leading"]
    assert "HALLMARK_P53_PATHWAY" in show(result).inner_text("#gene-sets")


def test_sets_lead_the_report_when_they_are_the_only_finding(show):
    result = cd.fit(
        study(n=200, size=0.06),
        "y",
        gene_sets=SETS | {"<i>x</i>": ["g1", "g2"]},
        validate="none",
        adjust="holm",
    )
    assert show(result).inner_text("h1") == "1 set is associated with y"
    assert str(result).index("Of 13 sets, 1 is") < str(result).index("Found no signal")


@pytest.mark.usefixtures("shared_data")
@pytest.mark.slow
def test_few_runs_find_a_false_set_and_most_a_planted_one():
    def share(kind, count):
        return np.mean(
            [studies.enrichment(seed, "p53", kind)["ours"] for seed in range(900, 900 + count)]
        )

    assert max(share("permuted", 30), share("factor", 30)) <= 4 / 30
    assert share("both ways", 15) > 0.5


DESCRIBED = pd.DataFrame(
    {
        "symbol": ["TP53", "TP53", "HLA-A /// HLA-B", None, "Myc"],
        "chromosome": ["chr1", "chr1", "chr2", "chr2", None],
        "position": [100.0, 200, 100, 201, np.nan],
    },
    ["p1", "p2", "p3", "ENSG00000000003.4", "p5"],
)
FORMS = {
    "a.gmt": "one\thttp://x\tTP53\tnone\ntwo\t\tHLA-B\tENSG00000000003\t\n",
    "no description.gmt": "one\tp1\tp2\r\ntwo\tp3\tENSG00000000003.9\r\n",
    "gmt.txt": "one\tna\tTP53\ntwo\tna\tHLA-A\tENSG00000000003\n",
    "plain.csv": "one,TP53\ntwo,p3\ntwo,ENSG00000000003\n",
    "turned.tsv": "Gene\tPathway\ntp53\tone\np3\ttwo\nENSG00000000003\ttwo\n",
    "msigdbr.csv": '"","gs_cat","gs_name","gene_symbol"\n'
    "1,H,one,TP53\n2,H,two,HLA-A\n3,H,two,ENSG00000000003\n",
    "a.bed": "track name=x\n1\t99\t200\tone\n"
    "chr2\t0\t100\ttwo\n2\t200\t300\ttwo\n1\t100\t199\ttwo\n",
    "headed.bed": "#chrom start end name\n1 0 999 one\n2 0 999 two\n",
}


@pytest.mark.parametrize("name", [*FORMS, "dict", "frame"])
def test_members_are_matched_by_name_symbol_or_position(name, tmp_path):
    given = {"one": ["TP53"], "two": ["HLA-A", "ENSG00000000003"]}
    if name == "frame":
        given = pd.Series(given).explode().rename_axis("set").reset_index(name="feature")
    elif name in FORMS:
        (given := tmp_path / name).write_text(FORMS[name], newline="")
    found = match_gene_sets(given, DESCRIBED)
    assert dict(zip(found.names, map(list, found.sets), strict=True)) == {
        "one": [0, 1],
        "two": [2, 3],
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\tna\tX\tY\n", "No member .*'X', 'Y'"),
        ("TP53\nMYC\n", "holds no sets"),
        ("7\t1\t5\n", "one build"),
    ],
)
def test_sets_that_match_nothing_are_refused(text, words, tmp_path):
    (tmp_path / "sets").write_text(text)
    with pytest.raises(cd.InputError, match=words):
        match_gene_sets(tmp_path / "sets", DESCRIBED)


@pytest.mark.slow
def test_a_killed_run_resumes_and_other_sets_need_no_new_fit(tmp_path):
    study().to_csv(tmp_path / "data.csv")
    gmt, run = tmp_path / "sets.gmt", tmp_path / "run"
    gmt.write_text("".join(f"{name}\tna\t" + "\t".join(own) + "\n" for name, own in SETS.items()))
    command = "fit", tmp_path / "data.csv", "--response", "y", "--gene-sets", gmt, "--out", run
    command += "--validate", "none", "--infer", "none", "--no-signals"
    assert tripped("kill", r"needed-.*journal", 1, *command)[0] == -9
    assert "gene_sets.tsv: left to do" in cd.status(run)
    assert "Every set" in succeed(*command).out
    expected = cd.fit(study(), "y", gene_sets=SETS, **QUICKLY).gene_sets
    pd.testing.assert_frame_equal(cd.open_run(run).gene_sets, expected)
    model = (run / "model" / "model.json").stat().st_mtime_ns
    gmt.write_text("new\tna\tg1\tg2\n")
    succeed(*command)
    assert cd.open_run(run).gene_sets.index.tolist() == ["new"]
    assert (run / "model" / "model.json").stat().st_mtime_ns == model


def test_many_responses_with_groups_batches_and_times_have_their_own_tables(tmp_path):
    table = study(n=200)
    table = table.assign(time=np.exp(table["y"]), noise=np.random.default_rng(0).normal(size=200))
    table = table.drop(columns="y").assign(
        dead=np.arange(200) % 4 > 0, donor=np.arange(200) // 2, site=np.arange(200) // 100
    )
    options = {
        "event": "dead",
        "group": "donor",
        "batch": "site",
        "gene_sets": SETS,
        "curves": True,
    }
    result = cd.fit(
        table.assign(noise=np.exp(table["noise"])),
        ["time", "noise"],
        out=tmp_path / "run",
        **options,
        **QUICKLY,
    )
    stored = cd.open_run(tmp_path / "run")
    for name in ("gene_sets", "curves"):
        pd.testing.assert_frame_equal(
            getattr(stored, name).loc["time"], getattr(result["time"], name)
        )
    assert stored.gene_sets.query("p_adjusted < 0.01").index.tolist() == [("time", "set 3")]
    assert (stored.curves["curve_p_adjusted"] > 0.01).all()
    assert "set 3" in (tmp_path / "run" / "report.html").read_text()
