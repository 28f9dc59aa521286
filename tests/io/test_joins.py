"""Finding the ids, whatever a tool has done to them, and joining phenotypes by them."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import copuladask as cd
from copuladask.io import convert, load_features, load_study, read_table
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, refused, said

pytestmark = pytest.mark.filterwarnings("error::copuladask.messages.DataWarning")

DATA = "sample,g\n1,11\n2,12\n3,13\n"


@pytest.fixture
def joined(write):
    def join(data, *phenotypes, response="y", **options):
        tables = [
            write(table, f"p{number}.csv") if isinstance(table, str) else table
            for number, table in enumerate(phenotypes)
        ]
        data = write(data) if isinstance(data, str) else data
        return load_study(data, response=response, phenotypes=tables, **options)

    return join


NUMBERED = {
    "write.csv": '"","sample","v"\n"1",3,{2}\n"2",1,{0}\n"3",2,{1}\n',
    "write.table": '"subject" "v"\n"1" 3 {2}\n"2" 1 {0}\n"3" 2 {1}\n',
    "sorted in R": ",mouse_id,v\n2,3,{2}\n3,1,{0}\n1,2,{1}\n",
    "to_csv": ",v,ID\n0,{2},3\n1,{0},1\n2,{1},2\n",
    "twice in R": ",X,sample,v\n1,1,3,{2}\n2,2,1,{0}\n3,3,2,{1}\n",
    "twice in pandas": ",Unnamed: 0,sample,v\n0,0,3,{2}\n1,1,1,{0}\n2,2,2,{1}\n",
    "readr": "...1,sample,v\n1,3,{2}\n2,1,{0}\n3,2,{1}\n",
    "reset_index": "index,sample,v\n1,3,{2}\n2,1,{0}\n3,2,{1}\n",
}


@pytest.mark.parametrize("form", NUMBERED)
def test_row_numbers_are_no_ids(form, joined):
    phenotypes = NUMBERED[form].format(10, 20, 30).replace("v", "y")
    data = NUMBERED[form].format(11, 12, 13).replace("v", "g")
    for study in (joined(DATA, phenotypes), joined(data, phenotypes)):
        assert study.response.to_dict() == {"1": 10, "2": 20, "3": 30}
        assert study.table.to_pandas().to_dict() == {"g": {"1": 11, "2": 12, "3": 13}}


def test_row_numbers_lose_though_they_match_more_samples(joined):
    with pytest.warns(DataWarning, match="Many samples"):
        study = joined(DATA, ",sample,y\n1,3,30\n2,9,90\n3,2,20\n")
    assert study.response.to_dict() == {"2": 20, "3": 30}


def test_ids_are_found_under_any_header(joined):
    study = joined("id,g\np,1\nq,2\n", "diet,y,tube\nchow,2,q\nchow,1,p\n")
    assert study.response.tolist() == [1, 2]


def test_the_index_of_a_filtered_frame_is_no_ids(joined):
    data = pd.DataFrame({"g": [11, 12, 13], "sample": [1, 2, 3]}, index=[3, 1, 2])
    phenotypes = pd.DataFrame({"y": [30, 10, 20], "sample": [3, 1, 2]}, index=[1, 2, 3])
    study = joined(data, phenotypes)
    assert study.response.to_dict() == {"1": 10, "2": 20, "3": 30}
    assert list(study.table.features) == ["g"]


def test_ids_that_may_be_row_numbers_draw_a_warning_that_id_column_answers(joined):
    phenotypes = ",tag,y\n1,3,30\n2,1,10\n3,2,20\n"
    with pytest.warns(DataWarning, match="p0.csv .* look like the row numbers"):
        joined(DATA, phenotypes)
    assert joined(DATA, phenotypes, id_column="tag").response.tolist() == [10, 20, 30]
    with pytest.warns(DataWarning, match="data.csv .* look like the row numbers"):
        joined(",g\n1,11\n2,12\n3,13\n", "id,y\n3,30\n1,10\n2,20\n")


def test_of_two_columns_that_match_the_one_headed_as_in_the_data_wins(joined):
    phenotypes = "id,sample,y\n1,3,30\n2,1,10\n3,2,20\n"
    assert joined(DATA, phenotypes).response.tolist() == [10, 20, 30]
    with pytest.warns(DataWarning, match="both 'id' and 'sample'"):
        joined(DATA.replace("sample", "IID"), phenotypes)


@pytest.mark.parametrize(
    ("text", "options", "samples", "features"),
    [
        ("a,sample\n1,x\n2,y\n", {}, ["x", "y"], ["a"]),
        ("diet,mouse_id,a\nF,7,1\nF,5,2\n", {"drop": "diet"}, ["7", "5"], ["a"]),
        ("a,sample\n1,x\n2,y\n", {"drop": "sample"}, ["0", "1"], ["a"]),
        (",strain,a\n1,B6,1\n2,D2,2\n", {}, ["B6", "D2"], ["a"]),
        (",tag,a\n1,7,1\n2,5,2\n", {"id_column": "tag"}, ["7", "5"], ["a"]),
        (",litter_id,a\n701,1,1\n702,2,2\n", {}, ["701", "702"], ["litter_id", "a"]),
        (",V1,V2\n1,1,1\n2,2,2\n", {}, ["1", "2"], ["V1", "V2"]),
        (",gene_id,x,y\n0,7157,1,2\n1,4609,3,4\n", {}, ["x", "y"], ["7157", "4609"]),
        (",symbol,x,y\n1,A,1,2\n2,A,3,4\n", {}, ["x", "y"], ["A", "A.1"]),
    ],
)
def test_names_that_are_not_in_the_first_column(text, options, samples, features, write):
    table = read_table(write(text), **options)
    assert (list(table.samples), list(table.features)) == (samples, features)


def test_row_numbers_beside_no_names_draw_a_warning(write):
    with pytest.warns(DataWarning, match="only numbers the rows"):
        assert list(read_table(write("X,a\n1,5\n2,7\n")).features) == ["X", "a"]


@pytest.mark.parametrize(
    ("altered", "original"),
    [
        # As R 4.2's make.names gives them.
        (["ko.1", "X2b", "a.b..c."], ["ko-1", "2b", "a b (c)"]),
        (["X1", "X2", "X10"], ["1", "2", "10"]),
        (["0_a", "0_b_1", "0_c"], ["a", "b_1", "c"]),
        (["a_a", "b_1_b_1", "c_c"], ["a", "b_1", "c"]),
        (["/x/a.bam", "b_Aligned.sortedByCoord.out.bam", r"D:\r\c.raw"], ["a", "b", "c"]),
        (["s1", "S2", "s3"], ["S1", "s2", "s3"]),
    ],
)
@pytest.mark.parametrize("swap", [False, True])
def test_altered_ids_are_matched_with_a_note(altered, original, swap, joined):
    ours, theirs = (original, altered) if swap else (altered, original)
    data = pd.DataFrame([[1, 2, 3], [4, 5, 6]], ["TP53", "MYC"], ours).to_csv()
    study = joined(data, pd.DataFrame({"y": [30, 20, 10]}, theirs[::-1]).to_csv(index_label="id"))
    assert study.response.to_dict() == dict(zip(ours, [10, 20, 30], strict=True))
    assert f"{ours[0]!r} is {theirs[0]!r}" in said(study.notes)


def test_other_ids_of_tcga_and_plink(joined):
    study = joined(
        "id,g\nTCGA.A1.A0SD.01A,1\nTCGA.A1.A0SE.01A,2\n", "id,y\nTCGA-A1-A0SE,2\nTCGA-A1-A0SD,1\n"
    )
    assert study.response.tolist() == [1, 2]
    traw = "CHR SNP (C)M POS COUNTED ALT f_a g_b\n1 rs1 0 5 A G 0 1\n"
    assert joined(traw, "id,y\nb,2\na,1\n").response.tolist() == [1, 2]
    raw = "FID IID PAT MAT SEX PHENOTYPE rs1\nf a 0 0 1 -9 0\ng b 0 0 1 -9 1\n"
    assert joined(raw, "id,y\ng_b,2\nf_a,1\n").response.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(["a.1"], ["a-1", "a 1"]), (["Ab", "aB"], ["ab"]), (["ko_1"], ["1"]), (["Z"], [])],
)
def test_an_id_that_could_be_either_of_two_is_not_matched(ours, theirs, joined):
    data = pd.DataFrame({"g": 1}, ["z", *ours]).to_csv(index_label="sample")
    with pytest.warns(DataWarning, match="Many samples"):
        study = joined(data, pd.DataFrame({"y": 2}, ["z", *theirs]).to_csv())
    assert list(study.response.index) == ["z"]


def test_features_named_as_r_would_name_the_samples_do_not_turn_the_table(joined):
    study = joined("id,X1,X2,X3\n1,1,2,3\n2,4,5,6\n3,7,8,0\n", "id,y\n1,1\n2,2\n3,3\n")
    assert list(study.table.features) == ["X1", "X2", "X3"]


def test_losing_over_a_tenth_of_either_file_is_a_warning_with_examples(joined, write):
    def table(name, *more):
        return f"id,{name}\n" + "".join(f"{id_},1\n" for id_ in [*"abcdefmni", *more])

    assert len(joined(table("g", "j"), table("y", "k")).response) == 9
    with pytest.warns(DataWarning, match=r"2 of the 11 .*\('j', 'l'\), and 1 of the 10 .*\('k'\)"):
        joined(table("g", "j", "l"), table("y", "k"))
    subset = joined(table("g"), table("y", "k", "l"))
    assert any("had no data: 'k', 'l'" in line for line in subset.notes)
    many = write(table("y", "k", "l"), "p.csv")
    assert len(load_features(write(table("g")), names=["g"], phenotypes=many)[0]) == 9


def test_when_no_sample_matches_features_are_not_called_samples(joined, write, tmp_path):
    data, phenotypes = ",p,q\nTP53,1,2\nMYC,3,4\n", "id,y\nr,1\ns,2\n"
    with refused(r"neither its rows \('TP53', 'MYC'\) nor its columns \('p', 'q'\) .*\('r', 's'\)"):
        joined(data, phenotypes)
    with pytest.warns(DataWarning, match="Nothing in .* shows which way"):
        convert(write(data), tmp_path / "store")
    with refused("turned the wrong way. Convert its source again with --samples columns"):
        joined(tmp_path / "store", "id,y\np,1\nq,2\n")


@pytest.mark.parametrize(
    ("header", "rows", "columns", "outcome"),
    [
        ("sample", "A B", "TCGA-AA-0001-01 TCGA-AA-0002-01", "columns"),
        ("sample", "ENSG00000000003 ENSG00000000005", "p q", "columns"),
        ("sample", "p q", "ACGTACGTACGTACGTACGT TTGTACGTACGTACGTACGT", "rows"),
        ("", "p q", f"{'ACGT' * 30} {'TTGA' * 30}", "rows"),
        ("ID", "k__Bacteria k__Archaea", "p q", "columns"),
        ("gene", "rs1 rs2", "rs1 rs2", "columns"),
        ("sample_id", "A B", "GSM1001 GSM1002", None),
        ("gene", "GSM1001 GSM1002", "A B", None),
    ],
)
def test_convert_weighs_the_header_against_the_names(
    header, rows, columns, outcome, write, tmp_path
):
    frame = pd.DataFrame([[1, 2], [3, 4]], rows.split(), columns.split())
    path, store = write(frame.to_csv(index_label=header)), tmp_path / "store"
    if outcome is None:
        with refused(f"header '{header}' says .* but the names .*--samples"):
            convert(path, store)
    else:
        convert(path, store)
        assert_holds(read_table(store), frame if outcome == "rows" else frame.T)


TURNED = pd.DataFrame({"3": [30, "M"], "1": [10, "F"], "2": [20, "M"]}, ["y", "sex"])


@pytest.mark.parametrize(
    "phenotypes",
    [
        TURNED,
        TURNED.rename_axis("id").reset_index(),
        TURNED.to_csv(sep="\t", index_label="ID"),
        TURNED.rename_axis("id").reset_index().to_csv(),
        "variable 3 1 2\ny 30 10 20\nsex M F M\n",
        "#chr,start,end,gene_id,3,1,2\n1,0,1,y,30,10,20\n1,1,2,sex,M,F,M\n",
        "sample-id\ty\tsex\n#q2:types\tnumeric\tcategorical\n3\t30\tM\n1\t10\tF\n2\t20\tM\n",
        "#SampleID\ty\tsex\n#A remark\n#Q2:Types\tnumeric\t\n3\t30\tM\n1\t10\tF\n2\t20\tM\n",
    ],
)
def test_variables_in_rows_or_under_a_line_of_types(phenotypes, joined):
    study = joined(DATA, phenotypes, covariates="sex")
    assert study.response.tolist() == [10, 20, 30]
    assert study.covariates["sex"].tolist() == ["F", "M", "M"]


def test_a_misspelled_variable_in_rows_is_explained(joined):
    with refused("'yy' is in neither .* Did you mean 'y'"):
        joined(DATA, TURNED.to_csv(index_label="ID"), response="yy")


def test_numbers_that_qiime_declares_categorical_are_labels(joined):
    metadata = "id\ty\trun\n#q2:types\tnumeric\tcategorical\n1\t5\t1\n2\t6\t2\n3\t7\t3\n"
    assert joined(DATA, metadata, covariates="run").covariates["run"].tolist() == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("name", "text", "variable", "expected"),
    [
        ("a.eigenvec", "0 3 .3 -3\n0 1 .1 -1\n0 2 .2 -2\n", "PC2", [-1, -2, -3]),
        ("a.pheno", "f 3 7\r\n\r\ng 1 -9\r\nh 2 5\r\n", "PHENO1", [np.nan, 5, 7]),
        ("a.txt", "3\t3\t2\n1\t1\t0\n2\t2\t1\n", "PHENO1", [np.nan, 1, 2]),
        ("a.covar", "0 3 M\n0 1 F\n0 2 M\n", "COVAR1", ["F", "M", "M"]),
        ("a.pheno", "3 3 0.5\n1 1 1.5\n2 2 2.5\n", "2", [1.5, 2.5, 0.5]),
        ("a.pheno", "FID IID y\n0 3 2\n0 1 0\n0 2 1\n", "y", [np.nan, 1, 2]),
        ("a.pheno", "FID IID y\n0 3 1\n0 1 0\n0 2 1\n", "y", [0, 1, 1]),
        ("a.pheno", "id y\n3 2\n1 0\n2 1\n", "y", [0, 1, 2]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_plinks_phenotypes(name, text, variable, expected, encoding, joined, write):
    study = joined(DATA, write(text.encode(encoding), name), response=variable)
    assert_array_equal(study.response, expected)


def test_zero_is_a_value_of_plinks_covariates(joined):
    study = joined(DATA, "FID IID y c\n0 1 5 0\n0 2 6 1\n0 3 7 2\n", covariates="c")
    assert study.covariates["c"].tolist() == [0, 1, 2]


def test_minus_nine_is_missing_in_a_response_beside_the_features(joined):
    assert_array_equal(joined("FID IID y g\n0 a -9 1\n0 b 2.5 2\n").response, [np.nan, 2.5])


def test_several_tables_of_phenotypes(joined):
    first, second = (
        "id,y,y2,age\n3,30,3,7\n1,10,1,NA\n2,20,2,6\n",
        "id,y3,age\n2,2,6\n1,1,5\n3,3,7\n",
    )
    study = joined(DATA, first, second, response="y*", covariates="age")
    assert {name: list(y) for name, y in study.responses.items()} == {
        "y": [10, 20, 30],
        "y2": [1, 2, 3],
        "y3": [1, 2, 3],
    }
    with pytest.warns(DataWarning, match="Many samples"):
        study = joined(DATA, first, "id,sex\n3,F\n1,M\n", covariates="sex")
    assert study.covariates["sex"].to_dict() == {"1": "M", "3": "F"}
    with refused("'age' is in both .*p0.csv and .*p1.csv, which differ: sample '3'"):
        joined(DATA, first, second.replace(",7", ",8"), covariates="age")
    with pytest.warns(DataWarning, match="Many samples"), refused("No sample has a row in each"):
        joined(DATA, "id,y\n1,10\n", "id,age\n2,20\n", covariates="age")
    with pytest.warns(DataWarning, match="Many samples"):
        study = joined(DATA, "id,y\n1,10\n", "id,y\n2,20\n1,10\n")
    assert study.response.to_dict() == {"1": 10, "2": 20}


def test_labels_that_differ_only_in_case_are_one_unless_that_is_all_they_say():
    labels = {"y": ["ill", "Ill", "ill", "ill", "well"], "sex": ["F", "f ", "M", "F", "F"]}
    frame = pd.DataFrame(labels | {"locus": ["AA", "Aa", "AA", "aa", "AA"], "g": 1}, list("pqrst"))
    with pytest.warns(DataWarning, match="'f ' as 'F'|'Ill' as 'ill'|kept apart") as caught:
        study = load_study(frame, response="y", covariates="locus", where={"sex": ["F"]})
    assert len(caught) == 3
    assert study.response.to_dict() == {"p": "ill", "q": "ill", "s": "ill", "t": "well"}
    assert study.covariates["locus"].tolist() == ["AA", "Aa", "aa", "AA"]


def test_an_accent_stored_apart_makes_no_label_of_its_own(joined):
    with pytest.warns(DataWarning, match="read as one"):
        study = joined("id,y,g\np,\u00e9,1\nq,e\u0301,2\nr,\u00e9,3\ns,x,4\n")
    assert study.response.tolist() == ["\u00e9"] * 3 + ["x"]


def test_a_converted_table_remembers_that_minus_nine_is_missing(tmp_path):
    rows = "".join(f"f s{k} {k * k % 7} {-9 if k == 2 else k}\n" for k in range(6))
    (tmp_path / "a.txt").write_text(f"FID IID gene y\n{rows}")
    cd.convert(tmp_path / "a.txt", tmp_path / "a.zarr")
    assert load_study(tmp_path / "a.zarr", response="y").response.isna().tolist() == [
        0,
        0,
        1,
        0,
        0,
        0,
    ]


def test_a_model_that_knows_features_by_an_anndatas_numbers_still_predicts(tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 3))
    numbered = pd.DataFrame(values, columns=["4", "7", "9"])
    model = cd.CopulaLasso().fit(numbered, values[:, 1])
    genes = pd.DataFrame(
        {"index": np.array(["A", "B", "C"], object)}, numbered.columns.astype(object)
    )
    cells = pd.DataFrame(index=pd.Index([f"c{k}" for k in range(30)], object))
    anndata.AnnData(values, cells, genes).write_h5ad(tmp_path / "a.h5ad")
    assert list(cd.read_table(tmp_path / "a.h5ad").features) == ["A", "B", "C"]
    found = cd.predict(model, tmp_path / "a.h5ad")["prediction"]
    np.testing.assert_array_equal(found, model.predict(numbered))
