"""VCF and PLINK 2, against values worked out from their specifications."""

import os
import sys

import numpy as np
import pandas as pd
import pgenlib
import pyarrow as pa
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from copuladask.io import convert, load_study, read_table
from copuladask.io.formats import vcf
from copuladask.messages import DataWarning
from tests.io.support import assert_holds, refused, said
from tests.io.writers import RESAVED, bgzip, vcf_text, write_pgen, write_texts, write_vcf

pytestmark = pytest.mark.usefixtures("small_blocks")
each_resaving = pytest.mark.parametrize("save", RESAVED.values(), ids=RESAVED)
windows_text = pytest.mark.filterwarnings("ignore:.*is read as Windows-1252")

SAMPLES = ["007", "Zoë", "NA"]
CALLS = vcf_text(
    SAMPLES,
    "1 10 plain A G . PASS . GT 0/0 0/1 1/1",
    "1 20 phased A G . q10 . GT:AD 1|0:3,4 0|0 1|1:.",
    "1 30 gaps A G . . . GT ./. ./1 .",
    "1 40 several A C,T . . . GT 1/2 2|2 0/1",
    "1 50 split A C . . . GT 0/1 0/0 0/0",
    "1 50 split A T . . . GT 0/0 1/1 0/0",
    "1 60 . A . . . . GT 0/0 0/0 ./.",
    "chrX 70 haploid A G . . . GT 1 0/1 0",
    "MT 80 mitochondrial A G . . . GT 1 . 0",
    "2 90 tetraploid A G . . . GT 0/1/1/1 0/0/0/0 1/1/./1",
    "2 100 dosed A G . . . GT:GP:DS 0/1:.:0.75 ./.:.:1.5 1/1:.:.",
    "2 110 partly A G . . . GT:DS:GQ 0/1 1/1::9 0/1:",
    "2 120 only A C,T . . . DS 0.5,1.25 . 0,2",
)
COUNTED = {
    "plain": [0, 1, 2],
    "phased": [1, 0, 2],
    "gaps": [nan, nan, nan],
    "several_C": [1, 0, 1],
    "several_T": [1, 2, 0],
    "split_C": [1, 0, 0],
    "split_T": [0, 2, 0],
    "1:60:A:.": [0, 0, nan],
    "haploid": [1, 1, 0],
    "mitochondrial": [1, nan, 0],
    "tetraploid": [3, 0, nan],
    "dosed": [0.75, 1.5, 2],
    "partly": [1, 2, 1],
    "only_C": [0.5, nan, 0],
    "only_T": [1.25, nan, 2],
}


@pytest.fixture
def genotypes():
    values = np.random.default_rng(0).integers(0, 3, (30, 40))
    return pd.DataFrame(values, [f"s{i}" for i in range(30)], [f"rs{j}" for j in range(40)])


@each_resaving
@windows_text
def test_every_kind_of_call_in_a_vcf(save, write):
    table = read_table(write(save(CALLS), "calls"))
    assert_holds(table, pd.DataFrame(COUNTED, SAMPLES))
    places = table.feature_annotations.loc[["several_T", "haploid"]]
    assert places.to_numpy().tolist() == [["1", 40, "T", "A"], ["chrX", 70, "G", "A"]]
    for words in (
        "(DS), which 3 of 13",
        "Split 2 variants",
        "Haploid calls, in 2 of",
        "the 1 of 13",
    ):
        assert words in said(table.notes)


