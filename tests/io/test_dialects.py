"""HapMap, R/qtl, SomaScan and BGEN; and other spellings of formats and of annotations."""

import gzip
import shutil
import subprocess
import threading
from compression import zstd
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal

import copuladask as cd
from copuladask.io import lazy, load_study
from copuladask.io.annotation_files import read_annotations
from copuladask.io.formats.text import lines
from tests.io.support import assert_holds, refused
from tests.io.writers import RESAVED, bgzip, vcf_text, write_pgen, write_texts
from tests.support import require

CALLS = pd.DataFrame({"m1": [0, 1, 2, np.nan], "m2": [2, np.nan, 0, 1]}, ["a", "b", "c", "d"])
HAPMAP = "rs#,alleles,chrom,pos,strand,assembly#,center,protLSID,assayLSID,panel,QCcode,a,b,c,d\n"
ABOUT = ",+" + ",NA" * 6
TEXTS = {
    "hapmap": f"{HAPMAP}m1,C/T,1,5{ABOUT},CC,TC,TT,NN\nm2,A/G,2,9{ABOUT},GG,--,AA,A/G\n",
    "hapmap, one letter": f"{HAPMAP}m1,C/T,1,5{ABOUT},C,Y,T,N\nm2,+/-,2,9{ABOUT},-,N,+,0\n",
    "csv": "y,sex,id,m1,m2\n,,,1,2\n,,,5,9\n1,f,a,A,B\n2,m,b,H,-\n-,f,c,B,A\n4,m,d,D,H\n",
    "csv, founders": "id,m1,m2\n,1,2\n,5,9\na,BB,SS\nb,SB,NA\nc,SS,BB\nd,-,BS\n",
    "csvr": "y,,,1,2,-,4\nid,,,a,b,c,d\nm1,1,5,A,H,B,-\nm2,2,9,B,-,A,H\n",
    "adat": "!Checksum,x\n^HEADER\n!Version,1.2\n^TABLE_BEGIN\n,,SeqId,m1,m0,m2\n"
    ",,Type,Protein,Spuriomer,Protein\nSampleType,SampleId,,,,\nCalibrator,x,,5,5,5\n"
    "Sample,a,,0,7,2\nSample,b,,1,7,\nSample,c,,2,7,0\nBuffer,x,,5,5,5\nSample,d,,NA,7,1\n",
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("separator", ["\t", ",", ";"])
def test_a_dialect_is_read_however_it_is_saved(name, separator, write):
    text = TEXTS[name].replace(",", separator)
    for how, save in [*RESAVED.items(), ("lower case", lambda text: text.lower().encode())]:
        if how != "tabs at the ends" or separator == "\t":
            assert_holds(table := cd.read_table(write(save(text))), CALLS)
    if name != "adat":
        places = table.feature_annotations[["chromosome", "position"]]
        assert places.to_numpy().tolist() == [["1", 5], ["2", 9]]


def test_a_crosss_phenotypes_are_no_features_and_a_wrong_call_is_refused(write):
    study = load_study(write(TEXTS["csv"]), response="y", covariates=["sex"])
    assert_array_equal(study.response, [1, 2, np.nan, 4])
    alleles = cd.read_table(write(TEXTS["hapmap"])).feature_annotations["effect_allele"]
    assert alleles.tolist() == ["T", "G"]
    with refused("Line 2 .* 'GG', which does not fit its alleles"):
        cd.read_table(write(TEXTS["hapmap"].replace("TT", "GG")))


def test_many_aptamers_do_not_hide_the_header(write):
    about = "".join(f"\t{key}" + "\tProtein" * 20_000 + "\n" for key in "ABCDEFGH")
    ids = "".join(f"\t{k}-1" for k in range(20_000))
    text = f"^HEADER\n^TABLE_BEGIN\n\tSeqId{ids}\n{about}SampleId\na\t" + "\t1" * 20_000 + "\n"
    assert cd.read_table(write(text)).shape == (1, 20_000)


@pytest.mark.parametrize("form", ["bgen-1.1", "bgen-1.2", "bgen-1.3", "bgen-1.2 ref-first"])
def test_plinks_bgen_has_the_pgens_dosages_and_fit(form, tmp_path, monkeypatch):
    require(shutil.which("plink2"), "needs PLINK")
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 2000)
    random = np.random.default_rng(0)
    counts = random.binomial(2, 0.3, (80, 30)).astype(float)
    counts[:, ::2] = np.abs(counts[:, ::2] - random.integers(4, size=(80, 15)) / 16)
    counts[3, 4] = np.nan
    frame = pd.DataFrame(counts, [f"s{i}" for i in range(80)]).add_prefix("rs")
    pgen, y = write_pgen(tmp_path / "x.pgen", frame), frame["rs1"] + random.normal(size=80)
    command = [
        "plink2",
        "--pfile",
        tmp_path / "x",
        "--export",
        *form.split(),
        "--out",
        tmp_path / "x",
    ]
    subprocess.run(command, check=True, capture_output=True)
    table, is_turned = cd.read_table(bgen := tmp_path / "x.bgen"), "ref-first" in form
    assert_holds(table, 2 - frame if is_turned else frame)
    assert table.values.numblocks[1] > 1
    assert set(table.feature_annotations["effect_allele"]) == {"A" if is_turned else "G"}
    if form == "bgen-1.2":
        fits = (cd.fit(x, "y", phenotypes=y.rename("y"), validate="none") for x in (pgen, bgen))
        assert_allclose(*(fit.coefficients[["estimate", "pip", "beta"]] for fit in fits))
    bgen.write_bytes(bgen.read_bytes()[:-9])
    with refused("cut short"):
        cd.read_table(bgen)


