"""What `cis` maps: the samples with genes, genotypes and covariates, and each gene's window."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from copuladask.engine.cluster import current_runner
from copuladask.engine.raw import RawTable, fingerprint, take_columns
from copuladask.engine.workspace import digest
from copuladask.errors import InputValueError
from copuladask.io.cis import CisTables, load_cis
from copuladask.io.kinship import read_kinship
from copuladask.io.layout.plink import family_ids
from copuladask.io.names import listed, shown
from copuladask.io.phenotypes.id_matching import Ids
from copuladask.io.places import chromosome_keys, in_regions, is_placed, region_of
from copuladask.io.table import Table
from copuladask.messages import Note, collecting, counted, note, warn
from copuladask.methods.cis.mapping import LEAST_FREEDOM, Mapper
from copuladask.methods.cis.null_model import NullModel
from copuladask.methods.cis.windows import Windows
from copuladask.study import counts, covariates, genotypes, samples
from copuladask.study.inputs import listing
from copuladask.study.kinship import kinship_of, places_among
from copuladask.study.options import CisOptions
from copuladask.study.response import Response

# Losing more than this share of the genes' samples deserves a warning.
_MOST_LOST = 0.1
# How PLINK numbers the chromosomes of humans.
_NUMBERED = {"X": "23", "Y": "24", "MT": "26"}


@dataclass
class CisStudy:
    """`genes` has their places, in the order of the genome; gene i is column `columns[i]`."""

    options: CisOptions
    genotypes: Table
    values: RawTable  # of the genes, in all their samples
    rows: np.ndarray  # those that are used
    columns: np.ndarray
    genes: pd.DataFrame
    windows: Windows
    mapper: Mapper
    coding: covariates.Coding
    notes: list[Note]
    seconds: float  # that reading took

    @cached_property
    def counts(self) -> RawTable:
        return RawTable([self.genotypes.values])

    def gene_values(self, genes: np.ndarray) -> np.ndarray:
        return take_columns(current_runner(), self.values, self.columns[genes])[self.rows]

    def fingerprint(self) -> str:
        model, variants = self.mapper.model, self.genotypes.feature_annotations
        tables = (pd.util.hash_pandas_object(each).to_numpy() for each in (self.genes, variants))
        values = (fingerprint(current_runner(), each) for each in (self.counts, self.values))
        samples = self.rows, self.mapper.rows, model.covariates, model.groups, model.kinship
        return digest(*tables, *values, self.columns, *samples)


def prepare_cis(options: CisOptions) -> CisStudy:
    """Read and check the study."""
    reading, started = options.reading, time.perf_counter()
    with collecting() as notes:
        tables = load_cis(
            reading.source,
            reading.phenotypes,
            reading.covariates,
            listing(reading.annotations),
            group=options.group,
            categorical=options.categorical,
            drop=list(reading.drop),
            samples=reading.samples,
            id_column=reading.id_column,
        )
        variants, genes = tables.genotypes, tables.genes
        for line in (*variants.notes, *genes.notes):
            note(line)
        ploidy = _ploidy(variants, reading.source)
        places, columns, windows = _windows(tables, options)
        rows, genotyped, groups = _samples(tables)
        coding = covariates.choose_coding(
            frame := tables.covariates.iloc[rows], options.categorical
        )
        kinship = None
        if reading.kinship is not None:
            kinship = kinship_of(read_kinship(reading.kinship), genes, rows, groups)
        model = NullModel(_finite(frame, coding).T, _group_numbers(groups, options), kinship)
        _check_covariates(model, len(rows))
        counts.warn_of_raw_counts(genes, tables.covariates, "Normalise the genes for depth first.")
        note(
            f"Mapping {counted(len(places), 'gene')} against "
            f"{counted(variants.shape[1], 'variant')}, in {counted(len(rows), 'sample')}."
        )
    level = options.signal_level if options.signals else None
    mapper = Mapper(model, genotyped, ploidy, options.min_frequency, level, options.seed)
    values, seconds = RawTable([genes.values]), round(time.perf_counter() - started, 3)
    return CisStudy(
        options, variants, values, rows, columns, places, windows, mapper, coding, notes, seconds
    )


def _ploidy(table: Table, source: object) -> int:
    if table._is_genotypes:
        return 2
    values = genotypes.some_values(RawTable([table.values]), np.arange(table.shape[1]))
    if len(strays := values[(values < 0) | (values > 2.01)]):
        raise InputValueError(
            f"Genotypes must be counts or dosages from 0 to 2, and {source} has {strays[0]:g}. The "
            "genotypes come first, and the genes are the `phenotypes`."
        )
    return 1 if np.isin(values, (0, 1)).all() else 2


def _windows(tables: CisTables, options: CisOptions) -> tuple[pd.DataFrame, np.ndarray, Windows]:
    genes, variants = tables.genes.feature_annotations, tables.genotypes.feature_annotations
    for noun, table in (("gene", genes), ("variant", variants)):
        if not is_placed(table).any():
            raise InputValueError(
                f"The {noun}s ({listed(table.index, 3)}) have no chromosomes and positions. Give "
                f"them with `annotations`{', or the genes as a BED file' * (noun == 'gene')}."
            )
    own, theirs = (chromosome_keys(t["chromosome"]).where(is_placed(t)) for t in (genes, variants))
    known = {*own.unique()}, {*theirs.unique()}
    for name, number in _NUMBERED.items():
        if name in known[0] - known[1] and number in known[1] - known[0]:
            own = own.replace(name, number)
            note(f"The variants' chromosome {number} is taken to be {name}, as in PLINK.")
    numbers = pd.factorize(pd.concat([own, theirs]))[0]
    own_numbers, starts = numbers[: len(own)], genes["position"].to_numpy(float)
    columns = np.lexsort((starts, own_numbers, own_numbers < 0))
    if options.region:
        columns = columns[in_regions(genes, options.region, "gene")[columns]]
    ends = np.fmax(tables.ends.to_numpy(float), starts)
    windows = Windows.of(
        (numbers[len(own) :], variants["position"].to_numpy(float)),
        (own_numbers[columns], starts[columns], ends[columns]),
        options.window,
    )
    if not windows.sizes.any():
        spans = (region_of(table[is_placed(table)]) for table in (genes.iloc[columns], variants))
        raise InputValueError(
            "No gene has a variant within {:,} bases. The genes lie in {}, and the variants in {}. "
            "Check that both are of one build of the genome, or widen the `window`.".format(
                options.window, *spans
            )
        )
    if len(
        lone := genes["chromosome"].iloc[columns][
            own.iloc[columns].notna() & ~own.iloc[columns].isin(theirs)
        ]
    ):
        note(
            f"No variant is on the chromosome of {counted(len(lone), 'gene')}: "
            f"{listed(lone.unique())}.",
            important=True,
        )
    return genes.iloc[columns], columns, windows


def _samples(tables: CisTables) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the genes' rows that are used, their rows among the genotypes, and their groups."""
    genes, variants = tables.genes, tables.genotypes
    used = samples.with_complete_covariates(
        Response(np.zeros(len(genes))), tables.covariates
    ).present
    groups = None
    if (column := tables.groups) is not None:
        if count := int((used & column.isna()).sum()):
            note(f"Left out {counted(count, 'sample')} with no {shown(column.name)}.", True)
        used &= column.notna().to_numpy()
        groups = samples.labels_of(column)[used]
    rows, families = np.flatnonzero(used), variants.annotations.get("FID")
    ids = Ids(
        variants.samples, None if families is None else family_ids(families, variants.samples)
    )
    places = places_among(ids, genes, rows, groups, "the genotypes")
    if not (is_found := places >= 0).any():
        raise InputValueError(
            f"No sample of the genes ({listed(genes.samples, 3)}) is among those of the genotypes "
            f"({listed(variants.samples, 3)}). If donors have several samples, name each one's "
            "donor in `covariates`, and give that variable as `group`."
        )
    if len(lacking := genes.samples[rows[~is_found]]):
        (warn if len(lacking) > _MOST_LOST * len(rows) else note)(
            f"Left out {len(lacking):,} of {counted(len(rows), 'sample')} with no genotypes: "
            f"{listed(lacking)}."
        )
    groups = None if groups is None else groups[is_found]
    if groups is None and len(np.unique(places[is_found])) < is_found.sum():
        warn(
            "Some samples have the same donor's genotypes, and are taken as independent, which "
            "gives false findings. Name the donors in `covariates`, and give that as `group`."
        )
    return rows[is_found], places[is_found], groups


