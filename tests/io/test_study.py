"""Orientation, ids, phenotypes and finding things by name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from copuladask.io import load_features, load_study, read_table
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, refused, said


@pytest.mark.parametrize(
    ("text", "samples", "features"),
    [
        (",a\n7,1\n5,2\n", ["7", "5"], ["a"]),
        ("IID,a\n007,1\n5,2\n", ["007", "5"], ["a"]),
        ("mouse_id,a\n7,1\n5,2\n", ["7", "5"], ["a"]),
        ("strain,a\nB6,1\nD2,2\n", ["B6", "D2"], ["a"]),
        ("tube,a\n001,1\n002,2\n", ["001", "002"], ["a"]),
        ("age,a\n7,1\n5,2\n", ["0", "1"], ["age", "a"]),
        ("protein,a\n7.5,1\n5,2\n", ["0", "1"], ["protein", "a"]),
        ("gene_id,x,y\n7157,1,2\n4609,3,4\n", ["x", "y"], ["7157", "4609"]),
        ("#OTU ID\tx\ty\n17\t1\t2\n46\t3\t3\n", ["x", "y"], ["17", "46"]),
        (",x,y\nrs1,1,2\nrs2,3,4\n", ["x", "y"], ["rs1", "rs2"]),
    ],
)
def test_the_first_column_holds_ids_only_if_it_looks_so(text, samples, features, write):
    table = read_table(write(text))
    assert (list(table.samples), list(table.features)) == (samples, features)
    assert "Samples are the" in said(table.notes)


def test_text_with_repeats_is_not_ids(write):
    path = write("town,code,a\nYork,7,1\nYork,05,2\n")
    with refused("--drop town"):
        read_table(path)
    table = read_table(path, drop=["town"], id_column="code")
    assert list(table.samples) == ["7", "05"]
    assert "column 'code'" in said(table.notes)
    with pytest.raises(ValueError, match="Did you mean 'code'"):
        read_table(path, id_column="codes")
    with refused(r"--drop names 'twon'.*Did you mean 'town'"):
        read_table(path, drop="twon")


@pytest.mark.parametrize("turn", [False, True])
def test_the_response_shows_the_orientation_in_any_letter_case(turn, frame, write):
    path = write((frame.T if turn else frame).to_csv(index_label=""))
    study = load_study(path, response="tp53", covariates=["count"])
    assert_holds(study.table, frame[["y", "café"]])
    assert study.response.name == "TP53"
    assert study.response.to_dict() == frame["TP53"].to_dict()
    assert study.covariates.to_dict() == frame[["count"]].to_dict()
    assert f"Samples are the {'columns' if turn else 'rows'}" in said(study.notes)


def test_an_ambiguous_orientation_asks_for_samples(write):
    path = write(",y,b\ny,1,2\nb,3,4\n")
    with refused("--samples"):
        load_study(path, response="y")
    with refused("--samples"):
        load_study(path, response="z", phenotypes=write("id,z\ny,1\nb,2\n", "p.csv"))
    assert load_study(path, response="y", samples="columns").response.tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"samples must be .* got 'cols'"):
        read_table(path, samples="cols")


@pytest.mark.parametrize("turn", [False, True])
def test_text_variables_stay_as_written(turn, write):
    columns = {
        "y": ["case", "NA", "None", "case"],
        "batch": ["01", "1", "b", "c"],
        "g": list("1234"),
    }
    frame = pd.DataFrame(columns, index=list("pqrs"))
    study = load_study(
        write((frame.T if turn else frame).to_csv()), response="y", covariates="batch"
    )
    assert study.response.fillna("gap").tolist() == ["case", "gap", "None", "case"]
    assert study.covariates["batch"].tolist() == ["01", "1", "b", "c"]
    assert study.table["g"].tolist() == [1, 2, 3, 4]


def test_a_text_response_in_the_first_column_is_not_taken_for_ids(write):
    study = load_study(write("kind,a\nx,1\ny,2\n"), response="kind")
    assert study.response.to_dict() == {"0": "x", "1": "y"}


def test_a_stray_word_does_not_turn_the_response_into_text(frame, write):
    frame = frame.astype(object)
    frame.loc["s4", "y"] = "lost"
    with pytest.raises(ValueError, match=r"line 6, column 2 \('y'\): 'lost'"):
        load_study(write(frame.to_csv()), response="y")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": "TP35"}, "Did you mean 'TP53'"),
        ({"response": "weight"}, "It has 'y', 'TP53'.*--phenotypes"),
        ({"response": "y", "covariates": ["cuont"]}, "covariate 'cuont'.*Did you mean 'count'"),
        ({"response": "y", "covariates": ["Y"]}, "named twice"),
        ({"response": "y", "drop": ["y"]}, "both used and named by --drop"),
        ({"response": "s3", "samples": "rows"}, "is a sample .* --samples"),
    ],
)
def test_a_wrong_name_is_explained(options, message, frame, write):
    with refused(message):
        load_study(write(frame.to_csv()), **options)


def test_repeated_feature_names_are_kept_apart(write):
    path = write("id,a,a,a.1,y,Y\np,1,2,3,4,5\nq,6,7,8,9,0\n")
    study = load_study(path, response="Y")
    assert study.table.to_pandas().iloc[0].to_dict() == {"a": 1, "a.2": 2, "a.1": 3, "y": 4}
    assert load_features(path, names=["a.2", "a"])[0].iloc[0].tolist() == [2, 1]
    with pytest.raises(ValueError, match="'a' must name one variable"):
        load_study(path, response="a")


@pytest.mark.parametrize("turn", [False, True])
def test_phenotypes_join_by_id_in_the_order_of_the_data(turn, write):
    data = pd.DataFrame({"g": [1, 2, 3, 4, 5]}, index=["01005", "1e5", "NA", "1005", "SEPT2"])
    phenotypes = (
        "site,sample,bmi,sex\nA,SEPT2,?,F\nA,NA,30,M\nB,100000,9,M\nB,01005,10,\nB,1e5,20,F\n"
    )
    study = load_study(
        write((data.T if turn else data).to_csv()),
        response="BMI",
        covariates=["sex"],
        phenotypes=write(phenotypes, "p.csv"),
    )
    assert_holds(study.table, data.drop("1005"))
    assert_array_equal(study.response, [10, 20, 30, np.nan])
    assert study.covariates["sex"].fillna("gap").tolist() == ["gap", "F", "M", "F"]
    assert "Left out 1 sample with no row" in said(study.notes)
    assert "had no data: '100000'" in said(study.notes)


@pytest.mark.parametrize(
    ("data", "phenotypes", "message"),
    [
        ("a,b\n1,2\n3,4\n", "id,y\n0,1\n1,2\n", "never joined by position"),
        ("id,a\n0,2\n1,4\n", "y,z\n1,1\n2,2\n", "never joined by position"),
        ("id,a\np,2\nq,4\n", "id,y\np,1\nq,2\np,3\n", "repeats 'p'"),
        ("id,a\n01,2\n02,4\n", "id,y\n1,1\n2,2\n", r"No sample .*'01'.*'1'"),
        ("id,a\np,2\nq,4\n", "id,yy\np,1\nq,2\n", "in neither .* Did you mean 'yy'"),
        ("id,a\np,2\nq,4\n", "id,y\np,NA\nq,\n", "missing for every sample"),
    ],
)
def test_phenotypes_that_cannot_be_joined(data, phenotypes, message, write):
    with pytest.raises(ValueError, match=message):
        load_study(write(data), response="y", phenotypes=write(phenotypes, "p.csv"))


def test_a_response_in_both_files_is_no_feature(write):
    phenotypes = write("id,y\nq,20\np,10\n", "p.csv")
    study = load_study(write("id,y,a\np,1,2\nq,3,4\n"), response="y", phenotypes=phenotypes)
    assert (list(study.table.features), study.response.tolist()) == (["a"], [10, 20])


@pytest.mark.parametrize(
    ("phenotypes", "expected"),
    [
        ("FID IID y\nf q -9\nf p 1.5\n", [1.5, np.nan]),
        ("#FID\tIID\ty\nf\tq\t-9\nf\tp\t1.5\n", [1.5, np.nan]),
        ("#IID\ty\nq\t-9\np\t1.5\n", [1.5, np.nan]),
        ("id,y\nq,-9\np,1.5\n", [1.5, -9]),
    ],
)
def test_minus_nine_is_missing_only_in_plink_phenotypes(phenotypes, expected, write):
    study = load_study(write("id,a\np,1\nq,2\n"), response="y", phenotypes=write(phenotypes, "p"))
    assert_array_equal(study.response, expected)


@pytest.mark.parametrize("turn", [False, True])
def test_prediction_needs_only_the_named_features(turn, frame, write):
    saved = frame.assign(remark="text", sex="F")
    path = write((saved.T if turn else saved).to_csv(index_label=""))
    found, _ = load_features(
        path,
        names=["count", "TP53"],
        annotations=["sex", "age"],
        phenotypes=write("id,age\ns1,40\n", "p.csv"),
    )
    assert list(found.columns) == ["count", "TP53", "sex", "age"]
    assert_array_equal(found.iloc[:, :2], frame[["count", "TP53"]])
    assert found["sex"].tolist() == ["F"] * 12
    assert found["age"].dropna().to_dict() == {"s1": 40}
    with pytest.raises(ValueError, match="lacks 2 of the 3 features needed: 'MYC', 'KRAS'"):
        load_features(path, names=["MYC", "TP53", "KRAS"])
    with pytest.raises(ValueError, match="text in 'remark'"):
        load_features(path, names=["remark"])
    with pytest.warns(DataWarning, match="another letter case"):
        assert_array_equal(load_features(path, names=["tp53"])[0]["tp53"], frame["TP53"])


def test_a_model_with_no_features_still_gets_its_samples(frame, write):
    found, _ = load_features(write(frame.to_csv()), names=[])
    assert (list(found.index), found.shape[1]) == (list(frame.index), 0)


def test_ids_are_never_given_as_a_feature(write):
    with pytest.raises(ValueError, match="lacks 1 of"):
        load_features(write("id,a\n5,1\n6,2\n"), names=["id", "a"])