@pytest.mark.parametrize(("start", "name"), [("", "x.txt"), ("##source=x\n", "x.vcf")])
def test_a_vcf_without_its_first_line(start, name, write):
    text = start + CALLS.partition("\n")[2]
    assert_holds(read_table(write(text, name)), pd.DataFrame(COUNTED, SAMPLES))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2 b A G . . . GT 0/1", "10 cells, and the header 11"),
        ("1 2 b A G . . . GT 0/1 0/1 0/1", "12 cells, and the header 11"),
        ("##fileformat=VCFv4.2", "1 cell.*bcftools concat"),
        ("1 2 b A G . . . GT 0/1 A/G", "a call that doesn't fit 'GT'"),
        ("1 2 b A G . . . GT 0/1 0/2", "1 ALT allele, and a call of allele 2"),
        ("1 2 b A G . . . DS 0,5 1", "1 ALT allele, and 2 DS"),
        ("1 2 b A G,T . . . DS 1 1", "2 ALT alleles, and 1 DS"),
        ("1 2 b A G . . . DS -1 1", "a negative dosage"),
        ("1 2 b A G . . . PL 0,3,9 0,3,9", "neither genotypes"),
        ("1 two b A G . . . GT 0/1 0/1", "'two' for a position"),
    ],
)
def test_a_bad_line_of_a_vcf_is_named(line, message, write, capfd):
    with refused(f"Line 4 of .* has {message}"):
        read_table(write(vcf_text("xy", "1 1 a A G . . . GT 0/1 1/1", line)))
    assert not capfd.readouterr().err


def test_a_vcf_that_is_cut_short_or_has_no_table(write):
    first = CALLS.index("1\t30")
    with refused("cut short: it lacks the block"):
        read_table(write(next(bgzip(CALLS.encode(), len(CALLS[:first].encode())))))
    with pytest.warns(DataWarning, match="no line end"):
        read_table(write(CALLS[: first - 1]))
    with refused("no variants"):
        read_table(write(vcf_text("xy")))
    with refused("no samples"):
        read_table(write(vcf_text("").replace("\tFORMAT\t", "")))
    with refused("repeats 'x'"):
        read_table(write(vcf_text("xx", "1 1 a A G . . . GT 0/1 1/1")))
    with refused("can only be the data"):
        load_study(write("id,y\nNA,1\n"), response="y", phenotypes=write(CALLS, "x.vcf"))


def test_a_vcf_takes_one_byte_a_call_until_one_is_missing(genotypes, tmp_path):
    assert read_table(write_vcf(tmp_path / "x", genotypes)).values.dtype == np.int8
    genotypes["rs39"] = genotypes["rs39"].mask(genotypes["rs39"] == 1)
    assert_holds(read_table(write_vcf(tmp_path / "x", genotypes)), genotypes)


def test_a_stopped_conversion_parses_only_the_rest_of_a_vcf(genotypes, tmp_path, monkeypatch):
    def stop(done, total):
        if list(store.glob(".parsed/2.npz")):
            raise KeyboardInterrupt

    def spy(batch, n_samples):
        parsed.extend(batch)
        return plain_counts(batch, n_samples)

    path, store, parsed = write_vcf(tmp_path / "x", genotypes), tmp_path / "x.zarr", []
    with pytest.raises(KeyboardInterrupt):
        convert(path, store, progress=stop)
    os.truncate(store / ".parsed" / "1.values", 5)
    plain_counts = vcf._plain_counts
    monkeypatch.setattr(vcf, "_plain_counts", spy)
    convert(path, store)
    assert_holds(read_table(store), genotypes)
    # Batches have four variants, and two of the three that were saved are whole.
    assert len(parsed) == 40 - 2 * 4


PLINK_TEXTS = {
    "x.pvar": "##source=a b\n#CHROM POS ID REF ALT INFO\n1 10 a A G x y\n1 20 b A C,T .\n"
    "X 30 . A G .\n",
    "x.psam": "#FID IID SEX ill height site\nf 007 1 0 1.5 Köln\nf Zoë NA 2 -9 NONE\n"
    "g NA 2 1 0 Rome\n",
}
PLINK_COUNTED = {"a": [0, 1, 2], "b_C": [1, 0, nan], "b_T": [1, 2, nan], "X:30:A:G": [nan, 2, 0]}


@pytest.fixture
def pgen(tmp_path):
    with pgenlib.PgenWriter(bytes(tmp_path / "x.pgen"), 3, 3, allele_ct_limit=3) as file:
        file.append_biallelic(np.int8([0, 1, 2]))
        file.append_alleles(np.int32([1, 2, 2, 2, -9, -9]), allele_ct=3)
        file.append_biallelic(np.int8([-9, 2, 0]))
    return write_texts(tmp_path, PLINK_TEXTS) / "x.pgen"


