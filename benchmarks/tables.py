"""Large simulated tables: genotypes, which are never unpacked, and counts of single cells."""

import numpy as np

PLANTED = 5
R_SQUARED = 0.6
# Markers are linked within blocks of this many, which share an allele frequency.
_BLOCK = 20
_PIECE_BYTES = 20_000_000
_LOW_BITS = np.uint8(0b01010101)
# The count of the first allele for each of a byte's four calls. 01, a missing call, is not written.
_COUNTS = np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]


def unpack_genotypes(packed):
    """Give the counts of the first allele, a row for each marker."""
    return _COUNTS[packed].reshape(len(packed), -1)


def write_genotypes(bed, n, p):
    """Write .bed, .bim and .fam, and give a response and its standardised coefficients.

    The response is a sum of five markers' allele counts, and normal noise.
    """
    if n % 4 or p % _BLOCK:
        raise ValueError(f"The rows must be a multiple of 4, and the markers of {_BLOCK}.")
    generator = np.random.default_rng(0)
    blocks, step = p // _BLOCK, max(_PIECE_BYTES // (_BLOCK * n // 4), 1)
    with open(bed, "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for first in range(0, blocks, step):
            file.write(_linked_calls(generator, min(step, blocks - first), n // 4))
    markers = (f"1 x{j + 1} 0 {1000 * (j + 1)} A G\n" for j in range(p))
    bed.with_suffix(".bim").write_text("".join(markers))
    bed.with_suffix(".fam").write_text("".join(f"s{i} s{i} 0 0 0 -9\n" for i in range(1, n + 1)))

    causes, coef = generator.choice(p, PLANTED, replace=False), np.zeros(p)
    coef[causes] = generator.choice([-1, 1], PLANTED) * np.sqrt(R_SQUARED / PLANTED)
    counts = unpack_genotypes(np.memmap(bed, np.uint8, "r", 3, (p, n // 4))[causes]).T
    standardised = (counts - counts.mean(0)) / counts.std(0)
    return standardised @ coef[causes] + generator.normal(0, np.sqrt(1 - R_SQUARED), n), coef


def _linked_calls(generator, blocks, width):
    """Give packed calls of shape (blocks, markers, bytes). Neighbours correlate at 0.75."""

    def coins():
        words = generator.bit_generator.random_raw(-(-blocks * width // 8))
        return words.view(np.uint8)[: blocks * width].reshape(blocks, width)

    # The minor allele's frequency is 1/8, 2/8, 3/8 or 4/8: the share of three coins' outcomes.
    eighths = generator.integers(1, 5, (blocks, 1))

    def alleles():
        a, b, c = coins(), coins(), coins()
        return a & np.select([eighths == 1, eighths == 2, eighths == 3], [b & c, b, b | c], a)

    # Each pair of bits is a sample's two haplotypes, with 1 for the minor allele.
    minor = np.empty((blocks, _BLOCK, width), np.uint8)
    minor[:, 0] = alleles()
    for marker in range(1, _BLOCK):
        redrawn = coins() & coins()
        minor[:, marker] = minor[:, marker - 1] & ~redrawn | alleles() & redrawn
    one, other = ~minor & _LOW_BITS, ~minor >> 1 & _LOW_BITS
    return (one | other) << 1 | one & other


def write_cells(h5ad, n, p):
    """Write sparse counts and a response `y`. Give the shares as CSC, the response and its causes.

    A cell has its own depth and five hidden factors, and about one count in seven is not 0.
    """
    # The environment of adelie has none of these.
    import anndata
    import pandas as pd
    from scipy import sparse

    generator = np.random.default_rng(0)
    means, loadings = generator.lognormal(-2.6, 1.4, p), generator.normal(0, 0.15, (5, p))
    depths, bands = generator.lognormal(0, 0.4, (n, 1)), []
    for depth in np.array_split(depths, 1 + n * p // 10**7):
        rates = depth * means * np.exp(generator.normal(size=(len(depth), 5)) @ loadings)
        bands.append(sparse.csr_array(generator.poisson(rates).astype(np.float32)))
    counts, causes = sparse.vstack(bands, "csr"), np.argsort(-means)[10:200:10]
    logs = np.log1p(counts[:, causes].toarray() / depths)
    effects = 0.15 * generator.choice([-1, 1], len(causes))
    y = (logs - logs.mean(0)) / logs.std(0) @ effects + generator.normal(size=n)
    cells = pd.DataFrame({"y": y}).add_prefix("c", axis=0)
    genes = pd.DataFrame(index=[f"g{j}" for j in range(p)])
    anndata.AnnData(sparse.csr_matrix(counts), cells, genes).write_h5ad(h5ad)
    return (counts / counts.sum(axis=1, dtype=float).clip(1)[:, None]).tocsc(), y, causes
