"""Writing the field's files, and saving text as other systems do."""

import gzip
import io
import struct
import zlib

import h5py
import numpy as np
import pgenlib
import scipy.io
import scipy.sparse

VCF_COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"
RESAVED = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n \t\n")).encode(),
    "tabs at the ends": lambda text: text.replace("\n", "\t\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def bgzip(content, size=65_280):
    """Give the blocks of the SAM specification's BGZF, the last of which is empty."""
    for start in [*range(0, len(content), size), len(content)]:
        piece = content[start : start + size]
        packed = zlib.compress(piece, 6, wbits=-15)
        head = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
        yield head + packed + struct.pack("<II", zlib.crc32(piece), len(piece))


def vcf_text(samples, *lines):
    rows = ["##fileformat=VCFv4.2", f"{VCF_COLUMNS} {' '.join(samples)}", *lines, ""]
    return "\n".join(rows).replace(" ", "\t")


def write_vcf(path, frame):
    calls = frame.map(lambda count: {0: "0/0", 1: "1|0", 2: "1/1"}.get(count, "./."))
    lines = [
        f"1 {j + 1} {name} A G . . . GT {' '.join(calls[name])}" for j, name in enumerate(frame)
    ]
    path.write_bytes(b"".join(bgzip(vcf_text(frame.index, *lines).encode(), 500)))
    return path


def write_pgen(path, frame):
    n, p = frame.shape
    with pgenlib.PgenWriter(bytes(path), n, p, dosage_present=True) as file:
        file.append_dosages_batch(np.ascontiguousarray(frame.fillna(-9).T, np.float32))
    variants = "".join(f"1\t{j + 1}\t{name}\tA\tG\n" for j, name in enumerate(frame))
    path.with_suffix(".pvar").write_text(f"#CHROM\tPOS\tID\tREF\tALT\n{variants}")
    path.with_suffix(".psam").write_text("\n".join(["#IID", *frame.index, ""]))
    return path


def tenx_texts(frame, sparse=scipy.sparse.csc_array):
    scipy.io.mmwrite(matrix := io.BytesIO(), sparse(frame.to_numpy().T))
    features = (f"ENSG{j}\t{name}\tGene Expression\n" for j, name in enumerate(frame))
    return {
        "matrix.mtx": matrix.getvalue().decode(),
        "barcodes.tsv": "\n".join([*frame.index, ""]),
        "features.tsv": "".join(features),
    }


def write_texts(folder, texts, save=str.encode):
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_bytes(save(text))
    return folder


def write_tenx(path, frame):
    texts = {f"{name}.gz": text for name, text in tenx_texts(frame).items()}
    return write_texts(path, texts, RESAVED["gzip"])


def write_tenx_h5(path, frame, genome=None):
    """Write Cell Ranger 3's layout, or add a genome in the layout before it."""
    matrix = scipy.sparse.csc_array(frame.to_numpy().T)
    ids, symbols = ("genes", "gene_names") if genome else ("features/id", "features/name")
    with h5py.File(path, "a" if genome else "w") as file:
        group = file.create_group(genome or "matrix")
        for name in ("data", "indices", "indptr", "shape"):
            group.create_dataset(name, data=getattr(matrix, name), compression="gzip")
        group["barcodes"], group[symbols] = np.array(frame.index, "S"), np.array(frame.columns, "S")
        group[ids] = np.array([f"ENSG{j}" for j in range(frame.shape[1])], "S")
    return path
