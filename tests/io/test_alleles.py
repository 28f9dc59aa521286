"""The alleles of every reader of genotypes, against files that PLINK wrote of one small study."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from copuladask.io import convert, load_study, read_table
from copuladask.io.annotation_files import read_annotations
from copuladask.messages import DataWarning
from tests.io.support import refused, said

PLINK = Path(__file__).parent / "plink"
ALLELES = ["effect_allele", "other_allele"]
# Each variant as effect allele/other allele, with ? for an unknown one.
ALT = "G/A T/C A/AT ?/G <DEL>/N C/A T/A G/A T/C C/T"
REF = "A/G C/T AT/A G/? N/<DEL> A/C,T A/G C/T T/C"
MINOR = "G/A C/T A/AT ?/G <DEL>/N G/A T/C C/T"
EXPECTED = {
    "study.vcf": ALT,
    "dosages.vcf": ALT,
    "two.pgen": ALT,
    "two_biallelic.bed": ALT.replace(" C/A T/A", ""),
    "two.traw": REF,
    "two.raw": REF,
    "one.bed": MINOR,
    "one.traw": MINOR,
    "one.raw": "G/? C/? A/? ?/? <DEL>/? G/? T/? C/?",
    "dominance.raw": " ".join(f"{pair} ?/?" for pair in MINOR.split()),
}
each_file = pytest.mark.parametrize("name", EXPECTED)


def pairs(annotations):
    return " ".join(map("/".join, annotations[ALLELES].fillna("?").to_numpy()))


def frequencies():
    """Each allele's frequency by PLINK 2's --freq, for the variants that are not on X."""
    found = {}
    for _, row in pd.read_csv(PLINK / "two.afreq", sep="\t", dtype=str).iterrows():
        shares = list(map(float, row["ALT_FREQS"].split(",")))
        alleles = [row["REF"], *row["ALT"].split(",")]
        found[row["ID"]] = dict(zip(alleles, [1 - sum(shares), *shares], strict=True))
    del found["x"]
    return found


@each_file
def test_the_values_count_the_effect_allele(name):
    table = read_table(PLINK / name)
    assert pairs(table.feature_annotations) == EXPECTED[name]
    assert table._is_genotypes
    checked = 0
    for variant, shares in frequencies().items():
        copies = 1 if name.endswith(".vcf") and variant in ("y", "mt") else 2
        for feature, allele in table.feature_annotations["effect_allele"].dropna().items():
            if feature == variant or feature.startswith(f"{variant}_"):
                assert_allclose(table[feature].mean() / copies, shares[allele], atol=1e-6)
                checked += 1
    assert checked >= 6


@each_file
def test_haploid_calls_are_coded_as_the_notes_say(name):
    table = read_table(PLINK / name)
    haploid = table[[each for each in table.features if each[0] in "xy" or each[:2] == "mt"]]
    haploid = haploid.take(haploid.feature_annotations["effect_allele"].notna().to_numpy())
    one = 1 if name.endswith(".vcf") else 2
    # Two males and three females.
    alt = np.array([[one, 0, 1, 0, 0], [one, 0, nan, nan, nan], [one, 0, 0, one, 0]]).T
    assert_array_equal(haploid, 2 - alt if EXPECTED[name] == REF else alt)
    assert ("as written" if one == 1 else "a male's X, on Y or on MT, as 0 or 2") in said(
        table.notes
    )


@each_file
def test_alleles_outlast_converting_selecting_and_pickling(name, tmp_path):
    table = read_table(PLINK / name)
    convert(PLINK / name, tmp_path / "file.zarr")
    convert(table, tmp_path / "table.zarr")
    stores = read_table(tmp_path / "file.zarr"), read_table(tmp_path / "table.zarr")
    for found in (*stores, pickle.loads(pickle.dumps(table))):
        assert_frame_equal(found.feature_annotations, table.feature_annotations)
        part = found.take([2, 0], rows=[1, 3])
        assert part._is_genotypes
        assert_frame_equal(part.feature_annotations, table.feature_annotations.iloc[[2, 0]])


def test_alleles_that_look_like_numbers_or_missing_values_stay_text(tmp_path, write):
    written = [("NA", "T"), ("1", "2"), ("0", "TRUE"), ("-", "a"), *[("T", "F")] * 4]
    expected = "NA/T 1/2 ?/TRUE -/a T/F T/F T/F T/F"
    for ending in "bed", "fam":
        shutil.copy(PLINK / f"one.{ending}", tmp_path)
    write("".join(f"1 v{j} 0 {j} {a} {b}\n" for j, (a, b) in enumerate(written)), "one.bim")
    lines = [f"1 v{j} 0 {j} {a} {b} 0 1\n" for j, (a, b) in enumerate(written)]
    write("".join(["CHR SNP (C)M POS COUNTED ALT 0_a 0_b\n", *lines]), "one.traw")
    headers = " ".join(f"v{j}_{a}(/{b})" for j, (a, b) in enumerate(written))
    write(f"FID IID PAT MAT SEX PHENOTYPE {headers}\n0 a 0 0 1 1{' 1' * 8}\n", "one.raw")
    for name in "one.bed", "one.traw", "one.raw":
        convert(tmp_path / name, tmp_path / f"{name}.zarr")
        assert pairs(read_table(tmp_path / f"{name}.zarr").feature_annotations) == expected


def test_other_columns_after_a_pedigree_have_no_alleles(write):
    start, row = "FID IID PAT MAT SEX PHENOTYPE", "\n0 a 0 0 1 1 0 1 2\n0 b 0 0 1 2 1 1 0\n"
    study = load_study(write(f"{start} age_years rs1_2 rs2_T{row}"), response="rs1_2")
    assert pairs(study.table.feature_annotations) == "?/? T/?"
    assert study.table._is_genotypes
    for text in f"{start} age_years BMI vitamin_D{row}", "id,rs1_A,rs2_T\na,0,1\nb,2,1\n":
        table = read_table(write(text))
        assert not table._is_genotypes
        assert table.feature_annotations.columns.empty


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("effect_allele,other_allele", "T/? 1/2 ?/?"),
        ("A1,A2", "T/? 1/2 ?/?"),
        ("COUNTED,ALT", "T/? 1/2 ?/?"),
        ("Other allele,Effect allele", "?/T 2/1 ?/?"),
        ("effect_allele,REF", "T/? 1/? ?/?"),
        ("REF,ALT", None),
        ("A1,REF", None),
    ],
)
def test_annotations_give_alleles_only_if_they_say_which_is_counted(header, expected, write):
    path, own = write(f"id,{header}\nb,1,2\na,T,NA\n"), pd.DataFrame(index=["a", "b", "c"])
    if expected is None:
        with refused("a column headed one of.*effect_allele"):
            read_annotations(path, own)
    else:
        assert pairs(read_annotations(path, own)) == expected


def test_a_bim_gives_the_second_allele_and_never_which_is_counted(write):
    bim = write("1 a 0 1 G A\n1 b 0 2 C T\n1 c 0 3 C T\n", "x.bim")
    raw = write("FID IID PAT MAT SEX PHENOTYPE a_A b_C c_T(/C)\n0 s 0 0 1 1 0 1 2\n")
    own = read_table(raw).feature_annotations
    assert pairs(read_annotations(bim, own)) == "A/G C/T T/C"
    assert pairs(read_annotations(bim, own[[]])) == "A/G C/T T/C"
    plain = read_annotations(bim, pd.DataFrame(index=["a", "b", "c"]))
    assert list(plain) == ["chromosome", "position"]


def test_annotations_that_contradict_the_data_are_warned_of(write):
    own = read_table(PLINK / "one.bed").feature_annotations[:4]
    path = write("id,A1,A2\nrare,g,a\ncommon,T,C\nin_del,C,AT\nmono,T,G\n")
    with pytest.warns(DataWarning) as caught:
        assert pairs(read_annotations(path, own)) == "G/A C/T A/AT T/G"
    turned, different = (str(each.message) for each in caught)
    assert "counted one for 1 variant: 'common'. The first is 'T/C' there, and 'C/T'" in turned
    assert "other alleles than the data for 1 variant: 'in_del'" in different