@each_resaving
@windows_text
def test_plink_2_with_several_alleles_and_phenotypes(save, pgen):
    write_texts(pgen.parent, PLINK_TEXTS, save)
    table = read_table(pgen.with_suffix(""))
    assert_holds(table, pd.DataFrame(PLINK_COUNTED, SAMPLES))
    assert_array_equal(table.values[1:, 2:], [[2, 2], [nan, 0]])
    assert table.feature_annotations.loc["X:30:A:G"].tolist() == ["X", 30, "G", "A"]
    expected = [[1, nan, 1.5], [nan, 2, nan], [2, 1, 0]]
    assert_array_equal(table.annotations[["SEX", "ill", "height"]], expected)
    assert table["site"].fillna("gap").tolist() == ["Köln", "gap", "Rome"]


def test_plink_2_with_compressed_or_older_lists(pgen):
    pgen.with_suffix(".pvar").unlink()
    pgen.with_suffix(".psam").unlink()
    with refused(r"no x\.pvar or x\.psam"):
        read_table(pgen)
    older = {
        "x.bim": "1 a 0 10 G A\n1 b 0 20 C,T A\nX . 0 30 G A\n",
        "x.fam": "f 1 0 0 1 5\ng 1 0 0 1 6\ng 2 0 0 2 -9\n",
    }
    expected = pd.DataFrame(PLINK_COUNTED, ["f_1", "g_1", "g_2"])
    write_texts(pgen.parent, older)
    assert_holds(table := read_table(pgen), expected)
    assert_array_equal(table["PHENOTYPE"], [5, 6, nan])
    pgen.with_suffix(".bim").unlink()
    packed = pa.compress(PLINK_TEXTS["x.pvar"].encode(), "zstd", asbytes=True)
    pgen.with_suffix(".pvar.zst").write_bytes(packed)
    assert_holds(read_table(pgen), expected)
    pgen.with_suffix(".pvar.zst").write_bytes(packed[:-5])
    with refused(r"x\.pvar\.zst is cut short"):
        read_table(pgen)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("x.pvar", "X 30 . A G .\n", "", "3 samples x 2 variants.*don't belong together"),
        ("x.psam", "g NA 2 1 0 Rome\n", "", "2 samples x 3 variants.*don't belong together"),
        ("x.pvar", " A G .\n", "", "Line 5 of .* has 3 cells"),
        ("x.pvar", " 20 ", " b ", "Line 4 of .* has 'b' for a position"),
        ("x.pvar", " ALT", "", "lacks 'ALT'"),
        ("x.psam", "Rome", "New York", "Line 4 of .* has 7 cells"),
    ],
)
def test_plink_2_files_that_disagree(name, old, new, message, pgen):
    write_texts(pgen.parent, {name: PLINK_TEXTS[name].replace(old, new)})
    with refused(message):
        read_table(pgen)


def test_plink_2_dosages_in_blocks(genotypes, tmp_path):
    dosages = (genotypes * 0.75).mask(genotypes.cumsum() % 7 == 0)
    table = read_table(path := write_pgen(tmp_path / "x.pgen", dosages))
    assert_holds(table, dosages)
    assert table.values.numblocks == (1, 3)
    os.truncate(path, path.stat().st_size - 9)
    with refused("cut short"):
        read_table(path)


@pytest.mark.parametrize(
    ("writer", "name", "library", "extra"),
    [(write_vcf, "x.vcf", "cyvcf2", "vcf"), (write_pgen, "x.pgen", "pgenlib", "plink2")],
)
def test_a_missing_reader_is_named(writer, name, library, extra, genotypes, tmp_path, monkeypatch):
    path = writer(tmp_path / name, genotypes)
    monkeypatch.setitem(sys.modules, library, None)
    with refused(rf"pip install 'copuladask\[{extra}\]'"):
        read_table(path)
