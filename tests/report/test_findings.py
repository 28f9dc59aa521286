"""The summary and the report lead with what was found, and say nothing that the tables deny."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import copuladask as cd
from copuladask.plots.scans import draw_locus
from copuladask.report.findings import Findings
from copuladask.report.sentences import sentences
from tests.report.support import image_text, images, make_cross, make_table

LINEAGE = (
    "k__Bacteria|p__Fusobacteria|c__Fusobacteriia|o__Fusobacteriales|f__Fusobacteriaceae|"
    "g__Fusobacterium|s__Fusobacterium_nucleatum"
)


def printed(result):
    return " ".join(str(result).split())


def cells(page, table):
    rows = page.locator(f"{table} tbody tr").all()
    headings = page.locator(f"{table} th").all_text_contents()
    return pd.DataFrame([row.locator("td").all_text_contents() for row in rows], columns=headings)


def is_on_first_screen(page, selector):
    return page.locator(selector).first.bounding_box()["y"] < page.viewport_size["height"] - 50


@pytest.fixture(scope="module")
def cross():
    table, places = make_cross()
    return cd.fit(table, "y", annotations=places, infer="selected")


@pytest.fixture(scope="module")
def tumours():
    """Two classes that shift 80 of 100 genes, and the first of them most."""
    rng = np.random.default_rng(0)
    state = rng.normal(size=150)
    genes = rng.normal(size=(150, 100)) + np.outer(state, np.r_[2.5, np.ones(79), np.zeros(20)])
    table = pd.DataFrame(5 - genes).add_prefix("g").rename(columns={"g0": LINEAGE})
    return table.assign(y=np.where(state + 0.5 * rng.normal(size=150) > 0, "well", "ill"))


def test_signals_lead_with_their_places_and_loci(cross, show):
    page, sets = show(cross), cross.signals.groupby("signal")
    assert [("m20" in set(own)) + 2 * ("m100" in set(own)) for _, own in sets["feature"]] == [1, 2]
    assert page.inner_text("h1") == "2 signals on 2 chromosomes for y"
    assert is_on_first_screen(page, "#manhattan")
    assert is_on_first_screen(page, "#signals")
    rows = cells(page, "#signals")
    for (number, members), chromosome in zip(sets, "13", strict=True):
        ends = sorted({members["position"].min(), members["position"].max()})
        place = f"{chromosome}:" + "–".join(f"{end:,.0f}" for end in ends)
        row, best = rows.iloc[number - 1], cross.coefficients.loc[members["feature"].iloc[0]]
        assert row["Position"] == place
        assert place in printed(cross)
        assert row["Per copy"] == f"{best['beta']:+.2f} ± {best['beta_se']:.2f}"
        assert row["Distinct"] == ("yes" if members["distinct"].iloc[0] else "no")
        assert {f"Chromosome {chromosome} (Mb)", best.name} <= {
            *image_text(page, f"locus-{number}")
        }
        assert best.name in page.inner_text("#members")


def test_the_counted_allele_is_shown(show, tmp_path):
    table, places = make_cross()
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *table.index]
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={c}>" for c in places["chromosome"].unique())]
    lines += ['##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">', "\t".join(header)]
    for name, (chromosome, position, counted, other) in places.iterrows():
        fixed = [chromosome, str(position), name, other, counted, ".", ".", ".", "GT"]
        lines.append("\t".join([*fixed, *table[name].map({0: "0/0", 1: "0/1"})]))
    (tmp_path / "cross.vcf").write_text("\n".join(lines) + "\n")
    result = cd.fit(tmp_path / "cross.vcf", "y", phenotypes=table[["y"]], infer="none")
    best = result.signals.drop_duplicates("signal")["feature"]
    alleles = places["effect_allele"][best]
    assert cells(show(result), "#signals")["Counted allele"].tolist() == alleles.tolist()
    assert f"1 {best.iloc[0]} {alleles.iloc[0]} +" in printed(result)


def test_inflation_and_heritability_are_the_mixed_scans(cross, show):
    page = show(cross)
    inflation = np.median(stats.chi2.isf(cross.coefficients["mixed_p"], 1)) / stats.chi2.median(1)
    assert f"λ = {inflation:.2f}" in image_text(page, "qq")
    share = "{heritability:.0%} (standard error {heritability_se:.0%})"
    for text in (printed(cross), page.inner_text("main")):
        assert f"λ = {inflation:.2f}" in text
        assert "own chromosome is left out" in text
        assert (
            share.format(**cross.info["background"]) + " of the variance: that is the her" in text
        )


def test_a_locus_marks_the_members_on_their_own_chromosome():
    scan = make_table(300).assign(chromosome=np.repeat(["1", "2"], 150), position=np.arange(300.0))
    members = pd.DataFrame({"feature": ["gene160", "gene158"], "probability": [0.7, 0.3]})
    ax = draw_locus(scan, members.assign(estimate=1.0), Figure().subplots())
    others, marked = (points.get_offsets() for points in ax.collections[:2])
    assert sorted(others[:, 0]) == [at for at in range(150, 201) if at not in (158, 160)]
    heights = -np.log10(scan["p_value"].iloc[[158, 160]])
    np.testing.assert_allclose(marked, np.c_[[158, 160], heights])


@pytest.mark.parametrize(
    ("distinct", "words"),
    [([1, 1], "Each is distinct"), ([1, 0], "1 is distinct"), ([0, 0], "None is distinct")],
)
def test_a_signal_that_is_not_distinct_is_explained(cross, distinct, words):
    signals = cross.signals.assign(distinct=np.array(distinct, bool)[cross.signals["signal"] - 1])
    said = sentences(Findings(cross.info, cross.coefficients, signals))["distinct"]
    assert words in said
    assert ("the locus is real, but it may be many small linked causes" in said) == (0 in distinct)


def test_a_broad_response_leads_with_the_scan(tumours, show):
    result = cd.fit(tumours, "y")
    assert result.signals.empty
    page, count = show(result), result.info["counts"]["associated"]
    assert 70 < count <= 81
    assert page.inner_text("h1") == f"{count} features are associated with y"
    assert is_on_first_screen(page, "#associated")
    assert is_on_first_screen(page, "#volcano")
    assert not images(page) & {"manhattan", "qq", "forest", "tests_volcano"}
    first, means = cells(page, "#associated").iloc[0], tumours.groupby("y")[LINEAGE].mean()
    assert (first["Feature"], first["Higher in"]) == (LINEAGE, "ill")
    assert first[["Mean in ill", "Mean in well"]].tolist() == [f"{x:.2f}" for x in means]
    assert page.locator("#table td").first.inner_text() == LINEAGE
    assert f"ill {means['ill']:.2f} {means['well']:.2f}" in printed(result)
    for text in (printed(result), page.inner_text("main")):
        assert text.index(LINEAGE) < text.index("No one feature is singled out as a cause")
        assert [
            word for word in ("4 times in 5", "wary", "…", "heritability") if word in text
        ] == []
    for name in ("volcano", "coefficient_path"):
        assert LINEAGE in "".join(image_text(page, name))


def test_one_weak_signal_does_not_hide_a_broad_response(tumours):
    result = cd.fit(tumours, "y", infer="none")

    def lead(member):
        signals = pd.DataFrame({"signal": [1], "feature": [member]})
        return Findings(result.info, result.coefficients, signals).lead

    assert (lead("g90"), lead(LINEAGE)) == ("scan", "signals")


def test_noise_is_called_nothing_and_is_not_plotted(show):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 101))).add_prefix("g")
    result = cd.fit(table, "g0")
    page = show(result)
    assert page.inner_text("h1") == "No feature was found to be associated with g0"
    assert images(page) == set()
    for text in (printed(result), page.inner_text("main")):
        assert "Nothing was found" in text
        assert "4 times in 5" in text
    # One feature that explains more than the figure, and is in no signal, refutes it.
    refuting = result.coefficients.copy()
    refuting.loc["g1", "marginal"] = -1.01 * np.sqrt(result.info["signals"]["detectable_share"])
    assert "power" not in sentences(Findings(result.info, refuting, result.signals))


def test_a_lone_debiased_finding_leads_and_is_called_unconfirmed(cross):
    table = cross.coefficients.assign(mixed_p=0.5, mixed_q=0.5, p_adjusted=1.0)
    table.loc["m20", "p_adjusted"] = 0.01
    found = Findings(cross.info, table, cross.signals.iloc[:0])
    assert (found.lead, found.top_feature) == ("tests", "m20")
    assert "the scan and the signals do not confirm it" in sentences(found)["only_tests"]


def test_among_relatives_the_plain_scan_is_no_finding(cross):
    table = cross.coefficients.assign(mixed_p=0.5, mixed_q=0.5, p_adjusted=1.0)
    found = Findings(cross.info, table, cross.signals.iloc[:0])
    assert (table["marginal_p"] < 1e-10).any()
    assert found.lead == "nothing"
    assert "use mixed_p and not marginal_p" in sentences(found)["other_scan"]


def test_only_a_test_that_nothing_else_confirms_is_warned_of(cross):
    table = cross.coefficients.assign(p_value=0.5, z=0.7, p_adjusted=1.0, mixed_p=0.5, mixed_q=0.5)
    in_signal, in_scan, alone = cross.signals["feature"].iloc[0], "m60", "m140"
    table.loc[[in_signal, in_scan], "p_adjusted"] = table.loc[in_scan, "mixed_q"] = 0.01

    def findings(share):
        info = cross.info | {"signals": cross.info["signals"] | {"background_share": share}}
        return Findings(info, table, cross.signals)

    assert "caution" not in sentences(findings(0.4))
    table.loc[alone, "p_adjusted"] = 0.01
    assert findings(0.4).unconfirmed.index.tolist() == [alone]
    assert "Be wary of the one that is in no signal" in sentences(findings(0.4))["caution"]
    assert "caution" not in sentences(findings(0.02))


def test_each_of_many_responses_leads_with_its_own_finding(tumours, show):
    rng = np.random.default_rng(2)
    traits = {"noise": rng.normal(size=150), "driven": tumours["g90"] + rng.normal(size=150)}
    results = cd.fit(tumours.assign(**traits), ["noise", "y", "driven"], infer="none")
    page = show(results)
    rows = cells(page, "#overview")
    assert rows["Response"].tolist() == ["driven", "y", "noise"]
    assert rows["Top feature"].tolist() == ["g90", LINEAGE, "–"]
    assert int(rows["Scan finds"][1]) == results["y"].info["counts"]["associated"]
    leads = ["Found 1 signal", "No one feature is singled out", "Nothing was found"]
    for number, words in enumerate(leads, 1):
        assert words in page.inner_text(f"#response-{number}")
    assert page.locator("details:has(#response-3) img").count() == 0
    assert "For 1 with no signal, the scan finds features" in printed(results)
    assert LINEAGE in printed(results)
    assert ["mean_0" in results[name].coefficients for name in ("y", "noise")] == [True, False]


def test_a_public_plot_breaks_a_long_name_and_keeps_all_of_it():
    ax = cd.plots.forest(make_table(names=[LINEAGE]), top=5, ax=Figure().subplots())
    lines = ax.get_yticklabels()[0].get_text().split("\n")
    assert "".join(lines) == LINEAGE
    assert max(map(len, lines)) <= 40