def _group_numbers(groups: np.ndarray | None, options: CisOptions) -> np.ndarray | None:
    if groups is None:
        return None
    numbers, labels = pd.factorize(groups)
    name = shown(options.group)
    if len(labels) == len(numbers):
        note(f"No two samples have the same {name}, so they are independent.", important=True)
        return None
    if len(labels) < LEAST_FREEDOM:
        raise InputValueError(
            f"`group` needs at least {LEAST_FREEDOM} donors, and {name} has {len(labels)} values."
        )
    note(
        f"Each of the {len(labels):,} values of {name} has a level of its own (a random intercept)."
    )
    return numbers


def _finite(frame: pd.DataFrame, coding: covariates.Coding) -> np.ndarray:
    values = covariates.encode(frame, coding)
    if (is_infinite := np.isinf(values).any(axis=0)).any():
        raise InputValueError(
            f"The covariate {shown(covariates.column_names(coding)[is_infinite.argmax()])} has an "
            "infinite value, and `cis` uses covariates as they are. Correct it."
        )
    return values


def _check_covariates(model: NullModel, n: int) -> None:
    count, rank = len(model.covariates), len(model.fixed) - 1
    if n - rank - 2 < LEAST_FREEDOM:
        raise InputValueError(
            f"With {counted(count, 'covariate')}, a test needs at least "
            f"{count + 2 + LEAST_FREEDOM:,} samples, and there are {n:,}."
        )
    if rank < count:
        note(
            f"{count - rank:,} of the {count:,} covariates follow from the others, and add nothing."
        )
