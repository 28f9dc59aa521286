"""The tables that tools export, and the rows and columns in them that are no measurements."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import convert, load_features, load_study, plan_conversion, read_table
from copuladask.io.annotation_files import read_annotations
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, refused, said

pytestmark = pytest.mark.filterwarnings("error::copuladask.messages.DataWarning")

# Each is this table. Bars stand for tabs, and slashes for line ends.
PLAIN = pd.DataFrame({"A": [1.5, 2, 3], "B": [4, np.nan, 6]}, index=["p", "q", "é"])
A, B = "1.5|2|3", "4|NA|6"
EXPORTS = {
    "featureCounts": f"Geneid|Chr|Start|End|Strand|Length|gene_name|p|q|é/A|1|5|9|+|4|a|{A}"
    f"/B|2|7|9|-|2|b|{B}",
    "traw": f"CHR|SNP|(C)M|POS|COUNTED|ALT|p|q|é/1|A|0|5|G|T|{A}/2|B|0|7|C|T|{B}",
    "tensorQTL": f"#chr|start|end|phenotype_id|p|q|é/1|4|5|A|{A}/2|6|7|B|{B}",
    "QTLtools": f"#Chr|start|end|pid|gid|strand|p|q|é/1|4|5|A|g|+|{A}/2|6|7|B|g|-|{B}",
    "mothur": "label|Group|numOtus|A|B/0.03|p|2|1.5|4/0.03|q|2|2|NA/0.03|é|2|3|6",
    "DIA-NN 2": "Protein.Group|Protein.Names|Genes|First.Protein.Description|N.Sequences"
    f"|N.Proteotypic.Sequences|p|q|é/A|A_RAT|a|x, y|3|2|{A}/B|B_RAT|b|z|1|1|4||6",
    "DIA-NN precursors": "Protein.Group|Genes|Proteotypic|Stripped.Sequence|Precursor.Charge"
    f"|Precursor.Id|p|q|é/P1|a|1|AK|2|A|{A}/P1|b|0|AK|3|B|{B}",
    "MaxQuant": "Protein IDs|Gene names|Intensity|Intensity p|LFQ intensity p|LFQ intensity q"
    "|LFQ intensity é|Only identified by site|Reverse|Potential contaminant|id"
    f"/A|a|9|9|{A}||||0/C|c|9|9|7|7|7|+|||1/D||9|9|7|7|7||+||2/B|b|9|9|4|0|6||||3"
    "/E|e|9|9|7|7|7|||+|4",
    "MaxQuant peptides": "Sequence|N-term cleavage window|Intensity|Intensity p|Intensity q"
    f"|Intensity é|Contaminant|id/A|KK|9|{A}||0/C|KK|9|7|7|7|+|1/B|KR|9|4|0|6||2",
    "FragPipe": "Protein|Protein ID|Entry Name|Gene|p Spectral Count|p Intensity|p MaxLFQ Intensity"
    f"|q MaxLFQ Intensity|é MaxLFQ Intensity/sp_A|A|A_RAT|a|2|9|{A}/sp_B|B|B_RAT|b|2|9|4|0|6"
    "/contam_sp|C|C_PIG|c|2|9|7|7|7",
    "Olink": "SampleID|SampleType|OlinkID|Assay|AssayType|PlateID|LOD|NPX"
    "/p|SAMPLE|O1|A|assay|P1|1|1.5/q|SAMPLE|O1|A|assay|P1|1|2/é|SAMPLE|O1|A|assay|P2|1|3"
    "/é|SAMPLE|O2|B|assay|P2|2|6/p|SAMPLE|O2|B|assay|P1|2|4/p|SAMPLE|O3|E1|ext_ctrl|P1|2|0"
    "/c|PLATE_CONTROL|O1|A|assay|P1|1|0/c|PLATE_CONTROL|O1|A|assay|P2|1|0",
    "HTSeq": f"gene|p|q|é/A|{A}/B|{B}/__no_feature|7|7|7/__alignment_not_unique|7|7|7",
    "old HTSeq": f"gene|p|q|é/A|{A}/B|{B}/no_feature|7|7|7/ambiguous|7|7|7",
    "HTSeq turned in R": "sample|A|B|X__ambiguous/p|1.5|4|7/q|2|NA|7/é|3|6|7",
    "STAR": f"gene|p|q|é/N_unmapped|7|7|7/N_noFeature|7|7|7/A|{A}/B|{B}",
    "HUMAnN": f"# Gene Family|p|q|é/UNMAPPED|7|7|7/A|{A}/B|{B}",
    "decoys": f"protein|p|q|é/A|{A}/REV__P1|7|7|7/B|{B}/CON__P2|7|7|7",
    "biom": f"#OTU ID|p|q|é|taxonomy/A|{A}|k__x; p__y/B|{B}|k__x; p__z",
    "taxonomy alone": f"id|p|q|é|Consensus Lineage|Genus/A|{A}|x;y|y/B|{B}|x;z|z",
    "MetaPhlAn": f"clade_name|NCBI_tax_id|p|q|é/A|2|{A}/B|1239|{B}",
    "Salmon": f"gene_id|gene_name|p|q|é/A|a|{A}/B|b|{B}",
    "places first": f"chr|start|gene|p|q|é/1|5|A|{A}/2|7|B|{B}",
}
SAVINGS = {
    "plain": str.encode,
    "crlf, mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "lines end in tabs": lambda text: text.replace("\n", "\t\n").encode(),
    "cr, utf-16": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "blank lines, gz": lambda text: gzip.compress(("\n" + text.replace("\n", "\n\n")).encode()),
}


def tabbed(text):
    return text.replace("|", "\t").replace("/", "\n") + "\n"


def as_frame(export):
    return pd.read_csv(io.StringIO(tabbed(EXPORTS[export])), sep="\t")


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_its_measurements_however_it_is_saved(export, write):
    text = tabbed(EXPORTS[export])
    for save in SAVINGS.values():
        assert_holds(read_table(write(save(text), "table.bed")), PLAIN)
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert_holds(read_table(write(text.encode("cp1252"))), PLAIN)


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_that_went_through_pandas(export, write, tmp_path):
    frame = as_frame(export)
    frame.to_parquet(tmp_path / "table.parquet")
    for data in (frame, tmp_path / "table.parquet"):
        study = load_study(data, response="A")
        assert_holds(study.table, PLAIN[["B"]])
        assert study.response.tolist() == [1.5, 2, 3]
    if not frame.columns[0].startswith("#"):
        assert_holds(read_table(write(frame.to_csv())), PLAIN)


@pytest.mark.parametrize("export", ["traw", "MaxQuant", "Olink", "STAR", "Salmon"])
@pytest.mark.usefixtures("small_blocks")
def test_an_export_is_converted(export, write, tmp_path):
    path = write(tabbed(EXPORTS[export]))
    assert "3 samples x 2 features" in said(plan_conversion(path, path.with_suffix(".zarr")))
    convert(path, tmp_path / "store")
    assert_holds(read_table(tmp_path / "store"), PLAIN)


PLACES = {"chromosome": ["1", "2"], "position": [5, 7]}


@pytest.mark.parametrize(
    ("export", "expected"),
    [
        ("traw", PLACES | {"effect_allele": ["G", "C"], "other_allele": ["T", "T"]}),
        *((export, PLACES) for export in ("tensorQTL", "QTLtools", "places first")),
        *((export, {"symbol": ["a", "b"]}) for export in ("DIA-NN 2", "MaxQuant", "Salmon")),
        ("featureCounts", PLACES | {"symbol": ["a", "b"]}),
    ],
)
def test_what_an_export_says_of_features_is_kept(export, expected, write):
    path = write(tabbed(EXPORTS[export]))
    assert read_table(path).feature_annotations.to_dict("list") == expected


def test_an_export_serves_as_annotations(write):
    found = read_annotations(write(tabbed(EXPORTS["traw"])), pd.DataFrame(index=["B", "A"]))
    alleles = {"effect_allele": ["C", "G"], "other_allele": ["T", "T"]}
    assert found.to_dict("list") == {"chromosome": ["2", "1"], "position": [7, 5], **alleles}


def test_what_is_left_out_is_named(write):
    notes = said(read_table(write(tabbed(EXPORTS["MaxQuant"]))).notes)
    for words in (
        "'Reverse' marks",
        "'D'",
        "'Gene names'",
        "column 'LFQ intensity p'",
        "0 is miss",
    ):
        assert words in notes
    assert "'N_unmapped', 'N_noFeature'" in said(read_table(write(tabbed(EXPORTS["STAR"]))).notes)


def test_a_counter_is_there_for_whoever_asks(write):
    path = write(tabbed(EXPORTS["STAR"]))
    study = load_study(path, response="A", covariates="N_unmapped")
    assert (study.covariates["N_unmapped"].tolist(), list(study.table.features)) == ([7] * 3, ["B"])
    assert load_features(path, names=["N_noFeature"])[0].iloc[:, 0].tolist() == [7] * 3


def test_the_same_words_are_features_where_samples_are_rows(write):
    frame = pd.DataFrame([[1, 2, 3, 4], [5, 6, 7, 9]], ["p", "q"])
    frame.columns = ["length", "start", "ambiguous", "Intensity 1"]
    assert_holds(read_table(write(frame.to_csv(index_label="sample"))), frame)
    windows = write("chr,start,end,name,gc\n1,0,9,w1,0.4\n1,9,18,w2,0.5\n")
    assert load_study(windows, response="gc", drop="name").response.tolist() == [0.4, 0.5]


def test_rows_with_no_names_are_named_by_their_places(write):
    regions = write(tabbed("#chrom|start|end|p|q/1|0|9|1|2/X|9|18|3|4"))
    assert list(read_table(regions).features) == ["1:0-9", "X:9-18"]
    variants = write(tabbed(EXPORTS["traw"].replace("|B|", "|.|")))
    assert list(read_table(variants).features) == ["A", "2:7"]


def test_a_long_table_keeps_what_it_says_of_samples_and_tells_panels_apart(write):
    text = tabbed(EXPORTS["Olink"].replace("O2|B", "O2|A"))
    table = read_table(write(text))
    assert_holds(table, PLAIN.set_axis(["A_O1", "A_O2"], axis=1))
    assert table["PlateID"].tolist() == ["P1", "P1", "P2"]
    commas = text.replace("\t", ";").replace(".", ",")
    assert_array_equal(read_table(write(commas)).values, PLAIN)


def test_a_repeat_in_a_long_table_is_refused_unless_it_is_dropped(write):
    path = write(tabbed(EXPORTS["Olink"] + "/q|SAMPLE|O1|A|assay|P2|1|8"))
    with refused("two values of 'A' for sample 'q', at line 3 and line 10.*--drop q"):
        read_table(path)
    assert_holds(read_table(path, drop="q"), PLAIN.drop("q"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (EXPORTS["Olink"].replace("|1.5", "|low"), "line 2, column 8 .*'low' is not a number"),
        (EXPORTS["mothur"].replace("0.03|q", "0.05|q"), "each of the labels '0.03', '0.05'"),
    ],
)
def test_an_export_that_cannot_be_read(text, message, write):
    with refused(message):
        read_table(write(tabbed(text)))


@pytest.mark.parametrize("pasted", ["\r", "\n", "\r\n", "\r\r"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_line_end_inside_a_field_of_geo(pasted, end, write):
    lines = [
        '!Series_title\t"One<>two"',
        '!Sample_geo_accession\t"p"\t"q"\t"é"',
        '!Sample_characteristics_ch1\t"y: 7<>"\t"y: 8"\t"y: 9<>"',
        '!Sample_characteristics_ch1\t"diet: low<>fat"\t"diet: chow"\t"diet: chow"',
        "!series_matrix_table_begin",
        *tabbed(f'"ID_REF"|"p"|"q"|"é"/"A"|{A}/"B"|{B}/!series_matrix_table_end').split("\n"),
    ]
    path = write(end.join(lines).replace("<>", pasted))
    for phenotypes in (None, path):
        study = load_study(path, response="y", covariates="diet", phenotypes=phenotypes)
        assert_holds(study.table, PLAIN)
        assert study.response.tolist() == [7, 8, 9]
        assert study.covariates["diet"].tolist() == ["low fat", "chow", "chow"]


def test_names_that_a_spreadsheet_made_dates_are_listed(write):
    names = ["1-Mar", "1-Mar", "Sep-02", "2024-09-03", "44621", *"ABCDEFG"]
    path = write("gene,p,q\n" + "".join(f"{name},1,2\n" for name in names))
    with pytest.warns(DataWarning, match="dates: '1-Mar', 'Sep-02', '2024-09-03', '44621'\\. "):
        assert "names ('1-Mar') are kept apart as '1-Mar.1'" in said(read_table(path).notes)
    assert read_table(write("id,2024-01-01,2024-01-02,a\np,1,2,3\nq,4,5,6\n")).shape == (2, 3)