def test_a_fam_that_lost_a_line_and_a_packed_bim(tmp_path):
    counts = np.random.default_rng(0).binomial(2, 0.4, (20, 30)).astype("int8")
    to_bed(tmp_path / "x.bed", counts)
    (tmp_path / "x.bim.zst").write_bytes(zstd.compress((tmp_path / "x.bim").read_bytes()))
    (tmp_path / "x.bim").unlink()
    assert_array_equal(cd.read_table(tmp_path / "x.bed"), counts)
    (tmp_path / "x.fam").write_text((tmp_path / "x.fam").read_text().partition("\n")[2])
    with pytest.warns(cd.DataWarning, match="more samples than the 19"):
        cd.read_table(tmp_path / "x.bed")


ANNOTATIONS = {
    "a.bed": "track name=x\nchr7\t99\t200\tA\t0\t+\n",
    "headed.bed": "#chr\tstart\tend\tgene_id\nchr7\t99\t200\tA\nchr7\t5\t9\tB\n",
    "ucsc.txt": "id,chrom,chromStart\nA,chr7,99\n",
    "a.gtf": '#!x\nchr7\t.\texon\t150\t200\t.\t+\t.\tgene_id "A"; gene_name "X";\n'
    'chr7\t.\texon\t100\t120\t.\t+\t.\tgene_id "A"; gene_name "X";\n',
    "a.gff3": "chr7\t.\tgene\t100\t200\t.\t+\t.\tID=gene:A;Name=X\n",
    "a.pvar": "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\nchr7\t100\tA\tC\tT\n",
    "mart.txt": "Gene stable ID\tChromosome/scaffold name\tGene start (bp)\nA\tchr7\t100\n",
    "manifest.csv": "IlmnID,CHR,MAPINFO\nA,chr7,100\n",
}


@pytest.mark.parametrize("name", ANNOTATIONS)
def test_positions_count_from_one_in_any_annotations(name, write):
    path = write(gzip.compress(ANNOTATIONS[name].encode()), f"{name}.gz")
    found = read_annotations(path, pd.DataFrame(index=["A"]))
    assert found.loc["A", ["chromosome", "position"]].tolist() == ["chr7", 100]


def test_peaks_and_scipys_unsigned_integers(tmp_path):
    banner = "%%MatrixMarket matrix coordinate unsigned-integer general\n"
    texts = {"matrix.mtx": f"{banner}1 2 1\n1 2 5\n", "barcodes.tsv": "a\nb\n"}
    table = cd.read_table(write_texts(tmp_path / "x", texts | {"peaks.bed": "chr1\t9\t20\n"}))
    assert_holds(table, pd.DataFrame({"chr1:9-20": [0, 5]}, ["a", "b"]))
    assert table.feature_annotations["position"].tolist() == [10]


def test_rare_variants_and_leading_marks_of_phase(write, monkeypatch):
    monkeypatch.setattr(lines, "FREE_EXPANSION_BYTES", 1000)
    monkeypatch.setattr(lines, "MOST_EXPANSION", 10)
    rows = [f"1 {j} v{j} A G . . . GT |0|1 /1/1" + " 0/0" * 1998 for j in range(1, 200)]
    text = vcf_text([f"s{i}" for i in range(2000)], *rows).replace("v4.2", "v4.4")
    values = np.asarray(cd.read_table(write(b"".join(bgzip(text.encode())), "x.vcf.gz")))
    assert_array_equal(values, np.tile([1, 2, *[0] * 1998], (199, 1)).T)


def test_a_web_address_with_a_query(frame, tmp_path):
    frame.to_csv(tmp_path / "t.csv")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            table = cd.read_table(f"http://127.0.0.1:{server.server_port}/t.csv?download=1")
        finally:
            server.shutdown()
    assert_holds(table, frame)


def test_an_h5ad_with_bytes_for_attributes_or_zeros_for_an_end(tmp_path):
    path, values = tmp_path / "x.h5ad", np.eye(5)
    anndata.AnnData(scipy.sparse.csr_matrix(values)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        file["X"].attrs["encoding-type"] = np.bytes_("csr_matrix")
    assert_array_equal(cd.read_table(path), values)
    whole = path.read_bytes()
    path.write_bytes(whole[:3000].ljust(len(whole), b"\0"))
    with refused("cut short or damaged"):
        cd.read_table(path)


def test_a_lost_chunk_is_an_error_in_any_of_zarrs_pipelines(frame, tmp_path):
    cd.convert(frame, tmp_path / "z")
    table = cd.read_table(tmp_path / "z")
    next((tmp_path / "z").glob("*/c/0/0")).unlink()
    fused = {"codec_pipeline.path": "zarr.core.codec_pipeline.FusedCodecPipeline"}
    with zarr.config.set(fused), refused("damaged chunk"):
        np.asarray(table)


def test_absurd_metadata_is_refused_at_once(frame, tmp_path):
    zarr.create_array(tmp_path / "z", shape=(10**9, 10**9), chunks=(100, 100), dtype="f4")
    with refused("The limits are 200,000,000"):
        cd.read_table(tmp_path / "z")
    (tmp_path / "z/zarr.json").write_text("[" * 100_000)
    with refused("metadata that can't be read"):
        cd.read_table(tmp_path / "z")
    (tmp_path / "m").mkdir()
    (tmp_path / "m/model.json").write_text("[" * 100_000)
    with pytest.raises(cd.InputError):
        cd.load(tmp_path / "m")
